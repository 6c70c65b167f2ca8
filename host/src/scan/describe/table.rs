//! Tables of numbers in text files, as programs and spreadsheets save them.
//!
//! A log may have hundreds of columns beside the one that is wanted. So a table is checked in one
//! pass that keeps no values, and each column that is asked for takes another.

use std::collections::BTreeMap;
use std::path::Path;

use crate::error::{Error, Result, ensure};
use crate::formats::{claim_memory, read_table_text};
use crate::geometry::MAX_VIEWS;

/// A cell of the line in hand: its place, its number, and the copy that describes its column.
const CELL_BYTES: u64 = 96;

/// Rows of equally many numbers, and the lines of text above them. Labels beside the numbers, such
/// as the names of frames, are left out.
pub(crate) struct Table<'a> {
    text: &'a str,
    split: Split,
    /// The number of the line that holds the first row.
    start: usize,
    pub rows: usize,
    pub columns: Vec<Column>,
    /// The lines above the rows, in lower case.
    pub title: String,
}

pub(crate) struct Column {
    /// What stands above it, in lower case. Empty unless the heading names every cell.
    pub title: String,
    /// Whether its rows hold different numbers.
    pub changes: bool,
    /// Whether its first number is written without decimals or a sign.
    pub starts_whole: bool,
    /// Which of a row's values it is.
    at: usize,
}

/// How a line is cut into cells.
#[derive(Clone, Copy)]
enum Split {
    /// By this mark alone, under a heading that does the same. Cells may be empty, or hold any text.
    At(u8),
    /// By spaces and any mark that is not part of a number.
    Loose { decimal_comma: bool },
}

/// What tells the rows of a table from its title.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Form {
    /// Whether the line has nothing but numbers.
    is_plain: bool,
    numbers: usize,
}

/// The rows of a file that holds nothing else of interest, and the lines above them.
pub(crate) fn read_rows(path: &Path) -> Result<(Vec<Vec<f64>>, String)> {
    let text = read_table_text(path)?;
    let table = Table::parse(&text, |_| false);
    table
        .and_then(|table| Ok((table.all_rows()?, table.title)))
        .map_err(|error| error.in_file(path))
}

impl<'a> Table<'a> {
    /// `is_wanted` knows the title of a column that the caller looks for, and so finds the heading.
    pub fn parse(text: &'a str, is_wanted: impl Fn(&str) -> bool) -> Result<Self> {
        check_size(text)?;
        let delimited = b"\t;,".iter().find_map(|&mark| Self::delimited(text, mark, &is_wanted));
        let mut table = delimited.map_or_else(|| Self::loose(text, &is_wanted), Ok)?;
        let above = text.lines().take(table.start - 1);
        table.title = above.map(|line| line.to_lowercase() + "\n").collect();

        let (mut firsts, mut rows) = (vec![None; table.columns.len()], 0);
        let mut columns = std::mem::take(&mut table.columns);
        table.for_each_row(|_, cells| {
            for ((column, first), cell) in columns.iter_mut().zip(&mut firsts).zip(cells) {
                let Some(value) = number(cell) else { continue };
                column.starts_whole |= first.is_none() && cell.parse::<u32>().is_ok();
                column.changes |= *first.get_or_insert(value) != value;
            }
            rows += 1;
            Ok(())
        })?;
        let mut has_numbers = firsts.iter().map(Option::is_some);
        let (numeric, labels): (Vec<_>, Vec<_>) =
            columns.into_iter().partition(|_| has_numbers.next() == Some(true));
        if let Some(label) = labels.iter().find(|label| is_wanted(&label.title)) {
            ensure!(
                numeric.iter().any(|column| is_wanted(&column.title)),
                "its column `{:.60}` is empty, or holds no numbers",
                label.title
            );
        }
        Ok(Self { rows, columns: numeric, ..table })
    }

    pub fn column(&self, column: &Column) -> Result<Vec<f64>> {
        claim_memory(self.text.len() as u64 + 32 * self.rows as u64, "this table")?;
        let mut values = Vec::with_capacity(self.rows);
        self.for_each_row(|line, cells| {
            self.value(line, cells[column.at]).map(|value| values.push(value))
        })?;
        Ok(values)
    }

    pub fn all_rows(&self) -> Result<Vec<Vec<f64>>> {
        let values = self.rows as u64 * (self.columns.len() as u64 + 3);
        claim_memory(self.text.len() as u64 + 16 * values, "this table")?;
        let mut rows = Vec::with_capacity(self.rows);
        self.for_each_row(|line, cells| {
            let row = self.columns.iter().map(|column| self.value(line, cells[column.at]));
            row.collect::<Result<_>>().map(|row| rows.push(row))
        })?;
        Ok(rows)
    }

    /// A table whose heading and rows all have their cells parted by `mark`.
    fn delimited(text: &'a str, mark: u8, is_wanted: &impl Fn(&str) -> bool) -> Option<Self> {
        let (split, mut titles, mut start) = (Split::At(mark), Vec::<String>::new(), None);
        let checked = split.for_each_line(text, |line, cells| {
            let has_numbers = start.is_some() || cells.iter().any(|cell| number(cell).is_some());
            if titles.is_empty() {
                // A spreadsheet pads a title above the heading with empty cells.
                let is_heading = cells.iter().skip(1).any(|cell| !cell.is_empty())
                    && cells.iter().any(|cell| is_wanted(&cell.to_lowercase()));
                if is_heading && !has_numbers {
                    titles = cells.iter().map(|cell| cell.to_lowercase()).collect();
                }
            } else if !cells[0].starts_with('#') {
                let (own, spare) = cells.split_at_checked(titles.len()).unwrap_or_default();
                ensure!(!own.is_empty() && spare.iter().all(|cell| cell.is_empty()), "");
                if has_numbers {
                    start.get_or_insert(line);
                } else {
                    // Units may have a row of their own.
                    titles
                        .iter_mut()
                        .zip(own)
                        .for_each(|(title, unit)| *title += &format!(" {}", unit.to_lowercase()));
                }
            }
            Ok(())
        });
        Some(Self::titled(text, split, checked.ok().and(start)?, titles))
    }

    /// Any other table. Its rows are the lines of the commonest form.
    fn loose(text: &'a str, is_wanted: &impl Fn(&str) -> bool) -> Result<Self> {
        let split =
            Split::Loose { decimal_comma: has_decimal_commas(text.lines().map(uncommented))? };
        let mut tally = BTreeMap::new();
        split.for_each_line(text, |_, cells| {
            let form = Form::of(cells);
            tally.entry(form).or_insert((0, cells.len())).0 += form.numbers;
            Ok(())
        })?;
        let forms = tally.into_iter().filter(|(form, _)| form.numbers > 0);
        let commonest =
            forms.max_by_key(|(form, (numbers, _))| numbers * (1 + usize::from(form.is_plain)));
        let (usual, (_, width)) =
            commonest.ok_or_else(|| Error::input("there is no line of numbers in it"))?;

        let mut first = None;
        split.for_each_line(text, |line, cells| {
            let form = Form::of(cells);
            if form == usual {
                first.get_or_insert_with(|| (line, cells.iter().map(|cell| number(cell).is_some()).collect::<Vec<_>>()));
            }
            ensure!(
                form == usual || first.is_none() && !is_damaged_row(cells, usual, width),
                "line {line}, `{:.60}`, is not {} finite number(s) like the others; correct it, or start it with # to skip it",
                line_of(text, line),
                usual.numbers
            );
            Ok(())
        })?;
        let (start, are_numbers) = first.unwrap_or_default();
        let above = text.lines().take(start - 1);
        let names = above
            .filter_map(|line| names_in(&line.to_lowercase(), are_numbers.len(), is_wanted))
            .last();
        let names = names.into_iter().flatten().chain(std::iter::repeat(String::new()));
        let titles =
            names.zip(are_numbers).filter_map(|(name, is_number)| is_number.then_some(name));
        Ok(Self::titled(text, split, start, titles))
    }

    fn titled(
        text: &'a str,
        split: Split,
        start: usize,
        titles: impl IntoIterator<Item = String>,
    ) -> Self {
        let column = |(at, title)| Column { title, changes: false, starts_whole: false, at };
        let columns = titles.into_iter().enumerate().map(column).collect();
        Self { text, split, start, rows: 0, columns, title: String::new() }
    }

    /// Shows `take` the number of each row's line, and the cells that may hold its values.
    fn for_each_row(&self, mut take: impl FnMut(usize, &[&str]) -> Result<()>) -> Result<()> {
        self.split.for_each_line(self.text, |line, cells| match self.split {
            _ if line < self.start || cells[0].starts_with('#') => Ok(()),
            Split::At(_) => take(line, cells),
            Split::Loose { .. } => take(
                line,
                &Vec::from_iter(cells.iter().copied().filter(|cell| number(cell).is_some())),
            ),
        })
    }

    fn value(&self, line: usize, cell: &str) -> Result<f64> {
        number(uncommented(cell)).ok_or_else(|| {
            Error::input(format_args!(
                "line {line}, `{:.60}`, has `{cell:.20}` where a finite number belongs; correct it, or start it with # to skip it",
                line_of(self.text, line)
            ))
        })
    }
}

impl Split {
    /// Shows `take` the number and the cells of each line that has any.
    fn for_each_line(
        self,
        text: &str,
        mut take: impl FnMut(usize, &[&str]) -> Result<()>,
    ) -> Result<()> {
        let mut take = |line, cells: &[&str]| match cells.iter().any(|cell| !cell.is_empty())
            && !is_aside(cells)
        {
            true => take(line, cells),
            false => Ok(()),
        };
        match self {
            Self::Loose { decimal_comma } => {
                (1..).zip(text.lines()).try_for_each(|(line, whole)| {
                    take(line, &cells(uncommented(whole), decimal_comma).collect::<Vec<_>>())
                })
            }
            Self::At(mark) => {
                let mut builder = csv::ReaderBuilder::new();
                builder.delimiter(mark).has_headers(false).flexible(true);
                let (mut reader, mut record) =
                    (builder.from_reader(text.as_bytes()), csv::StringRecord::new());
                while reader.read_record(&mut record).map_err(Error::input)? {
                    // A record's position lies before any blank lines that precede it.
                    let (byte, line) =
                        record.position().map_or((0, 1), |it| (it.byte(), it.line()));
                    let blanks = text.as_bytes()[byte as usize..]
                        .iter()
                        .take_while(|&&it| it == b'\n')
                        .count();
                    take(
                        line as usize + blanks,
                        &record.iter().map(str::trim).collect::<Vec<_>>(),
                    )?;
                }
                Ok(())
            }
        }
    }
}

impl Form {
    fn of(cells: &[&str]) -> Self {
        let numbers = cells.iter().filter(|cell| number(cell).is_some()).count();
        Self { is_plain: numbers == cells.len(), numbers }
    }
}

/// A spreadsheet's summary of its rows, or the fence around a table that was copied from a page.
fn is_aside(cells: &[&str]) -> bool {
    let is_summary =
        ["total", "sum", "mean", "average"].iter().any(|it| cells[0].eq_ignore_ascii_case(it));
    is_summary && cells.iter().any(|cell| number(cell).is_some()) || cells[0].starts_with("```")
}

/// Refuses more rows or columns than a scan may have views, before any is parsed.
fn check_size(text: &str) -> Result<()> {
    let (mut rows, mut widest) = (0, 0);
    for line in text.lines() {
        let is_mark = |byte: &u8| b" \t,;:|\"'[]".contains(byte);
        let cells = line.as_bytes().split(is_mark).filter(|cell| !cell.is_empty()).count();
        widest = widest.max(cells.max(line.bytes().filter(|byte| b"\t,;".contains(byte)).count()));
        rows += usize::from(line.bytes().any(|byte| byte.is_ascii_digit()));
        ensure!(
            rows.max(widest) <= MAX_VIEWS,
            "it has more than {MAX_VIEWS} rows or columns, which is the most views that a scan may have; is it the right file?"
        );
    }
    claim_memory(text.len() as u64 + CELL_BYTES * widest as u64, "this table")
}

/// Whether a line above the first good row is a row too, and so must not pass for a title.
fn is_damaged_row(cells: &[&str], usual: Form, width: usize) -> bool {
    let form = Form::of(cells);
    let has_stray_word = cells.len() == width + 1 && form.numbers == usual.numbers.max(2);
    let retyped =
        |cell: &&str| number(&cell.replace(['O', 'o'], "0").replace(['l', 'I'], "1")).is_some();
    let has_slip =
        cells.iter().all(retyped) && cells.concat().contains(|it: char| it.is_ascii_digit());
    let is_mostly_numbers = form.numbers > 2 && 2 * form.numbers > cells.len();
    form.is_plain
        || (cells.len() == width || has_stray_word) && cells[0].parse::<f64>().is_ok()
        || cells.len() == width && (has_slip || is_mostly_numbers)
}

/// The names in a line of the title, if it has one for each of so many cells, and one is wanted.
fn names_in(line: &str, cells: usize, is_wanted: &impl Fn(&str) -> bool) -> Option<Vec<String>> {
    let line = line.trim_start_matches(['#', '%', ' ']);
    let parted = |names: &mut dyn Iterator<Item = &str>| -> Vec<String> {
        names.map(str::trim).filter(|name| !name.is_empty()).map(String::from).collect()
    };
    // A unit belongs to the word before it.
    let mut with_units: Vec<String> = Vec::new();
    for word in line.split_whitespace() {
        let is_unit = word.starts_with(['(', '[', '/', '°'])
            || ["deg", "rad"].iter().any(|unit| word.starts_with(unit));
        match with_units.last_mut() {
            Some(name) if is_unit => *name += &format!(" {word}"),
            _ => with_units.push(word.into()),
        }
    }
    let by_marks = parted(&mut line.split([',', ';', '\t', '|']));
    // A lone column is the first, so a later name is not its own.
    if cells == 1 && by_marks.len() > 1 && !is_wanted(&by_marks[0]) {
        return None;
    }
    let ways =
        [by_marks, parted(&mut line.split("  ")), with_units, parted(&mut line.split_whitespace())];
    ways.into_iter()
        .find(|names| names.len() == cells)
        .filter(|names| names.iter().any(|name| is_wanted(name)))
}

fn line_of(text: &str, line: usize) -> &str {
    text.lines().nth(line - 1).unwrap_or("").trim()
}

fn uncommented(line: &str) -> &str {
    line.split('#').next().unwrap_or("").trim()
}

/// A finite number, with a point or a comma.
pub(crate) fn number(text: &str) -> Option<f64> {
    let text = text.trim().trim_end_matches('°');
    let respelt = || text.replace(',', ".").replace('−', "-").parse();
    text.parse().or_else(|_| respelt()).ok().filter(|value: &f64| value.is_finite())
}

fn cells(line: &str, decimal_comma: bool) -> impl Iterator<Item = &str> {
    let separates =
        move |c: char| c.is_whitespace() || ";|\"'[]".contains(c) || (c == ',' && !decimal_comma);
    // Two colons make a time of day, which is one label.
    let parts = line.split(separates).flat_map(|word| {
        let is_time = word.matches(':').count() > 1 && !word.contains(',');
        word.split(move |c| c == ':' && !is_time)
    });
    parts.map(|cell| cell.trim_matches(',')).filter(|cell| !cell.is_empty())
}

/// Commas mark decimals if no number has a point or a second comma, unless they only part a
/// running index from whole numbers.
fn has_decimal_commas<'a>(lines: impl Iterator<Item = &'a str> + Clone) -> Result<bool> {
    let numeric = |word: &&str| word.split(',').all(|part| number(part).is_some());
    let lines =
        lines.map(|line| cells(line, true).collect::<Vec<_>>()).filter(|words| !words.is_empty());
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
