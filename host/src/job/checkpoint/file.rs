//! The checkpoint file. `docs/memory.md` defines version 1, which every later pdfw must read.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use crc32fast::Hasher;
use serde::{Deserialize, Serialize};

use super::identity::Identity;
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::formats::AtomicFile;
use crate::job::recipe::{Trust, Verdict};
use crate::job::system::Run;
use crate::workspace::{Array, Domain, Extent, Workspace};

const MAGIC: &[u8; 8] = b"PDFWCKPT";
const VERSION: u32 = 1;
const CHECKSUM_BYTES: u64 = 4;
/// Room for the history of two million iterations.
const MAX_HEADER_BYTES: u64 = 256 << 20;
/// Each of the file's buffers.
pub(super) const BUFFER_BYTES: usize = 64 << 10;

/// All of the state but the arrays' elements.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::job) struct Header {
    pub identity: Identity,
    /// Of b and W, as they were corrected.
    pub data_checksum: u32,
    /// Of the frames as their files hold them, and of how they are to be read. Older files have none.
    pub raw_checksum: Option<u32>,
    /// The weight of differences across a missing wedge.
    pub wedge: Option<f64>,
    pub subsets: usize,
    pub lambda: f64,
    /// What the trials found, and how far they trust it.
    pub trials: Option<Verdict>,
    pub trust: Option<Trust>,
    pub typical_value: f64,
    pub typical_weight: f64,
    pub run: Run,
    pub arrays: Vec<Stored>,
}

/// An array that follows the header.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::job) struct Stored {
    pub name: String,
    number: usize,
    pub kind: Kind,
    pub bytes: u64,
    /// What 32767 stands for, in an array of 16 bits.
    pub bound: Option<f32>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::job) enum Kind {
    Image,
    Data,
    Plane,
}

impl Stored {
    pub fn of(space: &Workspace, array: Array) -> Self {
        let kind = match (array.extent, array.domain) {
            (Extent::Plane, _) => Kind::Plane,
            (_, Domain::Image | Domain::Mask) => Kind::Image,
            (_, Domain::Data) => Kind::Data,
        };
        let (bytes, bound) = (space.bytes_of(array), space.bound_of(array));
        Self { name: array.name.into(), number: array.number, kind, bytes, bound }
    }

    pub fn is(&self, array: Array) -> bool {
        (&*self.name, self.number) == (array.name, array.number)
    }
}

impl Header {
    /// The bytes that follow it.
    fn array_bytes(&self) -> u64 {
        let each = self.arrays.iter().map(|array| array.bytes.saturating_add(CHECKSUM_BYTES));
        each.fold(0, u64::saturating_add)
    }

    /// The start of the file.
    fn encoded(&self) -> Vec<u8> {
        let json = serde_json::json!(self).to_string();
        let words = [VERSION, json.len() as u32].map(u32::to_le_bytes);
        let mut bytes = [MAGIC, words.as_flattened(), json.as_bytes()].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// A file with the room for this checkpoint.
    pub(super) fn reserve(&self, path: &Path) -> Result<AtomicFile> {
        ensure!(cfg!(target_endian = "little"), "checkpoints need a little-endian processor");
        let mut file = AtomicFile::create(path)?;
        file.reserve(self.encoded().len() as u64 + self.array_bytes())?;
        Ok(file)
    }

    /// Replaces the file at `path`, or leaves it as it was. `arrays` are those that it lists.
    pub(super) fn write(&self, path: &Path, arrays: &[Array], space: &mut Workspace) -> Result<()> {
        let failed = |error: io::Error| {
            Error::new(ErrorKind::System, format_args!("cannot be written: {error}")).in_file(path)
        };
        let mut file = self.reserve(path)?;
        let mut writer = BufWriter::with_capacity(BUFFER_BYTES, file.as_file_mut());
        writer.write_all(&self.encoded()).map_err(failed)?;
        for &array in arrays {
            let mut checksum = Hasher::new();
            space.read_bytes(array, |bytes| {
                checksum.update(bytes);
                writer.write_all(bytes).map_err(failed)
            })?;
            writer.write_all(&checksum.finalize().to_le_bytes()).map_err(failed)?;
        }
        writer.into_inner().map_err(|error| failed(error.into_error()))?;
        file.commit()
    }
}

/// Whether the file starts as a checkpoint does.
pub(in crate::job) fn is_checkpoint(path: &Path) -> bool {
    let start = |mut file: File| next::<8>(&mut file);
    path.is_file() && File::open(path).and_then(start).is_ok_and(|start| start == *MAGIC)
}

/// A checkpoint whose header has been read and found whole.
pub(in crate::job) struct Saved {
    pub path: PathBuf,
    pub header: Header,
    pub(super) file: BufReader<File>,
    /// Where the arrays start.
    start: u64,
}

impl Saved {
    pub(super) fn open(path: &Path) -> Result<Self> {
        Self::read_header(path).map_err(|error| error.in_file(path))
    }

    fn read_header(path: &Path) -> Result<Self> {
        ensure!(path.exists(), "there is no such checkpoint; leave out --resume to start afresh");
        ensure!(path.is_file(), "this is not a file; give --checkpoint a file's name");
        let file = File::open(path).map_err(unreadable)?;
        let length = file.metadata().map_err(unreadable)?.len();
        ensure!(is_checkpoint(path), "this is not a checkpoint of pdfw; check the name");
        let mut file = BufReader::with_capacity(BUFFER_BYTES, file);
        let start = next::<16>(&mut file).map_err(unreadable)?;
        let [version, json_bytes] =
            [2, 3].map(|word| u32::from_le_bytes(start.as_chunks().0[word]));
        ensure!(
            version == VERSION,
            "this checkpoint has format version {version}, and this pdfw reads version {VERSION}; \
             resume it with the pdfw that wrote it, or a later one"
        );
        if u64::from(json_bytes) > length.min(MAX_HEADER_BYTES) {
            return Err(damaged("its header is cut short"));
        }
        let mut json = vec![0; json_bytes as usize];
        file.read_exact(&mut json).map_err(unreadable)?;
        let mut checksum = Hasher::new();
        [&start, &json[..]].into_iter().for_each(|bytes| checksum.update(bytes));
        verify(&mut file, checksum, "its header")?;
        let header: Header = serde_json::from_slice(&json).map_err(damaged)?;
        let before = (start.len() + json.len()) as u64 + CHECKSUM_BYTES;
        let expected = before.saturating_add(header.array_bytes());
        if length != expected {
            return Err(damaged(format_args!("it has {length} bytes in place of {expected}")));
        }
        Ok(Self { path: path.into(), header, file, start: before })
    }

    /// Where an array that it holds starts.
    pub(super) fn start_of(&self, array: Array) -> u64 {
        let earlier = self.header.arrays.iter().take_while(|stored| !stored.is(array));
        self.start + earlier.map(|stored| stored.bytes + CHECKSUM_BYTES).sum::<u64>()
    }

    /// Sets the second of each pair of arrays to what it holds of the first, if anything.
    pub(super) fn load(&mut self, arrays: &[(Array, Array)], space: &mut Workspace) -> Result<()> {
        let Self { path, header, file, start } = self;
        let named = |error: Error| error.in_file(path);
        file.seek(SeekFrom::Start(*start)).map_err(unreadable).map_err(named)?;
        for stored in &header.arrays {
            let Some(&(_, array)) = arrays.iter().find(|(name, _)| stored.is(*name)) else {
                let skipped = file.seek_relative((stored.bytes + CHECKSUM_BYTES) as i64);
                skipped.map_err(unreadable).map_err(named)?;
                continue;
            };
            if stored.bytes != space.bytes_of(array) {
                return Err(named(damaged(format_args!("{} has the wrong size", stored.name))));
            }
            let mut checksum = Hasher::new();
            space.set_coding(array, stored.bound.unwrap_or(0.0), 0);
            space.write_bytes(array, |bytes| {
                file.read_exact(bytes).map_err(unreadable).map_err(named)?;
                checksum.update(bytes);
                Ok(())
            })?;
            verify(file, checksum, &stored.name).map_err(named)?;
        }
        Ok(())
    }
}

fn next<const N: usize>(file: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact(&mut bytes).map(|()| bytes)
}

fn verify(file: &mut impl Read, found: Hasher, what: &str) -> Result<()> {
    if next(file).map_err(unreadable)? == found.finalize().to_le_bytes() {
        return Ok(());
    }
    Err(damaged(format_args!("the checksum of {what} is wrong")))
}

fn damaged(how: impl std::fmt::Display) -> Error {
    Error::input(format_args!(
        "this checkpoint is damaged: {how}; copy it again, or leave out --resume to start afresh"
    ))
}

pub(super) fn unreadable(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => damaged("it is cut short"),
        _ => Error::input(format_args!("cannot be read: {error}")),
    }
}
