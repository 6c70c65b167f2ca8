//! Warnings about a stated geometry that the data contradict.

use super::axis::{FEWEST_VIEWS, band_at, check_roll, is_far_better};
use super::sinogram::{Sampling, Sinogram};
use super::underway::Calibration;
use crate::error::Result;
use crate::geometry::{Beam, Detector, Orbit};
use crate::scan::describe::layout;
use crate::scan::frames::described::Described;

const MOST_VIEWS: usize = 120;
const MOST_COLUMNS: usize = 256;
/// Multiples of the stated fan angle to try.
const SCALES: [f64; 9] = [0.25, 0.35, 0.5, 0.65, 0.8, 1.25, 1.5, 2.0, 2.8];

fn applies(state: &Described) -> bool {
    let geometry = &state.description.geometry;
    state.geometry.beam != Beam::Parallel
        && geometry.feed.is_none_or(|feed| feed == 0.0)
        && geometry.tilt.is_none()
        && state.degrees.as_ref().is_some_and(|degrees| degrees.len() >= FEWEST_VIEWS)
}

pub(super) fn working_bytes(state: &Described) -> u64 {
    let band = state.frame_bytes().div_ceil(48);
    if applies(state) {
        (2 * MOST_VIEWS * MOST_COLUMNS * size_of::<f32>()) as u64 + band
    } else {
        0
    }
}

pub(super) fn warn_of_misfit(calibration: &Calibration, degrees: &[f64]) -> Result<()> {
    let state = &calibration.state;
    let orbit = layout::orbit(&state.description, degrees)?;
    let detector = layout::detector(&state.description.detector, state.frame_size)?;
    if let Some(misfit) = misfit(calibration, &orbit, &detector)? {
        log::warn!("{misfit}");
    } else if calibration.is_circular() && degrees.len() >= FEWEST_VIEWS {
        // A pixel that cannot be read is an error only if its view is used.
        check_roll(calibration, &orbit, &detector).ok();
    }
    Ok(())
}

/// What fits the central rows far better than the stated direction, axis and distance do.
fn misfit(calibration: &Calibration, orbit: &Orbit, detector: &Detector) -> Result<Option<String>> {
    let state = &calibration.state;
    if !applies(state) {
        return Ok(None);
    }
    let width = state.window.columns.len().div_ceil(MOST_COLUMNS);
    let sampling = Sampling { most_views: MOST_VIEWS, width };
    let band = [band_at(state, detector.centre_row)];
    let sinogram = Sinogram::read(calibration, orbit, detector, &band, sampling)?.remove(0);
    let fold = sinogram.fold_at(detector.centre_column).min(2 * sinogram.columns());
    let mismatch = |fold: usize, scale: f64| sinogram.rough_mismatch(fold, scale).unwrap_or(1.0);
    // The stated axis may lie between two folds.
    let near = |scale: f64| {
        (fold.saturating_sub(1)..=fold + 1).map(|fold| mismatch(fold, scale)).fold(1.0, f64::min)
    };
    let stated = near(1.0);
    if stated < 1e-3 || sinogram.mismatch(fold, 1.0).is_none() {
        return Ok(None);
    }
    let is_far_better = |other: f64| is_far_better(other, stated);
    let best = |tried: &mut dyn Iterator<Item = (f64, f64)>| {
        tried
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .filter(|best| is_far_better(best.1))
            .map(|best| best.0)
    };
    let reach = sinogram.columns() / 4;
    let mut folds =
        (fold.saturating_sub(reach)..fold + reach).map(|fold| (fold as f64, mismatch(fold, 1.0)));
    Ok(if is_far_better(near(-1.0)) {
        Some(
            "the data fit the opposite direction of rotation far better; if edges come out doubled, \
             negate the angles or give --direction auto"
                .into(),
        )
    } else if let Some(scale) = best(&mut SCALES.into_iter().map(|scale| (scale, near(scale)))) {
        Some(format!(
            "the data fit a source_to_detector near {:.3} far better than {}; check that it is \
             measured from the source, not the axis, and in the same unit as column_pitch",
            orbit.source_to_detector / scale,
            orbit.source_to_detector
        ))
    } else {
        best(&mut folds).map(|fold| {
            format!(
                "the data fit a rotation axis near column {:.0} far better than {}; give --centre \
                 auto to find it",
                sinogram.axis_of(fold),
                detector.centre_column
            )
        })
    })
}
