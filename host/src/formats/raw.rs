//! The reader of every format that stores its values uncompressed in one run.

use std::fs::File;
use std::path::{Path, PathBuf};

use ndarray::ArrayViewMut3;

use super::layout::{BUFFER_BYTES, Layout};
use super::scratch::Reordering;
use super::tiling::{TILE_VALUES, grown, values};
use super::{ArrayReader, check_block, open_input, unreadable};
use crate::error::{Result, ensure};

pub(super) struct RawReader {
    path: PathBuf,
    file: File,
    layout: Layout,
    dimensions: usize,
    buffer: Vec<u8>,
    reordering: Reordering,
}

impl RawReader {
    pub(super) fn open(path: &Path, layout: Layout, dimensions: usize) -> Result<Self> {
        let (file, length) = open_input(path)?;
        ensure!(
            length >= layout.end(),
            "the file is cut short: it has {length} bytes, and an array of {:?} needs {}; \
             copy or save it again",
            &layout.shape[3 - dimensions.min(3)..],
            layout.end()
        );
        Ok(Self::new(path, file, layout, dimensions))
    }

    /// `path` only names the file in messages.
    pub(super) fn new(path: &Path, file: File, layout: Layout, dimensions: usize) -> Self {
        let reordering = reordering(&layout);
        let dimensions = dimensions.min(3);
        Self { path: path.into(), file, layout, dimensions, buffer: Vec::new(), reordering }
    }

    pub(super) fn buffer_bytes_for(layout: &Layout) -> u64 {
        let large = layout.bytes() > BUFFER_BYTES as u64;
        layout.buffer_bytes() as u64 + if large { reordering(layout).buffer_bytes() } else { 0 }
    }

    fn read_block(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()> {
        let (layout, size) = (self.layout, out.dim().into());
        check_block(layout.shape, origin, size)?;
        // The frames of an array in Fortran order cut across the grain.
        let across = size[grain(&layout)] == 1 && layout.bytes() > BUFFER_BYTES as u64;
        let waste =
            if across { values(size) * (layout.shape[grain(&layout)] as u64 - 1) } else { 0 };
        self.reordering.read(&self.path, waste, origin, out, |origin, out| {
            layout.read(&self.file, &mut self.buffer, origin, out).map_err(unreadable)
        })
    }
}

/// Transposes in tiles that have long runs both in the file and in its copy.
fn reordering(layout: &Layout) -> Reordering {
    let mut unit = [1; 3];
    unit[grain(layout)] = TILE_VALUES.isqrt() as usize;
    Reordering::new(layout.shape, grown(unit, layout.shape, TILE_VALUES))
}

/// The fastest axis that is longer than one.
fn grain(layout: &Layout) -> usize {
    layout.order.into_iter().rev().find(|&axis| layout.shape[axis] > 1).unwrap_or(2)
}

impl ArrayReader for RawReader {
    fn shape(&self) -> [usize; 3] {
        self.layout.shape
    }

    fn dimensions(&self) -> usize {
        self.dimensions
    }

    fn read(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()> {
        self.read_block(origin, out).map_err(|error| error.in_file(&self.path))
    }

    fn buffer_bytes(&self) -> u64 {
        Self::buffer_bytes_for(&self.layout)
    }

    fn use_scratch(&mut self, folder: &Path) {
        self.reordering.use_scratch(folder);
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.path.clone()]
    }
}
