//! Runs what was prepared: data → starting image → iterations → volume.

use ndarray::ArrayView3;

use super::checkpoint::{CheckpointWriter, Resumable, Saved};
use super::driver::{Driver, Run};
use super::monitor::Reference;
use super::observer::Observer;
use super::region::Region;
use super::setup::{Setup, System};
use super::volumes::{self, Volumes};
use super::{Minimisation, Preview, Runner, Start, Stop, Summary, Task, estimate};
use crate::correction::Correction;
use crate::error::Result;
use crate::progress::{Heartbeat, Watch};
use crate::report::Sections;
use crate::solver::arrays::X;
use crate::workspace::Workspace;

/// A reconstruction with its volume, its method and its memory decided.
pub(super) struct Prepared<S> {
    pub setup: Setup<S>,
    /// The task's, with what it left to the kind of data decided.
    pub minimisation: Option<Minimisation>,
    pub region: Region,
    pub volumes: Volumes,
    pub checkpoint: Option<Resumable>,
}

/// What is kept of the direct estimate, which for a scan is its filtered back projection.
#[derive(Default)]
struct Estimate {
    seconds: f64,
    sections: Option<Sections>,
}

impl<S: System> Prepared<S> {
    /// The checkpoint to resume.
    pub fn saved(&self) -> Option<&Saved> {
        self.checkpoint.as_ref()?.saved.as_ref()
    }

    /// `take` is shown the volume, block by block.
    pub fn execute(
        self,
        runner: &mut Runner,
        task: &Task,
        lambda: Option<f64>,
        take: impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()>,
    ) -> Result<Summary> {
        let saved_scale = self.saved().map(Saved::scale);
        let Self { mut setup, minimisation, region, volumes: mut given, checkpoint } = self;
        let (mut method, began) = (setup.method.take(), runner.began);
        let estimate = |space: &mut Workspace, watch: &mut Watch| -> Result<Estimate> {
            let seconds = setup.system.timed_estimate(space, watch)?;
            let sections = task.preview.map(|kept| volumes::sections(space, &region, kept));
            Ok(Estimate { seconds, sections: sections.transpose()? })
        };
        let observer = runner.on_image.take().map(|callback| Observer::new(callback, region));
        setup.run(runner, |space, watch, loaded| {
            let reference = given.reference.take();
            let reference = reference.map(|it| Reference::load(space, it, &region)).transpose()?;
            let (mut direct, mut run, mut stop) = (None, Run::default(), Stop::Iterations);
            let mut corrections = Vec::new();
            if let (Some(minimisation), Some(method), Some(lambda)) =
                (&minimisation, method.as_deref_mut(), lambda)
            {
                let mut problem =
                    setup.problem(minimisation, lambda, saved_scale.unwrap_or(loaded.scale));
                if let Some(scan) = setup.system.selection() {
                    estimate::Estimate::new(scan, &problem, &loaded).apply(lambda, &mut problem);
                }
                let half_size = given.half_size.take();
                problem.starts_near = half_size.is_some();
                given.known.load(space, &region, &problem.data, setup.system.selection())?;
                let writer = checkpoint.map(|checkpoint| {
                    CheckpointWriter::new(checkpoint, loaded.checksum, method, &problem, space)
                });
                let checkpoints = writer.transpose()?;
                if saved_scale.is_none() {
                    let measured = method.measure(space, &problem, watch)?;
                    run.norm = half_size.as_ref().map_or(measured, |it| it.norm_given(measured));
                }
                let mut driver =
                    Driver::new(method, problem, minimisation, &region, setup.system.axis());
                (driver.checkpoints, driver.observer) = (checkpoints, observer.transpose()?);
                (driver.reference, driver.measures_always) =
                    (reference.as_ref(), task.keeps_history());
                let starts_directly = saved_scale.is_none()
                    && half_size.is_none()
                    && matches!(task.start, Start::Fbp);
                if starts_directly || task.preview.is_some() {
                    direct = Some(estimate(space, watch)?);
                }
                match given.start.take() {
                    Some(mut source) => source.load(space, X, &region, |_, _| ())?,
                    None if matches!(task.start, Start::Zero) => space.clear(X)?,
                    None => {}
                }
                if let Some(image) = half_size {
                    image.enlarge(space, driver.problem.sharpness)?;
                }
                driver.start(space, &mut run, watch)?;
                stop = driver.finish(space, &mut run, watch)?;
                corrections = driver.corrections;
                corrections.iter().for_each(Correction::announce);
            } else {
                direct = Some(estimate(space, watch)?);
            }

            if began.elapsed() > Heartbeat::SLOW {
                log::info!("saving the volume");
            }
            volumes::read_output(space, &region, take)?;
            let Estimate { seconds: fbp_seconds, sections } = direct.unwrap_or_default();
            let preview = sections.zip(task.preview).map(|(fbp, kept)| {
                volumes::sections(space, &region, kept).map(|result| Preview { fbp, result })
            });
            let has_norm = method.is_some_and(|method| method.measures_operator_norm());
            Ok(Summary {
                iterations: run.iterations,
                stop,
                lambda,
                huber_threshold: run.faults.threshold.map(f64::from),
                max: run.max.map(f64::from),
                cost: run.history.last().map(|last| last.cost),
                rmsd: reference.map(|reference| reference.rmsd(space)).transpose()?,
                operator_norm: has_norm.then_some(run.norm),
                preview: preview.transpose()?,
                seconds: began.elapsed().as_secs_f64(),
                iteration_seconds: run.seconds,
                fbp_seconds: if space.model.custom.is_some() { 0.0 } else { fbp_seconds },
                device: setup.planned.plan.device.clone(),
                grid: region.output,
                plan: setup.planned.plan.clone(),
                corrections,
                repeat: String::new(),
                scan: serde_json::Value::Null,
                history: run.history,
            })
        })
    }
}
