//! What a reconstruction is asked to do, with every option checked.

mod knowledge;
mod slices;
mod start;
mod support;
mod verdict;
mod views;

use std::path::PathBuf;

pub(crate) use knowledge::Knowledge;
use serde_json::{Map, Value};
pub use slices::Slices;
pub use start::Start;
pub use support::Support;
pub use verdict::Trust;
pub(crate) use verdict::{Finish, Verdict};
pub use views::ViewSlice;

use crate::fbp::Apodisation;
use crate::flags::Flags;
use crate::formats::Encoding;
use crate::report::Allowance;
use crate::solver::{Objective, OwnSteps, Solver};

/// Where the volume goes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Destination {
    Memory,
    File,
}

pub(crate) struct Task {
    pub views: ViewSlice,
    /// The slices that are wanted, if not all.
    pub slices: Option<Slices>,
    /// Whether what the rays cross outside the volume is modelled, if the user said.
    pub pads: Option<bool>,
    /// `None` for filtered back projection alone.
    pub minimisation: Option<Minimisation>,
    /// The window of filtered back projection alone.
    pub apodisation: Apodisation,
    pub knowledge: Knowledge,
    pub start: Start,
    /// What takes the place of the schedule.
    pub steps: Option<OwnSteps>,
    /// What an earlier run's trials found, if they are not to be repeated.
    pub like: Option<Verdict>,
    /// The volume that the RMSD is measured from.
    pub reference: Option<PathBuf>,
    /// The files that the problem was read from, which no output may replace.
    pub inputs: Vec<PathBuf>,
    /// How a volume's values are stored in its file.
    pub encoding: Encoding,
    pub history: Option<PathBuf>,
    /// Where the FBP of the residual goes.
    pub residual: Option<PathBuf>,
    /// Where the caller will write a report, which needs the history and the preview.
    pub report: Option<PathBuf>,
    /// How much the summary keeps of the FBP's slices and the result's, if any.
    pub preview: Option<Allowance>,
    /// Whether the caller wants the history in the summary.
    pub returns_history: bool,
    /// Whether the caller is shown the image of every iteration.
    pub shows_images: bool,
    pub checkpointing: Option<Checkpointing>,
    /// The options as they were given. They are stored with the volume, and decide nothing.
    pub record: Value,
    /// Those of them that shape the image and differ from their defaults, for the recipe.
    pub flags: Flags,
    /// See `Summary::repeat`.
    pub repeat: String,
}

impl Task {
    /// Whether λ is left to the data.
    pub fn has_trials(&self) -> bool {
        self.minimisation.as_ref().is_some_and(|it| matches!(it.lambda, Lambda::Auto { .. }))
    }

    /// Whether the cost of every iteration is wanted.
    pub fn keeps_history(&self) -> bool {
        self.history.is_some() || self.report.is_some() || self.returns_history || self.shows_images
    }
}

/// An iterative reconstruction. What is `None` or `Auto` is left to the recipe.
#[derive(Clone)]
pub(crate) struct Minimisation {
    pub objective: Objective,
    pub lambda: Lambda,
    pub solver: Solver,
    pub iterations: Option<usize>,
    /// The relative change of the image at which to stop.
    pub tolerance: Option<f64>,
    /// Whether the lower bound is only the default, which data that need less may lift.
    pub may_go_negative: bool,
}

/// The weight of the regulariser.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Lambda {
    Given(f64),
    /// Chosen from the data, and then multiplied by `smoothing`.
    Auto {
        smoothing: f64,
    },
}

pub(crate) struct Checkpointing {
    pub path: PathBuf,
    pub every_seconds: f64,
    pub resumes: bool,
    /// By name, the settings that a checkpoint must share with the run that resumes it.
    pub settings: Map<String, Value>,
    /// What a checkpoint means if it was written before one of those settings existed.
    pub unstated: Map<String, Value>,
}
