//! Settles a scan's volume, method and memory, before anything large is allocated.

use ndarray::ArrayView3;

use super::checkpoint::{Identity, Resumable, Saved};
use super::coverage::{Coverage, Padding};
use super::execute::Prepared;
use super::half_size::HalfSize;
use super::outside::OutsideJob;
use super::region::{Object, Region, output_grid};
use super::selection::Selection;
use super::setup::{Demands, Setup};
use super::slices::Slab;
use super::volumes::Volumes;
use super::{
    Destination, Lambda, Minimisation, Runner, Summary, Task, calibrate, lambda, limited_angle,
};
use crate::correction::Correction;
use crate::error::{ErrorKind, Result};
use crate::plan::{Buffer, Layout};
use crate::scan::Scan;
use crate::solver::Remedy;

/// Whether the job is about to run, or is only planned.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Intent {
    Plan,
    Run,
}

/// The reconstruction of a scan, ready to run.
pub(super) struct ScanJob {
    pub prepared: Prepared<Selection>,
    coarse: Option<OutsideJob>,
    half_size: Option<HalfSize>,
    object: Object,
    /// Whether the outside is modelled.
    is_padded: bool,
    /// What was added to the problem that the options state.
    corrections: Vec<Correction>,
}

impl ScanJob {
    pub fn new(
        runner: &mut Runner,
        task: &Task,
        scan: &Scan,
        intent: Intent,
        destination: Destination,
    ) -> Result<Self> {
        let (ranks, is_iterative) = (runner.machine.ranks, task.minimisation.is_some());
        let slab = task.slices.map(|slices| {
            runner.machine.admit(scan)?;
            let scan = calibrate::for_slices(runner, task, scan, intent)?;
            Slab::new(&scan, &output_grid(&scan)?, slices, is_iterative)
        });
        let slab = slab.transpose()?;
        let scan = slab.as_ref().map_or(scan, |slab| &slab.scan);
        let saved = task.checkpointing.as_ref().filter(|it| it.resumes);
        let saved = saved.map(|it| Saved::find(&it.path, ranks)).transpose()?;
        // A plan reads pixels only if it depends on them, and does without if it cannot.
        let needs_pixels = intent == Intent::Run
            || saved.is_some()
            || scan.grid().is_none()
            || is_iterative && (task.pads != Some(false) || scan.may_need_weights());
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

        let mut minimisation = task.minimisation.clone();
        let is_literal = minimisation.as_ref().is_some_and(|it| is_literal(it, &scan));
        if let Some(Minimisation { objective, .. }) = minimisation.as_mut().filter(|_| is_literal) {
            objective.screening =
                objective.screening.replacing(Remedy::WhereNeeded, Remedy::Suggested);
        }
        if let Some((minimisation, saved)) = minimisation.as_mut().zip(saved.as_ref()) {
            minimisation.solver = saved.solver(minimisation.solver);
        }
        let pads = task.pads.unwrap_or(scan.grid().is_none() || has_pixels && !is_literal);
        let padding = minimisation.as_ref().map(|_| match &saved {
            Some(saved) => saved.padding(task.pads == Some(true) || scan.grid().is_none()),
            None if pads => Padding::Modelled,
            None => Padding::None,
        });

        let views = task.views.pick(scan.geometry().views.len())?;
        // A run from before there were such weights goes on without them.
        let may_weigh = saved.as_ref().is_none_or(|saved| saved.header.identity.states("wedge"));
        let wedge = minimisation
            .as_mut()
            .filter(|_| may_weigh)
            .and_then(|it| limited_angle::adapt(it, &task.start, scan.geometry(), &views));
        let coverage = Coverage::new(&scan, &views, output_grid(&scan)?, padding, has_pixels)?;
        let corrections = coverage.correction().into_iter().chain(wedge).collect();
        let Coverage { region, window, object, coarse } = coverage;
        let mut selection = Selection::new(&scan, views.clone(), window, region.solved)?;
        selection.apodisation = task.apodisation;
        selection.is_truncated = object.is_truncated && coarse.is_none();
        let coarse = coarse.zip(minimisation.as_ref()).map(|((window, grid), minimisation)| {
            let mut binned = Selection::new(&scan, views, window, grid)?;
            binned.is_truncated = object.is_truncated;
            OutsideJob::new(runner, binned, minimisation, region.output)
        });
        let coarse = coarse.transpose()?;

        let region = slab.map_or(Ok(region), |slab| slab.narrow(region))?;

        let (mut extras, mut checkpoint, mut ghosts) = (selection.buffers(), None, 0);
        if let Some((minimisation, padding)) = minimisation.as_ref().zip(padding) {
            let transform = minimisation.objective.transform(&region.solved)?;
            ghosts = transform.ghosts();
            if matches!(minimisation.lambda, Lambda::Auto { .. }) {
                let bytes = lambda::least_bytes(minimisation, &selection.model, &transform);
                extras.push(Buffer::before_arrays("choosing λ, beyond the arrays", bytes));
            }
            if let Some(checkpointing) = &task.checkpointing {
                let identity = Identity::new(checkpointing, &selection, padding, &transform, ranks);
                checkpoint = Some(Resumable::new(checkpointing, identity, saved, ranks)?);
            }
        }
        let selection = selection.shared(ranks, ghosts)?;

        let limits = &runner.machine.limits;
        let saved = checkpoint.as_ref().and_then(|checkpoint| checkpoint.saved.as_ref());
        let layouts = match saved.zip(minimisation.as_ref()) {
            Some((saved, minimisation)) => {
                saved.layouts(minimisation, &selection, limits.layout)?
            }
            None => Layout::ALL.into(),
        };
        let half_size = match minimisation.as_ref().filter(|_| saved.is_none() && ranks.count == 1)
        {
            Some(minimisation) => HalfSize::of(&selection, minimisation, &task.start)?,
            None => None,
        };
        let mut volumes = Volumes::open(task, &region.output, scan.axes(), saved.is_none())?;
        volumes.use_scratch(&limits.scratch);
        extras.extend(coarse.iter().flat_map(OutsideJob::buffers));
        extras.extend(half_size.iter().flat_map(HalfSize::buffers));
        extras.extend(volumes.buffers(task, &region.output, destination));
        let demands = Demands {
            minimisation: minimisation.as_ref(),
            layouts: &layouts,
            limits,
            has_reference: task.reference.is_some(),
            extras,
        };
        let setup = Setup::new(runner, selection, demands)?;
        let prepared = Prepared { setup, minimisation, region, volumes, checkpoint };
        Ok(Self {
            prepared,
            coarse,
            half_size,
            object,
            is_padded: padding != Some(Padding::None),
            corrections,
        })
    }

    /// `take` is shown the volume, block by block.
    pub fn run(
        mut self,
        runner: &mut Runner,
        task: &Task,
        take: impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()>,
    ) -> Result<Summary> {
        self.announce();
        let outside = self.coarse.take().map(|job| job.run(runner));
        self.prepared.setup.system.outside = outside.transpose()?;
        let lambda = self.lambda(runner)?;
        let Prepared { setup, minimisation, volumes, .. } = &mut self.prepared;
        let mut fbp_seconds = None;
        if let (Some(half_size), Some(of), Some(lambda)) = (self.half_size, minimisation, lambda) {
            (volumes.half_size, fbp_seconds) = half_size.solve(runner, setup, of, lambda)?.unzip();
        }
        let scan = setup.system.scan.clone();
        let mut summary = self.prepared.execute(runner, task, lambda, take)?;
        summary.corrections.splice(..0, self.corrections);
        summary.fbp_seconds += fbp_seconds.unwrap_or(0.0);
        let is_chosen =
            task.minimisation.as_ref().is_some_and(|it| matches!(it.lambda, Lambda::Auto { .. }));
        let chosen = lambda.filter(|_| is_chosen).map(|it| format!("--lambda {it:.3e}"));
        let max = summary.max.map(|it| format!("--max {it:.3e}"));
        let settled = scan.settled_options().iter().cloned().chain(max).chain(chosen).collect();
        Ok(summary.with_decisions(&scan, settled))
    }

    /// `None` for FBP alone. The first rank chooses for all.
    fn lambda(&self, runner: &mut Runner) -> Result<Option<f64>> {
        let Some(minimisation) = &self.prepared.minimisation else { return Ok(None) };
        let ranks = runner.machine.ranks;
        let lambda = match (self.prepared.saved(), minimisation.lambda) {
            (Some(saved), _) => saved.header.lambda,
            (None, Lambda::Given(lambda)) => lambda,
            (None, Lambda::Auto { smoothing }) if ranks.is_first() => {
                lambda::choose(runner, &self.prepared.setup, minimisation, &self.object, smoothing)?
            }
            _ => 0.0,
        };
        Ok(Some(ranks.gather(lambda)[0]))
    }

    /// Says what is about to be done, and what will spoil the image.
    fn announce(&self) {
        let Prepared { setup, minimisation, .. } = &self.prepared;
        let Selection { scan, grid, .. } = &setup.system;
        log::info!("{}", setup.planned.plan.outline());
        self.corrections.iter().for_each(Correction::announce);
        let Some(minimisation) = minimisation else {
            if let Some(caveat) = setup.system.fbp().caveat() {
                log::warn!("{caveat}; --algorithm pdfw has no such limit");
            }
            return;
        };
        if scan.has_negative_contrast() && minimisation.objective.constraints.bounds.min == 0.0 {
            log::warn!(
                "the line integrals are negative in places, which a volume with no value below 0 \
                 cannot explain; --min none allows such values, and --air removes an offset"
            );
        }
        let holding = Region::around(*grid, &self.object, scan.geometry(), 1.0).ok();
        if let Some(how) = holding.and_then(|all| all.overhang()).filter(|_| !self.is_padded) {
            log::warn!("the object seems {how} than the volume, which spoils it; --pad cures that");
        }
    }
}

/// Line integrals with a given λ pose a problem that is solved as it stands, with nothing added.
fn is_literal(minimisation: &Minimisation, scan: &Scan) -> bool {
    matches!(minimisation.lambda, Lambda::Given(_)) && !scan.holds_counts()
}
