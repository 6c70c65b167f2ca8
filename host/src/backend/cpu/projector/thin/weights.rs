//! What passes from the footprints to either direction of projection.

use std::ops::Range;

use super::scratch::{PATCHES, QUAD};
use crate::backend::cpu::simd::{Floats, Lanes, MAX_LANES};

/// The elements of A for a row of patches, in `TAPS` consecutive columns for each voxel.
pub(super) struct Weights<S: Lanes, const TAPS: usize> {
    /// Each voxel's first column, counted from the start of the stretch.
    pub columns: [[i32; MAX_LANES]; PATCHES],
    pub taps: [[Floats<S>; TAPS]; PATCHES],
}

impl<S: Lanes, const TAPS: usize> Weights<S, TAPS> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self {
            columns: [[0; MAX_LANES]; PATCHES],
            taps: [[Floats::splat(simd, 0.0); TAPS]; PATCHES],
        }
    }

    /// One of [`columns`](Self::columns), which the compiler then knows to be under `limit`.
    #[inline(always)]
    pub fn column(&self, patch: usize, lane: usize, limit: usize) -> usize {
        if TAPS < QUAD && cfg!(target_endian = "little") {
            // Those of narrow footprints fit in a byte, which takes one step less.
            bytemuck::bytes_of(&self.columns[patch][lane])[0].into()
        } else {
            self.columns[patch][lane] as usize % limit
        }
    }
}

/// Consecutive columns, at most [`COLUMNS`](super::scratch::COLUMNS), that hold every column of some weights. They may
/// reach beyond the detector.
pub(super) struct Stretch {
    pub first: i64,
    pub len: usize,
    /// The detector's columns that count. The others read as 0, and what is added to them is lost.
    pub counted: Range<usize>,
}

impl Stretch {
    /// Where the columns that count start in it.
    pub fn skipped(&self) -> usize {
        (self.counted.start as i64 - self.first) as usize
    }
}

/// Either direction of projection, between one tile and one view.
pub(super) trait Direction<S: Lanes> {
    /// What it wants [`Weights::columns`] multiplied by.
    const PLACES_PER_COLUMN: i32;

    fn start(&mut self, stretch: &Stretch);
    /// Applies the weights of these `patches` of a row.
    fn apply<const TAPS: usize>(
        &mut self,
        row: usize,
        patches: Range<usize>,
        weights: &Weights<S, TAPS>,
    );
    fn finish(&mut self, stretch: &Stretch);
}
