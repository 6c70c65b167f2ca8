//! The loop around a method: when to measure, when to stop, and whether it has diverged.

use std::time::Instant;

use log::Level;
use pdfw_kernels::rules::Distance;

use super::checkpoint::CheckpointWriter;
use super::monitor::{Measurement, Reference};
use super::observer::Observer;
use super::region::Region;
use super::{Minimisation, Stop};
use crate::correction::Correction;
use crate::error::{Error, ErrorKind, Result};
use crate::progress::{Heartbeat, Stage, Watch};
use crate::solver::arrays::{B, NOWHERE, X};
use crate::solver::{Faults, Method, Pace, Problem, Screening, Settling, Stopping};
use crate::workspace::{Array, Units, Workspace};

/// The iterations between checks that the image is still finite.
const CHECK_EVERY: usize = 16;
/// A look that spans one pass allows this part of the residual's usual fall.
const ONE_PASS: f64 = 0.75;
/// A result that costs this many times more than an empty image is no reconstruction.
const HOPELESS: f64 = 1e8;

pub(super) struct Driver<'a, 'caller> {
    pub method: &'a mut dyn Method,
    pub problem: Problem,
    pub reference: Option<&'a Reference>,
    stopping: Stopping,
    screening: Screening,
    /// The detector's column behind the axis of rotation.
    axis: Option<f64>,
    /// The voxels that the user gets, along z, y and x.
    output: [Units; 3],
    /// Whether every iteration's cost goes into the history, or only the last.
    pub measures_always: bool,
    pub checkpoints: Option<CheckpointWriter>,
    pub observer: Option<Observer<'caller>>,
    /// The faults that the fit allows for, as the user is told of them.
    pub corrections: Vec<Correction>,
}

/// Where a run stands, besides its arrays. Its fields are a part of the checkpoint format.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Run {
    pub norm: f64,
    pub iterations: usize,
    pub seconds: f64,
    /// Whether the stopping rule was met in the last iteration.
    pub is_settled: bool,
    /// The image's relative change, if it was measured in the last iteration.
    pub change: Option<f64>,
    /// The size of a sample of the residual at the last look, and the part by which it had fallen.
    pub residual: Option<f64>,
    pub fall: Option<f64>,
    pub history: Vec<Measurement>,
    #[serde(default)]
    pub faults: Faults,
    /// The upper bound, if it was found from the data.
    pub max: Option<f32>,
    /// Whether it began from the image at half size.
    #[serde(default)]
    pub starts_near: bool,
    /// Whether it then still had far to go at its first look.
    #[serde(default)]
    pub was_far: bool,
}

impl Run {
    pub fn check_finite(&self, space: &mut Workspace) -> Result<()> {
        let is_finite = squared_length(space, X, Array::constant(1.0))?.is_finite();
        if is_finite { Ok(()) } else { Err(diverged(self)) }
    }
}

impl<'a> Driver<'a, '_> {
    pub fn new(
        method: &'a mut dyn Method,
        problem: Problem,
        of: &Minimisation,
        region: &Region,
        axis: Option<f64>,
    ) -> Self {
        Self {
            method,
            problem,
            reference: None,
            stopping: of.stopping,
            screening: of.objective.screening,
            axis,
            output: [0, 1, 2]
                .map(|at| region.offset[at]..region.offset[at] + region.output.shape()[at]),
            measures_always: false,
            checkpoints: None,
            observer: None,
            corrections: Vec::new(),
        }
    }

    /// Brings back the checkpoint that is to be resumed, or else begins from the image in `X`.
    pub fn start(&mut self, space: &mut Workspace, run: &mut Run, watch: &mut Watch) -> Result<()> {
        let restored = self.checkpoints.as_mut().map(|checkpoints| checkpoints.restore(space));
        let restored = restored.transpose()?.flatten();
        let is_restored = restored.is_some();
        if let Some(saved) = restored {
            self.problem.data.faults = saved.faults.clone();
            self.problem.starts_near = saved.starts_near;
            self.corrections = saved.faults.corrections(None);
            *run = saved;
        } else {
            run.starts_near = self.problem.starts_near;
            let density = self.problem.constraints.density;
            run.max = density.find(space, self.method, &self.problem, run.norm, watch)?;
        }
        let bounds = &mut self.problem.constraints.bounds;
        bounds.max = run.max.map_or(bounds.max, |max| max.max(bounds.min));
        if is_restored {
            return Ok(());
        }
        self.problem.constraints.enforce(space)?;
        self.method.start(space, &self.problem)
    }

    /// Iterates to the end, and leaves the result in `X` and its measurement last in the history.
    pub fn finish(
        &mut self,
        space: &mut Workspace,
        run: &mut Run,
        watch: &mut Watch,
    ) -> Result<Stop> {
        let stop = self.iterate(space, run, watch)?;
        // The last checkpoint lets a later run add iterations.
        if let Some(checkpoints) = &mut self.checkpoints {
            checkpoints.save_or_warn(space, run)?;
        }
        watch.report(Stage::Iterating, run.iterations, Some(run.iterations))?;
        let cost = self.measure(space, run)?;
        self.judge(space, run, cost)?;
        if stop != Stop::Asked {
            self.show(space, run)?;
        }
        Ok(stop)
    }

    /// Iterates until the stopping rule is met.
    pub fn iterate(
        &mut self,
        space: &mut Workspace,
        run: &mut Run,
        watch: &mut Watch,
    ) -> Result<Stop> {
        let most = self.method.pace(&self.problem).most;
        let total = self.stopping.iterations();
        loop {
            match total {
                Some(wanted) if run.iterations >= wanted => return Ok(Stop::Iterations),
                None if self.has_settled(run) => return Ok(Stop::Settled),
                None if run.iterations >= most => return Ok(Stop::Limit),
                _ => {}
            }
            let reported = watch.report(Stage::Iterating, run.iterations, total);
            match &mut self.checkpoints {
                Some(checkpoints) => checkpoints.save_if_due(space, run, reported.is_err())?,
                None => reported?,
            }
            if self.measures_always {
                self.measure(space, run)?;
                let is_enough = self.show(space, run)?;
                self.method.recover_image(space, run.norm, true)?;
                if is_enough {
                    // The result is measured again at the end.
                    run.history.pop();
                    return Ok(Stop::Asked);
                }
            }
            space.synchronise()?;
            let began = Instant::now();
            if self.screening.is_due(run.iterations, &self.problem) {
                self.corrections = self.screening.run(space, &mut self.problem.data, self.axis)?;
                run.faults = self.problem.data.faults.clone();
            }
            self.method.step(space, &self.problem, run.norm, run.iterations)?;
            run.iterations += 1;
            let is_due = total.is_none() && Settling::is_due(run.iterations, run.starts_near);
            (run.change, run.is_settled) = (None, false);
            if is_due {
                self.look(space, run)?;
            }
            if run.iterations.is_multiple_of(CHECK_EVERY) {
                run.check_finite(space)?;
            }
            space.synchronise()?;
            run.seconds += began.elapsed().as_secs_f64();
        }
    }

    /// Measures what the stopping rule judges by.
    fn look(&self, space: &mut Workspace, run: &mut Run) -> Result<()> {
        let (data, change) = (&self.problem.data, Settling::change(space, &self.output)?);
        if self.method.pace(&self.problem).fall.is_some() {
            // One subset tells as much as all the views.
            let sample = self.method.subsets(data.views.len()).stored(0);
            let residual = data.value_in(space, &sample)?.sqrt();
            let last = run.residual.replace(residual).filter(|&last| last > 0.0);
            run.fall = last.map(|last| 1.0 - residual / last);
        }
        run.change = Some(change);
        if Settling::spans_one_pass(run.iterations, run.starts_near) {
            run.was_far = is_gaining(run, self.method.pace(&self.problem));
        }
        run.is_settled = self.has_settled(run);
        // The first look has nothing to compare with.
        if run.iterations > Settling::first(run.starts_near) {
            let is_slow = run.seconds > Heartbeat::SLOW.as_secs_f64();
            let fall =
                run.fall.map(|it| format!(" and the residual has fallen by {:.1} %", 100.0 * it));
            log::log!(
                if is_slow { Level::Info } else { Level::Debug },
                "after {} iterations the image has changed by {:.2} %{}{}",
                run.iterations,
                100.0 * change,
                fall.unwrap_or_default(),
                if run.is_settled { "" } else { ", so the run goes on" }
            );
        }
        Ok(())
    }

    fn has_settled(&self, run: &Run) -> bool {
        let pace = self.method.pace(&self.problem);
        let Stopping::WhenSettled { tolerance } = self.stopping else { return false };
        // The checkpoints of version 0.1.0 record only the verdict.
        let Some(change) = run.change else { return run.is_settled && tolerance.is_none() };
        let fewest = pace.fewest.max(if run.faults.are_serious { Screening::LAST } else { 0 });
        match tolerance {
            Some(tolerance) => run.iterations >= fewest && change < tolerance,
            None => {
                let fewest = fewest.max(if run.was_far { pace.fewest_if_far } else { 0 });
                run.iterations >= fewest && !is_gaining(run, pace)
            }
        }
    }

    /// Puts the current image in `X`, adds it to the history and returns its cost.
    fn measure(&mut self, space: &mut Workspace, run: &mut Run) -> Result<f64> {
        self.method.recover_image(space, run.norm, false)?;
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

    /// Shows any observer the image just measured, and returns whether it wants no more.
    fn show(&mut self, space: &mut Workspace, run: &Run) -> Result<bool> {
        let shown = self.observer.as_mut().zip(run.history.last());
        shown.map_or(Ok(false), |(observer, &last)| observer.show(space, last))
    }

    fn judge(&self, space: &mut Workspace, run: &Run, cost: f64) -> Result<()> {
        let of_nothing = 0.5 * squared_length(space, B, self.problem.data.weights)?;
        let comparable = of_nothing > 0.0
            && self.problem.constraints.bounds.project(0.0) == 0.0
            && run.iterations > 0;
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

/// Whether the last look found the image changing, or the residual falling, by more than `pace` allows.
fn is_gaining(run: &Run, pace: Pace) -> bool {
    let part =
        if Settling::spans_one_pass(run.iterations, run.starts_near) { ONE_PASS } else { 1.0 };
    run.change.is_some_and(|change| change >= pace.tolerance)
        || run.fall.zip(pace.fall).is_some_and(|(fall, most)| fall > part * most)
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
