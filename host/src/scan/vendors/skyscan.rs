//! The log of a Bruker SkyScan.

use std::path::Path;

use super::ini::Ini;
use super::series::numbered;
use super::{folder_of, lab_scanner, name_of};
use crate::error::{Result, ensure};
use crate::geometry::{MAX_AXIS, MAX_VIEWS};
use crate::scan::description::Description;
use crate::scan::settings::{Angles, EvenAngles};

const SOURCE_TO_AXIS: &str = "Object to Source (mm)";

/// NRecon leaves a copy of the log, named `_rec`, beside its slices.
pub(super) fn is_acquisition_log(path: &Path) -> bool {
    !name_of(path).to_lowercase().ends_with("_rec.log")
        && Ini::read(path).is_ok_and(|ini| ini.text(SOURCE_TO_AXIS).is_some())
}

pub(super) fn describe(path: &Path) -> Result<Description> {
    let ini = Ini::read(path)?;
    let distances = [ini.required(SOURCE_TO_AXIS)?, ini.required("Camera to Source (mm)")?];
    let trajectory = ini.text("Scanning Trajectory").unwrap_or("round");
    ensure!(
        !["spiral", "helical"].iter().any(|word| trajectory.to_lowercase().contains(word)),
        "the trajectory is {trajectory}, and only round ones are read; write a scan file with `feed`"
    );
    let count = ini.count("Number of Files", MAX_VIEWS)?;
    let size = [ini.count("Number of Rows", MAX_AXIS)?, ini.count("Number of Columns", MAX_AXIS)?];
    // The pixel size at the axis is the calibrated one; the camera's own is nominal.
    let pitch = ini.required("Image Pixel Size (um)")? / 1e3 * distances[1] / distances[0];
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let frames = numbered(folder_of(path), ini.text("Filename Prefix").unwrap_or(&stem), count)?;
    let flat = ini.number("Reference Intensity")?.filter(|level| *level > 0.0);
    let mut description = lab_scanner(frames, flat, distances, size, [pitch; 2]);
    let step = ini.required("Rotation Step (deg)")?;
    description.geometry.angles =
        Some(Angles::Even(EvenAngles { start: 0.0, step, count: Some(count) }));
    // Lines count from the bottom, as NRecon's sections do, and from the edge of the first pixel.
    description.detector.centre_row = ini.number("Optical Axis (line)")?.map(|line| line - 0.5);
    Ok(description)
}
