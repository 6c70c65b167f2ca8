//! Views whose detector stands parallel to the z axis.
//!
//! All the voxels above one another then cover the same columns, so one footprint serves them all.
//!
//! Along the rows, each 2 × 2 block of such stacks is magnified as its middle is. That moves a
//! footprint by about as much as the slant of a voxel's top face, which a separable footprint leaves out
//! anyway, and lets four stacks share the work of going from slices to rows.

use bytemuck::{Pod, Zeroable};

use super::{Perspective, Purpose, Trapezoid};
use crate::Real;

/// One view, seen from the voxel grid. Lengths are in units of the source's distance from the
/// detector; for a parallel beam, `depth` is 1 everywhere.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Upright {
    /// Voxel (i, j) is `across · (i, j, 1)` to the side of the central ray...
    pub across: [f32; 3],
    /// ...and `depth · (i, j, 1)` from the source along it.
    pub depth: [f32; 3],
    /// Columns per unit length on the detector.
    pub focal: f32,
    /// Where the central ray lands.
    pub centre_column: f32,
    /// Where the central ray lands.
    pub centre_row: f32,
    /// The height of the central ray, in slices.
    pub source_slice: f32,
    /// The height on which a helix's turns are centred. It is the same, unless the detector
    /// stands in for a tilted one.
    pub turns_slice: f32,
    /// The height of a voxel that touches the detector, in rows.
    pub rows_per_slice: f32,
    /// The height of a row in a cone beam, and 0 in the others, whose rays are level.
    pub row_slope: f32,
    /// The voxel's sides along x and y, in the scan's unit.
    pub voxel: [f32; 2],
    /// 1 for an arc detector, 0 for a flat one.
    pub is_arc: u32,
}

/// The footprint of the stack of voxels at one (i, j).
///
/// The element of A for slice k and a pixel is `gain × columns.share(column) × secant(column,
/// row)` times the part of the row that lies within `height` above `bottom + k rows_per_slice`.
/// FBP leaves out the secant.
#[derive(Clone, Copy, Debug)]
pub struct Footprint<R> {
    /// The profile across the columns.
    pub columns: Trapezoid<R>,
    /// The level path through the voxel, integrated across the columns.
    pub gain: R,
    /// The row at which the footprint of slice 0 starts.
    pub bottom: R,
    /// The rows from one slice's footprint to the next.
    pub rows_per_slice: R,
    /// The rows in one slice's footprint: `rows_per_slice`, except in FBP.
    pub height: R,
}

/// The part of a [`Footprint`] that lies along the rows.
#[derive(Clone, Copy, Debug)]
pub struct AxialFootprint<R> {
    pub bottom: R,
    pub rows_per_slice: R,
    pub height: R,
    /// Its factor of the footprint's gain.
    pub gain: R,
}

#[inline(always)]
fn affine<R: Real>([by_i, by_j, constant]: [f32; 3], i: R, j: R) -> R {
    i.fma(i.constant(by_i), j.fma(j.constant(by_j), j.constant(constant)))
}

impl Upright {
    /// Whether rays spread along the rows too.
    #[inline(always)]
    pub fn is_cone(&self) -> bool {
        self.row_slope != 0.0
    }

    /// Whether the rays are parallel. Footprints then differ only in where they are.
    #[inline(always)]
    pub fn is_parallel(&self) -> bool {
        self.depth == [0.0, 0.0, 1.0] && self.is_arc == 0
    }

    /// The row onto which slice 0 falls, if each slice falls on exactly one row.
    #[inline(always)]
    pub fn row_of_first_slice(&self) -> Option<i32> {
        let row = self.centre_row - self.source_slice;
        let is_aligned = self.rows_per_slice == 1.0 && row == row.round_down();
        (is_aligned && !self.is_cone()).then_some(row as i32)
    }

    /// The footprint of the voxels at (i, j).
    #[inline(always)]
    pub fn footprint<R: Real>(&self, i: R, j: f32, purpose: &Purpose) -> Footprint<R> {
        let j = i.constant(j);
        let (columns, gain) = self.across_columns(i, j, purpose);
        let AxialFootprint { bottom, rows_per_slice, height, gain: per_row } =
            self.along_rows(i, j, purpose);
        Footprint { columns, gain: gain * per_row, bottom, rows_per_slice, height }
    }

    /// The half of [`footprint`](Self::footprint) that lies across the columns, and its gain.
    #[inline(always)]
    pub fn across_columns<R: Real>(&self, i: R, j: R, purpose: &Purpose) -> (Trapezoid<R>, R) {
        let (a, d) = (self.across, self.depth);
        let perspective = Perspective::new(affine(a, i, j), affine(d, i, j), self.is_arc != 0);
        let centre_column = i.constant(self.centre_column - purpose.first_column);
        let centre = perspective.position.fma(i.constant(self.focal), centre_column);
        let x_side = perspective.moved_by(a[0] * self.focal, d[0] * self.focal).magnitude();
        let y_side = perspective.moved_by(a[1] * self.focal, d[1] * self.focal).magnitude();
        let (mut wide, narrow) = (x_side.greater(y_side), x_side.lesser(y_side));
        let gain = if purpose.is_fbp() {
            wide = wide.greater(i.constant(1.0));
            perspective.magnification * perspective.magnification
        } else {
            let (x_area, y_area) = (x_side * self.voxel[1], y_side * self.voxel[0]);
            x_area.fma(x_area, y_area * y_area).root()
        };
        (Trapezoid::new(centre, wide, narrow), gain)
    }

    /// The half that lies along the rows, which is the same for a whole block.
    #[inline(always)]
    pub fn along_rows<R: Real>(&self, i: R, j: R, purpose: &Purpose) -> AxialFootprint<R> {
        let one = i.constant(1.0);
        let mut rows_per_slice = i.constant(self.rows_per_slice);
        if self.is_cone() {
            let (i, j) = ((i * 0.5).round_down() * 2.0 + 0.5, (j * 0.5).round_down() * 2.0 + 0.5);
            let perspective = Perspective::new(
                affine(self.across, i, j),
                affine(self.depth, i, j),
                self.is_arc != 0,
            );
            rows_per_slice = rows_per_slice * perspective.magnification;
        }
        let bottom = rows_per_slice * -self.source_slice + self.centre_row;
        if purpose.is_fbp() {
            let height = rows_per_slice.greater(one);
            AxialFootprint {
                bottom: bottom - (height - rows_per_slice) * 0.5,
                rows_per_slice,
                height,
                gain: one / height,
            }
        } else {
            AxialFootprint { bottom, rows_per_slice, height: rows_per_slice, gain: one }
        }
    }

    /// How much longer the ray to a pixel is for not being level. The pixel is given by its index.
    #[inline(always)]
    pub fn secant<R: Real>(&self, column: f32, row: R) -> R {
        self.secant_in(self.steepness(column), row)
    }

    /// [`secant`](Self::secant), in a column of this [`steepness`](Self::steepness).
    #[inline(always)]
    pub fn secant_in<R: Real>(&self, steepness: f32, row: R) -> R {
        Self::secant_squared(steepness, row + (0.5 - self.centre_row)).root()
    }

    /// Whether [`shallow_secant_in`](Self::shallow_secant_in) serves a detector of this many rows.
    #[inline(always)]
    pub fn is_shallow(&self, rows: f32) -> bool {
        self.row_slope * self.centre_row.max(rows - self.centre_row) < 0.2
    }

    /// [`secant_in`](Self::secant_in) by its series, which needs no root and errs by under 1e-7.
    #[inline(always)]
    pub fn shallow_secant_in<R: Real>(&self, steepness: f32, row: R) -> R {
        let rows = row + (0.5 - self.centre_row);
        let square = rows * rows * steepness;
        let sum = square.fma(row.constant(1.0 / 16.0), row.constant(-1.0 / 8.0));
        sum.fma(square, row.constant(0.5)).fma(square, row.constant(1.0))
    }

    /// The squared tangent of the ray to a column, one row above the central ray.
    #[inline(always)]
    pub fn steepness(&self, column: f32) -> f32 {
        let aside =
            if self.is_arc != 0 { 0.0 } else { (column + 0.5 - self.centre_column) / self.focal };
        self.row_slope * self.row_slope / (1.0 + aside * aside)
    }

    /// For a ray that lands `rows` above the central one.
    #[inline(always)]
    pub(crate) fn secant_squared<R: Real>(steepness: f32, rows: R) -> R {
        (rows * rows).fma(rows.constant(steepness), rows.constant(1.0))
    }
}
