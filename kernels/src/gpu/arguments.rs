//! The argument of each kernel, and how its threads are laid out. Addresses are the device's.

use bytemuck::Zeroable;

use crate::fixed::Fixed;
use crate::footprint::{Purpose, Upright};
use crate::potential::WeightedSlope;
use crate::stencil::{NEIGHBOURS, Shape, UpdateZ};

/// The threads that run in step.
pub const WARP: u32 = 32;
/// The threads in every block.
pub const BLOCK: u32 = 4 * WARP;
/// The elements that one thread of a rule handles.
pub const ELEMENTS_PER_THREAD: u32 = 16;
/// The threads that share a ray in `project_thin`.
pub const THREADS_PER_RAY: u32 = 4;
/// The neighbouring columns that one thread of `filter_rows` computes.
pub const COLUMNS_PER_THREAD: u32 = 16;
/// The planes that one thread of `update_z` goes through.
pub const PLANES_PER_THREAD: u32 = 16;
/// The neighbouring columns that `project` and `backproject` handle together.
pub const TILE_COLUMNS: u32 = 8;
/// The rows that one block of `project` computes.
pub const TILE_ROWS: u32 = 2 * WARP;
/// The stacks along its rays that the warps of that block share out at a time.
pub const TILE_STEPS: u32 = BLOCK / 2;
/// The slices that one block of `backproject` computes...
pub const TILE_SLICES: u32 = 4 * WARP;
/// ...and its voxels along x and along y.
pub const TILE_SIDE: u32 = 4;
/// The blocks of `backproject` that follow one another along y before the next x. Those that run
/// at the same time then read the same columns, which stay in the cache.
pub const TILES_PER_BAND: u32 = 8;
/// The fewest slices that `project` can read, and the fewest rows that `backproject` can.
pub const LEAST_CELLS: u32 = 3;

/// An array in any coding.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct Array {
    /// Where it starts, or 0 for a constant.
    pub address: u64,
    /// What a constant reads as.
    pub constant: f32,
    /// 1 if the elements have 16 bits.
    pub is_fixed: u32,
    /// Their coding.
    pub fixed: Fixed,
    /// The index of its first element in the whole array, modulo 2³².
    pub first: u32,
    /// Unless this is 0, a rule reads this many elements again and again, starting with `first`.
    pub period: u32,
}

/// For the kernel named after the rule. A block takes [`BLOCK`] × [`ELEMENTS_PER_THREAD`] elements.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Map<R, const N: usize> {
    /// What the rule is applied to.
    pub arrays: [Array; N],
    /// The `f64` that its terms are added to.
    pub sum: u64,
    /// The elements in each array.
    pub len: u32,
    /// The arrays are lines of this length, and start at the start of one.
    pub line: u32,
    /// The start and end of the part of each line that counts in the sum.
    pub counted: [u32; 2],
    /// Its parameters.
    pub rule: R,
}

/// Some planes of an image and some views of the data, for the projectors.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Projection {
    /// The first of the planes.
    pub image: u64,
    /// The first of the views.
    pub data: u64,
    /// The `Upright` or `Tilted` of the first view, followed by the others'.
    pub table: u64,
    /// Which plane of the whole image is the first.
    pub first_plane: u32,
    /// How many planes there are.
    pub planes: u32,
    /// How many views there are.
    pub views: u32,
    /// The stacks in a plane. A stack is the voxels above one another at one x and y.
    pub nx: u32,
    /// The start and end along x of those that `project` reads. Both are even, or `nx`.
    pub stacks: [u32; 2],
    /// In every view, their footprints lie within this many columns of that of their middle.
    pub reach: f32,
    /// The voxels in a stack.
    pub nz: u32,
    /// The start and end of the slices that the rays cross.
    pub slices: [u32; 2],
    /// The detector's columns.
    pub columns: u32,
    /// The detector's rows.
    pub rows: u32,
    /// 1 to add to the output, and 0 to replace it.
    pub add: u32,
    /// What a back projection is for.
    pub purpose: Purpose,
}

impl Projection {
    /// The column on which the middle of the stacks falls.
    #[inline(always)]
    pub fn middle_column(&self, view: &Upright) -> f32 {
        let i = (self.stacks[0] + self.stacks[1]) / 2;
        let j = self.first_plane + self.planes / 2;
        view.across_columns(i as f32, j as f32, &Purpose::MATCHED).0.centre()
    }
}

/// Consecutive views of one detector.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Frames {
    /// The first of them.
    pub address: u64,
    /// The detector's columns.
    pub columns: u32,
    /// The detector's rows.
    pub rows: u32,
}

/// For `interpolate`, which writes the tilted frames, and `spread`, which writes the upright ones.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Levelled {
    /// The scan's own.
    pub tilted: Frames,
    /// Those that stand in for them.
    pub upright: Frames,
    /// The `Levelling` of the first view, followed by the others'.
    pub table: u64,
    /// 1 if `interpolate` adds to the tilted frames, and 0 if it replaces them.
    pub add: u32,
    /// What the back projection after `spread` is for.
    pub purpose: Purpose,
}

/// For a stencil. The grid's x runs over a plane's voxels, and its y over the planes.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Stencil<Step> {
    /// The input's element at the first voxel of the output.
    pub input: u64,
    /// The planes to compute.
    pub output: Array,
    /// The shape of the whole image.
    pub shape: Shape,
    /// Which plane of it the output starts with.
    pub first_plane: u32,
    /// What to compute.
    pub step: Step,
}

/// For `update_z`. The grid's y runs over groups of [`PLANES_PER_THREAD`] planes.
pub type Differences = Stencil<Neighbours>;

/// An [`UpdateZ`], with what every thread would otherwise work out from it.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Neighbours {
    /// What to compute.
    pub update: UpdateZ,
    /// Its potential with each of its weights.
    pub slopes: [WeightedSlope; NEIGHBOURS.len()],
    /// One bit for each of [`NEIGHBOURS`] that has a weight and can lie in the image.
    pub used: u32,
    /// The plane after the last to compute.
    pub end_plane: u32,
}

impl Neighbours {
    /// For an image of this shape.
    pub fn new(update: &UpdateZ, shape: &Shape, end_plane: u32) -> Self {
        let is_used = |&pair: &usize| {
            update.weights[pair] != 0.0 && (NEIGHBOURS[pair][2] == 0 || shape.counts[2] > 1)
        };
        let used = (0..NEIGHBOURS.len()).filter(is_used).map(|pair| 1 << pair).sum();
        let slopes = update.weights.map(|weight| update.potential.weighted(weight));
        Self { update: *update, slopes, used, end_plane }
    }
}

/// For `convolve`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Taps {
    /// The first `Tap`.
    pub address: u64,
    /// How many there are.
    pub count: u32,
    /// 1 for the transpose.
    pub transposed: u32,
}

/// For `filter_rows`. The grid's x runs over rows, then groups of columns, and its y over views.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct RowFilter {
    /// The first view to read.
    pub input: u64,
    /// The first view to write.
    pub output: u64,
    /// The tap that links a column to itself, at a multiple of 16 bytes. Zeros pad the taps on
    /// each side of it to a multiple of [`COLUMNS_PER_THREAD`].
    pub taps: u64,
    /// The detector's columns.
    pub columns: u32,
    /// The detector's rows.
    pub rows: u32,
}
