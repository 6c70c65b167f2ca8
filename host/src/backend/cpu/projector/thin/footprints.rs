//! The weights of a tile in one view, by the quicker way that suits its footprints.

use pdfw_kernels::footprint::{Purpose, Upright};

use super::patches::Patches;
use super::weights::Direction;
use super::{narrow, wide};
use crate::backend::cpu::simd::Lanes;

/// Projects in either direction, for a detector of this many `columns`.
#[inline(always)]
pub(super) fn apply<S: Lanes>(
    patches: &Patches<S>,
    view: &Upright,
    purpose: &Purpose,
    columns: usize,
    direction: &mut impl Direction<S>,
) {
    if !narrow::project(patches, view, purpose, columns, direction) {
        wide::project(patches, view, purpose, columns, direction);
    }
}
