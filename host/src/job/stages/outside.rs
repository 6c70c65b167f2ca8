//! Takes what lies outside a small volume out of the data.
//!
//! The whole object is first reconstructed in coarse voxels. The part of it beyond the volume is
//! projected, and subtracted from the line integrals as they are loaded. It fades in across the
//! volume's margin, so that its projections are smooth enough to interpolate.

use std::rc::Rc;

use ndarray::{Array3, Axis};

use super::referee::guess;
use crate::error::Result;
use crate::geometry::Grid;
use crate::job::domain::{MARGIN, Region};
use crate::job::recipe::{Origin, Recipe};
use crate::job::solve::{Driver, Given, solve};
use crate::job::system::{Outside, Runner, Selection, Setup, Source, filling, read_output, zeros};
use crate::plan::Buffer;
use crate::progress::{Stage, Watch};
use crate::solver::Stopping;
use crate::solver::arrays::{GROUP, X};
use crate::workspace::Workspace;

/// The passes of the coarse reconstruction.
const PASSES: usize = 12;

/// The coarse reconstruction, planned.
pub(crate) struct OutsideJob {
    setup: Setup<Selection>,
    recipe: Recipe,
    output: Grid,
}

impl OutsideJob {
    /// `selection` is the binned scan on the coarse grid.
    pub fn new(runner: &Runner, selection: Selection, main: &Recipe, output: Grid) -> Result<Self> {
        let volume = Buffer::on_host("the coarse volume", 4 * selection.grid.len());
        let extras = vec![Self::result(&selection), volume];
        let objective = main.objective.for_any_grid();
        let plain = main.preliminary(0.0, Stopping::After(PASSES));
        let recipe = Recipe { objective, start: Origin::Fbp, ..plain };
        let setup =
            Setup::preliminary(runner, selection, &recipe, &runner.machine.limits, false, extras)?;
        Ok(Self { setup, recipe, output })
    }

    fn result(selection: &Selection) -> Buffer {
        let len = selection.model.views * selection.model.view_len();
        Buffer::on_host("projections of the outside", 4 * len as u64)
    }

    /// What the main plan must count for this job.
    pub fn buffers(&self) -> [Buffer; 2] {
        let setup = &self.setup;
        let (result, plan) = (Self::result(&setup.system), &setup.planned.plan);
        let arrays = setup.planned.allocation.bytes(&setup.system.model);
        let volume = 4 * setup.system.grid.len();
        let on_host = volume + if plan.device_bytes > 0 { 0 } else { arrays };
        [result, Buffer::before_arrays("the outside, beyond the arrays", on_host)]
    }

    pub fn run(self, runner: &mut Runner) -> Result<Rc<Outside>> {
        let Self { mut setup, mut recipe, output } = self;
        setup.system.survey = setup.system.measure()?;
        recipe.lambda = guess(&setup.system, &recipe.objective)?;
        let mut projections = zeros(setup.system.geometry.shape())?;
        let region = &Region::exactly(setup.system.grid);
        let project = |mut driver: Driver, space: &mut Workspace, watch: &mut Watch| {
            driver.iterate(space, watch)?;
            let mut volume = zeros(region.output.shape())?;
            read_output(space, region, filling(&mut volume))?;
            hollow_out(&mut volume, &region.output, &output);
            Source::array(&volume.into(), &region.output)?.load(space, X, region, |_, _| ())?;
            for group in space.groups(&space.views()) {
                space.project(X, GROUP, &group)?;
                space.read_views(GROUP, &group, |view, frame| {
                    projections.index_axis_mut(Axis(0), view).assign(&frame);
                    Ok(())
                })?;
            }
            Ok(())
        };
        runner.within(Stage::ModellingOutside, |runner| {
            solve(runner, &setup, &recipe, Given::nothing(region.solved), project)
        })?;
        let Selection { window, views, .. } = setup.system;
        Ok(Rc::new(Outside { window, views, projections }))
    }
}

/// Clears the voxels within `hole`, and fades in those of its margin.
fn hollow_out(volume: &mut Array3<f32>, grid: &Grid, hole: &Grid) {
    let inside = |axis: usize| -> Vec<f32> {
        let (count, size) = (grid.shape()[axis], grid.spacing()[axis]);
        let half = hole.shape()[axis] as f64 * hole.spacing()[axis] / 2.0;
        let of = |index: usize| {
            let place = grid.centre()[axis] + (index as f64 - (count - 1) as f64 / 2.0) * size;
            let beyond = ((place - hole.centre()[axis]).abs() - half) / size;
            (MARGIN as f64 - 0.5 - beyond).clamp(0.0, 1.0) as f32
        };
        (0..count).map(of).collect()
    };
    let [along_z, along_y, along_x] = [0, 1, 2].map(inside);
    for ((k, j, i), value) in volume.indexed_iter_mut() {
        *value *= 1.0 - along_z[k] * along_y[j] * along_x[i];
    }
}
