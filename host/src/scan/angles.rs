//! From the angles that a file gives to one angle in degrees for each frame.

use std::path::Path;

use super::description::AngleUnit;
use super::settings::{Angles, EvenAngles};
use super::table::Table;
use crate::error::{Error, Result, ensure};
use crate::geometry::MAX_VIEWS;

/// The angles in degrees. `frames` is the number of projections, where that is known.
pub(super) fn in_degrees(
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
    if unit.is_none() && looks_like_radians(&values) {
        log::warn!(
            "the angles span only {:.2} degrees; if they are radians, add angle_unit = \"radians\" \
             under [geometry]",
            span(&values)
        );
    }
    let degrees = match unit {
        Some(AngleUnit::Radians) => values.into_iter().map(f64::to_degrees).collect(),
        _ => values,
    };
    Ok(match (angles, frames) {
        (Angles::File(_), Some(frames)) => without_spares(degrees, frames),
        _ => degrees,
    })
}

impl EvenAngles {
    fn listed(&self, frames: Option<usize>) -> Result<Vec<f64>> {
        let count = self.count.or(frames).ok_or_else(|| {
            Error::input("angles needs a count, as there are no projections to count")
        })?;
        ensure!(count <= MAX_VIEWS, "angles has count = {count}; give 1 to {MAX_VIEWS} views");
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
        Self::List(degrees)
    }
}

/// The numbers in an angle file, and their unit if its title gives one.
pub(super) fn read(path: &Path) -> Result<(Vec<f64>, Option<AngleUnit>)> {
    let Table { title, mut rows } = Table::read(path)?;
    let indexed = rows.windows(2).all(|pair| pair[1][0] == pair[0][0] + 1.0);
    let named = angle_column(&title, rows[0].len());
    let angles = match (rows.len(), rows[0].len()) {
        _ if named.is_some() => rows.iter().filter_map(|row| Some(row[named?])).collect(),
        (1, _) => rows.swap_remove(0),
        (_, 1) => rows.concat(),
        (_, 2) if indexed => rows.iter().map(|row| row[1]).collect(),
        (_, columns) => {
            return Err(Error::input(format_args!(
                "it has {columns} columns, so which holds the angles is unclear; give one angle on \
                 each line, alone or after the frame's number"
            ))
            .in_file(path));
        }
    };
    Ok((angles, title.split(|c: char| !c.is_alphabetic()).find_map(unit_named)))
}

/// The one column that the last line of the title names as angles, if it names every column.
fn angle_column(title: &str, columns: usize) -> Option<usize> {
    let line =
        title.lines().rfind(|line| line.contains(char::is_alphabetic))?.trim_start_matches('#');
    let names: Vec<_> = match line.contains([',', ';', '\t']) {
        true => line.split([',', ';', '\t']).filter(|name| !name.trim().is_empty()).collect(),
        false => line.split_whitespace().collect(),
    };
    let is_angle =
        |column: &usize| ["angle", "theta"].iter().any(|word| names[*column].contains(word));
    let mut found = (0..names.len()).filter(is_angle);
    found.next().filter(|_| found.next().is_none() && names.len() == columns)
}

pub(super) fn unit_named(word: &str) -> Option<AngleUnit> {
    match word.trim().to_lowercase().as_str() {
        "deg" | "degree" | "degrees" | "°" => Some(AngleUnit::Degrees),
        "rad" | "radian" | "radians" => Some(AngleUnit::Radians),
        _ => None,
    }
}

/// The unit of angles that `source` gives without one.
pub(super) fn guess_unit(angles: &[f64], source: &Path) -> AngleUnit {
    if !looks_like_radians(angles) {
        return AngleUnit::Degrees;
    }
    log::warn!(
        "{}: the angles have no unit and span only {:.2}, so they are read as radians; if they are \
         degrees, say so with --angle-unit degrees",
        source.display(),
        span(angles)
    );
    AngleUnit::Radians
}

/// Nobody scans over a few degrees, but 1.5 to 7 radians is a quarter of a turn to a whole one.
fn looks_like_radians(angles: &[f64]) -> bool {
    angles.len() >= 8 && (1.5..7.0).contains(&span(angles))
}

pub(super) fn span(angles: &[f64]) -> f64 {
    let most = angles.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    most - angles.iter().copied().fold(f64::INFINITY, f64::min)
}

/// Drops angles beyond the number of frames where it is clear which they are.
pub(super) fn without_spares(mut angles: Vec<f64>, frames: usize) -> Vec<f64> {
    let count = angles.len();
    if count <= frames {
        return angles;
    }
    let mut distinct = angles.clone();
    distinct.dedup_by(|a, b| (*a - *b).abs() < 1e-3);
    if distinct.len() == frames {
        log::warn!(
            "there are {count} angles for {frames} frames; the {} that repeat the one before are \
             taken to belong to flats and darks, and are left out",
            count - frames
        );
        return distinct;
    }
    let turned = (angles[count - 1] - angles[0]).abs();
    if count == frames + 1 && [0.0, 180.0, 360.0].iter().any(|end| (turned - end).abs() < 1e-2) {
        log::warn!(
            "there are {count} angles for {frames} frames; the last, which closes the turn, is left \
             out"
        );
        angles.pop();
    }
    angles
}
