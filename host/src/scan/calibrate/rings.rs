//! Stripes: what a pixel reads too much in every view, and draws as a ring.
//!
//! The mean of many views is smooth along a row but for its stripes. The two halves of the scan are
//! averaged apart, as a stripe is in both and most of the object's own detail is not. What is left
//! of that detail is told apart once the axis is known.

use std::sync::Arc;

use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut1, Zip, s};

use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::Result;
use crate::geometry::Geometry;
use crate::scan::describe::settings::Auto;
use crate::scan::statistics::{MEDIAN_DEVIATION, median, quantile, spread};

/// Stripes up to this many pixels wide are found.
const REACH: usize = 3;
/// A difference in line integral that may be only rounding.
const ROUNDING: f32 = 1e-5;
/// The views in which a stripe must be seen to stay.
const WITNESSES: usize = 16;
/// A ring is visible if the stripes are this many times the noise of the mean of all views.
const VISIBLE: f32 = 4.0;

/// The stripes that the mean frames of both `halves` of the views share. Unless they are wanted
/// `always`, there must be more than noise would explain.
pub(super) fn stripes(halves: [Array2<f32>; 2], views: usize, always: bool) -> Option<Array2<f32>> {
    // The mean of a few views still holds the object's detail.
    if !(always || views >= 16 && stick_out_alike(&halves)) {
        return None;
    }
    let [mut first, second] = halves;
    for (mut row, other) in first.rows_mut().into_iter().zip(second.rows()) {
        let (a, b) = (roughness(&row.to_vec()), roughness(&other.to_vec()));
        for ((stripe, a), b) in row.iter_mut().zip(a).zip(b) {
            let most = if a * b > 0.0 { 2.0 * a.abs().min(b.abs()) } else { 0.0 };
            *stripe = a.midpoint(b).max(-most).min(most);
        }
    }
    Some(first)
}

fn stick_out_alike(halves: &[Array2<f32>; 2]) -> bool {
    let sticks_out = |three: ArrayView2<f32>| {
        let [left, middle, right] = [0, 1, 2].map(|column| three[[0, column]]);
        i64::from(middle > left.max(right) + ROUNDING)
            - i64::from(middle < left.min(right) - ROUNDING)
    };
    let [first, second] = halves.each_ref().map(|half| half.windows((1, 3)).into_iter());
    let agreeing: i64 = first.zip(second).map(|(a, b)| sticks_out(a) * sticks_out(b)).sum();
    let pixels = halves[0].len() as f64;
    agreeing as f64 > (0.1 * pixels).max(3.0 * pixels.sqrt())
}

/// Takes the object's own detail out of the stripes that the survey found, and keeps the rest if
/// it would draw visible rings.
pub(super) fn vet(calibration: &mut Calibration) -> Result<()> {
    let Some(stripes) = calibration.corrections.stripes.take() else { return Ok(()) };
    let mut stripes = Arc::unwrap_or_clone(stripes);
    let axis = axis_column(calibration);
    stripes.rows_mut().into_iter().for_each(|row| spare_concentric(row, axis));
    let noise = spare_passing(calibration, &mut stripes)?;
    // A quantile, as the edges of the object leave a few large values in any scan.
    let sizes = stripes.iter().step_by(stripes.len().div_ceil(1 << 14)).map(|it| it.abs());
    let typical = quantile(sizes, 0.75) - ROUNDING;
    let is_visible = typical * (calibration.views() as f32).sqrt() > VISIBLE * noise;
    if !is_visible && calibration.settings().rings == Some(Auto::Auto) {
        return Ok(());
    }
    let rms = rms(stripes.view());
    let text = format!("rings are suppressed: stripes of {rms:.4} rms are subtracted");
    calibration.note(
        Correction::new("rings", text, "--rings=false")
            .repeated_by("--rings")
            .showing(stripes.view(), "The stripes, by detector column and row"),
    );
    calibration.corrections.stripes = Some(Arc::new(stripes));
    Ok(())
}

fn rms(stripes: ArrayView2<f32>) -> f32 {
    (stripes.fold(0.0, |sum, &s| sum + f64::from(s * s)) / stripes.len() as f64).sqrt() as f32
}

/// The column of the cropped, unbinned frame whose rays cross the rotation axis.
fn axis_column(calibration: &Calibration) -> f32 {
    let (geometry, bin) = (&calibration.state.geometry, calibration.state.window.bin[1] as f64);
    let offset = |column: f64| {
        let (point, direction) = geometry.ray(0, (geometry.rows - 1) as f64 / 2.0, column);
        Geometry::offset_of(point, direction)
    };
    // Newton's method, as the offsets of a fan's rays are not quite in proportion.
    let closer = |column: f64, _| column - offset(column) / (offset(column + 1.0) - offset(column));
    (((0..3).fold(geometry.columns as f64 / 2.0, closer) + 0.5) * bin - 0.5) as f32
}

/// A wire on the axis and the wall of a centred tube stay in one column as a stripe does. But they
/// have a twin on the other side of the axis, or are their own. Clears them from a row of stripes.
fn spare_concentric(mut row: ArrayViewMut1<f32>, axis: f32) {
    let strong = 5.0 * quantile(row.iter().map(|stripe| stripe.abs()), 0.6) + ROUNDING;
    let around = |row: ArrayView1<f32>, middle: f32, reach: f32| {
        let end = ((middle + reach + 1.0) as usize).min(row.len());
        ((middle - reach).ceil() as usize).min(end)..end
    };
    let has_twin = |&column: &usize| {
        let own = row[column];
        let mut twins = around(row.view(), 2.0 * axis - column as f32, 2.0);
        own.abs() > strong && twins.any(|twin| row[twin] / own > 0.25)
    };
    for column in (0..row.len()).filter(has_twin).collect::<Vec<_>>() {
        let near = around(row.view(), column as f32, REACH as f32);
        row.slice_mut(s![near]).fill(0.0);
    }
}

/// A small dense thing leaves ripples in the mean, although it is in each column for a few views
/// only. Clears the stripes that should stand out in every view and do not. Returns a view's noise.
fn spare_passing(calibration: &Calibration, stripes: &mut Array2<f32>) -> Result<f32> {
    let (rows, columns) = stripes.dim();
    if columns <= 2 * REACH {
        return Ok(0.0);
    }
    let (mut reader, mut frame) = (calibration.reader()?, Array2::zeros((rows, columns)));
    let (mut votes, mut noises) = (Array2::<i8>::zeros((rows, columns - 2 * REACH)), Vec::new());
    let (inner, witnesses) =
        (s![.., REACH..columns - REACH], spread(calibration.views(), WITNESSES));
    for view in witnesses.clone() {
        reader.read(view, 0..rows, frame.view_mut(), None)?;
        let sides = frame.windows((1, 2 * REACH + 1));
        Zip::from(&mut votes).and(stripes.slice(inner)).and(sides).for_each(
            |votes, &stripe, row| {
                let above = |reach: usize| {
                    row[[0, REACH]] - row[[0, REACH - reach]].midpoint(row[[0, REACH + reach]])
                };
                let is_seen = |reach| (0.5..2.5).contains(&(above(reach) / stripe));
                *votes += i8::from((1..=REACH).any(is_seen));
            },
        );
        frame -= &*stripes;
        let some_rows = frame.slice(s![..;rows.div_ceil(8), ..]);
        let bends = some_rows.windows((1, 3)).into_iter();
        let bends = bends.map(|three| (three[[0, 0]] - 2.0 * three[[0, 1]] + three[[0, 2]]).abs());
        noises.push(quantile(bends, 0.5) / (MEDIAN_DEVIATION * 6.0_f32.sqrt()));
    }
    let noise = median(&mut noises);
    stripes.slice_mut(inner).zip_mut_with(&votes, |stripe, &votes| {
        if stripe.abs() > 2.0 * noise && 8 * (votes as usize) < 5 * witnesses.len() {
            *stripe = 0.0;
        }
    });
    Ok(noise)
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
