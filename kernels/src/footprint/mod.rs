//! The footprint of a voxel on the detector, which is one column of the matrix A.
//!
//! The footprint is separable, as in Long, Fessler and Balter (IEEE Trans. Med. Imaging 29, 2010): a
//! profile across the columns times a profile along the rows, each averaged over the pixel.
//! Projection and back projection use the same footprints, so they are each other's transposes.
//!
//! Positions here are measured from edges: pixel or slice n spans n to n + 1.

mod levelled;
mod narrow;
mod profile;
mod tilted;
mod upright;

pub use levelled::{Crossing, Levelling, cubic};
pub use narrow::{AxisTerms, NarrowProfile};
pub use profile::{Overlaps, Trapezoid, length_below};
pub use tilted::{Placement, StackTerms, Tilted, VoxelFootprint};
pub use upright::{AxialFootprint, Footprint, Upright};

use bytemuck::{Pod, Zeroable};

use crate::Real;

/// What a back projection is for.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Purpose {
    is_fbp: u32,
    /// The data hold the columns from this one on, in place of those from 0.
    pub first_column: f32,
    /// Which views each slice uses.
    pub turns: Turns,
}

impl Purpose {
    /// A or Aᵀ.
    pub const MATCHED: Self = Self { is_fbp: 0, first_column: 0.0, turns: Turns::ALL };

    /// Filtered back projection: a footprint is at least a pixel wide, so that it interpolates, and
    /// its integral is the inverse square of the distance from the source. A cone beam's first
    /// and last rows stand in for those beyond the detector.
    pub const FBP: Self = Self { is_fbp: 1, ..Self::MATCHED };

    /// Whether this is [`FBP`](Self::FBP).
    #[inline(always)]
    pub fn is_fbp(&self) -> bool {
        self.is_fbp != 0
    }
}

/// The whole turns of a helix from which FBP rebuilds a slice. Lengths are in slices.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Turns {
    /// The length of those turns, or 0 if every view counts in full.
    pub length: f32,
    /// The length over which views fade in and out.
    pub fade: f32,
    /// Slices below this use the same views as it does, as the scan has no lower ones.
    pub lowest: f32,
    /// Likewise above.
    pub highest: f32,
}

impl Turns {
    /// Every view counts in full.
    pub const ALL: Self = Self { length: 0.0, fade: 0.0, lowest: 0.0, highest: 0.0 };

    /// How much the view whose source is at height `source` counts at height `slice`.
    #[inline(always)]
    pub fn weight<R: Real>(&self, slice: R, source: f32) -> R {
        if self.length == 0.0 {
            return slice.constant(1.0);
        }
        let apart = (slice.limit(self.lowest, self.highest) - source).magnitude();
        ((apart - 0.5 * self.length) * (-1.0 / self.fade) + 0.5).limit(0.0, 1.0)
    }
}

/// The angle of the direction (`across`, `depth`), whose length is `distance`, for `depth` > 0.
#[inline(always)]
fn fan_angle<R: Real>(across: R, depth: R, distance: R) -> R {
    // Abramowitz and Stegun 4.4.49, good to 2e-8 for the tangent of half the angle.
    let half = across / (depth + distance);
    let square = half * half;
    let mut sum = square.constant(0.002_866_225_7);
    sum = sum.fma(square, sum.constant(-0.016_165_737));
    sum = sum.fma(square, sum.constant(0.042_909_615));
    sum = sum.fma(square, sum.constant(-0.075_289_64));
    sum = sum.fma(square, sum.constant(0.106_562_64));
    sum = sum.fma(square, sum.constant(-0.142_089));
    sum = sum.fma(square, sum.constant(0.199_935_51));
    sum = sum.fma(square, sum.constant(-0.333_331_47));
    (sum * square).fma(half, half) * 2.0
}

/// Where a point lands across the detector, in units of the source's distance from it.
struct Perspective<R> {
    position: R,
    /// The derivatives of the position by `across`, and by `depth` with its sign changed.
    by_across: R,
    against_depth: R,
    magnification: R,
}

impl<R: Real> Perspective<R> {
    #[inline(always)]
    fn new(across: R, depth: R, on_arc: bool) -> Self {
        let one = depth.constant(1.0);
        if on_arc {
            let distance = across.fma(across, depth * depth).root();
            let magnification = one / distance;
            let square = magnification * magnification;
            let position = fan_angle(across, depth, distance);
            Self {
                position,
                by_across: depth * square,
                against_depth: across * square,
                magnification,
            }
        } else {
            let magnification = one / depth;
            let position = across * magnification;
            let against_depth = position * magnification;
            Self { position, by_across: magnification, against_depth, magnification }
        }
    }

    /// How far the position moves when `across` and `depth` change by this much.
    #[inline(always)]
    fn moved_by(&self, across: f32, depth: f32) -> R {
        self.by_across * across - self.against_depth * depth
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fan_angle_is_the_arctangent() {
        for step in -89..=89 {
            let angle = f64::from(step).to_radians();
            let found = fan_angle(libm::sin(angle) as f32, libm::cos(angle) as f32, 1.0);
            assert!((f64::from(found) - angle).abs() < 4e-7, "{step}°");
        }
    }

    #[test]
    fn a_slice_gets_each_direction_once_per_turn() {
        let turns = Turns { length: 20.0, fade: 2.0, lowest: 11.0, highest: 89.0 };
        for slice in [0.0, 10.7, 50.3, 99.0] {
            for phase in [0.0, 0.4, 9.9] {
                let total: f32 =
                    (0..10).map(|turn| turns.weight(slice, phase + 10.0 * turn as f32)).sum();
                assert!((total - 2.0).abs() < 1e-5, "slice {slice}, phase {phase}: {total}");
            }
        }
    }
}
