//! Numbered files, and the pattern that names them in a scan file.

use std::path::{Path, PathBuf};

use super::beams::Frames;
use super::paths::{extension, name_of};
use crate::error::{Error, Result, ensure};
use crate::formats::numbering::series;
use crate::formats::{DIGIT, claim_files, drop_results, frame_files};
use crate::scan::describe::settings::{Reference, Spans};

/// What a folder holds, sorted, without hidden files and our own volumes. An unreadable folder holds nothing.
pub(super) fn entries(folder: &Path) -> Vec<PathBuf> {
    let listed = Path::new(".").join(folder).read_dir().into_iter().flatten().flatten();
    // A refused claim fails the whole opening of the scan.
    let listed = listed.enumerate().take_while(|(count, _)| claim_files(*count).is_ok());
    let mut paths: Vec<_> = listed.map(|(_, entry)| folder.join(entry.file_name())).collect();
    paths.retain(|path| !name_of(path).starts_with('.'));
    drop_results(&mut paths);
    paths.sort();
    paths
}

pub(super) fn files_ending(folder: &Path, extensions: &[&str]) -> Vec<PathBuf> {
    let is_wanted =
        |path: &PathBuf| extensions.contains(&extension(path).as_str()) && path.is_file();
    entries(folder).into_iter().filter(is_wanted).collect()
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
    let is_in_all = |at: &usize| names.iter().all(|name| name.ends_with(&first[*at..]));
    let ending: String =
        first[(0..first.len()).find(is_in_all).unwrap_or(first.len())..].iter().collect();
    let both_ends = format!("{start}*{ending}");
    for pattern in [format!("{start}*{end}"), each_letter.collect(), numbered, both_ends] {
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

/// Names groups of flats or darks in their order, with as few patterns as will do.
pub(super) fn reference_to(groups: &[Vec<PathBuf>]) -> Option<Reference> {
    let named = |files: Vec<PathBuf>| pattern(&files).map_or(files, |pattern| vec![pattern]);
    let of_group = |files: &Vec<PathBuf>| {
        let in_folders = files.chunk_by(|a, b| a.parent() == b.parent());
        in_folders.flat_map(|files| series(files.into())).flat_map(named).collect::<Vec<_>>()
    };
    let mut paths: Vec<_> = groups.iter().flat_map(of_group).collect();
    if paths.len() > 1 { Some(Reference::Files(paths)) } else { paths.pop().map(Reference::File) }
}

/// The TIFF files that are named `prefix` and then a number, each with that number.
pub(super) fn with_prefix(folder: &Path, prefix: &str) -> Vec<(u64, PathBuf)> {
    let numbered = |file: PathBuf| {
        let stem = file.file_stem()?.to_string_lossy().to_lowercase();
        Some((stem.strip_prefix(&prefix.to_lowercase())?.parse().ok()?, file))
    };
    let mut files: Vec<_> =
        files_ending(folder, &["tif", "tiff"]).into_iter().filter_map(numbered).collect();
    files.sort();
    files
}

/// A scanner's TIFF frames, `prefix` and then a number. There may be one more than the `count` in
/// the header, which is left out. They need not exist yet.
pub(super) fn numbered(folder: &Path, prefix: &str, count: usize) -> Result<Frames> {
    let (numbers, mut files): (Vec<_>, Vec<_>) = with_prefix(folder, prefix).into_iter().unzip();
    if files.is_empty() {
        return Ok(Frames { file: folder.join(format!("{prefix}*.tif")), used: None });
    }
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
    files.sort();
    Ok(Frames { file: pattern(&files)?, used: (files.len() > count).then(|| Spans::of(0..count)) })
}
