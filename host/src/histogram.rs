//! Medians of more numbers than could be kept.

use crate::ranks::Ranks;

/// A float's exponent and its first three bits name its bin, which makes eight to an octave.
const SHIFT: u32 = 20;
const BINS: usize = 1 << (31 - SHIFT);
/// The standard deviation of Gaussian noise, over its median magnitude.
const GAUSSIAN: f32 = 1.4826;

/// Counts numbers by their magnitude, in any unit.
#[derive(Clone)]
pub(crate) struct Histogram(Box<[u64; BINS]>);

impl Default for Histogram {
    fn default() -> Self {
        Self(Box::new([0; BINS]))
    }
}

impl Histogram {
    pub const BYTES: u64 = 8 * BINS as u64;

    pub fn add(&mut self, value: f32) {
        self.0[(value.abs().to_bits() >> SHIFT) as usize] += 1;
    }

    /// Makes the counts those of all the ranks.
    pub fn pool(&mut self, ranks: Ranks) {
        if ranks.count > 1 {
            let all = ranks.gather(*self.0);
            *self.0 = std::array::from_fn(|bin| all.iter().map(|counts| counts[bin]).sum());
        }
    }

    pub fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The standard deviation that the median magnitude implies, which outliers do not move.
    pub fn spread(&self) -> f32 {
        let mut left = self.count() as f64 / 2.0;
        for (bin, &count) in self.0.iter().enumerate() {
            if left <= count as f64 {
                let within = left / count.max(1) as f64 * f64::from((1 << SHIFT) - 1);
                let median = f32::from_bits(((bin as u32) << SHIFT) + within as u32);
                return if median.is_normal() { GAUSSIAN * median } else { 0.0 };
            }
            left -= count as f64;
        }
        0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spread_ignores_outliers_in_any_unit() {
        for unit in [1e-9, 1.0, 3e7] {
            let mut histogram = Histogram::default();
            (-1000..=1000).for_each(|step| histogram.add(step as f32 * unit));
            histogram.add(1e6 * unit);
            assert!((histogram.spread() / (GAUSSIAN * 500.0 * unit) - 1.0).abs() < 3e-3);
        }
        assert_eq!(Histogram::default().spread(), 0.0);
    }
}
