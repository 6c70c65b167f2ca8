//! The few rows and views that a geometry is checked on.

use std::ops::Range;

use ndarray::{Array2, Axis, s};

use super::search::FINE;
use super::slice::{Part, Pose, Slice, Strip};
use super::steps::Steps;
use crate::geometry::{Beam, DetectorShape};
use crate::scan::calibrate::axis::FEWEST_VIEWS;
use crate::scan::calibrate::underway::Calibration;
use crate::scan::describe::description::{Description, SLIGHT_ROLL};
use crate::scan::describe::layout;
use crate::scan::describe::settings::Auto;
use crate::scan::frames::described::Described;

const FEWEST_COLUMNS: usize = 48;
const MOST_COLUMNS: usize = 256;
/// The rows that are averaged for a circle, and that a helix is binned to.
const MOST_ROWS: usize = 16;
/// The views that are read of a circle, so that one can be compared with the next.
const MOST_VIEWS: usize = 1024;

/// A strip of a scan, and the geometry that the scan states for it.
pub(super) struct Sample {
    pub strip: Strip,
    pub stated: Pose,
    /// The parts that can be searched for.
    pub free: Vec<Part>,
    /// The scan's view for each of the strip's.
    pub views: Vec<usize>,
    /// The detector column where the strip starts, and how many make one of its own.
    start: usize,
    pub width: usize,
}

/// Whether the geometry is to be checked. Frames that are yet to be aligned fit none.
pub(in crate::scan) fn applies(state: &Described) -> bool {
    let Description { notes, preprocessing, .. } = &state.description;
    let can_tell = has_slice(state) || super::planes::suits(state);
    !notes.keeps_geometry && preprocessing.align != Some(true) && can_tell
}

fn most_views(state: &Described) -> usize {
    if is_helix(state) { FINE[1] } else { MOST_VIEWS }
}

/// Whether a circle or a helix about an upright axis is all there is to the geometry.
fn has_slice(state: &Described) -> bool {
    let Description { geometry, detector, .. } = &state.description;
    let roll = detector.roll.and_then(Auto::given).unwrap_or(0.0);
    [geometry.tilt, detector.yaw].iter().all(|it| it.is_none_or(|degrees| degrees == 0.0))
        && (&geometry.distances, &detector.shifts) == (&None, &None)
        && roll.abs() <= SLIGHT_ROLL
        && state.degrees.as_ref().is_some_and(|degrees| degrees.len() >= FEWEST_VIEWS)
        && state.window.columns.len() >= FEWEST_COLUMNS
}

fn is_helix(state: &Described) -> bool {
    state.description.geometry.feed.is_some_and(|feed| feed != 0.0)
}

/// The row of the cropped frame that the central ray hits.
fn centre_row(state: &Described) -> f64 {
    let middle = (state.frame_size[0] as f64 - 1.0) / 2.0;
    state.description.detector.centre_row.unwrap_or(middle) - state.window.rows.start as f64
}

/// The rows of the cropped frame that are read: for a circle, about as many as a cell has columns.
pub(in crate::scan) fn central_rows(state: &Described) -> Range<usize> {
    let rows = state.window.rows.len();
    let thickness = state.window.columns.len().div_ceil(FINE[0] / 2).min(MOST_ROWS).min(rows);
    let start = (centre_row(state) - (thickness as f64 - 1.0) / 2.0).round() as usize;
    let start = start.min(rows - thickness);
    if is_helix(state) { 0..rows } else { start..start + thickness }
}

pub(super) fn working_bytes(state: &Described) -> u64 {
    if !has_slice(state)
        || state.description.notes.keeps_geometry && !super::axis::is_open(&state.description)
    {
        return 0;
    }
    let (columns, views) = (state.window.columns.len(), state.geometry.views.len());
    let rows = if is_helix(state) { MOST_ROWS } else { 1 };
    let strip = views.min(most_views(state)) * rows * (columns.min(MOST_COLUMNS) + 2 * FINE[0]);
    let values = (central_rows(state).len() + 1) * columns + strip;
    let slice = Slice::bytes(FINE[0].min(columns / 2), views.min(FINE[1]), rows);
    (values * size_of::<f32>() + slice) as u64
}

impl Sample {
    /// `None` if no rows see one slice from all sides, or if they cannot be read. A pixel that
    /// cannot be read is an error only if its view is used.
    pub fn read(calibration: &Calibration) -> Option<Self> {
        let state = Some(&calibration.state).filter(|state| has_slice(state))?;
        let orbit = layout::orbit(&state.description, state.degrees.as_ref()?).ok()?;
        let detector = layout::detector(&state.description.detector, state.frame_size).ok()?;
        let (band, columns) = (central_rows(state), state.window.columns.len());
        let is_level = state.description.detector.roll.and_then(Auto::given).is_none();
        let are_rows_alike = orbit.beam != Beam::Cone && is_level && !is_helix(state);
        if !are_rows_alike
            && !(band.start as f64 - 1.0..band.end as f64).contains(&centre_row(state))
        {
            return None;
        }
        // A helix passes the slice, so each view is read between rows, which are smoothed for that.
        let (height, overlap) = match is_helix(state) {
            true => (band.len().div_ceil(MOST_ROWS), 1),
            false => (band.len(), 0),
        };
        let (width, rows) =
            (columns.div_ceil(MOST_COLUMNS), (band.len() / height).checked_sub(2 * overlap)?);
        let row =
            (centre_row(state) - band.start as f64 + 0.5) / height as f64 - 0.5 - overlap as f64;
        let magnification = match orbit.beam {
            Beam::Cone => orbit.source_to_detector / orbit.source_to_axis,
            _ => 1.0,
        };
        let feed = orbit.feed * magnification / (detector.row_pitch * height as f64);
        // The slice must stay in view, and a turn each way shows enough of it.
        let turns = (row.min(rows as f64 - 1.0 - row) / feed.abs()).min(1.0);
        let ends = [f64::min, f64::max].map(|pick| orbit.angles.iter().copied().reduce(pick));
        let middle = (ends[0]? + ends[1]?) / 2.0;
        let is_used = |view: &usize| {
            !calibration.corrections.stand_ins.contains_key(view)
                && (feed == 0.0 || (orbit.angles[*view] - middle).abs() <= 360.0 * turns)
        };
        let mut views: Vec<_> = (0..orbit.angles.len()).filter(is_used).collect();
        if views.len() < FEWEST_VIEWS || feed != 0.0 && turns < 0.3 {
            return None;
        }

        let (mut reader, mut frame) =
            (calibration.reader().ok()?, Array2::zeros((band.len(), columns)));
        let every = views.len().div_ceil(most_views(state));
        views = views.into_iter().step_by(every).collect();
        let (mut values, mut angles) =
            (Vec::with_capacity(views.len() * rows * (columns / width)), Vec::new());
        for &view in &views {
            reader.read(view, band.clone(), frame.view_mut(), None).ok()?;
            for row in 0..rows {
                let sums = frame
                    .slice(s![row * height..(row + 1 + 2 * overlap) * height, ..])
                    .sum_axis(Axis(0));
                values.extend(sums.exact_chunks(width).into_iter().map(|block| block.sum()));
            }
            angles.push((orbit.angles[view] - middle).to_radians());
        }
        // Any unit will do, and this one keeps squares in range.
        let peak = values.iter().fold(f32::MIN_POSITIVE, |peak, value| value.abs().max(peak));
        values.iter_mut().for_each(|value| *value /= peak);

        let start = state.window.columns.start;
        let spread = match orbit.beam {
            Beam::Parallel => 0.0,
            _ => detector.column_pitch * width as f64 / orbit.source_to_detector,
        };
        let stated = Pose::default()
            .with(Part::Axis, (detector.centre_column - start as f64 + 0.5) / width as f64 - 0.5)
            .with(Part::Spread, spread)
            .with(Part::Span, 1.0)
            .with(Part::Feed, feed);
        let mut free = vec![Part::Axis, Part::Spread];
        if feed != 0.0 {
            free.push(Part::Feed);
        } else if orbit.angles.is_sorted() || orbit.angles.iter().rev().is_sorted() {
            free.push(Part::Span);
        }
        let is_arc = detector.shape == DetectorShape::Arc;
        let strip = Strip { values, rows, columns: columns / width, row, angles, is_arc };
        Some(Self { strip, stated, free, views, start, width })
    }

    /// `None` unless the views go round a circle in order.
    pub fn steps(&self) -> Option<Steps<'_>> {
        let all = || Slice::new(&self.strip, FINE[0], self.strip.angles.len());
        self.free.contains(&Part::Span).then(|| Steps::new(all()))
    }

    /// The detector's column for one of the strip.
    pub fn column(&self, own: f64) -> f64 {
        self.start as f64 + (own + 0.5) * self.width as f64 - 0.5
    }
}
