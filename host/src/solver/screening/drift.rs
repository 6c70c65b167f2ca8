//! Views that are brighter or darker than the rest. A gain in counts is an offset in line integrals.
//!
//! A drift changes a view's sum, which no image can follow, so it shows in the residual. But so does
//! beam hardening. Only a drift changes what the air beside the object reads as well.

use std::ops::Range;

use ndarray::Array1;

use super::{Frame, Noise};
use crate::backend::Model;
use crate::ranks::Ranks;
use crate::statistics::median;
use crate::stripes::beyond_chance;

/// The most rows that are looked at.
const ROWS: usize = 16;
/// The margins are this part of a row each.
const MARGIN: usize = 16;
/// They hold air if the image puts less than this part of a typical line integral there. It is
/// not 0, as the image takes up some of a drift as haze.
const AIR: f32 = 0.1;
/// A drift does harm once it varies by this part of the residual's spread, which costs 1 dB.
const HARMFUL: f32 = 0.5;

/// Means over the rows of one view.
#[derive(Clone, Copy, Default)]
struct Levels {
    /// The median residual.
    residual: f64,
    /// The median measurement and prediction in each margin.
    measured: [f64; 2],
    predicted: [f64; 2],
}

pub(super) struct Drift {
    rows: Vec<usize>,
    /// The number of those in all ranks.
    all_rows: f64,
    columns: usize,
    views: Vec<Levels>,
}

impl Drift {
    pub fn bytes(model: &Model) -> u64 {
        (2 * size_of::<Levels>() * model.views) as u64
    }

    pub fn new(model: &Model) -> Self {
        let (ranks, [_, first]) = (model.ranks(), model.origin());
        let step = (ranks.sum(model.counted_rows().len() as f64) as usize).div_ceil(ROWS).max(1);
        let rows: Vec<_> =
            model.counted_rows().filter(|row| (first + row).is_multiple_of(step)).collect();
        let all_rows = ranks.sum(rows.len() as f64).max(1.0);
        Self { rows, all_rows, columns: model.columns, views: Vec::with_capacity(model.views) }
    }

    pub fn add(&mut self, frame: &Frame) {
        let (width, mut sample) = (self.columns.div_ceil(MARGIN), Vec::with_capacity(self.columns));
        let mut level = |columns: Range<usize>, of: fn(f32, f32) -> f32| {
            let medians = self.rows.iter().map(|&row| {
                let values = (columns.clone().filter(|&at| !frame.residual[[at, row]].is_nan()))
                    .map(|at| of(frame.predicted[[at, row]], frame.residual[[at, row]]));
                sample.clear();
                sample.extend(values);
                f64::from(median(&mut sample))
            });
            medians.sum::<f64>() / self.all_rows
        };
        let margins = || [0..width, self.columns - width..self.columns];
        self.views.push(Levels {
            residual: level(0..self.columns, |_, residual| residual),
            measured: margins().map(|it| level(it, |predicted, residual| predicted - residual)),
            predicted: margins().map(|it| level(it, |predicted, _| predicted)),
        });
    }

    /// Whether there is a drift, and what each view reads too much beyond its present offset. Once
    /// the views `have_offsets`, the air has nothing more to tell.
    pub fn judge(&self, noise: &Noise, have_offsets: bool, ranks: Ranks) -> (bool, Array1<f32>) {
        let series = |of: &dyn Fn(&Levels) -> f64| -> Array1<f32> {
            self.views.iter().map(|view| ranks.sum(of(view)) as f32).collect()
        };
        // What all the views share cannot be told from a haze in the image.
        let centred = |series: Array1<f32>| &series - median(&mut series.to_vec());
        let views = self.views.len() as f32;
        let varies = |series: &Array1<f32>, columns: usize, spread: f32| {
            let size = (series.dot(series) / views).sqrt() / spread;
            log::debug!("the level of {columns} columns varies by {size:.3} of the spread");
            // A median of n has an error of 1.25 / √n, and twice that is beyond chance.
            size > HARMFUL.hypot(2.5 / (columns as f32 * self.all_rows as f32).sqrt())
        };
        let unexplained = centred(series(&|view| -view.residual));
        let predicted = [0, 1].map(|side| series(&|view| view.predicted[side]));
        let [left, right] = predicted.each_ref().map(|side| side.fold(0.0, |a, b| b.max(a)));
        if have_offsets || left.min(right) > AIR * noise.typical {
            // A wide plate has air beside it in some views, and a drift would show there too.
            let in_air = [0, 1].into_iter().flat_map(|side| {
                let excess = series(&|view| view.measured[side] - view.predicted[side]);
                let pairs = excess.into_iter().zip(predicted[side].clone());
                pairs.filter(|(_, predicted)| *predicted < AIR * noise.typical).map(|it| it.0)
            });
            let in_air = centred(in_air.collect());
            let size = |series: &Array1<f32>| series.pow2().mean();
            let is_steady = size(&in_air).is_some_and(|it| Some(4.0 * it) < size(&unexplained));
            return (varies(&unexplained, self.columns, noise.spread) && !is_steady, unexplained);
        }
        let air = centred(series(&|view| view.measured[usize::from(right < left)]));
        // Something faint that passes through the margin is explained by the image.
        let lengths = (air.dot(&air) * unexplained.dot(&unexplained)).sqrt();
        let correlation = air.dot(&unexplained) / lengths;
        log::debug!("the air and the residual correlate by {correlation:.3}");
        let is_unexplained = correlation > (beyond_chance(1.0) / views.sqrt()).clamp(0.5, 0.9);
        let drifts = varies(&air, self.columns.div_ceil(MARGIN), noise.in_air) && is_unexplained;
        (drifts, if drifts { air } else { unexplained })
    }
}
