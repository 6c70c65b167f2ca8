//! Runs a recipe on a slab as the main run will, and watches the views that are held out.

use std::f64::consts::FRAC_PI_4;

use pdfw_kernels::rules::{Combine, Distance};

use super::climb::{fit, short_fit};
use super::judge::{Judge, NEGLIGIBLE, Score};
use super::ladder::Ladder;
use crate::error::Result;
use crate::job::recipe::{Finish, QUICK_VOXELS, Recipe, Trust};
use crate::job::solve::{
    Driver, Given, STEP_VARIANCE, add_residual, blurred_fbp, diffusion, solve, within_slices,
};
use crate::job::system::{REFERENCE, Runner, Selection, Setup};
use crate::progress::Watch;
use crate::solver::arrays::{NOWHERE, X};
use crate::solver::{Problem, Stopping};
use crate::workspace::{Array, Workspace};

/// Beyond this many passes only the gaps around unseen views still fill.
const MOST_PASSES: f64 = 48.0;
/// Plenty of views leave no streaks to remove, and may need no more passes than this. The ladder's
/// fits are longer, as the noise that a weak λ lets in shows only then.
const FEWEST_IF_DENSE: usize = 3;
/// Twice the passes must gain this many dB. The gap around an unseen view is twice as wide as any
/// that the run will have and fills more slowly, so the image gains less than this.
const WORTH_TWICE: f64 = 0.4;
/// In a brief run's first doubling those gaps alone gain this many dB.
const OF_GAPS: f64 = 0.6;
/// An RMS change of this part of the image can be seen.
const MOVING: f64 = 0.025;
/// Softer edges must gain this many dB in full, as they cost thin cracks more than the mean error shows.
const WORTH_SOFTENING: f64 = 0.25;
/// The first blur of FBP that is tried, in voxels, and the ratio to the next.
const FIRST_BLUR: f64 = 0.7;
const BLUR_RATIO: f64 = 1.6;
const LEAST_BLUR: f64 = 0.2;
/// A voxel's mean of the object is blurred by the voxel, and its footprint blurs that again. So the
/// image that fits the views is too sharp by this variance, that of two boxes, and rings at edges.
const TOO_SHARP: f64 = 1.0 / 6.0;
/// Ringing may be this part of FBP's error, in amplitude, as the sharper image keeps fine detail.
const RINGING: f64 = 0.5;
/// An image is far from FBP if it is this part of FBP's own squared error away.
const FAR: f64 = 0.55;
/// A gain is stated only if chance moves the error that it rests on by less than this part: 1 dB.
const TELLING: f64 = 0.26;

pub(super) struct Outcome {
    pub passes: usize,
    /// Whether those are far more than the ladder's fits had.
    pub is_long: bool,
    /// Its squared distance from the nearest blurred FBP.
    pub apart: f64,
    /// Whether that is most of FBP's own error. It is either far better, or has patterns that no view sees.
    pub is_far: bool,
    /// What that FBP leaves of the unseen views.
    pub of_fbp: f64,
    /// Of the last iterate.
    pub score: Score,
    pub finish: Finish,
    pub deringing: f64,
    pub trust: Trust,
}

/// The most passes for a volume of so many voxels. Where the last tenths of a dB would cost minutes,
/// they fall with the root of the size, to a quarter.
pub(crate) fn most_passes(voxels: u64) -> usize {
    (MOST_PASSES * (QUICK_VOXELS as f64 / voxels as f64).sqrt().clamp(0.25, 1.0)) as usize
}

/// The passes, up to the `most`, and the finish are found unless they are `fixed`.
pub(super) fn run(
    runner: &mut Runner,
    setup: &Setup<Selection>,
    trial: &Recipe,
    most: usize,
    fixed: Option<(usize, Finish)>,
) -> Result<Outcome> {
    let (slab, stopping) = (&setup.system, Stopping::Rehearsed(fixed.map_or(0, |it| it.0)));
    let trial = Recipe { stopping, ..trial.clone() };
    solve(runner, setup, &trial, Given::nothing(slab.grid), |mut driver, space, watch| {
        let mut judge = Judge::new(slab);
        let short = short_fit(slab, &trial);
        // From few views the image still swings after a short fit, by more than the views show.
        let (fewest, worth) = match trial.is_dense {
            true if trial.is_brief => (short, [OF_GAPS, WORTH_TWICE]),
            true => (FEWEST_IF_DENSE, [0.0, WORTH_TWICE]),
            false => (short, [0.0, NEGLIGIBLE]),
        };
        let passes = match fixed {
            Some((passes, _)) => driver.iterate(space, watch).map(|_| passes)?,
            None => settle(&mut driver, &mut judge, [fewest, most], worth, space, watch)?,
        };
        let is_long = passes > 2 * short.max(driver.fewest());
        let problem = &driver.problem;
        let score = judge.score(space, problem, &problem.data.views)?;
        let mut stage = Rehearsal { space, slab, problem, judge, score, watch };
        let mut finish = match fixed {
            Some((_, finish)) => {
                finish.apply(stage.space, slab, problem, stage.watch).map(|()| finish)?
            }
            None => {
                stage.finish(if trial.is_brief { 2.0 * NEGLIGIBLE } else { NEGLIGIBLE / 2.0 })?
            }
        };
        let (ours, mut unexplained) = (stage.unseen()?, stage.unexplained()?);
        log::debug!("{passes} passes leave {score}, and {finish:?} {ours:.4e}");

        let (error, (too_sharp, ringing)) = (score.error_at(ours), stage.ringing()?);
        let (blur, apart) = stage.nearest_fbp()?;
        // No view can see ringing. The voxels' means lie on the way to FBP, which is too soft.
        let too_soft = apart.sqrt() - ringing;
        let kept = RINGING * too_soft.max(ringing) / ringing;
        let deringing = if kept < 1.0 { too_sharp * (1.0 - kept) } else { 0.0 };
        // Nothing can be told beyond the field of view, nor if sharpness is all that differs.
        let is_told =
            is_telling(&stage.judge, score, error) && !slab.is_truncated && too_soft > ringing;
        // What lies between the best estimate and another is independent of its own error.
        let mut gain_over_fbp = is_told.then(|| 10.0 * (1.0 + too_soft.powi(2) / error).log10());

        Finish::Fbp { blur }.apply(stage.space, slab, problem, stage.watch)?;
        let of_fbp = stage.unseen()?;
        log::debug!("FBP blurred by {blur:.2} is {apart:.3e} away, and leaves {of_fbp:.4e}");
        // Far above the noise, a blur predicts well by erasing fine layers, which the seen views show.
        let keeps_detail = of_fbp < ours
            && (!score.is_unexplained
                || score.misses_more(stage.judge.score(
                    stage.space,
                    problem,
                    &problem.data.views,
                )?) > 0.0);
        // FBP has no remedies, and the rays that need them say little of either image.
        let is_sound = !problem.data.faults.are_serious;
        // Only where the views determine every voxel do they see all of FBP's error.
        let is_determined = too_sharp == TOO_SHARP && !slab.is_truncated;
        // FBP heeds no weights, so it may be far from a sound image that does.
        let is_alike = is_sound && !slab.scan.has_weights();
        let is_far = is_determined && is_alike && apart > FAR * score.error_at(of_fbp);
        if keeps_detail && is_sound && fixed.is_none() {
            (finish, unexplained) = (Finish::Fbp { blur }, stage.unexplained()?);
        }
        if matches!(finish, Finish::Fbp { .. }) {
            gain_over_fbp = Some(0.0);
        } else if of_fbp < ours {
            gain_over_fbp = None;
        }
        Ok(Outcome {
            passes,
            is_long,
            apart,
            is_far,
            of_fbp,
            score,
            finish,
            deringing,
            trust: Trust { gain_over_fbp, unexplained },
        })
    })
}

/// Whether an error stands out from what chance does to its score.
fn is_telling(judge: &Judge, score: Score, error: f64) -> bool {
    // The noise is estimated from the same residuals, which halves the part that chance plays.
    0.5 * judge.uncertainty() * score.unseen < TELLING * error
}

/// Doubles the passes from the `fewest` while that is worth it, and returns how many are. The first
/// doubling's gain counts beyond `idle` dB, and the last is taken in full if it gains `worth_last`.
fn settle(
    driver: &mut Driver,
    judge: &mut Judge,
    [fewest, most]: [usize; 2],
    [mut idle, worth_last]: [f64; 2],
    space: &mut Workspace,
    watch: &mut Watch,
) -> Result<usize> {
    let mut score = fit(driver, judge, fewest, space, watch)?;
    // Faults may have needed more, beyond which a brief run does not go for so little.
    let is_brief = idle > 0.0;
    let mut passes = if is_brief { fewest } else { driver.run.iterations };
    while passes < most {
        let more = most.min(2 * passes);
        space.copy(X, REFERENCE)?;
        let longer = fit(driver, judge, more, space, watch)?;
        let [change, size] = [REFERENCE, NOWHERE]
            .map(|from| space.map_all(Distance { scale: 1.0 }, [X, from, Array::constant(1.0)]));
        // Deep in noise the views cannot show what is gained, but the image shows that it moves.
        let is_moving = change? > MOVING.powi(2) * size?
            && !is_telling(judge, longer, longer.error_at(longer.total()));
        let gained = longer.decibels(score.total(), longer.total()) - std::mem::take(&mut idle);
        // Any change is many dB of an error that is lost in the noise, and not worth minutes.
        let is_lost = is_brief && !is_telling(judge, score, score.error_at(score.total()));
        let gained = if is_lost { 0.0 } else { gained };
        log::debug!("{more} passes leave {longer}, and gain {gained:.2} dB");
        if gained < WORTH_TWICE && !is_moving {
            // A part of the gain earns a part of them, so that a near tie changes little.
            passes +=
                ((more - passes) as f64 * (gained / worth_last).clamp(0.0, 1.0)).round() as usize;
            break;
        }
        (passes, score) = (more, longer);
    }
    Ok(passes)
}

/// A slab whose iterations are done. Its `REFERENCE` is a spare image.
struct Rehearsal<'a, 'device, 'caller> {
    space: &'a mut Workspace<'device>,
    slab: &'a Selection,
    problem: &'a Problem,
    judge: Judge,
    /// Of the last iterate.
    score: Score,
    watch: &'a mut Watch<'caller>,
}

impl Rehearsal<'_, '_, '_> {
    fn unseen(&mut self) -> Result<f64> {
        self.judge.unseen(self.space, self.problem)
    }

    fn unexplained(&mut self) -> Result<Option<f64>> {
        let misfit = self.judge.misfit(self.space, self.problem)?;
        Ok(self.slab.survey.roughness.noise.map(|noise| misfit / noise))
    }

    /// Finds each step of the finish by least squares, and applies those that gain `least` dB.
    fn finish(&mut self, least: f64) -> Result<Finish> {
        let Self { space, slab, problem, judge, score, watch } = self;
        // Fitted to noise alone, a step gains more than this once in a thousand times.
        let by_chance = 5.0 * judge.uncertainty().powi(2) * score.unseen;
        // A part of the gain that is asked for earns that part of the step, so a near tie changes little.
        let earned = |[gain, blur, gained]: [f64; 3], whole: f64| {
            let decibels = score.decibels(score.unseen, score.unseen - gained + by_chance);
            log::debug!("a step of the finish would gain {decibels:.2} dB");
            let is_worth = decibels > least;
            let part = (decibels / whole).min(1.0 - by_chance / gained);
            if is_worth { (gain * part, blur) } else { (0.0, 0.0) }
        };
        let stencil = diffusion(&slab.grid, [true; 3], STEP_VARIANCE);
        space.slabs().try_for_each(|planes| space.update_z(&stencil, X, REFERENCE, &planes))?;
        let (part, _) =
            earned(judge.best_addition(space, problem, REFERENCE, [0.0])?, WORTH_SOFTENING);
        let soften = (part * STEP_VARIANCE).sqrt();
        Finish::Restore { soften, gain: 0.0, blur: 0.0 }.apply(space, slab, problem, watch)?;

        space.clear(REFERENCE)?;
        add_residual(space, slab, problem, 0.0, (REFERENCE, 1.0), watch)?;
        slab.clear_corners(space, REFERENCE)?;
        let blurs = (0..=40).map(|tenths| f64::from(tenths) / 10.0);
        let (gain, blur) =
            earned(judge.best_addition(space, problem, REFERENCE, blurs)?, NEGLIGIBLE / 2.0);
        Finish::Restore { soften: 0.0, gain, blur }.apply(space, slab, problem, watch)?;
        Ok(if soften + gain > 0.0 { Finish::Restore { soften, gain, blur } } else { Finish::None })
    }

    /// The variance of the blur that would make `X` the voxels' means, and how far that would move it.
    /// Only what the views determine is too sharp, and not what the regulariser fills in.
    fn ringing(&mut self) -> Result<(f64, f64)> {
        let Selection { geometry, grid, views, scan, .. } = self.slab;
        let across = scan.geometry().columns as f64 * geometry.pitch_at_axis()[1] / grid.dx;
        let rays_per_voxel = views.len() as f64 / (FRAC_PI_4 * across);
        let variance = TOO_SHARP * rays_per_voxel.min(1.0).powi(2);
        let stencil = within_slices(grid, variance);
        self.space
            .slabs()
            .try_for_each(|slab| self.space.update_z(&stencil, X, REFERENCE, &slab))?;
        Ok((variance, self.squares(REFERENCE)?.sqrt()))
    }

    /// The blur at which the FBP of all views comes nearest to `X`, and its squared distance then.
    fn nearest_fbp(&mut self) -> Result<(f64, f64)> {
        self.space.copy(X, REFERENCE)?;
        let mut least = f64::INFINITY;
        let ladder = Ladder::walk(BLUR_RATIO, NEGLIGIBLE, true, |factor| {
            // That ends the walk, as so slight a blur changes nothing.
            if factor * FIRST_BLUR < LEAST_BLUR {
                return Ok(Score { unseen: 1.01 * least, ..Score::default() });
            }
            let Self { space, slab, problem, watch, .. } = self;
            blurred_fbp(space, slab, slab.views.len(), factor * FIRST_BLUR, watch)?;
            problem.constraints.enforce(space)?;
            space.map_all(Combine { keep: 1.0, gain: -1.0 }, [X, REFERENCE])?;
            let unseen = self.squares(X)?;
            least = least.min(unseen);
            Ok(Score { unseen, ..Score::default() })
        })?;
        Ok((FIRST_BLUR * ladder.strongest_within(0.0), least))
    }

    /// The integral of an image's square over a slice, as the mean of those that are judged.
    fn squares(&mut self, image: Array) -> Result<f64> {
        let Selection { geometry, grid, .. } = self.slab;
        let height = self.judge.height() as f64 * geometry.pitch_at_axis()[0];
        let outer = ((grid.nz as f64 - height / grid.dz).max(0.0) as usize).min(grid.nz - 1) / 2;
        let judged = outer..grid.nz - outer;
        let squares = self.space.counting([judged.clone(), 0..0], |space| space.squares(image));
        Ok(squares? * grid.dx * grid.dy / judged.len() as f64)
    }
}
