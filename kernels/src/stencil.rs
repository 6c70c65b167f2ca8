//! The regularising transform D, applied where it is needed and never stored.

use bytemuck::{Pod, Zeroable};

use crate::Real;
use crate::potential::Potential;

/// A step along x, y and z.
pub type Offset = [i32; 3];

/// One of each opposite pair of a voxel's 26 neighbours. The first three lie along the axes.
pub const NEIGHBOURS: [Offset; 13] = [
    [1, 0, 0],
    [0, 1, 0],
    [0, 0, 1],
    [1, 1, 0],
    [-1, 1, 0],
    [-1, -1, 1],
    [0, -1, 1],
    [1, -1, 1],
    [-1, 0, 1],
    [1, 0, 1],
    [-1, 1, 1],
    [0, 1, 1],
    [1, 1, 1],
];

/// The voxels of a whole image, which is stored `[y][x][z]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Shape {
    /// Along x, y and z.
    pub counts: [u32; 3],
}

impl Shape {
    /// Whether the voxel at `offset` from voxel `at` exists.
    #[inline(always)]
    pub fn holds(&self, at: [u32; 3], offset: Offset) -> bool {
        let within = |axis: usize| at[axis].wrapping_add_signed(offset[axis]) < self.counts[axis];
        within(0) & within(1) & within(2)
    }

    /// How many elements further on in memory the voxel at `offset` is.
    #[inline(always)]
    pub fn stride(&self, [i, j, k]: Offset) -> i64 {
        let [nx, _, nz] = self.counts;
        (i64::from(j) * i64::from(nx) + i64::from(i)) * i64::from(nz) + i64::from(k)
    }
}

/// The Frank-Wolfe step for first differences: `z ← keep z + gain Σ Dᵢᵀ φ′(Dᵢ x)`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct UpdateZ {
    /// The weight of the difference to each of [`NEIGHBOURS`]; 0 leaves it out.
    pub weights: [f32; 13],
    /// φ.
    pub potential: Potential,
    /// 1 − α. If it is 0, z is not read.
    pub keep: f32,
    /// αλ.
    pub gain: f32,
}

impl UpdateZ {
    /// What one neighbour adds to Σ Dᵢᵀ φ′(Dᵢ x). As φ is even, both ends of a pair use it.
    #[inline(always)]
    pub fn derivative<R: Real>(&self, weight: f32, here: R, there: R) -> R {
        self.potential.slope((here - there) * weight) * weight
    }

    /// Σ Dᵢᵀ φ′(Dᵢ x) at one voxel. `x` gives the image at an offset from it.
    #[inline(always)]
    pub fn gradient(&self, shape: &Shape, at: [u32; 3], x: impl Fn(Offset) -> f32) -> f32 {
        let here = x([0; 3]);
        let mut sum = 0.0;
        for (&[i, j, k], &weight) in NEIGHBOURS.iter().zip(&self.weights) {
            for offset in [[i, j, k], [-i, -j, -k]] {
                if weight != 0.0 && shape.holds(at, offset) {
                    sum += self.derivative(weight, here, x(offset));
                }
            }
        }
        sum
    }

    /// The new z.
    #[inline(always)]
    pub fn blend(&self, z: f32, gradient: f32) -> f32 {
        if self.keep == 0.0 { self.gain * gradient } else { self.keep * z + self.gain * gradient }
    }
}

/// One coefficient of a filter.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Tap {
    /// Where it reads the image.
    pub offset: Offset,
    /// What it multiplies by.
    pub weight: f32,
}

/// The most taps in a filter: 7 × 7 in a plane, or 5 × 5 × 5.
pub const MAX_TAPS: usize = 125;

/// One block Dᵢ of the transform: `(Dᵢ x)[p] = Σ weight x[p + offset]` wherever every tap lies
/// inside the image, and 0 elsewhere.
pub type Filter = heapless::Vec<Tap, MAX_TAPS>;

/// Whether to apply a filter or its transpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// `out = Dᵢ x`.
    Forward,
    /// `out += Dᵢᵀ y`, for a y that is 0 wherever Dᵢ x must be.
    Transposed,
}

/// `Dᵢ x` or `Dᵢᵀ x` at one voxel. `x` gives the input at an offset from it.
#[inline(always)]
pub fn convolve(
    taps: &[Tap],
    direction: Direction,
    shape: &Shape,
    at: [u32; 3],
    x: impl Fn(Offset) -> f32,
) -> f32 {
    let mut sum = 0.0;
    for tap in taps {
        let offset = tap.towards(direction);
        if shape.holds(at, offset) {
            sum += tap.weight * x(offset);
        } else if direction == Direction::Forward {
            return 0.0;
        }
    }
    sum
}

impl Tap {
    /// Where the filter or its transpose reads.
    #[inline(always)]
    pub fn towards(&self, direction: Direction) -> Offset {
        let [i, j, k] = self.offset;
        if direction == Direction::Forward { [i, j, k] } else { [-i, -j, -k] }
    }
}
