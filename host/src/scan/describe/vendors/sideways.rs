//! Which way a lone sinogram lies.

use ndarray::{Array3, ArrayView1, Axis, s};

use crate::formats::ArrayReader;
use crate::statistics::{quantile, spread};

/// The lines that are looked at, which an image must have each way.
const LINES: usize = 24;

/// Every view weighs the same, while the detector's columns do not, and its two ends see air.
pub(super) fn has_views_in_columns(reader: &mut dyn ArrayReader) -> bool {
    let [_, rows, columns] = reader.shape();
    if reader.dimensions() != 2 || rows.min(columns) < LINES {
        return false;
    }
    let mut lines = Array3::zeros((LINES, 1, columns));
    for (at, row) in spread(rows, LINES).enumerate() {
        if reader.read([0, row, 0], lines.slice_mut(s![at..=at, .., ..])).is_err() {
            return false;
        }
    }
    let lines = lines.remove_axis(Axis(1));
    let [of_rows, of_columns] = [1, 0].map(|axis| lines.mean_axis(Axis(axis)).unwrap_or_default());
    let range = |means: ArrayView1<f32>| [0.15, 0.85].map(|at| quantile(means.iter().copied(), at));
    let ([low, high], [least, most]) = (range(of_rows.view()), range(of_columns.view()));
    let (ends, middle) = ([of_rows[0], of_rows[LINES - 1]], of_rows[LINES / 2]);
    let are_ends_air = (ends[0] - ends[1]).abs() < (ends[0] - middle).abs() / 4.0;
    are_ends_air && high - low > 3.0 * (most - least)
}
