//! Numbered files, and the pattern that names them in a scan file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{extension, name_of};
use crate::error::{Error, Result, ensure};
use crate::formats::{DIGIT, frame_files};
use crate::scan::settings::Spans;

/// What a folder holds, sorted, without hidden files. An unreadable folder holds nothing.
pub(super) fn entries(folder: &Path) -> Vec<PathBuf> {
    let listed = Path::new(".").join(folder).read_dir().into_iter().flatten().flatten();
    let mut paths: Vec<_> = listed.map(|entry| folder.join(entry.file_name())).collect();
    paths.retain(|path| !name_of(path).starts_with('.'));
    paths.sort();
    paths
}

pub(super) fn files_ending(folder: &Path, extensions: &[&str]) -> Vec<PathBuf> {
    let is_wanted =
        |path: &PathBuf| extensions.contains(&extension(path).as_str()) && path.is_file();
    entries(folder).into_iter().filter(is_wanted).collect()
}

/// Groups files whose names differ only in their numbers.
pub(super) fn grouped(files: Vec<PathBuf>) -> Vec<Vec<PathBuf>> {
    let mut groups = BTreeMap::<String, Vec<PathBuf>>::new();
    for file in files {
        let letters = name_of(&file).to_lowercase().replace(|c: char| c.is_ascii_digit(), "");
        groups.entry(letters).or_default().push(file);
    }
    groups.into_values().collect()
}

/// A pattern that matches these files of one folder, and no others.
pub(super) fn pattern(files: &[PathBuf]) -> Result<PathBuf> {
    let names: Vec<Vec<char>> = files.iter().map(|f| name_of(f).chars().collect()).collect();
    let [first, _, ..] = &names[..] else { return Ok(files[0].clone()) };
    let is_shared = |at: usize| names.iter().all(|name| name.get(at) == first.get(at));
    let start: String =
        (0..first.len()).take_while(|&at| is_shared(at)).map(|at| first[at]).collect();
    let (start, end) = (start.trim_end_matches('0'), format!(".{}", extension(&files[0])));
    let each_letter = (0..first.len()).map(|at| if is_shared(at) { first[at] } else { '?' });
    let numbered = format!("{}{DIGIT}*{end}", start.trim_end_matches(|c: char| c.is_ascii_digit()));
    for pattern in [format!("{start}*{end}"), each_letter.collect(), numbered] {
        let pattern = files[0].with_file_name(pattern);
        let mut matched = frame_files(&pattern).unwrap_or_default();
        matched.sort();
        if matched == files {
            return Ok(pattern);
        }
    }
    Err(Error::input(
        "no pattern tells its series from the other files; move it to a folder of its own",
    )
    .in_file(&files[0]))
}

/// A scanner's TIFF frames, `prefix` and then a number: their pattern, and which of them to use if
/// there is one more than the `count` in the header. They need not exist yet.
pub(super) fn numbered(
    folder: &Path,
    prefix: &str,
    count: usize,
) -> Result<(PathBuf, Option<Spans>)> {
    let number = |file: &PathBuf| {
        let stem = file.file_stem()?.to_string_lossy().to_lowercase();
        stem.strip_prefix(&prefix.to_lowercase())?.parse::<u64>().ok()
    };
    let mut files = files_ending(folder, &["tif", "tiff"]);
    files.retain(|file| number(file).is_some());
    if files.is_empty() {
        return Ok((folder.join(format!("{prefix}*.tif")), None));
    }
    let mut numbers: Vec<_> = files.iter().filter_map(number).collect();
    numbers.sort_unstable();
    if let Some(pair) = numbers.windows(2).find(|pair| pair[1] - pair[0] != 1) {
        return Err(Error::input(format_args!(
            "frame {} of {prefix}* is followed by frame {}; copy the scan again",
            pair[0], pair[1]
        )));
    }
    ensure!(
        (count..=count + 1).contains(&files.len()),
        "it lists {count} frames, but {} named {prefix}* are there; copy the whole scan",
        files.len()
    );
    Ok((pattern(&files)?, (files.len() > count).then(|| Spans::of(0..count))))
}
