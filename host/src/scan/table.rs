//! Tables of numbers in text files, as programs and spreadsheets save them.

use std::path::Path;

use crate::error::{Error, Result, ensure};
use crate::formats::read_text;

/// Rows of equal length, and the lines of text above them.
#[derive(Debug, PartialEq)]
pub(super) struct Table {
    pub title: String,
    pub rows: Vec<Vec<f64>>,
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path)?).map_err(|error| error.in_file(path))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let lines = || text.lines().map(|line| line.split('#').next().unwrap_or("").trim());
        let decimal_comma = has_decimal_commas(lines())?;
        let mut table = Self { title: String::new(), rows: Vec::new() };
        for ((index, line), whole) in lines().enumerate().zip(text.lines()) {
            let cells = cells(line, decimal_comma);
            let row: Option<Vec<f64>> = cells.iter().map(|cell| number(cell)).collect();
            match row {
                Some(row) if !row.is_empty() => {
                    let width = table.rows.first().map_or(row.len(), Vec::len);
                    ensure!(
                        row.len() == width,
                        "line {} has {} numbers, but the lines above it have {width}",
                        index + 1,
                        row.len()
                    );
                    table.rows.push(row);
                }
                _ if table.rows.is_empty() => table.title += &(whole.to_lowercase() + "\n"),
                Some(_) => {}
                None => {
                    let cell = cells.iter().find(|cell| number(cell).is_none()).unwrap_or(&"");
                    return Err(Error::input(format_args!(
                        "line {}: `{cell:.40}` is not a finite number; correct it, or start the \
                         line with # to skip it",
                        index + 1
                    )));
                }
            }
        }
        ensure!(!table.rows.is_empty(), "there is no line of numbers in it");
        Ok(table)
    }
}

/// A finite number, with a point or a comma.
pub(super) fn number(text: &str) -> Option<f64> {
    let plain = text.trim().trim_end_matches('°').replace(',', ".").replace('−', "-");
    plain.parse().ok().filter(|value: &f64| value.is_finite())
}

fn cells(line: &str, decimal_comma: bool) -> Vec<&str> {
    let separates = |c: char| {
        c.is_whitespace() || ";:|\"'[]".contains(c) || c == '\u{1a}' || (c == ',' && !decimal_comma)
    };
    let cells = line.split(separates).map(|cell| cell.trim_matches(','));
    cells.filter(|cell| !cell.is_empty()).collect()
}

/// Commas mark decimals if no number has a point or a second comma, unless they only part a
/// running index from whole numbers.
fn has_decimal_commas<'a>(lines: impl Iterator<Item = &'a str>) -> Result<bool> {
    let (mut pairs, mut all_paired) = (Vec::new(), true);
    for line in lines {
        let words = cells(line, true);
        let numeric = |word: &&str| word.split(',').all(|part| number(part).is_some());
        if words.is_empty() || !words.iter().all(numeric) {
            continue;
        }
        if words.iter().any(|word| word.contains('.') || word.matches(',').count() > 1) {
            return Ok(false);
        }
        // No program writes a whole number with a leading zero.
        let whole =
            |text: &str| text.parse::<i32>().ok().filter(|_| text == "0" || !text.starts_with('0'));
        let pair = words[0].split_once(',').and_then(|(head, tail)| whole(head).zip(whole(tail)));
        all_paired &= words.len() == 1 && pair.is_some();
        pairs.extend(pair);
    }
    let counts_up = pairs.windows(2).all(|two| two[0].0.checked_add(1) == Some(two[1].0));
    if !(all_paired && counts_up && pairs.iter().any(|pair| pair.1 != pairs[0].1)) {
        return Ok(true);
    }
    ensure!(
        pairs.iter().any(|pair| !(0..10).contains(&pair.1)),
        "its commas may be decimal marks or may part two columns; write decimals with a point"
    );
    Ok(false)
}
