//! What a reconstruction returns.

use std::fmt::{self, Display};

use ndarray::Array3;
use serde::Serialize;

use super::recipe::{RecipeRecord, Trust};
use super::solve::Stop;
use super::system::Measurement;
use crate::correction::Correction;
use crate::geometry::Grid;
use crate::plan::Plan;
use crate::report::Sections;

/// A volume, and how it came about.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reconstruction {
    /// Indexed `[z, y, x]`.
    pub volume: Array3<f32>,
    /// How it came about.
    pub summary: Summary,
}

/// How a reconstruction went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The passes over all views.
    pub iterations: usize,
    /// Why there were no more.
    pub stop: Stop,
    /// The weight of the regulariser, given or chosen. FBP has none.
    pub lambda: Option<f64>,
    /// The residual at which the misfit turns from quadratic to linear, if it is Huber's.
    pub huber_threshold: Option<f64>,
    /// The upper bound that was found from the data, if one was.
    pub max: Option<f64>,
    /// The cost of the last iterate. FBP has none.
    pub cost: Option<f64>,
    /// The RMSD from the reference, if there is one.
    pub rmsd: Option<f64>,
    /// The L of the schedules S1 and S2.
    pub operator_norm: Option<f64>,
    /// The whole job's duration.
    pub seconds: f64,
    /// The part of it spent on the iterations.
    pub iteration_seconds: f64,
    /// The part of it spent on filtered back projection.
    pub fbp_seconds: f64,
    /// The processor that computed, as `--device` names it.
    pub device: String,
    /// The voxels of the result.
    pub grid: Grid,
    /// The memory that it was computed in.
    pub plan: Plan,
    /// The faults in the data that were corrected, in the order that they were found.
    pub corrections: Vec<Correction>,
    /// Every warning and guess, from opening the scan on.
    pub warnings: Vec<String>,
    /// What was decided.
    pub recipe: RecipeRecord,
    /// How far to trust the volume.
    pub trust: Trust,
    /// The options that repeat this run, or treat another scan alike: `--like` and the record beside
    /// the volume. It is empty for a volume in memory.
    pub repeat: String,
    /// The scan's description, with what the data decided.
    #[serde(skip)]
    pub(crate) scan: serde_json::Value,
    /// The cost of the result and, with [`Job::with_history`](crate::Job::with_history), of every
    /// image before it. FBP has none.
    #[serde(skip)]
    pub history: Vec<Measurement>,
    #[serde(skip)]
    pub(crate) preview: Option<Preview>,
}

/// Some slices of the FBP and of the result.
#[derive(Clone, Debug)]
pub(crate) struct Preview {
    pub fbp: Sections,
    pub result: Sections,
}

impl Summary {
    /// Of a job that has done nothing yet.
    pub(super) fn blank(grid: Grid, plan: &Plan) -> Self {
        Self {
            iterations: 0,
            stop: Stop::Iterations,
            lambda: None,
            huber_threshold: None,
            max: None,
            cost: None,
            rmsd: None,
            operator_norm: None,
            seconds: 0.0,
            iteration_seconds: 0.0,
            fbp_seconds: 0.0,
            device: plan.device.clone(),
            grid,
            plan: plan.clone(),
            corrections: Vec::new(),
            warnings: Vec::new(),
            recipe: RecipeRecord::default(),
            trust: Trust::default(),
            repeat: String::new(),
            scan: serde_json::Value::Null,
            history: Vec::new(),
            preview: None,
        }
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { iterations, seconds, .. } = self;
        match self.cost {
            None => write!(f, "filtered back projection in {seconds:.1} s")?,
            Some(cost) => write!(f, "{iterations} iterations in {seconds:.1} s, cost {cost:.6e}")?,
        }
        if let Some(rmsd) = self.rmsd {
            write!(f, ", RMSD {rmsd:.4e}")?;
        }
        f.write_str(match self.stop {
            Stop::Iterations | Stop::Asked | Stop::Settled => "",
            Stop::Limit => {
                "; stopped at the limit with the image still changing: --iterations N runs more"
            }
        })
    }
}
