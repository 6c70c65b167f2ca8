//! One number, or one vector of numbers.

use core::ops::{Add, Div, Mul, Sub};

/// The arithmetic that the kernels are written in. The host implements it for SIMD vectors.
pub trait Real:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f32, Output = Self>
    + Sub<f32, Output = Self>
    + Mul<f32, Output = Self>
{
    /// A constant of the same type as `self`.
    fn constant(self, value: f32) -> Self;
    /// `self * factor + term`, fused where the processor can.
    fn fma(self, factor: Self, term: Self) -> Self;
    /// The smaller of the two. With a NaN, either.
    fn lesser(self, other: Self) -> Self;
    /// The larger of the two. With a NaN, either.
    fn greater(self, other: Self) -> Self;
    /// The absolute value.
    fn magnitude(self) -> Self;
    /// The square root.
    fn root(self) -> Self;
    /// The nearest whole number below.
    fn round_down(self) -> Self;

    /// The nearest value from `least` to `most`.
    #[inline(always)]
    fn limit(self, least: f32, most: f32) -> Self {
        self.greater(self.constant(least)).lesser(self.constant(most))
    }
}

impl Real for f32 {
    #[inline(always)]
    fn constant(self, value: f32) -> f32 {
        value
    }
    #[inline(always)]
    fn fma(self, factor: f32, term: f32) -> f32 {
        native::fmaf32(self, factor, term)
    }
    // These two keep a NaN in `self`, so that a bound cannot hide divergence.
    #[inline(always)]
    fn lesser(self, other: f32) -> f32 {
        if other < self { other } else { self }
    }
    #[inline(always)]
    fn greater(self, other: f32) -> f32 {
        if other > self { other } else { self }
    }
    #[inline(always)]
    fn magnitude(self) -> f32 {
        self.abs()
    }
    #[inline(always)]
    fn root(self) -> f32 {
        native::sqrtf32(self)
    }
    #[inline(always)]
    fn round_down(self) -> f32 {
        native::floorf32(self)
    }
}

// On a GPU, libm's routines would be long software sequences.
#[cfg(target_arch = "nvptx64")]
use core::intrinsics as native;

#[cfg(not(target_arch = "nvptx64"))]
mod native {
    pub use libm::{floorf as floorf32, sqrtf as sqrtf32};

    /// Unfused, because a processor without the instruction would have to emulate it.
    #[inline(always)]
    pub fn fmaf32(a: f32, b: f32, c: f32) -> f32 {
        a * b + c
    }
}
