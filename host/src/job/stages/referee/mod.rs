//! Chooses λ, the passes and the finish by how well a fit predicts views that it has not seen.
//!
//! The trials run on thin slabs of the scan. A ladder of λ is walked first, in short fits from
//! one start. The run is then rehearsed with the λ that won, and set beside FBP.

mod climb;
mod guess;
mod judge;
mod ladder;
mod rehearsal;
mod sample;

use climb::Found;
pub(crate) use climb::short_fit;
pub(crate) use guess::guess;
use judge::{Judge, NEGLIGIBLE, Score};
use rehearsal::Outcome;
pub(crate) use rehearsal::most_passes;

use crate::error::{Error, ErrorKind, Result};
use crate::geometry::Beam;
use crate::job::recipe::{Recipe, Trust, Verdict};
use crate::job::solve::HalfSize;
use crate::job::system::{Runner, Selection, Setup, System, least_bytes};
use crate::plan::{Buffer, Limits};
use crate::progress::Stage;
use crate::solver::{Stopping, Transform};

/// The guess takes detail for noise, so the ladder starts this far below it. That only saves time.
const FIRST: f64 = 0.5;
/// With this part of the guess, the regulariser only steers what the data leave open.
const FEEBLE: f64 = 1.0 / 64.0;
/// It must gain this many dB. A weaker λ always fits the seen views' noise, which gains a little.
const WORTH_FEEBLE: f64 = 0.4;

/// Twice the λ has removed patterns if it leaves this part of the squared distance from FBP.
const NEARER: f64 = 0.93;
/// That may cost this part of what the unseen views show to be gained over FBP.
const FORGONE: f64 = 0.25;

/// The trials of one job.
pub(crate) struct Referee<'a> {
    /// All of the scan and of its volume, whatever part of them is wanted.
    pub whole: &'a Selection,
    /// What the recipe would be, given a verdict.
    pub recipe_for: &'a dyn Fn(Verdict) -> Recipe,
    pub limits: Limits,
}

impl Referee<'_> {
    /// What the main plan must count for them.
    pub fn buffers(whole: &Selection, recipe: &Recipe, transform: &Transform) -> [Buffer; 2] {
        let trial = recipe.preliminary(0.0, Stopping::After(0));
        let bytes = least_bytes(&trial, &whole.model, transform);
        [
            Buffer::before_arrays("choosing λ, beyond the arrays", bytes),
            Buffer::on_host("judging", Judge::bytes(&whole.model)),
        ]
    }

    /// The projections of the whole that they usually cost. Thin slabs fill the CPU's vectors badly,
    /// a cone's are twice as thick, and from few views there is a second slab or start to try.
    pub fn work(whole: &Selection, recipe: &Recipe) -> f64 {
        let fits = if recipe.is_dense { 8.0 } else { 14.0 };
        let slices = sample::SLICES[0] * if whole.geometry.beam == Beam::Cone { 4.0 } else { 2.0 };
        let share = (slices / whole.grid.nz as f64).min(1.0);
        2.0 * fits * short_fit(whole, recipe) as f64 * share
    }

    pub fn decide(&self, runner: &mut Runner) -> Result<(Verdict, Trust)> {
        let recipe = (self.recipe_for)(Verdict { passes: Some(0), ..Verdict::default() });
        let (objective, plain) = (&recipe.objective, recipe.preliminary(0.0, recipe.stopping));
        // The trials have no prior, which bears a stronger λ.
        let factor = objective.relative_lambda() / plain.objective.relative_lambda();
        let guessed = guess(self.whole, &plain.objective)?;
        // Views that are held out lie inside the arc, and say nothing of a wide wedge.
        let can_judge = guessed > 0.0 && objective.directions.weight == 1.0;
        let slabs = if can_judge { sample::take(self.whole, recipe.is_brief)? } else { Vec::new() };
        let unrehearsed = |verdict: Verdict| {
            (Verdict { lambda: factor * verdict.lambda, ..verdict }, Trust::default())
        };
        runner.within(Stage::ChoosingLambda, |runner| {
            let Some((setup, verdict)) = self.search(runner, slabs, guessed)? else {
                return Ok(unrehearsed(Verdict { lambda: guessed, ..Verdict::default() }));
            };
            match recipe.stopping {
                Stopping::Rehearsed(_) => self.rehearse(runner, &setup, verdict),
                _ => Ok(unrehearsed(verdict)),
            }
        })
    }

    /// Rehearses the recipe that follows from an earlier verdict.
    pub fn assess(&self, runner: &mut Runner, verdict: Verdict) -> Result<Trust> {
        let Recipe { stopping, finish, is_brief, .. } = (self.recipe_for)(verdict);
        let (Stopping::Rehearsed(passes), Some(slab)) =
            (stopping, sample::take(self.whole, is_brief)?.pop())
        else {
            return Ok(Trust::default());
        };
        let setup = self.plan(runner, slab)?;
        let trial = self.trial(&setup, verdict);
        runner.within(Stage::ChoosingLambda, |runner| {
            Ok(rehearsal::run(runner, &setup, &trial, passes, Some((passes, finish)))?.trust)
        })
    }

    /// λ, the bound and the start, and the slab that settled them. Heights may differ, and the one
    /// that needs the weakest λ has the most to lose.
    fn search(
        &self,
        runner: &mut Runner,
        slabs: Vec<Selection>,
        guessed: f64,
    ) -> Result<Option<(Setup<Selection>, Verdict)>> {
        let (mut verdict, mut best) =
            (Verdict { lambda: FIRST * guessed, ..Verdict::default() }, None);
        for slab in slabs {
            let setup = self.plan(runner, slab)?;
            let (found, score) = self.climb(runner, &setup, verdict, best.is_none())?;
            if best.is_none() || found != verdict {
                (verdict, best) = (found, Some((setup, score)));
            }
        }
        let Some((setup, score)) = best else { return Ok(None) };
        // Layers that are finer than the gaps between the views are lost at half size, and only a
        // far weaker λ keeps them. The rungs between do worse than either, and hide that one.
        if (self.recipe_for)(verdict).starts_near() && score.is_unexplained {
            let feeble =
                Verdict { lambda: FEEBLE * guessed, needs_fbp: true, ..Verdict::default() };
            let (found, its) = self.climb(runner, &setup, feeble, false)?;
            verdict = if score.misses_more(its) > WORTH_FEEBLE { found } else { verdict };
        }
        Ok(Some((setup, verdict)))
    }

    fn climb(
        &self,
        runner: &mut Runner,
        setup: &Setup<Selection>,
        from: Verdict,
        may_rise: bool,
    ) -> Result<(Verdict, Score)> {
        let [trial, signed] = [from.is_signed, true]
            .map(|is_signed| self.trial(setup, Verdict { is_signed, ..from }));
        let lowest = signed.objective.constraints.bounds.min;
        let Found { factor, is_signed, score } =
            climb::run(runner, setup, &trial, lowest, may_rise)?;
        Ok((
            Verdict {
                lambda: factor * from.lambda,
                is_signed: is_signed || from.is_signed,
                ..from
            },
            score,
        ))
    }

    /// The ladder's fits are short, which favours a strong λ if the run turns out to be long.
    /// Those of a brief run are so short that they favour a weak one.
    fn rehearse(
        &self,
        runner: &mut Runner,
        setup: &Setup<Selection>,
        mut verdict: Verdict,
    ) -> Result<(Verdict, Trust)> {
        let most = most_passes(self.whole.grid.len());
        let mut best = rehearsal::run(runner, setup, &self.trial(setup, verdict), most, None)?;
        let (is_brief, first) = ((self.recipe_for)(verdict).is_brief, verdict.lambda);
        let allowed = best.score.total() + FORGONE * (best.of_fbp - best.score.total());
        // A stronger λ leads further from FBP, unless it removes patterns that a weak one has grown.
        while best.is_far && (best.is_long || !is_brief) {
            let stronger = Verdict { lambda: 2.0 * verdict.lambda, ..verdict };
            let its = rehearsal::run(runner, setup, &self.trial(setup, stronger), most, None)?;
            if its.apart >= NEARER * best.apart || its.score.total() > allowed {
                break;
            }
            (verdict, best) = (stronger, its);
        }
        if best.is_long && verdict.lambda == first {
            let factor = if is_brief { 2.0 } else { 0.5 };
            let other = Verdict { lambda: factor * verdict.lambda, ..verdict };
            let its = rehearsal::run(runner, setup, &self.trial(setup, other), most, None)?;
            let gain = best.score.decibels(best.score.total(), its.score.total());
            if gain > NEGLIGIBLE && !(its.is_far && NEARER * its.apart > best.apart) {
                (verdict, best) = (other, its);
            }
        }
        let Outcome { passes, finish, deringing, trust, .. } = best;
        Ok((Verdict { passes: Some(passes), finish, deringing, ..verdict }, trust))
    }

    /// The recipe of a trial that stands for this verdict. Its data term has fewer views.
    fn trial(&self, setup: &Setup<Selection>, verdict: Verdict) -> Recipe {
        let share = setup.system.fitted() as f64 / setup.system.views.len() as f64;
        let recipe = (self.recipe_for)(verdict);
        recipe.preliminary(recipe.lambda * share, Stopping::After(1))
    }

    fn plan(&self, runner: &Runner, slab: Selection) -> Result<Setup<Selection>> {
        let trial = (self.recipe_for)(Verdict::default()).preliminary(0.0, Stopping::After(1));
        let mut extras = vec![Buffer::on_host("judging", Judge::bytes(&slab.model))];
        extras.extend(HalfSize::of(&slab, &trial).into_iter().flat_map(HalfSize::buffers));
        Setup::preliminary(runner, slab, &trial, &self.limits, true, extras).map_err(|error| {
            let cure =
                "this leaves no room to choose λ; allow a little more --memory, or give --lambda";
            if error.kind() == ErrorKind::Memory {
                Error::new(ErrorKind::Memory, cure)
            } else {
                error
            }
        })
    }
}
