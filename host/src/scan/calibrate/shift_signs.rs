//! Checking the direction of the shifts that a scanner lists for its frames.
//!
//! An object moves smoothly from one view to the next. The right shifts keep it so, and those of
//! the wrong sign double the jitter.

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::underway::Calibration;
use crate::error::Result;
use crate::scan::describe::angles::span;
use crate::scan::describe::layout::{self, Views};
use crate::scan::describe::settings::Auto;
use crate::scan::frames::described::Described;

/// How many consecutive views are compared.
const VIEWS: usize = 32;
const ROWS_AT_ONCE: usize = 32;
/// One factor fits clearly better than another if it leaves less than this share of the jitter.
const CLEARLY_LESS: f32 = 0.6;

/// Replaces `shift_factors = "auto"` with what the data show.
pub(super) fn settle(calibration: &mut Calibration) -> Result<()> {
    let detector = &calibration.state.description.detector;
    if let (Some(shifts), Some(Auto::Auto)) = (&detector.shifts, detector.shift_factors) {
        let factors = Auto::Given(factors(calibration, shifts)?);
        let Described { description, degrees, frame_size, window, geometry, .. } =
            &mut calibration.state;
        description.detector.shift_factors = Some(factors);
        let views = Views::Degrees(degrees.clone().unwrap_or_default());
        *geometry = window.applied_to(&layout::geometry(description, &views, *frame_size)?);
    }
    Ok(())
}

/// What the listed shifts along the columns and along the rows are to be multiplied by.
fn factors(calibration: &Calibration, shifts: &[[f64; 2]]) -> Result<[f64; 2]> {
    let first = shifts.len().saturating_sub(VIEWS) / 2;
    let views = first..shifts.len().min(first + VIEWS);
    let (rows, columns) = calibration.frame_size();
    let mut profiles = [columns, rows].map(|length| Array2::<f32>::zeros((views.len(), length)));
    let mut reader = calibration.reader()?;
    let mut buffer = Array2::zeros((ROWS_AT_ONCE.min(rows), columns));
    for (slot, view) in views.clone().enumerate() {
        for start in (0..rows).step_by(ROWS_AT_ONCE) {
            let band = start..rows.min(start + ROWS_AT_ONCE);
            let mut values = buffer.slice_mut(s![..band.len(), ..]);
            reader.read(view, band.clone(), values.view_mut(), None)?;
            profiles[0].row_mut(slot).scaled_add(1.0, &values.sum_axis(Axis(0)));
            profiles[1].slice_mut(s![slot, band]).assign(&values.sum_axis(Axis(1)));
        }
    }
    Ok([0, 1].map(|axis| {
        let along: Vec<_> = shifts.iter().map(|shift| shift[axis]).collect();
        let [listed, opposite, none] = [1.0, -1.0, 0.0].map(|factor| jitter(&profiles[axis], &along[views.clone()], factor));
        let name = ["sideways", "vertical"][axis];
        if opposite < CLEARLY_LESS * listed.min(none) {
            log::info!("the file's {name} shifts fit the data with the opposite sign, and are applied so");
            return -1.0;
        }
        if none < CLEARLY_LESS * listed.min(opposite) && span(&along) > 1.0 {
            log::info!("the file's {name} shifts seem to be taken out of the frames already, and are not applied");
            return 0.0;
        }
        if listed >= CLEARLY_LESS * opposite && span(&along) > 3.0 {
            crate::journal::warning!(
                "the data do not confirm the sign of the file's {name} shifts; if edges come out \
                 doubled, change shift_factors in the scan file that `pdfw inspect` writes"
            );
        }
        1.0
    }))
}

/// How far each shifted profile is from the mean of the two beside it.
fn jitter(profiles: &Array2<f32>, shifts: &[f64], factor: f64) -> f32 {
    let moved: Vec<_> = profiles
        .rows()
        .into_iter()
        .zip(shifts)
        .map(|(profile, shift)| shifted(profile, factor * shift))
        .collect();
    // A variance ignores the beam's flicker, which raises a whole profile.
    moved.windows(3).map(|three| (&three[0] + &three[2] - 2.0 * &three[1]).var(0.0)).sum()
}

/// The values moved towards higher indices, with those at the ends repeated.
pub(super) fn shifted(values: ArrayView1<f32>, shift: f64) -> Array1<f32> {
    Array1::from_shape_fn(values.len(), |index| {
        let source = (index as f64 - shift).clamp(0.0, values.len() as f64 - 1.0);
        let [before, after] = [source.floor(), source.ceil()].map(|at| values[at as usize]);
        before + (after - before) * source.fract() as f32
    })
}
