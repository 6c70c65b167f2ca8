//! The polynomial that makes line integrals proportional to the thickness of material.

use crate::statistics::{LeastSquares, median};

/// What a ray read, and how much material it crossed, in any unit.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub measured: f32,
    pub length: f32,
}

/// The coefficients of b, b², b³ and so on. Air stays 0.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Polynomial(pub Vec<f64>);

impl Polynomial {
    pub fn at(&self, value: f32) -> f32 {
        self.0.iter().rev().fold(0.0, |sum, &coefficient| (sum + coefficient as f32) * value)
    }

    fn slope(&self, value: f64) -> f64 {
        let terms = self.0.iter().enumerate().rev();
        terms.fold(0.0, |sum, (power, coefficient)| sum * value + (power + 1) as f64 * coefficient)
    }

    /// The weighted least-squares fit of the lengths, of a `degree` up to 3.
    pub fn fit(samples: &[Sample], degree: usize, weight: impl Fn(&Sample) -> f64) -> Option<Self> {
        let mut sums = LeastSquares::<3>::default();
        for sample in samples {
            let b = f64::from(sample.measured);
            sums.add([b, b * b, b * b * b], sample.length.into(), weight(sample));
        }
        Some(Self(sums.solve_first(degree)?[..degree].to_vec()))
    }

    /// The cubic fit, with little heed to the samples that lie far from it.
    pub fn through(samples: &[Sample]) -> Option<Self> {
        let plain = Self::fit(samples, 3, |_| 1.0)?;
        let scale = 9.0 * plain.misfit(samples) + f64::MIN_POSITIVE;
        Self::fit(samples, 3, |sample| (1.0 + plain.residual(sample).powi(2) / scale).recip())
    }

    pub fn residual(&self, sample: &Sample) -> f64 {
        f64::from(sample.length - self.at(sample.measured))
    }

    /// The median squared residual of the rays that cross the object.
    pub fn misfit(&self, samples: &[Sample]) -> f64 {
        let longest = samples.iter().fold(0.0, |most, sample| sample.length.max(most));
        let inside = samples.iter().filter(|sample| sample.length >= 0.1 * longest);
        let mut sizes: Vec<f32> = inside.map(|sample| self.residual(sample).abs() as f32).collect();
        f64::from(median(&mut sizes)).powi(2)
    }

    /// Whether it rises all the way to this line integral, without flattening out.
    pub fn rises_to(&self, largest: f64) -> bool {
        let least = (0.5 * self.slope(0.0)).max(0.0);
        (0..=16).all(|step| self.slope(largest * f64::from(step) / 16.0) > least)
    }

    /// By what share the middle of a uniform disc would come out lower than its rim without the
    /// correction, if the longest ray read `largest`.
    pub fn cupping(&self, largest: f64) -> f64 {
        // By Abel's inversion, the value at a radius is a mean slope over the chords beyond it.
        let value = |longest: f64| {
            let angles = (0..16).map(|step| (f64::from(step) + 0.5) * std::f64::consts::PI / 32.0);
            angles.map(|angle| self.slope(longest * angle.sin()).recip()).sum::<f64>()
        };
        1.0 - value(largest) / value(0.45 * largest)
    }
}
