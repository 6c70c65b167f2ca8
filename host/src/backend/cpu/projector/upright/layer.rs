//! The sizes that the upright projector works in, and the part of a tile that it copies at a time.

use std::ops::Range;

use crate::backend::cpu::projector::tiles::{TILE, Tile};
use crate::backend::cpu::simd::MAX_LANES;
use crate::ranges::split;

/// What stands for everything beyond either end of an input: as much as the largest window.
pub(super) const MARGIN: usize = 4 * MAX_LANES;

/// The most slices, columns and rows that are copied at a time. Larger footprints go in parts.
pub(super) const SLICES: usize = 256;
pub(super) const COLUMNS: usize = 96;
pub(super) const ROWS: usize = 320;

/// The stacks of a 2 × 2 block, which are resampled alike.
pub(super) const MEMBERS: usize = 4;
/// The blocks along each side of a tile.
pub(super) const BLOCKS: usize = TILE / 2;

/// From one stack's copy to the next: a margin, and then the slices.
pub(super) const STACK: usize = MARGIN + SLICES;
/// From one line of sums over columns to the next: the rows, between two margins.
pub(super) const SUMS: usize = MARGIN + ROWS + MARGIN;

/// One column of a strip.
pub(super) type Column = [f32; ROWS];

/// Some of a tile's slices.
pub(super) struct Layer {
    /// The stacks that the tile has, along x and along y.
    pub stacks: [Range<usize>; 2],
    pub slices: Range<usize>,
}

impl Layer {
    pub fn all(tile: &Tile, slices: &Range<usize>) -> impl Iterator<Item = Self> + use<> {
        let ([i, j], (height, width, _)) = (tile.corner, tile.voxels.dim());
        let each = slices.len().div_ceil(slices.len().div_ceil(SLICES)).next_multiple_of(MAX_LANES);
        split(slices, each)
            .map(move |slices| Self { stacks: [i..i + width, j..j + height], slices })
    }

    /// Which of its tile's blocks a stack is in.
    pub fn block([i, j]: [usize; 2]) -> usize {
        j % TILE / 2 * BLOCKS + i % TILE / 2
    }

    /// Where a stack's copy starts in the scratch memory's stacks.
    pub fn place([i, j]: [usize; 2]) -> usize {
        MARGIN + (Self::block([i, j]) * MEMBERS + j % 2 * 2 + i % 2) * STACK
    }

    pub fn is_whole_tile(&self) -> bool {
        self.stacks.iter().all(|stacks| stacks.len() == TILE)
    }
}
