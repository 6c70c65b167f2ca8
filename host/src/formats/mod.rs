//! Arrays in files. Nothing here knows of scans.
//!
//! Readers and writers move blocks through small buffers of their own. No file is mapped, because
//! mapped pages count as resident memory.

mod atomic;
mod element;
mod frames;
mod layout;
mod memory;
mod npy;
mod raw;
mod scratch;
mod text;
mod volume;
mod writer;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use ndarray::ArrayViewMut3;

pub(crate) use atomic::AtomicFile;
pub(crate) use frames::{frame_files, open_frames};
pub(crate) use memory::MemoryReader;
pub(crate) use text::read_text;
pub(crate) use volume::{Axes, Placement, open_volume};
pub(crate) use writer::ArrayWriter;

use crate::error::{Error, ErrorKind, Result, ensure};
use crate::geometry::MAX_VIEWS;

/// The most values in one array.
const MAX_VALUES: u64 = 1 << 44;

/// An array of up to three axes, read block by block as `f32`.
pub(crate) trait ArrayReader: Send {
    /// The shape as stored. A 2D array is `[1, a, b]`.
    fn shape(&self) -> [usize; 3];

    /// How many axes the file really has.
    fn dimensions(&self) -> usize;

    /// Fills `out`, which may have any strides, with the block that starts at `origin`.
    fn read(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()>;

    /// The most working memory that `read` holds.
    fn buffer_bytes(&self) -> u64;

    /// Where the values lie in space, if the file says.
    fn placement(&self) -> Option<Placement> {
        None
    }

    /// Every file that the array is read from.
    fn files(&self) -> Vec<PathBuf> {
        Vec::new()
    }
}

/// Opens a file, or a folder or pattern of frames. Reads headers only, but finds a cut file.
pub(crate) fn open_array(path: &Path) -> Result<Box<dyn ArrayReader>> {
    if path.is_dir() || (frames::is_pattern(path) && !path.exists()) {
        return open_frames(frame_files(path)?);
    }
    open_file(path)
}

fn open_file(path: &Path) -> Result<Box<dyn ArrayReader>> {
    match Format::of(path) {
        Some(Format::Npy) => npy::open(path),
        None => open_input(path).and(Err(Format::unknown())),
    }
    .map_err(|error| error.in_file(path))
}

/// A kind of array file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Npy,
}

impl Format {
    const EXTENSIONS: &[(&str, Self)] = &[(".npy", Self::Npy)];

    fn of(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        Self::EXTENSIONS.iter().find(|(end, _)| name.ends_with(end)).map(|&(_, format)| format)
    }

    fn unknown() -> Error {
        let known: Vec<_> = Self::EXTENSIONS.iter().map(|&(end, _)| end).collect();
        Error::input(format_args!("the extension names no known format; use {}", known.join(", ")))
    }
}

/// Opens a regular file and gives its length. A pipe would block, and cannot be read twice.
fn open_input(path: &Path) -> Result<(File, u64)> {
    let metadata = path.metadata().map_err(unreadable)?;
    ensure!(!metadata.is_dir(), "this is a folder; name a file");
    ensure!(metadata.is_file(), "this is a pipe or a device; save the data to a file first");
    Ok((File::open(path).map_err(unreadable)?, metadata.len()))
}

fn unreadable(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => Error::input("there is no such file; check the path"),
        io::ErrorKind::UnexpectedEof => Error::input("the file is cut short; copy it again"),
        _ => Error::input(format_args!("cannot be read: {error}")),
    }
}

fn write_failed(error: io::Error) -> Error {
    Error::new(ErrorKind::System, format_args!("writing failed: {error}"))
}

/// The lengths that a header claims, slowest axis first, as a shape within the limits.
fn checked_shape(lengths: &[u64]) -> Result<[usize; 3]> {
    let surplus = lengths.iter().take(lengths.len().saturating_sub(3));
    ensure!(
        !lengths.is_empty() && surplus.into_iter().all(|&length| length == 1),
        "the array has {} axes, {lengths:?}; give one to three",
        lengths.len()
    );
    ensure!(!lengths.contains(&0), "the array is empty: its shape is {lengths:?}");
    let values = lengths.iter().fold(1_u64, |product, &length| product.saturating_mul(length));
    ensure!(
        values <= MAX_VALUES && lengths.iter().all(|&length| length <= MAX_VIEWS as u64),
        "the shape {lengths:?} is beyond the limits of {MAX_VIEWS} values along an axis and \
         {MAX_VALUES} in all; is the header damaged?"
    );
    let mut shape = [1; 3];
    for (slot, &length) in shape.iter_mut().rev().zip(lengths.iter().rev()) {
        *slot = length as usize;
    }
    Ok(shape)
}

fn check_block(shape: [usize; 3], origin: [usize; 3], size: [usize; 3]) -> Result<()> {
    ensure!(
        (0..3).all(|axis| origin[axis].saturating_add(size[axis]) <= shape[axis]),
        "a block of {size:?} at {origin:?} lies outside the array of {shape:?}"
    );
    Ok(())
}
