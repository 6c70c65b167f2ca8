//! Writing an array block by block, in the format that its extension names.

use std::io::Write;
use std::path::{Path, PathBuf};

use ndarray::ArrayView3;

use super::element::Element;
use super::layout::{BUFFER_BYTES, Layout};
use super::{AtomicFile, Axes, Format, npy, write_failed};
use crate::error::Result;
use crate::geometry::Grid;

/// An output that appears only when it is [`finish`](Self::finish)ed.
pub(crate) struct ArrayWriter {
    path: PathBuf,
    shape: [usize; 3],
    axes: Axes,
    layout: Layout,
    values: AtomicFile,
    record: AtomicFile,
    buffer: Vec<u8>,
}

impl ArrayWriter {
    /// The most working memory that a writer holds.
    pub(crate) const BUFFER_BYTES: u64 = 3 * BUFFER_BYTES as u64;

    /// Opens the temporary files now, so that an unwritable place is found before the work.
    pub(crate) fn volume(path: &Path, grid: &Grid, axes: Axes) -> Result<Self> {
        Self::create(path, grid.shape(), axes)
    }

    /// As [`volume`](Self::volume), for an array that has no place in space.
    pub(crate) fn projections(path: &Path, shape: [usize; 3]) -> Result<Self> {
        Self::create(path, shape, Axes::Ours)
    }

    /// Every file that a writer of `path` replaces.
    pub(crate) fn files(path: &Path) -> Vec<PathBuf> {
        vec![path.into(), record_path(path)]
    }

    fn create(path: &Path, shape: [usize; 3], axes: Axes) -> Result<Self> {
        let mut values = AtomicFile::create(path)?;
        Format::of(path).ok_or_else(|| Format::unknown().in_file(path))?;
        let stored = axes.stored_shape(shape);
        let header = npy::header(stored);
        let layout = Layout::new(header.len() as u64, stored, Element::WRITTEN);
        let file = values.as_file_mut();
        let started = file.write_all(&header).and_then(|()| file.set_len(layout.end()));
        started.map_err(|error| write_failed(error).in_file(path))?;
        let record = AtomicFile::create(&record_path(path))?;
        Ok(Self { path: path.into(), shape, axes, layout, values, record, buffer: Vec::new() })
    }

    /// Stores a block of our `[z, y, x]`. Blocks may come in any order and have any strides.
    pub(crate) fn write(&mut self, origin: [usize; 3], block: ArrayView3<f32>) -> Result<()> {
        let (origin, block) = self.axes.stored_block(self.shape, origin, block)?;
        let written = self.layout.write(self.values.as_file_mut(), &mut self.buffer, origin, block);
        written.map_err(|error| write_failed(error).in_file(&self.path))
    }

    /// Stores the record of settings beside the array, then renames both into place.
    pub(crate) fn finish(mut self, record: &serde_json::Value) -> Result<()> {
        let written = self.record.as_file_mut().write_all(format!("{record:#}\n").as_bytes());
        written.map_err(|error| write_failed(error).in_file(&self.path))?;
        let files = [self.values, self.record];
        files.iter().try_for_each(AtomicFile::sync)?;
        files.into_iter().try_for_each(AtomicFile::commit)
    }
}

fn record_path(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".json");
    name.into()
}
