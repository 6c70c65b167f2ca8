//! Arrays in files. Nothing here knows of scans.
//!
//! Readers and writers move blocks through small buffers of their own. No file is mapped, because
//! mapped pages count as resident memory.

mod atomic;
mod chunked;
mod claims;
mod codec;
mod described;
mod element;
mod encoding;
mod foreign;
mod frames;
mod guard;
pub(crate) mod hdf5;
mod inflating;
mod layout;
mod list;
mod memory;
mod metaimage;
pub(crate) mod mrc;
mod nifti;
mod npy;
pub(crate) mod numbering;
mod orientation;
mod png;
mod raw;
mod reads;
mod record;
mod scratch;
mod single_file;
mod slices;
mod staging;
mod stamp;
mod temporary;
#[cfg(test)]
mod tests;
mod text;
mod tiff;
mod tiling;
mod turn;
mod volume;
mod writer;
pub(crate) mod xradia;
mod zarr;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use ndarray::ArrayViewMut3;

pub(crate) use atomic::AtomicFile;
pub(crate) use claims::{Cap, claim_memory, claiming, is_left_to_plan};
pub(crate) use described::Remark;
pub(crate) use element::Number;
pub(crate) use encoding::Encoding;
pub use encoding::{Dtype, ValueRange};
pub(crate) use foreign::foreign_format;
pub(crate) use frames::{
    BYTES_PER_FILE, DIGIT, claim_files, frame_files, open_arrays, open_frames,
};
pub(crate) use guard::is_decoding;
pub(crate) use list::read_list;
pub(crate) use memory::MemoryReader;
pub(crate) use reads::{Reads, place};
pub(crate) use record::{Content, Record, drop_results, is_result, written_content};
pub(crate) use temporary::remove_temporary_files;
pub(crate) use text::{opening_text, read_header_text, read_table_text, read_text};
pub(crate) use volume::{Axes, Placement, millimetres_per, open_volume, volume_shape};
pub(crate) use writer::ArrayWriter;
pub(crate) use zarr::is_store as is_zarr;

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

    /// Names the folder for the working copy that some files need. Call it before `read`.
    fn use_scratch(&mut self, _folder: &Path) {}

    /// The type of the stored numbers, if the format tells it and they are not scaled.
    fn unscaled_number(&self) -> Option<Number> {
        None
    }

    /// What the header says that the caller should tell its user.
    fn remarks(&self) -> Vec<Remark> {
        Vec::new()
    }

    /// Where the values lie in space, if the file says.
    fn placement(&self) -> Option<Placement> {
        None
    }

    /// Every file that the array is read from.
    fn files(&self) -> Vec<PathBuf> {
        Vec::new()
    }
}

/// Opens a file, a folder or pattern of frames, or `file.h5:/group/dataset`.
/// Reads headers only, but finds a cut file.
pub(crate) fn open_array(path: &Path) -> Result<Box<dyn ArrayReader>> {
    if let Some((file, inside)) = split_location(path) {
        if xradia::is_xradia(&file) {
            return xradia::open(&file, Some(&inside)).map_err(|error| error.naming(&file));
        }
        return hdf5::Node::open(&file)?.require(&inside)?.array();
    }
    if zarr::is_store(path) {
        return zarr::open(path).map_err(|error| error.naming(path));
    }
    if path.is_dir() || (frames::is_pattern(path) && !path.exists()) {
        let files = frame_files(path)?;
        reads::note_listed(path);
        return open_frames(files);
    }
    open_file(path)
}

/// Splits `file.h5:/group/dataset` into the file and the path in it.
pub(crate) fn split_location(path: &Path) -> Option<(PathBuf, String)> {
    let text = path.to_str().filter(|_| !path.exists())?;
    text.match_indices(':').find_map(|(colon, _)| {
        let file = Path::new(&text[..colon]);
        let inside = text[colon + 1..].replace('\\', "/");
        (hdf5::is_hdf5(file) || file.is_file()).then(|| (file.into(), inside))
    })
}

/// Whether the extension is one of MRC's.
pub(crate) fn is_mrc(path: &Path) -> bool {
    Format::of(path) == Some(Format::Mrc)
}

/// Whether the extension is that of an array format.
pub(crate) fn is_array_file(path: &Path) -> bool {
    Format::of(path).is_some()
}

/// The last part of a path, less its extension. A folder keeps its whole name, unless it is a store.
pub(crate) fn stem(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let known = Format::EXTENSIONS.iter().find(|(end, _)| name.to_ascii_lowercase().ends_with(end));
    match known {
        Some((end, _)) => name[..name.len() - end.len()].into(),
        None if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) => {
            name.into()
        }
        None => path.file_stem().unwrap_or_default().to_string_lossy().into(),
    }
}

fn open_file(path: &Path) -> Result<Box<dyn ArrayReader>> {
    match Format::of(path) {
        Some(Format::Npy) => npy::open(path),
        Some(Format::Tiff(_)) => tiff::open(path),
        Some(Format::Png) => png::open(path),
        Some(Format::MetaImage | Format::MetaHeader) => metaimage::open(path),
        Some(Format::Nifti) => nifti::open(path, false),
        Some(Format::NiftiGzip) => nifti::open(path, true),
        Some(Format::Hdf5) => hdf5::Node::open(path).and_then(|root| root.only_array()),
        Some(Format::Mrc) => mrc::open(path),
        Some(Format::Xradia) => xradia::open(path, None),
        Some(Format::Zarr) => zarr::open(path),
        None => open_input(path).and(Err(foreign_format(path).unwrap_or_else(Format::unknown))),
    }
    .map_err(|error| error.naming(path))
}

/// A kind of array file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Npy,
    Tiff(tiff::Flavour),
    Png,
    MetaImage,
    MetaHeader,
    Nifti,
    NiftiGzip,
    Hdf5,
    Mrc,
    Xradia,
    Zarr,
}

impl Format {
    const EXTENSIONS: &[(&str, Self)] = &[
        (".npy", Self::Npy),
        (".ome.tif", Self::Tiff(tiff::Flavour::Ome)),
        (".ome.tiff", Self::Tiff(tiff::Flavour::Ome)),
        (".ome.btf", Self::Tiff(tiff::Flavour::BigOme)),
        (".tif", Self::Tiff(tiff::Flavour::Imagej)),
        (".tiff", Self::Tiff(tiff::Flavour::Imagej)),
        (".btf", Self::Tiff(tiff::Flavour::Big)),
        (".png", Self::Png),
        (".mha", Self::MetaImage),
        (".mhd", Self::MetaHeader),
        (".nii", Self::Nifti),
        (".nii.gz", Self::NiftiGzip),
        (".h5", Self::Hdf5),
        (".hdf5", Self::Hdf5),
        (".hdf", Self::Hdf5),
        (".nx", Self::Hdf5),
        (".nxs", Self::Hdf5),
        (".mrc", Self::Mrc),
        (".mrcs", Self::Mrc),
        (".st", Self::Mrc),
        (".ali", Self::Mrc),
        (".preali", Self::Mrc),
        (".rec", Self::Mrc),
        (".txrm", Self::Xradia),
        (".xrm", Self::Xradia),
        (".txm", Self::Xradia),
        (".zarr", Self::Zarr),
    ];

    fn of(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        Self::EXTENSIONS.iter().find(|(end, _)| name.ends_with(end)).map(|&(_, format)| format)
    }

    fn unknown() -> Error {
        let known: Vec<_> = Self::EXTENSIONS.iter().map(|&(end, _)| end).collect();
        Error::input(format_args!("the extension names no known format; use {}", known.join(", ")))
    }
}

/// The file that `owner` refers to by `name`. Data are often moved, or copied from Windows, after
/// the name was written down, so it is also looked for in the owner's own folder, in any case.
pub(crate) fn find_beside(owner: &Path, name: &str) -> Option<PathBuf> {
    let folder = owner.parent().unwrap_or(Path::new(""));
    let slashed = name.replace('\\', "/");
    let bare = slashed.rsplit('/').next().unwrap_or(name);
    let exact = [name, &slashed, bare].into_iter().map(|name| folder.join(name));
    let listed = std::iter::once_with(|| folder.join(".").read_dir()).flatten().flatten().flatten();
    let similar =
        listed.map(|entry| entry.file_name()).filter(|own| own.eq_ignore_ascii_case(bare));
    exact.chain(similar.map(|own| folder.join(own))).find(|place| place.is_file())
}

/// Opens a file that is read, and gives its length. Every reader must come through here, as that is
/// how [`Reads`] learns what no output may replace.
fn open_input(path: &Path) -> Result<(File, u64)> {
    open_regular(path).inspect(|_| reads::note_opened(path))
}

/// The same, for a glance at a file that may be anything. A pipe would block.
fn open_regular(path: &Path) -> Result<(File, u64)> {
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
