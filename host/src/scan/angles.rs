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
        Self::List(degrees.iter().map(|angle| (angle * 1e10).round() / 1e10).collect())
    }
}

/// The numbers in an angle file, and their unit if its title gives one.
pub(super) fn read(path: &Path) -> Result<(Vec<f64>, Option<AngleUnit>)> {
    let table = Table::read(path)?;
    let unit = table.title.split(|c: char| !c.is_alphabetic()).find_map(unit_named);
    Ok((angles_in(table).map_err(|error| error.in_file(path))?, unit))
}

fn angles_in(Table { title, rows, is_number }: Table) -> Result<Vec<f64>> {
    let column = |column: usize| Ok(rows.iter().map(|row| row[column]).collect());
    let indexed = rows.windows(2).all(|pair| pair[1][0] == pair[0][0] + 1.0);
    let heading = title.lines().rfind(|line| line.contains(char::is_alphabetic)).unwrap_or("");
    let names: Vec<_> =
        heading.split([',', ';', '\t']).filter(|name| !name.trim().is_empty()).collect();
    let words: Vec<_> = heading.trim_start_matches('#').split_whitespace().collect();
    let headings = if names.len() > 1 { &names } else { &words };
    if headings.len() == is_number.len()
        && let Some(cell) = angle_heading(headings).filter(|&cell| is_number[cell])
    {
        return column(is_number[..cell].iter().filter(|&&is_number| is_number).count());
    }
    match (rows.len(), rows[0].len()) {
        (1, _) => Ok(rows.concat()),
        (_, 1) if indexed && angle_heading(&names).is_some_and(|cell| cell > 0) => {
            Err(Error::input("its column of angles is empty"))
        }
        (_, 1) => column(0),
        (_, 2) if indexed => column(1),
        (_, columns) => Err(Error::input(format_args!(
            "it has {columns} columns, so which holds the angles is unclear; put \"angle\" in the title of that one"
        ))),
    }
}

/// The one heading that names angles.
fn angle_heading(names: &[&str]) -> Option<usize> {
    let is_angle = |cell: &usize| ["angle", "theta"].iter().any(|word| names[*cell].contains(word));
    let mut found = (0..names.len()).filter(is_angle);
    found.next().filter(|_| found.next().is_none())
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
