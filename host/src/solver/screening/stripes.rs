//! Pixels whose residual stands out from their neighbours' in many views, and would draw rings.
//!
//! One that is out by the same amount in every view gets an offset. One that comes and goes, or
//! is far out, is ignored.
//!
//! A wire on the axis or a tube around it leaves such a residual too, as the regulariser rounds its
//! edges. But that lies where the projections are steep, and on both sides of the axis alike.

use ndarray::{Array2, Zip};

use super::profile::{Profile, TWIN};
use super::{Frame, bands, median, steepness};

/// With fewer views than this, the object's own detail stays in the mean.
const FEWEST_VIEWS: f32 = 12.0;
/// Residuals are cut off at this part of a typical line integral, so that a few bright spots do not
/// pass for a stripe.
const LARGEST: f32 = 0.1;
/// Below this part of that, a residual that comes and goes is more likely the voxels' own error.
const FAINTEST_UNSTEADY: f32 = 0.14;
/// A pixel is compared with this many on each side.
const NEIGHBOURS: usize = 8;
/// The part of a step in the projections that an edge can leave in the residual, if it passes
/// and if it stays.
const FROM_EDGES: [f32; 2] = [0.04, 0.2];
/// The same for the steps in single views, as far as they exceed this many times the noise.
const FROM_PASSING_EDGES: f32 = 0.15;
const GENTLE: f32 = 6.0;
/// The image takes up a part of each stripe, which leaves weaker echoes this many columns away.
const ECHO: usize = 3;
/// The mean residual of a steady stripe is at least this part of its mean magnitude.
const STEADY: f32 = 0.8;

pub(super) struct Stripes {
    largest: f32,
    views: f32,
    /// Sums over the views, indexed `[column, row]`.
    residuals: Array2<f32>,
    magnitudes: Array2<f32>,
    predicted: Array2<f32>,
    passing_edges: Array2<f32>,
    votes: Array2<f32>,
}

impl Stripes {
    pub const FRAMES: u64 = 5;

    pub fn new(shape: (usize, usize), typical: f32) -> Self {
        let [residuals, magnitudes, predicted, passing_edges, votes] =
            [shape; 5].map(Array2::zeros);
        let largest = LARGEST * typical;
        Self { largest, views: 0.0, residuals, magnitudes, predicted, passing_edges, votes }
    }

    pub fn add<'a>(&mut self, frame: &'a Frame) {
        let largest = self.largest;
        self.views += 1.0;
        self.predicted += &frame.predicted;
        let sums = Zip::from(&mut self.residuals).and(&mut self.magnitudes);
        sums.and(&frame.residual).for_each(|sum, magnitudes, &residual| {
            let residual =
                if residual.is_nan() { 0.0 } else { residual.min(largest).max(-largest) };
            (*sum, *magnitudes) = (*sum + residual, *magnitudes + residual.abs());
        });
        let rows = frame.predicted.ncols();
        let [predicted, residual] = [&frame.predicted, &frame.residual].map(flat);
        // The values in the columns 2 and 1 before a pixel's, in its own, and in the next.
        let len = predicted.len().saturating_sub(3 * rows);
        let columns =
            |values: &'a [f32]| [0, 1, 2, 3].map(|n| &values[values.len().min(n * rows)..][..len]);
        let (predicted, residual) = (columns(predicted), columns(residual));
        let [passing_edges, votes] = [&mut self.passing_edges, &mut self.votes].map(|sums| {
            let sums = sums.as_slice_mut().expect("frames are contiguous");
            let start = sums.len().min(2 * rows);
            &mut sums[start..][..len]
        });
        for at in 0..len {
            let [_, before, own, next] = predicted.map(|column| column[at]);
            passing_edges[at] += (own - before).abs().max((next - own).abs());
            let measured = [0, 1, 2, 3].map(|n| predicted[n][at] - residual[n][at]);
            let jump = 3.0 * (measured[2] - measured[1]) - (measured[3] - measured[0]);
            votes[at] += f32::from(jump > 0.0) - f32::from(jump < 0.0);
        }
    }

    /// Refines the offsets that are not 0, and starts one for each new stripe. `pixels` are
    /// those of the whole detector.
    pub fn update(&self, offsets: &mut Array2<f32>, spread: f32, pixels: f32, axis: Option<f64>) {
        if self.views < FEWEST_VIEWS {
            return;
        }
        // Chance makes a mean of few views stand out by more, and more so among many pixels.
        let chance = 1.4 * (pixels.max(1000.0).ln() / self.views).sqrt();
        let standing_out = 1.0 + chance.max(0.3);
        for (row, mut offsets) in offsets.columns_mut().into_iter().enumerate() {
            let mean = |sums: &Array2<f32>| (&sums.column(row) / self.views).to_vec();
            let steps = |column| steepness(&self.predicted, column, row) / self.views;
            let profile = Profile {
                predicted: mean(&self.predicted),
                passing_edges: mean(&self.passing_edges),
                votes: mean(&self.votes),
                residuals: mean(&self.residuals),
                magnitudes: mean(&self.magnitudes),
                steepness: (0..offsets.len()).map(steps).collect(),
                views: self.views,
                spread,
                axis,
            };
            let bands = bands::find(&profile, &offsets.to_vec());
            for (column, offset) in offsets.iter_mut().enumerate() {
                // Near a new band the residual is its echo.
                let mut near = bands
                    .iter()
                    .filter(|(band, _)| {
                        (band.start..band.end + 2 * ECHO).contains(&(column + ECHO))
                    })
                    .peekable();
                if near.peek().is_some() {
                    *offset += near
                        .filter(|(band, _)| band.contains(&column))
                        .map(|(_, excess)| excess)
                        .sum::<f32>();
                    continue;
                }
                let residual = profile.residuals[column];
                let is_stripe = profile.is_stripe(column, standing_out)
                    && (profile.is_steady(column)
                        || profile.magnitudes[column] > FAINTEST_UNSTEADY * self.largest);
                if is_stripe
                    && (!profile.is_steady(column) || residual.abs() >= STEADY * self.largest)
                {
                    *offset = f32::NAN;
                } else if is_stripe || *offset != 0.0 {
                    *offset -= residual;
                }
            }
        }
    }

    /// The mean magnitude of each pixel's residual.
    pub fn into_magnitudes(self) -> Array2<f32> {
        self.magnitudes / self.views
    }
}

fn flat(frame: &Array2<f32>) -> &[f32] {
    frame.as_slice().expect("frames are contiguous")
}

impl Profile {
    fn is_steady(&self, column: usize) -> bool {
        self.residuals[column].abs() >= STEADY * self.magnitudes[column]
    }

    fn is_stripe(&self, column: usize, standing_out: f32) -> bool {
        let (magnitudes, is_steady) = (&self.magnitudes, self.is_steady(column));
        let own = magnitudes[column]
            - FROM_EDGES[usize::from(is_steady)] * self.steepness[column]
            - FROM_PASSING_EDGES * (self.passing_edges[column] - GENTLE * self.spread).max(0.0);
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
}
