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
        let decimal_comma = has_decimal_commas(lines());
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
fn has_decimal_commas<'a>(lines: impl Iterator<Item = &'a str>) -> bool {
    let (mut index, mut counts_up, mut all_paired) = (None, true, true);
    let (mut first_tail, mut tails_differ) = (None, false);
    for line in lines {
        let words = cells(line, true);
        let numeric = |word: &&str| word.split(',').all(|part| number(part).is_some());
        if words.is_empty() || !words.iter().all(numeric) {
            continue;
        }
        if words.iter().any(|word| word.contains('.') || word.matches(',').count() > 1) {
            return false;
        }
        match (words.len(), words[0].split_once(',')) {
            (1, Some((head, tail))) => {
                let head = head.parse::<u32>().ok().map(u64::from);
                counts_up &= head.is_some() && index.is_none_or(|index| head == Some(index + 1));
                index = head;
                tails_differ |= *first_tail.get_or_insert(tail) != tail;
                // No program writes a whole number with a leading zero.
                all_paired &= tail == "0" || !tail.starts_with('0');
            }
            _ => all_paired = false,
        }
    }
    !(all_paired && counts_up && tails_differ)
}
