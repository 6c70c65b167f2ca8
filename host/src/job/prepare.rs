//! A scan's way to a volume: calibrate → recipe → domain → plan → measure → recipe → solve.

use super::checkpoint::{Identity, Reach, Resumable, Saved};
use super::domain::{Coarser, Coverage, Object, Padding, Region, Slab, output_grid};
use super::effort;
use super::execute::{Prepared, Sink, close};
use super::recipe::{Measurements, Recipe, RecipeRecord, Trust, Verdict, is_wide};
use super::request::{Destination, Lambda, Minimisation, Task};
use super::solve::{Given, HalfSize, is_round};
use super::split::Split;
use super::stages::calibrate::{self, Intent};
use super::stages::outside::OutsideJob;
use super::stages::referee::Referee;
use super::summary::Summary;
use super::system::{Demands, Runner, Selection, Setup};
use crate::correction::Correction;
use crate::error::{ErrorKind, Result};
use crate::plan::{Forecast, Layout};
use crate::scan::Scan;

/// The reconstruction of a scan, with its memory planned and nothing large allocated.
pub(super) struct ScanJob<'caller> {
    pub prepared: Prepared<'caller, Selection>,
    measured: Measurements,
    outside: Option<OutsideJob>,
    /// All of the volume, if only some slices of it are wanted. The trials look at this.
    whole: Option<Domain>,
    object: Object,
    /// What was added to the problem that the options state.
    corrections: Vec<Correction>,
    split: Option<Split>,
}

/// The rays and the voxels that are solved for, and the coarse solve of what lies outside them.
struct Domain {
    selection: Selection,
    outside: Option<OutsideJob>,
}

impl Domain {
    fn new(
        runner: &Runner,
        scan: &Scan,
        views: &[usize],
        coverage: &Coverage,
        recipe: Option<&Recipe>,
    ) -> Result<Self> {
        let Coverage { region, window, object, coarse } = coverage;
        let mut selection = Selection::new(scan, views.into(), window.clone(), region.solved)?;
        selection.is_truncated = object.is_truncated && coarse.is_none();
        let outside = coarse.clone().zip(recipe).map(|((window, grid), recipe)| {
            let mut binned = Selection::new(scan, views.into(), window, grid)?;
            binned.is_truncated = object.is_truncated;
            OutsideJob::new(runner, binned, recipe, region.output)
        });
        Ok(Self { selection, outside: outside.transpose()? })
    }
}

impl<'caller> ScanJob<'caller> {
    pub fn new(
        runner: &mut Runner,
        task: &Task,
        scan: &Scan,
        intent: Intent,
        destination: Destination,
    ) -> Result<Self> {
        let (ranks, asked) = (runner.machine.ranks, task.minimisation.as_ref());
        let saved = task.checkpointing.as_ref().filter(|it| it.resumes);
        let saved = saved.map(|it| Saved::find(&it.path, ranks)).transpose()?;
        let (has_trials, is_old) = (task.has_trials(), saved.as_ref().is_some_and(Saved::is_old));
        let Coarser { scan, slices, enlarged } = &Coarser::new(task, scan, has_trials && !is_old)?;
        let (whole, slab) = match *slices {
            Some(slices) => {
                runner.machine.admit(scan)?;
                let whole = calibrate::for_slices(runner, task, scan, intent, has_trials)?;
                let slab = Slab::new(&whole, &output_grid(&whole)?, slices, asked.is_some())?;
                (Some(whole), Some(slab))
            }
            None => (None, None),
        };
        let part = slab.as_ref().map_or(scan, |slab| &slab.scan);
        let (scan, has_pixels) = calibrated(runner, task, part, intent, saved.is_some())?;

        let views = task.views.pick(scan.geometry().views.len())?;
        let all = whole.as_ref().unwrap_or(&scan);
        let mut measured = Measurements {
            holds_counts: scan.is_from_counts(),
            has_negative_contrast: scan.has_negative_contrast(),
            states_volume: all.grid().is_some(),
            has_pixels,
            looks_late: is_old,
            ..Measurements::of_geometry(all.geometry(), &views, &output_grid(all)?)
        };
        // A resumed run keeps its regulariser.
        let is_even = saved.as_ref().is_some_and(|saved| saved.header.wedge == Some(1.0));
        measured.wedge.take_if(|wedge| is_even && is_wide(*wedge));
        if has_trials && has_pixels && measured.wedge.is_some_and(is_wide) {
            measured.is_round = is_round(all, &views)?;
        }
        let recipe = asked.map(|asked| Recipe::decide(task, asked, &measured));
        let padding =
            recipe.as_ref().map(|it| if it.pads { Padding::Modelled } else { Padding::None });
        let cover = |scan| Coverage::new(scan, &views, output_grid(scan)?, padding, has_pixels);
        let mut coverage = cover(&scan)?;
        if let Some(saved) = &saved {
            saved.impose_extent(&mut coverage, &scan.geometry().select(views.iter().copied()));
        }
        let wedge = recipe.as_ref().and_then(Recipe::wedge_correction);
        let corrections = coverage.correction().into_iter().chain(wedge).collect();
        let Domain { mut selection, outside } =
            Domain::new(runner, &scan, &views, &coverage, recipe.as_ref())?;
        selection.apodisation = task.apodisation;
        selection.share_reading(runner.machine.threads / ranks.count, runner.machine.limits.memory);
        if recipe.is_none() {
            selection.fbp().check_coverage(coverage.object.radius)?;
        }
        let whole = whole.as_ref().filter(|_| has_trials);
        let whole =
            whole.map(|all| Domain::new(runner, all, &views, &cover(all)?, recipe.as_ref()));
        let whole = whole.transpose()?;
        let region = slab.map_or(Ok(coverage.region), |slab| slab.narrow(coverage.region))?;
        let region = Region { enlarged: *enlarged, ..region };

        let (mut extras, mut checkpoint, mut ghosts) = (selection.buffers(), None, 0);
        let outsides = outside.iter().chain(whole.iter().flat_map(|it| &it.outside));
        extras.extend(outsides.flat_map(OutsideJob::buffers));
        if let Some(recipe) = &recipe {
            let transform = recipe.objective.transform(&region.solved)?;
            ghosts = transform.ghosts();
            let half_size = HalfSize::of(&selection, recipe).filter(|_| saved.is_none());
            if has_trials || half_size.is_some() && ranks.count > 1 {
                let largest = whole.as_ref().map_or(&selection, |it| &it.selection);
                extras.extend(Referee::buffers(largest, recipe, &transform));
            }
            extras.extend(half_size.into_iter().flat_map(HalfSize::buffers));
            if let Some(checkpointing) = &task.checkpointing {
                let identity = Identity::new(
                    checkpointing,
                    &selection,
                    Reach::of(&coverage),
                    &transform,
                    ranks,
                );
                checkpoint = Some(Resumable::new(checkpointing, identity, saved, ranks)?);
            }
        }
        let selection = selection.shared(ranks, ghosts)?;

        let limits = &runner.machine.limits;
        let saved = checkpoint.as_ref().and_then(|checkpoint| checkpoint.saved.as_ref());
        let layouts = match saved.zip(recipe.as_ref()) {
            Some((saved, recipe)) => saved.layouts(recipe, &selection, limits.layout)?,
            None => Layout::ALL.into(),
        };
        let given = Given::open(task, region, scan.axes(), checkpoint, &limits.scratch)?;
        extras.extend(given.buffers(task, destination));
        let has_reference = task.reference.is_some();
        let demands =
            Demands { recipe: recipe.as_ref(), layouts: &layouts, limits, has_reference, extras };
        let (setup, split) = match Split::suits(task, recipe.as_ref(), &region) {
            true => Split::plan(runner, selection, &region, demands)?,
            false => (Setup::new(runner, selection, demands)?, None),
        };
        let (prepared, object) = (Prepared { setup, recipe, given }, coverage.object);
        Ok(Self { prepared, measured, outside, whole, object, corrections, split })
    }

    pub fn forecast(&self, runner: &mut Runner, task: &Task) -> Result<Forecast> {
        let Prepared { setup, recipe, .. } = &self.prepared;
        effort::forecast(runner, setup, recipe.as_ref(), self.left(task))
    }

    /// How much larger its parts are than the volume, and whether the trials are yet to run.
    fn left(&self, task: &Task) -> (f64, bool) {
        let nz = self.prepared.setup.system.grid.nz;
        let larger = self.split.as_ref().map_or(nz, Split::slices) as f64 / nz as f64;
        (larger, task.has_trials() && self.measured.trials.is_none())
    }

    fn expect_rest(&self, runner: &mut Runner, task: &Task) {
        let (Prepared { setup: Setup { system, .. }, recipe, .. }, (larger, awaits_trials)) =
            (&self.prepared, self.left(task));
        let pairs = (system.model.ny * system.model.plane_len()) as f64 * system.views.len() as f64;
        runner.watch.expect(pairs * effort::work(recipe.as_ref(), system, larger, awaits_trials));
    }

    pub fn run(
        mut self,
        runner: &mut Runner<'caller>,
        task: &Task,
        mut sink: impl Sink,
    ) -> Result<Summary> {
        crate::journal::recall(self.prepared.setup.system.scan.warnings());
        self.announce();
        self.expect_rest(runner, task);
        let mut trust = Trust::default();
        if let Some(asked) = &task.minimisation {
            let system = &mut self.prepared.setup.system;
            system.outside = self.outside.take().map(|job| job.run(runner)).transpose()?;
            if let Some(Domain { selection, outside }) = &mut self.whole {
                selection.outside = outside.take().map(|job| job.run(runner)).transpose()?;
                selection.survey = selection.measure()?;
            }
            let survey = self.whole.as_ref().map(|it| Ok(it.selection.survey.clone()));
            system.survey = survey.unwrap_or_else(|| system.measure())?;
            if task.has_trials() {
                let (verdict, judged) = self.trials(runner, task, asked)?;
                (self.measured.trials, trust) = (Some(verdict), judged);
            }
            let Prepared { recipe, given, setup } = &mut self.prepared;
            let decided = Recipe::decide(task, asked, &self.measured);
            if let Some(checkpoint) = &mut given.checkpoint {
                (checkpoint.trials, checkpoint.trust) = (self.measured.trials, Some(trust));
                let scan = &setup.system.scan;
                let has_corrections = scan.holds_counts() || !scan.corrections().is_empty();
                checkpoint.raw = (scan.raw_checksum()?, has_corrections);
                checkpoint.wedge = decided.objective.directions.weight;
            }
            *recipe = Some(decided);
            self.expect_rest(runner, task);
        }
        let (scan, measured) = (self.prepared.setup.system.scan.clone(), self.measured);
        let recipe = RecipeRecord::new(
            self.prepared.recipe.as_ref(),
            measured.trials,
            &task.flags,
            Some(&scan),
        );
        if task.minimisation.is_some() {
            log::info!("{recipe}");
        }
        let corrections = scan.corrections().iter().cloned().chain(self.corrections);
        let complete = |summary: &mut Summary| {
            summary.corrections.splice(..0, corrections);
            (summary.recipe, summary.trust, summary.scan) = (recipe, trust, scan.record());
        };
        let Some(split) = self.split else {
            return self.prepared.execute(runner, task, sink, complete);
        };
        let Prepared { setup, recipe, given: Given { region, .. } } = &self.prepared;
        let mut summary = Summary::blank(region.output, &setup.planned.plan);
        split.run(runner, (setup, region), recipe.as_ref(), &mut sink, &mut summary)?;
        complete(&mut summary);
        close(sink, summary, task, runner.began)
    }

    /// What the trials say of the scan, and how far they trust the run that is asked for.
    fn trials(
        &self,
        runner: &mut Runner,
        task: &Task,
        asked: &Minimisation,
    ) -> Result<(Verdict, Trust)> {
        let Prepared { setup, given, .. } = &self.prepared;
        let decide = |asked: &Minimisation, trials| {
            Recipe::decide(task, asked, &Measurements { trials, ..self.measured })
        };
        // Their verdict does not depend on the options that then overrule a part of it.
        let (lambda, iterations, tolerance) = (Lambda::Auto { smoothing: 1.0 }, None, None);
        let unruled = Minimisation { lambda, iterations, tolerance, ..asked.clone() };
        let is_as_rehearsed =
            (asked.lambda, asked.iterations, asked.tolerance) == (lambda, None, None);
        let kept = |trust: Trust| if is_as_rehearsed { trust } else { Trust::default() };
        if let Some(saved) = given.checkpoint.as_ref().and_then(|it| it.saved.as_ref()) {
            let (verdict, trust) = saved.trials(asked.lambda);
            return Ok((verdict, kept(trust)));
        }

        let unshared = setup.system.unshared()?;
        let whole = self.whole.as_ref().map_or(&unshared, |it| &it.selection);
        let limits = setup.limits_within(runner);
        let judge = |runner: &mut Runner| match task.like {
            Some(verdict) if !is_as_rehearsed => Ok((verdict, Trust::default())),
            Some(verdict) => {
                let recipe_for = &|verdict| decide(asked, Some(verdict));
                Ok((verdict, Referee { whole, recipe_for, limits }.assess(runner, verdict)?))
            }
            None => {
                let recipe_for = &|verdict| decide(&unruled, Some(verdict));
                let (verdict, trust) = Referee { whole, recipe_for, limits }.decide(runner)?;
                Ok((verdict, kept(trust)))
            }
        };
        let ranks = runner.machine.ranks;
        ranks.first_decides(|| judge(runner))
    }

    /// Says what is about to be done, and what will spoil the image.
    fn announce(&self) {
        let Prepared { setup, recipe, .. } = &self.prepared;
        let Selection { scan, grid, .. } = &setup.system;
        log::info!("{}", setup.planned.plan.outline());
        if self.prepared.given.region.enlarged.is_some() {
            log::info!(
                "these voxels are as large as the binned pixels, and are interpolated to those stated"
            );
        }
        self.corrections.iter().for_each(Correction::announce);
        let Some(recipe) = recipe else {
            if let Some(caveat) = setup.system.fbp().caveat() {
                crate::journal::warning!("{caveat}; --algorithm pdfw has no such limit");
            }
            return;
        };
        if recipe.wedge.is_none() && recipe.objective.wedge_weight.is_some_and(|it| it != 1.0) {
            crate::journal::warning!(
                "these views leave no wedge of directions out, so --wedge has no effect"
            );
        }
        if scan.has_negative_contrast() && recipe.objective.constraints.bounds.min == 0.0 {
            crate::journal::warning!(
                "the line integrals are negative in places, which a volume with no value below 0 \
                 cannot explain; --min none allows such values, and --air removes an offset"
            );
        } else if scan.has_negative_contrast()
            && recipe.objective.constraints.bounds.min.is_infinite()
        {
            log::info!(
                "the line integrals are negative in places, so values may be too (--min 0 forbids that)"
            );
        }
        let holding = Region::around(*grid, &self.object, scan.geometry(), 1.0).ok();
        if let Some(how) = holding.and_then(|all| all.overhang()).filter(|_| !recipe.pads) {
            crate::journal::warning!(
                "the object seems {how} than the volume, which spoils it; --pad cures that"
            );
        }
    }
}

/// The calibrated scan, and whether its pixels were read. A plan reads them only if it depends on
/// them, and does without if it cannot.
fn calibrated(
    runner: &mut Runner,
    task: &Task,
    scan: &Scan,
    intent: Intent,
    resumes: bool,
) -> Result<(Scan, bool)> {
    let needs_pixels = intent == Intent::Run
        || resumes
        || scan.grid().is_none()
        || task.minimisation.is_some() && (task.pads != Some(false) || scan.may_need_weights());
    if !needs_pixels {
        return Ok((scan.clone(), false));
    }
    runner.machine.admit(scan)?;
    match calibrate::for_task(runner, task, scan, intent) {
        Ok(calibrated) => Ok((calibrated, true)),
        Err(error) if intent == Intent::Run || error.kind() == ErrorKind::Interrupted => Err(error),
        Err(_) => Ok((scan.clone(), false)),
    }
}
