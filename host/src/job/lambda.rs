//! Chooses λ on a thin sample of the scan.
//!
//! λ follows from the noise, unless that cannot be told from the object's own detail. Then
//! values along a ladder are judged by how well a fit predicts views that it has not seen. Each
//! trial starts afresh from FBP, as the final fit does: one that went on from a smoother image would
//! flatter its λ.

use std::ops::Range;

use super::region::Object;
use super::selection::Selection;
use super::setup::{Demands, Loaded, Setup, System, problem_needs};
use super::{Minimisation, Runner, sample};
use crate::backend::Model;
use crate::error::{Error, ErrorKind, Result};
use crate::plan::Layout;
use crate::progress::{Progress, Stage};
use crate::solver::arrays::W;
use crate::solver::{Density, Objective, Problem, Remedy, Solver, Stopping, Transform};
use crate::workspace::{Pieces, Residency};

/// λ in units of [`Estimate::unit`] is this times the noise over the root of D's absolute sum...
const PER_NOISE: f64 = 14.0;
/// ...and no less than this, as voxels never fit an object exactly.
const LEAST: f64 = 0.18;
/// That holds for a field of view this many voxels wide. In a wider one, fewer of the voxels lie on
/// an edge, so λ grows with this power of the width, within these factors.
const USUAL_WIDTH: f64 = 256.0;
const WIDTH_POWER: f64 = 0.6;
const WIDTH_FACTORS: [f64; 2] = [0.5, 1.75];
/// What seems to be this much noise may be the object's own detail, and only trials can tell.
const DOUBTFUL_NOISE: Range<f64> = 0.04..0.15;
/// So may more than that, if the air shows less than this part of it.
const QUIET_AIR: f64 = 0.05;
/// With more views than this, trials take several times as long as the fit of a thin volume, and do
/// no better than this many times the likely λ.
const MANY_VIEWS: usize = 150;
const USUAL_OUTCOME: f64 = 1.4;
/// The first trial has this many times the likely λ. A smooth image takes up less of the faults in
/// the data, so that they show in its residual; if they do, that λ is kept.
const FIRST: f64 = 2.0;
/// The ladder, in the same units: the ratio between rungs, and its ends.
const RATIO: f64 = 2.5;
const ENDS: [f64; 2] = [0.02, 1000.0];
/// Too little smoothing harms more than too much, so the largest λ is taken whose error is within
/// this part of the least.
const SLACK: f64 = 0.003;
/// A trial takes about this many steps, one for each subset, in this many passes.
const STEPS: usize = 100;
const PASSES: [usize; 2] = [7, 25];
/// A weaker λ converges more slowly, and would lose for that alone. Below the first rung the passes
/// grow with this power of the ratio, up to this factor.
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
            "the noise is {:.3} of a voxel's value, and λ's unit {unit:.3e}",
            estimate.noise
        );
        // Views held out lie inside the arc, and say nothing of a missing wedge.
        let Objective { directions, penalty, .. } = &trial.objective;
        let can_judge = sample.held_out > 0 && directions.weight == 1.0 && !penalty.has_prior();
        let likely = estimate.rung * trial.objective.relative_lambda();
        let may_be_detail = DOUBTFUL_NOISE.contains(&estimate.noise);
        let is_detail =
            estimate.noise > DOUBTFUL_NOISE.start && loaded.noise_in_air < QUIET_AIR * loaded.noise;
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
            let slower = (FIRST * likely / rung).powf(SLOWER).clamp(1.0, MOST_SLOWER);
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

/// What the size of the data and their noise say of λ.
pub(super) struct Estimate {
    /// The λ at which the regulariser's largest subgradient balances the data term's gradient, on
    /// one voxel that is out by a typical value. Good values of λ lie within a few factors of ten of
    /// it, whatever the units.
    pub unit: f64,
    /// The likely λ, in those units.
    pub rung: f64,
    /// The noise in a voxel whose neighbours are known, as a part of the typical value.
    noise: f64,
}

impl Estimate {
    pub fn new(sample: &Selection, problem: &Problem, loaded: &Loaded) -> Self {
        let (geometry, grid) = (&sample.geometry, &sample.grid);
        let [row_pitch, column_pitch] = geometry.pitch_at_axis();
        let rows = if geometry.has_a_slice_per_row(grid) { 1.0 } else { grid.dz / row_pitch };
        let side = (grid.dx * grid.dy).sqrt();
        // The squared length of one voxel's column of A.
        let stiffness = sample.fitted() as f64 * rows * side / column_pitch * side * side;
        let noise = loaded.noise / stiffness.sqrt() / problem.scale.value;
        let taps = f64::from(problem.regulariser.transform.absolute_sum());
        if taps == 0.0 {
            return Self { unit: 0.0, rung: 0.0, noise };
        }
        let unit = problem.scale.value * problem.scale.weight * stiffness / taps;
        let width = sample.scan.geometry().columns as f64
            * sample.scan.geometry().pitch_at_axis()[1]
            / side;
        let for_width =
            (width / USUAL_WIDTH).powf(WIDTH_POWER).clamp(WIDTH_FACTORS[0], WIDTH_FACTORS[1]);
        Self { unit, rung: for_width * (PER_NOISE * noise / taps.sqrt()).hypot(LEAST), noise }
    }

    /// Gives the problem this λ.
    pub fn apply(&self, lambda: f64, problem: &mut Problem) {
        problem.regulariser.lambda = lambda;
        problem.lambda_in_units = if self.unit > 0.0 { lambda / self.unit } else { 1.0 };
    }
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
