//! The fast projector, for detectors that stand parallel to the axis.
//!
//! Its vectors run along z in the image and along the rows on the detector. For each tile and
//! view it works on two aligned, zero-padded copies that stay in the cache: the tile's stacks, and
//! the strip of detector that they cover. Between the two, a stack is resampled from slices to
//! rows, and spread over a few columns.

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
use super::tiles::TILE;

/// The most slices, columns and rows that are copied at a time. Larger footprints go in parts.
const SLICES: usize = 256;
const COLUMNS: usize = 96;
const ROWS: usize = 320;

/// The stacks of a 2 × 2 block, which are resampled alike.
const MEMBERS: usize = 4;
/// The blocks along each side of a tile.
const BLOCKS: usize = TILE / 2;

/// One thread's working memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Scratch {
    /// The tile, block by block, with margins of zeros between the stacks.
    stacks: [f32; MARGIN + TILE * TILE * (SLICES + MARGIN)],
    strip: [f32; COLUMNS * ROWS],
    /// For two blocks, the strip summed across each stack's columns, between margins.
    sums: [f32; 2 * MEMBERS * (MARGIN + ROWS + MARGIN)],
    taps: Taps,
    windows: Windows,
}

/// Some of a tile's slices.
struct Layer {
    /// The stacks that the tile has, along x and along y.
    stacks: [Range<usize>; 2],
    slices: Range<usize>,
    /// From one stack to the next in [`Scratch::stacks`].
    stride: usize,
}

impl Layer {
    fn all(
        [i, j]: [usize; 2],
        (height, width, _): (usize, usize, usize),
        slices: &Range<usize>,
    ) -> impl Iterator<Item = Self> {
        let each = slices.len().div_ceil(slices.len().div_ceil(SLICES)).next_multiple_of(MAX_LANES);
        crate::ranges::split(slices, each).map(move |slices| Self {
            stacks: [i..i + width, j..j + height],
            slices,
            stride: each + MARGIN,
        })
    }

    /// Where a stack's copy starts in [`Scratch::stacks`].
    fn place(&self, [i, j]: [usize; 2]) -> usize {
        let block = j % TILE / 2 * BLOCKS + i % TILE / 2;
        MARGIN + (block * MEMBERS + j % 2 * 2 + i % 2) * self.stride
    }

    fn is_whole_tile(&self) -> bool {
        self.stacks.iter().all(|stacks| stacks.len() == TILE)
    }

    fn clear(&self, stacks: &mut [f32]) {
        stacks[..MARGIN + TILE * TILE * self.stride].fill(0.0);
    }
}

/// Where each vector starts in `len` floats, leaving out a last one that is not whole.
#[inline(always)]
fn vectors<S: Lanes>(len: usize) -> impl Iterator<Item = usize> {
    (0..len / S::LANES).map(
        #[inline(always)]
        |vector| vector * S::LANES,
    )
}

/// `to += from`, a vector at a time. `from` is at least as long.
#[inline(always)]
fn add<S: Lanes>(simd: S, to: &mut [f32], from: &[f32]) {
    let from = &from[..to.len()];
    for at in vectors::<S>(to.len()) {
        (Floats::load(simd, &to[at..]) + Floats::load(simd, &from[at..])).store(&mut to[at..]);
    }
    for at in to.len() / S::LANES * S::LANES..to.len() {
        to[at] += from[at];
    }
}
