//! The settings files of Tescan's and XRE's scanners, and of the FleX-ray laboratory's.

use std::path::{Path, PathBuf};

use super::beams::{LabScanner, evenly_taken, set_axis_beside_beam};
use super::ini::{Ini, missing};
use super::paths::{folder_of, name_of};
use super::series::{files_ending, numbered, reference_to, with_prefix};
use crate::error::{Result, ensure};
use crate::formats::{open_array, read_header_text};
use crate::geometry::{MAX_AXIS, MAX_VIEWS};
use crate::journal;
use crate::scan::describe::description::Description;
use crate::scan::describe::settings::{Angles, EvenAngles, Reference};
use crate::scan::describe::table::number;

/// The endings of the files' names, from the one that says most.
const NAMES: [&str; 3] = ["acquisition settings xre.txt", "data settings xre.txt", SUMMARY];
/// This one has `key : value` lines.
const SUMMARY: &str = "scan settings.txt";

fn is_named(path: &Path, name: &str) -> bool {
    name_of(path).to_lowercase().replace('_', " ").ends_with(name)
}

pub(super) fn is_settings(path: &Path) -> bool {
    NAMES.iter().any(|name| is_named(path, name))
}

/// The settings files in a folder, from the one that says most.
pub(super) fn settings_in(folder: &Path) -> Vec<PathBuf> {
    let files = files_ending(folder, &["txt"]);
    NAMES
        .iter()
        .filter_map(|name| files.iter().find(|file| is_named(file, name)).cloned())
        .collect()
}

/// A key of the table that the scanner's own reconstruction reads, or else of the summary.
fn parameter(ini: &Ini, key: &str) -> Result<Option<f64>> {
    ini.first_number(&[&format!("[CT-parameters IN]{key}"), &format!("[]{key}")])
}

/// Describes the scan in the folder of a settings file. Each such file there adds what it knows.
pub(super) fn describe(path: &Path) -> Result<Description> {
    let read = |path: &Path| {
        Ok(Ini::parse(&read_header_text(path)?, if is_named(path, SUMMARY) { ':' } else { '=' }))
    };
    let (folder, mut ini) = (folder_of(path), read(path)?);
    for other in settings_in(folder).iter().filter(|other| *other != path) {
        ini.extend(read(other)?);
    }
    let mode = ini.text("Vertical mode").unwrap_or_default();
    ensure!(
        !mode.to_lowercase().contains("heli"),
        "the vertical mode is {mode}, and only round scans are read; write a scan file with `feed`"
    );
    let required = |key| parameter(&ini, key)?.ok_or_else(|| missing(key));
    let (source_to_axis, source_to_detector) = (required("SOD")?, required("SDD")?);
    let prefix = ini.text("File base name").or(ini.text("basename")).unwrap_or("scan_");
    let files = with_prefix(folder, prefix);
    let (count, size) = match files.first() {
        Some((_, first)) => {
            let [_, rows, columns] = open_array(first)?.shape();
            (files.len(), [rows, columns])
        }
        None => (stated_views(&ini)?, stated_size(&ini)?),
    };
    // The scanner's reconstruction may bin the frames further, and then counts in its own pixels.
    let own_pitch = match (
        parameter(&ini, "Pixel size")?,
        ini.first_number(&["Binned pixelsize (mm)", "Binned pixel size"])?,
    ) {
        (Some(pitch), _) | (None, Some(pitch)) => pitch,
        (None, None) => ini.required("[]Voxel size")? / 1e3 * source_to_detector / source_to_axis,
    };
    let binning = ini.number("import binning")?.filter(|factor| *factor >= 1.0).unwrap_or(1.0);
    let on_camera = ini.first_number(&["Binned pixelsize (mm)", "Binned pixel size"])?;
    let pitch = on_camera.filter(|_| binning > 1.0).unwrap_or(own_pitch / binning);
    let import_origin = ini.text("import ROI").map(corners).unwrap_or_default();
    let position = |key, axis: usize| {
        let skipped = import_origin.get(axis).copied().unwrap_or(0.0);
        Ok(parameter(&ini, key)?.map(|pixels| pixels * own_pitch / pitch + skipped))
    };

    let references = |prefix| -> Vec<_> {
        with_prefix(folder, prefix).into_iter().map(|(_, file)| vec![file]).collect()
    };
    let flats = references("io");
    let scanner = LabScanner {
        frames: numbered(folder, prefix, count)?,
        flat: reference_to(&[flats.concat()]),
        source_to_axis,
        source_to_detector,
        size,
        pitch: [pitch; 2],
        roll: parameter(&ini, "Tilt")?.unwrap_or(0.0),
    };
    let mut description = scanner.description();
    if let Some(projections) = &mut description.projections {
        projections.dark = reference_to(&[references("di").concat()]);
        // Several flats with none after the scan were all taken before it.
        let later = ini.first_number(&["nr FF after", "# post flat fields"])?;
        projections.flat_views =
            evenly_taken(&vec![1; flats.len()], count).filter(|_| later != Some(0.0));
    }
    description.geometry.angles = Some(angles(&ini, path, count)?);
    // Positions count from the top left corner of the frame, and not from the middle of its pixel.
    description.detector.centre_row =
        position("VC", 1)?.map(|from_top| size[0] as f64 - from_top - 0.5);
    if let Some((axis, foot)) = position("COR", 0)?.zip(position("HC", 0)?) {
        set_axis_beside_beam(&mut description, (axis - foot) * pitch);
    }
    if ini.number_or("nr of sections", 1.0)? > 1.0 {
        journal::warning!(
            "the scan has several sections, one above the other, and only this folder's is read"
        );
    }
    // The flat and the dark cancel any straight line through the values. Without a dark, its level
    // is what the line takes to 0.
    if let Some(projections) = description.projections.as_mut().filter(|it| it.dark.is_none())
        && ini.flag("import use slope/offset") == Some(true)
    {
        let level = -ini.number_or("Offset", 0.0)? / ini.number_or("Slope", 1.0)?;
        projections.dark = level.is_normal().then_some(Reference::Level(level));
    }
    Ok(description)
}

fn angles(ini: &Ini, path: &Path, count: usize) -> Result<Angles> {
    let start = parameter(ini, "Start angle")?.or(ini.number("CT start angle")?).unwrap_or(0.0);
    let last = parameter(ini, "Last angle")?.or(ini.number("CT stop angle")?).unwrap_or_else(|| {
        journal::warning!("the settings give no Last angle, so the scan is taken to be one turn; --angles gives another");
        start + 360.0
    });
    let scanner = ini.text("scanner type").unwrap_or_default().to_lowercase();
    let is_flex_ray =
        scanner.contains("flex") || (is_named(path, NAMES[1]) && !scanner.contains("tom"));
    // People choose a round number of steps, so an odd number of frames has one at the last angle.
    let spread = (count - usize::from(count % 2 == 1 || is_flex_ray)).max(1) as f64;
    let step = match ini.number("projs_per_360")?.filter(|steps| *steps > 0.0) {
        Some(per_turn) => {
            let (step, planned) = (360.0 / per_turn, per_turn * (last - start).abs() / 360.0);
            if (planned - count as f64).abs() > 1.5 {
                journal::warning!(
                    "the settings plan {planned:.0} frames, and the {count} that are there cover {:.1}°",
                    step * count as f64
                );
            }
            step.copysign(last - start)
        }
        None => {
            if stated_views(ini).is_ok_and(|stated| stated.abs_diff(count) > 1) {
                journal::warning!(
                    "the settings give no steps to the turn, and another number of frames than the \
                     {count} that are spread from {start}° to {last}°; if the scan stopped early, \
                     give --angles"
                );
            }
            (last - start) / spread
        }
    };
    Ok(Angles::Even(EvenAngles { start, step, count: Some(count) }))
}

/// Only for a scan whose frames are absent, as the number can be wrong.
fn stated_views(ini: &Ini) -> Result<usize> {
    let keys = ["total projections", "number projections", "# projections"];
    ini.count(keys.into_iter().find(|key| ini.text(key).is_some()).unwrap_or(keys[0]), MAX_VIEWS)
}

/// The left, top, right and bottom of a rectangle.
fn corners(text: &str) -> Vec<f64> {
    text.split([',', ';']).filter_map(number).collect()
}

fn stated_size(ini: &Ini) -> Result<[usize; 2]> {
    if let (None, Some(&[left, top, right, bottom])) =
        (ini.text("Rows"), ini.text("ROI (LTRB)").map(corners).as_deref())
    {
        let binning = ini.number_or("Binning value", 1.0)?;
        return Ok([bottom - top, right - left]
            .map(|last| (((last + 1.0) / binning) as usize).min(MAX_AXIS)));
    }
    Ok([ini.count("Rows", MAX_AXIS)?, ini.count("Columns", MAX_AXIS)?])
}
