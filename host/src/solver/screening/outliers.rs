//! Rays whose residual is far beyond the noise, and that no edge explains.

use std::ops::Range;

use super::{Frame, steepness};
use crate::histogram::Histogram;
use crate::ranks::Ranks;

/// Noise grows with the line integral, so rays are compared with others of their level. The first
/// level holds the rays through air.
const LEVELS: usize = 8;
const LEVELS_PER_TYPICAL: f32 = 2.5;
/// In units of the residual's spread: Huber's threshold, and the least residual of an outlier.
const THRESHOLD: f32 = 3.0;
const OUTLYING: f32 = 6.0;
/// Data without noise have next to no spread. It counts as this part of a typical line integral.
const LEAST_SPREAD: f32 = 1e-3;
/// Outliers do harm once their squares come to this part of the noise's.
const HARMFUL: f64 = 0.25;

pub(super) struct Outliers {
    typical: f32,
    through_object: Histogram,
    /// For each level, the residuals, and the large parts of them that are not due to edges.
    levels: [[Histogram; 2]; LEVELS],
}

pub(super) struct Verdict {
    /// The standard deviation of the residual behind the object, without its outliers.
    pub spread: f32,
    pub threshold: f32,
    pub count: u64,
    pub are_harmful: bool,
}

impl Outliers {
    pub const BYTES: u64 = (1 + 2 * LEVELS as u64) * Histogram::BYTES;

    pub fn new(typical: f32) -> Self {
        Self { typical, through_object: Histogram::default(), levels: Default::default() }
    }

    pub fn add(&mut self, frame: &Frame, rows: Range<usize>) {
        let (per_level, least) =
            (LEVELS_PER_TYPICAL / self.typical, OUTLYING * LEAST_SPREAD * self.typical);
        for (column, residuals) in frame.residual.outer_iter().enumerate() {
            for row in rows.clone().filter(|&row| !residuals[row].is_nan()) {
                let size = residuals[row].abs();
                let level = ((frame.predicted[[column, row]] * per_level) as usize).min(LEVELS - 1);
                let [all, unexplained] = &mut self.levels[level];
                all.add(size);
                if level > 0 {
                    self.through_object.add(size);
                }
                if size > least {
                    unexplained.add((size - steepness(&frame.predicted, column, row)).max(0.0));
                }
            }
        }
    }

    pub fn judge(mut self, ranks: Ranks) -> Verdict {
        self.through_object.pool(ranks);
        let spread = self.through_object.spread().max(LEAST_SPREAD * self.typical);
        let (mut count, mut of_outliers, mut of_noise) = (0, 0.0, 0.0);
        for [all, unexplained] in &mut self.levels {
            all.pool(ranks);
            unexplained.pool(ranks);
            let noise = all.spread().max(spread);
            let (outliers, squares) = unexplained.beyond(OUTLYING * noise);
            (count, of_outliers) = (count + outliers, of_outliers + squares);
            of_noise += all.count() as f64 * f64::from(noise).powi(2);
        }
        log::debug!(
            "the residual's spread is {spread:.3e}, and {count} outliers add {:.3} to its variance",
            of_outliers / of_noise
        );
        let are_harmful = of_outliers > HARMFUL * of_noise;
        Verdict { spread, threshold: THRESHOLD * spread, count, are_harmful }
    }
}
