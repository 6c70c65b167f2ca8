//! Chooses λ on a thin sample of the scan.
//!
//! λ follows from the noise and the object's detail, unless they cannot be told apart. Then
//! values along a ladder are judged by how well a fit predicts views that it has not seen. Each
//! trial starts afresh from FBP, as the final fit does: one that went on from a smoother image would
//! flatter its λ.

use std::ops::Range;

use super::estimate::Estimate;
use super::region::Object;
use super::selection::Selection;
use super::setup::{Demands, Setup, System, problem_needs};
use super::{Minimisation, Runner, sample};
use crate::backend::Model;
use crate::error::{Error, ErrorKind, Result};
use crate::plan::Layout;
use crate::progress::{Progress, Stage};
use crate::solver::arrays::W;
use crate::solver::{Density, Objective, Remedy, Solver, Stopping, Transform};
use crate::workspace::{Pieces, Residency};

/// This much roughness may all be the object's own detail, and only trials can tell. So may more
/// than that, if the air is quiet.
const DOUBTFUL: Range<f64> = 0.04..0.15;
/// With more views than this, trials take several times as long as the fit of a thin volume, and do
/// no better than this many times the likely λ.
const MANY_VIEWS: usize = 150;
const USUAL_OUTCOME: f64 = 1.4;
/// The first trial has this many times the likely λ. A smooth image takes up less of the faults in
/// the data, so that they show in its residual; if they do, that λ is kept.
const FIRST: f64 = 2.0;
/// The ladder, in units of [`Estimate::unit`]: the ratio between rungs, and its ends.
const RATIO: f64 = 2.5;
const ENDS: [f64; 2] = [0.012, 1000.0];
/// Too little smoothing harms more than too much, so the largest λ is taken whose error is within
/// this part of the least.
const SLACK: f64 = 0.003;
/// A trial takes about this many steps, one for each subset, in this many passes.
const STEPS: usize = 100;
const PASSES: [usize; 2] = [7, 25];
/// A weaker λ converges more slowly, and would lose for that alone. Below one unit the passes grow
/// with this power of the ratio, up to this factor.
const SLOWER: f64 = 0.35;
const MOST_SLOWER: f64 = 2.5;

/// The λ for the `main` run.
pub(super) fn choose(
    runner: &mut Runner,
    main: &Setup<Selection>,
    minimisation: &Minimisation,
    object: &Object,
    smoothing: f64,
) -> Result<f64> {
    runner.watch.within = Some(Progress { stage: Stage::ChoosingLambda, done: 0, total: None });
    let trial = trial_of(minimisation);
    let setup = trial_setup(runner, main, &trial, object)?;
    let lambda = search(runner, setup, &trial)? * smoothing;
    runner.watch.within = None;
    log::info!(
        "λ = {lambda:.3e}, chosen from the data; --smoothing {} is smoother, and {} sharper",
        2.0 * smoothing,
        smoothing / 2.0
    );
    Ok(lambda)
}

/// The trials run the default schedule, whichever method the main run uses.
fn trial_of(minimisation: &Minimisation) -> Minimisation {
    let mut trial = minimisation.clone();
    (trial.solver, trial.stopping) = (Solver::DEFAULT, Stopping::After(0));
    let constraints = &mut trial.objective.constraints;
    (constraints.has_support, constraints.density) = (false, Density::Unused);
    trial.objective.screening =
        trial.objective.screening.replacing(Remedy::Always, Remedy::WhereNeeded);
    trial
}

/// The memory in which the trials can run at all: streamed, in the thinnest pieces, and with a
/// sample as large as the whole scan. The main plan counts it, so that a budget which the plan
/// accepts cannot fail here.
pub(super) fn least_bytes(
    minimisation: &Minimisation,
    model: &Model,
    transform: &Transform,
) -> u64 {
    let (trial, halo) = (trial_of(minimisation), transform.halo());
    let method = trial.solver.method(model, transform, Layout::Streamed);
    let needs = method.iter().flat_map(|method| method.needs());
    let arrays = needs.chain(problem_needs(&trial, transform, W)).map(|need| need.array);
    let pieces = Pieces { slab: halo.max(1), halo, group: 1, subset: 1, windows: 1 };
    let window =
        |array| Residency { array, is_16_bit: false, is_streamed: true }.buffers(model, &pieces);
    arrays.flat_map(window).sum::<u64>() + 4 * pieces.transfer_len(model) as u64
}

fn search(runner: &mut Runner, mut setup: Setup<Selection>, trial: &Minimisation) -> Result<f64> {
    let mut method = setup.method.take().expect("PDFW iterates");
    let (sample, fitted) = (&setup.system, setup.system.fitted());
    setup.run(runner, |space, watch, loaded| {
        let mut problem = setup.problem(trial, 0.0, loaded.scale);
        let estimate = Estimate::new(sample, &problem, &loaded);
        // The data term grows with the views, and the final fit has those held out as well.
        let unit = estimate.unit * sample.views.len() as f64 / fitted as f64;
        log::debug!(
            "the noise is {:.3} of a voxel's value, the detail {:.3}, and λ's unit {unit:.3e}",
            estimate.noise,
            estimate.detail
        );
        // Views held out lie inside the arc, and say nothing of a missing wedge.
        let Objective { directions, penalty, .. } = &trial.objective;
        let can_judge = sample.held_out > 0 && directions.weight == 1.0 && !penalty.has_prior();
        let likely = estimate.rung * trial.objective.relative_lambda();
        let may_be_detail = DOUBTFUL.contains(&estimate.roughness);
        let is_detail = estimate.roughness > DOUBTFUL.start && loaded.roughness.has_quiet_air;
        if !can_judge || unit == 0.0 || !(may_be_detail || is_detail) {
            return Ok(likely * unit);
        }
        if !is_detail && sample.views.len() > MANY_VIEWS {
            return Ok(USUAL_OUTCOME * likely * unit);
        }
        let norm = method.measure(space, &problem, watch)?;
        let passes = (STEPS / method.subsets(fitted).count).clamp(PASSES[0], PASSES[1]);
        let mut screening = Some(trial.objective.screening);
        let best = descend_ladder(FIRST * likely, |rung| {
            estimate.apply(rung * estimate.unit, &mut problem);
            let slower = rung.powf(-SLOWER).clamp(1.0, MOST_SLOWER);
            sample.estimate(space, watch)?;
            method.start(space, &problem)?;
            for k in 0..(slower * passes as f64) as usize {
                watch.report(Stage::Iterating, k, None)?;
                method.step(space, &problem, norm, k)?;
            }
            // Faults in the views held out would call for a λ that hides them.
            if let Some(screening) = screening.take() {
                screening.run(space, &mut problem.data, sample.axis())?;
            }
            if problem.data.faults.are_serious {
                return Ok(None);
            }
            let error = problem.data.held_out_error(space, problem.scale)?;
            log::debug!("λ = {rung:.3} units leaves a misfit of {error:.4e} in the views held out");
            Ok(Some(error))
        })?;
        Ok(best * unit)
    })
}

/// The trials' sample of the scan, within the memory that the main run has.
fn trial_setup(
    runner: &Runner,
    main: &Setup<Selection>,
    trial: &Minimisation,
    object: &Object,
) -> Result<Setup<Selection>> {
    let (sample, limits) = (sample::take(&main.system, object)?, &main.limits_within(runner));
    let within = |layouts| {
        let (minimisation, extras) = (Some(trial), sample.buffers());
        let demands = Demands { minimisation, layouts, limits, has_reference: false, extras };
        Setup::new(runner, sample.clone(), demands)
    };
    // Only a tight budget for a flat scan leaves the sample less room than the full form needs.
    let setup =
        within(&[Layout::Resident, Layout::Streamed]).or_else(|_| within(&[Layout::Compact]));
    setup.map_err(|error| match error.kind() {
        ErrorKind::Memory => Error::new(
            ErrorKind::Memory,
            "this leaves no room to choose λ; allow a little more --memory, or give --lambda",
        ),
        _ => error,
    })
}

/// Walks downhill from the `first` rung, and returns a point just above the bottom of the parabola
/// through the best rung and its neighbours. If the first has no error to give, it is returned.
fn descend_ladder(first: f64, mut error_at: impl FnMut(f64) -> Result<Option<f64>>) -> Result<f64> {
    let Some(mut behind) = error_at(first)? else { return Ok(first) };
    let mut error_at = |rung| Ok::<_, Error>(error_at(rung)?.unwrap_or(f64::INFINITY));
    let (mut best, mut rung, mut step) = (error_at(first / RATIO)?, first / RATIO, RATIO.recip());
    if best > behind {
        (behind, best, rung, step) = (best, behind, first, RATIO);
    }
    while best < behind && (ENDS[0]..ENDS[1]).contains(&(rung * step)) {
        let ahead = error_at(rung * step)?;
        let must_gain = if step < 1.0 { SLACK } else { 0.0 };
        if ahead >= best * (1.0 - must_gain) {
            let (before, after) = ((behind / best).ln(), (ahead / best).ln());
            let shift = (0.5 * (before - after) / (before + after)).clamp(-1.0, 1.0);
            let raised = RATIO.powf((2.0 * SLACK / (before + after)).sqrt().min(0.5));
            return Ok(rung * step.powf(if shift.is_finite() { shift } else { 0.0 }) * raised);
        }
        (behind, best, rung) = (best, ahead, rung * step);
    }
    Ok(rung)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ladder_finds_a_minimum_on_either_side_or_stops_at_its_end() {
        let best =
            |error: &dyn Fn(f64) -> Option<f64>| descend_ladder(2.4, |at| Ok(error(at))).unwrap();
        for wanted in [0.11, 1.7, 4.0, 90.0] {
            let found = best(&|rung| Some((rung / wanted).ln().powi(2).exp()));
            assert!(((found / wanted).ln() - SLACK.sqrt()).abs() < 1e-9, "{found} for {wanted}");
        }
        assert!((ENDS[0]..ENDS[0] * RATIO).contains(&best(&Some)));
        assert_eq!(best(&|_| Some(0.0)), 2.4 / RATIO);
        assert_eq!(best(&|_| None), 2.4);
        assert!(best(&|rung| Some(1.0 + (rung - 1.0).max(1e-4 * rung))) > 0.5);
    }
}
