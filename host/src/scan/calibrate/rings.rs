//! Subtracting the detector's stripes from the frames.

use std::sync::Arc;

use ndarray::Array2;

use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::Result;
use crate::geometry::Geometry;
use crate::scan::describe::settings::Auto;
use crate::statistics::{MEDIAN_DEVIATION, quantile, spread};
use crate::stripes::VISIBLE;

/// Stripes would draw the search for the axis to themselves, so for that they are subtracted
/// with no regard to what is concentric.
pub(super) fn subtract_roughly(calibration: &mut Calibration) -> Result<()> {
    calibration.corrections.stripes = find(calibration, None)?.map(Arc::new);
    Ok(())
}

/// A tube without its walls fits no geometry, so they are put back once there is an axis to check.
pub(super) fn subtract_about_axis(calibration: &mut Calibration) -> Result<()> {
    calibration.corrections.stripes = None;
    let stripes = find(calibration, Some(axis_column(calibration)))?;
    calibration.corrections.stripes = stripes.map(Arc::new);
    Ok(())
}

pub(super) fn subtract(calibration: &mut Calibration) -> Result<()> {
    subtract_about_axis(calibration)?;
    calibration.shared = None;
    let Some(stripes) = calibration.corrections.stripes.clone() else { return Ok(()) };
    let count = stripes.iter().filter(|stripe| **stripe != 0.0).count();
    let rms = (stripes.fold(0.0, |sum, &it| sum + f64::from(it * it)) / count as f64).sqrt();
    let text =
        format!("rings are suppressed: stripes of {rms:.4} rms are subtracted from {count} pixels");
    calibration.note(
        Correction::new("rings", text, "--rings=false")
            .repeated_by("--rings")
            .showing(stripes.view(), "The stripes, by detector column and row"),
    );
    Ok(())
}

fn find(calibration: &Calibration, axis: Option<f64>) -> Result<Option<Array2<f32>>> {
    let Some(shared) = &calibration.shared else { return Ok(None) };
    let has_faint = calibration.settings().rings == Some(Auto::Given(true)) || {
        let size = shared.size_of_faint(axis) * (calibration.views() as f32).sqrt();
        size > 0.0 && size > VISIBLE * noise(calibration)?
    };
    let (rows, columns) = calibration.frame_size();
    let stripes = shared.stripes(axis, (rows * columns) as f64, has_faint);
    Ok(stripes.iter().any(|stripe| *stripe != 0.0).then_some(stripes))
}

/// The noise of one view. The stripes drop out of the difference between two.
fn noise(calibration: &Calibration) -> Result<f32> {
    let (mut reader, (rows, columns)) = (calibration.reader()?, calibration.frame_size());
    let band = rows / 2 - rows.min(16) / 2..rows / 2 + rows.min(16).div_ceil(2);
    let (mut pair, mut bends) =
        ([(); 2].map(|()| Array2::zeros((band.len(), columns))), Vec::new());
    for first in spread(calibration.views() - 1, 4) {
        for (view, frame) in (first..).zip(&mut pair) {
            reader.read(view, band.clone(), frame.view_mut(), None)?;
        }
        let difference = &pair[0] - &pair[1];
        let threes = difference.windows((1, 3)).into_iter();
        bends.extend(threes.map(|it| (it[[0, 0]] - 2.0 * it[[0, 1]] + it[[0, 2]]).abs()));
    }
    let noise = quantile(bends, 0.5) / (MEDIAN_DEVIATION * 12.0_f32.sqrt());
    log::debug!("the noise of a view is {noise:.2e}");
    Ok(noise)
}

/// The column of the cropped, unbinned frame whose rays cross the rotation axis.
fn axis_column(calibration: &Calibration) -> f64 {
    let (geometry, bin) = (&calibration.state.geometry, calibration.state.window.bin[1] as f64);
    let offset = |column: f64| {
        let (point, direction) = geometry.ray(0, (geometry.rows - 1) as f64 / 2.0, column);
        Geometry::offset_of(point, direction)
    };
    // Newton's method, as the offsets of a fan's rays are not quite in proportion.
    let closer = |column: f64, _| column - offset(column) / (offset(column + 1.0) - offset(column));
    ((0..3).fold(geometry.columns as f64 / 2.0, closer) + 0.5) * bin - 0.5
}
