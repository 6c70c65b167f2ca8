//! Frames that lie on their side, with the rotation axis along their rows.
//!
//! Matter stays at its height as it turns. So the sum along each line across the axis is the same in
//! every view, while the sums along the other lines change.

use ndarray::{Array1, Array2, Axis, s};

use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::Result;
use crate::geometry::Beam;
use crate::scan::describe::angles;
use crate::scan::describe::settings::Auto;
use crate::scan::frames::described::Described;
use crate::scan::frames::exposure::bright_level;
use crate::statistics::{quantile, spread};

/// The name of the correction.
pub(in crate::scan) const TRANSPOSED: &str = "transposed";
const VIEWS: usize = 9;
/// The frames are averaged into about this many cells each way, and must have the fewest pixels.
const CELLS: usize = 48;
const FEWEST_PIXELS: usize = 24;
/// The rows' sums must change by this many times as much as the columns'.
const CLEARLY: f32 = 3.0;

/// Transposes frames whose geometry is left to the data, and warns of any others.
pub(super) fn stand_upright(calibration: &mut Calibration) -> Result<()> {
    let Described { description, degrees, frame_size, .. } = &calibration.state;
    let is_stated = description.projections.as_ref().is_none_or(|given| given.axes.is_some());
    let turns = degrees.as_ref().is_some_and(|it| it.len() >= VIEWS && angles::span(it) >= 60.0);
    let can_tell =
        turns && calibration.is_circular() && frame_size.iter().all(|&it| it >= FEWEST_PIXELS);
    if is_stated || !can_tell || !lies_on_its_side(calibration)? {
        return Ok(());
    }
    let settings = &description.preprocessing;
    let is_bare = description.geometry.beam == Some(Beam::Parallel)
        && description.detector.centre_column == Some(Auto::Auto)
        && description
            .detector
            .row_pitch
            .is_none_or(|it| Some(it) == description.detector.column_pitch)
        && [description.detector.rows, description.detector.columns] == [None; 2]
        && (&settings.crop_rows, &settings.crop_columns, &description.volume)
            == (&None, &None, &None);
    if !(is_bare && calibration.may_correct()) {
        calibration.is_sideways = true;
        crate::journal::warning!(
            "the rotation axis seems to be horizontal, along the rows of the frames; if it is, give \
             --transpose, and count rows and columns as they are after that"
        );
        return Ok(());
    }
    calibration.state.transpose()?;
    let text = "the rotation axis runs along the rows, so the frames are transposed";
    calibration
        .note(Correction::new(TRANSPOSED, text, "--transpose=false").repeated_by("--transpose"));
    Ok(())
}

fn lies_on_its_side(calibration: &Calibration) -> Result<bool> {
    let stack = &calibration.state.sources()?.projections;
    let [views, rows, columns] = stack.shape();
    let (mut reader, mut frame) = (stack.reader()?, Array2::zeros((rows, columns)));
    let (order, cell) =
        (calibration.views_in_order(), [rows, columns].map(|it| (it / CELLS).max(1)));
    let mut profiles = [Vec::new(), Vec::new()];
    for place in spread(views, VIEWS) {
        reader.read(order[place], 0..rows, frame.view_mut())?;
        let mut cells = Array2::zeros((rows / cell[0], columns / cell[1]));
        for ((row, column), value) in cells.indexed_iter_mut() {
            let pixels = frame.slice(s![
                row * cell[0]..(row + 1) * cell[0],
                column * cell[1]..(column + 1) * cell[1]
            ]);
            *value = pixels.mean().filter(|mean| mean.is_finite()).unwrap_or(0.0);
        }
        if calibration.state.description.holds_counts() {
            // The flat only adds the same to every view, so it is not needed.
            let dimmest = 0.02 * bright_level(cells.view());
            cells.mapv_inplace(|counts| -counts.max(dimmest).max(f32::MIN_POSITIVE).ln());
        }
        cells -= quantile(cells.iter().copied(), 0.1);
        for (axis, profiles) in profiles.iter_mut().enumerate() {
            profiles.extend(cells.mean_axis(Axis(1 - axis)));
        }
    }
    let [of_rows, of_columns] = profiles.each_ref().map(|profiles| change(profiles));
    // A beam that wanders up and down changes the rows too, but an upright object seldom has air
    // both above and below it.
    let peaks = profiles[0].iter().map(|profile| quantile(profile.iter().copied(), 1.0));
    let ends = profiles[0].iter().map(|profile| profile[0].max(profile[profile.len() - 1]));
    let (peak, end) = (quantile(peaks, 0.5), quantile(ends, 0.5));
    Ok(end < 0.5 * peak && of_rows > (CLEARLY * of_columns).max(0.003 * peak))
}

/// The rms change of a profile between views. Medians keep a blank frame or a spot from counting.
fn change(profiles: &[Array1<f32>]) -> f32 {
    let variance = |at: usize| {
        let values = profiles.iter().map(|profile| profile[at]);
        let usual = quantile(values.clone(), 0.5);
        quantile(values.map(|value| (value - usual).powi(2)), 0.5)
    };
    ((0..profiles[0].len()).map(variance).sum::<f32>() / profiles[0].len() as f32).sqrt()
}
