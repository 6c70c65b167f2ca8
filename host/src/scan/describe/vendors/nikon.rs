//! Nikon's `.xtekct` header and its angle files.

use std::path::Path;

use super::beams::{LabScanner, set_axis_beside_beam};
use super::ini::Ini;
use super::paths::{folder_of, name_of};
use super::series::{files_ending, numbered};
use crate::error::{Error, Result};
use crate::formats::read_text;
use crate::geometry::{MAX_AXIS, MAX_VIEWS};
use crate::journal;
use crate::scan::describe::description::{Description, Direction, SLIGHT_TILT};
use crate::scan::describe::file::resolve;
use crate::scan::describe::layout::{NEGLIGIBLE_SHIFT, corner_shift};
use crate::scan::describe::settings::{Angles, Auto, Coefficients, EvenAngles, Reference};
use crate::scan::describe::table::Table;

pub(super) fn describe(path: &Path) -> Result<Description> {
    let ini = Ini::read(path)?;
    let or_zero = |key: &str| ini.number_or(key, 0.0);
    let count = ini.count("Projections", MAX_VIEWS)?;
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let name = ini.text("InputName").or(ini.text("Name")).unwrap_or(&stem);
    let named = ini.text("InputFolderName").map(|name| resolve(folder_of(path), name.as_ref()));
    let folder = named.filter(|folder| folder.is_dir()).unwrap_or_else(|| folder_of(path).into());
    let prefix = format!("{name}{}", ini.text("InputSeparator").unwrap_or("_"));
    let size = [ini.count("DetectorPixelsY", MAX_AXIS)?, ini.count("DetectorPixelsX", MAX_AXIS)?];
    let pitch = [ini.required("DetectorPixelSizeY")?, ini.required("DetectorPixelSizeX")?];
    // The signs of the offsets and the roll are not documented, so the data settle those.
    let lean = (or_zero("CentreOfRotationTop")? - or_zero("CentreOfRotationBottom")?)
        / (size[0] as f64 * pitch[0]);
    let scanner = LabScanner {
        source_to_axis: ini.required("SrcToObject")?,
        source_to_detector: ini.required("SrcToDetector")?,
        frames: numbered(&folder, &prefix, count)?,
        flat: ini.number("WhiteLevel")?.map(Reference::Level),
        size,
        pitch,
        roll: or_zero("ObjectRoll")?.abs().max(lean.atan().to_degrees().abs()),
    };
    let mut description = scanner.description();
    // As CIL has it, pixel 0 is at the top right, seen from the source.
    description.projections.iter_mut().for_each(|it| it.flip_columns = Some(true));
    place_axis(&mut description, &ini, size, pitch)?;

    let start = or_zero("InitialAngle")?;
    description.geometry.angles =
        Some(match measured_angles(&ini, folder_of(path), name, count)? {
            Some(angles) => {
                Angles::compact(angles.iter().map(|angle| angle - angles[0] + start).collect())
            }
            None => Angles::Even(EvenAngles {
                start,
                step: ini.required("AngularStep")?,
                count: Some(count),
            }),
        });

    let rise = or_zero("DetectorOffsetY")? / pitch[0];
    if rise.abs() > NEGLIGIBLE_SHIFT {
        description.detector.centre_row = Some((size[0] as f64 - 1.0) / 2.0 - rise);
        journal::warning!(
            "DetectorOffsetY is taken to raise the detector; edit centre_row if it lowers it"
        );
    }
    description.preprocessing.beam_hardening = beam_hardening(&ini)?.map(Auto::Given);
    if or_zero("Scattering")? != 0.0 {
        journal::warning!(
            "the header's Scattering has no known unit, and is left out; --dark subtracts a level of \
             counts"
        );
    }
    Ok(description)
}

/// Moves the axis beside the beam and tilts it, with CIL's signs. The detector stays square.
fn place_axis(
    description: &mut Description,
    ini: &Ini,
    size: [usize; 2],
    pitch: [f64; 2],
) -> Result<()> {
    let or_zero = |key: &str| ini.number_or(key, 0.0);
    let offset = match ini.number("ObjectOffsetX")? {
        Some(at_axis) => at_axis * ini.required("SrcToDetector")? / ini.required("SrcToObject")?,
        None => or_zero("CentreOfRotationTop")?.midpoint(or_zero("CentreOfRotationBottom")?),
    };
    set_axis_beside_beam(description, -offset);
    let middle = (size[1] as f64 - 1.0) / 2.0;
    description.notes.square_column = (or_zero("DetectorOffsetX")? == 0.0).then_some(middle);
    let tilt = or_zero("ObjectTilt")?;
    description.geometry.tilt = (corner_shift(tilt, size) > NEGLIGIBLE_SHIFT).then_some(tilt);
    if tilt.abs() > SLIGHT_TILT {
        description.place_axis(middle - offset / pitch[1]);
        description.geometry.direction = Some(Direction::Forward);
    }
    Ok(())
}

/// The header's polynomial of the line integrals, scaled so that thin objects keep their values.
fn beam_hardening(ini: &Ini) -> Result<Option<Coefficients>> {
    let linear = ini.number_or("CoefX1", 1.0)?;
    let mut factors = vec![1.0];
    for key in ["CoefX2", "CoefX3", "CoefX4"] {
        factors.push(ini.number_or(key, 0.0)? / linear);
    }
    while factors.last() == Some(&0.0) {
        factors.pop();
    }
    let is_usable = linear > 0.0 && ini.text("BeamHardeningLUTFile").is_none();
    let Some(factors) = Coefficients::try_from(factors).ok().filter(|_| is_usable) else {
        journal::warning!(
            "the header's beam-hardening correction is a table or has no linear term, and is left \
             out; --beam-hardening auto fits one"
        );
        return Ok(None);
    };
    let bends = factors.0.len() > 1;
    if bends {
        log::info!("the header corrects beam hardening by {factors} (--beam-hardening 1 does not)");
    }
    Ok(bends.then_some(factors))
}

/// The first `count` angles of the scan's `.ang` or `_ctdata.txt`, which may list one more.
fn measured_angles(ini: &Ini, folder: &Path, name: &str, count: usize) -> Result<Option<Vec<f64>>> {
    let files = files_ending(folder, &["ang", "txt"]);
    let is_wanted = ini.flag("AngleFile_Use") != Some(false);
    let names = [format!("{name}.ang"), format!("{name}_ctdata.txt"), "_ctdata.txt".into()];
    let names = &names[usize::from(!is_wanted)..];
    let named =
        |name: &String| files.iter().find(|f| name_of(f).to_lowercase() == name.to_lowercase());
    let Some(file) = names.iter().find_map(named) else { return Ok(None) };
    let mut angles = second_column(&read_text(file)?).map_err(|error| error.in_file(file))?;
    if !(count..=count + 1).contains(&angles.len()) {
        journal::warning!(
            "{} has {} angles for {count} projections, so AngularStep is used in its place",
            file.display(),
            angles.len()
        );
        return Ok(None);
    }
    angles.truncate(count);
    // The stage's own log still refines AngularStep, unless it is of another run.
    if !is_wanted {
        let step = ini.required("AngularStep")?.abs();
        let strays = |(view, angle): (usize, &f64)| {
            ((angle - angles[0]).abs() - step * view as f64).abs() > step / 2.0
        };
        if angles.iter().enumerate().any(strays) {
            journal::guess!("{} is not used, as AngleFile_Use is False", file.display());
            return Ok(None);
        }
    }
    Ok(Some(angles))
}

fn second_column(text: &str) -> Result<Vec<f64>> {
    // The exposure's own numbers stand above the last title. Blank lines keep the line numbers.
    let title = text.lines().position(|line| line.to_lowercase().contains("angle")).unwrap_or(0);
    let lines = text.lines().enumerate().map(|(index, line)| if index < title { "" } else { line });
    let rows = Table::parse(&lines.collect::<Vec<_>>().join("\n"), |_| false)?.all_rows()?;
    let angles = rows.iter().map(|row| row.get(1).copied()).collect::<Option<_>>();
    angles.ok_or_else(|| Error::input("each line needs the frame's number and then its angle"))
}
