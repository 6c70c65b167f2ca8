//! The weights of footprints that are less than two pixels wide, as most are.

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Upright};

use super::patches::Patches;
use super::scratch::PATCHES;
use super::weights::{Direction, Stretch, Weights};
use crate::backend::cpu::simd::{Lanes, outlined};

/// The columns of a stretch on each side of the tile's centres. A patch reads three below its
/// middle, and the rest is for rounding.
const SPARE: f32 = 6.0;
/// The longest stretch. Twice a place in it fits in a byte.
const MOST_COLUMNS: f32 = 128.0;

/// Returns false, having done nothing, if some footprint may be too wide.
#[inline(always)]
pub(super) fn project<S: Lanes>(
    patches: &Patches<S>,
    view: &Upright,
    purpose: &Purpose,
    columns: usize,
    direction: &mut impl Direction<S>,
) -> bool {
    let (i, j) = (view.terms_of_i(patches.corners[0]), view.terms_of_j(patches.corners[1]));
    if view.widest(
        &i,
        &j,
        purpose,
        #[inline(always)]
        |it| it.0.reduce_max(),
    ) > 1.99
    {
        return false;
    }
    let centres = view.fan_centre(&i, &j, purpose.first_column).0;
    let (first, end) = ((centres.reduce_min() - SPARE).floor(), centres.reduce_max() + SPARE);
    let counted = (first as usize).min(columns)..(end as usize).min(columns);
    if counted.is_empty() {
        return true;
    }
    if end - first >= MOST_COLUMNS {
        return false;
    }
    let stretch = Stretch { first: first as i64, len: (end - first) as usize + 1, counted };
    // From here, the whole part of a centre is the place of the column before it.
    let origin = purpose.first_column + first + 1.0;
    let simd = centres.token();
    direction.start(&stretch);
    // The commonest cases get code of their own, in which these choices are constants.
    if view.is_parallel() {
        outlined(
            simd,
            #[inline(always)]
            || apply_rows::<S, _, true>(patches, *view, *purpose, origin, direction),
        );
    } else if view.is_arc == 0 && !purpose.is_fbp() {
        outlined(
            simd,
            #[inline(always)]
            || {
                let view = Upright { is_arc: 0, ..*view };
                apply_rows::<S, _, false>(patches, view, Purpose::MATCHED, origin, direction);
            },
        );
    } else {
        outlined(
            simd,
            #[inline(always)]
            || apply_rows::<S, _, false>(patches, *view, *purpose, origin, direction),
        );
    }
    direction.finish(&stretch);
    true
}

#[inline(always)]
fn apply_rows<S: Lanes, D: Direction<S>, const PARALLEL: bool>(
    patches: &Patches<S>,
    view: Upright,
    purpose: Purpose,
    origin: f32,
    direction: &mut D,
) {
    let mut terms = [view.terms_of_i(patches.i[0]); PATCHES];
    for (terms, i) in terms.iter_mut().zip(patches.i) {
        *terms = view.terms_of_i(i);
    }
    let first = view.narrow_profile(&terms[0], &view.terms_of_j(patches.corners[1]), &purpose);
    let mut weights = Weights::<S, 3>::new(patches.i[0].0.token());
    for &(row, j) in &patches.j {
        let j = view.terms_of_j(j);
        for (patch, i) in terms.iter().enumerate() {
            let (centre, profile) = if PARALLEL {
                (view.parallel_centre(i, &j, origin), first)
            } else {
                (view.fan_centre(i, &j, origin), view.narrow_profile(i, &j, &purpose))
            };
            let column = centre.round_down();
            weights.taps[patch] = profile.weights(centre - column);
            (column.whole() * D::PLACES_PER_COLUMN)
                .store_slice(&mut weights.columns[patch][..S::LANES]);
        }
        // Left in memory, single lanes are cheaper to read than from a register.
        direction.apply(row, 0..PATCHES, std::hint::black_box(&weights));
    }
}
