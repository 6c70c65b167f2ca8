//! From the angles that a file gives to one angle in degrees for each frame.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use super::angle_table::{Listed, angles_in, mdoc_angles};
pub(crate) use super::angle_units::{looks_like_radians, span, unit_named};
use super::description::AngleUnit;
use super::settings::{Angles, EvenAngles};
use crate::error::{Error, Result, ensure};
use crate::formats::{claim_memory, read_list, read_table_text};
use crate::geometry::MAX_VIEWS;
use crate::journal;
use crate::plan::VIEW_BYTES;

/// An encoder at rest wavers by less than this many degrees.
pub(crate) const STILL: f64 = 1e-2;

/// The angles in degrees. `frames` is the number of projections, where that is known.
pub(crate) fn in_degrees(
    angles: &Angles,
    unit: Option<AngleUnit>,
    frames: Option<usize>,
) -> Result<Vec<f64>> {
    let (values, unit) = match angles {
        Angles::Even(even) => (even.listed(frames)?, unit),
        Angles::List(list) => (list.clone(), unit),
        Angles::File(path) => {
            let (values, stated) = read(path)?;
            let unit = unit.or(stated).unwrap_or_else(|| guess_unit(&values, path));
            (values, Some(unit))
        }
    };
    let degrees = match unit {
        Some(AngleUnit::Radians) => values.into_iter().map(f64::to_degrees).collect(),
        _ => values,
    };
    Ok(match (angles, frames) {
        (Angles::File(_), Some(frames)) => without_spares(degrees, frames),
        _ => degrees,
    })
}

/// The unit of angles that a scan file itself lists without one, if they could be in either.
pub(crate) fn doubtful_unit(angles: &Angles, frames: Option<usize>) -> Option<AngleUnit> {
    let values = match angles {
        Angles::Even(even) => even.listed(frames).ok()?,
        Angles::List(list) => list.clone(),
        Angles::File(_) => return None,
    };
    if !looks_like_radians(&values) {
        return None;
    }
    // People choose round degrees, which make no round radians, or else steps that fill π or 2π.
    let are_round = values.iter().all(|value| (value * 1e2 - (value * 1e2).round()).abs() < 1e-4);
    let (span, step) = (span(&values), span(&values) / (values.len() - 1) as f64);
    let fills_a_turn = [PI, TAU].iter().any(|turn| (span + step / 2.0 - turn).abs() <= step);
    Some(if are_round && !fills_a_turn { AngleUnit::Degrees } else { AngleUnit::Radians })
}

/// The angles counted on through each 360°, if they start again there while turning one way.
pub(crate) fn unwrapped(degrees: &[f64]) -> Option<Vec<f64>> {
    let (mut rising, mut turns) = (vec![*degrees.first()?], 0.0);
    for pair in degrees.windows(2) {
        turns += ((pair[0] - pair[1]) / 360.0).round();
        rising.push(pair[1] + 360.0 * turns);
    }
    let turns_one_way = rising.is_sorted() || rising.iter().rev().is_sorted();
    (span(degrees) <= 360.0 + STILL && turns != 0.0 && turns_one_way).then_some(rising)
}

/// To be called before the geometry of so many views is laid out.
pub(crate) fn claim_views(count: usize) -> Result<()> {
    claim_memory(VIEW_BYTES * count as u64, format_args!("the geometry of {count} views"))
}

impl EvenAngles {
    pub fn listed(&self, frames: Option<usize>) -> Result<Vec<f64>> {
        let count = self.count.or(frames).ok_or_else(|| {
            Error::input("angles needs a count, as there are no projections to count")
        })?;
        ensure!(count <= MAX_VIEWS, "angles has count = {count}; give 1 to {MAX_VIEWS} views");
        claim_views(count)?;
        Ok((0..count).map(|index| self.start + self.step * index as f64).collect())
    }
}

impl Angles {
    /// The shortest way to write these angles, to a billionth of a degree.
    pub fn compact(degrees: Vec<f64>) -> Self {
        let [start, .., last] = degrees[..] else { return Self::List(degrees) };
        let step = ((last - start) / (degrees.len() - 1) as f64 * 1e14).round() / 1e14;
        let on_step = |(index, angle): (usize, &f64)| (start + step * index as f64 - angle).abs();
        if degrees.iter().enumerate().map(on_step).all(|error| error < 1e-9) {
            return Self::Even(EvenAngles { start, step, count: Some(degrees.len()) });
        }
        Self::List(degrees.iter().map(|angle| (angle * 1e10).round() / 1e10).collect())
    }
}

/// The numbers in a text file, an array or an HDF5 dataset of angles, and their unit if it says.
pub(crate) fn read(path: &Path) -> Result<(Vec<f64>, Option<AngleUnit>)> {
    if let Some(list) = read_list(path)? {
        ensure!(
            list.shape.iter().filter(|&&length| length != 1).count() <= 1,
            "{}: its shape is {:?}; give a list with one angle for each view",
            path.display(),
            list.shape
        );
        return Ok((list.values, list.unit.and_then(|unit| unit_named(&unit))));
    }
    let text = read_table_text(path)?;
    let listed = match path.extension().is_some_and(|end| end.eq_ignore_ascii_case("mdoc")) {
        true => mdoc_angles(&text).map(|values| Listed { values, unit: Some(AngleUnit::Degrees) }),
        false => angles_in(&text),
    };
    listed.map(|Listed { values, unit }| (values, unit)).map_err(|error| error.in_file(path))
}

/// The unit of angles that `source` gives without one.
pub(crate) fn guess_unit(angles: &[f64], source: &Path) -> AngleUnit {
    if !looks_like_radians(angles) {
        return AngleUnit::Degrees;
    }
    journal::warning!(
        "{}: the angles have no unit and span only {:.2}, so they are read as radians; if they are \
         degrees, say so with --angle-unit degrees",
        source.display(),
        span(angles)
    );
    AngleUnit::Radians
}

/// Drops angles beyond the number of frames where it is clear which they are.
pub(crate) fn without_spares(mut angles: Vec<f64>, frames: usize) -> Vec<f64> {
    let count = angles.len();
    if count <= frames {
        return angles;
    }
    let mut distinct = angles.clone();
    distinct.dedup_by(|a, b| (*a - *b).abs() < 1e-3);
    if distinct.len() == frames {
        journal::warning!(
            "there are {count} angles for {frames} frames; the {} that repeat the one before are \
             taken to belong to flats and darks, and are left out",
            count - frames
        );
        return distinct;
    }
    let turned = (angles[count - 1] - angles[0]).abs();
    if count == frames + 1 && [0.0, 180.0, 360.0].iter().any(|end| (turned - end).abs() < 1e-2) {
        journal::warning!(
            "there are {count} angles for {frames} frames; the last, which closes the turn, is left \
             out"
        );
        angles.pop();
    }
    angles
}
