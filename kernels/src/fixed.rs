//! Numbers of known bound in 16 bits.

use bytemuck::{Pod, Zeroable};

use crate::Real;

/// Fixed point with stochastic rounding.
///
/// Late Frank-Wolfe steps change z by less than one unit. Rounding to the nearest would drop
/// them; rounding at random keeps them on average.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Fixed {
    unit: f32,
    per_unit: f32,
    /// Changes from step to step, so that the same element rounds differently.
    pub seed: u32,
}

impl Fixed {
    const MOST: f32 = i16::MAX as f32;

    /// For values within ±`bound`.
    pub fn within(bound: f32) -> Self {
        let unit = (bound / Self::MOST).greater(f32::MIN_POSITIVE);
        Self { unit, per_unit: 1.0 / unit, seed: 0 }
    }

    /// The value of a stored number.
    #[inline(always)]
    pub fn decode(&self, stored: i16) -> f32 {
        f32::from(stored) * self.unit
    }

    /// The number to store. `index` is the element's place in its whole array, modulo 2³², so
    /// that the result depends neither on threads nor on slabs.
    #[inline(always)]
    pub fn encode(&self, value: f32, index: u32) -> i16 {
        // Adding 1.5 × 2²³ rounds to a whole number and leaves it in the low bits.
        const ROUNDER: f32 = 12_582_912.0;
        let dither = noise(index, self.seed) * 0.998;
        ((value * self.per_unit + dither).limit(-Self::MOST, Self::MOST) + ROUNDER).to_bits() as i16
    }
}

/// A repeatable number, uniform from −½ to ½.
#[inline(always)]
pub fn noise(index: u32, seed: u32) -> f32 {
    let mut bits = index.wrapping_add(seed.wrapping_mul(0x9e37_79b9));
    bits = (bits ^ (bits >> 16)).wrapping_mul(0x85eb_ca6b);
    bits = (bits ^ (bits >> 13)).wrapping_mul(0xc2b2_ae35);
    f32::from_bits(0x3f80_0000 | (bits >> 9)) - 1.5
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_is_unbiased() {
        let fixed = Fixed::within(32767.0);
        for value in [-100.3, 0.05, 7.5] {
            let sum: i32 = (0..100_000).map(|index| i32::from(fixed.encode(value, index))).sum();
            assert!((sum as f32 / 1e5 - value).abs() < 5e-3, "{value}: {sum}");
        }
    }

    #[test]
    fn zero_and_the_bounds_are_kept() {
        let fixed = Fixed::within(2.0);
        for index in 0..1000 {
            let stored = [-9.0, 0.0, 9.0].map(|value| fixed.encode(value, index));
            assert_eq!(stored, [-32767, 0, 32767]);
        }
    }
}
