//! What a header knows about an array, added to the reader of its values.

use std::path::{Path, PathBuf};

use ndarray::ArrayViewMut3;

use super::orientation::Turn;
use super::{ArrayReader, Number, Placement};
use crate::error::{Error, Result};
use crate::journal;

/// Turns a stored number into the value that it stands for: `slope · stored + intercept`.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) struct Scaling {
    pub(super) slope: f64,
    pub(super) intercept: f64,
}

impl Scaling {
    /// `None` if it changes nothing. Headers also say that with a slope of 0 or NaN.
    pub(super) fn new(slope: f64, intercept: f64) -> Option<Self> {
        let is_valid = (slope as f32).is_normal() && (intercept as f32).is_finite();
        (is_valid && (slope, intercept) != (1.0, 0.0)).then_some(Self { slope, intercept })
    }

    pub(super) fn apply(self, stored: f64) -> f64 {
        stored * self.slope + self.intercept
    }
}

/// What a header says that its user should hear of.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Remark {
    /// The values are not given as they are stored.
    Applied(String),
    /// Something does not add up.
    Doubt(String),
    /// The frames are several series in one, such as the channels of a hyperstack.
    Mixed(String),
}

impl Remark {
    /// Prints its line, or fails for an array that must be one series and is not.
    pub(crate) fn tell(&self, path: &Path, is_one_series: bool) -> Result<()> {
        match self {
            Self::Applied(text) => log::info!("{}: {text}", path.display()),
            Self::Doubt(text) => journal::warning!("{}: {text}", path.display()),
            Self::Mixed(text) if is_one_series => return Err(Error::input(text).in_file(path)),
            Self::Mixed(_) => {}
        }
        Ok(())
    }
}

/// What a file says of its array, beyond the shape.
#[derive(Clone, Default)]
pub(super) struct Metadata {
    pub(super) placement: Option<Placement>,
    pub(super) files: Vec<PathBuf>,
    pub(super) scaling: Option<Scaling>,
    pub(super) number: Option<Number>,
    pub(super) turn: Turn,
    pub(super) remarks: Vec<Remark>,
}

impl Metadata {
    pub(super) fn of_file(path: &Path) -> Self {
        Self { files: vec![path.into()], ..Self::default() }
    }

    /// The reader of `values` that also knows all this.
    pub(super) fn around(self, values: Box<dyn ArrayReader>) -> Box<dyn ArrayReader> {
        Box::new(Described { values, metadata: self })
    }
}

struct Described {
    values: Box<dyn ArrayReader>,
    metadata: Metadata,
}

impl ArrayReader for Described {
    fn shape(&self) -> [usize; 3] {
        self.metadata.turn.shape(self.values.shape())
    }

    fn dimensions(&self) -> usize {
        self.values.dimensions()
    }

    fn read(&mut self, origin: [usize; 3], mut out: ArrayViewMut3<f32>) -> Result<()> {
        let (origin, stored) =
            self.metadata.turn.stored_block(self.shape(), origin, out.view_mut())?;
        self.values.read(origin, stored)?;
        if let Some(scaling) = self.metadata.scaling {
            out.mapv_inplace(|stored| scaling.apply(stored.into()) as f32);
        }
        Ok(())
    }

    fn buffer_bytes(&self) -> u64 {
        self.values.buffer_bytes()
    }

    fn use_scratch(&mut self, folder: &Path) {
        self.values.use_scratch(folder);
    }

    fn placement(&self) -> Option<Placement> {
        self.metadata.placement
    }

    fn files(&self) -> Vec<PathBuf> {
        self.metadata.files.clone()
    }

    fn unscaled_number(&self) -> Option<Number> {
        self.metadata.number.filter(|_| self.metadata.scaling.is_none())
    }

    fn remarks(&self) -> Vec<Remark> {
        self.metadata.remarks.clone()
    }
}
