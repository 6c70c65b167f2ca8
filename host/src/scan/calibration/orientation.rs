//! Frames that lie on their side, with the rotation axis along their rows.
//!
//! Matter stays at its height as it turns. So the sum along each line across the axis is the same in
//! every view, while the sums along the other lines change.

use ndarray::{Array1, Array2, Axis, s};

use super::Calibration;
use crate::correction::Correction;
use crate::error::Result;
use crate::geometry::Beam;
use crate::scan::exposure::bright_level;
use crate::scan::settings::Auto;
use crate::scan::statistics::{quantile, spread};
use crate::scan::{State, angles};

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
    let State { description, degrees, frame_size, .. } = &calibration.state;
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
        && [description.detector.rows, description.detector.columns] == [None; 2]
        && (&settings.crop_rows, &settings.crop_columns, &description.volume)
            == (&None, &None, &None);
    if !(is_bare && calibration.may_correct()) {
        log::warn!(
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
    let [of_rows, of_columns] = profiles.each_ref().map(|profiles| Change::of(profiles));
    // Frames that only jump about change the profiles, but not the values that these hold.
    let sorted = profiles.map(|mut profiles| {
        for profile in &mut profiles {
            profile.as_slice_mut().expect("a new array").sort_unstable_by(f32::total_cmp);
        }
        Change::of(&profiles).between_views
    });
    // A beam that wanders up and down changes the rows too, where an upright rod gives them no shape.
    let shows_object = (0.01..0.7).contains(&(of_rows.between_views / of_rows.along_profile));
    Ok(shows_object
        && of_rows.between_views > CLEARLY * of_columns.between_views
        && sorted[0] > CLEARLY * sorted[1])
}

/// The rms variation of some views' profiles.
struct Change {
    between_views: f32,
    along_profile: f32,
}

impl Change {
    /// Medians keep a blank frame or a bright spot from counting.
    fn of(profiles: &[Array1<f32>]) -> Self {
        let over_views = |of: &dyn Fn(usize, f32) -> f32| {
            Array1::from_shape_fn(profiles[0].len(), |at| {
                quantile(profiles.iter().map(|profile| of(at, profile[at])), 0.5)
            })
        };
        let usual = over_views(&|_, value| value);
        let squares = over_views(&|at, value| (value - usual[at]).powi(2));
        Self { between_views: squares.mean().unwrap_or(0.0).sqrt(), along_profile: usual.std(0.0) }
    }
}
