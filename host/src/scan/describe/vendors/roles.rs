//! What the words in a file's or a folder's name say that it holds.

use std::collections::BTreeSet;
use std::path::Path;

use super::paths::{name_of, stem_of};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Projections,
    Flat,
    Dark,
    /// The slices or sinograms of an earlier reconstruction.
    Result,
}

const DARK: &[&str] = &["dark", "df", "di", "dc"];
const FLAT: &[&str] = &["flat", "white", "bright", "ff", "io", "ob", "open", "ref", "reference"];
const RESULT: &[&str] = &[
    "rec",
    "reco",
    "recon",
    "reconstruction",
    "reconstructed",
    "slice",
    "volume",
    "vol",
    "result",
    "output",
];
const PROJECTIONS: &[&str] =
    &["projection", "proj", "tomo", "radio", "raw", "frame", "image", "tif", "tiff", "data"];
const BEFORE: &[&str] = &["before", "pre", "start", "begin", "first", "initial", "ini"];
const AFTER: &[&str] = &["after", "post", "end", "later", "last", "final"];
/// Words that go with any of the others, and do not name a sample.
const PLAIN: &[&str] =
    &["", "field", "beam", "current", "img", "im", "scan", "avg", "average", "mean", "median"];

/// Whether a word is one of some stems, or its plural, or a compound such as `flatfield`.
fn is_among(word: &str, stems: &[&str]) -> bool {
    let endings = ["", "s", "field", "fields", "beam", "frame", "frames"];
    stems.iter().any(|stem| word.strip_prefix(stem).is_some_and(|end| endings.contains(&end)))
}

fn lower_name(path: &Path) -> String {
    if path.is_dir() { name_of(path) } else { stem_of(path) }.to_lowercase()
}

fn has(path: &Path, stems: &[&str]) -> bool {
    lower_name(path).split(|letter: char| !letter.is_alphabetic()).any(|word| is_among(word, stems))
}

pub(super) fn role_of(path: &Path) -> Role {
    let roles = [(DARK, Role::Dark), (FLAT, Role::Flat), (RESULT, Role::Result)];
    roles
        .into_iter()
        .find(|(stems, _)| has(path, stems))
        .map_or(Role::Projections, |(_, role)| role)
}

/// Whether a folder is named as only the projections of a scan would be.
pub(super) fn is_generic(folder: &Path) -> bool {
    is_among(&lower_name(folder), PROJECTIONS)
}

/// Whether a file is named as a sinogram, or lies in a folder of them and is not named as a frame.
pub(super) fn is_sinogram(file: &Path) -> bool {
    let is_named = |path: &Path| has(path, &["sino", "sinogram"]);
    is_named(file)
        || file.parent().is_some_and(is_named)
            && !has(file, &["projection", "proj", "radio", "frame"])
}

/// Whether the name of a flat, or of its folder, says that it was taken after the scan or before.
pub(super) fn is_after_scan(file: &Path) -> Option<bool> {
    file.ancestors().take(2).find_map(|path| match (has(path, BEFORE), has(path, AFTER)) {
        (before, after) if before != after => Some(after),
        _ => None,
    })
}

/// The words of a name that may tell one sample or run from another, such as `oak` and `run2`.
pub(super) fn labels(path: &Path) -> BTreeSet<String> {
    let is_label = |word: &&str| {
        let letters = word.trim_matches(|letter: char| letter.is_ascii_digit());
        let is_usual = [DARK, FLAT, PROJECTIONS, BEFORE, AFTER, PLAIN]
            .iter()
            .any(|stems| is_among(letters, stems));
        // `scan2` is a label, though `scan` and `scan0002` are not.
        let is_numbered_scan = letters == "scan" && (5..7).contains(&word.len());
        !is_usual || is_numbered_scan
    };
    lower_name(path)
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(is_label)
        .map(String::from)
        .collect()
}
