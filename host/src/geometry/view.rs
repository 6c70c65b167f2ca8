//! The source and the detector of one projection.

use super::{Beam, Vector};

/// One row of ASTRA's vector geometries.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct View {
    /// The source or, for a parallel beam, the direction of the rays.
    pub source: Vector,
    /// The middle of the detector.
    pub middle: Vector,
    /// The step to the next column.
    pub u: Vector,
    /// The step to the next row.
    pub v: Vector,
}

impl View {
    pub fn from_numbers(numbers: &[f64; 12]) -> Self {
        let [source, middle, u, v] = [0, 3, 6, 9].map(|at| Vector::from_slice(&numbers[at..]));
        Self { source, middle, u, v }
    }

    pub fn numbers(&self) -> [f64; 12] {
        std::array::from_fn(|at| [self.source, self.middle, self.u, self.v][at / 3][at % 3])
    }

    /// The detector's unit normal, pointing away from the source, and their distance.
    pub fn normal_from_source(&self) -> (Vector, f64) {
        let normal = self.u.cross(self.v).normalize();
        let distance = (self.middle - self.source).dot(normal);
        (normal * distance.signum(), distance.abs())
    }

    pub(super) fn is_proper(&self, beam: Beam) -> bool {
        let ray = if beam == Beam::Parallel { self.source } else { self.middle - self.source };
        let spanned = self.u.normalize().cross(self.v.normalize()).dot(ray.normalize());
        self.middle.is_finite() && spanned.abs() > 1e-6
    }
}
