//! Copies, sums and products.

use bytemuck::{Pod, Zeroable};

use super::Access::{self, Read, Update, Write};
use super::Rule;
use crate::Real;
use crate::potential::Potential;

/// `y ← scale x`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Assign {
    pub scale: f32,
}

impl Rule<2> for Assign {
    const ACCESS: [Access; 2] = [Write, Read];

    #[inline(always)]
    fn apply(&self, [y, x]: &mut [f32; 2]) -> f32 {
        *y = self.scale * *x;
        0.0
    }
}

/// `y ← keep y + gain x`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Combine {
    pub keep: f32,
    pub gain: f32,
}

impl Rule<2> for Combine {
    const ACCESS: [Access; 2] = [Update, Read];

    #[inline(always)]
    fn apply(&self, [y, x]: &mut [f32; 2]) -> f32 {
        *y = self.keep * *y + self.gain * *x;
        0.0
    }
}

/// `y ← scale y x`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Multiply {
    pub scale: f32,
}

impl Rule<2> for Multiply {
    const ACCESS: [Access; 2] = [Update, Read];

    #[inline(always)]
    fn apply(&self, [y, x]: &mut [f32; 2]) -> f32 {
        *y *= self.scale * *x;
        0.0
    }
}

/// `y ← scale a / b`, or 0 where b is not positive.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Divide {
    pub scale: f32,
}

impl Rule<3> for Divide {
    const ACCESS: [Access; 3] = [Write, Read, Read];

    #[inline(always)]
    fn apply(&self, [y, a, b]: &mut [f32; 3]) -> f32 {
        *y = if *b > 1e-30 { self.scale * *a / *b } else { 0.0 };
        0.0
    }
}

/// `y ← 1` where x is above the threshold, and 0 elsewhere.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Exceeds {
    pub threshold: f32,
}

impl Rule<2> for Exceeds {
    const ACCESS: [Access; 2] = [Write, Read];

    #[inline(always)]
    fn apply(&self, [y, x]: &mut [f32; 2]) -> f32 {
        *y = if *x > self.threshold { 1.0 } else { 0.0 };
        0.0
    }
}

/// `Σ scale a b`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Dot {
    pub scale: f32,
}

impl Rule<2> for Dot {
    const ACCESS: [Access; 2] = [Read, Read];
    const SUMS: bool = true;

    #[inline(always)]
    fn apply(&self, [a, b]: &mut [f32; 2]) -> f32 {
        self.scale * *a * *b
    }
}

/// `Σ scale w (a − b)²`, leaving out the elements where b is NaN.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Distance {
    pub scale: f32,
}

impl Rule<3> for Distance {
    const ACCESS: [Access; 3] = [Read, Read, Read];
    const SUMS: bool = true;

    #[inline(always)]
    fn apply(&self, [a, b, w]: &mut [f32; 3]) -> f32 {
        if b.is_nan() { 0.0 } else { self.scale * *w * (*a - *b) * (*a - *b) }
    }
}

/// `Σ w ψ(a − b)`, where ψ(r) is r²/2 up to the threshold and linear beyond it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Misfit {
    pub threshold: f32,
}

impl Rule<3> for Misfit {
    const ACCESS: [Access; 3] = [Read, Read, Read];
    const SUMS: bool = true;

    #[inline(always)]
    fn apply(&self, [a, b, w]: &mut [f32; 3]) -> f32 {
        let size = (*a - *b).magnitude();
        let slope = size.lesser(self.threshold);
        *w * slope * (size - 0.5 * slope)
    }
}

/// `Ax ← Ax + the pixel's offset + the view's`. A pixel whose offset is NaN gets b, which leaves it
/// no residual.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Offset {
    pub of_view: f32,
}

impl Rule<3> for Offset {
    const ACCESS: [Access; 3] = [Update, Read, Read];

    #[inline(always)]
    fn apply(&self, [ax, of_pixel, b]: &mut [f32; 3]) -> f32 {
        *ax = if of_pixel.is_nan() { *b } else { *ax + *of_pixel + self.of_view };
        0.0
    }
}

/// `Σ φ(d)`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Penalty {
    pub potential: Potential,
}

impl Rule<1> for Penalty {
    const ACCESS: [Access; 1] = [Read];
    const SUMS: bool = true;

    #[inline(always)]
    fn apply(&self, [d]: &mut [f32; 1]) -> f32 {
        self.potential.value(*d)
    }
}

/// `d ← φ′(d)`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Slope {
    pub potential: Potential,
}

impl Rule<1> for Slope {
    const ACCESS: [Access; 1] = [Update];

    #[inline(always)]
    fn apply(&self, [d]: &mut [f32; 1]) -> f32 {
        *d = self.potential.slope(*d);
        0.0
    }
}
