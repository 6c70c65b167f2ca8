//! The sizes that the thin projector works in, and one thread's memory.

use bytemuck::{Pod, Zeroable};

use crate::backend::cpu::projector::tiles::TILE;
use crate::backend::cpu::simd::MAX_LANES;

/// With more slices than this, lanes along z are quicker.
pub(super) const SLICES: usize = 8;
/// The voxels along x in a tile.
pub(in crate::backend::cpu::projector) const WIDTH: usize = 64;
pub(super) const QUAD: usize = 4;
/// The patches in a row of a tile.
pub(super) const PATCHES: usize = WIDTH / QUAD;
/// The most columns in a stretch of the detector.
pub(super) const COLUMNS: usize = 256;

/// One slice of a tile, patch by patch.
pub(super) type Slice = [f32; WIDTH * TILE];

/// Neighbours along x add to different copies of a bin, so that none waits for another's store.
pub(super) const COPIES: usize = 4;

/// Each copy's quads, and a vector to spare. They are zero between uses.
pub(super) type Bins = [[f32; COLUMNS * QUAD + MAX_LANES]; COPIES];

/// A stretch of one detector row. A vector can be loaded from any of its columns.
pub(super) type Strip = [f32; COLUMNS + 2 * MAX_LANES];

/// One thread's working memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(in crate::backend::cpu::projector) struct Scratch {
    pub(super) slices: [Slice; SLICES],
    pub(super) bins: [Bins; SLICES],
    pub(super) strips: [Strip; SLICES],
}
