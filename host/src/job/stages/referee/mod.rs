//! Chooses λ, the passes and the finish by how well a fit predicts views that it has not seen.
//!
//! The trials run on thin slabs of the scan. A ladder of λ is walked first, each fit going on from
//! the last. The run is then rehearsed with the λ that won, from its own start and beside FBP.

mod guess;
mod judge;
mod ladder;
mod rehearsal;
mod sample;

pub(crate) use guess::guess;
use judge::Judge;
use ladder::Ladder;

use crate::error::{Error, ErrorKind, Result};
use crate::job::recipe::{Finish, Recipe, Trust, Verdict};
use crate::job::solve::{Given, HalfSize, solve};
use crate::job::system::{Runner, Selection, Setup, System, least_bytes};
use crate::plan::{Buffer, Limits};
use crate::progress::Stage;
use crate::solver::{Stopping, Transform};

/// The ratio between the rungs of λ. A parabola through three is then good to a tenth of a dB.
const RATIO: f64 = 2.0;
/// Differences in an image's error of fewer dB than this are not worth having.
const NEGLIGIBLE: f64 = 0.1;
/// The most passes on one rung, and in a rehearsal.
const MOST_PASSES: [usize; 2] = [30, 100];

/// The trials of one job.
pub(crate) struct Referee<'a> {
    /// All of the scan and of its volume, whatever part of them is wanted.
    pub whole: &'a Selection,
    pub recipe: &'a Recipe,
    pub limits: Limits,
}

impl Referee<'_> {
    /// What the main plan must count for them.
    pub fn buffer(whole: &Selection, recipe: &Recipe, transform: &Transform) -> Buffer {
        let trial = recipe.preliminary(0.0, Stopping::After(0));
        let bytes = least_bytes(&trial, &whole.model, transform) + Judge::bytes(&whole.model);
        Buffer::before_arrays("choosing λ, beyond the arrays", bytes)
    }

    /// The passes and the finish are found, and the result is judged, only if it `rehearses`.
    pub fn decide(&self, runner: &mut Runner, rehearses: bool) -> Result<(Verdict, Trust)> {
        let first = guess(self.whole, &self.recipe.objective)?;
        let unjudged =
            |lambda| (Verdict { lambda, passes: None, finish: Finish::None }, Trust::default());
        // Views that are held out lie inside the arc, and say nothing of a wide wedge.
        let can_judge = first > 0.0 && self.recipe.objective.directions.weight == 1.0;
        let slabs = if can_judge { sample::take(self.whole)? } else { Vec::new() };
        runner.within(Stage::ChoosingLambda, |runner| {
            // Heights may differ, and the one that needs the weakest λ has the most to lose.
            let mut best: Option<(f64, Setup<Selection>)> = None;
            for slab in slabs {
                let (setup, most) = (self.plan(runner, slab)?, best.as_ref().map(|it| it.0));
                let lambda = self.climb(runner, &setup, most.unwrap_or(first), most.is_none())?;
                if most.is_none_or(|most| lambda < most) {
                    best = Some((lambda, setup));
                }
            }
            let Some((lambda, setup)) = best else { return Ok(unjudged(first)) };
            if !rehearses {
                let plain = self.trial(&setup, lambda).objective;
                let factor = self.recipe.objective.relative_lambda() / plain.relative_lambda();
                return Ok(unjudged(factor * lambda));
            }
            let (passes, finish, trust) =
                rehearsal::run(runner, &setup, &self.trial(&setup, lambda), None)?;
            Ok((Verdict { lambda, passes: Some(passes), finish }, trust))
        })
    }

    /// Rehearses the recipe as it stands, which runs this many passes.
    pub fn assess(&self, runner: &mut Runner, passes: usize) -> Result<Trust> {
        let Some(slab) = sample::take(self.whole)?.into_iter().next() else {
            return Ok(Trust::default());
        };
        let (setup, fixed) = (self.plan(runner, slab)?, Some((passes, self.recipe.finish)));
        let trial = self.trial(&setup, self.recipe.lambda);
        runner.within(Stage::ChoosingLambda, |runner| {
            Ok(rehearsal::run(runner, &setup, &trial, fixed)?.2)
        })
    }

    /// The recipe of a trial that stands for this λ of the whole. Its data term has fewer views.
    fn trial(&self, setup: &Setup<Selection>, lambda: f64) -> Recipe {
        let share = setup.system.fitted() as f64 / setup.system.views.len() as f64;
        self.recipe.preliminary(lambda * share, Stopping::After(0))
    }

    fn plan(&self, runner: &Runner, slab: Selection) -> Result<Setup<Selection>> {
        let trial = self.recipe.preliminary(0.0, Stopping::Rehearsed(0));
        let mut extras = vec![Buffer::on_host("judging", Judge::bytes(&slab.model))];
        extras.extend(HalfSize::of(&slab, &trial).into_iter().flat_map(HalfSize::buffers));
        let trial = Recipe { stopping: Stopping::After(0), ..trial };
        Setup::preliminary(runner, slab, &trial, &self.limits, extras).map_err(|error| {
            let cure =
                "this leaves no room to choose λ; allow a little more --memory, or give --lambda";
            if error.kind() == ErrorKind::Memory {
                Error::new(ErrorKind::Memory, cure)
            } else {
                error
            }
        })
    }

    /// The strongest λ that predicts about as well as any. A view that is held out leaves a gap
    /// twice as wide as the run will have, whose error hides the noise that a weak λ lets in.
    fn climb(
        &self,
        runner: &mut Runner,
        setup: &Setup<Selection>,
        first: f64,
        may_rise: bool,
    ) -> Result<f64> {
        let (slab, trial) = (&setup.system, self.trial(setup, first));
        let trial = Recipe { stopping: Stopping::Rehearsed(0), ..trial };
        solve(runner, setup, &trial, Given::nothing(slab.grid), |mut driver, space, watch| {
            let mut judge = Judge::new(slab);
            let ladder = Ladder::walk(RATIO, NEGLIGIBLE, may_rise, |factor| {
                if factor != 1.0 {
                    driver.go_on_with(factor * trial.lambda);
                }
                let (passes, score) =
                    rehearsal::settle(&mut driver, &mut judge, MOST_PASSES[0], space, watch)?;
                log::debug!(
                    "λ = {:.3e}: {score:?} after {passes} of {}",
                    factor * first,
                    driver.run.iterations
                );
                Ok(score)
            })?;
            Ok(first * ladder.strongest_within(NEGLIGIBLE))
        })
    }
}
