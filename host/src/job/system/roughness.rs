//! Tells the noise in the projections from the object's own detail.
//!
//! Both make a row rough. Noise is as strong at any frequency, while the detail of an object with
//! edges falls steeply, so differences of two orders and spacings part them.

use ndarray::ArrayView1;

use crate::histogram::Histogram;

/// Air with under this part of the roughness behind the object is too quiet to tell anything.
const QUIET_AIR: f64 = 0.05;
/// A detector's blur hides up to this factor of the noise from the finest differences.
const MOST_BLUR: f64 = 5.0;

/// Standard deviations in a line integral behind the object.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Roughness {
    /// Of all that differs between neighbouring pixels.
    pub total: f64,
    /// Of the noise alone. `None` if the air is far smoother, so that it may all be detail.
    pub noise: Option<f64>,
}

/// Differences along rows, each scaled so that it has the spread of independent noise.
#[derive(Default)]
pub(crate) struct Differences {
    second: Histogram,
    /// Behind the object, and well beside it.
    fourth: [Histogram; 2],
    wide_second_in_air: Histogram,
}

impl Differences {
    /// Of a `row` whose rays have these `line_integrals`. The object is where they exceed `air`.
    pub fn add(&mut self, row: ArrayView1<f32>, line_integrals: ArrayView1<f32>, air: f32) {
        let (per_second, per_fourth) = (6_f32.sqrt().recip(), 70_f32.sqrt().recip());
        for (pixels, rays) in row.windows(5).into_iter().zip(line_integrals.windows(5)) {
            let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|at| pixels[at]);
            let is_air = rays.iter().all(|value| value.abs() <= air);
            if rays[2].abs() > air {
                self.second.add((b + d - 2.0 * c) * per_second);
            } else if !is_air {
                continue;
            }
            self.fourth[usize::from(is_air)].add((a + e - 4.0 * (b + d) + 6.0 * c) * per_fourth);
            if is_air {
                self.wide_second_in_air.add((a + e - 2.0 * c) * per_second);
            }
        }
    }

    pub fn roughness(&self) -> Roughness {
        let spread = |histogram: &Histogram| f64::from(histogram.spread());
        let ([finest, finest_in_air], wide_in_air) =
            (self.fourth.each_ref().map(spread), spread(&self.wide_second_in_air));
        let total = spread(&self.second);
        let is_telling = finest_in_air > QUIET_AIR * total;
        let blur =
            if is_telling { (wide_in_air / finest_in_air).clamp(1.0, MOST_BLUR) } else { 1.0 };
        let has_quiet_air = !is_telling && self.fourth[1].count() > 0;
        Roughness { total, noise: (finest > 0.0 && !has_quiet_air).then_some(finest * blur) }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;
    use rand_distr::{Distribution, StandardNormal};
    use rand_pcg::Pcg32;

    use super::*;

    /// Of air, and then a plateau with a wave of this height, under noise that is blurred by these taps.
    fn measured(wave: f32, taps: [f32; 3]) -> Roughness {
        let draws = StandardNormal.sample_iter(Pcg32::new(1, 1));
        let noise: Vec<f32> = draws.take(40_002).collect();
        let row = Array1::from_shape_fn(40_000, |at| {
            let object = if at < 20_000 { 0.0 } else { 500.0 + wave * (0.4 * at as f32).sin() };
            object + (0..3).map(|tap| taps[tap] * noise[at + tap]).sum::<f32>()
        });
        let mut differences = Differences::default();
        differences.add(row.view(), row.view(), 250.0);
        differences.roughness()
    }

    #[test]
    fn detail_is_not_taken_for_noise_and_blur_does_not_hide_noise() {
        let [plain, wavy] = [0.0, 60.0].map(|wave| measured(wave, [0.0, 1.0, 0.0]));
        assert!((plain.noise.unwrap() - 1.0).abs() < 0.05, "{plain:?}");
        assert!(wavy.total > 3.5 && (wavy.noise.unwrap() - 1.0).abs() < 0.06, "{wavy:?}");
        // Wide second differences of this noise have a variance of 0.375 − 0.0625 × 4/3.
        let blurred = measured(0.0, [0.25, 0.5, 0.25]);
        assert!(
            (blurred.noise.unwrap() / 0.54 - 1.0).abs() < 0.05 && blurred.total < 0.3,
            "{blurred:?}"
        );
    }
}
