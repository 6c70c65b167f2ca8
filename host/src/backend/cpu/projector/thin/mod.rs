//! The projector for a few slices that each have a row of their own.
//!
//! There is little along z to fill a vector with, so a vector holds a patch of a slice: four
//! voxels along x, in as many rows as it has quads. The weights of a row of patches are worked out
//! first, and then applied to each slice. Two short loops let the processor overlap more of the
//! weights' long chains of steps than one loop would.

mod back;
mod footprints;
mod forward;
mod narrow;
mod patches;
mod scratch;
mod weights;
mod wide;

pub(super) use back::backproject;
pub(super) use forward::project;
use pdfw_kernels::footprint::Upright;
use scratch::SLICES;
pub(super) use scratch::{Scratch, WIDTH};

use crate::backend::{Model, Rays};

pub(super) fn suits(model: &Model) -> bool {
    let level = |view: &Upright| view.row_of_first_slice() == Some(0);
    let is_stack = model.nz == model.rows && model.nz <= SLICES && model.slices.len() == model.nz;
    is_stack && matches!(&model.rays, Rays::Upright(views) if views.iter().all(level))
}
