//! Electron tilt series: an MRC stack, with its angles in a `.tlt`, `.rawtlt` or `.mdoc` file or in
//! its own extended header.

use std::path::{Path, PathBuf};

use super::beams::{parallel_beam, set_pitch};
use super::ini::Ini;
use super::paths::{extension, folder_of, name_of, stem_of};
use super::series::entries;
use crate::error::{Error, Result, ensure};
use crate::formats::mrc::{MILLIMETRES_PER_ANGSTROM, Mrc};
use crate::formats::{find_beside, is_mrc, open_array, read_header_text};
use crate::journal;
use crate::scan::describe::angles::{self, span};
use crate::scan::describe::description::{Description, Dimension, Direction, Projections, Values};
use crate::scan::describe::layout::{NEGLIGIBLE_SHIFT, corner_shift};
use crate::scan::describe::preparation::Preparation;
use crate::scan::describe::settings::{Angles, Auto, Reference};
use crate::scan::describe::table::number;

pub(super) const NAME: &str = "MRC tilt series";
/// What IMOD adds to the name of a stack whose frames it has shifted, or also turned upright.
const SHIFTED: &str = "_preali";
const ALIGNED: &str = "_ali";
/// Opposite views, from which the axis is found, need about half a turn.
const LEAST_SPAN_FOR_AXIS: f64 = 160.0;

/// The file with this extension that goes with a stack: `a.mrc.mdoc` or `a.tlt` for `a.mrc`.
fn companion(stack: &Path, extension: &str) -> Option<PathBuf> {
    let stem = stem_of(stack);
    let raw = stem.trim_end_matches(SHIFTED).trim_end_matches(ALIGNED);
    [&name_of(stack), &stem, raw]
        .iter()
        .find_map(|name| find_beside(stack, &format!("{name}.{extension}")))
}

fn is_aligned(stack: &Path) -> bool {
    extension(stack) == "ali" || stem_of(stack).ends_with(ALIGNED)
}

/// The stacks in a folder that have a file of angles. An aligned one stands for its raw one.
pub(super) fn stacks_in(folder: &Path) -> Vec<PathBuf> {
    let has_angles =
        |file: &PathBuf| ["tlt", "rawtlt", "mdoc"].iter().any(|end| companion(file, end).is_some());
    let is_step = |file: &Path| {
        ["rec", "preali"].contains(&extension(file).as_str()) || stem_of(file).ends_with(SHIFTED)
    };
    let mut stacks = entries(folder);
    stacks.retain(|file| is_mrc(file) && !is_step(file) && has_angles(file));
    let aligned: Vec<_> =
        stacks.iter().filter(|file| is_aligned(file)).map(|file| stem_of(file)).collect();
    stacks.retain(|file| {
        is_aligned(file)
            || !aligned.iter().any(|name| name.trim_end_matches(ALIGNED) == stem_of(file))
    });
    stacks
}

/// The stack that a file of angles goes with.
pub(super) fn stack_of(angles: &Path) -> Result<PathBuf> {
    let is_its_stack = |stack: &PathBuf| {
        companion(stack, &extension(angles)).is_some_and(|own| name_of(&own) == name_of(angles))
    };
    let stack = stacks_in(folder_of(angles)).into_iter().find(is_its_stack);
    stack.ok_or_else(|| Error::input("no MRC stack of the same name is beside it; name the stack, and give this file with --angles"))
}

/// SerialEM's notes on a stack.
struct Mdoc {
    text: String,
    keys: Ini,
}

impl Mdoc {
    fn read(path: &Path) -> Result<Self> {
        let text = read_header_text(path)?;
        Ok(Self { keys: Ini::parse(&text, '='), text })
    }
}

pub(super) fn describe(path: &Path, preparation: &Preparation) -> Result<Description> {
    let [views, rows, columns] = open_array(path)?.shape();
    let mrc = Mrc::open(path)?;
    let mdoc = companion(path, "mdoc").map(|file| Mdoc::read(&file)).transpose()?;
    let mut description =
        parallel_beam(Projections { file: path.into(), ..Projections::default() });
    // IMOD tilts about its y, which is our z. Its z is then our −y, so its angles run the other way.
    description.geometry.direction = Some(Direction::Reversed);

    if preparation.angles.is_none() {
        let degrees = tilts(path, &mrc, views)?;
        if degrees.as_ref().is_some_and(|degrees| span(degrees) < LEAST_SPAN_FOR_AXIS) {
            description.detector.centre_column = None;
        }
        description.geometry.angles = degrees.map(Angles::compact);
    }
    let pitch = match mrc.spacing() {
        Some([width, height, _]) => Some([height, width]),
        None => mrc
            .frame_record(0)
            .pitch
            .or_else(|| mdoc_pitch(&mdoc.as_ref()?.keys, columns))
            .map(|pitch| [pitch; 2]),
    };
    pitch.into_iter().for_each(|pitch| set_pitch(&mut description, pitch));
    let axis = preparation.tilt_axis.unwrap_or_else(|| tilt_axis(path, &mrc, mdoc.as_ref()));
    ensure!(axis.abs() <= 360.0, "the tilt axis is at {axis}°; give --tilt-axis from -360 to 360");
    turn_axis_upright(&mut description, axis, [rows, columns], mrc.has_unmarked_top_row_first());
    if preparation.tilt_axis.is_some() {
        description.state_axes();
    }
    if preparation.values.is_none() && preparation.flat.is_none() {
        set_values(&mut description, path, &mrc, mdoc.as_ref());
    }
    if !is_aligned(path) {
        journal::guess!(
            "the frames of a raw tilt series are seldom aligned; --align finds their shifts"
        );
    }
    Ok(description)
}

/// The angles in degrees: as refined, or else as recorded.
fn tilts(path: &Path, mrc: &Mrc, views: usize) -> Result<Option<Vec<f64>>> {
    let files: Vec<_> =
        ["tlt", "rawtlt", "mdoc"].iter().filter_map(|end| companion(path, end)).collect();
    let mut unfitting = None;
    for file in files {
        let (degrees, _) = angles::read(&file)?;
        if degrees.len() != views {
            unfitting.get_or_insert(format!(
                "{} has {} angles for {views} frames",
                file.display(),
                degrees.len()
            ));
            continue;
        }
        unfitting.iter().for_each(|cause| journal::warning!("{cause}, so it is not used"));
        log::info!("the angles are taken from {}", file.display());
        return Ok(Some(degrees));
    }
    if let Some(cause) = unfitting {
        return Err(Error::input(format_args!("{cause}; give the right ones with --angles")));
    }
    let recorded: Option<Vec<_>> = (0..views).map(|frame| mrc.frame_record(frame).tilt).collect();
    Ok(recorded
        .filter(|degrees| span(degrees) > 0.0 && degrees.iter().all(|angle| angle.abs() <= 360.0)))
}

/// The stack may have been binned since the `.mdoc` was written.
fn mdoc_pitch(keys: &Ini, columns: usize) -> Option<f64> {
    let recorded = keys.text("ImageSize").and_then(|size| number(size.split_whitespace().next()?));
    let binning = recorded.map_or(1.0, |recorded| (recorded / columns as f64).round().max(1.0));
    let angstroms = keys.number("PixelSpacing").ok()?.filter(|spacing| *spacing > 0.0)?;
    Some(angstroms * binning * MILLIMETRES_PER_ANGSTROM)
}

/// The angle of the tilt axis from the frames' columns, anticlockwise with row 0 at the bottom.
fn tilt_axis(path: &Path, mrc: &Mrc, mdoc: Option<&Mdoc>) -> f64 {
    let labels = mrc.labels().join("\n");
    // IMOD keeps the raw stack's titles, and adds one that says that it has transformed the frames.
    let is_turned = labels.contains("transformed") && !name_of(path).contains("preali");
    if is_aligned(path) || is_turned {
        return 0.0;
    }
    let notes = mdoc.map_or("", |mdoc| &mdoc.text);
    let rotation = mdoc.and_then(|mdoc| mdoc.keys.number("RotationAngle").ok()?);
    let stated = |text: &str| match (number_after(text, "TiltAxisAngle"), rotation) {
        (Some(titled), Some(rotation)) => Some(thermo_fisher_axis(titled, rotation)),
        _ => {
            let text = text.to_lowercase().replace(' ', "").replace("rotationangle", "angle");
            number_after(&text, "tiltaxisangle")
        }
    };
    if let Some(angle) = stated(notes).or_else(|| stated(&labels)) {
        log::info!("the tilt axis is {angle}° from the vertical (--tilt-axis gives another angle)");
        return angle;
    }
    // FEI's programs write 0 when they have not been told, and tilt about the rows.
    let (angle, how) = match mrc.frame_record(0).tilt_axis {
        Some(0.0) => (90.0, "horizontal, as is usual in FEI's files".into()),
        Some(angle) => (-angle, format!("{}° from the vertical, by FEI's header", -angle)),
        None => (0.0, "vertical".into()),
    };
    journal::warning!(
        "the tilt axis is taken to be {how}; --tilt-axis gives its angle from the vertical"
    );
    angle
}

fn number_after(text: &str, key: &str) -> Option<f64> {
    let rest = text.split_once(key)?.1.trim_start().strip_prefix('=')?.trim_start();
    number(rest.split(|letter: char| !letter.is_ascii_digit() && !"+-.".contains(letter)).next()?)
}

/// Versions of Thermo Fisher's Tomography mean different things by the angle in their title. Like
/// IMOD, this tells them apart by how it goes with the frames' `RotationAngle`.
fn thermo_fisher_axis(titled: f64, rotation: f64) -> f64 {
    // The two are rounded to a tenth of a degree, or better.
    let is = |angle: f64| ((titled - angle + 180.0).rem_euclid(360.0) - 180.0).abs() < 0.11;
    if is(-rotation - 90.0) {
        rotation
    } else if is(90.0 - rotation) {
        -titled
    } else {
        titled
    }
}

/// Whole quarter turns are made as the frames are read, and the rest is taken out as a roll. The
/// `degrees` are those in frames with the bottom row first.
fn turn_axis_upright(
    description: &mut Description,
    degrees: f64,
    size: [usize; 2],
    has_top_row_first: bool,
) {
    let Description { projections: Some(projections), detector, preprocessing, .. } = description
    else {
        return;
    };
    let quarters = (degrees / 90.0).round();
    let roll = 90.0 * quarters - degrees;
    let quarters = quarters.rem_euclid(4.0) as u8;
    if quarters % 2 == 1 {
        projections.axes = Some(vec![Dimension::View, Dimension::Column, Dimension::Row]);
        std::mem::swap(&mut detector.row_pitch, &mut detector.column_pitch);
    }
    let mut flips = [matches!(quarters, 1 | 2), matches!(quarters, 2 | 3)];
    flips[usize::from(quarters % 2)] ^= has_top_row_first;
    [projections.flip_rows, projections.flip_columns] = flips.map(|flip| flip.then_some(true));
    detector.roll = (corner_shift(roll, size) > NEGLIGIBLE_SHIFT).then_some(Auto::Given(roll));
    // Filtering along rolled rows would spoil FBP, and so the starting image.
    preprocessing.straighten = detector.roll.map(|_| true);
}

/// Dark-field values grow with the thickness and take no logarithm. Bright-field ones are counts.
fn set_values(description: &mut Description, path: &Path, mrc: &Mrc, mdoc: Option<&Mdoc>) {
    let Description { projections: Some(projections), preprocessing, .. } = description else {
        return;
    };
    let channel = mdoc.and_then(|mdoc| mdoc.keys.text("ChannelName")).unwrap_or_default();
    let names = format!("{channel} {}", stem_of(path)).to_lowercase();
    let has = |marks: &[&str]| {
        names.split(|letter: char| !letter.is_alphabetic()).any(|word| marks.contains(&word))
    };
    // FEI stores unsigned counts in signed integers, from the lowest of them.
    let offset = mrc.range().filter(|range| range.min < -16384.0 && range.min >= -32768.0);
    let is_mostly_dark =
        offset.is_some_and(|range| range.mean - range.min < range.max - range.mean);
    if !has(&["bf"])
        && (has(&["haadf", "adf", "df", "maadf", "laadf", "eds", "edx"]) || is_mostly_dark)
    {
        journal::guess!(
            "the frames are taken to be dark-field, and take no logarithm (--values counts if they are not)"
        );
        projections.values = Some(Values::LineIntegrals);
    } else if offset.is_some() {
        journal::guess!(
            "the frames are taken to be bright-field counts from -32768 (--values line-integrals if they are not)"
        );
        (projections.values, projections.dark) =
            (Some(Values::Counts), Some(Reference::Level(-32768.0)));
    }
    // No detector reads 0 in vacuum.
    preprocessing.air = Some(Auto::Auto);
}
