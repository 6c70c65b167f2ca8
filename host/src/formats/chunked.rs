//! The reader of every format that is decoded a chunk at a time.

use std::path::{Path, PathBuf};

use ndarray::{ArrayViewMut3, Slice};

use super::element::Element;
use super::scratch::Reordering;
use super::tiling::{TILE_VALUES, grown, tiles, values};
use super::{ArrayReader, check_block};
use crate::error::{Result, ensure};

/// The most bytes in a chunk, which has to be decoded whole.
pub(super) const MAX_CHUNK_BYTES: u64 = 1 << 30;

/// A file that gives its values in whole chunks.
pub(super) trait Chunks: Send {
    /// Fills `out` with a block of whole chunks, cut at the far edges of the array.
    fn load(&mut self, origin: [usize; 3], size: [usize; 3], out: &mut [u8]) -> Result<()>;

    /// The working memory of a `load` of so many bytes.
    fn loading_bytes(&self, bytes: u64) -> u64;
}

/// Copies a whole chunk of shape `chunk` into the block `out` of shape `size`, at `start`. What
/// reaches beyond the block is left out.
pub(super) fn copy_chunk(
    stored: &[u8],
    chunk: [usize; 3],
    out: &mut [u8],
    size: [usize; 3],
    start: [usize; 3],
) {
    let bytes = stored.len() / values(chunk) as usize;
    let kept = [0, 1, 2].map(|axis| chunk[axis].min(size[axis] - start[axis]));
    for (plane, row) in ndarray::indices((kept[0], kept[1])) {
        let from = (plane * chunk[1] + row) * chunk[2] * bytes;
        let to = (((start[0] + plane) * size[1] + start[1] + row) * size[2] + start[2]) * bytes;
        out[to..][..kept[2] * bytes].copy_from_slice(&stored[from..][..kept[2] * bytes]);
    }
}

/// How an array is cut into chunks.
#[derive(Clone, Copy)]
pub(super) struct Chunking {
    pub(super) shape: [usize; 3],
    pub(super) dimensions: usize,
    pub(super) chunk: [usize; 3],
    pub(super) element: Element,
}

pub(super) struct ChunkedReader<C> {
    path: PathBuf,
    cache: Cache<C>,
    reordering: Reordering,
}

/// The block that was loaded last.
struct Cache<C> {
    source: C,
    chunking: Chunking,
    /// The most that is loaded at once.
    tile: [usize; 3],
    origin: [usize; 3],
    size: [usize; 3],
    /// Words, so that a decoder may view them as any type of number.
    words: Vec<u64>,
}

impl<C: Chunks> ChunkedReader<C> {
    pub(super) fn new(path: &Path, source: C, chunking: Chunking) -> Result<Self> {
        let Chunking { shape, chunk, element, .. } = chunking;
        let bytes =
            chunk.iter().fold(element.bytes() as u64, |all, &n| all.saturating_mul(n as u64));
        ensure!(
            (1..=MAX_CHUNK_BYTES).contains(&bytes),
            "it is stored in chunks of {chunk:?}, and one may have up to {MAX_CHUNK_BYTES} bytes; \
             save it in smaller chunks"
        );
        let tile = grown(chunk, shape, TILE_VALUES);
        let cache =
            Cache { source, chunking, tile, origin: [0; 3], size: [0; 3], words: Vec::new() };
        Ok(Self { path: path.into(), cache, reordering: Reordering::new(shape, tile) })
    }

    fn read_block(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()> {
        let size = out.dim().into();
        check_block(self.shape(), origin, size)?;
        if out.is_empty() {
            return Ok(());
        }
        let loaded = values(self.cache.whole_chunks(origin, size).1);
        let waste = if self.cache.holds(origin, size) { 0 } else { loaded - values(size) };
        self.reordering
            .read(&self.path, waste, origin, out, |origin, out| self.cache.read(origin, out))
    }
}

impl<C: Chunks> Cache<C> {
    /// The smallest block of whole chunks around a block.
    fn whole_chunks(&self, origin: [usize; 3], size: [usize; 3]) -> ([usize; 3], [usize; 3]) {
        let Chunking { shape, chunk, .. } = self.chunking;
        let start = [0, 1, 2].map(|axis| origin[axis] - origin[axis] % chunk[axis]);
        let end = |axis: usize| (origin[axis] + size[axis]).next_multiple_of(chunk[axis]);
        (start, [0, 1, 2].map(|axis| end(axis).min(shape[axis]) - start[axis]))
    }

    fn holds(&self, origin: [usize; 3], size: [usize; 3]) -> bool {
        (0..3).all(|axis| {
            self.origin[axis] <= origin[axis]
                && origin[axis] + size[axis] <= self.origin[axis] + self.size[axis]
        })
    }

    fn load(&mut self, origin: [usize; 3], size: [usize; 3]) -> Result<()> {
        let bytes = |size| values(size) as usize * self.chunking.element.bytes();
        self.size = [0; 3];
        self.words.resize(bytes(self.tile).div_ceil(8), 0);
        let out = &mut bytemuck::cast_slice_mut(&mut self.words)[..bytes(size)];
        self.source.load(origin, size, out)?;
        (self.origin, self.size) = (origin, size);
        Ok(())
    }

    fn read(&mut self, origin: [usize; 3], mut out: ArrayViewMut3<f32>) -> Result<()> {
        let end = [0, 1, 2].map(|axis| origin[axis] + out.shape()[axis]);
        let (corner, around) = self.whole_chunks(origin, out.dim().into());
        for (start, size) in tiles(around, self.tile) {
            let start = [0, 1, 2].map(|axis| corner[axis] + start[axis]);
            if !self.holds(start, size) {
                self.load(start, size)?;
            }
            let from = [0, 1, 2].map(|axis| start[axis].max(origin[axis]));
            let part = out.slice_each_axis_mut(|axis| {
                let axis = axis.axis.index();
                let to = end[axis].min(start[axis] + size[axis]);
                Slice::from(from[axis] - origin[axis]..to - origin[axis])
            });
            let element = self.chunking.element;
            let row_bytes = self.size[2] * element.bytes();
            let strides = [self.size[1] * row_bytes, row_bytes, element.bytes()];
            let first: usize =
                (0..3).map(|axis| (from[axis] - self.origin[axis]) * strides[axis]).sum();
            let bytes: &[u8] = bytemuck::cast_slice(&self.words);
            element.decode(&bytes[first..], [strides[0], strides[1]], part);
        }
        Ok(())
    }
}

impl<C: Chunks> ArrayReader for ChunkedReader<C> {
    fn shape(&self) -> [usize; 3] {
        self.cache.chunking.shape
    }

    fn dimensions(&self) -> usize {
        self.cache.chunking.dimensions.min(3)
    }

    fn read(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()> {
        self.read_block(origin, out).map_err(|error| error.naming(&self.path))
    }

    fn buffer_bytes(&self) -> u64 {
        let bytes = values(self.cache.tile) * self.cache.chunking.element.bytes() as u64;
        bytes + self.cache.source.loading_bytes(bytes) + self.reordering.buffer_bytes()
    }

    fn use_scratch(&mut self, folder: &Path) {
        self.reordering.use_scratch(folder);
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.path.clone()]
    }
}
