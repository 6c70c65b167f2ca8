//! The interpolation between a slightly tilted detector and an upright one that catches its rays.
//!
//! A tilted pixel reads the upright frame where its ray crosses that, by Keys' cubic. Unlike in the
//! footprints, a pixel's centre is at its index.

use core::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Purpose;
use crate::Real;

/// One view's two detectors. A matrix takes a pixel's (column, row, 1) on one to its place on the
/// other, in homogeneous coordinates.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Levelling {
    /// By rows. Its last part is how much further the tilted pixel is from the source.
    pub to_upright: [[f32; 3]; 3],
    /// The inverse of that.
    pub to_tilted: [[f32; 3]; 3],
    /// Of `to_upright`.
    pub determinant: f32,
    /// 1 if the scan is a cone beam, in whose FBP the first and last rows stand in for those beyond.
    pub is_cone: u32,
}

/// Where a pixel's ray crosses the other detector.
#[derive(Clone, Copy, Debug)]
pub struct Crossing<R> {
    pub column: R,
    pub row: R,
    /// The distance from the source to there, over that to the pixel.
    nearness: R,
}

#[inline(always)]
fn cross<R: Real>(matrix: &[[f32; 3]; 3], column: f32, row: R, purpose: &Purpose) -> Crossing<R> {
    let (mut parts, column) = ([row; 3], column + purpose.first_column);
    for (part, &[by_column, by_row, constant]) in parts.iter_mut().zip(matrix) {
        *part = row.fma(row.constant(by_row), row.constant(column * by_column + constant));
    }
    let nearness = row.constant(1.0) / parts[2];
    let column = parts[0].fma(nearness, row.constant(-purpose.first_column));
    Crossing { column, row: parts[1] * nearness, nearness }
}

impl Levelling {
    /// The interpolation reads the pixels that are nearer than this along both axes.
    pub const RADIUS: f32 = 2.0;

    /// Where a tilted pixel lies on the upright detector.
    #[inline(always)]
    pub fn place<R: Real>(&self, column: f32, row: R, purpose: &Purpose) -> Crossing<R> {
        cross(&self.to_upright, column, row, purpose)
    }

    /// What a tilted pixel is multiplied by before it is spread. For FBP that is its area on the
    /// upright detector, times the square of how much further it is from the source.
    #[inline(always)]
    pub fn gain<R: Real>(&self, place: &Crossing<R>, purpose: &Purpose) -> R {
        if purpose.is_fbp() { place.nearness * self.determinant } else { place.row.constant(1.0) }
    }

    /// Whether the first and last tilted rows stand in for those beyond the detector.
    #[inline(always)]
    pub fn repeats_rows(&self, purpose: &Purpose) -> bool {
        purpose.is_fbp() & (self.is_cone != 0)
    }

    /// One tilted pixel, from the `upright` pixel at any column and row.
    #[inline(always)]
    pub fn interpolate<R>(&self, column: f32, row: R, upright: impl Fn(i32, i32) -> f32) -> f32
    where
        R: Real + Into<f32>,
    {
        let place = self.place(column, row, &Purpose::MATCHED);
        let [(column, across), (row, along)] =
            [place.column.into(), place.row.into()].map(|at: f32| {
                let first = at.round_down() - 1.0;
                (first as i32, [0.0, 1.0, 2.0, 3.0].map(|tap| cubic(at - (first + tap))))
            });
        let mut total = 0.0;
        for (column, across) in (column..).zip(across) {
            let terms = (row..).zip(along);
            let sum = terms.fold(0.0, |sum, (row, along)| upright(column, row).fma(along, sum));
            total = sum.fma(across, total);
        }
        total
    }

    /// The tilted columns and rows that may read an upright pixel, on a detector with no edges.
    #[inline(always)]
    pub fn readers<R>(&self, column: f32, row: R, purpose: &Purpose) -> [Range<i32>; 2]
    where
        R: Real + Into<f32>,
    {
        let (mut least, mut most) = ([f32::MAX; 2], [f32::MIN; 2]);
        for aside in [-Self::RADIUS, Self::RADIUS] {
            for up in [-Self::RADIUS, Self::RADIUS] {
                let corner = cross(&self.to_tilted, column + aside, row + up, purpose);
                for (axis, at) in [corner.column.into(), corner.row.into()].into_iter().enumerate()
                {
                    (least[axis], most[axis]) = (least[axis].min(at), most[axis].max(at));
                }
            }
        }
        let after = |at: f32| (at.round_down() + 1.0) as i32;
        [0, 1].map(|axis| after(least[axis])..after(most[axis]))
    }

    /// The transpose of [`interpolate`](Self::interpolate): what one upright pixel gets from these
    /// of its [`readers`](Self::readers).
    #[inline(always)]
    pub fn gather<R: Real>(
        &self,
        (column, row): (f32, R),
        [columns, rows]: [Range<i32>; 2],
        purpose: &Purpose,
        tilted: impl Fn(i32, i32) -> f32,
    ) -> R {
        let mut sum = row.constant(0.0);
        for from_column in columns {
            for from_row in rows.clone() {
                let place = self.place(from_column as f32, row.constant(from_row as f32), purpose);
                let weight = cubic(place.column - column) * cubic(place.row - row);
                sum = (self.gain(&place, purpose) * tilted(from_column, from_row)).fma(weight, sum);
            }
        }
        sum
    }
}

/// Keys' kernel (IEEE Trans. ASSP 29, 1981), as a sum of two pieces that need no choice between them.
#[inline(always)]
pub fn cubic<R: Real>(distance: R) -> R {
    let (zero, half) = (distance.constant(0.0), distance.constant(0.5));
    let outer = (distance.constant(Levelling::RADIUS) - distance.magnitude()).greater(zero);
    let inner = (outer - 1.0).greater(zero);
    let near = inner * inner * inner.fma(distance.constant(-2.0), distance.constant(1.0));
    (outer * outer).fma(outer.fma(half, zero - half), near)
}
