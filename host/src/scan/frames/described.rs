//! A description, checked against the headers of its arrays and laid out as rays.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::corrections::Corrections;
use super::phase::Paganin;
use super::reader::FrameReader;
use super::sources::{Sources, Weighting, check_shape, has_single_view};
use super::stack::Stack;
use crate::error::{Error, Result};
use crate::formats::Reads;
use crate::geometry::{Geometry, Grid};
use crate::journal;
use crate::scan::describe::amendment::Amendment;
use crate::scan::describe::angles::{self, claim_views};
use crate::scan::describe::description::{AngleUnit, Description};
use crate::scan::describe::layout::{self, Crop};
use crate::scan::describe::numbering::skip_missing_frames;
use crate::scan::describe::preparation::Preparation;

/// How a scan was opened.
#[derive(Default)]
pub(crate) struct Opening {
    /// What was named, with links followed.
    pub path: Option<PathBuf>,
    pub flags: crate::flags::Flags,
    /// The warnings and guesses.
    pub said: Vec<String>,
}

/// A scan of which only the headers have been read.
#[derive(Clone)]
pub(crate) struct Described {
    /// The file or folder that was opened.
    pub origin: Option<PathBuf>,
    /// All that was opened with it.
    pub reads: Arc<Reads>,
    /// The most memory that opening it took.
    pub opening_bytes: u64,
    pub opening: Arc<Opening>,
    pub description: Description,
    /// The angles in degrees, unless the views are given as vectors.
    pub degrees: Option<Vec<f64>>,
    /// Rows and columns before cropping and binning.
    pub frame_size: [usize; 2],
    pub window: Crop,
    pub geometry: Geometry,
    pub grid: Option<Grid>,
    /// The arrays, or why there are none.
    pub sources: Result<Sources>,
    /// The options that state what the data decided of the geometry.
    pub settled: Vec<String>,
}

impl Described {
    pub fn new(
        mut description: Description,
        preparation: &Preparation,
        origin: &Path,
    ) -> Result<Self> {
        let (rows, columns) = (description.detector.rows, description.detector.columns);
        let stack = match &description.projections {
            Some(given) => match Stack::open(&given.file, given, has_single_view(&description)) {
                Err(error) if given.file.exists() => return Err(error),
                // A run can be planned or simulated before its projections exist.
                opened => opened,
            },
            None => {
                Err(Error::input("there is no [projections] table to name the data")
                    .in_file(origin))
            }
        };
        let frame_size = match (&stack, rows.zip(columns)) {
            (Ok(stack), _) => [stack.shape()[1], stack.shape()[2]],
            (Err(_), Some(size)) => size.into(),
            (Err(error), None) if description.projections.is_some() => return Err(error.clone()),
            (Err(_), None) => {
                return Err(Error::input(
                    "give `rows` and `columns` under [detector], or a [projections] table",
                ));
            }
        };
        let frames = stack.as_ref().ok().map(|stack| stack.shape()[0]);
        claim_views(frames.unwrap_or(0))?;
        preparation.spread_angles(&mut description, frames)?;
        if let Ok(stack) = &stack {
            skip_missing_frames(&mut description, preparation, &stack.files, stack.shape()[0])?;
        }
        settle_angle_unit(&mut description, frames);
        let views = layout::Views::of(&description, frames)?;
        claim_views(views.len())?;
        if let (Ok(_), layout::Views::Degrees(degrees)) = (&stack, &views)
            && degrees.len() > 2
            && angles::span(degrees) < angles::STILL
        {
            description.notes.obstacles.push(format!(
                "all {} frames have the angle {}°, so the stage's angles were not recorded, or this \
                 is a mosaic or a series in time; give the angles with --angles",
                degrees.len(),
                degrees[0]
            ));
        }
        let sources = match (stack, &description.projections) {
            (Ok(stack), Some(given)) => {
                check_shape(&stack, [Some(views.len()), rows, columns])?;
                Ok(Sources::around(stack, &description, given)?)
            }
            (stack, _) => stack.map(Sources::of),
        };
        let whole = layout::geometry(&description, &views, frame_size)?;
        let window = Crop::new(&description.preprocessing, frame_size)?;
        Ok(Self {
            origin: Some(origin.into()),
            reads: Arc::default(),
            opening_bytes: 0,
            opening: Arc::default(),
            degrees: views.into_degrees(),
            frame_size,
            geometry: window.applied_to(&whole),
            window,
            grid: description.volume.as_ref().map(layout::grid).transpose()?,
            sources,
            settled: Vec::new(),
            description,
        })
    }

    pub fn in_memory(geometry: Geometry, sources: Result<Sources>) -> Result<Self> {
        let (description, [_, rows, columns]) = (Description::default(), geometry.shape());
        Ok(Self {
            origin: None,
            reads: Arc::default(),
            opening_bytes: 0,
            opening: Arc::default(),
            degrees: None,
            frame_size: [rows, columns],
            window: Crop::new(&description.preprocessing, [rows, columns])?,
            geometry,
            grid: None,
            sources,
            settled: Vec::new(),
            description,
        })
    }

    pub fn sources(&self) -> Result<&Sources> {
        self.sources.as_ref().map_err(Error::clone)
    }

    /// Why it cannot be calibrated.
    pub fn lack_of_frames(&self) -> Error {
        self.sources().err().unwrap_or_else(|| Error::input("the scan has no projections"))
    }

    pub fn stacks(&self) -> impl Iterator<Item = &Stack> {
        self.sources.iter().flat_map(Sources::stacks)
    }

    pub fn frame_bytes(&self) -> u64 {
        self.frame_size[0] as u64 * self.frame_size[1] as u64 * size_of::<f32>() as u64
    }

    /// Exchanges the rows and the columns of an uncropped scan that is given by angles.
    pub fn transpose(&mut self) -> Result<()> {
        self.description.transpose();
        self.sources.iter_mut().for_each(Sources::transpose);
        self.frame_size.reverse();
        self.window = Crop::new(&self.description.preprocessing, self.frame_size)?;
        self.lay_out()
    }

    /// Changes the geometry of a scan that is given by angles.
    pub fn amend(&mut self, amendment: &Amendment) -> Result<()> {
        amendment.apply(&mut self.description, self.degrees.as_deref_mut().unwrap_or_default());
        self.lay_out()
    }

    /// Makes the rays anew from the description and the angles.
    pub fn lay_out(&mut self) -> Result<()> {
        let views = layout::Views::Degrees(self.degrees.clone().unwrap_or_default());
        let whole = layout::geometry(&self.description, &views, self.frame_size)?;
        self.geometry = self.window.applied_to(&whole);
        Ok(())
    }

    /// The most working memory of one reader, and of the buffers of all the scan's files.
    pub fn reader_bytes(&self, needs_weights: bool) -> u64 {
        let buffers: u64 = self.stacks().map(|stack| stack.buffer_bytes).sum();
        let has_given_weights =
            self.sources.iter().any(|it| matches!(it.weights, Some(Weighting::Given(_))));
        // Rows as read and as cleaned, their weights, and both once more while they are shifted.
        let has_weights = has_given_weights || needs_weights;
        let is_shifted = self.description.preprocessing.align == Some(true);
        let phase = Paganin::FRAMES * u64::from(self.description.may_filter_phase());
        let frames = 2 + u64::from(has_weights) + 2 * u64::from(is_shifted) + phase;
        buffers + frames * self.frame_bytes()
    }

    pub fn reader(&self, corrections: Corrections, window: Crop) -> Result<FrameReader> {
        let settings = self.description.preprocessing_in_force();
        FrameReader::new(self.sources()?, &settings, corrections, window)
    }
}

/// Writes down the unit of angles that have none, and span too little to be plainly degrees.
fn settle_angle_unit(description: &mut Description, frames: Option<usize>) {
    let geometry = &mut description.geometry;
    let (Some(listed), None) = (&geometry.angles, geometry.angle_unit) else { return };
    geometry.angle_unit = angles::doubtful_unit(listed, frames);
    let (taken, other) = match geometry.angle_unit {
        Some(AngleUnit::Radians) => ("radians", "degrees"),
        Some(AngleUnit::Degrees) => ("degrees", "radians"),
        None => return,
    };
    journal::warning!(
        "the angles have no unit and span less than 7, and are read as {taken}; if they are {other}, \
         add angle_unit = \"{other}\" under [geometry]"
    );
}
