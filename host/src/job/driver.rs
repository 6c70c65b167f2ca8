//! The loop around a method: when to measure, when to stop, and whether it has diverged.

use std::time::Instant;

use pdfw_kernels::rules::{Descend, Distance};

use super::Stop;
use super::monitor::{Measurement, Reference};
use crate::error::{Error, ErrorKind, Result};
use crate::progress::{Stage, Watch};
use crate::solver::arrays::{B, NOWHERE, X};
use crate::solver::{Method, Problem, Settling};
use crate::workspace::{Array, Workspace};

/// The iterations between checks that the image is still finite.
const CHECK_EVERY: usize = 16;
/// A result that costs this many times more than an empty image is no reconstruction.
const HOPELESS: f64 = 1e8;

pub(super) struct Driver<'a> {
    pub method: &'a mut dyn Method,
    pub problem: &'a Problem,
    pub reference: Option<&'a Reference>,
    /// `None` leaves it to the stopping rule.
    pub iterations: Option<usize>,
    pub measures_always: bool,
}

/// Where a run stands, besides its arrays. Its fields are a part of the checkpoint format.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Run {
    pub norm: f64,
    pub iterations: usize,
    pub seconds: f64,
    /// Whether the stopping rule was met in the last iteration.
    pub is_settled: bool,
    pub history: Vec<Measurement>,
}

impl Run {
    pub fn check_finite(&self, space: &mut Workspace) -> Result<()> {
        let is_finite = squared_length(space, X, Array::constant(1.0))?.is_finite();
        if is_finite { Ok(()) } else { Err(diverged(self)) }
    }
}

impl Driver<'_> {
    /// Begins a run from the image in `X`.
    pub fn start(&mut self, space: &mut Workspace) -> Result<()> {
        space.map_all(Descend { tau: 0.0, bounds: self.problem.bounds }, [X, NOWHERE])?;
        self.method.start(space, self.problem)
    }

    /// Iterates to the end, and leaves the result in `X` and its measurement last in the history.
    pub fn finish(
        &mut self,
        space: &mut Workspace,
        run: &mut Run,
        watch: &mut Watch,
    ) -> Result<Stop> {
        let total = self.iterations;
        let stop = self
            .iterate(space, run, |_, run| watch.report(Stage::Iterating, run.iterations, total))?;
        self.conclude(space, run, watch)?;
        Ok(stop)
    }

    /// Calls `before` ahead of each iteration, when the arrays and the run are the whole state.
    pub fn iterate(
        &mut self,
        space: &mut Workspace,
        run: &mut Run,
        mut before: impl FnMut(&mut Workspace, &Run) -> Result<()>,
    ) -> Result<Stop> {
        let [_, most] = self.method.patience();
        loop {
            match self.iterations {
                Some(wanted) if run.iterations >= wanted => return Ok(Stop::Iterations),
                None if run.is_settled => return Ok(Stop::Settled),
                None if run.iterations >= most => return Ok(Stop::Limit),
                _ => before(space, run)?,
            }
            if self.measures_always {
                self.measure(space, run)?;
                self.method.reveal(space, run.norm, true)?;
            }
            let began = Instant::now();
            self.method.step(space, self.problem, run.norm, run.iterations)?;
            run.iterations += 1;
            run.is_settled =
                self.iterations.is_none() && self.has_settled(space, run.iterations)?;
            if run.iterations.is_multiple_of(CHECK_EVERY) {
                run.check_finite(space)?;
            }
            run.seconds += began.elapsed().as_secs_f64();
        }
    }

    /// Reveals, measures and judges the result.
    pub fn conclude(
        &mut self,
        space: &mut Workspace,
        run: &mut Run,
        watch: &mut Watch,
    ) -> Result<()> {
        watch.report(Stage::Iterating, run.iterations, Some(run.iterations))?;
        let cost = self.measure(space, run)?;
        self.judge(space, run, cost)
    }

    fn has_settled(&self, space: &mut Workspace, iterations: usize) -> Result<bool> {
        if !Settling::is_due(iterations) {
            return Ok(false);
        }
        let (change, [fewest, _]) = (Settling::change(space)?, self.method.patience());
        log::debug!("after {iterations} iterations the image has changed by {change:.2e}");
        Ok(iterations >= fewest && change < Settling::TOLERANCE)
    }

    /// Reveals the image, adds it to the history and returns its cost.
    fn measure(&mut self, space: &mut Workspace, run: &mut Run) -> Result<f64> {
        self.method.reveal(space, run.norm, false)?;
        let cost = self.problem.cost(space)?;
        let rmsd = self.reference.map(|reference| reference.rmsd(space)).transpose()?;
        run.history.push(Measurement {
            iteration: run.iterations,
            seconds: run.seconds,
            cost,
            rmsd,
        });
        Ok(cost)
    }

    fn judge(&self, space: &mut Workspace, run: &Run, cost: f64) -> Result<()> {
        let of_nothing = 0.5 * squared_length(space, B, self.problem.weights)?;
        let comparable =
            of_nothing > 0.0 && self.problem.bounds.project(0.0) == 0.0 && run.iterations > 0;
        if !cost.is_finite() || (comparable && cost > HOPELESS * of_nothing) {
            return Err(diverged(run));
        }
        if comparable && cost > 0.9999 * of_nothing {
            log::warn!(
                "the result costs no less than an empty image; run more iterations, lower --lambda, \
                 use --schedule auto, or check that the line integrals are positive"
            );
        }
        Ok(())
    }
}

fn squared_length(space: &mut Workspace, array: Array, weights: Array) -> Result<f64> {
    space.map_all(Distance { scale: 1.0 }, [array, NOWHERE, weights])
}

fn diverged(run: &Run) -> Error {
    let message = format!(
        "the image diverged by iteration {}, and nothing was saved; check --lambda, or use \
         --schedule auto, whose steps follow the data's scale",
        run.iterations
    );
    Error::new(ErrorKind::Diverged, message)
}
