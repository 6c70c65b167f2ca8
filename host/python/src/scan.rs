//! Scans from files, from geometries and from arrays.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use pdfw::{Beam, Detector, DetectorShape, Geometry, Grid, Orbit, ScanOptions, bindings};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::array::Array;
use crate::caller::{Caller, exception};
use crate::flags;

/// The shape, the spacing and the centre, each along z, y and x.
type GridParts = ([usize; 3], [f64; 3], [f64; 3]);

/// A geometry, with or without projections and a volume.
#[pyclass(frozen, from_py_object, module = "pdfw._native")]
#[derive(Clone)]
pub struct Scan(pub pdfw::Scan);

/// `pdfw._inputs.Source`: all of a scan that is not a flag.
#[derive(FromPyObject)]
pub struct Source {
    frames: Frames,
    /// Flats, darks and weights.
    arrays: HashMap<String, Array>,
    grid: Option<GridParts>,
    /// The files that any of the arrays are mapped from.
    mapped: Vec<PathBuf>,
}

#[derive(FromPyObject)]
enum Frames {
    Array(Scan, Array),
    File(PathBuf),
}

impl Source {
    pub fn open(self, reading: &ScanOptions, like: Option<&Path>) -> pdfw::Result<pdfw::Scan> {
        let mut reading = reading.clone();
        for (name, Array(frames)) in self.arrays {
            reading.set_array(&name, frames)?;
        }
        let mut scan = match self.frames {
            Frames::Array(Scan(rays), Array(frames)) => {
                reading.open_array_like(&rays, frames, like)
            }
            Frames::File(path) => reading.open_like(path, like),
        }?;
        if let Some(parts) = self.grid {
            scan = scan.with_grid(grid(parts)?);
        }
        Ok(bindings::copied_from(scan, &self.mapped))
    }
}

fn grid((shape, spacing, centre): GridParts) -> pdfw::Result<Grid> {
    Grid::new(shape, spacing)?.with_centre(centre)
}

/// Each pair is for rows and columns.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Pixels {
    size: [usize; 2],
    pitch: [f64; 2],
    centre: [Option<f64>; 2],
    arc: bool,
}

fn beam(name: &str) -> PyResult<Beam> {
    serde_json::from_value(name.into())
        .map_err(|error| PyValueError::new_err(format!("beam: {error}")))
}

fn detector_shape(is_arc: bool) -> DetectorShape {
    if is_arc { DetectorShape::Arc } else { DetectorShape::Flat }
}

fn wrap(scan: pdfw::Result<pdfw::Scan>) -> PyResult<Scan> {
    scan.map(Scan).map_err(exception)
}

#[pymethods]
impl Scan {
    #[staticmethod]
    fn open(
        py: Python<'_>,
        source: Source,
        arguments: Vec<OsString>,
        like: Option<PathBuf>,
        caller: Caller,
    ) -> PyResult<Self> {
        let flags = flags::parse_reading(arguments)?;
        caller.run(py, |_| source.open(&bindings::scan_options(&flags)?, like.as_deref())).map(Self)
    }

    /// `distances` are from the source to the axis and to the detector.
    #[staticmethod]
    fn from_orbit(
        beam_name: &str,
        degrees: Vec<f64>,
        distances: [f64; 2],
        feed: f64,
        pixels: Pixels,
    ) -> PyResult<Self> {
        let mut orbit = Orbit::cone(distances[0], distances[1], degrees);
        (orbit.beam, orbit.feed) = (beam(beam_name)?, feed);
        let mut detector = Detector::new(pixels.size[0], pixels.size[1], 1.0);
        detector.shape = detector_shape(pixels.arc);
        [detector.row_pitch, detector.column_pitch] = pixels.pitch;
        detector.centre_row = pixels.centre[0].unwrap_or(detector.centre_row);
        detector.centre_column = pixels.centre[1].unwrap_or(detector.centre_column);
        wrap(pdfw::Scan::from_orbit(&orbit, &detector))
    }

    #[staticmethod]
    fn from_vectors(
        beam_name: &str,
        vectors: Vec<[f64; 12]>,
        size: [usize; 2],
        arc: bool,
    ) -> PyResult<Self> {
        let geometry =
            Geometry::from_vectors(beam(beam_name)?, detector_shape(arc), size, &vectors);
        wrap(geometry.and_then(pdfw::Scan::from_geometry))
    }

    /// The rays alone, once the data have decided what was left to them.
    fn rays(&self, py: Python<'_>, caller: Caller) -> PyResult<Self> {
        caller.run(py, |_| bindings::rays(&self.0)).map(Self)
    }

    /// These rays with these line integrals, and with no volume.
    fn with_projections(&self, projections: Array) -> PyResult<Self> {
        wrap(pdfw::Scan::from_array(self.0.geometry().clone(), projections.0))
    }

    fn with_weights(&self, weights: Array) -> PyResult<Self> {
        wrap(self.0.clone().with_weights(weights.0))
    }

    fn with_grid(&self, parts: GridParts) -> PyResult<Self> {
        wrap(grid(parts).map(|grid| self.0.clone().with_grid(grid)))
    }

    fn has_grid(&self) -> bool {
        self.0.grid().is_some()
    }

    /// The scan's volume, or the default one.
    fn grid(&self) -> PyResult<GridParts> {
        let grid = self.0.grid().map_or_else(|| self.0.output_grid(), Ok).map_err(exception)?;
        Ok((grid.shape(), grid.spacing(), grid.centre()))
    }

    fn shape(&self) -> (usize, usize, usize) {
        self.0.geometry().shape().into()
    }
}
