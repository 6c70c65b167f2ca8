//! Finding the angles, and their unit, among the columns of a table.

use std::collections::BTreeMap;

use super::angles::{looks_like_radians, span, unit_named};
use super::description::AngleUnit;
use super::table::{Table, number};
use crate::error::{Error, Result, ensure};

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
pub(super) struct Listed {
    pub values: Vec<f64>,
    pub unit: Option<AngleUnit>,
}

/// A column of numbers, and what stands above it, in lower case.
struct Column {
    title: String,
    values: Vec<f64>,
}

pub(super) fn angles_in(text: &str) -> Result<Listed> {
    if let Some(listed) = delimited(text).map(titled).transpose()?.flatten() {
        let first_number =
            text.lines().position(|line| line.starts_with(|c: char| c.is_ascii_digit()));
        let remarks = text
            .lines()
            .take(first_number.unwrap_or(0))
            .filter(|line| !line.contains([',', ';', '\t']));
        return Ok(Listed {
            unit: listed.unit.or_else(|| remarks.filter_map(unit_in).next()),
            ..listed
        });
    }
    let table = Table::parse(text)?;
    let unit = unit_in(&table.title);
    match titled(columns_of(&table))? {
        Some(listed) => Ok(Listed { unit: listed.unit.or(unit), ..listed }),
        None => Ok(Listed { values: untitled(&table)?, unit }),
    }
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

/// The columns of numbers in a CSV file with a row of titles, whatever its other cells hold. Any
/// other file is left to [`Table`], which also explains what is wrong with a damaged one.
fn delimited(text: &str) -> Option<Vec<Column>> {
    b"\t;,".iter().find_map(|&delimiter| {
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
        let records = reader.from_reader(text.as_bytes()).into_records().map_while(Result::ok);
        let mut records = records.filter(|record| record.iter().any(|cell| !cell.is_empty()));
        let is_heading = |record: &csv::StringRecord| {
            let names_angles =
                |cell: &str| (0..2).any(|rank| names_angles(&cell.to_lowercase(), rank));
            record.len() > 1
                && record.iter().any(names_angles)
                && record.iter().all(|cell| number(cell).is_none())
        };
        let titles = records.find(is_heading)?;
        let mut columns: Vec<_> = titles
            .iter()
            .map(|title| Some(Column { title: title.to_lowercase(), values: Vec::new() }))
            .collect();
        let mut has_rows = false;
        for record in records.filter(|record| !record[0].starts_with('#')) {
            if record.len() < titles.len()
                || record.iter().skip(titles.len()).any(|cell| !cell.is_empty())
            {
                return None;
            }
            has_rows |= record.iter().any(|cell| number(cell).is_some());
            for (slot, cell) in columns.iter_mut().zip(&record) {
                match (slot.as_mut(), number(cell)) {
                    // Units may have a row of their own.
                    (Some(column), _) if !has_rows => {
                        column.title += &format!(" {}", cell.to_lowercase())
                    }
                    (Some(column), Some(value)) => column.values.push(value),
                    (Some(column), None) if names_angles(&column.title, 0) => return None,
                    _ => *slot = None,
                }
            }
        }
        has_rows.then(|| columns.into_iter().flatten().collect())
    })
}

/// The table's columns, under the last line of its title that has a name for each cell.
fn columns_of(table: &Table) -> Vec<Column> {
    let cells = table.first_row.len();
    let names_in = |line: &str| {
        let line = line.trim_start_matches(['#', '%', ' ']);
        let parted = |names: Vec<&str>| -> Vec<String> {
            names
                .into_iter()
                .map(str::trim)
                .filter(|name| !name.is_empty())
                .map(String::from)
                .collect()
        };
        // A unit belongs to the word before it.
        let mut with_units: Vec<String> = Vec::new();
        for word in line.split_whitespace() {
            match with_units.last_mut() {
                Some(name) if word.starts_with(['(', '[', '/']) || unit_named(word).is_some() => {
                    *name += &format!(" {word}")
                }
                _ => with_units.push(word.into()),
            }
        }
        let ways = [
            parted(line.split([',', ';', '\t', '|']).collect()),
            parted(line.split("  ").collect()),
            with_units,
            parted(line.split_whitespace().collect()),
        ];
        let has_angles = |names: &Vec<String>| {
            names.iter().any(|name| names_angles(name, 0) || names_angles(name, 1))
        };
        // A lone column is the first, so a later name is not its own.
        if cells == 1 && ways[0].len() > 1 && !ways[0].first().is_some_and(|it| names_angles(it, 0))
        {
            return None;
        }
        ways.into_iter().find(|names| names.len() == cells).filter(has_angles)
    };
    let names = table.title.lines().rev().find_map(names_in).unwrap_or_default();
    let numeric =
        names.into_iter().zip(&table.first_row).filter(|(_, cell)| number(cell).is_some());
    numeric.enumerate().map(|(at, (title, _))| Column { title, values: table.column(at) }).collect()
}

/// The column whose title names angles, if there is one.
fn titled(columns: Vec<Column>) -> Result<Option<Listed>> {
    let of_rank = |rank| {
        columns.iter().filter(|column| names_angles(&column.title, rank)).collect::<Vec<_>>()
    };
    let mut found =
        Some(of_rank(0)).filter(|found| !found.is_empty()).unwrap_or_else(|| of_rank(1));
    let is_measured = |column: &&Column| MEASURED.iter().any(|word| column.title.contains(word));
    for is_better in [|column: &&Column| span(&column.values) > 0.0, is_measured] {
        if found.iter().any(is_better) {
            found.retain(is_better);
        }
    }
    let Some(first) = found.first() else { return Ok(None) };
    // A column that never changes is the step or the start, beside the angles themselves.
    if span(&first.values) == 0.0
        && first.values.len() > 1
        && !TITLES[0].contains(&words(&first.title).collect::<String>().as_str())
    {
        return Ok(None);
    }
    let degrees = |column: &Column| -> Vec<f64> {
        let is_radians = unit_in(&column.title) == Some(AngleUnit::Radians);
        column
            .values
            .iter()
            .map(|&value| if is_radians { value.to_degrees() } else { value })
            .collect()
    };
    for other in &found[1..] {
        ensure!(
            degrees(first).iter().zip(degrees(other)).all(|(a, b)| (a - b).abs() < 0.05),
            "its columns `{}` and `{}` give different angles; remove or rename one of them",
            first.title,
            other.title
        );
    }
    Ok(Some(Listed { values: first.values.clone(), unit: unit_in(&first.title) }))
}

/// The angles of a table whose titles do not say where they are.
fn untitled(table: &Table) -> Result<Vec<f64>> {
    if let [row] = &table.rows[..] {
        return Ok(row.clone());
    }
    let width = table.rows[0].len();
    let mut columns: Vec<_> = (0..width).map(|at| (at + 1, table.column(at))).collect();
    let counts_up = |values: &[f64]| {
        values[0].fract() == 0.0 && values.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
    };
    if width == 1 {
        let has_later_title =
            |line: &str| line.split([',', ';', '\t']).skip(1).any(|name| names_angles(name, 0));
        let is_index = counts_up(&columns[0].1)
            && table.title.lines().next_back().is_some_and(has_later_title);
        ensure!(!is_index, "its column of angles is empty");
        return Ok(table.column(0));
    }
    columns.retain(|(_, values)| span(values) > 0.0);
    match &columns[..] {
        [(_, only)] if !counts_up(only) => Ok(only.clone()),
        [(at, only)] => {
            log::warn!(
                "of a table of angles, only column {at} changes, so it is taken for the angles"
            );
            Ok(only.clone())
        }
        [(1, index), (at, values)] if counts_up(index) => {
            // Steps of one degree look like a running index.
            let turns = span(values) >= 90.0 || looks_like_radians(values);
            let is_written_whole = table
                .first_row
                .iter()
                .any(|cell| cell.parse::<u32>().is_ok_and(|n| f64::from(n) == index[0]));
            if span(index) >= 45.0 && !(turns && is_written_whole) {
                log::warn!(
                    "of a table of angles, column 1 is taken for a running index and column {at} for the \
                     angles; if that is wrong, put \"angle\" in the title of the right one"
                );
            }
            Ok(values.clone())
        }
        _ => Err(Error::input(format_args!(
            "it has {width} columns, so which holds the angles is unclear; put \"angle\" in the title of that one"
        ))),
    }
}

/// The `TiltAngle` of each `[ZValue = n]` section of an `.mdoc`, in the order of n.
pub(super) fn mdoc_angles(text: &str) -> Result<Vec<f64>> {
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
