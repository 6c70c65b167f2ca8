//! Views that are brighter or darker than the rest. A gain in counts is an offset in line integrals.

use std::ops::Range;

use ndarray::s;

use super::{Frame, median};
use crate::backend::Model;
use crate::ranks::Ranks;

/// The rays of a view that its median is taken of.
const SAMPLE: usize = 1024;
/// Views differ evidently once their medians vary by this part of the residual's spread. That
/// includes the drift, so the part is never much above 0.7.
const EVIDENT: f32 = 0.55;

pub(super) struct Drift {
    /// The median residual of each view.
    medians: Vec<f32>,
    sample: Vec<f32>,
}

impl Drift {
    pub fn new(model: &Model) -> Self {
        Self { medians: Vec::with_capacity(model.views), sample: Vec::with_capacity(SAMPLE) }
    }

    pub fn add(&mut self, frame: &Frame, rows: Range<usize>) {
        let residuals = frame.residual.slice(s![.., rows]);
        let (count, rows) = (residuals.len(), residuals.ncols().max(1));
        let places = (0..SAMPLE.min(count)).map(|n| {
            // Columns are taken in turn, and rows by the golden ratio so that none is favoured.
            let column = n * count / SAMPLE.min(count) / rows;
            [column, ((n as f64 * 0.618_034).fract() * rows as f64) as usize]
        });
        self.sample.clear();
        self.sample.extend(places.map(|at| residuals[at]).filter(|value| !value.is_nan()));
        self.medians.push(median(&mut self.sample));
    }

    /// Pools the ranks' medians, and says whether they vary more than noise would make them.
    pub fn is_evident(&mut self, spread: f32, ranks: Ranks) -> bool {
        if ranks.count > 1 {
            self.medians.iter_mut().for_each(|own| *own = median(&mut ranks.gather(*own)));
        }
        // What all the views share cannot be told from a haze in the image.
        let shared = median(&mut self.medians.clone());
        self.medians.iter_mut().for_each(|median| *median -= shared);
        let squares: f32 = self.medians.iter().map(|median| (median / spread).powi(2)).sum();
        let varies = (squares / self.medians.len() as f32).sqrt();
        log::debug!("the views' medians vary by {varies:.3} of the spread");
        varies > EVIDENT.hypot(3.0 / (ranks.most(self.sample.len() as u64) as f32).sqrt())
    }

    pub fn update(&self, offsets: &mut Vec<f32>) {
        offsets.resize(self.medians.len(), 0.0);
        offsets.iter_mut().zip(&self.medians).for_each(|(offset, median)| *offset -= median);
    }
}
