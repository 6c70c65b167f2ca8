//! From a tile to the detector.
//!
//! Lanes cannot add to different columns at once. So a transposition turns each voxel's terms into
//! a quad, which is added to a bin for its first column, and the bins are sorted out at the end.

use std::ops::Range;

use fearless_simd::f32x4;
use fearless_simd::prelude::*;
use pdfw_kernels::footprint::{Purpose, Upright};

use super::footprints;
use super::patches::{Patches, unpack};
use super::scratch::{Bins, COLUMNS, COPIES, PATCHES, QUAD, Scratch, Slice};
use super::weights::{Direction, Stretch, Weights};
use crate::backend::cpu::projector::tiles::{DetectorColumns, Tile};
use crate::backend::cpu::simd::{Floats, Lanes};

/// `output` holds whole views.
#[inline(always)]
pub(in crate::backend::cpu::projector) fn project<S: Lanes>(
    simd: S,
    views: &[Upright],
    tile: &Tile,
    output: &mut DetectorColumns,
    scratch: &mut Scratch,
) {
    let rows = tile.voxels.dim().2;
    let (slices, bins) = (&mut scratch.slices[..rows], &mut scratch.bins[..rows]);
    unpack(tile, S::LANES, slices);
    let patches = Patches::new(
        simd,
        tile,
        #[inline(always)]
        |row| {
            let mut bits = S::u32s::splat(simd, 0);
            for slice in slices.iter() {
                for patch in
                    slice[row * PATCHES * S::LANES..][..PATCHES * S::LANES].chunks_exact(S::LANES)
                {
                    bits |= Floats::load(simd, patch).0.to_bits();
                }
            }
            bits.simd_eq(0).any_false()
        },
    );
    if patches.j.is_empty() {
        return;
    }
    for (view, columns, data) in output.views() {
        let mut forward = Forward { simd, slices, bins, data };
        footprints::apply(&patches, &views[view], &Purpose::MATCHED, columns.end, &mut forward);
    }
}

struct Forward<'a, S> {
    simd: S,
    slices: &'a [Slice],
    bins: &'a mut [Bins],
    data: &'a mut [f32],
}

impl<S: Lanes> Direction<S> for Forward<'_, S> {
    /// A bin is two of the largest steps that an address can be scaled by.
    const PLACES_PER_COLUMN: i32 = 2;

    #[inline(always)]
    fn start(&mut self, _: &Stretch) {}

    #[inline(always)]
    fn apply<const TAPS: usize>(
        &mut self,
        row: usize,
        patches: Range<usize>,
        weights: &Weights<S, TAPS>,
    ) {
        let simd = self.simd;
        for (slice, bins) in self.slices.iter().zip(&mut *self.bins) {
            let values = &slice[row * PATCHES * S::LANES..][..PATCHES * S::LANES];
            for (patch, values) in values.chunks_exact(S::LANES).enumerate() {
                if !patches.contains(&patch) {
                    continue;
                }
                let mut terms = [S::f32s::splat(simd, 0.0); QUAD];
                for (term, weight) in terms.iter_mut().zip(weights.taps[patch]) {
                    *term = (weight * Floats::load(simd, values)).0;
                }
                let quads = simd.transpose_quads(terms);
                for lane in 0..S::LANES {
                    let quad = &quads[lane % QUAD].as_slice()[lane / QUAD * QUAD..][..QUAD];
                    let place = weights.column(patch, lane, 2 * COLUMNS) * (QUAD / 2);
                    let bin = &mut bins[lane % COPIES][place..place + QUAD];
                    (f32x4::from_slice(simd, quad) + f32x4::from_slice(simd, bin)).store_slice(bin);
                }
            }
        }
    }

    #[inline(always)]
    fn finish(&mut self, stretch: &Stretch) {
        let (simd, rows, zero) = (self.simd, self.slices.len(), Floats::splat(self.simd, 0.0));
        let len = (stretch.len.min(COLUMNS) * QUAD).next_multiple_of(S::LANES);
        for (row, [totals, others @ ..]) in self.bins.iter_mut().enumerate() {
            for vector in 0..len / S::LANES {
                let at = vector * S::LANES;
                let mut total = Floats::load(simd, &totals[at..]);
                for copy in others.iter_mut() {
                    total = total + Floats::load(simd, &copy[at..]);
                    zero.store(&mut copy[at..]);
                }
                total.store(&mut totals[at..]);
            }
            // A column is the first of one bin, the second of the one before, and so on.
            let bins = totals.as_chunks::<QUAD>().0;
            let pixels = self.data[stretch.counted.start * rows..stretch.counted.end * rows]
                .chunks_exact_mut(rows);
            let skipped = stretch.skipped();
            let mut pending = f32x4::splat(simd, 0.0);
            for bin in &bins[skipped.saturating_sub(QUAD - 1)..skipped] {
                pending = pending.shift_elements_left::<1>(0.0) + f32x4::from_slice(simd, bin);
            }
            for (pixels, bin) in pixels.zip(&bins[skipped..]) {
                pending = pending.shift_elements_left::<1>(0.0) + f32x4::from_slice(simd, bin);
                pixels[row] += pending[0];
            }
            for vector in totals[..len].chunks_exact_mut(S::LANES) {
                zero.store(vector);
            }
        }
    }
}
