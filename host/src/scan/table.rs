//! Tables of numbers in text files, as programs and spreadsheets save them.

use std::collections::BTreeMap;
use std::path::Path;

use crate::error::{Error, Result, ensure};
use crate::formats::read_text;

/// Rows of equally many numbers, and the lines of text above them. Labels beside the numbers, such
/// as the names of frames, are left out.
pub(crate) struct Table {
    /// In lower case.
    pub title: String,
    pub rows: Vec<Vec<f64>>,
    /// The cells of the first row as they are written, labels included.
    pub first_row: Vec<String>,
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path)?).map_err(|error| error.in_file(path))
    }

    pub fn column(&self, index: usize) -> Vec<f64> {
        self.rows.iter().map(|row| row[index]).collect()
    }

    pub fn parse(text: &str) -> Result<Self> {
        let lines = || text.lines().map(|line| line.split('#').next().unwrap_or("").trim());
        let decimal_comma = has_decimal_commas(lines())?;
        let split = |line| {
            let cells = cells(line, decimal_comma);
            let numbers: Vec<_> = cells.iter().filter_map(|cell| number(cell)).collect();
            let form = Form { is_plain: numbers.len() == cells.len(), numbers: numbers.len() };
            (cells, numbers, form)
        };
        let (usual, width) =
            usual_form(lines().map(split).map(|(cells, _, form)| (form, cells.len())))?;
        let mut table = Self { title: String::new(), rows: Vec::new(), first_row: Vec::new() };
        for ((index, line), whole) in lines().enumerate().zip(text.lines()) {
            let (cells, numbers, form) = split(line);
            let has_stray_word = cells.len() == width + 1 && form.numbers == usual.numbers.max(2);
            let is_damaged_row = form.is_plain && form.numbers > 0
                || (cells.len() == width || has_stray_word) && cells[0].parse::<f64>().is_ok();
            if form == usual {
                if table.rows.is_empty() {
                    table.first_row = cells.iter().map(|&cell| cell.into()).collect();
                }
                table.rows.push(numbers);
            } else if table.rows.is_empty() && !is_damaged_row {
                table.title += &(whole.to_lowercase() + "\n");
            } else if !cells.is_empty() {
                return Err(Error::input(format_args!(
                    "line {}, `{line:.60}`, is not {} finite number(s) like the others; correct it, or start it with # to skip it",
                    index + 1,
                    usual.numbers
                )));
            }
        }
        Ok(table)
    }
}

/// What tells the rows of a table from its title.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Form {
    /// Whether the line has nothing but numbers.
    is_plain: bool,
    numbers: usize,
}

/// The commonest form of the lines that have numbers, and how many cells the first such line has.
fn usual_form(lines: impl Iterator<Item = (Form, usize)>) -> Result<(Form, usize)> {
    let mut tally = BTreeMap::new();
    for (form, width) in lines.filter(|(form, _)| form.numbers > 0) {
        tally.entry(form).or_insert((0, width)).0 += form.numbers;
    }
    let usual = tally
        .into_iter()
        .max_by_key(|(form, (numbers, _))| numbers * (1 + usize::from(form.is_plain)));
    usual
        .map(|(form, (_, width))| (form, width))
        .ok_or_else(|| Error::input("there is no line of numbers in it"))
}

/// A finite number, with a point or a comma.
pub(super) fn number(text: &str) -> Option<f64> {
    let plain = text.trim().trim_end_matches('°').replace(',', ".").replace('−', "-");
    plain.parse().ok().filter(|value: &f64| value.is_finite())
}

fn cells(line: &str, decimal_comma: bool) -> Vec<&str> {
    let separates = |c: char| {
        c.is_whitespace() || ";|\"'[]".contains(c) || c == '\u{1a}' || (c == ',' && !decimal_comma)
    };
    // Two colons make a time of day, which is one label.
    let parts = line.split(separates).flat_map(|word| {
        let is_time = word.matches(':').count() > 1 && !word.contains(',');
        word.split(move |c| c == ':' && !is_time)
    });
    parts.map(|cell| cell.trim_matches(',')).filter(|cell| !cell.is_empty()).collect()
}

/// Commas mark decimals if no number has a point or a second comma, unless they only part a
/// running index from whole numbers.
fn has_decimal_commas<'a>(lines: impl Iterator<Item = &'a str> + Clone) -> Result<bool> {
    let numeric = |word: &&str| word.split(',').all(|part| number(part).is_some());
    let lines = lines.map(|line| cells(line, true)).filter(|words| !words.is_empty());
    // Numbers beside text count only if the table has labels, for otherwise they are in its title.
    let has_labels = !lines.clone().any(|words| words.iter().all(numeric));
    let joins_text = |word: &&str| word.contains(',') && !numeric(word);
    if has_labels && lines.clone().last().is_some_and(|words| words.iter().any(joins_text)) {
        return Ok(false);
    }
    let (mut pairs, mut all_paired) = (Vec::new(), true);
    for mut words in lines.filter(|words| has_labels || words.iter().all(numeric)) {
        words.retain(numeric);
        if words.is_empty() {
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
