//! The t and x updates of Algorithm 1. The z update is [`UpdateZ`](crate::stencil::UpdateZ).

use bytemuck::{Pod, Zeroable};

use super::Access::{self, Read, Update, Write};
use super::{Bounds, Rule};
use crate::Real;

/// `t ← (t + σ W (Ax − b)) / (1 + σ)`, within ±W `threshold`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct UpdateT {
    pub sigma: f32,
    /// Where Huber's misfit turns linear; `f32::MAX` for least squares.
    pub threshold: f32,
}

impl Rule<4> for UpdateT {
    const ACCESS: [Access; 4] = [Update, Read, Read, Read];

    #[inline(always)]
    fn apply(&self, [t, ax, b, w]: &mut [f32; 4]) -> f32 {
        let most = *w * self.threshold;
        *t = (*t + self.sigma / (1.0 + self.sigma) * (*w * (*ax - *b) - *t)).limit(-most, most);
        0.0
    }
}

/// `x⁺ ← x − τ (Aᵀt + z)` within the bounds, and `x̄ ← x⁺ + θ (x⁺ − x)`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct UpdateX {
    pub tau: f32,
    pub theta: f32,
    pub bounds: Bounds,
}

impl Rule<4> for UpdateX {
    const ACCESS: [Access; 4] = [Update, Write, Read, Read];

    #[inline(always)]
    fn apply(&self, [x, x_bar, at_t, z]: &mut [f32; 4]) -> f32 {
        let next = self.bounds.project(*x - self.tau * (*at_t + *z));
        *x_bar = next + self.theta * (next - *x);
        *x = next;
        0.0
    }
}

/// [`UpdateT`], and `t̄ ← 2t⁺ − t`, for the form that extrapolates the duals instead of x.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct ExtrapolateT {
    pub update: UpdateT,
}

impl Rule<5> for ExtrapolateT {
    const ACCESS: [Access; 5] = [Update, Write, Read, Read, Read];

    #[inline(always)]
    fn apply(&self, [t, t_bar, ax, b, w]: &mut [f32; 5]) -> f32 {
        let mut elements = [*t, *ax, *b, *w];
        self.update.apply(&mut elements);
        *t_bar = 2.0 * elements[0] - *t;
        *t = elements[0];
        0.0
    }
}

/// `x ← x − τ direction`, within the bounds.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Descend {
    pub tau: f32,
    pub bounds: Bounds,
}

impl Rule<2> for Descend {
    const ACCESS: [Access; 2] = [Update, Read];

    #[inline(always)]
    fn apply(&self, [x, direction]: &mut [f32; 2]) -> f32 {
        *x = self.bounds.project(*x - self.tau * *direction);
        0.0
    }
}
