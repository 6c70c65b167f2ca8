//! A recipe as it is printed and stored.

use std::fmt::{self, Display};

use serde::Serialize;

use super::{Finish, Origin, Recipe, Verdict};
use crate::solver::{Density, Screening, Stopping};

/// What a reconstruction decided. It displays in plain words, and serialises as `recipe` in `--json`.
#[derive(Clone, Debug, Serialize)]
pub struct RecipeRecord {
    lambda: f64,
    start: &'static str,
    /// The iterations, if they were fixed beforehand.
    iterations: Option<usize>,
    tolerance: Option<f64>,
    finish: Finish,
    remedies: Screening,
    pad: bool,
    /// The weight of differences across a missing wedge.
    wedge: f64,
    /// What the rest follows from, unless λ was given.
    trials: Option<Verdict>,
}

impl Recipe {
    pub fn record(&self, trials: Option<Verdict>) -> RecipeRecord {
        let (iterations, tolerance) = match self.stopping {
            Stopping::After(count) | Stopping::Rehearsed(count) => (Some(count), None),
            Stopping::WhenSettled { tolerance } => (None, tolerance),
        };
        let start = match self.start {
            Origin::Zero => "zeros",
            Origin::Given => "the given volume",
            Origin::HalfSize { .. } => "half size",
            Origin::Fbp if self.objective.constraints.density == Density::Unused => "FBP",
            Origin::Fbp => "fits under the object's density",
        };
        RecipeRecord {
            lambda: self.lambda,
            start,
            iterations,
            tolerance,
            finish: self.finish,
            remedies: self.objective.screening,
            pad: self.pads,
            wedge: self.objective.directions.weight,
            trials,
        }
    }
}

impl RecipeRecord {
    pub(crate) fn had_trials(&self) -> bool {
        self.trials.is_some()
    }
}

impl Display for RecipeRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { lambda, start, .. } = self;
        if let Finish::Fbp { blur } = self.finish {
            return write!(
                f,
                "FBP blurred by {blur:.2} voxels, as no λ predicts unseen views better"
            );
        }
        write!(
            f,
            "λ = {lambda:.3e}{}, ",
            if self.trials.is_some() { " from the data" } else { "" }
        )?;
        match self.iterations {
            Some(count) => write!(f, "{count} iterations from {start}")?,
            None => write!(f, "iterations from {start} until the image settles")?,
        }
        if let Finish::Restore { gain, blur } = self.finish {
            write!(
                f,
                ", then {gain:.2} of the residual's FBP, blurred by {blur:.1} voxels, is added"
            )?;
        }
        Ok(())
    }
}
