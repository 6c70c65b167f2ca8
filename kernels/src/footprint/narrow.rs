//! [`Upright::across_columns`], rearranged for footprints that are at most two pixels wide.
//!
//! A single slice has no rows to share a footprint among, so every step counts. Seen from the
//! source, a voxel's side along x is as wide as a function of j alone over the squared distance,
//! and its side along y likewise with i. So most of the work is done once for a row or a column
//! of voxels, and the division by the squared distance is left to the end.

use super::{Purpose, Upright, fan_angle};
use crate::Real;

/// What a footprint takes from one of its voxel's two indices.
#[derive(Clone, Copy, Debug)]
pub struct AxisTerms<R> {
    across: R,
    depth: R,
    /// The columns that the voxel's side along the other axis spans, times the squared distance.
    side: R,
    /// That side's term of the squared gain, in the same units.
    area_squared: R,
}

/// A trapezoid times its gain, with lengths in a unit of its own.
#[derive(Clone, Copy, Debug)]
pub struct NarrowProfile<R> {
    /// The length of a pixel.
    pixel: R,
    half_base: R,
    /// The length of each sloping side.
    slope: R,
    /// The integral over the first part of a slope, over the square of that part's length.
    bend: R,
    gain: R,
}

impl Upright {
    /// The terms of the voxels at this i.
    #[inline(always)]
    pub fn terms_of_i<R: Real>(&self, i: R) -> AxisTerms<R> {
        let (across, depth, side) = self.along_axis(i, 0);
        let area = side * self.voxel[0];
        AxisTerms { across, depth, side, area_squared: area * area }
    }

    /// The terms of the voxels at this j.
    #[inline(always)]
    pub fn terms_of_j<R: Real>(&self, j: R) -> AxisTerms<R> {
        let (.., side) = self.along_axis(j, 1);
        let area = side * self.voxel[1];
        let (across, depth) = (j * self.across[1], j * self.depth[1]);
        AxisTerms { across, depth, side, area_squared: area * area }
    }

    /// `across`, `depth` and `side` where the other index is 0.
    #[inline(always)]
    fn along_axis<R: Real>(&self, index: R, axis: usize) -> (R, R, R) {
        let (a, d) = (self.across, self.depth);
        let across = index.fma(index.constant(a[axis]), index.constant(a[2]));
        let depth = index.fma(index.constant(d[axis]), index.constant(d[2]));
        let side = depth * (a[1 - axis] * self.focal) - across * (d[1 - axis] * self.focal);
        (across, depth, side.magnitude().greater(index.constant(1e-9)))
    }

    /// Where the footprint's centre is, counted from the column `origin`.
    #[inline(always)]
    pub fn fan_centre<R: Real>(&self, i: &AxisTerms<R>, j: &AxisTerms<R>, origin: f32) -> R {
        let (across, depth) = (i.across + j.across, i.depth + j.depth);
        let position = if self.is_arc != 0 {
            fan_angle(across, depth, self.distance_squared(i, j).root())
        } else {
            across / depth
        };
        position.fma(across.constant(self.focal), across.constant(self.centre_column - origin))
    }

    /// [`fan_centre`](Self::fan_centre) in a parallel beam, which needs no division.
    #[inline(always)]
    pub fn parallel_centre<R: Real>(&self, i: &AxisTerms<R>, j: &AxisTerms<R>, origin: f32) -> R {
        let row = j
            .across
            .fma(j.across.constant(self.focal), j.across.constant(self.centre_column - origin));
        i.across.fma(row.constant(self.focal), row)
    }

    /// To a flat detector, distances are measured along the central ray.
    #[inline(always)]
    fn distance_squared<R: Real>(&self, i: &AxisTerms<R>, j: &AxisTerms<R>) -> R {
        let (across, depth) = (i.across + j.across, i.depth + j.depth);
        if self.is_arc != 0 { across.fma(across, depth * depth) } else { depth * depth }
    }

    /// A bound on the widths of the footprints in a rectangle of voxels, from the terms of its
    /// corners. `most` gives the largest value among the corners.
    #[inline(always)]
    pub fn widest<R: Real>(
        &self,
        i: &AxisTerms<R>,
        j: &AxisTerms<R>,
        purpose: &Purpose,
        most: impl Fn(R) -> f32,
    ) -> f32 {
        let depth = i.depth + j.depth;
        let per_pixel = most(depth.constant(1.0) / (depth * depth));
        let (one, other) = (most(i.side) * per_pixel, most(j.side) * per_pixel);
        let least = if purpose.is_fbp() { 1.0 } else { 0.0 };
        one.greater(other).greater(least) + one.lesser(other)
    }

    /// The footprint's shape and gain.
    #[inline(always)]
    pub fn narrow_profile<R: Real>(
        &self,
        i: &AxisTerms<R>,
        j: &AxisTerms<R>,
        purpose: &Purpose,
    ) -> NarrowProfile<R> {
        let pixel = self.distance_squared(i, j);
        let (mut wide, slope) = (i.side.greater(j.side), i.side.lesser(j.side));
        let area = if purpose.is_fbp() {
            wide = wide.greater(pixel);
            pixel.constant(1.0)
        } else {
            (i.area_squared + j.area_squared).root()
        };
        let spread = (wide + wide) * slope;
        let bend = area / (spread * pixel);
        NarrowProfile { pixel, half_base: (wide + slope) * 0.5, slope, bend, gain: bend * spread }
    }
}

impl<R: Real> NarrowProfile<R> {
    /// The elements of A for three pixels, when the centre is this `fraction` of the way through
    /// the second.
    #[inline(always)]
    pub fn weights(&self, fraction: R) -> [R; 3] {
        let into_pixel = fraction * self.pixel;
        let before = self.tail(self.half_base - into_pixel);
        let after = self.tail(self.half_base - self.pixel + into_pixel);
        [before, self.gain - before - after, after]
    }

    /// The integral over a `length` at either end, which does not pass the centre.
    #[inline(always)]
    fn tail(&self, length: R) -> R {
        let length = length.greater(length.constant(0.0));
        let on_slope = length.lesser(self.slope);
        length.fma(length.constant(2.0), on_slope * -1.0) * (on_slope * self.bend)
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;

    use super::*;

    #[test]
    fn the_weights_are_those_of_the_trapezoid() {
        let fan = Upright {
            across: [0.008, 0.003, -0.11],
            depth: [-0.003, 0.008, 0.7],
            focal: 80.0,
            centre_column: 20.3,
            voxel: [0.5, 0.7],
            ..Upright::zeroed()
        };
        let parallel =
            Upright { across: [1.2, 0.0, -9.0], depth: [0.0, 0.0, 1.0], focal: 1.0, ..fan };
        for view in [fan, Upright { is_arc: 1, ..fan }, parallel] {
            for purpose in [Purpose::MATCHED, Purpose::FBP] {
                for (i, j) in (0..400).map(|index| ((index % 20) as f32, (index / 20) as f32)) {
                    let (profile, gain) = view.across_columns(i, j, &purpose);
                    let (i, j) = (view.terms_of_i(i), view.terms_of_j(j));
                    let (centre, widest) =
                        (view.fan_centre(&i, &j, 0.0), view.widest(&i, &j, &purpose, |it| it));
                    assert!(profile.end() - profile.start() < widest + 1e-3 && widest <= 2.0);
                    assert!(
                        !view.is_parallel()
                            || (view.parallel_centre(&i, &j, 0.0) - centre).abs() < 1e-5
                    );
                    let middle = centre.round_down();
                    let weights = view.narrow_profile(&i, &j, &purpose).weights(centre - middle);
                    for (weight, pixel) in
                        weights.into_iter().zip([middle - 1.0, middle, middle + 1.0])
                    {
                        assert!(
                            (weight - gain * profile.share(pixel)).abs() < 2e-5 * gain,
                            "{view:?}"
                        );
                    }
                }
            }
        }
    }
}
