//! The record beside an output, which is also the proof that pdfw wrote it.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::layout::read_at;
use super::{Format, slices};

/// A fingerprint tells an output from a file that was later put in its place. These many pieces of
/// these many bytes do that at the cost of a few seeks, whatever the size.
const PIECES: u64 = 16;
const PIECE_BYTES: u64 = 4096;

/// What an output of ours holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Content {
    Volume,
    /// Computed ones, which may stand in for a scan.
    Projections,
}

/// The keys that tell a record. Before version 0.3, only a reconstruction's had `pdfw`.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Record {
    pdfw: Option<String>,
    fingerprint: Option<String>,
    /// What the integers of the array stand for.
    pub(super) stored: Value,
    scan: Option<IgnoredAny>,
    seed: Option<IgnoredAny>,
    projection_of: Option<IgnoredAny>,
    corrected_from: Option<IgnoredAny>,
    /// The checksum of the scan file that was written with corrected projections.
    pub scan_file: Option<u32>,
    back_projection_of: Option<IgnoredAny>,
}

impl Record {
    /// `v.tif.json` for `v.tif`, and `slices.json` for `slices/`.
    pub fn path_for(output: &Path) -> PathBuf {
        let mut name = output.components().as_path().as_os_str().to_owned();
        name.push(".json");
        name.into()
    }

    /// `None` unless a record of ours lies beside `output`, which itself may be gone.
    pub fn beside(output: &Path) -> Option<Self> {
        let path = Some(Self::path_for(output)).filter(|path| path.is_file())?;
        let mut file = BufReader::new(File::open(path).ok()?);
        let is_object = file.fill_buf().ok()?.trim_ascii_start().starts_with(b"{");
        let record: Self = serde_json::from_reader(file).ok().filter(|_| is_object)?;
        let is_ours = record.pdfw.is_some()
            || record.back_projection_of.is_some()
            || record.scan.is_some() && record.content() == Content::Projections;
        is_ours.then_some(record)
    }

    /// Whether it is from before outputs were marked as ours in any other way.
    pub fn is_unsigned(&self) -> bool {
        self.fingerprint.is_none()
    }

    fn content(&self) -> Content {
        let is_computed =
            self.seed.is_some() || self.projection_of.is_some() || self.corrected_from.is_some();
        if is_computed { Content::Projections } else { Content::Volume }
    }
}

/// What the file or folder at `output` holds, if pdfw provably wrote it.
pub(crate) fn written_content(output: &Path) -> Option<Content> {
    let record = Record::beside(output)?;
    let is_ours = match (Format::of(output), &record.fingerprint) {
        (Some(Format::Zarr), _) => is_our_store(output),
        (_, None) => witness(output).is_some(),
        (_, Some(stated)) => fingerprint(&File::open(witness(output)?).ok()?).ok()? == *stated,
    };
    is_ours.then(|| record.content())
}

/// Whether this is a volume that pdfw wrote, and so no part of any scan.
pub(crate) fn is_result(path: &Path) -> bool {
    written_content(path) == Some(Content::Volume)
}

/// Takes our volumes, and their records, out of all that a folder holds.
pub(crate) fn drop_results(listing: &mut Vec<PathBuf>) {
    listing.sort();
    let has_record = |path: &&PathBuf| listing.binary_search(&Record::path_for(path)).is_ok();
    let results = listing.iter().filter(has_record).filter(|path| is_result(path));
    let dropped: std::collections::BTreeSet<_> =
        results.flat_map(|path| [path.clone(), Record::path_for(path)]).collect();
    listing.retain(|path| !dropped.contains(path));
}

/// The text of a record, with the proof that goes with these `values`.
pub(super) fn signed(mut record: Value, values: Option<&File>) -> io::Result<String> {
    record["pdfw"] = env!("CARGO_PKG_VERSION").into();
    if let Some(values) = values {
        record["fingerprint"] = fingerprint(values)?.into();
    }
    Ok(format!("{record:#}\n"))
}

/// The file of an output that its fingerprint is taken from.
fn witness(output: &Path) -> Option<PathBuf> {
    let file = match Format::of(output) {
        Some(Format::MetaHeader) => data_path(output),
        _ if output.is_dir() => slices::first(output)?,
        _ => output.into(),
    };
    file.is_file().then_some(file)
}

fn fingerprint(file: &File) -> io::Result<String> {
    let length = file.metadata()?.len();
    let (mut checksum, mut piece) =
        (crc32fast::Hasher::new(), vec![0; length.min(PIECE_BYTES) as usize]);
    for index in 0..PIECES {
        read_at(file, &mut piece, length.saturating_sub(PIECE_BYTES) * index / (PIECES - 1))?;
        checksum.update(&piece);
    }
    Ok(format!("{length}-{:08x}", checksum.finalize()))
}

/// The data file of a `.mhd` that we write.
pub(super) fn data_path(header: &Path) -> PathBuf {
    let stem = header.file_stem().unwrap_or_default().to_string_lossy();
    // ITK would take these for a pattern or a list.
    let stem = stem.trim_start().replace(['%', '\n', '\r', '"'], "_");
    let stem = stem.strip_prefix("LIST").map_or(stem.clone(), |rest| format!("list{rest}"));
    header.with_file_name(format!("{stem}.raw"))
}

/// Whether a store says that pdfw wrote it.
pub(super) fn is_our_store(store: &Path) -> bool {
    let file = super::open_regular(&store.join(".zattrs")).ok();
    let attributes =
        file.and_then(|(file, _)| serde_json::from_reader(io::BufReader::new(file)).ok());
    attributes.is_some_and(|it: Value| it["multiscales"][0]["name"] == "pdfw")
}
