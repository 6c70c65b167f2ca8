//! Everything that is done to arrays element by element.
//!
//! A back end runs any [`Rule`] with one loop, and [`for_each_rule`](crate::for_each_rule) lists
//! them for the GPU's entry points.

mod algebra;
mod filtered;
mod pdfw;
mod proximal;

pub use algebra::*;
pub use filtered::*;
pub use pdfw::*;
pub use proximal::*;

use bytemuck::{Pod, Zeroable};

use crate::Real;

/// What a rule does with an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Reads it.
    Read,
    /// Replaces it without looking.
    Write,
    /// Reads and replaces it.
    Update,
}

/// An update of one element of each of `N` arrays. The rule's fields are its parameters.
pub trait Rule<const N: usize>: Pod + Send + Sync {
    /// What happens to each array.
    const ACCESS: [Access; N];
    /// Whether the results of [`apply`](Self::apply) are wanted, as a sum over all elements.
    const SUMS: bool = false;

    /// Updates the elements, and returns their term of the sum.
    fn apply(&self, elements: &mut [f32; N]) -> f32;
}

/// The limits on the image; infinite where there is none.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Bounds {
    /// The lowest value allowed.
    pub min: f32,
    /// The highest value allowed.
    pub max: f32,
}

impl Bounds {
    /// No limits.
    pub const NONE: Self = Self { min: f32::NEG_INFINITY, max: f32::INFINITY };

    /// The nearest value allowed.
    #[inline(always)]
    pub fn project(&self, value: f32) -> f32 {
        value.limit(self.min, self.max)
    }
}

/// Calls `$each!(Name, arrays)` for every rule.
#[macro_export]
macro_rules! for_each_rule {
    ($each:ident) => {
        $each!(Assign, 2);
        $each!(Combine, 2);
        $each!(Multiply, 2);
        $each!(Divide, 3);
        $each!(Exceeds, 2);
        $each!(Dot, 2);
        $each!(Distance, 3);
        $each!(Misfit, 3);
        $each!(Offset, 3);
        $each!(Penalty, 1);
        $each!(Slope, 1);
        $each!(UpdateT, 4);
        $each!(ExtrapolateT, 5);
        $each!(UpdateX, 4);
        $each!(Descend, 2);
        $each!(UpdateS, 2);
        $each!(ScaledDescend, 3);
        $each!(Residual, 4);
        $each!(AdvanceT, 3);
        $each!(AdvanceU, 3);
        $each!(AdvanceX, 4);
    };
}
