//! The weights of footprints of any width, four columns at a time.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Trapezoid, Upright};

use super::patches::Patches;
use super::scratch::{COLUMNS, PATCHES, QUAD};
use super::weights::{Direction, Stretch, Weights};
use crate::backend::cpu::projector::tiles::TILE;
use crate::backend::cpu::simd::{Floats, Lanes, outlined};
use crate::ranges::split;

#[inline(always)]
pub(super) fn project<S: Lanes, D: Direction<S>>(
    patches: &Patches<S>,
    view: &Upright,
    purpose: &Purpose,
    columns: usize,
    direction: &mut D,
) {
    let simd = patches.i[0].0.token();
    outlined(
        simd,
        #[inline(always)]
        || {
            let far = patches.i[0].constant(1e9);
            let (mut least, mut most, mut widest) = (far, far * -1.0, far * 0.0);
            let mut footprints = heapless::Vec::<_, { TILE * PATCHES }>::new();
            for &(_, j) in &patches.j {
                for i in patches.i {
                    let (profile, gain) = view.across_columns(i, j, purpose);
                    (least, most) = (least.lesser(profile.start()), most.greater(profile.end()));
                    widest = widest.greater(profile.end() - profile.start());
                    assert!(footprints.push((profile, gain)).is_ok());
                }
            }
            let (start, end) = (least.0.reduce_min() as usize, most.0.reduce_max().ceil() as usize);
            let quads = (widest.0.reduce_max().ceil() as usize + 1).div_ceil(QUAD);
            let mut weights = Weights::<S, QUAD>::new(simd);
            let covered = start.min(columns)..end.min(columns);
            let is_cut = covered.len() > COLUMNS - 2 * QUAD;
            // A stretch has a quad of columns that do not count at each end, which stand for all further ones.
            for counted in split(&covered, COLUMNS - 2 * QUAD) {
                let (first, last_quad) = (counted.start as i64 - QUAD as i64, counted.len() + QUAD);
                let stretch = Stretch { first, len: last_quad + QUAD, counted };
                direction.start(&stretch);
                for (&(row, _), footprints) in
                    patches.j.iter().zip(footprints.as_chunks::<PATCHES>().0)
                {
                    // Wide footprints make many stretches, each of which few of them reach.
                    let reached =
                        if is_cut { reaching(footprints, &stretch.counted) } else { 0..PATCHES };
                    for quad in
                        0..if reached.is_empty() { 0 } else { quads.min(last_quad.div_ceil(QUAD)) }
                    {
                        for patch in reached.clone() {
                            let (profile, gain) = &footprints[patch];
                            let start =
                                profile.start().round_down().greater(far.constant(first as f32));
                            let column = start + (quad * QUAD) as i32 as f32;
                            let mut below = profile.integral_to(column);
                            for (tap, weight) in weights.taps[patch].iter_mut().enumerate() {
                                let above = profile.integral_to(column + (tap + 1) as f32);
                                (*weight, below) = ((above - below) * *gain, above);
                            }
                            let place = (column - first as f32).limit(0.0, last_quad as f32);
                            (place.whole() * D::PLACES_PER_COLUMN)
                                .store_slice(&mut weights.columns[patch][..S::LANES]);
                        }
                        direction.apply(row, reached.clone(), std::hint::black_box(&weights));
                    }
                }
                direction.finish(&stretch);
            }
        },
    );
}

/// From the first to the last patch of a row that has a footprint on these columns.
#[inline(always)]
fn reaching<S: Lanes>(
    footprints: &[(Trapezoid<Floats<S>>, Floats<S>)],
    columns: &Range<usize>,
) -> Range<usize> {
    let (mut first, mut end) = (PATCHES, 0);
    for (patch, (profile, _)) in footprints.iter().enumerate() {
        let is_on = profile.end().0.simd_gt(columns.start as f32)
            & profile.start().0.simd_lt(columns.end as f32);
        if is_on.any_true() {
            (first, end) = (first.min(patch), patch + 1);
        }
    }
    first..end
}
