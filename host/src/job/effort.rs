//! How much work a job is, and how long it will take here.
//!
//! Work is counted in projections, forward or back, of all of the job's voxels and views.

use std::time::Instant;

use ndarray::Array2;
use pdfw_kernels::rules::Assign;

use super::domain::{Reaches, ReadoutFrames};
use super::recipe::{Finish, Recipe};
use super::stages::referee::{Referee, most_passes, short_fit};
use super::system::{Runner, Selection, Setup};
use crate::error::Result;
use crate::plan::Forecast;
use crate::solver::arrays::{B, GROUP, X};
use crate::solver::{Scale, Stopping};
use crate::workspace::{Array, Workspace};

/// The passes that the trials usually call for, from plenty of views and from few, and those that
/// the default schedule takes to settle.
const USUAL_PASSES: [usize; 3] = [6, 24, 22];
/// The step sizes, the starting image, the look at the residual and the cost, from few views and from plenty.
const BESIDES: [f64; 2] = [4.0, 2.5];
/// The probe takes this many slices, or more if they hold fewer voxels than this.
const PROBED_SLICES: usize = 32;
const PROBED_VOXELS: usize = 8_000_000;
/// It takes a step with the first number of views, which make one subset, and projects the second.
const PROBED_VIEWS: [usize; 2] = [6, 38];
const PROBED_FRAMES: usize = 4;

/// The passes of a recipe, or before its trials those that are usual.
fn passes(recipe: &Recipe, whole: &Selection, awaits_trials: bool) -> usize {
    match recipe.stopping {
        Stopping::After(passes) | Stopping::Rehearsed(passes) => passes,
        _ if awaits_trials && recipe.is_brief => short_fit(whole, recipe),
        _ if awaits_trials && recipe.is_dense => USUAL_PASSES[0],
        _ if awaits_trials && recipe.is_plain => USUAL_PASSES[1].min(most_passes(whole.grid.len())),
        _ => USUAL_PASSES[2],
    }
}

/// The work that is left before the trials, or after them. Parts' margins make the main solve
/// `larger` by a factor.
pub(super) fn work(
    recipe: Option<&Recipe>,
    of: &Selection,
    larger: f64,
    awaits_trials: bool,
) -> f64 {
    let Some(recipe) = recipe else { return larger };
    let finish = match recipe.finish {
        Finish::Restore { gain, .. } if gain > 0.0 => 2.0,
        _ => 0.0,
    };
    let trials = if awaits_trials { Referee::work(of, recipe) } else { 0.0 };
    trials
        + larger
            * (2.0 * passes(recipe, of, awaits_trials) as f64
                + BESIDES[usize::from(recipe.is_dense)]
                + finish)
}

/// From the time that a few frames take to read, and a few slices and views to step and project.
pub(super) fn forecast(
    runner: &mut Runner,
    setup: &Setup<Selection>,
    recipe: Option<&Recipe>,
    (larger, awaits_trials): (f64, bool),
) -> Result<Forecast> {
    let (whole, parts) = (&setup.system, setup.planned.plan.parts);
    let (nz, views) = (whole.grid.nz, whole.views.len());
    let count = PROBED_SLICES.max(PROBED_VOXELS / (whole.grid.nx * whole.grid.ny)) / 16 * 16;
    let count = count.min(nz / parts).min(whole.model.nz).max(1);
    let middle = (nz - count) / 2..(nz - count) / 2 + count;
    let mut part = Reaches::new(&whole.geometry, &whole.grid).part(middle.clone(), 0);
    part.iter_mut().for_each(|part| part.slices = middle.clone());
    let probed = part.map_or_else(|| whole.unshared(), |part| whole.within(&part))?;

    let [of_step, of_few, of_more] = runner.run(&probed.model, &setup.planned, |space, _| {
        // Voxels of 0 would be skipped.
        space.map_all(Assign { scale: 1.0 }, [X, Array::constant(1.0)])?;
        let group = space.groups(&space.views()).next().map_or(1, |group| group.len());
        let [few, more] = PROBED_VIEWS.map(|count| count.min(group));
        let pair = |space: &mut Workspace, count: usize| {
            space.project(X, GROUP, &(0..count))?;
            space.map(Assign { scale: 1e-6 }, [B, GROUP], &(0..count))?;
            space.slabs().try_for_each(|slab| space.backproject(B, &(0..count), X, &slab))
        };
        let mut of_step = 0.0;
        if let Some(recipe) = recipe {
            let mut method = setup.method(recipe);
            let mut problem = setup.problem_of(&probed, recipe, Scale { value: 1.0, weight: 1.0 });
            (problem.data.views, problem.regulariser.lambda) = (0..few, 1e-3);
            problem.constraints.has_support = false;
            // The first step also has the system supply its pages.
            method.start(space, &problem)?;
            method.step(space, &problem, 1e6, 0)?;
            of_step = timed(space, |space| method.step(space, &problem, 1e6, 1))?;
        }
        pair(space, few)?;
        let of_few = timed(space, |space| pair(space, few))?;
        let of_more = timed(space, |space| pair(space, more))?;
        let each = if more > few { (of_more - of_few) / (more - few) as f64 } else { 0.0 };
        let each = if space.model.is_fourier { each.max(0.0) } else { of_more / more as f64 };
        Ok([(of_step - each * few as f64).max(0.0), (of_more - each * more as f64).max(0.0), each])
    })?;
    let thicker = nz as f64 / probed.grid.nz as f64;
    let of_views = of_more * views as f64;
    let reading = reading_seconds(whole)?;
    let fbp_seconds = reading + thicker * (of_few + of_views) / 2.0;
    let Some(recipe) = recipe else {
        return Ok(Forecast { seconds: fbp_seconds, fbp_seconds, iterations: None });
    };
    let pass = thicker * (setup.method(recipe).subsets(views).count as f64 * of_step + of_views);
    Ok(Forecast {
        seconds: reading + pass * work(Some(recipe), whole, larger, awaits_trials) / 2.0,
        fbp_seconds,
        iterations: Some(passes(recipe, whole, awaits_trials)),
    })
}

fn timed(space: &mut Workspace, work: impl FnOnce(&mut Workspace) -> Result<()>) -> Result<f64> {
    space.synchronise()?;
    let began = Instant::now();
    work(space)?;
    space.synchronise()?;
    Ok(began.elapsed().as_secs_f64())
}

/// Counts are read once more, to calibrate them. Filtering a pixel and writing a voxel each take
/// about as long as reading a line integral does.
fn reading_seconds(of: &Selection) -> Result<f64> {
    if !of.scan.has_projections() {
        return Ok(0.0);
    }
    let [views, rows, columns] = of.geometry.shape();
    let mut reader = ReadoutFrames::new(&of.scan, &of.window, 0..rows)?;
    let (mut frame, began) = (Array2::zeros((columns, rows)).reversed_axes(), Instant::now());
    for probe in 0..PROBED_FRAMES {
        reader.read(of.views[probe * views / PROBED_FRAMES], frame.view_mut(), None)?;
    }
    let frames = views as f64 * 2.0 + of.grid.len() as f64 / frame.len() as f64;
    Ok(began.elapsed().as_secs_f64() / PROBED_FRAMES as f64 * frames / of.readers as f64)
}
