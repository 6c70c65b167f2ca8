//! The loop around a method: when to measure, when to stop, and whether it has diverged.

use std::time::Instant;

use pdfw_kernels::rules::Distance;
use serde::Serialize;

use super::monitor::Reference;
use super::observer::Observer;
use crate::correction::Correction;
use crate::error::{Error, Result};
use crate::job::checkpoint::CheckpointWriter;
use crate::job::domain::Region;
use crate::job::recipe::Recipe;
use crate::job::system::{Measurement, Run};
use crate::progress::{Stage, Watch};
use crate::report::Sections;
use crate::solver::arrays::{B, NOWHERE};
use crate::solver::{Beginning, Method, Onlooker, Problem, Screening, Settling, Stopping};
use crate::workspace::{Units, Workspace};

/// The iterations between checks that the image is still finite.
const CHECK_EVERY: usize = 16;
/// A result that costs this many times more than an empty image is no reconstruction.
const HOPELESS: f64 = 1e8;

/// Why a reconstruction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Stop {
    /// It ran the iterations asked for, or needs none.
    Iterations,
    /// More would not predict unseen views better, or the image had stopped changing.
    Settled,
    /// The image was still changing at the most iterations that the stopping rule allows.
    Limit,
    /// The callback of [`Job::on_image`](crate::Job::on_image) wanted no more.
    Asked,
}

pub(crate) struct Driver<'caller> {
    pub method: Box<dyn Method>,
    pub problem: Problem,
    pub run: Run,
    pub reference: Option<Reference>,
    stopping: Stopping,
    screening: Screening,
    /// The detector's column behind the axis of rotation.
    axis: Option<f64>,
    /// The voxels that the user gets, along z, y and x.
    output: [Units; 3],
    pub(super) measures_always: bool,
    pub(super) checkpoints: Option<CheckpointWriter>,
    pub(super) observer: Option<Observer<'caller>>,
    /// The faults that the fit allows for, as the user is told of them.
    pub corrections: Vec<Correction>,
    /// How long the start's filtered back projection took, and what was kept of it.
    pub fbp_seconds: f64,
    pub fbp_sections: Option<Sections>,
}

impl Driver<'_> {
    pub(super) fn new(
        method: Box<dyn Method>,
        problem: Problem,
        recipe: &Recipe,
        region: &Region,
        axis: Option<f64>,
    ) -> Self {
        Self {
            method,
            problem,
            run: Run::default(),
            reference: None,
            stopping: recipe.stopping,
            screening: recipe.objective.screening,
            axis,
            output: [0, 1, 2]
                .map(|at| region.offset[at]..region.offset[at] + region.output.shape()[at]),
            measures_always: false,
            checkpoints: None,
            observer: None,
            corrections: Vec::new(),
            fbp_seconds: 0.0,
            fbp_sections: None,
        }
    }

    /// Brings back the checkpoint that is to be resumed, or else begins from the image in `X`.
    pub(super) fn start(&mut self, space: &mut Workspace, watch: &mut Watch) -> Result<()> {
        let Self { method, problem, run, checkpoints, .. } = self;
        let restored = checkpoints.as_mut().map(|it| it.restore(space, &**method, problem));
        let restored = restored.transpose()?.flatten();
        let is_restored = restored.is_some();
        match restored {
            Some(saved) => {
                problem.data.faults = saved.faults.clone();
                *run = saved;
            }
            None => {
                let density = problem.constraints.density;
                run.max = density.find(space, &mut **method, problem, run.norm, watch)?;
            }
        }
        let bounds = &mut problem.constraints.bounds;
        bounds.max = run.max.map_or(bounds.max, |max| max.max(bounds.min));
        if is_restored {
            return Ok(());
        }
        problem.constraints.enforce(space)?;
        method.start(space, problem)
    }

    /// Begins again from the image in `X`, with another λ. The faults stay as they were found, so
    /// that the fits can be compared.
    pub fn restart(&mut self, space: &mut Workspace, lambda: f64) -> Result<()> {
        (self.problem.regulariser.lambda, self.run.iterations) = (lambda, 0);
        self.screening = Screening::NONE;
        self.method.start(space, &self.problem)
    }

    /// Iterates to the end, and leaves the result in `X` and its measurement last in the history.
    pub fn complete(&mut self, space: &mut Workspace, watch: &mut Watch) -> Result<Stop> {
        self.corrections = self.run.faults.corrections(None);
        let stop = self.iterate(space, watch)?;
        // The last checkpoint lets a later run add iterations.
        if let Some(checkpoints) = &mut self.checkpoints {
            checkpoints.save_or_warn(space, &self.run)?;
        }
        watch.report(Stage::Iterating, self.run.iterations, Some(self.run.iterations))?;
        let cost = self.measure(space)?;
        self.judge(space, cost, stop)?;
        if stop != Stop::Asked {
            self.show(space)?;
        }
        Ok(stop)
    }

    /// Iterates until the stopping rule is met.
    pub fn iterate(&mut self, space: &mut Workspace, watch: &mut Watch) -> Result<Stop> {
        loop {
            let (done, total) = (self.run.iterations, self.total());
            let stop = match self.stopping {
                Stopping::After(wanted) => (done >= wanted).then_some(Stop::Iterations),
                Stopping::Rehearsed(_) => (Some(done) >= total).then_some(Stop::Settled),
                Stopping::WhenSettled { tolerance } if self.has_settled(tolerance) => {
                    Some(Stop::Settled)
                }
                _ => (done >= self.method.pace().most).then_some(Stop::Limit),
            };
            if let Some(stop) = stop {
                return Ok(stop);
            }
            let reported = watch.report(Stage::Iterating, done, total);
            match &mut self.checkpoints {
                Some(checkpoints) => {
                    checkpoints.save_if_due(space, &self.run, reported.is_err())?
                }
                None => reported?,
            }
            if self.measures_always {
                self.measure(space)?;
                let is_enough = self.show(space)?;
                self.method.recover_image(space, self.run.norm, true)?;
                if is_enough {
                    // The result is measured again at the end.
                    self.run.history.pop();
                    return Ok(Stop::Asked);
                }
            }
            let before = watch.meter.get();
            self.pass(space)?;
            // Faults that the pass has found may call for more.
            let more = self.total().zip(total).map_or(0, |(now, was)| now.saturating_sub(was));
            watch.expect_more(more as f64 * (watch.meter.get() - before));
        }
    }

    /// One iteration, with whatever looks are due before and after it.
    pub fn pass(&mut self, space: &mut Workspace) -> Result<()> {
        let Self { method, problem, run, screening, .. } = self;
        space.synchronise()?;
        let began = Instant::now();
        let is_due = screening.is_due(run.iterations, problem);
        // A run of two passes would spend a quarter of its time on a projection for the look alone.
        let looks_on = is_due && problem.beginning == Beginning::Dense;
        if is_due {
            let mut look = screening.look(space, &mut problem.data, self.axis)?;
            let data = &problem.data;
            let onlooker: Onlooker = &mut |space, group| look.add(space, data, group);
            match looks_on {
                true => method.step_showing(space, problem, run.norm, run.iterations, onlooker)?,
                false => data.show_predictions(space, &data.views, onlooker)?,
            }
            self.corrections = screening.conclude(look, space, &mut problem.data)?;
            run.faults = problem.data.faults.clone();
        }
        if !looks_on {
            method.step(space, problem, run.norm, run.iterations)?;
        }
        run.iterations += 1;
        if matches!(self.stopping, Stopping::WhenSettled { .. }) && Settling::is_due(run.iterations)
        {
            let change = Settling::change(space, &self.output)?;
            // The first look compares with zeros.
            if run.change.replace(change).is_some() {
                run.largest_change = Some(change.max(run.largest_change.unwrap_or(0.0)));
            }
            log::debug!("after {} iterations the image has changed by {change:.4}", run.iterations);
        }
        if run.iterations.is_multiple_of(CHECK_EVERY) {
            run.check_finite(space)?;
        }
        space.synchronise()?;
        run.seconds += began.elapsed().as_secs_f64();
        Ok(())
    }

    /// The fewest passes after which the faults of the data are known and allowed for.
    pub fn fewest(&self) -> usize {
        self.screening.fewest(&self.problem)
    }

    /// The number of iterations, if it is known.
    fn total(&self) -> Option<usize> {
        match self.stopping {
            Stopping::After(count) | Stopping::Rehearsed(count @ 0) => Some(count),
            Stopping::Rehearsed(count) => Some(
                self.method.passes_for(count, self.problem.data.views.len()).max(self.fewest()),
            ),
            Stopping::WhenSettled { .. } => None,
        }
    }

    /// In unsuitable units the paper's schedules only creep. The looks lie ever further apart, so
    /// such a run changes more at each, while one that converges slows down.
    fn has_settled(&self, tolerance: Option<f64>) -> bool {
        let Run { iterations, change: Some(change), largest_change: Some(largest), .. } = self.run
        else {
            return false;
        };
        let pace = self.method.pace();
        (!pace.may_creep || change <= largest / 2.0)
            && change < tolerance.unwrap_or(pace.tolerance)
            && Settling::is_due(iterations)
            && iterations >= self.fewest()
    }

    /// That of the image in `X`. After the few passes of plenty of views, one subset stands for all
    /// unless the costs are to be compared.
    pub fn cost(&self, space: &mut Workspace) -> Result<f64> {
        let subsets = self.method.subsets(self.problem.data.views.len());
        let is_brief = matches!(self.stopping, Stopping::Rehearsed(_)) && !self.measures_always;
        match subsets.spread().nth(subsets.count / 2) {
            Some(some) if is_brief && self.problem.beginning == Beginning::Dense => {
                self.problem.cost_by(space, &some)
            }
            _ => self.problem.cost(space),
        }
    }

    /// Puts the current image in `X`, adds it to the history and returns its cost.
    fn measure(&mut self, space: &mut Workspace) -> Result<f64> {
        let Run { norm, iterations: iteration, seconds, .. } = self.run;
        self.method.recover_image(space, norm, false)?;
        let cost = self.cost(space)?;
        let rmsd = self.reference.as_ref().map(|reference| reference.rmsd(space)).transpose()?;
        self.run.history.push(Measurement { iteration, seconds, cost, rmsd });
        Ok(cost)
    }

    /// Shows any observer the image just measured, and returns whether it wants no more.
    fn show(&mut self, space: &mut Workspace) -> Result<bool> {
        let shown = self.observer.as_mut().zip(self.run.history.last());
        shown.map_or(Ok(false), |(observer, &last)| observer.show(space, last))
    }

    fn judge(&self, space: &mut Workspace, cost: f64, stop: Stop) -> Result<()> {
        let squares = Distance { scale: 0.5 };
        let of_nothing = space.map_all(squares, [B, NOWHERE, self.problem.data.weights])?;
        let comparable = of_nothing > 0.0
            && self.problem.constraints.bounds.project(0.0) == 0.0
            && self.run.iterations > 0;
        if !cost.is_finite() || (comparable && cost > HOPELESS * of_nothing) {
            return Err(self.run.divergence());
        }
        if comparable && cost > 0.9999 * of_nothing {
            let message = "the result explains the data no better than an empty image; lower \
                --lambda, use --schedule auto, or give --min none if the line integrals are negative";
            match stop {
                Stop::Iterations | Stop::Asked => crate::journal::warning!("{message}"),
                Stop::Settled | Stop::Limit => return Err(Error::input(message)),
            }
        }
        Ok(())
    }
}
