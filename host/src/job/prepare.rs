//! Settles a scan's volume, method and memory, before anything large is allocated.

use ndarray::ArrayView3;

use super::checkpoint::Resumable;
use super::execute::Prepared;
use super::region::{Object, Region, output_grid};
use super::selection::{Selection, scan_buffers};
use super::setup::{Demands, Setup};
use super::slices::Slab;
use super::volumes::Volumes;
use super::{Destination, Lambda, Runner, Summary, Task, calibrate, lambda};
use crate::error::{ErrorKind, Result};
use crate::plan::{Buffer, Layout};
use crate::scan::Scan;

/// Whether the job is about to run, or is only planned.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Intent {
    Plan,
    Run,
}

/// The reconstruction of a scan, ready to run.
pub(super) struct ScanJob {
    pub prepared: Prepared<Selection>,
    /// Where the object lies. FBP has no need to know.
    object: Option<Object>,
}

impl ScanJob {
    pub fn new(
        runner: &mut Runner,
        task: &Task,
        scan: &Scan,
        intent: Intent,
        destination: Destination,
    ) -> Result<Self> {
        let (minimisation, ranks) = (task.minimisation.as_ref(), runner.machine.ranks);
        if task.slices.is_some() {
            runner.machine.admit(scan)?;
        }
        let slab = task.slices.map(|slices| Slab::of(scan, slices, minimisation.is_some()));
        let slab = slab.transpose()?;
        let scan = slab.as_ref().map_or(scan, |slab| &slab.scan);
        let pads = minimisation.is_some() && (task.pads || scan.grid().is_none());
        let resumes = task.checkpointing.as_ref().is_some_and(|it| it.resumes);
        // A plan reads pixels only if the volume depends on them, and does without if it cannot.
        let needs_pixels = intent == Intent::Run || pads || resumes || scan.grid().is_none();
        let needs_pixels = needs_pixels || minimisation.is_some() && scan.may_need_weights();
        if needs_pixels {
            runner.machine.admit(scan)?;
        }
        let calibrated = needs_pixels.then(|| calibrate::for_task(runner, task, scan, intent));
        let (scan, has_pixels) = match calibrated {
            Some(Ok(calibrated)) => (calibrated, true),
            Some(Err(error)) if intent == Intent::Run || error.kind() == ErrorKind::Interrupted => {
                return Err(error);
            }
            _ => (scan.clone(), false),
        };

        let views = task.views.pick(scan.geometry().views.len())?;
        let output = output_grid(&scan)?;
        let object = (minimisation.is_some() && (intent == Intent::Run || pads))
            .then(|| Object::survey(&scan, &views, has_pixels))
            .transpose()?;
        let region = match &object {
            Some(object) if pads => Region::around(output, object, scan.geometry())?,
            _ => Region::exactly(output),
        };
        let region = slab.map_or(Ok(region), |slab| slab.narrow(region))?;
        let mut selection = Selection::new(&scan, views, 0..scan.geometry().rows, region.solved)?;

        let (mut extras, mut checkpoint) = (scan_buffers(&scan), None);
        if let Some(minimisation) = minimisation {
            let transform = minimisation.objective.penalty.transform(&region.solved)?;
            if let Some(checkpointing) = &task.checkpointing {
                let found = Resumable::new(checkpointing, &selection, &transform, ranks)?;
                checkpoint = Some(found);
            }
            if matches!(minimisation.lambda, Lambda::Auto { .. }) {
                let bytes = lambda::least_bytes(minimisation, &selection.model, &transform);
                extras.push(Buffer::before_arrays("choosing λ, beyond the arrays", bytes));
            }
            selection = selection.shared(ranks, transform.ghosts())?;
        } else {
            selection = selection.shared(ranks, 0)?;
        }

        let limits = &runner.machine.limits;
        let saved = checkpoint.as_ref().and_then(|checkpoint| checkpoint.saved.as_ref());
        let layouts = match saved.zip(minimisation) {
            Some((saved, minimisation)) => {
                saved.layouts(minimisation, &selection, limits.layout)?
            }
            None => Layout::ALL.into(),
        };
        let mut volumes = Volumes::open(task, &region.output, scan.axes(), saved.is_none())?;
        volumes.use_scratch(&limits.scratch);
        extras.extend(volumes.buffers(task, &region.output, destination));
        let has_reference = task.reference.is_some();
        let demands = Demands { minimisation, layouts: &layouts, limits, has_reference, extras };
        let setup = Setup::new(runner, selection, demands)?;
        Ok(Self { prepared: Prepared { setup, region, volumes, checkpoint }, object })
    }

    /// `take` is shown the volume, block by block.
    pub fn run(
        self,
        runner: &mut Runner,
        task: &Task,
        take: impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()>,
    ) -> Result<Summary> {
        self.announce(task);
        let lambda = self.lambda(runner, task)?;
        let scan = self.prepared.setup.system.scan.clone();
        let is_chosen =
            task.minimisation.as_ref().is_some_and(|it| matches!(it.lambda, Lambda::Auto { .. }));
        let mut settled = scan.settled_options().to_vec();
        settled.extend(lambda.filter(|_| is_chosen).map(|lambda| format!("--lambda {lambda:.3e}")));
        let summary = self.prepared.execute(runner, task, lambda, take)?;
        Ok(summary.with_decisions(&scan, settled))
    }

    /// `None` for FBP alone. The first rank chooses for all.
    fn lambda(&self, runner: &mut Runner, task: &Task) -> Result<Option<f64>> {
        let Some((minimisation, object)) = task.minimisation.as_ref().zip(self.object.as_ref())
        else {
            return Ok(None);
        };
        let ranks = runner.machine.ranks;
        let lambda = match (self.prepared.saved(), minimisation.lambda) {
            (Some(saved), _) => saved.header.lambda,
            (None, Lambda::Given(lambda)) => lambda,
            (None, Lambda::Auto { smoothing }) if ranks.is_first() => {
                lambda::choose(runner, &self.prepared.setup, minimisation, object, smoothing)?
            }
            _ => 0.0,
        };
        Ok(Some(ranks.gather(lambda)[0]))
    }

    fn announce(&self, task: &Task) {
        let Prepared { setup, region, .. } = &self.prepared;
        log::info!("{}", setup.planned.plan.outline());
        if task.minimisation.is_none()
            && let Some(caveat) = setup.system.fbp().caveat()
        {
            log::warn!("{caveat}; --algorithm pdfw has no such limit");
        }
        let floor = task.minimisation.as_ref().map(|it| it.objective.constraints.bounds.min);
        if setup.system.scan.has_negative_contrast() && floor == Some(0.0) {
            log::warn!(
                "the line integrals are negative in places, which a volume with no value below 0 \
                 cannot explain; --min none allows such values, and --air removes an offset"
            );
        }
        let geometry = setup.system.scan.geometry();
        let holding = |object| Region::around(region.solved, object, geometry).ok();
        if let Some(how) = self.object.as_ref().and_then(holding).and_then(|all| all.overhang()) {
            log::warn!(
                "the object seems {how} than the volume, which spoils its outermost voxels; --pad cures that, with more memory"
            );
        }
    }
}
