//! The updates of the two methods that keep the regulariser's dual whole: PDCP and LALM.

use bytemuck::{Pod, Zeroable};

use super::Access::{self, Read, Update};
use super::{Bounds, Rule};
use crate::potential::Potential;

/// The proximal step of the regulariser's dual, which is kept as s, the dual over its step size.
///
/// With `v = shrink(Dx + s)`: `s⁺ ← s + Dx − v`, and `Dx ← Dx − v + s⁺`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct UpdateS {
    pub potential: Potential,
    /// λ over the step size.
    pub threshold: f32,
}

impl Rule<2> for UpdateS {
    const ACCESS: [Access; 2] = [Update, Update];

    #[inline(always)]
    fn apply(&self, [s, dx]: &mut [f32; 2]) -> f32 {
        let sum = *dx + *s;
        let next = sum - self.potential.shrink(sum, self.threshold);
        *dx = 2.0 * next - *s;
        *s = next;
        0.0
    }
}

/// `x ← x − direction / (ρ curvature + floor)`, within the bounds.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct ScaledDescend {
    pub rho: f32,
    pub floor: f32,
    pub bounds: Bounds,
}

impl Rule<3> for ScaledDescend {
    const ACCESS: [Access; 3] = [Update, Read, Read];

    #[inline(always)]
    fn apply(&self, [x, direction, curvature]: &mut [f32; 3]) -> f32 {
        *x = self.bounds.project(*x - *direction / (self.rho * *curvature + self.floor));
        0.0
    }
}
