//! Short fits of one slab from one start, along a ladder of λ.

use super::judge::{Judge, NEGLIGIBLE, Score};
use super::ladder::Ladder;
use crate::error::Result;
use crate::job::recipe::{Finish, Recipe};
use crate::job::solve::{Driver, Given, solve};
use crate::job::system::{REFERENCE, Runner, Selection, Setup, System};
use crate::progress::{Stage, Watch};
use crate::solver::arrays::X;
use crate::solver::{Problem, Subsets};
use crate::workspace::Workspace;

/// The ratio between the rungs. A parabola through three is then good to a tenth of a dB.
const RATIO: f64 = 2.0;
/// The steps of a short fit, one for each subset. By then the swings of the first have died down.
const STEPS: usize = 50;
/// The passes that a brief run mostly takes. Its λ is chosen for those.
const BRIEF: usize = 2;
/// Of two λ that predict within this many dB of each other, the stronger is taken. The gap around
/// an unseen view has an error of its own, which hides the noise that a weak λ lets in.
/// Two passes favour a weak λ more, as it settles sooner.
const TIES: [f64; 2] = [0.02, 0.1];
/// A few hundred rays tell λ no better than the guess does. At this uncertainty both count alike.
const DOUBTFUL: f64 = 0.15;
/// The lower bound is lifted if that gains this many dB. It is mostly true, and keeps air clean.
const WORTH_BOUND: f64 = 1.0;
/// It also stays unless it cuts off this part of the image's RMS. Ringing came to 0.007 in simulated
/// foams and phantoms, and what is negative in the tooth, the bones and the composite to over 0.02.
const NEGATIVE: f64 = 0.012;

pub(super) struct Found {
    /// On the trial's λ.
    pub factor: f64,
    pub is_signed: bool,
    /// That of the best rung.
    pub score: Score,
}

/// The lower bound may fall to `lowest`, and λ exceed the trial's only if it `may_rise`.
pub(super) fn run(
    runner: &mut Runner,
    setup: &Setup<Selection>,
    trial: &Recipe,
    lowest: f32,
    may_rise: bool,
) -> Result<Found> {
    let (slab, bound) = (&setup.system, trial.objective.constraints.bounds.min);
    solve(runner, setup, trial, Given::nothing(slab.grid), |mut driver, space, watch| {
        let mut judge = Judge::new(slab);
        space.copy(X, REFERENCE)?;
        // The faults are found without the bound, lest what it forbids be taken for one.
        driver.problem.constraints.bounds.min = lowest;
        let passes = short_fit(slab, trial);
        fit(&mut driver, &mut judge, passes, space, watch)?;
        let spread = judge.limit_to_bulk(space, &driver.problem)?;
        // A weak λ fits the noise, and a cap that suits its residuals cuts off every unseen one.
        if let Some(threshold) = &mut driver.problem.data.faults.threshold {
            *threshold = threshold.max(3.0 * spread);
        }
        let unbounded = fit(&mut driver, &mut judge, passes, space, watch)?;
        let may_be_signed = lowest < bound && is_negative(space, slab, &driver.problem, watch)?;
        let mut refit = |min: f32, factor: f64| {
            driver.problem.constraints.bounds.min = min;
            space.copy(REFERENCE, X)?;
            driver.restart(space, factor * trial.lambda)?;
            let score = fit(&mut driver, &mut judge, passes, space, watch)?;
            log::debug!("λ = {:.3e} leaves {score}", factor * trial.lambda);
            Ok(score)
        };
        let bounded = refit(bound, 1.0)?;
        log::debug!("without the bound it leaves {unbounded}");
        let is_signed =
            may_be_signed && bounded.decibels(bounded.unseen, unbounded.unseen) > WORTH_BOUND;
        let ladder = Ladder::walk(RATIO, NEGLIGIBLE, may_rise, |factor| match is_signed {
            false if factor == 1.0 => Ok(bounded),
            _ => refit(if is_signed { lowest } else { bound }, factor),
        })?;
        let factor = ladder.strongest_within(TIES[usize::from(trial.is_brief)]);
        let factor = factor.powf((1.0 + (judge.uncertainty() / DOUBTFUL).powi(4)).recip());
        Ok(Found { factor, is_signed, score: ladder.best() })
    })
}

/// Whether much of `X` is negative over more than a voxel. Ringing at sharp edges is not, though it
/// predicts views well. It spoils the image.
fn is_negative(
    space: &mut Workspace,
    slab: &Selection,
    problem: &Problem,
    watch: &mut Watch,
) -> Result<bool> {
    Finish::Restore { soften: 1.0, gain: 0.0, blur: 0.0 }.apply(space, slab, problem, watch)?;
    let all = space.squares(X)?;
    let mut constraints = problem.constraints.clone();
    constraints.bounds.min = 0.0;
    constraints.enforce(space)?;
    let part = (1.0 - space.squares(X)? / all).sqrt();
    log::debug!("without the bound, {part:.4} of the blurred image is negative");
    Ok(part > NEGATIVE)
}

/// The passes of a short fit.
pub(crate) fn short_fit(of: &Selection, recipe: &Recipe) -> usize {
    if recipe.is_brief {
        BRIEF
    } else {
        STEPS.div_ceil(Subsets::usual(of.fitted(), recipe.most_subsets()).count)
    }
}

/// Goes on to this many passes, or to as many as its faults need.
pub(super) fn fit(
    driver: &mut Driver,
    judge: &mut Judge,
    passes: usize,
    space: &mut Workspace,
    watch: &mut Watch,
) -> Result<Score> {
    while driver.run.iterations < passes.max(driver.fewest()) {
        watch.report(Stage::Iterating, driver.run.iterations, None)?;
        driver.pass(space)?;
    }
    // One subset tells the noise as well as is needed to compare fits.
    let seen = driver.method.subsets(driver.problem.data.views.len()).stored(0);
    judge.score(space, &driver.problem, &seen)
}
