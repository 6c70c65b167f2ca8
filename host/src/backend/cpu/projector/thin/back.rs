//! From the detector to a tile.

use std::ops::Range;

use fearless_simd::f32x4;
use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::Upright;

use super::footprints;
use super::patches::{Patches, pack, unpack};
use super::scratch::{COLUMNS, PATCHES, QUAD, Scratch, Slice, Strip};
use super::weights::{Direction, Stretch, Weights};
use crate::backend::cpu::projector::tiles::{Projections, Tile, TileMut};
use crate::backend::cpu::simd::{Floats, Lanes};

#[inline(always)]
pub(in crate::backend::cpu::projector) fn backproject<S: Lanes>(
    simd: S,
    input: &Projections<Upright>,
    tile: &mut TileMut,
    adds: bool,
    scratch: &mut Scratch,
) {
    let rows = input.model.rows;
    let (slices, strips) = (&mut scratch.slices[..rows], &mut scratch.strips[..rows]);
    let before = Tile { corner: tile.corner, voxels: tile.voxels.view() };
    if adds {
        unpack(&before, S::LANES, slices);
    } else {
        slices.as_flattened_mut().fill(0.0);
    }
    let patches = Patches::new(simd, &before, |_| true);
    for (view, data) in input.iter() {
        let mut back = Back { simd, slices, strips, data };
        footprints::apply(&patches, view, input.purpose, input.model.columns, &mut back);
    }
    pack(slices, S::LANES, tile);
}

struct Back<'a, S> {
    simd: S,
    slices: &'a mut [Slice],
    strips: &'a mut [Strip],
    data: &'a [f32],
}

impl<S: Lanes> Direction<S> for Back<'_, S> {
    const PLACES_PER_COLUMN: i32 = 1;

    #[inline(always)]
    fn start(&mut self, stretch: &Stretch) {
        let rows = self.strips.len();
        let pixels = &self.data[stretch.counted.start * rows..stretch.counted.end * rows];
        for (row, strip) in self.strips.iter_mut().enumerate() {
            if stretch.counted.len() + 1 < stretch.len {
                strip[..stretch.len].fill(0.0);
            }
            let strip = &mut strip[stretch.skipped()..][..stretch.counted.len()];
            if rows == 1 {
                strip.copy_from_slice(pixels);
            } else {
                strip
                    .iter_mut()
                    .zip(pixels.chunks_exact(rows))
                    .for_each(|(to, from)| *to = from[row]);
            }
        }
    }

    #[inline(always)]
    fn apply<const TAPS: usize>(
        &mut self,
        row: usize,
        patches: Range<usize>,
        weights: &Weights<S, TAPS>,
    ) {
        let simd = self.simd;
        for (slice, strip) in self.slices.iter_mut().zip(&*self.strips) {
            let sums = &mut slice[row * PATCHES * S::LANES..][..PATCHES * S::LANES];
            for (patch, sums) in sums.chunks_exact_mut(S::LANES).enumerate() {
                if !patches.contains(&patch) {
                    continue;
                }
                let columns = &weights.columns[patch][..S::LANES];
                let pixels = if TAPS < QUAD && S::LANES >= 8 {
                    pick_nearby(simd, strip, columns)
                } else {
                    gather(simd, strip, columns)
                };
                let mut sum = Floats::load(simd, sums);
                for (pixels, weight) in pixels.into_iter().zip(weights.taps[patch]) {
                    sum = Floats(pixels).fma(weight, sum);
                }
                sum.store(sums);
            }
        }
    }

    #[inline(always)]
    fn finish(&mut self, _: &Stretch) {}
}

/// Each lane's column and the three after it.
#[inline(always)]
fn gather<S: Lanes>(simd: S, strip: &Strip, columns: &[i32]) -> [S::f32s; QUAD] {
    let mut quads = [S::f32s::splat(simd, 0.0); QUAD];
    for (lane, quads) in quads.iter_mut().enumerate() {
        *quads = simd.join_quads(
            #[inline(always)]
            |quad| {
                let first = columns[quad * QUAD + lane] as usize % COLUMNS;
                f32x4::from_slice(simd, &strip[first..first + QUAD])
            },
        );
    }
    simd.transpose_quads(quads)
}

/// [`gather`] for footprints less than two pixels wide. A patch's centres are then less than six
/// columns apart, so its columns lie from three below to four above the middle of its corners'.
#[inline(always)]
fn pick_nearby<S: Lanes>(simd: S, strip: &Strip, columns: &[i32]) -> [S::f32s; QUAD] {
    let first = (columns[0].wrapping_add(columns[S::LANES - 1]) >> 1).wrapping_sub(3);
    let index = S::i32s::from_slice(simd, columns) - first;
    let mut pixels = [S::f32s::splat(simd, 0.0); QUAD];
    for (tap, pixels) in pixels.iter_mut().enumerate() {
        *pixels = simd.pick(Floats::load(simd, &strip[first as usize % COLUMNS + tap..]).0, index);
    }
    pixels
}
