//! Nikon's `.xtekct` header and its angle files.

use std::path::Path;

use super::ini::Ini;
use super::series::{files_ending, numbered};
use super::{folder_of, lab_scanner, name_of};
use crate::error::{Error, Result};
use crate::formats::read_text;
use crate::geometry::{MAX_AXIS, MAX_VIEWS};
use crate::scan::description::Description;
use crate::scan::file::resolve;
use crate::scan::layout::{NEGLIGIBLE_SHIFT, corner_shift};
use crate::scan::settings::{Angles, Auto, EvenAngles};
use crate::scan::table::Table;

pub(super) fn describe(path: &Path) -> Result<Description> {
    let ini = Ini::read(path)?;
    let or_zero = |key: &str| ini.number(key).map(Option::unwrap_or_default);
    let count = ini.count("Projections", MAX_VIEWS)?;
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let name = ini.text("InputName").or(ini.text("Name")).unwrap_or(&stem);
    let named = ini.text("InputFolderName").map(|name| resolve(folder_of(path), name.as_ref()));
    let folder = named.filter(|folder| folder.is_dir()).unwrap_or_else(|| folder_of(path).into());
    let prefix = format!("{name}{}", ini.text("InputSeparator").unwrap_or("_"));
    let size = [ini.count("DetectorPixelsY", MAX_AXIS)?, ini.count("DetectorPixelsX", MAX_AXIS)?];
    let pitch = [ini.required("DetectorPixelSizeY")?, ini.required("DetectorPixelSizeX")?];
    let distances = [ini.required("SrcToObject")?, ini.required("SrcToDetector")?];
    let frames = numbered(&folder, &prefix, count)?;
    let mut description = lab_scanner(frames, ini.number("WhiteLevel")?, distances, size, pitch);

    let start = or_zero("InitialAngle")?;
    description.geometry.angles = Some(match measured_angles(folder_of(path), name, count)? {
        Some(angles) => {
            Angles::compact(angles.iter().map(|angle| angle - angles[0] + start).collect())
        }
        None => Angles::Even(EvenAngles {
            start,
            step: ini.required("AngularStep")?,
            count: Some(count),
        }),
    });

    // The signs of the offsets and the roll are not documented, so the data settle those too.
    let lean = (or_zero("CentreOfRotationTop")? - or_zero("CentreOfRotationBottom")?)
        / (size[0] as f64 * pitch[0]);
    let roll = or_zero("ObjectRoll")?.abs().max(lean.atan().to_degrees().abs());
    if corner_shift(roll, size) > NEGLIGIBLE_SHIFT {
        description.detector.roll = Some(Auto::Auto);
    }
    let (tilt, rise) = (or_zero("ObjectTilt")?, or_zero("DetectorOffsetY")? / pitch[0]);
    if corner_shift(tilt, size) > NEGLIGIBLE_SHIFT {
        log::warn!("ObjectTilt ({tilt}°) is not applied, as its sign is not known; `vectors` can");
    }
    if rise.abs() > NEGLIGIBLE_SHIFT {
        description.detector.centre_row = Some((size[0] as f64 - 1.0) / 2.0 - rise);
        log::warn!(
            "DetectorOffsetY is taken to raise the detector; edit centre_row if it lowers it"
        );
    }
    Ok(description)
}

/// The first `count` angles of the scan's `.ang` or `_ctdata.txt`, which may list one more.
fn measured_angles(folder: &Path, name: &str, count: usize) -> Result<Option<Vec<f64>>> {
    let files = files_ending(folder, &["ang", "txt"]);
    let names = [format!("{name}.ang"), format!("{name}_ctdata.txt"), "_ctdata.txt".into()];
    let named =
        |name: &String| files.iter().find(|f| name_of(f).to_lowercase() == name.to_lowercase());
    let Some(file) = names.iter().find_map(named) else { return Ok(None) };
    let mut angles = second_column(&read_text(file)?).map_err(|error| error.in_file(file))?;
    if !(count..=count + 1).contains(&angles.len()) {
        log::warn!(
            "{} has {} angles for {count} projections, so AngularStep is used in its place",
            file.display(),
            angles.len()
        );
        return Ok(None);
    }
    angles.truncate(count);
    Ok(Some(angles))
}

fn second_column(text: &str) -> Result<Vec<f64>> {
    // The exposure's own numbers stand above the last title. Blank lines keep the line numbers.
    let title = text.lines().position(|line| line.to_lowercase().contains("angle")).unwrap_or(0);
    let lines = text.lines().enumerate().map(|(index, line)| if index < title { "" } else { line });
    let rows = Table::parse(&lines.collect::<Vec<_>>().join("\n"))?.rows;
    let angles = rows.iter().map(|row| row.get(1).copied()).collect::<Option<_>>();
    angles.ok_or_else(|| Error::input("each line needs the frame's number and then its angle"))
}
