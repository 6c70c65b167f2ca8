//! The updates of the default schedule, whose t step is `Δ = S F S (Ax − b − t/W)`.
//!
//! F is a filter along detector rows, built for one typical weight. The diagonal S shortens the
//! step on rays of less weight than that, which keeps it stable.

use bytemuck::{Pod, Zeroable};

use super::Access::{self, Read, Update};
use super::{Bounds, Rule};
use crate::Real;

#[inline(always)]
fn damping(weight: f32, typical_weight: f32) -> f32 {
    if weight < typical_weight { (weight / typical_weight).root() } else { 1.0 }
}

/// `Ax ← S (Ax − b − t/W)`, cut short where the step would take t beyond ±W `threshold`.
///
/// Clamping t after the filter instead would leave an outlier's side lobes on its neighbours.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Residual {
    pub typical_weight: f32,
    /// Where Huber's misfit turns linear; `f32::MAX` for least squares.
    pub threshold: f32,
    /// The largest gain of the filter F.
    pub gain: f32,
}

impl Rule<4> for Residual {
    const ACCESS: [Access; 4] = [Update, Read, Read, Read];

    #[inline(always)]
    fn apply(&self, [ax, b, t, w]: &mut [f32; 4]) -> f32 {
        // Where W is 0, so is t.
        let residual = *ax - *b - *t / w.greater(f32::MIN_POSITIVE);
        let (damping, most) = (damping(*w, self.typical_weight), *w * self.threshold);
        let reach = 1.0 / (self.gain * damping).greater(f32::MIN_POSITIVE);
        *ax = (damping * residual).limit((-most - *t) * reach, (most - *t) * reach);
        0.0
    }
}

/// `Δ ← S Δ` and `t ← t + Δ`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct AdvanceT {
    pub typical_weight: f32,
}

impl Rule<3> for AdvanceT {
    const ACCESS: [Access; 3] = [Update, Update, Read];

    #[inline(always)]
    fn apply(&self, [t, delta, w]: &mut [f32; 3]) -> f32 {
        *delta *= damping(*w, self.typical_weight);
        *t += *delta;
        0.0
    }
}

/// `u ← u + AᵀΔ`, which keeps u = Aᵀt, and `AᵀΔ ← u + lead AᵀΔ − z_lead z`, for the z of the last
/// step.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct AdvanceU {
    /// How far u is extrapolated along the latest subset's change.
    pub lead: f32,
    /// How far z is extrapolated.
    pub z_lead: f32,
}

impl Rule<3> for AdvanceU {
    const ACCESS: [Access; 3] = [Update, Update, Read];

    #[inline(always)]
    fn apply(&self, [u, direction, z]: &mut [f32; 3]) -> f32 {
        *u += *direction;
        *direction = *u + self.lead * *direction - self.z_lead * *z;
        0.0
    }
}

/// `x ← x − τ scale (direction + (1 + z_lead) z)`, bounded, for what [`AdvanceU`] left and the new z.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct AdvanceX {
    pub tau: f32,
    pub z_lead: f32,
    pub bounds: Bounds,
}

impl Rule<4> for AdvanceX {
    const ACCESS: [Access; 4] = [Update, Read, Read, Read];

    #[inline(always)]
    fn apply(&self, [x, direction, z, scale]: &mut [f32; 4]) -> f32 {
        let direction = *direction + (1.0 + self.z_lead) * *z;
        *x = self.bounds.project(*x - self.tau * *scale * direction);
        0.0
    }
}
