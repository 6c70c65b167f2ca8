//! A float whose every operation is one or two instructions.

use core::ops::{Add, Div, Mul, Sub};

use super::hardware::{quick_reciprocal, quick_root};
use crate::Real;

/// Quotients and roots may be off in the last place. Rounding them exactly takes about ten
/// instructions each.
#[derive(Clone, Copy)]
pub struct Quick(pub f32);

macro_rules! operators {
    ($($trait:ident $method:ident),*) => {$(
        impl $trait for Quick {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }

        impl $trait<f32> for Quick {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                Self(self.0.$method(other))
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul);

impl Div for Quick {
    type Output = Self;
    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self(self.0 * quick_reciprocal(other.0))
    }
}

impl From<Quick> for f32 {
    #[inline(always)]
    fn from(quick: Quick) -> Self {
        quick.0
    }
}

impl Real for Quick {
    #[inline(always)]
    fn constant(self, value: f32) -> Self {
        Self(value)
    }
    #[inline(always)]
    fn fma(self, factor: Self, term: Self) -> Self {
        Self(self.0.fma(factor.0, term.0))
    }
    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }
    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }
    #[inline(always)]
    fn magnitude(self) -> Self {
        Self(self.0.abs())
    }
    #[inline(always)]
    fn root(self) -> Self {
        Self(quick_root(self.0))
    }
    #[inline(always)]
    fn round_down(self) -> Self {
        Self(self.0.round_down())
    }
}
