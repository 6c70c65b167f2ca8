//! A recipe as it is printed and stored.

use std::fmt::{self, Display};

use serde::Serialize;

use super::{Finish, Origin, Recipe, Verdict};
use crate::flags::Flags;
use crate::scan::{Reading, Scan};
use crate::solver::{Density, Screening, Stopping};

/// What a reconstruction decided. It displays in plain words, and serialises as `recipe` in `--json`.
#[derive(Clone, Debug, Default, Serialize)]
pub struct RecipeRecord {
    /// `None` for FBP alone.
    #[serde(flatten)]
    solve: Option<Solve>,
    /// The geometry that the data decided, as options.
    geometry: Vec<String>,
    /// What all of that follows from, and `--like` reads.
    pub(crate) trials: Option<Verdict>,
    pub(crate) options: Flags,
    pub(crate) reading: Reading,
}

#[derive(Clone, Debug, Serialize)]
struct Solve {
    lambda: f64,
    start: &'static str,
    /// The iterations, if they were fixed beforehand.
    iterations: Option<usize>,
    tolerance: Option<f64>,
    finish: Finish,
    /// The variance of a last blur within each slice, in voxels squared.
    deringing: f64,
    /// The lower bound, if any.
    min: Option<f32>,
    remedies: Screening,
    pad: bool,
    /// The weight of differences across a missing wedge.
    wedge: f64,
}

impl RecipeRecord {
    pub(crate) fn new(
        recipe: Option<&Recipe>,
        trials: Option<Verdict>,
        options: &Flags,
        scan: Option<&Scan>,
    ) -> Self {
        Self {
            solve: recipe.map(Solve::of),
            geometry: scan.map(|it| it.settled_options().to_vec()).unwrap_or_default(),
            trials,
            options: options.clone(),
            reading: scan.map(Scan::reading).unwrap_or_default(),
        }
    }
}

impl Solve {
    fn of(recipe: &Recipe) -> Self {
        let (iterations, tolerance) = match recipe.stopping {
            Stopping::After(count) | Stopping::Rehearsed(count) => (Some(count), None),
            Stopping::WhenSettled { tolerance } => (None, tolerance),
        };
        let constraints = &recipe.objective.constraints;
        let start = match recipe.start {
            Origin::Zero => "zeros",
            Origin::Given => "the given volume",
            Origin::HalfSize { .. } => "half size",
            Origin::Fbp if recipe.starts_in_disc => "fits within the object's disc and density",
            Origin::Fbp if constraints.density == Density::Unused => "FBP",
            Origin::Fbp => "fits under the object's density",
        };
        Self {
            lambda: recipe.lambda,
            start,
            iterations,
            tolerance,
            finish: recipe.finish,
            deringing: recipe.deringing,
            min: Some(constraints.bounds.min).filter(|it| it.is_finite()),
            remedies: recipe.objective.screening,
            pad: recipe.pads,
            wedge: recipe.objective.directions.weight,
        }
    }
}

impl Display for RecipeRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(Solve { lambda, start, iterations, finish, deringing, min, .. }) = self.solve
        else {
            return f.write_str("filtered back projection");
        };
        if let Finish::Fbp { blur } = finish {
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
        match iterations {
            Some(count) => write!(f, "{count} iterations from {start}")?,
            None => write!(f, "iterations from {start} until the image settles")?,
        }
        if let Finish::Restore { soften, gain, .. } = finish {
            if soften > 0.0 {
                write!(f, ", edges softened by {soften:.2} voxels")?;
            }
            if gain > 0.0 {
                write!(f, ", {:.0} % of the residual's FBP added back", 100.0 * gain)?;
            }
        }
        if deringing > 0.0 {
            write!(f, ", ringing damped by a blur of {:.2} voxels", deringing.sqrt())?;
        }
        if min.is_none() && self.trials.is_some_and(|it| it.is_signed) {
            f.write_str("; values may be negative, as that predicts better (--min 0 forbids it)")?;
        }
        Ok(())
    }
}
