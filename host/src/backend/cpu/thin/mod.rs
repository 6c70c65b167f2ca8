//! The projector for a few slices that each have a row of their own.
//!
//! There is little along z to fill a vector with, so a vector holds a patch of a slice: four
//! voxels along x, in as many rows as it has quads. The weights of a row of patches are worked out
//! first, and then applied to each slice. Two short loops let the processor overlap more of the
//! weights' long chains of steps than one loop would.

mod back;
mod forward;
mod narrow;
mod patches;
mod wide;

pub(super) use back::backproject;
use bytemuck::{Pod, Zeroable};
pub(super) use forward::project;
use pdfw_kernels::footprint::Upright;

use super::simd::{Floats, Lanes, MAX_LANES};
use super::tiles::TILE;
use crate::backend::{Model, Rays};

/// With more slices than this, lanes along z are quicker.
const SLICES: usize = 8;
/// The voxels along x in a tile.
pub(super) const WIDTH: usize = 64;
const QUAD: usize = 4;
/// The patches in a row of a tile.
const PATCHES: usize = WIDTH / QUAD;
/// The most columns in a [`Window`].
const COLUMNS: usize = 256;

/// One slice of a tile, patch by patch.
type Slice = [f32; WIDTH * TILE];

/// One thread's working memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Scratch {
    slices: [Slice; SLICES],
    bins: [forward::Bins; SLICES],
    strips: [back::Strip; SLICES],
}

pub(super) fn suits(model: &Model) -> bool {
    let level = |view: &Upright| view.row_of_first_slice() == Some(0);
    let is_stack = model.nz == model.rows && model.nz <= SLICES && model.slices.len() == model.nz;
    is_stack && matches!(&model.rays, Rays::Upright(views) if views.iter().all(level))
}

/// The elements of A for a row of patches, in `TAPS` consecutive columns for each voxel.
struct Weights<S: Lanes, const TAPS: usize> {
    /// Each voxel's first column, counted from the start of the window.
    columns: [[i32; MAX_LANES]; PATCHES],
    taps: [[Floats<S>; TAPS]; PATCHES],
}

impl<S: Lanes, const TAPS: usize> Weights<S, TAPS> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self {
            columns: [[0; MAX_LANES]; PATCHES],
            taps: [[Floats::splat(simd, 0.0); TAPS]; PATCHES],
        }
    }

    /// One of [`columns`](Self::columns), which the compiler then knows to be under `limit`.
    #[inline(always)]
    fn column(&self, patch: usize, lane: usize, limit: usize) -> usize {
        if TAPS < QUAD && cfg!(target_endian = "little") {
            // Those of narrow footprints fit in a byte, which takes one step less.
            bytemuck::bytes_of(&self.columns[patch][lane])[0].into()
        } else {
            self.columns[patch][lane] as usize % limit
        }
    }
}

/// Consecutive columns, at most [`COLUMNS`], that hold every column of some weights. They may
/// reach beyond the detector.
struct Window {
    first: i64,
    len: usize,
    /// The detector's columns that count. The others read as 0, and what is added to them is lost.
    counted: std::ops::Range<usize>,
}

impl Window {
    /// Where the columns that count start in it.
    fn skipped(&self) -> usize {
        (self.counted.start as i64 - self.first) as usize
    }
}

/// Either direction of projection, between one tile and one view.
trait Direction<S: Lanes> {
    /// What it wants [`Weights::columns`] multiplied by.
    const PLACES_PER_COLUMN: i32;

    fn start(&mut self, window: &Window);
    /// Applies the weights of this row of patches.
    fn apply<const TAPS: usize>(&mut self, row: usize, weights: &Weights<S, TAPS>);
    fn finish(&mut self, window: &Window);
}
