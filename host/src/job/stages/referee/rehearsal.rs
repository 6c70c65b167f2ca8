//! Runs a recipe on a slab as the main run will, and watches the views that are held out.

use super::judge::{Judge, Score};
use super::ladder::Ladder;
use super::{MOST_PASSES, NEGLIGIBLE};
use crate::error::Result;
use crate::job::recipe::{Finish, Recipe, Trust};
use crate::job::solve::{Driver, Given, blurred_fbp, fbp_of_residual, solve};
use crate::job::system::{Runner, Selection, Setup};
use crate::progress::{Stage, Watch};
use crate::solver::arrays::Z;
use crate::solver::{Problem, Stopping};
use crate::workspace::Workspace;

/// The first blur of FBP that is tried, in voxels, and the ratio to the next.
const FIRST_BLUR: f64 = 0.9;
const BLUR_RATIO: f64 = 1.5;
/// A gain is stated only if chance moves the error that it rests on by less than this part: 1 dB.
const TELLING: f64 = 0.26;

/// The passes, the finish and the trust. The first two are found unless they are `fixed`.
pub(super) fn run(
    runner: &mut Runner,
    setup: &Setup<Selection>,
    trial: &Recipe,
    fixed: Option<(usize, Finish)>,
) -> Result<(usize, Finish, Trust)> {
    let slab = &setup.system;
    let trial =
        Recipe { stopping: Stopping::Rehearsed(fixed.map_or(0, |it| it.0)), ..trial.clone() };
    solve(runner, setup, &trial, Given::nothing(slab.grid), |mut driver, space, watch| {
        let mut judge = Judge::new(slab);
        let passes = match fixed {
            Some((passes, _)) => driver.iterate(space, watch).map(|_| passes)?,
            None => settle(&mut driver, &mut judge, MOST_PASSES[1], space, watch)?.0,
        };
        let problem = &driver.problem;
        let score = judge.score(space, problem, &problem.data.views)?;
        let mut finish = match fixed {
            Some((_, finish)) => finish,
            None => {
                fbp_of_residual(space, slab, problem, 0.0, Z, None, watch)?;
                judge.best_addition(space, problem, Z)?
            }
        };
        finish.apply(space, slab, problem, watch)?;
        let (mut ours, mut misfit) = (judge.unseen(space, problem)?, judge.misfit(space, problem)?);
        let gained = score.error_at(score.unseen) - score.error_at(ours);
        log::debug!(
            "{passes} of {} passes leave {score:?}; {finish:?} gains {gained:.2} dB",
            driver.run.iterations
        );
        if fixed.is_none() && gained < NEGLIGIBLE / 2.0 {
            (ours, finish) = (score.unseen, Finish::None);
        }

        let (blur, of_fbp) = best_fbp(space, slab, problem, &mut judge, score, watch)?;
        log::debug!("FBP is best blurred by {blur:.2}, and leaves {of_fbp:.4e} against {ours:.4e}");
        if fixed.is_none() && of_fbp < ours {
            (ours, finish) = (of_fbp, Finish::Fbp { blur });
            finish.apply(space, slab, problem, watch)?;
            misfit = judge.misfit(space, problem)?;
        }
        // The noise is estimated from the same residuals, which halves the part that chance plays.
        let is_telling = 0.5 * judge.uncertainty() * score.unseen < TELLING * (ours - score.noise);
        // Beyond the field of view FBP is wrong, which spoils its predictions and not its image.
        let is_telling = is_telling && !slab.is_truncated;
        let gain = score.error_at(of_fbp) - score.error_at(ours);
        let trust = Trust {
            gain_over_fbp: (is_telling || of_fbp == ours).then_some(gain),
            unexplained: slab.measure()?.roughness.noise.map(|noise| misfit / noise),
        };
        Ok((passes, finish, trust))
    })
}

/// Iterates until the last third of the passes has gained next to nothing. Returns the fewest
/// passes that do about as well as any, and the best score.
pub(super) fn settle(
    driver: &mut Driver,
    judge: &mut Judge,
    most: usize,
    space: &mut Workspace,
    watch: &mut Watch,
) -> Result<(usize, Score)> {
    // One subset tells the noise as well as is needed to compare passes.
    let seen = driver.method.subsets(driver.problem.data.views.len()).stored(0);
    let mut looks: Vec<(usize, Score)> = Vec::new();
    loop {
        let next = looks.last().map_or(1, |(done, _)| done + 1 + done / 6).min(most);
        while driver.run.iterations < next {
            watch.report(Stage::Iterating, driver.run.iterations, None)?;
            driver.pass(space)?;
        }
        looks.push((next, judge.score(space, &driver.problem, &seen)?));
        let scores = looks.iter().map(|(_, score)| *score);
        let best = scores.min_by(|a, b| a.unseen.total_cmp(&b.unseen)).expect("it has looked");
        let first_within = |slack: f64| {
            let allowed = best.error_at(best.unseen) + slack;
            let within = looks.iter().find(|(_, score)| best.error_at(score.unseen) <= allowed);
            within.map_or(next, |(done, _)| *done)
        };
        let has_settled =
            3 * first_within(NEGLIGIBLE) <= 2 * next && next >= driver.fewest().max(3);
        if has_settled || next == most {
            return Ok((first_within(NEGLIGIBLE / 2.0), best));
        }
    }
}

/// The best blur of FBP within the problem's bounds, and its score. `ours` gives the noise.
fn best_fbp(
    space: &mut Workspace,
    slab: &Selection,
    problem: &Problem,
    judge: &mut Judge,
    ours: Score,
    watch: &mut Watch,
) -> Result<(f64, f64)> {
    let ladder = Ladder::walk(BLUR_RATIO, NEGLIGIBLE, true, |factor| {
        blurred_fbp(space, slab, factor * FIRST_BLUR, watch)?;
        problem.constraints.enforce(space)?;
        Ok(Score { unseen: judge.unseen(space, problem)?, ..ours })
    })?;
    Ok((FIRST_BLUR * ladder.strongest_within(0.0), ladder.best().unseen))
}
