//! Circular and helical scans, described as the scan file does.

use super::{Beam, DetectorShape, Geometry, Vector, View};
use crate::error::{Result, ensure};

/// The path of the source and the detector about the z axis.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Orbit {
    /// How the rays spread.
    pub beam: Beam,
    /// Not used for a parallel beam.
    pub source_to_axis: f64,
    /// Not used for a parallel beam.
    pub source_to_detector: f64,
    /// One angle per view, in degrees.
    pub angles: Vec<f64>,
    /// The rise of source and detector per turn. The helix is centred on z = 0.
    pub feed: f64,
}

impl Orbit {
    /// A parallel beam at these angles, in degrees.
    pub fn parallel(angles: Vec<f64>) -> Self {
        Self { beam: Beam::Parallel, ..Self::cone(0.0, 0.0, angles) }
    }

    /// A fan beam at these angles, in degrees.
    pub fn fan(source_to_axis: f64, source_to_detector: f64, angles: Vec<f64>) -> Self {
        Self { beam: Beam::Fan, ..Self::cone(source_to_axis, source_to_detector, angles) }
    }

    /// A cone beam at these angles, in degrees.
    pub fn cone(source_to_axis: f64, source_to_detector: f64, angles: Vec<f64>) -> Self {
        Self { beam: Beam::Cone, source_to_axis, source_to_detector, angles, feed: 0.0 }
    }

    fn check(&self) -> Result<()> {
        ensure!(self.feed.is_finite(), "feed is {}; give a finite length", self.feed);
        for (index, angle) in self.angles.iter().enumerate() {
            ensure!(angle.is_finite(), "angle {index} is {angle}; give finite angles in degrees");
        }
        if self.beam != Beam::Parallel {
            let (axis, detector) = (self.source_to_axis, self.source_to_detector);
            check_length("source_to_axis", axis)?;
            check_length("source_to_detector", detector)?;
            ensure!(
                detector >= axis,
                "source_to_detector ({detector}) is less than source_to_axis ({axis}), which puts \
                 the detector nearer than the axis; both are measured from the source, so swap \
                 them, or add them if one is the distance from the axis to the detector"
            );
        }
        Ok(())
    }
}

/// The pixels of a detector that faces the axis.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Detector {
    /// Flat or an arc.
    pub shape: DetectorShape,
    /// Pixels along the axis.
    pub rows: usize,
    /// Pixels across the axis.
    pub columns: usize,
    /// The distance between rows.
    pub row_pitch: f64,
    /// The distance between columns.
    pub column_pitch: f64,
    /// The 0-based row that the central ray hits.
    pub centre_row: f64,
    /// The 0-based column that the central ray hits.
    pub centre_column: f64,
}

impl Detector {
    /// A flat, centred detector with square pixels.
    pub fn new(rows: usize, columns: usize, pitch: f64) -> Self {
        Self {
            shape: DetectorShape::Flat,
            rows,
            columns,
            row_pitch: pitch,
            column_pitch: pitch,
            centre_row: (rows as f64 - 1.0) / 2.0,
            centre_column: (columns as f64 - 1.0) / 2.0,
        }
    }

    fn check(&self) -> Result<()> {
        check_length("column_pitch", self.column_pitch)?;
        check_length("row_pitch", self.row_pitch)?;
        for (name, pixel) in
            [("centre_column", self.centre_column), ("centre_row", self.centre_row)]
        {
            ensure!(
                pixel.is_finite(),
                "{name} is {pixel}; give the pixel that the central ray hits"
            );
        }
        Ok(())
    }
}

pub(super) fn check_length(name: &str, length: f64) -> Result<()> {
    ensure!(length.is_finite() && length > 0.0, "{name} is {length}; give a positive length");
    Ok(())
}

impl Geometry {
    /// The geometry of a circular or helical scan.
    pub fn new(orbit: &Orbit, detector: &Detector) -> Result<Self> {
        orbit.check()?;
        detector.check()?;
        let least = orbit.angles.iter().copied().fold(f64::INFINITY, f64::min);
        let most = orbit.angles.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let view = |degrees: &f64| {
            let (sin, cos) = degrees.to_radians().sin_cos();
            let ray = Vector::new(-sin, cos, 0.0);
            let u = Vector::new(cos, sin, 0.0) * detector.column_pitch;
            let v = Vector::Z * detector.row_pitch;
            let axis = Vector::Z * (orbit.feed * (degrees - (least + most) / 2.0) / 360.0);
            let middle = axis
                + u * ((detector.columns as f64 - 1.0) / 2.0 - detector.centre_column)
                + v * ((detector.rows as f64 - 1.0) / 2.0 - detector.centre_row);
            if orbit.beam == Beam::Parallel {
                return View { source: ray, middle, u, v };
            }
            let beyond = orbit.source_to_detector - orbit.source_to_axis;
            View { source: axis - ray * orbit.source_to_axis, middle: middle + ray * beyond, u, v }
        };
        Self {
            beam: orbit.beam,
            detector_shape: detector.shape,
            rows: detector.rows,
            columns: detector.columns,
            views: orbit.angles.iter().map(view).collect(),
        }
        .checked()
    }
}
