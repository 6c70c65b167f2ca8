//! A first estimate of the shifts, from the sums along each frame's rows and columns.
//!
//! Matter stays at its height as it turns, so the rows' sums are alike in every view. The centre of
//! mass of an object that stays in view moves on a sinusoid.

use ndarray::{Array1, Array2, Axis};

use crate::error::Result;
use crate::geometry::{Beam, Geometry};
use crate::progress::{Stage, Watch};
use crate::scan::{Scan, Shift};
use crate::statistics::{LeastSquares, lag, quantile};

/// What reads less than this share of a profile's peak is air.
const AIR: f32 = 0.05;
/// Of shifts that are summed from view to view, only the departure from this many on each side counts.
const TREND: usize = 8;

pub(super) struct Alignment {
    pub shifts: Vec<Shift>,
    /// Whether the object stays between the sides of the frames.
    pub is_in_view: bool,
}

pub(super) fn estimate(scan: &Scan, watch: &mut Watch) -> Result<Alignment> {
    let geometry = scan.geometry();
    let [views, rows, columns] = geometry.shape();
    let (mut reader, mut frame) = (scan.frames()?, Array2::zeros((rows, columns)));
    let (mut of_rows, mut of_columns) = (Vec::new(), Vec::new());
    for view in 0..views {
        watch.report(Stage::Aligning, view, Some(views))?;
        reader.read(view, 0..rows, frame.view_mut(), None)?;
        of_rows.push(frame.sum_axis(Axis(1)));
        of_columns.push(frame.sum_axis(Axis(0)));
    }
    let up = if geometry.rise() == 0.0 { to_common(&of_rows) } else { vec![0.0; views] };
    let across = to_sinusoid(geometry, &of_columns);
    let is_in_view = across.is_some();
    let across = across.unwrap_or_else(|| to_neighbours(geometry, &of_columns));
    let shifts = across.into_iter().zip(up).map(|(columns, rows)| Shift { columns, rows });
    Ok(Alignment { shifts: shifts.collect(), is_in_view })
}

/// The shifts that lay the profiles on one another, with a mean of 0.
fn to_common(profiles: &[Array1<f32>]) -> Vec<f32> {
    let typical = &profiles[profiles.len() / 2];
    let shifts: Vec<_> =
        profiles.iter().map(|profile| lag(profile.view(), typical.view())).collect();
    let found = || shifts.iter().flatten();
    // A few matches among many failures are chance.
    if 2 * found().count() <= shifts.len() {
        return vec![0.0; shifts.len()];
    }
    let mean = found().sum::<f32>() / found().count() as f32;
    shifts.iter().map(|shift| shift.map_or(0.0, |shift| shift - mean)).collect()
}

/// The angle of a view's columns about the axis, in radians.
pub(super) fn angle(geometry: &Geometry, view: usize) -> f64 {
    geometry.views[view].u.y.atan2(geometry.views[view].u.x)
}

/// The least shifts that put the centres of mass on the path of one point. `None` if the object
/// leaves the frames at their sides.
fn to_sinusoid(geometry: &Geometry, profiles: &[Array1<f32>]) -> Option<Vec<f32>> {
    let centre = |(view, profile): (usize, &Array1<f32>)| {
        let air = AIR * profile.fold(0.0, |peak, &sum| sum.max(peak));
        let (mut mass, mut moment) = (0.0, 0.0);
        for (column, &sum) in profile.iter().enumerate() {
            // Air is faded out, as its noise has a long lever.
            let share = f64::from(sum * (4.0 * sum / air).clamp(0.0, 1.0));
            (mass, moment) = (mass + share, moment + share * column as f64);
        }
        let (point, direction) =
            geometry.ray(view, (geometry.rows - 1) as f64 / 2.0, moment / mass);
        let is_inside = profile[0].max(profile[profile.len() - 1]) < air;
        (is_inside && mass > 0.0).then(|| Geometry::offset_of(point, direction))
    };
    let offsets: Vec<_> = profiles.iter().enumerate().map(centre).collect();
    let terms = |view: usize| {
        let angle = angle(geometry, view);
        [angle.cos(), angle.sin(), (2.0 * angle).cos(), (2.0 * angle).sin()]
    };
    let mut sums = LeastSquares::default();
    let seen = || offsets.iter().enumerate().filter_map(|(view, offset)| Some((view, (*offset)?)));
    seen().for_each(|(view, offset)| sums.add(terms(view), offset, 1.0));
    if 4 * seen().count() < 3 * offsets.len() {
        return None;
    }
    // A fan magnifies what is near the source, which adds a harmonic. Only a full turn tells it apart.
    let mean = seen().fold([0.0; 2], |[x, y], (view, _)| [x + terms(view)[0], y + terms(view)[1]]);
    let is_full_turn = mean[0].hypot(mean[1]) < 0.2 * offsets.len() as f64;
    let path =
        sums.solve_first(if is_full_turn && geometry.beam != Beam::Parallel { 4 } else { 2 })?;
    let [first, last] = geometry.edge_offsets(0);
    let pitch = geometry.pitch_at_axis()[1].copysign(last - first);
    let shift = |(view, offset): (usize, &Option<f64>)| {
        let wanted: f64 = terms(view).iter().zip(path).map(|(term, factor)| term * factor).sum();
        offset.map_or(0.0, |offset| ((wanted - offset) / pitch) as f32)
    };
    Some(offsets.iter().enumerate().map(shift).collect())
}

/// The shifts that take out the jumps between views at neighbouring angles.
fn to_neighbours(geometry: &Geometry, profiles: &[Array1<f32>]) -> Vec<f32> {
    let mut order: Vec<usize> = (0..profiles.len()).collect();
    if geometry.rise() == 0.0 {
        let middle = angle(geometry, profiles.len() / 2) + std::f64::consts::PI;
        let turned =
            |view: usize| (angle(geometry, view) - middle).rem_euclid(std::f64::consts::TAU);
        order.sort_by(|&a, &b| turned(a).total_cmp(&turned(b)));
    }
    let mut summed = vec![0.0];
    for pair in order.windows(2) {
        let step = lag(profiles[pair[1]].view(), profiles[pair[0]].view());
        summed.push(summed[summed.len() - 1] + step.unwrap_or(0.0));
    }
    // The object's own movement is in the sums too, but is smooth.
    let mut shifts = vec![0.0; order.len()];
    for (place, &view) in order.iter().enumerate() {
        let near = &summed[place.saturating_sub(TREND)..summed.len().min(place + TREND + 1)];
        shifts[view] = summed[place] - quantile(near.iter().copied(), 0.5);
    }
    shifts
}
