//! Where a run stands, besides its arrays.

use std::ops::ControlFlow;

use ndarray::ArrayView3;
use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind, Result};
use crate::solver::Faults;
use crate::solver::arrays::X;
use crate::workspace::Workspace;

pub(crate) type ImageCallback<'a> =
    Box<dyn FnMut(Measurement, ArrayView3<f32>) -> ControlFlow<()> + 'a>;

/// One line of the history.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Measurement {
    /// The iterations that are done. The starting image has 0.
    pub iteration: usize,
    /// Spent iterating, without the time taken to measure.
    pub seconds: f64,
    /// The cost of the image.
    pub cost: f64,
    /// Its RMSD from the reference, if there is one.
    pub rmsd: Option<f64>,
}

/// Its fields are a part of the checkpoint format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Run {
    pub norm: f64,
    pub iterations: usize,
    pub seconds: f64,
    /// The image's relative change at the last look, and the largest at any but the first.
    pub change: Option<f64>,
    pub largest_change: Option<f64>,
    pub history: Vec<Measurement>,
    pub faults: Faults,
    /// The upper bound, if it was found from the data.
    pub max: Option<f32>,
}

impl Run {
    pub fn check_finite(&self, space: &mut Workspace) -> Result<()> {
        let squares = space.squares(X)?;
        if squares.is_finite() { Ok(()) } else { Err(self.divergence()) }
    }

    pub fn divergence(&self) -> Error {
        let message = format!(
            "the image diverged by iteration {}, and nothing was saved; check --lambda, or use \
             --schedule auto, whose steps follow the data's scale",
            self.iterations
        );
        Error::new(ErrorKind::Diverged, message)
    }
}
