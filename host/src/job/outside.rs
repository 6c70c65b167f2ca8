//! Takes what lies outside a small volume out of the data.
//!
//! The whole object is first reconstructed in coarse voxels. The part of it beyond the volume is
//! projected, and subtracted from the line integrals as they are loaded. It fades in across the
//! volume's margin, so that its projections are smooth enough to interpolate.

use std::rc::Rc;

use ndarray::{Array3, ArrayViewMut2, Axis, s};

use super::driver::{Driver, Run};
use super::lambda::Estimate;
use super::region::Region;
use super::selection::Selection;
use super::setup::{Demands, Setup, System};
use super::volumes::{Source, filling, read_output};
use super::window::Window;
use super::{Lambda, Minimisation, Runner, zeros};
use crate::error::Result;
use crate::geometry::Grid;
use crate::plan::{Buffer, Layout};
use crate::progress::{Progress, Stage};
use crate::solver::arrays::{GROUP, X};
use crate::solver::{Solver, Stopping};

/// The passes of the coarse reconstruction.
const PASSES: usize = 12;
/// The width of the volume's margin, in coarse voxels.
pub(super) const MARGIN: usize = 2;

/// The coarse reconstruction, planned.
pub(super) struct CoarseJob {
    setup: Setup<Selection>,
    minimisation: Minimisation,
    output: Grid,
}

/// The line integrals through all that lies outside the volume.
pub(super) struct Outside {
    window: Window,
    /// The scan's views, in the order of `projections`.
    views: Vec<usize>,
    projections: Array3<f32>,
}

impl CoarseJob {
    /// `selection` is the binned scan on the coarse grid.
    pub fn new(
        runner: &Runner,
        selection: Selection,
        main: &Minimisation,
        output: Grid,
    ) -> Result<Self> {
        let minimisation = Minimisation {
            objective: main.objective.for_any_grid(),
            lambda: Lambda::Auto { smoothing: 1.0 },
            solver: Solver::DEFAULT,
            stopping: Stopping::After(PASSES),
        };
        let mut extras = selection.buffers();
        extras.push(Self::result(&selection));
        extras.push(Buffer::on_host("the coarse volume", 4 * selection.grid.len()));
        let limits = crate::plan::Limits { layout: Layout::Auto, ..runner.machine.limits.clone() };
        let demands = Demands {
            minimisation: Some(&minimisation),
            layouts: &[Layout::Resident, Layout::Streamed],
            limits: &limits,
            has_reference: false,
            extras,
        };
        Ok(Self { setup: Setup::new(runner, selection, demands)?, minimisation, output })
    }

    fn result(selection: &Selection) -> Buffer {
        let len = selection.model.views * selection.model.view_len();
        Buffer::on_host("projections of the outside", 4 * len as u64)
    }

    /// What the main plan must count for this job.
    pub fn buffers(&self) -> [Buffer; 2] {
        let (result, plan) = (Self::result(&self.setup.system), &self.setup.planned.plan);
        let arrays = self.setup.planned.allocation.bytes(&self.setup.system.model);
        let volume = 4 * self.setup.system.grid.len();
        let on_host = volume + if plan.device_bytes > 0 { 0 } else { arrays };
        [result, Buffer::before_arrays("the outside, beyond the arrays", on_host)]
    }

    pub fn run(self, runner: &mut Runner) -> Result<Rc<Outside>> {
        let Self { mut setup, minimisation, output } = self;
        let mut method = setup.method.take().expect("PDFW iterates");
        let (selection, region) = (&setup.system, Region::exactly(setup.system.grid));
        let mut projections = zeros(selection.geometry.shape())?;
        runner.watch.within =
            Some(Progress { stage: Stage::ModellingOutside, done: 0, total: None });
        setup.run(runner, |space, watch, loaded| {
            let mut problem = setup.problem(&minimisation, 0.0, loaded.scale);
            let Estimate { unit, rung, .. } = Estimate::new(selection, &problem, &loaded);
            problem.regulariser.lambda = rung * unit;
            let norm = method.measure(space, &problem, watch)?;
            let mut run = Run { norm, ..Run::default() };
            selection.estimate(space, watch)?;
            let mut driver =
                Driver::new(&mut *method, problem, &minimisation, &region, selection.axis());
            driver.start(space, &mut run, watch)?;
            driver.iterate(space, &mut run, watch)?;

            let mut volume = zeros(region.output.shape())?;
            read_output(space, &region, filling(&mut volume))?;
            hollow_out(&mut volume, &region.output, &output);
            Source::array(&volume.into(), &region.output)?.load(space, X, &region, |_, _| ())?;
            for group in space.groups(&space.views()) {
                space.project(X, GROUP, &group)?;
                space.read_views(GROUP, &group, |view, frame| {
                    projections.index_axis_mut(Axis(0), view).assign(&frame);
                    Ok(())
                })?;
            }
            Ok(())
        })?;
        runner.watch.within = None;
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

impl Outside {
    /// Subtracts it from a part of one of the scan's views, which starts at this row and column.
    pub fn subtract(&self, view: usize, origin: [usize; 2], mut frame: ArrayViewMut2<f32>) {
        let place = self.views.iter().position(|&other| other == view).expect("the same views");
        let coarse = self.projections.slice(s![place, .., ..]);
        let starts = [self.window.rows.start, self.window.columns.start];
        // The two coarse pixels that a fine one lies between, and its part of the second.
        let between = |axis: usize, index: usize| {
            let (fine, last) = (origin[axis] + index - starts[axis], coarse.shape()[axis] - 1);
            let at =
                ((fine as f32 + 0.5) / self.window.bin[axis] as f32 - 0.5).clamp(0.0, last as f32);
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
