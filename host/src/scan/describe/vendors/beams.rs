//! The descriptions that the readers start from, and the steps that several of them share.

use std::path::PathBuf;

use crate::geometry::Beam;
use crate::scan::describe::description::{
    Description, Direction, LengthUnit, Pixels, Projections, Trajectory, Values,
};
use crate::scan::describe::layout::{NEGLIGIBLE_SHIFT, corner_shift};
use crate::scan::describe::settings::{Auto, Reference, Spans};

/// A parallel beam with lengths in pixels, whose axis the data are to show.
pub(super) fn parallel_beam(mut projections: Projections) -> Description {
    let has_references = projections.flat.is_some() || projections.dark.is_some();
    projections.values = Some(if has_references { Values::Counts } else { Values::Auto });
    let mut description = Description { projections: Some(projections), ..Description::default() };
    description.geometry.beam = Some(Beam::Parallel);
    description.detector.column_pitch = Some(1.0);
    description.detector.row_pitch = Some(1.0);
    description.detector.centre_column = Some(Auto::Auto);
    description
}

/// The files of a scanner's frames, and which of them are views, if not all.
pub(super) struct Frames {
    pub file: PathBuf,
    pub used: Option<Spans>,
}

/// A cone beam whose frames are counts with the top row first, and whose axis and direction the
/// data are to show.
pub(super) struct LabScanner {
    pub frames: Frames,
    pub flat: Option<Reference>,
    pub source_to_axis: f64,
    pub source_to_detector: f64,
    /// Rows and columns.
    pub size: [usize; 2],
    /// Of the rows and of the columns.
    pub pitch: [f64; 2],
    /// The detector's roll by the header, in degrees. Its sign is never documented, so a roll that
    /// matters is measured.
    pub roll: f64,
}

impl LabScanner {
    pub fn description(self) -> Description {
        Description {
            projections: Some(Projections {
                file: self.frames.file,
                frames: self.frames.used,
                values: Some(Values::Counts),
                flat: self.flat,
                flip_rows: Some(true),
                ..Projections::default()
            }),
            geometry: Trajectory {
                beam: Some(Beam::Cone),
                source_to_axis: Some(self.source_to_axis),
                source_to_detector: Some(self.source_to_detector),
                direction: Some(Direction::Auto),
                ..Trajectory::default()
            },
            detector: Pixels {
                rows: Some(self.size[0]),
                columns: Some(self.size[1]),
                row_pitch: Some(self.pitch[0]),
                column_pitch: Some(self.pitch[1]),
                centre_column: Some(Auto::Auto),
                roll: (corner_shift(self.roll, self.size) > NEGLIGIBLE_SHIFT).then_some(Auto::Auto),
                ..Pixels::default()
            },
            ..Description::default()
        }
    }
}

/// Makes a parallel beam a cone beam, whose direction of rotation the data are to show.
pub(super) fn set_cone(
    description: &mut Description,
    source_to_axis: f64,
    source_to_detector: f64,
) {
    let geometry = &mut description.geometry;
    (geometry.beam, geometry.direction) = (Some(Beam::Cone), Some(Direction::Auto));
    geometry.source_to_axis = Some(source_to_axis);
    geometry.source_to_detector = Some(source_to_detector);
}

/// Gives the frames of a parallel beam the height and the width of a pixel, in millimetres.
pub(super) fn set_pitch(description: &mut Description, size: [f64; 2]) {
    [description.detector.row_pitch, description.detector.column_pitch] = size.map(Some);
    description.length_unit = Some(LengthUnit::Mm);
}

/// Stands the axis beside the ray that is square to the detector. The ray through the axis meets
/// the detector `offset` from that one, towards the higher columns.
pub(super) fn set_axis_beside_beam(description: &mut Description, offset: f64) {
    let Description { geometry, detector, .. } = description;
    let distance = geometry.source_to_detector.unwrap_or(f64::INFINITY);
    let (columns, pitch) = (detector.columns.unwrap_or(0), detector.column_pitch.unwrap_or(0.0));
    let yaw = (offset / distance).atan();
    let edge_shift = yaw.abs() * (columns as f64 / 2.0).powi(2) * pitch / distance;
    if edge_shift > NEGLIGIBLE_SHIFT / 5.0 {
        detector.yaw = Some(yaw.to_degrees());
        for length in [&mut geometry.source_to_axis, &mut geometry.source_to_detector] {
            *length = length.map(|length| length / yaw.cos());
        }
    }
}

/// Has each frame moved by so many columns and rows, or the other way if the data show that.
/// Lists that move nothing are left out.
pub(super) fn set_shifts(description: &mut Description, mut shifts: Vec<[f64; 2]>) {
    if shifts.as_flattened().iter().all(|shift| shift.abs() < 0.01) {
        return;
    }
    shifts
        .as_flattened_mut()
        .iter_mut()
        .for_each(|shift| *shift = (*shift * 1e4).round() / 1e4 + 0.0);
    (description.detector.shifts, description.detector.shift_factors) =
        (Some(shifts), Some(Auto::Auto));
}

/// `flat_views` for flats that were taken at even intervals, from before the scan to after it.
/// `counts` has the number of frames that were taken each time.
pub(super) fn evenly_taken(counts: &[usize], views: usize) -> Option<Vec<f64>> {
    let view = |time: usize| (time * views) as f64 / (counts.len() - 1) as f64 - 0.5;
    let each =
        counts.iter().enumerate().flat_map(|(time, &count)| std::iter::repeat_n(time, count));
    (counts.len() > 1).then(|| each.map(view).collect())
}
