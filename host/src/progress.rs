//! Tells the caller how far the work is, and lets the caller stop it.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::rc::Rc;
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
    /// How many thousandths of a reconstruction's work are done. It never falls, and is `None`
    /// until the scan is calibrated.
    pub thousandths: Option<u16>,
}

pub(crate) type Callback<'a> = Box<dyn FnMut(Progress) -> ControlFlow<()> + 'a>;

/// The caller's view of the work.
#[derive(Default)]
pub(crate) struct Watch<'a> {
    pub callback: Option<Callback<'a>>,
    /// While set, all work is reported as steps of this stage.
    pub within: Option<Progress>,
    /// Counts the pairs of a voxel and a view that are projected.
    pub meter: Rc<Cell<f64>>,
    /// The part of the job that was done when the meter was last reset, and the work that was left.
    expected: Option<(f64, f64)>,
}

impl<'a> Watch<'a> {
    pub fn new(callback: Callback<'a>) -> Self {
        Self { callback: Some(callback), ..Self::default() }
    }

    /// This much work is left, as the meter counts it.
    pub fn expect(&mut self, work: f64) {
        self.expected = Some((self.part_done().unwrap_or(0.0), work));
        self.meter.set(0.0);
    }

    /// This much more is left than was expected.
    pub fn expect_more(&mut self, more: f64) {
        if let Some((_, work)) = self.expected.filter(|_| more > 0.0) {
            self.expect((work - self.meter.get()).max(0.0) + more);
        }
    }

    fn part_done(&self) -> Option<f64> {
        let (before, work) = self.expected?;
        Some(before + (1.0 - before) * (self.meter.get() / work).min(0.99))
    }

    /// Fails if the caller wants to stop.
    pub fn report(&mut self, stage: Stage, done: usize, total: Option<usize>) -> Result<()> {
        let thousandths = self.part_done().map(|part| (1000.0 * part) as u16);
        let own = Progress { stage, done, total, thousandths };
        let progress = Progress { thousandths, ..self.within.unwrap_or(own) };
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_work_shares_what_is_left_of_the_bar() {
        let mut watch = Watch::default();
        watch.expect(4.0);
        watch.meter.set(2.0);
        watch.expect_more(6.0);
        watch.meter.set(4.0);
        assert_eq!(watch.part_done(), Some(0.75));
    }
}
