//! Finding the angles, and their unit, among the columns of a table.

use std::collections::BTreeMap;

use super::angle_units::{looks_like_radians, span, unit_named};
use super::description::AngleUnit;
use super::table::{Column, Table, number};
use crate::error::{Error, Result, ensure};
use crate::journal;

/// Words in the title of a column of angles. Those of the second list count only if the first fail.
const TITLES: [&[&str]; 2] = [
    &["angle", "theta"],
    &[
        "omega", "phi", "rot", "rotation", "rotpos", "tilt", "winkel", "ang", "deg", "degrees",
        "rad", "radians",
    ],
];
/// Words that mark where the stage was, beside a column of where it was sent.
const MEASURED: &[&str] = &["actual", "measured", "encoder", "readback", "rbv"];

/// Angles as a file lists them.
pub(crate) struct Listed {
    pub values: Vec<f64>,
    pub unit: Option<AngleUnit>,
}

pub(crate) fn angles_in(text: &str) -> Result<Listed> {
    let table = Table::parse(text, |title| names_angles(title, 0) || names_angles(title, 1))?;
    let Some(listed) = titled(&table)? else {
        return Ok(Listed { values: untitled(&table)?, unit: unit_in(&table.title) });
    };
    // A unit in the heading belongs to its own column.
    let mut remarks = table.title.lines().filter(|line| !line.contains([',', ';', '\t']));
    Ok(Listed { unit: listed.unit.or_else(|| remarks.find_map(unit_in)), ..listed })
}

fn words(title: &str) -> impl Iterator<Item = &str> {
    title.split(|letter: char| !letter.is_alphabetic())
}

fn unit_in(title: &str) -> Option<AngleUnit> {
    words(title).find_map(unit_named)
}

fn names_angles(title: &str, rank: usize) -> bool {
    let is_temperature = title.contains("temp");
    let has = |word: &&str| {
        if rank == 0 { title.contains(word) } else { words(title).any(|own| own == *word) }
    };
    TITLES[rank].iter().any(has) && !is_temperature
}

/// The column whose title names angles, if there is one.
fn titled(table: &Table) -> Result<Option<Listed>> {
    let of_rank = |rank| {
        table.columns.iter().filter(|column| names_angles(&column.title, rank)).collect::<Vec<_>>()
    };
    let mut found =
        Some(of_rank(0)).filter(|found| !found.is_empty()).unwrap_or_else(|| of_rank(1));
    let is_measured = |column: &&Column| MEASURED.iter().any(|word| column.title.contains(word));
    for is_better in [|column: &&Column| column.changes, is_measured] {
        if found.iter().any(is_better) {
            found.retain(is_better);
        }
    }
    let Some(first) = found.first() else { return Ok(None) };
    // A column that never changes is the step or the start, beside the angles themselves.
    if !first.changes
        && table.rows > 1
        && !TITLES[0].contains(&words(&first.title).collect::<String>().as_str())
    {
        return Ok(None);
    }
    let to_degrees = |column: &Column| match unit_in(&column.title) {
        Some(AngleUnit::Radians) => 1_f64.to_degrees(),
        _ => 1.0,
    };
    let values = table.column(first)?;
    for other in &found[1..] {
        let [own, others] = [first, other].map(|column| to_degrees(column));
        ensure!(
            values
                .iter()
                .zip(table.column(other)?)
                .all(|(a, b)| (a * own - b * others).abs() < 0.05),
            "its columns `{}` and `{}` give different angles; remove or rename one of them",
            first.title,
            other.title
        );
    }
    Ok(Some(Listed { values, unit: unit_in(&first.title) }))
}

/// The angles of a table whose titles do not say where they are.
fn untitled(table: &Table) -> Result<Vec<f64>> {
    if table.rows == 1 {
        return Ok(table.all_rows()?.concat());
    }
    let counts_up = |values: &[f64]| {
        values[0].fract() == 0.0 && values.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
    };
    if let [only] = &table.columns[..] {
        let has_later_title =
            |line: &str| line.split([',', ';', '\t']).skip(1).any(|name| names_angles(name, 0));
        let values = table.column(only)?;
        let is_index =
            counts_up(&values) && table.title.lines().next_back().is_some_and(has_later_title);
        ensure!(!is_index, "its column of angles is empty");
        return Ok(values);
    }
    // A third column that changes is enough to leave it unclear.
    let changing = (1..).zip(&table.columns).filter(|(_, column)| column.changes).take(3);
    let changing = changing.map(|(at, column)| Ok((at, table.column(column)?)));
    match &changing.collect::<Result<Vec<_>>>()?[..] {
        [(_, only)] if !counts_up(only) => Ok(only.clone()),
        [(at, only)] => {
            journal::warning!(
                "of a table of angles, only column {at} changes, so it is taken for the angles"
            );
            Ok(only.clone())
        }
        [(1, index), (at, values)] if counts_up(index) => {
            // Steps of one degree look like a running index.
            let turns = span(values) >= 90.0 || looks_like_radians(values);
            if span(index) >= 45.0 && !(turns && table.columns[0].starts_whole) {
                journal::warning!(
                    "of a table of angles, column 1 is taken for a running index and column {at} for the \
                     angles; if that is wrong, put \"angle\" in the title of the right one"
                );
            }
            Ok(values.clone())
        }
        _ => Err(Error::input(format_args!(
            "it has {} columns, so which holds the angles is unclear; put \"angle\" in the title of that one",
            table.columns.len()
        ))),
    }
}

/// The `TiltAngle` of each `[ZValue = n]` section of an `.mdoc`, in the order of n.
pub(crate) fn mdoc_angles(text: &str) -> Result<Vec<f64>> {
    let (mut angles, mut frame) = (BTreeMap::new(), None);
    for (line, line_number) in text.lines().zip(1..) {
        let Some((key, value)) = line.split_once('=') else { continue };
        let value = || {
            number(value.trim().trim_end_matches(']')).ok_or_else(|| {
                Error::input(format_args!("line {line_number}, `{line:.60}`, has no number"))
            })
        };
        match key.to_lowercase().split_whitespace().collect::<String>().as_str() {
            "[zvalue" => frame = Some(value()? as usize),
            "tiltangle" => angles.extend(frame.take().zip(Some(value()?))),
            _ => {}
        }
    }
    let absent = (0..angles.len().max(1)).find(|frame| !angles.contains_key(frame));
    ensure!(absent.is_none(), "it has no TiltAngle under [ZValue = {}]", absent.unwrap_or(0));
    Ok(angles.into_values().collect())
}
