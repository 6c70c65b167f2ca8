//! Weights that depend on the direction of a difference, for scans with a missing wedge.
//!
//! The data hardly fix the edges that no ray runs along. Plain total variation charges as much for
//! them as for any other, and so smears the object along the rays. They are therefore made cheaper.

use glam::DMat3;

use crate::geometry::Vector;

/// Differences along `axis` have this `weight`, and those at right angles to it have 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Directions {
    pub axis: Vector,
    pub weight: f64,
}

impl Directions {
    pub const EVEN: Self = Self { axis: Vector::Z, weight: 1.0 };

    /// The G for which √(dᵀGd) is the weighted length of d.
    pub fn metric(self) -> DMat3 {
        let Self { axis, weight } = self;
        let along_axis = DMat3::from_cols(axis * axis.x, axis * axis.y, axis * axis.z);
        DMat3::IDENTITY - along_axis * (1.0 - weight * weight)
    }

    /// The weight of a difference across this step.
    pub fn weight_of(self, step: Vector) -> f64 {
        (step.dot(self.metric() * step) / step.dot(step)).sqrt()
    }
}
