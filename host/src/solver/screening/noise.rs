//! The usual size of the residual.

use std::ops::Range;

use super::Frame;
use crate::histogram::Histogram;
use crate::ranks::Ranks;

/// Noise grows with the line integral, so rays are compared with others of their level. The first
/// level holds the rays through air.
const LEVELS: usize = 8;
const LEVELS_PER_TYPICAL: f32 = 2.5;
/// Data without noise have next to no spread. It counts as this part of a typical line integral.
const LEAST_SPREAD: f32 = 1e-3;

pub(super) struct Noise {
    /// The RMS of the measurements.
    pub typical: f32,
    /// The standard deviation of the residual behind the object, without its outliers.
    pub spread: f32,
    levels: [f32; LEVELS],
    /// The residuals at each level, and then all those behind the object.
    seen: [Histogram; LEVELS + 1],
}

impl Noise {
    pub const BYTES: u64 = (LEVELS as u64 + 1) * Histogram::BYTES;
    /// It is measured on this many views, so that a spoilt one or two do not move it.
    pub const VIEWS: usize = 8;

    pub fn new(typical: f32) -> Self {
        Self { typical, spread: 0.0, levels: [0.0; LEVELS], seen: Default::default() }
    }

    fn level(&self, predicted: f32) -> usize {
        ((predicted * (LEVELS_PER_TYPICAL / self.typical)) as u8 as usize).min(LEVELS - 1)
    }

    pub fn add(&mut self, frame: &Frame, rows: Range<usize>) {
        for (at, &residual) in frame.residual.indexed_iter() {
            if rows.contains(&at.1) && !residual.is_nan() {
                let level = self.level(frame.predicted[at]);
                self.seen[level].add(residual);
                if level > 0 {
                    self.seen[LEVELS].add(residual);
                }
            }
        }
    }

    /// Ends the measuring.
    pub fn settle(&mut self, ranks: Ranks) {
        self.seen.iter_mut().for_each(|seen| seen.pool(ranks));
        self.spread = self.seen[LEVELS].spread().max(LEAST_SPREAD * self.typical);
        let mut below = self.spread;
        for (level, seen) in self.levels.iter_mut().zip(&self.seen) {
            // A level that these views do not reach is at least as noisy as the one below it.
            below = if seen.count() == 0 { below } else { seen.spread().max(self.spread) };
            *level = below;
        }
    }

    /// The spread of the rays with this line integral.
    pub fn at(&self, predicted: f32) -> f32 {
        self.levels[self.level(predicted)]
    }
}
