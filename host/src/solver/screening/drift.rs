//! Views that are brighter or darker than the rest. A gain in counts is an offset in line integrals.
//!
//! A drift changes a view's sum, which no image can follow, so it shows in the residual. But so does
//! beam hardening. Only a drift changes what the air beside the object reads as well.

use std::f32::consts::SQRT_2;
use std::ops::Range;

use ndarray::Array1;

use super::{Frame, Noise};
use crate::backend::Model;
use crate::ranks::Ranks;
use crate::statistics::{MEDIAN_DEVIATION, median};
use crate::stripes::beyond_chance;

/// The most rows that are looked at.
const ROWS: usize = 16;
/// The margins are this part of a row each.
const MARGIN: usize = 16;
/// They hold air if the image puts less than this part of a typical line integral there. It is
/// not 0, as the image takes up some of a drift as haze.
const AIR: f32 = 0.1;
/// A drift does harm once it varies by this part of the noise, which costs 1 dB.
const HARMFUL: f32 = 0.5;
/// Quiet air shows the slight wander of any source. So its noise counts as at least this part of a
/// typical line integral, and a drift under 1 % of that is left alone, as `--air auto` leaves it.
const QUIETEST: f32 = 0.02;

/// Means over the rows of one view.
#[derive(Clone, Copy, Default)]
struct Levels {
    /// The median residual.
    residual: f64,
    /// The median measurement and prediction in each margin.
    measured: [f64; 2],
    predicted: [f64; 2],
    /// The median difference between the measurements of neighbours there.
    roughness: [f64; 2],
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

    pub fn new(model: &Model, views: usize) -> Self {
        let (ranks, [_, first]) = (model.ranks(), model.origin());
        let step = (ranks.sum(model.counted_rows().len() as f64) as usize).div_ceil(ROWS).max(1);
        let rows: Vec<_> =
            model.counted_rows().filter(|row| (first + row).is_multiple_of(step)).collect();
        let all_rows = ranks.sum(rows.len() as f64).max(1.0);
        Self { rows, all_rows, columns: model.columns, views: vec![Levels::default(); views] }
    }

    pub fn add(&mut self, view: usize, frame: &Frame) {
        let (width, mut sample) = (self.columns.div_ceil(MARGIN), Vec::with_capacity(self.columns));
        let mut level = |columns: Range<usize>, of: &dyn Fn([usize; 2]) -> f32| {
            let medians = self.rows.iter().map(|&row| {
                sample.clear();
                sample.extend(columns.clone().map(|at| of([at, row])).filter(|it| !it.is_nan()));
                f64::from(median(&mut sample))
            });
            medians.sum::<f64>() / self.all_rows
        };
        let margins = || [0..width, self.columns - width..self.columns];
        let measured = |at: [usize; 2]| frame.predicted[at] - frame.residual[at];
        let step = |[at, row]: [usize; 2]| {
            (measured([at, row]) - measured([at.abs_diff(1).min(self.columns - 1), row])).abs()
        };
        self.views[view] = Levels {
            residual: level(0..self.columns, &|at| frame.residual[at]),
            measured: margins().map(|it| level(it, &measured)),
            predicted: margins().map(|it| level(it, &|at| frame.predicted[at])),
            roughness: margins().map(|it| level(it, &step)),
        };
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
        let fullest = |side: usize| series(&|view| view.predicted[side]).fold(0.0, |a, b| b.max(a));
        let [left, right] = [0, 1].map(fullest);
        if have_offsets || left.min(right) > AIR * noise.typical {
            // A wide plate has air beside it in some views, and a drift would show there too.
            let margins = [0, 1].into_iter().flat_map(|side| series(&|view| view.measured[side]));
            let in_air = centred(margins.filter(|level| *level < AIR * noise.typical).collect());
            let size = |series: &Array1<f32>| median(&mut series.abs().to_vec());
            let is_steady = in_air.len() > 2 && size(&in_air) < size(&unexplained);
            return (varies(&unexplained, self.columns, noise.spread) && !is_steady, unexplained);
        }
        let side = usize::from(right < left);
        let air = centred(series(&|view| view.measured[side]));
        // The residual's spread grows with λ and with the drift itself. This noise does neither.
        let roughness = median(&mut series(&|view| view.roughness[side]).to_vec());
        let in_air = (roughness / (MEDIAN_DEVIATION * SQRT_2)).max(QUIETEST * noise.typical);
        // Something faint that passes through the margin is explained by the image.
        let lengths = (air.dot(&air) * unexplained.dot(&unexplained)).sqrt();
        let correlation = air.dot(&unexplained) / lengths;
        log::debug!("the air and the residual correlate by {correlation:.3}");
        let is_unexplained = correlation > (beyond_chance(1.0) / views.sqrt()).clamp(0.5, 0.9);
        let drifts = varies(&air, self.columns.div_ceil(MARGIN), in_air) && is_unexplained;
        (drifts, if drifts { air } else { unexplained })
    }
}
