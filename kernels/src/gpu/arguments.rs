//! The argument of each kernel, and how its threads are laid out. Addresses are the device's.

use bytemuck::Zeroable;

use crate::fixed::Fixed;
use crate::footprint::Purpose;
use crate::stencil::{Shape, UpdateZ};

/// The threads that run in step.
pub const WARP: u32 = 32;
/// The threads in every block.
pub const BLOCK: u32 = 4 * WARP;
/// The elements that one thread of a rule handles.
pub const ELEMENTS_PER_THREAD: u32 = 16;
/// The threads that share a ray in `project_thin`.
pub const THREADS_PER_RAY: u32 = 4;
/// The neighbouring columns that one thread of `filter_rows` computes.
pub const COLUMNS_PER_THREAD: u32 = 4;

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
    /// How many there are.
    pub planes: u32,
    /// Likewise.
    pub views: u32,
    /// The stacks in a plane.
    pub nx: u32,
    /// The voxels in a stack.
    pub nz: u32,
    /// The start and end of the slices that the rays cross.
    pub slices: [u32; 2],
    /// Of the detector.
    pub columns: u32,
    /// Of the detector.
    pub rows: u32,
    /// 1 to add to the output, and 0 to replace it.
    pub add: u32,
    /// Of a back projection.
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
    /// Of the whole image.
    pub shape: Shape,
    /// Which plane of it the output starts with.
    pub first_plane: u32,
    /// What to compute.
    pub step: Step,
}

/// For `update_z`.
pub type Differences = Stencil<UpdateZ>;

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
    /// `2 columns − 1` taps, and then [`COLUMNS_PER_THREAD`] of padding.
    pub taps: u64,
    /// Of the detector.
    pub columns: u32,
    /// Of the detector.
    pub rows: u32,
}
