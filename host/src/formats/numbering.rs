//! The numbers in the names of files: which files form a series, and which of them are missing.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// A number in a name, with its sign and its decimals.
#[derive(Clone)]
pub(crate) struct NumberInName {
    pub(crate) value: f64,
    pub(crate) has_decimals: bool,
    /// Where it stands in [`FileName::text`].
    pub(crate) place: Range<usize>,
}

/// The name of a file, in lower case and without its extension.
pub(crate) struct FileName {
    pub(crate) text: String,
    pub(crate) numbers: Vec<NumberInName>,
}

impl FileName {
    pub(crate) fn of(path: &Path) -> Self {
        let text = path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
        let bytes = text.as_bytes();
        let digits_from =
            |at: usize| bytes.iter().skip(at).take_while(|b| b.is_ascii_digit()).count();
        let (mut numbers, mut at) = (Vec::new(), 0);
        while let Some(skipped) = bytes[at..].iter().position(u8::is_ascii_digit) {
            let mut start = at + skipped;
            at = start + digits_from(start);
            let has_decimals =
                matches!(bytes.get(at), Some(b'.' | b',' | b'p')) && digits_from(at + 1) > 0;
            if has_decimals {
                at += 1 + digits_from(at + 1);
            }
            // A hyphen after a letter or a digit only parts two words.
            if matches!(
                bytes[..start],
                [b'-' | b'+'] | [.., b'_' | b' ' | b'[' | b'(' | b'=', b'-' | b'+']
            ) {
                start -= 1;
            }
            let value = text[start..at].replace([',', 'p'], ".").parse().unwrap_or(0.0);
            numbers.push(NumberInName { value, has_decimals, place: start..at });
        }
        Self { text, numbers }
    }

    fn without_numbers(&self) -> String {
        let mut text = self.text.clone();
        self.numbers.iter().rev().for_each(|number| text.replace_range(number.place.clone(), ""));
        text
    }
}

/// The value in each name of its first number, of its second, and so on. Names that hold unequally
/// many numbers give nothing.
pub(crate) fn number_columns(names: &[FileName]) -> Vec<Vec<f64>> {
    let count = names.first().map_or(0, |name| name.numbers.len());
    let count = if names.iter().all(|name| name.numbers.len() == count) { count } else { 0 };
    (0..count).map(|at| names.iter().map(|name| name.numbers[at].value).collect()).collect()
}

pub(crate) fn distinct(values: &[f64]) -> usize {
    values.iter().map(|value| value.to_bits()).collect::<BTreeSet<_>>().len()
}

fn names_of(files: &[PathBuf]) -> Vec<FileName> {
    files.iter().map(|file| FileName::of(file)).collect()
}

/// Sorts files into series. The names of a series differ only in their numbers, and count up once.
pub(crate) fn series(files: Vec<PathBuf>) -> Vec<Vec<PathBuf>> {
    let mut groups = BTreeMap::<_, Vec<PathBuf>>::new();
    for file in files {
        let extension = file.extension().map(|extension| extension.to_ascii_lowercase());
        groups.entry((FileName::of(&file).without_numbers(), extension)).or_default().push(file);
    }
    groups.into_values().flat_map(runs).collect()
}

/// Parts `run1_0001`, `run1_0002`, ... from `run2_0001`, where the counter starts again.
fn runs(files: Vec<PathBuf>) -> Vec<Vec<PathBuf>> {
    let columns = number_columns(&names_of(&files));
    let counter = (0..columns.len()).max_by_key(|&at| distinct(&columns[at]));
    let Some(counter) = counter.filter(|&at| distinct(&columns[at]) < files.len()) else {
        return vec![files];
    };
    // Numbers such as an angle or a time change with the counter, and those that name a run do not.
    let names_run = |at: &usize| *at != counter && 2 * distinct(&columns[*at]) <= files.len();
    let labels: Vec<_> = (0..columns.len()).filter(names_run).collect();
    let mut runs = BTreeMap::<Vec<u64>, Vec<usize>>::new();
    let label = |index: usize| labels.iter().map(|&at| columns[at][index].to_bits()).collect();
    for index in 0..files.len() {
        runs.entry(label(index)).or_default().push(index);
    }
    // The seconds of a clock also start again, but not each time from the same number.
    let start =
        |run: &Vec<usize>| run.iter().map(|&at| columns[counter][at]).fold(f64::MAX, f64::min);
    if distinct(&runs.values().map(start).collect::<Vec<_>>()) > 1 {
        return vec![files];
    }
    runs.into_values().map(|run| run.into_iter().map(|at| files[at].clone()).collect()).collect()
}

/// The whole number that counts the files of a series, for each of them.
pub(crate) fn counter(files: &[PathBuf]) -> Option<Vec<i64>> {
    let counts_up = |column: &Vec<f64>| {
        column.iter().all(|value| value.fract() == 0.0 && value.abs() < 1e15)
            && column.is_sorted_by(|a, b| a < b)
    };
    let column = number_columns(&names_of(files)).into_iter().rfind(counts_up)?;
    Some(column.into_iter().map(|value| value as i64).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lengths(names: impl IntoIterator<Item = String>) -> Vec<usize> {
        series(names.into_iter().map(|name| (name + ".tif").into()).collect())
            .iter()
            .map(Vec::len)
            .collect()
    }

    #[test]
    fn a_counter_that_starts_again_starts_another_series() {
        assert_eq!(lengths((0..15).map(|n| format!("run{}_{:04}", n / 9, n % 9))), [9, 6]);
        assert_eq!(lengths((0..12).map(|n| format!("tomo_{:04}_e{}", n / 2, n % 2))), [6, 6]);
    }

    #[test]
    fn angles_and_times_in_names_do_not_part_a_series() {
        assert_eq!(lengths((0..20).map(|n| format!("t_{}", f64::from(n - 10) / 2.0))), [20]);
        assert_eq!(lengths((0..20).map(|n| format!("t_{:03}_{}_{n}", n / 2, n % 2 * 500))), [20]);
        assert_eq!(lengths((40..200).map(|n| format!("t_09-{:02}-{:02}", n / 60, n % 60))), [160]);
    }
}
