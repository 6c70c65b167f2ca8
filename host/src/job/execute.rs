//! Runs what was prepared, and delivers the volume before anything else.

use std::path::Path;
use std::time::Instant;

use ndarray::{Array3, ArrayView3};

use super::domain::Region;
use super::recipe::Recipe;
use super::request::Task;
use super::solve::{Driver, Given, Observer, Reference, Stop, fbp_of_residual, solve};
use super::summary::{Preview, Summary};
use super::system::{Runner, Selection, Setup, System, filling, read_output, sections};
use crate::correction::Correction;
use crate::error::Result;
use crate::formats::ArrayWriter;
use crate::journal;
use crate::progress::{Heartbeat, Watch};
use crate::solver::Problem;
use crate::workspace::Workspace;

/// Where the volume goes.
pub(super) trait Sink {
    /// Is shown each block, with its origin.
    fn take(&mut self, origin: [usize; 3], block: ArrayView3<f32>) -> Result<()>;

    /// The volume is whole, and came about like this.
    fn close(self, _: &Summary) -> Result<()>
    where
        Self: Sized,
    {
        Ok(())
    }
}

impl Sink for &mut Array3<f32> {
    fn take(&mut self, origin: [usize; 3], block: ArrayView3<f32>) -> Result<()> {
        filling(self)(origin, block)
    }
}

/// A reconstruction with its volume, its method and its memory decided.
pub(super) struct Prepared<'caller, S> {
    pub setup: Setup<S>,
    /// `None` for FBP alone.
    pub recipe: Option<Recipe>,
    pub given: Given<'caller>,
}

impl<'caller, S: System> Prepared<'caller, S> {
    /// `complete` adds to the summary what was decided before.
    pub fn execute(
        self,
        runner: &mut Runner<'caller>,
        task: &Task,
        mut sink: impl Sink,
        complete: impl FnOnce(&mut Summary),
    ) -> Result<Summary> {
        let Self { setup, recipe, mut given } = self;
        let (region, began, is_first) =
            (given.region, runner.began, runner.machine.ranks.is_first());
        let blank = Summary::blank(region.delivered(), &setup.planned.plan);
        let deliver =
            |space: &mut Workspace, mut summary: Summary, reference: Option<&Reference>| {
                if began.elapsed() > Heartbeat::SLOW {
                    log::info!("saving the volume");
                }
                read_output(space, &region, |origin, block| sink.take(origin, block))?;
                summary.rmsd = reference.map(|reference| reference.rmsd(space)).transpose()?;
                complete(&mut summary);
                close(sink, summary, task, began)
            };
        let kept =
            |space: &mut Workspace| task.preview.map(|it| sections(space, &region, it)).transpose();

        let Some(recipe) = recipe else {
            return setup.run(runner, |space, watch, _| {
                let reference = given.reference.map(|it| Reference::load(space, it, &region));
                let reference = reference.transpose()?;
                let fbp_seconds = setup.system.timed_estimate(space, watch)?;
                let preview = kept(space)?.map(|fbp| Preview { result: fbp.clone(), fbp });
                deliver(space, Summary { fbp_seconds, preview, ..blank }, reference.as_ref())
            });
        };
        let observer = runner.on_image.take().map(|callback| Observer::new(callback, region));
        given.observer = observer.transpose()?;
        solve(runner, &setup, &recipe, given, |mut driver, space, watch| {
            task.steps.iter().for_each(|steps| driver.method.follow(steps.clone()));
            let stop = driver.complete(space, watch)?;
            let Driver { method, problem, run, corrections, reference, .. } = driver;
            corrections.iter().for_each(Correction::announce);
            let scan = setup.system.selection();
            if let Some(scan) = scan.filter(|_| stop != Stop::Asked) {
                recipe.complete(space, scan, &problem, watch)?;
            }
            let preview = driver.fbp_sections.zip(kept(space)?);
            let summary = Summary {
                iterations: run.iterations,
                stop,
                lambda: Some(problem.regulariser.lambda),
                huber_threshold: run.faults.threshold.map(f64::from),
                max: run.max.map(f64::from),
                cost: run.history.last().map(|last| last.cost),
                operator_norm: method.measures_operator_norm().then_some(run.norm),
                preview: preview.map(|(fbp, result)| Preview { fbp, result }),
                iteration_seconds: run.seconds,
                fbp_seconds: if scan.is_some() { driver.fbp_seconds } else { 0.0 },
                corrections,
                history: run.history,
                ..blank
            };
            let summary = deliver(space, summary, reference.as_ref())?;
            if let Some((path, scan)) = task.residual.as_deref().zip(scan) {
                write_residual(space, scan, &problem, &region, is_first.then_some(path), watch)?;
            }
            Ok(summary)
        })
    }
}

/// The volume is whole, and the job that `began` then is done.
pub(super) fn close(
    sink: impl Sink,
    mut summary: Summary,
    task: &Task,
    began: Instant,
) -> Result<Summary> {
    summary.seconds = began.elapsed().as_secs_f64();
    (summary.warnings, summary.repeat) = (journal::so_far(), task.repeat.clone());
    sink.close(&summary).map(|()| summary)
}

/// Overwrites `X`. Every rank computes, and the one that has the `path` writes.
fn write_residual(
    space: &mut Workspace,
    of: &Selection,
    problem: &Problem,
    region: &Region,
    path: Option<&Path>,
    watch: &mut Watch,
) -> Result<()> {
    fbp_of_residual(space, of, problem, watch)?;
    let writer = path.map(|path| ArrayWriter::volume(path, &region.delivered(), of.scan.axes()));
    let Some(mut writer) = writer.transpose()? else {
        return read_output(space, region, |_, _| Ok(()));
    };
    read_output(space, region, |origin, block| writer.write(origin, block))?;
    writer.finish(&serde_json::json!({
        "residual_of": of.scan.record(),
    }))
}
