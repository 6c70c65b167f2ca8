//! Does what was decided: λ → buffers → data → starting image → iterations → volume.

use std::time::Instant;

use ndarray::{Array2, ArrayView3};

use super::checkpoint::Keeper;
use super::decide::Decided;
use super::driver::{Driver, Run};
use super::load::Totals;
use super::monitor::{HistoryFile, Reference};
use super::region::Region;
use super::{Job, Preview, Stop, Summary, lambda, volumes};
use crate::backend::Device;
use crate::error::Result;
use crate::options::Start;
use crate::plan::Allocation;
use crate::progress::Stage;
use crate::ranks::Ranks;
use crate::solver::Problem;
use crate::solver::arrays::{B, T, X};
use crate::workspace::Workspace;

/// What is kept of the filtered back projection.
#[derive(Default)]
struct FbpRecord {
    seconds: f64,
    planes: Option<[Array2<f32>; 3]>,
}

impl Job<'_> {
    /// `take` is shown the volume, block by block.
    pub(super) fn execute(
        mut self,
        mut job: Decided,
        began: Instant,
        take: impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()>,
    ) -> Result<Summary> {
        let history = self.options.history.as_deref().filter(|_| Ranks::world().is_first());
        let history = history.map(HistoryFile::create).transpose()?;
        job.announce();
        let mut device = job.target.open(&self.options.resources.scratch_folder())?;
        let lambda = self.lambda(&job, &mut device)?;

        let Allocation { homes, pieces } = &job.setup.allocation;
        let space = &mut Workspace::new(&mut device, &job.setup.selection.model, homes, *pieces)?;
        let totals =
            job.setup.selection.load(&job.scan, space, job.setup.weights, &mut self.watch)?;
        let region = job.region;
        let reference = job.reference.take();
        let reference =
            reference.map(|mut source| Reference::load(space, &mut source, &region)).transpose()?;

        let (fbp, run, stop) = match lambda {
            Some(lambda) => {
                self.minimise(&mut job, space, (lambda, &totals), reference.as_ref())?
            }
            None => (self.fbp(&job, space, false)?, Run::default(), Stop::Iterations),
        };

        volumes::read_output(space, &region, take)?;
        history.map(|file| file.write(&run.history)).transpose()?;
        let preview = fbp.planes.map(|fbp| {
            volumes::central_planes(space, &region).map(|result| Preview { fbp, result })
        });
        let has_norm = job.setup.method.is_some_and(|method| method.measures_operator_norm());
        Ok(Summary {
            iterations: run.iterations,
            stop,
            lambda,
            cost: run.history.last().map(|last| last.cost),
            rmsd: reference.map(|reference| reference.rmsd(space)).transpose()?,
            operator_norm: has_norm.then_some(run.norm),
            preview: preview.transpose()?,
            seconds: began.elapsed().as_secs_f64(),
            iteration_seconds: run.seconds,
            fbp_seconds: fbp.seconds,
            device: job.target.name(),
            grid: region.output,
            plan: job.setup.plan,
            history: run.history,
        })
    }

    /// `None` for FBP alone. The first rank chooses for all.
    fn lambda(&mut self, job: &Decided, device: &mut Device) -> Result<Option<f64>> {
        if job.setup.method.is_none() {
            return Ok(None);
        }
        let (options, ranks) = (&self.options, Ranks::world());
        let lambda = match job.saved.as_ref().map(|saved| saved.header.lambda).or(options.lambda) {
            Some(known) => known,
            None if ranks.is_first() => lambda::choose(job, options, device, &mut self.watch)?,
            None => 0.0,
        };
        Ok(Some(ranks.gather(lambda)[0]))
    }

    /// Sets `X`, and overwrites `B` if it may.
    fn fbp(&mut self, job: &Decided, space: &mut Workspace, keeps_b: bool) -> Result<FbpRecord> {
        let (began, fbp) = (Instant::now(), job.setup.fbp());
        fbp.run(space, if keeps_b || fbp.rereads() { T } else { B }, &mut self.watch)?;
        let seconds = began.elapsed().as_secs_f64();
        let planes = self.wants_preview.then(|| volumes::central_planes(space, &job.region));
        Ok(FbpRecord { seconds, planes: planes.transpose()? })
    }

    /// Leaves the result in `X`.
    fn minimise(
        &mut self,
        job: &mut Decided,
        space: &mut Workspace,
        (lambda, totals): (f64, &Totals),
        reference: Option<&Reference>,
    ) -> Result<(FbpRecord, Run, Stop)> {
        let mut method = job.setup.method.take().expect("whatever has a λ iterates");
        let problem = &self.problem(job, lambda, totals);
        let keeper = self.options.checkpoint.as_deref().map(|path| {
            let identity = (job.identity.clone(), totals.checksum());
            Keeper::new((path, &self.options), identity, (&*method, problem), space)
        });
        let mut keeper = keeper.transpose()?;
        let mut driver = Driver {
            method: &mut *method,
            problem,
            reference,
            iterations: self.options.iterations,
            measures_always: self.wants_history,
        };
        let (fbp, mut run) = match keeper.as_mut().zip(job.saved.take()) {
            Some((keeper, saved)) => {
                let fbp = self.wants_preview.then(|| self.fbp(job, space, true)).transpose()?;
                (fbp.unwrap_or_default(), keeper.restore(saved, space)?)
            }
            None => self.start(job, &mut driver, space)?,
        };
        let stop = match &mut keeper {
            Some(keeper) => self.finish_saving(&mut driver, keeper, space, &mut run)?,
            None => driver.finish(space, &mut run, &mut self.watch)?,
        };
        job.setup.method = Some(method);
        Ok((fbp, run, stop))
    }

    fn problem(&self, job: &Decided, lambda: f64, totals: &Totals) -> Problem {
        match job.saved.as_ref().map(|saved| &saved.header) {
            Some(saved) => {
                let typical = [saved.typical_value, saved.typical_weight];
                job.setup.problem_at_scale(&self.options, lambda, typical)
            }
            None => job.setup.problem(&self.options, lambda, totals),
        }
    }

    /// Sizes the steps, and sets every array for the first iteration.
    fn start(
        &mut self,
        job: &mut Decided,
        driver: &mut Driver,
        space: &mut Workspace,
    ) -> Result<(FbpRecord, Run)> {
        let norm = driver.method.measure(space, driver.problem, &mut self.watch)?;
        let needs_fbp = self.wants_preview || matches!(self.options.init, Start::Fbp);
        let fbp = needs_fbp.then(|| self.fbp(job, space, true)).transpose()?;
        match job.start.take() {
            Some(mut source) => source.load(space, X, &job.region, |_, _| ())?,
            None if matches!(self.options.init, Start::Zero) => space.clear(X)?,
            None => {}
        }
        driver.start(space)?;
        Ok((fbp.unwrap_or_default(), Run { norm, ..Run::default() }))
    }

    /// [`Driver::finish`], with checkpoints. The last lets a later run add iterations.
    fn finish_saving(
        &mut self,
        driver: &mut Driver,
        keeper: &mut Keeper,
        space: &mut Workspace,
        run: &mut Run,
    ) -> Result<Stop> {
        let total = driver.iterations;
        let stop = driver.iterate(space, run, |space, run| {
            let must_stop = self.watch.report(Stage::Iterating, run.iterations, total).is_err();
            keeper.attend(space, run, must_stop)
        })?;
        keeper.save_or_warn(space, run)?;
        driver.conclude(space, run, &mut self.watch)?;
        Ok(stop)
    }
}

impl Decided {
    fn announce(&self) {
        log::info!("{}", self.setup.plan.outline());
        if let Some(caveat) = self.setup.fbp().caveat().filter(|_| self.setup.method.is_none()) {
            log::warn!("{caveat}; --algorithm pdfw has no such limit");
        }
        let holding =
            |object| Region::around(self.region.solved, object, self.scan.geometry()).ok();
        if let Some(how) = self.object.as_ref().and_then(holding).and_then(|all| all.overhang()) {
            log::warn!(
                "the object seems {how} than the volume, which spoils its outermost voxels; --pad cures that, with more memory"
            );
        }
    }
}
