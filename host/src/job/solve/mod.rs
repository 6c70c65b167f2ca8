//! The one solve. It serves the main run, its start at half size, the outside and every trial.

mod driver;
mod finish;
mod given;
mod half_image;
mod half_size;
mod knowledge;
mod monitor;
mod observer;

use std::path::PathBuf;

pub(crate) use driver::Driver;
pub use driver::Stop;
pub(crate) use finish::{
    STEP_VARIANCE, add_residual, blurred_fbp, diffusion, fbp_of_residual, within_slices,
};
pub(crate) use given::Given;
pub(crate) use half_size::HalfSize;
pub(crate) use knowledge::is_round;
pub(crate) use monitor::Reference;
pub(crate) use observer::Observer;

use super::checkpoint::CheckpointWriter;
use super::domain::Reaches;
use super::recipe::{Origin, Recipe};
use super::system::{Runner, Selection, Setup, System, sections};
use crate::error::Result;
use crate::geometry::Beam;
use crate::progress::{Stage, Watch};
use crate::solver::arrays::X;
use crate::solver::{Scale, Schedule, Solver, Stopping};
use crate::workspace::Workspace;
use half_image::{HalfImage, NORM_OF_DOUBLE};

/// Loads the system, makes the recipe's start or resumes a checkpoint, and leaves the iterations
/// to `work`.
pub(crate) fn solve<'caller, S: System, T>(
    runner: &mut Runner,
    setup: &Setup<S>,
    recipe: &Recipe,
    mut given: Given<'caller>,
    work: impl FnOnce(Driver<'caller>, &mut Workspace, &mut Watch) -> Result<T>,
) -> Result<T> {
    let (system, region) = (&setup.system, given.region);
    let saved_scale = given.checkpoint.as_ref().and_then(|it| Some(it.saved.as_ref()?.scale()));
    let half_size = match saved_scale {
        None => at_half_size(runner, setup, recipe)?,
        Some(_) => None,
    };
    let known = setup.norm.get().filter(|it| it.0 == recipe.beginning()).map(|it| it.1);
    let norm = match saved_scale {
        None if known.is_none() => norm_of_smaller(runner, setup, recipe)?,
        _ => known,
    };
    setup.run(runner, |space, watch, loaded| {
        let problem = setup.problem(recipe, saved_scale.unwrap_or(loaded.scale));
        let mut driver = Driver::new(setup.method(recipe), problem, recipe, &region, system.axis());
        (driver.observer, driver.measures_always) = (given.observer, given.measures_always);
        let reference = given.reference.map(|it| Reference::load(space, it, &region));
        driver.reference = reference.transpose()?;
        if recipe.starts_in_disc {
            given.known.use_disc();
        }
        given.known.load(space, &region, &driver.problem.data, system.selection())?;
        let writer = given.checkpoint.map(|checkpoint| {
            let Driver { method, problem, .. } = &driver;
            CheckpointWriter::new(checkpoint, loaded.checksum, &**method, problem, space)
        });
        driver.checkpoints = writer.transpose()?;

        let is_fresh = saved_scale.is_none();
        if is_fresh {
            let measure = || driver.method.measure(space, &driver.problem, watch);
            let measured = norm.map_or_else(measure, Ok)?;
            setup.norm.set(Some((recipe.beginning(), measured)));
            driver.run.norm = half_size.as_ref().map_or(measured, |it| it.norm_given(measured));
        }
        let starts_from_fbp = is_fresh
            && half_size.is_none()
            && !matches!(recipe.start, Origin::Zero | Origin::Given);
        if starts_from_fbp || given.preview.is_some() {
            driver.fbp_seconds = system.timed_estimate(space, watch)?;
            let kept = given.preview.map(|kept| sections(space, &region, kept));
            driver.fbp_sections = kept.transpose()?;
        }
        let is_quick = matches!(recipe.solver, Solver::Pdfw { schedule: Schedule::Auto, .. });
        match (half_size, given.start.take(), system.selection()) {
            (Some(image), ..) => {
                driver.fbp_seconds += image.fbp_seconds;
                image.enlarge(space)?;
            }
            (_, Some(mut source), _) => source.load(space, X, &region, |_, _| ())?,
            _ if recipe.start == Origin::Zero => space.clear(X)?,
            (.., Some(scan)) if is_quick && recipe.stopping != Stopping::After(0) => {
                scan.clear_corners(space, X)?;
            }
            _ => {}
        }
        given.on_start.iter_mut().try_for_each(|adjust| adjust(space))?;
        driver.start(space, watch)?;
        driver.problem.constraints.has_support &= !recipe.starts_in_disc;
        work(driver, space, watch)
    })
}

/// The norm takes a dozen steps to measure, which is too much for a run of two passes. Where rays
/// are level, every slice has the same operator, and a few tell the norm of all. A cone is measured
/// at half size.
fn norm_of_smaller<S: System>(
    runner: &mut Runner,
    setup: &Setup<S>,
    recipe: &Recipe,
) -> Result<Option<f64>> {
    const FEW: usize = 8;
    let is_thick = |it: &&Selection| it.grid.nz > FEW * it.model.ranks().count && recipe.is_dense;
    let Some(whole) = setup.system.selection().filter(is_thick) else { return Ok(None) };
    let (mut method, first) = (setup.method(recipe), (whole.grid.nz - FEW) / 2);
    let (smaller, factor) = if whole.geometry.beam == Beam::Cone {
        let suits = recipe.is_brief && whole.grid.nz > 4 * FEW && whole.model.ranks().count <= 8;
        let half = suits.then(|| HalfSize::new(whole, 2)).flatten();
        // With half of the views too, they overlap as they do at full size.
        let thinned = half.map(|HalfSize(half)| {
            let views: Vec<_> = half.views.iter().copied().step_by(2).collect();
            let subsets = method.subsets(views.len());
            half.part(views, 0, half.window.rows.clone(), half.grid)?.in_subsets(subsets)
        });
        (thinned, NORM_OF_DOUBLE)
    } else {
        let level = Reaches::new(&whole.geometry, &whole.grid).level(first..first + FEW);
        (level.map(|part| whole.within(&part)), 1.0)
    };
    let Some(smaller) = smaller.transpose()? else { return Ok(None) };
    let problem = setup.problem_of(&smaller, recipe, Scale::default());
    runner.run(&smaller.model, &setup.planned, |space, watch| {
        method.measure(space, &problem, watch).map(|norm| Some(factor * norm))
    })
}

/// The image at half size, if the recipe starts from it. Each rank solves all of it.
fn at_half_size<S: System>(
    runner: &mut Runner,
    main: &Setup<S>,
    recipe: &Recipe,
) -> Result<Option<HalfImage>> {
    let Some(half) = main.system.selection().and_then(|whole| HalfSize::of(whole, recipe)) else {
        return Ok(None);
    };
    let limits = main.limits_within(runner);
    let (setup, recipe, is_in_memory) = half.plan(runner, recipe, &main.planned.plan, &limits)?;
    runner.within(Stage::StartingAtHalfSize, |runner| {
        keep_half(runner, &setup, &recipe, limits.scratch, is_in_memory).map(Some)
    })
}

/// It is not generic, which ends the recursion of [`solve`]'s types.
fn keep_half(
    runner: &mut Runner,
    setup: &Setup<Selection>,
    recipe: &Recipe,
    folder: PathBuf,
    is_in_memory: bool,
) -> Result<HalfImage> {
    solve(runner, setup, recipe, Given::nothing(setup.system.grid), |mut driver, space, watch| {
        driver.iterate(space, watch)?;
        HalfImage::keep(space, &driver, folder, is_in_memory)
    })
}
