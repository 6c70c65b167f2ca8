//! A solve on binned pixels and coarse voxels, which comes before the main one.

use super::driver::{Driver, Run};
use super::estimate::Estimate;
use super::region::{Region, field_radius};
use super::selection::Selection;
use super::setup::{Demands, Setup, System};
use super::{Lambda, Minimisation, Runner};
use crate::error::Result;
use crate::plan::{Buffer, Layout, Limits};
use crate::progress::{Progress, Stage};
use crate::solver::arrays::X;
use crate::solver::{Objective, Problem, Solver, Stopping};
use crate::workspace::Workspace;

/// It is planned, and holds no memory yet.
pub(super) struct CoarseSolve {
    pub setup: Setup<Selection>,
    minimisation: Minimisation,
    /// How long its filtered back projection took, once it has run.
    pub fbp_seconds: f64,
}

impl CoarseSolve {
    /// `extras` is what the host holds meanwhile, besides what reads the scan.
    pub fn new(
        runner: &Runner,
        selection: Selection,
        objective: Objective,
        stopping: Stopping,
        limits: &Limits,
        mut extras: Vec<Buffer>,
    ) -> Result<Self> {
        let (lambda, solver) = (Lambda::Auto { smoothing: 1.0 }, Solver::DEFAULT);
        let minimisation = Minimisation { objective, lambda, solver, stopping };
        extras.extend(selection.buffers());
        let demands = Demands {
            minimisation: Some(&minimisation),
            layouts: &[Layout::Resident, Layout::Streamed],
            limits: &Limits { layout: Layout::Auto, ..limits.clone() },
            has_reference: false,
            extras,
        };
        Ok(Self { setup: Setup::new(runner, selection, demands)?, minimisation, fbp_seconds: 0.0 })
    }

    /// Solves, as this `stage` of the work, and shows `take` the workspace with the image in `X`.
    /// With no `lambda`, it follows from the noise.
    pub fn run<T>(
        &mut self,
        runner: &mut Runner,
        stage: Stage,
        lambda: Option<f64>,
        take: impl FnOnce(&mut Workspace, &Problem, &Run) -> Result<T>,
    ) -> Result<T> {
        let Self { setup, minimisation, fbp_seconds } = self;
        let mut method = setup.method.take().expect("PDFW iterates");
        let (selection, region) = (&setup.system, Region::exactly(setup.system.grid));
        runner.watch.within = Some(Progress { stage, done: 0, total: None });
        let taken = setup.run(runner, |space, watch, loaded| {
            let mut problem = setup.problem(minimisation, 0.0, loaded.scale);
            let estimate = Estimate::new(selection, &problem, &loaded);
            estimate.apply(lambda.unwrap_or(estimate.rung * estimate.unit), &mut problem);
            let norm = method.measure(space, &problem, watch)?;
            let mut run = Run { norm, ..Run::default() };
            *fbp_seconds = selection.timed_estimate(space, watch)?;
            clear_corners(space, selection)?;
            let mut driver =
                Driver::new(&mut *method, problem, minimisation, &region, selection.axis());
            driver.start(space, &mut run, watch)?;
            driver.iterate(space, &mut run, watch)?;
            take(space, &driver.problem, &run)
        });
        runner.watch.within = None;
        taken
    }
}

/// Sets `X` to 0 beyond the field of view, unless the object is known to reach there. FBP leaves
/// large errors in those voxels, and the few rays that cross them would take long to remove them.
fn clear_corners(space: &mut Workspace, of: &Selection) -> Result<()> {
    if of.is_truncated || !of.geometry.stands_along_z() {
        return Ok(());
    }
    let (radius, mut j) = (field_radius(of.scan.geometry()), 0.0);
    space.edit_bytes(X, |plane| {
        for (i, stack) in plane.chunks_mut(size_of::<f32>() * of.grid.nz).enumerate() {
            if of.grid.position([0.0, j, i as f64]).truncate().length() > radius {
                stack.fill(0);
            }
        }
        j += 1.0;
    })
}
