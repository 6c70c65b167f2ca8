//! Takes what lies outside a small volume out of the data.
//!
//! The whole object is first reconstructed in coarse voxels. The part of it beyond the volume is
//! projected, and subtracted from the line integrals as they are loaded. It fades in across the
//! volume's margin, so that its projections are smooth enough to interpolate.

use std::rc::Rc;

use ndarray::{Array3, ArrayViewMut2, Axis, s};

use super::coarse::CoarseSolve;
use super::region::Region;
use super::selection::Selection;
use super::volumes::{Source, filling, read_output};
use super::window::Window;
use super::{Minimisation, Runner, zeros};
use crate::error::Result;
use crate::geometry::Grid;
use crate::plan::Buffer;
use crate::progress::Stage;
use crate::solver::Stopping;
use crate::solver::arrays::{GROUP, X};

/// The passes of the coarse reconstruction.
const PASSES: usize = 12;
/// The width of the volume's margin, in coarse voxels.
pub(super) const MARGIN: usize = 2;

/// The coarse reconstruction, planned.
pub(super) struct OutsideJob {
    solve: CoarseSolve,
    output: Grid,
}

/// The line integrals through all that lies outside the volume.
pub(super) struct Outside {
    window: Window,
    /// The scan's views, in the order of `projections`.
    views: Vec<usize>,
    projections: Array3<f32>,
}

impl OutsideJob {
    /// `selection` is the binned scan on the coarse grid.
    pub fn new(
        runner: &Runner,
        selection: Selection,
        main: &Minimisation,
        output: Grid,
    ) -> Result<Self> {
        let volume = Buffer::on_host("the coarse volume", 4 * selection.grid.len());
        let extras = vec![Self::result(&selection), volume];
        let (objective, limits) = (main.objective.for_any_grid(), &runner.machine.limits);
        let solve = CoarseSolve::new(
            runner,
            selection,
            objective,
            Stopping::After(PASSES),
            limits,
            extras,
        )?;
        Ok(Self { solve, output })
    }

    fn result(selection: &Selection) -> Buffer {
        let len = selection.model.views * selection.model.view_len();
        Buffer::on_host("projections of the outside", 4 * len as u64)
    }

    /// What the main plan must count for this job.
    pub fn buffers(&self) -> [Buffer; 2] {
        let setup = &self.solve.setup;
        let (result, plan) = (Self::result(&setup.system), &setup.planned.plan);
        let arrays = setup.planned.allocation.bytes(&setup.system.model);
        let volume = 4 * setup.system.grid.len();
        let on_host = volume + if plan.device_bytes > 0 { 0 } else { arrays };
        [result, Buffer::before_arrays("the outside, beyond the arrays", on_host)]
    }

    pub fn run(self, runner: &mut Runner) -> Result<Rc<Outside>> {
        let Self { mut solve, output } = self;
        let mut projections = zeros(solve.setup.system.geometry.shape())?;
        let region = &Region::exactly(solve.setup.system.grid);
        solve.run(runner, Stage::ModellingOutside, None, |space, _, _| {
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
        })?;
        let Selection { window, views, .. } = solve.setup.system;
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

impl Outside {
    /// Subtracts it from a part of one of the scan's views, which starts at this row and column
    /// and has so many of them in each `bin`.
    pub fn subtract(
        &self,
        view: usize,
        origin: [usize; 2],
        bin: [usize; 2],
        mut frame: ArrayViewMut2<f32>,
    ) {
        let place = self.views.iter().position(|&other| other == view).expect("the same views");
        let coarse = self.projections.slice(s![place, .., ..]);
        let starts = [self.window.rows.start, self.window.columns.start];
        // The two coarse pixels that a fine one lies between, and its part of the second.
        let between = |axis: usize, index: usize| {
            let fine =
                (origin[axis] - starts[axis]) as f32 + (index as f32 + 0.5) * bin[axis] as f32;
            let last = coarse.shape()[axis] - 1;
            let at = (fine / self.window.bin[axis] as f32 - 0.5).clamp(0.0, last as f32);
            (at as usize, last.min(at as usize + 1), at.fract())
        };
        let rows: Vec<_> = (0..frame.nrows()).map(|row| between(0, row)).collect();
        for (column, values) in frame.columns_mut().into_iter().enumerate() {
            let (left, right, across) = between(1, column);
            let at =
                |row: usize| coarse[[row, left]] * (1.0 - across) + coarse[[row, right]] * across;
            for (value, &(below, above, up)) in values.into_iter().zip(&rows) {
                *value -= at(below) * (1.0 - up) + at(above) * up;
            }
        }
    }
}
