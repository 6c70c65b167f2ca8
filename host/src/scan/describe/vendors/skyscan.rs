//! The log of a Bruker SkyScan.

use std::path::Path;

use super::beams::LabScanner;
use super::ini::Ini;
use super::paths::{folder_of, name_of, stem_of};
use super::series::numbered;
use crate::error::{Result, ensure};
use crate::formats::find_beside;
use crate::geometry::{MAX_AXIS, MAX_VIEWS};
use crate::journal;
use crate::scan::describe::description::Description;
use crate::scan::describe::settings::{Angles, EvenAngles, Reference};

const SOURCE_TO_AXIS: &str = "Object to Source (mm)";

/// NRecon leaves a copy of the log, named `_rec`, beside its slices.
pub(super) fn is_acquisition_log(path: &Path) -> bool {
    !name_of(path).to_lowercase().ends_with("_rec.log")
        && Ini::read(path).is_ok_and(|ini| ini.text(SOURCE_TO_AXIS).is_some())
}

pub(super) fn describe(path: &Path) -> Result<Description> {
    let ini = Ini::read(path)?;
    let source_to_axis = ini.required(SOURCE_TO_AXIS)?;
    let source_to_detector = ini.required("Camera to Source (mm)")?;
    let trajectory = ini.text("Scanning Trajectory").unwrap_or("round");
    ensure!(
        !["spiral", "helical"].iter().any(|word| trajectory.to_lowercase().contains(word)),
        "the trajectory is {trajectory}, and only round ones are read; write a scan file with `feed`"
    );
    let count = ini.count("Number of Files", MAX_VIEWS)?;
    let size = [ini.count("Number of Rows", MAX_AXIS)?, ini.count("Number of Columns", MAX_AXIS)?];
    // The pixel size at the axis is the calibrated one; the camera's own is nominal.
    let pitch = ini.required("Image Pixel Size (um)")? / 1e3 * source_to_detector / source_to_axis;
    let prefix = ini.text("Filename Prefix").map_or(stem_of(path), String::from);
    let scanner = LabScanner {
        frames: numbered(folder_of(path), &prefix, count)?,
        flat: ini.number("Reference Intensity")?.filter(|level| *level > 0.0).map(Reference::Level),
        source_to_axis,
        source_to_detector,
        size,
        pitch: [pitch; 2],
        roll: ini.number_or("Image Rotation", 0.0)?,
    };
    let mut description = scanner.description();
    warn_of_unused(&ini, folder_of(path), &prefix)?;
    let step = ini.required("Rotation Step (deg)")?;
    description.geometry.angles =
        Some(Angles::Even(EvenAngles { start: 0.0, step, count: Some(count) }));
    // Lines count from the bottom, as NRecon's sections do, and from the edge of the first pixel.
    description.detector.centre_row = ini.number("Optical Axis (line)")?.map(|line| line - 0.5);
    Ok(description)
}

fn warn_of_unused(ini: &Ini, folder: &Path, prefix: &str) -> Result<()> {
    let parts = ini.number_or("Number of connected scans", 1.0)?;
    if parts > 1.0 {
        journal::warning!(
            "this oversize scan has {parts} connected parts, and only the one named {prefix} is read; \
             reconstruct each of the others from its own log"
        );
    }
    let positions = ini.number_or("Number Of Horizontal Offset Positions", 1.0)?;
    if positions > 1.0 {
        journal::warning!(
            "the camera took {positions} offset positions side by side, which are not joined here; \
             the frames must be the joined ones"
        );
    }
    if ini.flag("Flat Field Correction") == Some(false) {
        journal::warning!(
            "Flat Field Correction was off, so one level stands for the flat; --flat gives frames"
        );
    }
    if let Some(drift) = find_beside(&folder.join(prefix), &format!("{prefix}_TS.csv")) {
        journal::warning!(
            "the thermal shifts in {} are not applied; --align measures such shifts",
            drift.display()
        );
    }
    Ok(())
}
