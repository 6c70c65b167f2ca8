//! The fast projector, for detectors that stand parallel to the axis.
//!
//! Its vectors run along z in the image and along the rows on the detector. For each tile and
//! view it works on two aligned, zero-padded copies that stay in the cache: the tile's stacks, and
//! the strip of detector that they cover. Between the two, a stack is resampled from slices to
//! rows, and spread over a few columns. Where each slice falls on exactly one row, as in most
//! parallel beams, there is nothing to resample.

mod back;
mod footprints;
mod forward;
mod prefetch;
mod resample;
mod strip;

use std::ops::Range;

pub(super) use back::backproject;
use bytemuck::{Pod, Zeroable};
use footprints::Taps;
pub(super) use forward::project;
use resample::{MARGIN, Windows};

use super::simd::{Floats, Lanes, MAX_LANES};
use super::tiles::{TILE, Tile};
use crate::ranges::split;

/// The most slices, columns and rows that are copied at a time. Larger footprints go in parts.
const SLICES: usize = 256;
const COLUMNS: usize = 96;
const ROWS: usize = 320;

/// The stacks of a 2 × 2 block, which are resampled alike.
const MEMBERS: usize = 4;
/// The blocks along each side of a tile.
const BLOCKS: usize = TILE / 2;

/// From one stack's copy to the next: a margin, and then the slices.
const STACK: usize = MARGIN + SLICES;
/// From one line of sums over columns to the next: the rows, between two margins.
const SUMS: usize = MARGIN + ROWS + MARGIN;

/// One column of a strip.
type Column = [f32; ROWS];

/// One thread's working memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Scratch {
    /// The tile, block by block, with margins of zeros between the stacks.
    stacks: [f32; TILE * TILE * STACK + 2 * MARGIN],
    strip: [Column; COLUMNS],
    /// For two blocks, the strip summed across each stack's columns.
    sums: [[[f32; SUMS]; MEMBERS]; 2],
    taps: Taps,
    windows: Windows,
    /// Its first element is a slice above which every stack has a margin of zeros, or else 0.
    zero_from: [u32; MAX_LANES],
    /// Its first element is 1 if the stacks hold only zeros.
    are_clear: [u32; MAX_LANES],
}

impl Scratch {
    /// Zeroes at least the first `len` slices of every stack.
    #[inline(always)]
    fn clear_stacks<S: Lanes>(&mut self, simd: S, len: usize) {
        for stack in self.stacks[MARGIN..].chunks_exact_mut(STACK) {
            for vector in stack[..len.next_multiple_of(S::LANES)].chunks_exact_mut(S::LANES) {
                Floats::splat(simd, 0.0).store(vector);
            }
        }
    }
}

/// Some of a tile's slices.
struct Layer {
    /// The stacks that the tile has, along x and along y.
    stacks: [Range<usize>; 2],
    slices: Range<usize>,
}

impl Layer {
    fn all(tile: &Tile, slices: &Range<usize>) -> impl Iterator<Item = Self> + use<> {
        let ([i, j], (height, width, _)) = (tile.corner, tile.voxels.dim());
        let each = slices.len().div_ceil(slices.len().div_ceil(SLICES)).next_multiple_of(MAX_LANES);
        split(slices, each)
            .map(move |slices| Self { stacks: [i..i + width, j..j + height], slices })
    }

    /// Which of its tile's blocks a stack is in.
    fn block([i, j]: [usize; 2]) -> usize {
        j % TILE / 2 * BLOCKS + i % TILE / 2
    }

    /// Where a stack's copy starts in [`Scratch::stacks`].
    fn place([i, j]: [usize; 2]) -> usize {
        MARGIN + (Self::block([i, j]) * MEMBERS + j % 2 * 2 + i % 2) * STACK
    }

    fn is_whole_tile(&self) -> bool {
        self.stacks.iter().all(|stacks| stacks.len() == TILE)
    }
}
