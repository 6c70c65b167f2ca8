//! Views in any position: tilted, wobbling or laminographic.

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
    /// Where the central ray lands.
    pub centre_column: f32,
    /// Where the central ray lands.
    pub centre_row: f32,
    /// The height of the central ray at the rotation axis, in slices.
    pub source_slice: f32,
    /// The voxel's sides along x, y and z, in the scan's unit.
    pub voxel: [f32; 3],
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

impl Tilted {
    /// The footprint of voxel (i, j, k).
    #[inline(always)]
    pub fn footprint<R: Real>(&self, i: f32, j: f32, k: R, purpose: &Purpose) -> VoxelFootprint<R> {
        let (a, b, d) = (self.across, self.up, self.depth);
        let (across, up, depth) = (affine(a, i, j, k), affine(b, i, j, k), affine(d, i, j, k));
        let perspective = Perspective::new(across, depth, self.is_arc != 0);
        let magnification = perspective.magnification;
        let column =
            perspective.position * self.focal + (self.centre_column - purpose.first_column);
        let rise = up * magnification;
        let mut row = rise + self.centre_row;

        // How far a step along each of the grid's axes moves the footprint, in columns and in rows.
        let (mut u, mut v) = ([k; 3], [k; 3]);
        for axis in 0..3 {
            u[axis] = perspective.moved_by(a[axis] * self.focal, d[axis] * self.focal);
            let further = if self.is_arc != 0 {
                (across * a[axis] + depth * d[axis]) * magnification
            } else {
                k.constant(d[axis])
            };
            v[axis] = (k.constant(b[axis]) - rise * further) * magnification;
        }

        let (gain, least_width) = if purpose.is_fbp() {
            if self.cone_rows != 0.0 {
                row = row.limit(0.5, self.cone_rows - 0.5);
            }
            (magnification * magnification * purpose.turns.weight(k + 0.5, self.source_slice), 1.0)
        } else {
            let x_area = (u[1] * v[2] - u[2] * v[1]) * self.voxel[0];
            let y_area = (u[2] * v[0] - u[0] * v[2]) * self.voxel[1];
            let z_area = (u[0] * v[1] - u[1] * v[0]) * self.voxel[2];
            (squared_length([x_area, y_area, z_area]).root(), 0.0)
        };
        // Where an axis of the grid runs aslant on the detector, upright footprints no longer tile it,
        // and would leave a moiré pattern unless widened.
        let aslant =
            (u[0] * v[0]).magnitude() + (u[1] * v[1]).magnitude() + (u[2] * v[2]).magnitude();
        let widen = aslant / (squared_length(u) * squared_length(v)).root() * 0.35 + 1.0;
        VoxelFootprint {
            columns: profile(column, u, widen, least_width),
            rows: profile(row, v, widen, least_width),
            gain,
        }
    }
}

#[inline(always)]
fn affine<R: Real>(factors: [f32; 4], i: f32, j: f32, k: R) -> R {
    k.fma(k.constant(factors[2]), k.constant(i * factors[0] + j * factors[1] + factors[3]))
}

#[inline(always)]
fn squared_length<R: Real>([x, y, z]: [R; 3]) -> R {
    x.fma(x, y.fma(y, z * z))
}

/// The blur of three boxes, with the two narrower merged into one of the same variance.
#[inline(always)]
fn profile<R: Real>(centre: R, [x, y, z]: [R; 3], widen: R, least_width: f32) -> Trapezoid<R> {
    let (x, y, z) = (x.magnitude(), y.magnitude(), z.magnitude());
    let (small, large) = (x.lesser(y), x.greater(y));
    let (middle, largest) = (large.lesser(z), large.greater(z));
    let merged = small.fma(small, middle * middle).root();
    let wide = (largest.greater(merged) * widen).greater(centre.constant(least_width));
    Trapezoid::new(centre, wide, largest.lesser(merged) * widen)
}
