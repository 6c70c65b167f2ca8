//! Stripes: what a pixel reads too much in every view, and draws as a ring.
//!
//! They are found in the measurements alone, so no choice of λ bears on them. The views are averaged
//! in eight sectors of the scan. A stripe is the same in all of them, while the object moves on.
//! What is concentric with the axis stays too, but has a twin on the other side of the axis, and
//! the long inner flank of a projection. Whatever has either is kept.

mod broad;
mod row;
mod sectors;

pub(crate) use broad::Broad;
use ndarray::Array2;
use row::Row;
pub(crate) use sectors::{SECTORS, Sectors};

use crate::statistics::{MEDIAN_DEVIATION, median};

/// In fewer columns an object's own rim looks like a stripe.
pub(crate) const FEWEST_COLUMNS: usize = 48;
/// Stripes of this many times the noise of the mean view draw rings as plain as the image's grain.
pub(crate) const VISIBLE: f32 = 3.5;
/// The chance that noise alone passes for a fault anywhere in a scan.
const FALSE_ALARMS: f64 = 1e-4;
/// Chance makes the median jump 0.7 of its standard error. At twice that, three quarters of the
/// variance are stripes.
const EVIDENT: f32 = 1.4;
/// A jump is steady if it is this many standard errors. Seven of the sectors then share it.
const STEADY: f32 = 2.5;

/// How many standard deviations the largest of so many Gaussian `trials` stays under, but for
/// the chance of [`FALSE_ALARMS`].
pub(crate) fn beyond_chance(trials: f64) -> f32 {
    (2.0 * (trials.max(1.0) / FALSE_ALARMS).ln()).sqrt() as f32
}

/// What the sectors share, indexed `[row, column]`.
pub(crate) struct Shared {
    /// The step up from the column before, beyond the slope around it.
    jumps: Array2<f32>,
    /// Their standard errors, from how the sectors differ.
    errors: Array2<f32>,
    /// Within this many columns of the axis, a point stays in one column for most of the scan.
    still: f32,
}

impl Shared {
    pub const FRAMES: u64 = 2;

    /// The standard deviation of the faint stripes that every pixel has, such as the noise of the
    /// flats leaves, or 0 if the object could account for them. `axis` is the column behind the
    /// axis of rotation.
    pub fn size_of_faint(&self, axis: Option<f64>) -> f32 {
        let rows = self.jumps.nrows();
        // Some thousands of pixels settle it.
        let sampled = (0..rows).step_by(rows.div_ceil(32));
        let (mut sizes, mut in_errors): (Vec<_>, Vec<_>) =
            sampled.flat_map(|row| Row::new(self, row, axis).unmirrored()).unzip();
        let (size, evidence) = (median(&mut sizes), median(&mut in_errors));
        log::debug!("the faint stripes' median is {size:.2e}, or {evidence:.2} standard errors");
        if evidence > EVIDENT { size / MEDIAN_DEVIATION } else { 0.0 }
    }

    /// The jumps that stay all through the scan, be they stripes or the object's, and 0 for the rest.
    pub fn into_steady_jumps(mut self) -> Array2<f32> {
        self.jumps.zip_mut_with(&self.errors, |jump, error| {
            *jump = if jump.abs() > STEADY * error { *jump } else { 0.0 };
        });
        self.jumps
    }

    /// The stripes, which are 0 where there are none. `pixels` are those of the whole detector.
    pub fn stripes(&self, axis: Option<f64>, pixels: f64, has_faint: bool) -> Array2<f32> {
        let bar = beyond_chance(pixels);
        let mut stripes = Array2::zeros(self.jumps.dim());
        for (at, mut line) in stripes.rows_mut().into_iter().enumerate() {
            line.assign(&ndarray::aview1(&Row::new(self, at, axis).stripes(bar, has_faint)));
        }
        stripes
    }
}
