//! The weights of footprints of any width, four columns at a time.

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Upright};

use super::patches::Patches;
use super::{COLUMNS, Direction, PATCHES, QUAD, Weights, Window};
use crate::backend::cpu::simd::{Lanes, outlined};
use crate::backend::cpu::tiles::TILE;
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
            // A window has a quad of columns that do not count at each end, which stand for all further ones.
            for counted in split(&(start.min(columns)..end.min(columns)), COLUMNS - 2 * QUAD) {
                let (first, last_quad) = (counted.start as i64 - QUAD as i64, counted.len() + QUAD);
                let window = Window { first, len: last_quad + QUAD, counted };
                direction.start(&window);
                for (&(row, _), footprints) in
                    patches.j.iter().zip(footprints.as_chunks::<PATCHES>().0)
                {
                    for quad in 0..quads {
                        for (patch, (profile, gain)) in footprints.iter().enumerate() {
                            let column = profile.start().round_down() + (quad * QUAD) as i32 as f32;
                            let mut below = profile.integral_to(column);
                            for (tap, weight) in weights.taps[patch].iter_mut().enumerate() {
                                let above = profile.integral_to(column + (tap + 1) as f32);
                                (*weight, below) = ((above - below) * *gain, above);
                            }
                            let place = (column - first as f32).limit(0.0, last_quad as f32);
                            (place.whole() * D::PLACES_PER_COLUMN)
                                .store_slice(&mut weights.columns[patch][..S::LANES]);
                        }
                        direction.apply(row, std::hint::black_box(&weights));
                    }
                }
                direction.finish(&window);
            }
        },
    );
}
