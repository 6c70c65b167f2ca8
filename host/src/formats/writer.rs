//! Writing an array block by block, in the format that its extension names.

use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use ndarray::ArrayView3;

use super::element::Element;
use super::layout::{BUFFER_BYTES, Layout, write_at};
use super::tiff::ImagejStack;
use super::{AtomicFile, Axes, Format, Placement, metaimage, nifti, npy, write_failed};
use crate::error::{Error, Result};
use crate::geometry::Grid;

/// An output that appears only when it is [`finish`](Self::finish)ed.
pub(crate) struct ArrayWriter {
    path: PathBuf,
    shape: [usize; 3],
    axes: Axes,
    /// Every format holds the values as one run of float32, so blocks may come in any order.
    layout: Layout,
    values: AtomicFile,
    ending: Ending,
    record: AtomicFile,
    buffer: Vec<u8>,
}

/// What is left to do once the values are stored.
enum Ending {
    Nothing,
    /// Rename this header, which is a file of its own.
    Header(AtomicFile),
    /// Compress the values into this file, which takes their place.
    Gzip(AtomicFile),
    Tiff(ImagejStack),
}

impl ArrayWriter {
    /// The most working memory that a writer holds: its buffer, or later a compressor.
    pub(crate) const BUFFER_BYTES: u64 = 2 * BUFFER_BYTES as u64;

    /// Opens the temporary files now, so that an unwritable place is found before the work.
    pub(crate) fn volume(path: &Path, grid: &Grid, axes: Axes) -> Result<Self> {
        Self::create(path, grid.shape(), axes, Some(axes.placement(grid)))
    }

    /// As [`volume`](Self::volume), for an array that has no place in space.
    pub(crate) fn projections(path: &Path, shape: [usize; 3]) -> Result<Self> {
        Self::create(path, shape, Axes::Ours, None)
    }

    /// Every file that a writer of `path` replaces.
    pub(crate) fn files(path: &Path) -> Vec<PathBuf> {
        let data =
            (Format::of(path) == Some(Format::MetaHeader)).then(|| metaimage::data_path(path));
        [path.into(), record_path(path)].into_iter().chain(data).collect()
    }

    /// Fails if `path` names no format that can be written, or an unwritable place.
    pub(crate) fn check(path: &Path) -> Result<()> {
        Self::projections(path, [1; 3]).map(drop)
    }

    /// Whether the record of a writer lies beside `path`.
    pub(crate) fn has_written(path: &Path) -> bool {
        record_path(path).is_file()
    }

    fn create(
        path: &Path,
        shape: [usize; 3],
        axes: Axes,
        placement: Option<Placement>,
    ) -> Result<Self> {
        let stored = axes.stored_shape(shape);
        let (mut values, header, ending) =
            start(path, stored, placement).map_err(|e| e.naming(path))?;
        let layout = Layout::new(header.len() as u64, stored, Element::WRITTEN);
        values.reserve(layout.end())?;
        values.write_all(&header)?;
        let record = AtomicFile::create(&record_path(path))?;
        Ok(Self {
            path: path.into(),
            shape,
            axes,
            layout,
            values,
            ending,
            record,
            buffer: Vec::new(),
        })
    }

    /// Stores a block of our `[z, y, x]`. Blocks may come in any order and have any strides.
    pub(crate) fn write(&mut self, origin: [usize; 3], block: ArrayView3<f32>) -> Result<()> {
        if let Ending::Tiff(stack) = &mut self.ending {
            block.for_each(|&value| stack.include(value));
        }
        let (origin, block) = self.axes.stored_block(self.shape, origin, block)?;
        let written = self.layout.write(self.values.as_file_mut(), &mut self.buffer, origin, block);
        written.map_err(|error| write_failed(error).in_file(&self.path))
    }

    /// Stores the record of settings beside the array, then renames both into place.
    pub(crate) fn finish(mut self, record: &serde_json::Value) -> Result<()> {
        drop(self.buffer);
        self.record.write_all(format!("{record:#}\n").as_bytes())?;
        let completed = self.ending.complete(self.values);
        let mut files = completed.map_err(|error| write_failed(error).in_file(&self.path))?;
        files.push(self.record);
        // Nothing is renamed until everything is on the disk.
        files.iter().try_for_each(AtomicFile::sync)?;
        files.into_iter().try_for_each(AtomicFile::commit)
    }
}

/// The file for the values, what precedes them in it, and what else the format needs.
fn start(
    path: &Path,
    shape: [usize; 3],
    placement: Option<Placement>,
) -> Result<(AtomicFile, Vec<u8>, Ending)> {
    let mut file = AtomicFile::create(path)?;
    let place = &placement.unwrap_or_default();
    Ok(match Format::of(path) {
        Some(Format::Npy) => (file, npy::header(shape), Ending::Nothing),
        Some(Format::MetaImage) => (file, metaimage::header(shape, place, None), Ending::Nothing),
        Some(Format::MetaHeader) => {
            let data = metaimage::data_path(path);
            file.write_all(&metaimage::header(shape, place, Some(&data)))?;
            (AtomicFile::create(&data)?, Vec::new(), Ending::Header(file))
        }
        Some(Format::Nifti) => (file, nifti::header(shape, place)?, Ending::Nothing),
        Some(Format::NiftiGzip) => {
            (AtomicFile::create(path)?, nifti::header(shape, place)?, Ending::Gzip(file))
        }
        Some(Format::Tiff) => {
            let stack = ImagejStack::new(shape, placement)?;
            (file, stack.header(), Ending::Tiff(stack))
        }
        Some(Format::Hdf5) | None => {
            return Err(Error::input(
                "the extension chooses the format; use .npy, .tif, .mha, .mhd, .nii or .nii.gz",
            ));
        }
    })
}

impl Ending {
    /// The finished files, in the order in which to rename them.
    fn complete(self, mut values: AtomicFile) -> io::Result<Vec<AtomicFile>> {
        let file = values.as_file_mut();
        match self {
            Self::Nothing => Ok(vec![values]),
            Self::Header(header) => Ok(vec![values, header]),
            Self::Gzip(mut packed) => {
                // Higher levels take several times as long and gain little on noisy floats.
                let mut encoder = GzEncoder::new(packed.as_file_mut(), Compression::fast());
                file.rewind()?;
                io::copy(file, &mut encoder)?;
                encoder.finish()?;
                Ok(vec![packed])
            }
            Self::Tiff(stack) => {
                write_at(file, &stack.header(), 0)?;
                file.seek(SeekFrom::End(0))?;
                let mut buffered = BufWriter::new(file);
                stack.trailer().try_for_each(|bytes| buffered.write_all(&bytes))?;
                buffered.into_inner()?;
                Ok(vec![values])
            }
        }
    }
}

fn record_path(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".json");
    name.into()
}
