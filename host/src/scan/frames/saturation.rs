//! Pixels that read the most that the detector can.

use ndarray::{Array2, ArrayView2, ArrayViewMut1};

use crate::correction::Correction;
use crate::journal;
use crate::statistics::LeastSquares;

/// A run of saturated pixels up to this long may be a defect of the detector.
const DEFECT_WIDTH: usize = 4;

/// The frame's largest value, if several pixels share it and it is the top of a converter's range.
pub(crate) fn full_scale(frame: ArrayView2<f32>) -> Option<f32> {
    let largest = frame.fold(0.0, |most: f32, &value| most.max(value));
    // Twelve or fourteen bits may be stored in the upper ones of sixteen.
    let is_top = [255.0, 1023.0, 4095.0, 16383.0, 65520.0, 65532.0, 65535.0].contains(&largest);
    (is_top && frame.iter().filter(|&&value| value == largest).count() >= 4).then_some(largest)
}

/// Warns of a mean flat that is clipped at `level` and, if it `estimates`, carries the beam's
/// profile on over the clipped part.
pub(crate) fn mend_flat(flat: &mut Array2<f32>, level: f32, estimates: bool) -> Option<Correction> {
    let mut clipped = 0;
    for mut row in flat.rows_mut() {
        let mut start = 0;
        while start < row.len() {
            let length = row.iter().skip(start).take_while(|&&value| value >= level).count();
            if length > DEFECT_WIDTH {
                clipped += length;
                if estimates {
                    carry_over(row.view_mut(), start, length, level);
                }
            }
            start += length + 1;
        }
    }
    if clipped == 0 {
        return None;
    }
    let share = 100.0 * clipped as f64 / flat.len() as f64;
    journal::warning!(
        "the flats are saturated at {level} in {share:.1} % of the pixels, where the values \
         cannot be exact and rings may show; flats with a shorter exposure cure that"
    );
    estimates.then(|| {
        let text = "the saturated part of the flat is estimated from the beam on either side";
        Correction::new("saturated-flat", text, "--bad-pixels=false").showing(
            flat.mapv(|value| (value / level).max(1.0)).view(),
            "The estimate over the clipped flat",
        )
    })
}

/// Replaces a run of the row with a Gaussian profile through the pixels on both sides of it.
fn carry_over(mut row: ArrayViewMut1<f32>, start: usize, length: usize, level: f32) {
    let end = start + length;
    let terms = |column: usize| {
        let x = (column as f64 - start as f64) / length as f64;
        [1.0, x, x * x]
    };
    let mut sums = LeastSquares::default();
    for side in [start.saturating_sub(length)..start, end..(end + length).min(row.len())] {
        let usable = side.filter(|&column| (0.5 * level..level).contains(&row[column]));
        if usable.clone().count() < 3 {
            return;
        }
        usable.for_each(|column| sums.add(terms(column), f64::from(row[column] / level).ln(), 1.0));
    }
    let Some(fit) = sums.solve() else { return };
    for column in start..end {
        let logarithm: f64 =
            terms(column).iter().zip(fit).map(|(term, factor)| term * factor).sum();
        row[column] = level * logarithm.exp().clamp(1.0, 4.0) as f32;
    }
}
