//! Line integrals that are negative beyond noise, as those of a difference or of a phase are.

use ndarray::Array2;

use super::underway::Calibration;
use crate::error::Result;
use crate::statistics::{quantile, spread};

/// Pixels are averaged in runs of this many, which cancels noise and the fringes at edges.
const RUN: usize = 4;
/// The share of the data's energy that must be negative.
const NOTABLE: f64 = 0.01;

pub(super) fn check(calibration: &mut Calibration) -> Result<()> {
    let (rows, columns) = calibration.frame_size();
    let (mut reader, mut frame) = (calibration.reader()?, Array2::zeros((rows, columns)));
    let (mut negative, mut all) = (0.0, 0.0);
    let stand_ins = &calibration.corrections.stand_ins;
    for view in spread(calibration.views(), 5).filter(|view| !stand_ins.contains_key(view)) {
        // A pixel that cannot be read is an error only if its view is used.
        if reader.read(view, 0..rows, frame.view_mut(), None).is_err() {
            continue;
        }
        for row in spread(rows, 32).map(|row| frame.row(row)) {
            let means: Vec<f32> =
                row.exact_chunks(RUN).into_iter().map(|run| run.sum() / RUN as f32).collect();
            let steps = row.windows(2).into_iter().map(|pair| (pair[1] - pair[0]).abs());
            // The median step is about the deviation of a pixel's noise, and twice that of a run's.
            let beyond_noise = -2.0 * quantile(steps, 0.5);
            for mean in means {
                let square = f64::from(mean).powi(2);
                all += square;
                negative += if mean < beyond_noise { square } else { 0.0 };
            }
        }
    }
    calibration.corrections.has_negative_contrast = negative > NOTABLE * all;
    Ok(())
}
