//! Pixels whose residual stands out from their neighbours' in many views, and would draw rings.
//!
//! One that is out by the same amount in every view gets an offset. One that comes and goes, or
//! is far out, is ignored. A wide band shows only at its two edges, as the image takes up the rest of it.
//!
//! A wire on the axis or a tube around it leaves such a residual too, as the regulariser rounds its
//! edges. But that lies where the projections are steep, and on both sides of the axis alike.

use std::ops::Range;

use ndarray::{Array2, ArrayViewMut1, Zip};

use super::{Frame, median, steepness};

/// With fewer views than this, the object's own detail stays in the mean.
const FEWEST_VIEWS: f32 = 12.0;
/// Residuals are cut off at this part of a typical line integral, so that a few bright spots do not
/// pass for a stripe.
const LARGEST: f32 = 0.1;
/// A pixel is compared with this many on each side.
const NEIGHBOURS: usize = 8;
/// The part of a step in the projections that an edge can leave in the residual, if it passes
/// and if it stays.
const FROM_EDGES: [f32; 2] = [0.04, 0.2];
/// The image takes up a part of each stripe, which leaves weaker echoes this many columns away.
const ECHO: usize = 3;
/// The mean residual of a steady stripe is at least this part of its mean magnitude.
const STEADY: f32 = 0.8;
/// What is this part as strong on the other side of the axis belongs to the object.
const TWIN: f32 = 0.35;
/// The edge of a band is a step this many times those next to it, and this many times the row's
/// typical one.
const SHARP: f32 = 2.5;
const EVIDENT: f32 = 8.0;

pub(super) struct Stripes {
    largest: f32,
    views: f32,
    /// Sums over the views, indexed `[column, row]`.
    residuals: Array2<f32>,
    magnitudes: Array2<f32>,
    predicted: Array2<f32>,
}

/// The means over the views along one row, with what they are judged by.
struct Profile {
    residuals: Vec<f32>,
    magnitudes: Vec<f32>,
    steepness: Vec<f32>,
    spread: f32,
    axis: Option<f64>,
}

impl Stripes {
    pub const FRAMES: u64 = 3;

    pub fn new(shape: (usize, usize), typical: f32) -> Self {
        let [residuals, magnitudes, predicted] = [shape; 3].map(Array2::zeros);
        Self { largest: LARGEST * typical, views: 0.0, residuals, magnitudes, predicted }
    }

    pub fn add(&mut self, frame: &Frame) {
        let largest = self.largest;
        self.views += 1.0;
        self.predicted += &frame.predicted;
        let sums = Zip::from(&mut self.residuals).and(&mut self.magnitudes);
        sums.and(&frame.residual).for_each(|sum, magnitudes, &residual| {
            let residual =
                if residual.is_nan() { 0.0 } else { residual.min(largest).max(-largest) };
            (*sum, *magnitudes) = (*sum + residual, *magnitudes + residual.abs());
        });
    }

    /// Refines the offsets that are not 0, and starts one for each new stripe.
    pub fn update(&self, offsets: &mut Array2<f32>, spread: f32, axis: Option<f64>) {
        if self.views < FEWEST_VIEWS {
            return;
        }
        // Chance makes a mean of few views stand out by more.
        let standing_out = 1.0 + (3.6 / self.views.sqrt()).max(0.3);
        for (row, mut offsets) in offsets.columns_mut().into_iter().enumerate() {
            let mean = |sums: &Array2<f32>| (&sums.column(row) / self.views).to_vec();
            let steps = |column| steepness(&self.predicted, column, row) / self.views;
            let profile = Profile {
                residuals: mean(&self.residuals),
                magnitudes: mean(&self.magnitudes),
                steepness: (0..offsets.len()).map(steps).collect(),
                spread,
                axis,
            };
            for (column, offset) in offsets.iter_mut().enumerate() {
                let residual = profile.residuals[column];
                let is_stripe = profile.is_stripe(column, standing_out);
                if is_stripe
                    && (!profile.is_steady(column) || residual.abs() >= STEADY * self.largest)
                {
                    *offset = f32::NAN;
                } else if is_stripe || *offset != 0.0 {
                    *offset -= residual;
                }
            }
            profile.add_bands(&mean(&self.predicted), offsets);
        }
    }

    /// The mean magnitude of each pixel's residual.
    pub fn into_magnitudes(self) -> Array2<f32> {
        self.magnitudes / self.views
    }
}

impl Profile {
    fn around(&self, column: usize, reach: usize) -> Range<usize> {
        let end = self.residuals.len().min(column + reach + 1);
        column.saturating_sub(reach).min(end)..end
    }

    /// The columns near the mirror image of a place on the row.
    fn mirror(&self, place: f64, reach: usize) -> Range<usize> {
        let mirrored = self.axis.map(|axis| (2.0 * axis - place).round()).filter(|at| *at >= 0.0);
        mirrored.map_or(0..0, |at| self.around(at as usize, reach))
    }

    fn is_steady(&self, column: usize) -> bool {
        self.residuals[column].abs() >= STEADY * self.magnitudes[column]
    }

    fn is_stripe(&self, column: usize, standing_out: f32) -> bool {
        let (magnitudes, is_steady) = (&self.magnitudes, self.is_steady(column));
        let own = magnitudes[column] - FROM_EDGES[usize::from(is_steady)] * self.steepness[column];
        // The mean magnitude of noise is 0.8 of its spread.
        if own < 0.8 * self.spread * standing_out {
            return false;
        }
        let usual = median(&mut magnitudes[self.around(column, NEIGHBOURS)].to_vec());
        let is_twin = |other: usize| {
            self.residuals[other] / self.residuals[column] > TWIN
                && magnitudes[other] - usual > TWIN * (magnitudes[column] - usual)
        };
        let could_be_concentric = self.residuals[column].abs() > 0.6 * magnitudes[column];
        own > standing_out * usual
            && self.around(column, ECHO).all(|other| magnitudes[other] < 1.3 * magnitudes[column])
            && !(could_be_concentric && self.mirror(column as f64, 1).any(is_twin))
    }

    /// Finds the pairs of opposite steps in the mean measurement that the fit could not follow, and
    /// gives the columns between them an offset.
    fn add_bands(&self, predicted: &[f32], mut offsets: ArrayViewMut1<f32>) {
        let columns = predicted.len();
        let measured = |at: usize| predicted[at] - self.residuals[at] - offsets[at];
        // Element n is about the boundary before column n.
        let slopes: Vec<f32> =
            (0..columns).map(|at| measured(at) - measured(at.max(1) - 1)).collect();
        let step = |at: usize| slopes[at] - median(&mut slopes[self.around(at, 2)].to_vec());
        let steps: Vec<f32> =
            (0..columns).map(step).map(|it| if it.is_nan() { 0.0 } else { it }).collect();
        let typical = median(&mut steps.iter().map(|step| step.abs()).collect::<Vec<_>>());
        let least = self.spread.max(EVIDENT * typical);
        let is_edge = |&at: &usize| {
            let own = steps[at];
            own.abs() > least
                && (self.residuals[at - 1] - self.residuals[at]) / own > 0.2
                && self
                    .around(at, 2)
                    .all(|other| other == at || SHARP * steps[other].abs() < own.abs())
                && self.mirror(at as f64 - 1.0, 2).all(|other| -steps[other] / own < TWIN)
        };
        let edges: Vec<usize> = (1..columns).filter(is_edge).collect();
        let mut done = 0;
        for pair in edges.windows(2) {
            let (start, end, rise, fall) = (pair[0], pair[1], steps[pair[0]], -steps[pair[1]]);
            if start >= done && end - start <= columns / 3 && (0.5..2.0).contains(&(rise / fall)) {
                (start..end).for_each(|column| offsets[column] += rise.midpoint(fall));
                done = end + 1;
            }
        }
    }
}
