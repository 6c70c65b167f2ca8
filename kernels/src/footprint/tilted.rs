//! Views in any position: tilted, wobbling or laminographic.
//!
//! Each voxel's footprint has its own place and its own gain. Its widths change slowly along z and
//! take most of the work, so a run of [`Tilted::RUN`] slices shares those of its middle.

use bytemuck::{Pod, Zeroable};

use super::{Perspective, Purpose, Trapezoid};
use crate::Real;

/// One view, seen from the voxel grid, in the units of [`Upright`](super::Upright).
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Tilted {
    /// Voxel (i, j, k) is `across · (i, j, k, 1)` from the central ray along a row...
    pub across: [f32; 4],
    /// ...`up · (i, j, k, 1)` from it along a column, scaled to be in rows at the detector...
    pub up: [f32; 4],
    /// ...and `depth · (i, j, k, 1)` from the source along it.
    pub depth: [f32; 4],
    /// Columns per unit length on the detector.
    pub focal: f32,
    /// The column that the central ray hits.
    pub centre_column: f32,
    /// The row that it hits.
    pub centre_row: f32,
    /// The height of the central ray at the rotation axis, in slices.
    pub source_slice: f32,
    /// For x, y and z, the factor of a voxel's index and the constant that give that part of the
    /// ray through it. The ray's length times the cube of the magnification is the voxel's gain.
    pub ray: [[f32; 2]; 3],
    /// The first and the last slice of the whole volume, of which one rank may hold only a part.
    pub all_slices: [f32; 2],
    /// The rows of the detector in a cone beam, and 0 in a parallel one.
    pub cone_rows: f32,
    /// 1 for an arc detector, 0 for a flat one.
    pub is_arc: u32,
}

/// The footprint of one voxel. Its element of A is `gain × columns.share(column) × rows.share(row)`.
#[derive(Clone, Copy, Debug)]
pub struct VoxelFootprint<R> {
    /// The profile across the columns.
    pub columns: Trapezoid<R>,
    /// The profile along the rows.
    pub rows: Trapezoid<R>,
    /// The path through the voxel, integrated over the detector.
    pub gain: R,
}

/// What the voxels at one (i, j) share.
#[derive(Clone, Copy, Debug)]
pub struct StackTerms<R> {
    /// `across`, `up` and `depth` in slice 0.
    position: [R; 3],
    /// The squared length of the ray's parts along x and y.
    level_ray: R,
}

impl<R: Copy> StackTerms<R> {
    /// The same in another type, such as one lane of a vector.
    #[inline(always)]
    pub fn map<T>(&self, convert: impl Fn(&R) -> T) -> StackTerms<T> {
        let [across, up, depth] = &self.position;
        StackTerms {
            position: [convert(across), convert(up), convert(depth)],
            level_ray: convert(&self.level_ray),
        }
    }
}

/// The centre of a voxel's footprint, and its gain.
#[derive(Clone, Copy, Debug)]
pub struct Placement<R> {
    pub column: R,
    pub row: R,
    pub gain: R,
}

impl Tilted {
    /// The slices whose footprints have the same widths. Runs start at the whole volume's first.
    pub const RUN: usize = 16;

    /// The footprint of voxel (i, j, k).
    #[inline(always)]
    pub fn footprint<R: Real>(&self, i: f32, j: f32, k: R, purpose: &Purpose) -> VoxelFootprint<R> {
        let stack = self.stack(k.constant(i), k.constant(j));
        let [columns, rows] = self.profiles(&stack, k, purpose);
        let Placement { column, row, gain } = self.place(&stack, k, purpose);
        VoxelFootprint { columns: columns.centred_at(column), rows: rows.centred_at(row), gain }
    }

    /// The terms of the voxels at (i, j).
    #[inline(always)]
    pub fn stack<R: Real>(&self, i: R, j: R) -> StackTerms<R> {
        let (x, y) = (linear(self.ray[0], i), linear(self.ray[1], j));
        StackTerms {
            position: [level(self.across, i, j), level(self.up, i, j), level(self.depth, i, j)],
            level_ray: x.fma(x, y * y),
        }
    }

    /// `across`, `up` and `depth` in slice `k`.
    #[inline(always)]
    fn position<R: Real>(&self, stack: &StackTerms<R>, k: R) -> [R; 3] {
        let [across, up, depth] = stack.position;
        [across + k * self.across[2], up + k * self.up[2], depth + k * self.depth[2]]
    }

    /// Where the footprint of the voxel in slice `k` is.
    #[inline(always)]
    pub fn place<R: Real>(&self, stack: &StackTerms<R>, k: R, purpose: &Purpose) -> Placement<R> {
        let [across, up, depth] = self.position(stack, k);
        let Perspective { position, magnification, .. } =
            Perspective::new(across, depth, self.is_arc != 0);
        let column = position
            .fma(k.constant(self.focal), k.constant(self.centre_column - purpose.first_column));
        let mut row = up.fma(magnification, k.constant(self.centre_row));
        let factor = if purpose.is_fbp() {
            if self.cone_rows != 0.0 {
                row = row.limit(0.5, self.cone_rows - 0.5);
            }
            purpose.turns.weight(k + 0.5, self.source_slice)
        } else {
            let z = linear(self.ray[2], k);
            (stack.level_ray + z * z).root() * magnification
        };
        Placement { column, row, gain: magnification * magnification * factor }
    }

    /// The profiles across the columns and along the rows, centred at 0, for the run with slice `k`.
    #[inline(always)]
    pub fn profiles<R: Real>(
        &self,
        stack: &StackTerms<R>,
        k: R,
        purpose: &Purpose,
    ) -> [Trapezoid<R>; 2] {
        let ([first, last], run) = (self.all_slices, Self::RUN as f32);
        let start = ((k - first) * (1.0 / run)).round_down() * run + first;
        let middle = (start + (start + (run - 1.0)).lesser(k.constant(last))) * 0.5;

        let (a, b, d) = (self.across, self.up, self.depth);
        let [across, up, depth] = self.position(stack, middle);
        let perspective = Perspective::new(across, depth, self.is_arc != 0);
        let magnification = perspective.magnification;
        let height = up * magnification;
        // How far a step along each of the grid's axes moves the footprint, in columns and in rows.
        let (mut u, mut v) = ([k; 3], [k; 3]);
        for axis in 0..3 {
            u[axis] = perspective.moved_by(a[axis] * self.focal, d[axis] * self.focal);
            let further = if self.is_arc != 0 {
                (across * a[axis] + depth * d[axis]) * magnification
            } else {
                k.constant(d[axis])
            };
            v[axis] = (k.constant(b[axis]) - height * further) * magnification;
        }
        // Where an axis of the grid runs aslant on the detector, upright footprints no longer tile
        // it, and would leave a moiré pattern unless widened.
        let aslant =
            (u[0] * v[0]).magnitude() + (u[1] * v[1]).magnitude() + (u[2] * v[2]).magnitude();
        let widen = aslant / (squared_length(u) * squared_length(v)).root() * 0.35 + 1.0;
        let least_width = if purpose.is_fbp() { 1.0 } else { 0.0 };
        [profile(u, widen, least_width), profile(v, widen, least_width)]
    }
}

#[inline(always)]
fn linear<R: Real>([factor, constant]: [f32; 2], index: R) -> R {
    index.fma(index.constant(factor), index.constant(constant))
}

#[inline(always)]
fn level<R: Real>([by_i, by_j, _, constant]: [f32; 4], i: R, j: R) -> R {
    i.fma(i.constant(by_i), linear([by_j, constant], j))
}

#[inline(always)]
fn squared_length<R: Real>([x, y, z]: [R; 3]) -> R {
    x.fma(x, y.fma(y, z * z))
}

/// The blur of three boxes, with the two narrower merged into one of the same variance.
#[inline(always)]
fn profile<R: Real>([x, y, z]: [R; 3], widen: R, least_width: f32) -> Trapezoid<R> {
    let (x, y, z) = (x.magnitude(), y.magnitude(), z.magnitude());
    let (small, large) = (x.lesser(y), x.greater(y));
    let (middle, largest) = (large.lesser(z), large.greater(z));
    let merged = small.fma(small, middle * middle).root();
    let wide = (largest.greater(merged) * widen).greater(x.constant(least_width));
    Trapezoid::new(x.constant(0.0), wide, largest.lesser(merged) * widen)
}
