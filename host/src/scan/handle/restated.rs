//! A scan's rays, described anew for other frames: a program's arrays, or its own corrected ones.

use std::path::{Path, PathBuf};

use ndarray::{ArcArray, Ix3};

use super::Scan;
use crate::error::{Error, Result};
use crate::formats::Reads;
use crate::geometry::{Beam, Detector, Geometry, Orbit};
use crate::journal;
use crate::scan::describe::description::{
    AngleUnit, Description, Direction, Pixels, Projections, Trajectory, Values, Volume,
};
use crate::scan::describe::file;
use crate::scan::describe::layout::Crop;
use crate::scan::describe::preparation::Preparation;
use crate::scan::describe::settings::{Angles, Auto, Vectors, Weights};
use crate::scan::frames::described::{Described, Opening};

const PROJECTIONS: &str = "projections.array";

impl Scan {
    /// A scan with no projections. Unlike one [from a geometry](Self::from_geometry) it knows its
    /// angles, so frames that it is [given](crate::ScanOptions::open_array) can show its axis.
    pub fn from_orbit(orbit: &Orbit, detector: &Detector) -> Result<Self> {
        Geometry::new(orbit, detector)?;
        let has_source = orbit.beam != Beam::Parallel;
        let geometry = Trajectory {
            beam: Some(orbit.beam),
            source_to_axis: has_source.then_some(orbit.source_to_axis),
            source_to_detector: has_source.then_some(orbit.source_to_detector),
            feed: Some(orbit.feed).filter(|&feed| feed != 0.0),
            angle_unit: Some(AngleUnit::Degrees),
            angles: Some(Angles::List(orbit.angles.clone())),
            ..Trajectory::default()
        };
        let is_off_centre = detector.centre_column != middle(detector.columns);
        let detector = Pixels {
            shape: Some(detector.shape),
            columns: Some(detector.columns),
            rows: Some(detector.rows),
            column_pitch: Some(detector.column_pitch),
            row_pitch: Some(detector.row_pitch),
            centre_column: is_off_centre.then_some(Auto::Given(detector.centre_column)),
            centre_row: Some(detector.centre_row),
            ..Pixels::default()
        };
        Self::without_frames(Description { geometry, detector, ..Description::default() })
    }

    /// Its rays alone. What it leaves open, and has no frames to decide, stays open.
    pub(crate) fn rays(&self) -> Result<Self> {
        let scan = if self.has_projections() { self.aligned()? } else { self.clone() };
        let mut rays = Self::without_frames(Description { volume: None, ..scan.restated() })?;
        rays.edit().reads = self.reads().into();
        Ok(rays)
    }

    fn without_frames(description: Description) -> Result<Self> {
        let described = Described::new(description, &Preparation::default(), Path::new(""))?;
        let sources = Err(Error::input("the scan has no projections"));
        Ok(Self::awaiting(Described { origin: None, sources, ..described }))
    }

    /// Its rays with these frames, which are read as a file's would be. `guesses` are the caller's.
    pub(crate) fn holding(
        &self,
        frames: ArcArray<f32, Ix3>,
        preparation: &Preparation,
        guesses: &[String],
    ) -> Result<Self> {
        let mut description = self.restated();
        let (file, arrays) = (PROJECTIONS.into(), [(PROJECTIONS.into(), frames)].into());
        description.projections = Some(Projections { file, arrays, ..Projections::default() });
        let ((described, mut reads), said) = journal::during(|| {
            guesses.iter().for_each(|text| journal::guess!("{text}"));
            Reads::during(|| {
                preparation.apply(&mut description)?;
                Described::new(description, preparation, Path::new(""))
            })
        });
        reads.add(&self.reads());
        let opening = Opening { path: None, flags: preparation.flags(), said }.into();
        Ok(Self::awaiting(Described { origin: None, reads: reads.into(), opening, ..described? }))
    }

    /// The same scan, whose arrays were copied from these files. No output replaces one.
    pub(crate) fn copied_from(mut self, files: &[PathBuf]) -> Self {
        let mut reads = self.reads();
        files.iter().for_each(|file| reads.add(&Reads::of(file)));
        self.edit().reads = reads.into();
        self
    }

    /// The text of a scan file in `folder` for this calibrated scan's finished frames. It states
    /// all that the data might otherwise decide a second time.
    pub(crate) fn scan_file_for(
        &self,
        frames: &Path,
        weights: Option<&Path>,
        folder: &Path,
    ) -> Result<String> {
        let mut description = self.restated();
        description.projections = Some(Projections {
            file: frames.into(),
            values: Some(Values::LineIntegrals),
            from_counts: self.is_from_counts().then_some(true),
            weights: weights.map(|path| Weights::File(path.into())),
            ..Projections::default()
        });
        description.state_axes();
        description.preprocessing.air = Some(Auto::Given(0.0));
        if description.geometry.angles.is_some() {
            description.geometry.direction.get_or_insert(Direction::Forward);
            let centred = Auto::Given(middle(self.geometry().columns));
            description.detector.centre_column.get_or_insert(centred);
        }
        file::write(&description, folder)
    }

    /// Whether its frames are counts, or say that they were made from counts.
    pub(crate) fn is_from_counts(&self) -> bool {
        let projections = self.described().description.projections.as_ref();
        self.holds_counts() || projections.is_some_and(|it| it.from_counts == Some(true))
    }

    /// The geometry and the volume of the frames as they are after cropping, binning and
    /// straightening.
    fn restated(&self) -> Description {
        let Described { description, degrees, frame_size, window, geometry, grid, .. } =
            self.described();
        let size = Pixels {
            shape: Some(geometry.detector_shape),
            rows: Some(geometry.rows),
            columns: Some(geometry.columns),
            ..Pixels::default()
        };
        let (trajectory, detector) = match degrees {
            Some(degrees) => {
                let angles = Some(Angles::List(degrees.clone()));
                let angle_unit = Some(AngleUnit::Degrees);
                let mut pixels = windowed(&description.detector, *frame_size, window);
                pixels.roll.take_if(|_| description.straightened_roll().is_some());
                let Pixels { shape, rows, columns, .. } = size;
                (
                    Trajectory { angles, angle_unit, ..description.geometry.clone() },
                    Pixels { shape, rows, columns, ..pixels },
                )
            }
            None => {
                let vectors =
                    Some(Vectors::List(geometry.vectors().iter().map(Vec::from).collect()));
                (Trajectory { beam: Some(geometry.beam), vectors, ..Trajectory::default() }, size)
            }
        };
        Description {
            volume_axes: description.volume_axes,
            length_unit: Some(description.length_unit()),
            geometry: trajectory,
            detector,
            volume: grid.map(|grid| {
                let ([nz, ny, nx], [dz, dy, dx]) = (grid.shape(), grid.spacing());
                Volume { nx, ny, nz, dx, dy, dz, centre: Some(grid.centre) }
            }),
            ..Description::default()
        }
    }
}

fn middle(pixels: usize) -> f64 {
    (pixels as f64 - 1.0) / 2.0
}

/// The same detector, counted in the pixels that `window` makes of a frame of this size.
fn windowed(pixels: &Pixels, [rows, columns]: [usize; 2], window: &Crop) -> Pixels {
    let [down, across] = window.bin.map(|bin| bin as f64);
    let moved = |at: f64, start: usize, bin: f64| (at - start as f64 - (bin - 1.0) / 2.0) / bin;
    let column = |at| Auto::Given(moved(at, window.columns.start, across));
    let centre_column = match pixels.centre_column {
        Some(Auto::Given(at)) => Some(column(at)),
        None if window.columns != (0..columns) => Some(column(middle(columns))),
        open => open,
    };
    let binned = |&[right, up]: &[f64; 2]| [right / across, up / down];
    Pixels {
        column_pitch: pixels.column_pitch.map(|pitch| pitch * across),
        row_pitch: pixels.row_pitch.or(pixels.column_pitch).map(|pitch| pitch * down),
        centre_column,
        centre_row: Some(moved(pixels.centre_row.unwrap_or(middle(rows)), window.rows.start, down)),
        shifts: pixels.shifts.as_ref().map(|shifts| shifts.iter().map(binned).collect()),
        ..pixels.clone()
    }
}
