//! What the projectors have in common.
//!
//! A stack is the voxels above one another at one x and y. A quad is 2 × 2 stacks, whose slices
//! fall on the same rows (see [`Upright`]). Four neighbouring lanes work out a quad's footprints,
//! one stack each, and leave them in shared memory for the whole warp.

use core::array::from_fn;

use super::hardware::{ballot, divide, element, from_partner, lane, place, put};
use super::quick::Quick;
use super::shared::Shared;
use crate::Real;
use crate::footprint::{Trapezoid, Upright};
use crate::gpu::{Projection, TILE_COLUMNS, WARP};

/// The stacks in a quad.
pub const STACKS: usize = 4;
/// The quads whose footprints a warp works out at once.
pub const QUADS: usize = WARP as usize / STACKS;
pub const COLUMNS: usize = TILE_COLUMNS as usize;

/// What each of some neighbouring columns counts for in each stack of a quad.
pub type Weights = [[f32; STACKS]; COLUMNS];

/// Which of [`QUADS`] this lane works on.
#[inline(always)]
pub unsafe fn own_quad() -> u32 {
    lane() / STACKS as u32
}

/// Which stack of its quad this lane works on.
#[inline(always)]
pub unsafe fn own_stack() -> u32 {
    lane() % STACKS as u32
}

/// Combines the values of a quad's four lanes. The whole warp must call this together.
#[inline(always)]
pub unsafe fn over_quad(value: i32, combine: impl Fn(i32, i32) -> i32) -> i32 {
    let pair = combine(value, from_partner(value, 1));
    combine(pair, from_partner(pair, 2))
}

/// Calls `visit` with each quad that is wanted. The whole warp must call this together.
#[inline(always)]
pub unsafe fn for_each_quad(is_wanted: bool, mut visit: impl FnMut(u32)) {
    let mut lanes = ballot(is_wanted & (own_stack() == 0));
    while lanes != 0 {
        let last = lanes.ilog2();
        visit(last / STACKS as u32);
        lanes ^= 1 << last;
    }
}

/// Writes this lane's stack's weights for the columns from `first` on, and returns them. Columns
/// before `least` get 0.
#[inline(always)]
pub unsafe fn write_weights(
    to: Shared<Weights>,
    profile: &Trapezoid<Quick>,
    gain: Quick,
    first: f32,
    least: Option<f32>,
) -> [f32; COLUMNS] {
    let integrals: [_; COLUMNS + 1] = from_fn(|edge| {
        let edge = Quick(first + edge as f32);
        profile.integral_to(least.map_or(edge, |least| edge.greater(Quick(least))))
    });
    from_fn(|column| {
        let weight = (gain * (integrals[column + 1] - integrals[column])).0;
        to.at(column as u32).at(own_stack()).write(weight);
        weight
    })
}

/// Planes and views are counted from the launch's first.
impl Projection {
    #[inline(always)]
    pub(super) unsafe fn upright(&self, view: u32) -> Upright {
        *(self.table as *const Upright).add(view as usize)
    }

    /// The address of a stack.
    #[inline(always)]
    pub(super) fn stack(&self, i: u32, plane: u32) -> u64 {
        element(self.image, i64::from(plane * self.nx + i) * i64::from(self.nz))
    }

    /// The address of a column.
    #[inline(always)]
    pub(super) fn column(&self, view: u32, column: u32) -> u64 {
        element(self.data, i64::from(view * self.columns + column) * i64::from(self.rows))
    }

    /// Stores a voxel's back projection, which is 0 in the slices that no ray crosses.
    #[inline(always)]
    pub(super) unsafe fn put_voxel(&self, [i, plane, k]: [u32; 3], sum: f32) {
        let sum = if (self.slices[0]..self.slices[1]).contains(&k) { sum } else { 0.0 };
        put(self.stack(i, plane), k.into(), sum, self.add != 0);
    }

    /// Stores a pixel's projection, given the sum along a level ray.
    #[inline(always)]
    pub(super) unsafe fn put_pixel(
        &self,
        upright: &Upright,
        [view, column, row]: [u32; 3],
        sum: f32,
    ) {
        let secant = upright.secant(column as f32, Quick(row as f32));
        put(self.column(view, column), row.into(), sum * secant.0, self.add != 0);
    }

    /// This thread's voxel, where the grid's x runs over a plane's voxels and y over the planes.
    #[inline(always)]
    pub(super) unsafe fn own_voxel(&self) -> Option<[u32; 3]> {
        let [within, plane, _] = place();
        let [i, k] = divide(within, self.nz);
        (i < self.nx).then_some([i, plane, k])
    }
}
