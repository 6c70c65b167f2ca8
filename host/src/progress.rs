//! Tells the caller how far the work is, and lets the caller stop it.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use indicatif::HumanDuration;

use crate::error::{Error, ErrorKind, Result};

/// A part of the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Stage {
    /// Choosing λ.
    ChoosingLambda,
    /// Reading the projections.
    Reading,
    /// Measuring the norm that the step sizes come from.
    Measuring,
    /// Filtered back projection.
    Fbp,
    /// The iterations.
    Iterating,
    /// Projecting or back-projecting, as a job of its own.
    Projecting,
    /// Measuring what is wrong with the frames, and the geometry that is left to them.
    Calibrating,
    /// Finding each frame's shift.
    Aligning,
    /// Reconstructing what lies outside the volume, in coarse voxels.
    ModellingOutside,
    /// Finding the highest value that a voxel may take.
    FindingDensity,
    /// Reconstructing at half size, for a starting image.
    StartingAtHalfSize,
}

/// How far the work is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done.
    pub stage: Stage,
    /// The steps of it that are done.
    pub done: usize,
    /// The steps that it has, if that is known.
    pub total: Option<usize>,
}

pub(crate) type Callback<'a> = Box<dyn FnMut(Progress) -> ControlFlow<()> + 'a>;

/// The caller's view of the work.
#[derive(Default)]
pub(crate) struct Watch<'a> {
    pub callback: Option<Callback<'a>>,
    /// While set, all work is reported as steps of this stage.
    pub within: Option<Progress>,
}

impl Watch<'_> {
    /// Fails if the caller wants to stop.
    pub fn report(&mut self, stage: Stage, done: usize, total: Option<usize>) -> Result<()> {
        let progress = self.within.unwrap_or(Progress { stage, done, total });
        if let Some(within) = &mut self.within {
            within.done += 1;
        }
        match self.callback.as_mut().map(|callback| callback(progress)) {
            Some(ControlFlow::Break(())) => Err(Error::new(ErrorKind::Interrupted, "interrupted")),
            _ => Ok(()),
        }
    }
}

/// An iteration of a large scan takes minutes, and the caller hears only of whole ones. This logs
/// how far a slow one is.
pub(crate) struct Heartbeat {
    began: Instant,
    last: Instant,
}

impl Heartbeat {
    /// Work that takes longer than this counts as slow.
    pub const SLOW: Duration = Duration::from_secs(30);

    pub fn start() -> Self {
        let began = Instant::now();
        Self { began, last: began }
    }

    /// `done` of the iteration's `steps` are.
    pub fn beat(&mut self, iteration: usize, done: usize, steps: usize) {
        if done < steps && self.last.elapsed() > Self::SLOW {
            self.last = Instant::now();
            let left = self.began.elapsed().mul_f64((steps - done) as f64 / done as f64);
            let percent = 100 * done / steps;
            log::info!(
                "iteration {iteration} is {percent} % done, with {} left",
                HumanDuration(left)
            );
        }
    }
}
