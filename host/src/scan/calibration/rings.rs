//! Stripes: what a pixel reads too much in every view, and draws as a ring.
//!
//! The mean of many views is smooth along a row but for its stripes. The two halves of the scan are
//! averaged apart, as a stripe is in both and the object's own detail is not.

use ndarray::{Array2, ArrayView2};

use crate::correction::Correction;
use crate::scan::repair::median;

/// Stripes up to this many pixels wide are found.
const REACH: usize = 3;
/// A difference in line integral that may be only rounding.
const ROUNDING: f32 = 1e-5;

pub(super) struct Means {
    halves: [Array2<f32>; 2],
    views: usize,
}

impl Means {
    pub fn new(size: (usize, usize), views: usize) -> Self {
        Self { halves: [Array2::zeros(size), Array2::zeros(size)], views }
    }

    pub fn add(&mut self, view: usize, frame: ArrayView2<f32>) {
        let first = self.views / 2;
        let (half, count) = if view < first { (0, first) } else { (1, self.views - first) };
        self.halves[half].scaled_add(1.0 / count as f32, &frame);
    }

    /// Whether far more pixels stick out the same way in both halves than noise would explain.
    pub fn show_stripes(&self) -> bool {
        let sticks_out = |three: ArrayView2<f32>| {
            let [left, middle, right] = [0, 1, 2].map(|column| three[[0, column]]);
            i64::from(middle > left.max(right) + ROUNDING)
                - i64::from(middle < left.min(right) - ROUNDING)
        };
        let [first, second] = self.halves.each_ref().map(|half| half.windows((1, 3)).into_iter());
        let agreeing: i64 = first.zip(second).map(|(a, b)| sticks_out(a) * sticks_out(b)).sum();
        let pixels = self.halves[0].len() as f64;
        // The mean of a few views still holds the object's detail.
        self.views >= 16 && agreeing as f64 > (0.1 * pixels).max(3.0 * pixels.sqrt())
    }

    pub fn into_stripes(self) -> Array2<f32> {
        let [mut first, second] = self.halves;
        for (mut row, other) in first.rows_mut().into_iter().zip(second.rows()) {
            let (a, b) = (roughness(&row.to_vec()), roughness(&other.to_vec()));
            for ((stripe, a), b) in row.iter_mut().zip(a).zip(b) {
                let most = if a * b > 0.0 { 2.0 * a.abs().min(b.abs()) } else { 0.0 };
                *stripe = a.midpoint(b).max(-most).min(most);
            }
        }
        first
    }
}

pub(super) fn correction(stripes: ArrayView2<f32>) -> Correction {
    let rms = (stripes.fold(0.0, |sum, &s| sum + f64::from(s * s)) / stripes.len() as f64).sqrt();
    let description = format!("rings are suppressed: stripes of {rms:.4} rms are subtracted");
    Correction::new("rings", description, "--rings=false")
        .repeated_by("--rings")
        .showing(stripes, "The stripes, by detector column and row")
}

/// What a profile has above the level of its neighbours.
///
/// On a slope a median sees no stripe, so the slope is taken out first. That would in turn eat into
/// the edge of a round object, so a result far above the usual gives way to the plain median's.
fn roughness(profile: &[f32]) -> Vec<f32> {
    let measure = |at: usize| {
        let reach = REACH.min(at).min(profile.len() - 1 - at);
        if reach == 0 {
            return [0.0; 2];
        }
        let window = &profile[at - reach..=at + reach];
        let mut scratch = [0.0; 2 * REACH + 1];
        let scratch = &mut scratch[..window.len()];
        (0..=reach).for_each(|k| scratch[k] = (window[k + reach] - window[k]) / reach as f32);
        let slope = median(&mut scratch[..=reach]);
        (0..window.len()).for_each(|k| scratch[k] = window[k] - slope * (k as f32 - reach as f32));
        scratch.sort_unstable_by(f32::total_cmp);
        let without_extremes = &scratch[1..2 * reach];
        let level = without_extremes.iter().sum::<f32>() / without_extremes.len() as f32;
        scratch.copy_from_slice(window);
        [profile[at] - level, profile[at] - median(scratch)]
    };
    let both: Vec<_> = (0..profile.len()).map(measure).collect();
    let limit = 6.0 * median(&mut both.iter().map(|[sloped, _]| sloped.abs()).collect::<Vec<_>>());
    both.iter().map(|&[sloped, plain]| if sloped.abs() <= limit { sloped } else { plain }).collect()
}
