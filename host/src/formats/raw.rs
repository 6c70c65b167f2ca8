//! The reader of every format that stores its values uncompressed in one run.

use std::fs::File;
use std::path::{Path, PathBuf};

use ndarray::ArrayViewMut3;

use super::layout::{BUFFER_BYTES, Layout};
use super::scratch::ScratchCopy;
use super::{ArrayReader, check_block, open_input, unreadable};
use crate::error::{Result, ensure};

/// The values in a tile of a transposition.
const TILE_VALUES: usize = 1 << 18;

pub(super) struct RawReader {
    path: PathBuf,
    file: File,
    layout: Layout,
    dimensions: usize,
    buffer: Vec<u8>,
    /// Made when planes across the file's fastest axis are asked for, as the frames of an array
    /// in Fortran order are. Each of those would otherwise cost a pass over the whole file.
    transposed: Option<ScratchCopy>,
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
        let dimensions = dimensions.min(3);
        Self { path: path.into(), file, layout, dimensions, buffer: Vec::new(), transposed: None }
    }

    /// The fastest axis that is longer than one, if the file is worth transposing at all.
    fn grain(&self) -> Option<usize> {
        let Layout { order, shape, .. } = self.layout;
        let large = self.layout.bytes() > BUFFER_BYTES as u64;
        order.into_iter().rev().find(|&axis| shape[axis] > 1).filter(|_| large)
    }

    /// A tile with long runs both in the file and in its transposed copy.
    fn tile(&self, grain: usize) -> [usize; 3] {
        let shape = self.layout.shape;
        let mut tile = [1; 3];
        tile[grain] = shape[grain].min(TILE_VALUES.isqrt());
        for axis in (0..3).rev().filter(|&axis| axis != grain) {
            tile[axis] = shape[axis].min(TILE_VALUES / tile.iter().product::<usize>());
        }
        tile
    }

    fn read_block(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()> {
        check_block(self.layout.shape, origin, out.dim().into())?;
        let across = self.grain().filter(|&axis| out.shape()[axis] == 1 && out.len() > 1);
        let across = across.map(|axis| (axis, self.tile(axis)));
        let mut read = |origin, out: ArrayViewMut3<f32>| {
            self.layout.read(&self.file, &mut self.buffer, origin, out).map_err(unreadable)
        };
        let Some((axis, tile)) = across else { return read(origin, out) };
        let copy = match self.transposed.take() {
            Some(copy) => copy,
            None => ScratchCopy::new(self.layout.shape, axis, tile, read)?,
        };
        self.transposed.insert(copy).read(origin, out)
    }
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
        let transposing = self.grain().map_or(0, |axis| ScratchCopy::buffer_bytes(self.tile(axis)));
        self.layout.buffer_bytes() as u64 + transposing
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.path.clone()]
    }
}
