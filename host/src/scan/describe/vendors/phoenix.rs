//! The `.pca` header of a GE (Waygate) phoenix scanner, and its `.pcp` table of frames.

use std::path::Path;

use super::beams::{LabScanner, set_shifts};
use super::ini::Ini;
use super::paths::{extension, folder_of, stem_of};
use super::series::{numbered, with_prefix};
use crate::error::{Error, Result, ensure};
use crate::formats::{find_beside, read_text};
use crate::geometry::{MAX_AXIS, MAX_VIEWS};
use crate::journal;
use crate::scan::describe::description::Description;
use crate::scan::describe::settings::{Angles, EvenAngles, Reference, Spans};
use crate::scan::describe::table::number;

/// Modes in which the scan is no circle, and what each means.
const UNREAD_MODES: [(&str, &str); 2] = [
    (
        "[Trajectory]Active",
        "the scan followed a helix or another path that the header does not give",
    ),
    ("[CT]NoRotation", "the sample did not turn"),
];

/// Describes the scan that a `.pca`, or one of the files beside it, belongs to.
pub(super) fn describe(path: &Path) -> Result<Description> {
    let name = stem_of(path);
    let beside = |extension: &str| find_beside(path, &format!("{name}.{extension}"));
    let header = if extension(path) == "pca" { Some(path.into()) } else { beside("pca") };
    let header = header.ok_or_else(|| {
        Error::input(format_args!("{name}.pca, which has the geometry, is not beside it"))
    })?;
    let ini = Ini::read(&header)?;
    let count = ini.count("[CT]NumberImages", MAX_VIEWS)?;
    let size = [ini.count("[Image]DimY", MAX_AXIS)?, ini.count("[Image]DimX", MAX_AXIS)?];
    let (source_to_axis, source_to_detector) =
        (ini.required("[Geometry]FOD")?, ini.required("[Geometry]FDD")?);
    // The voxel size allows for binning, which the detector's own pixel size does not.
    let width = ini.required("[Geometry]VoxelSizeX")?;
    let voxel = [ini.number_or("[Geometry]VoxelSizeY", width)?, width];
    let separator =
        if with_prefix(folder_of(path), &format!("{name}_")).len() >= count { "_" } else { "" };
    let turns =
        [ini.number_or("[Geometry]DetectorRot", 0.0)?, ini.number_or("[Geometry]Tilt", 0.0)?];
    let mut scanner = LabScanner {
        frames: numbered(folder_of(path), &format!("{name}{separator}"), count)?,
        flat: ini.number("[Image]FreeRay")?.filter(|level| *level > 0.0).map(Reference::Level),
        source_to_axis,
        source_to_detector,
        size,
        pitch: voxel.map(|length| length * source_to_detector / source_to_axis),
        // The unit is not documented either, so the larger one is assumed.
        roll: turns[0].abs().max(turns[1].abs()).to_degrees(),
    };
    let table =
        beside("pcp").map(|table| read_table(&table, count).map_err(|error| error.naming(&table)));
    let mut rows = table.transpose()?.flatten();
    if let Some(rows) = rows.as_mut().filter(|rows| rows.iter().any(|row| !row.is_used)) {
        scanner.frames.used = Some(Spans::of((0..count).filter(|&frame| rows[frame].is_used)));
        rows.retain(|row| row.is_used);
        ensure!(!rows.is_empty(), "{name}.pcp marks every frame as not to be used");
        journal::warning!(
            "{} frames are left out, as {name}.pcp marks them as not to be used",
            count - rows.len()
        );
    }
    let mut description = scanner.description();
    description.geometry.angles = Some(match &rows {
        Some(rows) => Angles::compact(rows.iter().map(|row| row.angle).collect()),
        None => {
            let step = ini.required("[CT]RotationSector")? / count as f64;
            Angles::Even(EvenAngles { start: 0.0, step, count: Some(count) })
        }
    });
    description.detector.centre_row =
        ini.number("[Geometry]cy")?.map(|from_top| size[0] as f64 - 1.0 - from_top);
    if let Some(rows) = rows.filter(|_| !are_shifts_taken_out(&ini, size[1])) {
        set_shifts(&mut description, rows.iter().map(|row| [row.shift, 0.0]).collect());
    }
    for (key, meaning) in UNREAD_MODES.into_iter().filter(|(key, _)| ini.flag(key) == Some(true)) {
        description.cannot_allow_for(format_args!("{key} is set: {meaning}"));
    }
    warn_of_unused(&ini, turns[1])?;
    Ok(description)
}

/// The scanner crops the frames of a detector that it shifts to the columns that all of them have.
fn are_shifts_taken_out(ini: &Ini, columns: usize) -> bool {
    let number = |key| ini.number(key).ok().flatten();
    let read =
        number("[Image]Right").zip(number("[Image]Left")).map(|(right, left)| right - left + 1.0);
    read.or(number("[Detector]NrPixelsX")).is_none_or(|read| read % columns as f64 != 0.0)
}

fn warn_of_unused(ini: &Ini, tilt: f64) -> Result<()> {
    if ini.flag("[Multiscan]Active") == Some(true) {
        journal::warning!("this is one part of a multiscan, and the others are not joined to it");
    }
    if tilt != 0.0 {
        journal::warning!(
            "[Geometry]Tilt is {tilt}, and is measured as a roll of the detector; if the axis leans \
             towards the source, give `tilt` in a scan file"
        );
    }
    let rotation = ini.number_or("[Image]Rotation", 0.0)?;
    if rotation != 0.0 {
        journal::warning!(
            "[Image]Rotation is {rotation}, and the frames are taken to be stored upright already"
        );
    }
    if ini.number_or("[BHC_Values]BHC_Param", 0.0)? != 0.0 {
        journal::guess!(
            "the header's BHC_Param has no published formula, and is left out; --beam-hardening auto \
             fits a correction"
        );
    }
    Ok(())
}

/// What the `.pcp` says of one frame.
struct Row {
    angle: f64,
    /// How many pixels the detector had moved sideways.
    shift: f64,
    is_used: bool,
}

/// The rows of the first `count` frames, if the table has them all.
fn read_table(path: &Path, count: usize) -> Result<Option<Vec<Row>>> {
    let text = read_text(path)?;
    let mut lines =
        text.lines().zip(1..).skip_while(|(line, _)| !line.to_lowercase().contains("rotpos"));
    let heading = lines
        .next()
        .ok_or_else(|| Error::input("it has no column RotPos; move it away to use even steps"))?
        .0;
    let delimiter = ['\t', ';', ','].into_iter().find(|mark| heading.contains(*mark));
    let cells = |line: &str| -> Vec<String> {
        let cells: Vec<_> =
            delimiter.map_or(line.split_whitespace().collect(), |mark| line.split(mark).collect());
        cells.iter().map(|cell| cell.trim().trim_matches('"').to_lowercase()).collect()
    };
    let titles = cells(heading);
    let mut rows = std::collections::BTreeMap::new();
    for (line, line_number) in lines.filter(|(line, _)| line.contains(char::is_alphanumeric)) {
        let cells = cells(line);
        let value = |title: &str, default: Option<f64>| {
            let value = titles
                .iter()
                .position(|own| own == title)
                .map_or(default, |at| number(cells.get(at)?));
            value.ok_or_else(|| {
                Error::input(format_args!(
                    "line {line_number} has no number under {title}; copy the file again"
                ))
            })
        };
        let row = Row {
            angle: value("rotpos", None)?,
            shift: value("xdshift", Some(0.0))?,
            is_used: value("use", Some(1.0))? != 0.0,
        };
        // A frame that was taken again has a second line.
        rows.insert(value("imgnr", Some(rows.len() as f64 + 1.0))? as usize, row);
    }
    let found: Option<Vec<_>> = (1..=count).map(|frame| rows.remove(&frame)).collect();
    if found.is_none() {
        journal::warning!(
            "{} lacks some of the {count} frames, so even steps are used in its place",
            path.display()
        );
    }
    Ok(found)
}
