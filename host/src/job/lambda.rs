//! Chooses λ by how well a fit predicts views that it has not seen.
//!
//! The trials run on a thin sample of the scan, along a ladder of values. Each starts afresh from
//! FBP, as the final fit does: one that went on from a smoother image would flatter its λ.

use super::decide::Decided;
use super::sample;
use super::setup::Setup;
use crate::backend::Device;
use crate::error::{ErrorKind, Result};
use crate::options::{Algorithm, Layout, Options, Schedule};
use crate::progress::{Progress, Stage, Watch};
use crate::solver::Problem;
use crate::solver::arrays::T;
use crate::workspace::Workspace;

/// The ladder, in units of [`natural_lambda`]: its first rung, the ratio between rungs, and its ends.
const FIRST: f64 = 2.4;
const RATIO: f64 = 2.5;
const ENDS: [f64; 2] = [0.02, 1000.0];
/// Too little smoothing harms more than too much, so the largest λ is taken whose error is within
/// this part of the least.
const SLACK: f64 = 0.003;
/// A trial takes about this many steps, one for each subset, in this many passes.
const STEPS: usize = 100;
const PASSES: [usize; 2] = [12, 24];

pub(super) fn choose(
    job: &Decided,
    options: &Options,
    device: &mut Device,
    watch: &mut Watch,
) -> Result<f64> {
    watch.within = Some(Progress { stage: Stage::ChoosingLambda, done: 0, total: None });
    let best = search(job, options, device, watch)?;
    watch.within = None;
    let lambda = best * options.smoothing;
    log::info!(
        "λ = {lambda:.3e}, chosen from the data; --smoothing {} is smoother, and {} sharper",
        2.0 * options.smoothing,
        options.smoothing / 2.0
    );
    Ok(lambda)
}

fn search(job: &Decided, options: &Options, device: &mut Device, watch: &mut Watch) -> Result<f64> {
    let mut setup = trial_setup(job, options)?;
    let space = &mut Workspace::new(
        device,
        &setup.selection.model,
        &setup.allocation.homes,
        setup.allocation.pieces,
    )?;
    let totals = setup.selection.load(&job.scan, space, setup.weights, watch)?;
    let mut problem = setup.problem(options, 0.0, &totals);
    let (unit, held_out) =
        (natural_lambda(&setup, &problem), setup.fitted..setup.selection.views.len());
    if held_out.is_empty() || unit == 0.0 {
        return Ok(unit);
    }

    let mut method = setup.method.take().expect("PDFW iterates");
    let norm = method.measure(space, &problem, watch)?;
    let passes = (STEPS / method.subsets(setup.fitted).count).clamp(PASSES[0], PASSES[1]);
    let best = descend_ladder(|rung| {
        problem.lambda = rung * unit;
        setup.fbp().run(space, T, watch)?;
        method.start(space, &problem)?;
        for k in 0..passes {
            watch.report(Stage::Iterating, k, None)?;
            method.step(space, &problem, norm, k)?;
        }
        let error = problem.error_seen_by(space, &held_out)?;
        log::debug!(
            "λ = {:.3e} leaves a misfit of {error:.4e} in the views held out",
            problem.lambda
        );
        Ok(error)
    })?;
    // The data term grows with the views, and the final fit has those held out as well.
    Ok(best * unit * held_out.end as f64 / held_out.start as f64)
}

/// The default schedule on the sample, within the memory that the main run has.
fn trial_setup(job: &Decided, options: &Options) -> Result<Setup> {
    let object = job.object.as_ref().expect("whatever has a λ was surveyed");
    let (selection, fitted) = sample::take(&job.scan, &job.setup.selection, object)?;
    let mut trial = Options {
        algorithm: Algorithm::Pdfw,
        schedule: Schedule::Auto,
        iterations: Some(0),
        reference: None,
        ..options.clone()
    };
    let plan = &job.setup.plan;
    trial.resources.memory =
        Some(if plan.device_bytes > 0 { plan.device_bytes } else { plan.host_bytes });
    trial.resources.layout = Layout::Auto;
    let within = |layouts: &[Layout]| {
        Setup::new(
            &job.scan,
            selection.clone(),
            fitted,
            (&trial, layouts),
            &job.target,
            super::scan_buffers(&job.scan),
        )
    };
    // Only a tight budget for a flat scan leaves the sample less room than the full form needs.
    within(&[Layout::Resident, Layout::Streamed]).or_else(|_| within(&[Layout::Compact])).map_err(
        |error| match error.kind() {
            ErrorKind::Memory => crate::Error::new(
                ErrorKind::Memory,
                "this leaves no room to choose λ; allow a little more --memory, or give --lambda",
            ),
            _ => error,
        },
    )
}

/// The λ whose full pull balances the data term on one voxel that is out by a typical value.
/// Good values of λ lie within a few factors of ten of it, whatever the units.
fn natural_lambda(setup: &Setup, problem: &Problem) -> f64 {
    let (geometry, grid) = (&setup.selection.geometry, &setup.selection.grid);
    let [row_pitch, column_pitch] = geometry.pitch_at_axis();
    let rows = if geometry.has_a_slice_per_row(grid) { 1.0 } else { grid.dz / row_pitch };
    let side = (grid.dx * grid.dy).sqrt();
    let stiffness =
        problem.typical_weight * setup.fitted as f64 * rows * side / column_pitch * side * side;
    let pull = f64::from(problem.transform.absolute_sum());
    if pull > 0.0 { problem.typical_value * stiffness / pull } else { 0.0 }
}

/// Walks downhill from the first rung, and returns a point just above the bottom of the parabola
/// through the best rung and its neighbours.
fn descend_ladder(mut error_at: impl FnMut(f64) -> Result<f64>) -> Result<f64> {
    let (mut behind, mut best) = (error_at(FIRST)?, error_at(FIRST / RATIO)?);
    let (mut rung, mut step) = (FIRST / RATIO, RATIO.recip());
    if best > behind {
        (behind, best, rung, step) = (best, behind, FIRST, RATIO);
    }
    while best < behind && (ENDS[0]..ENDS[1]).contains(&(rung * step)) {
        let ahead = error_at(rung * step)?;
        if ahead >= best {
            let (before, after) = ((behind / best).ln(), (ahead / best).ln());
            let shift = 0.5 * (before - after) / (before + after);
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
        for wanted in [0.11, 1.7, 4.0, 90.0] {
            let found = descend_ladder(|rung: f64| Ok((rung / wanted).ln().powi(2).exp())).unwrap();
            assert!(((found / wanted).ln() - SLACK.sqrt()).abs() < 1e-9, "{found} for {wanted}");
        }
        assert!((ENDS[0]..ENDS[0] * RATIO).contains(&descend_ladder(Ok).unwrap()));
        assert_eq!(descend_ladder(|_| Ok(0.0)).unwrap(), FIRST / RATIO);
    }
}
