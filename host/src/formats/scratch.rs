//! A copy of an array on disk, for files that cannot be read in the order that is asked for.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use ndarray::{Array3, ArrayViewMut3, s};

use super::element::Element;
use super::layout::{BUFFER_BYTES, Layout, tiles};
use crate::error::{Error, ErrorKind, Result};

/// A file without a name, so that it goes when the process does, however that ends.
pub(super) fn scratch_file() -> Result<File> {
    tempfile::tempfile_in(scratch_folder())
        .or_else(|_| tempfile::tempfile())
        .map_err(scratch_failed)
}

/// `/tmp` is often held in memory, so `/var/tmp` is preferred unless the user has chosen.
fn scratch_folder() -> PathBuf {
    let on_disk = PathBuf::from("/var/tmp");
    if std::env::var_os("TMPDIR").is_none() && on_disk.is_dir() {
        on_disk
    } else {
        std::env::temp_dir()
    }
}

pub(super) fn scratch_failed(error: io::Error) -> Error {
    let folder = scratch_folder();
    let cure = "set TMPDIR to a folder with room for the uncompressed array";
    Error::new(
        ErrorKind::System,
        format_args!("a working copy in {} failed: {error}; {cure}", folder.display()),
    )
}

/// An array as `f32` in a scratch file.
pub(super) struct ScratchCopy {
    file: File,
    layout: Layout,
    buffer: Vec<u8>,
}

impl ScratchCopy {
    /// The most working memory of a copy that is filled in tiles of this shape.
    pub(super) fn buffer_bytes(tile: [usize; 3]) -> u64 {
        4 * tile.iter().map(|&length| length as u64).product::<u64>() + BUFFER_BYTES as u64
    }

    /// Copies what `read` gives, tile by tile, so that planes across `slowest` are contiguous.
    pub(super) fn new(
        shape: [usize; 3],
        slowest: usize,
        tile: [usize; 3],
        mut read: impl FnMut([usize; 3], ArrayViewMut3<f32>) -> Result<()>,
    ) -> Result<Self> {
        let order = [[0, 1, 2], [1, 0, 2], [2, 0, 1]][slowest];
        let layout = Layout { order, ..Layout::new(0, shape, Element::WRITTEN) };
        let (file, mut buffer) = (scratch_file()?, Vec::new());
        let mut values = Array3::zeros(tile);
        for (origin, [planes, rows, columns]) in tiles(shape, tile) {
            let mut part = values.slice_mut(s![..planes, ..rows, ..columns]);
            read(origin, part.view_mut())?;
            layout.write(&file, &mut buffer, origin, part.view()).map_err(scratch_failed)?;
        }
        Ok(Self { file, layout, buffer })
    }

    pub(super) fn read(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()> {
        self.layout.read(&self.file, &mut self.buffer, origin, out).map_err(scratch_failed)
    }
}
