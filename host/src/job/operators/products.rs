//! A and Aᵀ in a workspace that stays open between products.

use ndarray::{ArrayView3, ArrayViewMut3, Axis, s};

use crate::backend::Device;
use crate::error::{Result, ensure};
use crate::geometry::Grid;
use crate::job::domain::output_grid;
use crate::job::stages::calibrate::aligned;
use crate::job::system::{Runner, Selection};
use crate::plan::{Candidate, Layout, Need, Plan, Use};
use crate::progress::{Stage, Watch};
use crate::scan::Scan;
use crate::solver::arrays::{B, GROUP, NOWHERE, X};
use crate::workspace::{Detached, Workspace};

pub(crate) struct Products {
    pub grid: Grid,
    pub plan: Plan,
    device: Device,
    space: Detached,
}

impl Products {
    pub fn new(runner: &Runner, scan: &Scan) -> Result<Self> {
        let (scan, limits) = (&aligned(runner, scan)?, &runner.machine.limits);
        let Selection { grid, model, .. } = Selection::whole(scan, output_grid(scan)?)?;
        let uses = [(X, Use::Projected), (B, Use::Backprojected), (GROUP, Use::Updated)];
        let needs = uses.map(|(array, usage)| Need::new(array, usage));
        let candidate = |layout| Candidate { layout, needs: needs.into(), subsets: 1 };
        let candidates = [Layout::Resident, Layout::Streamed].map(candidate);
        let planned = runner.plan(&model, 0, &candidates, limits, Vec::new())?;
        let (mut device, allocation) = (runner.machine.open()?, planned.allocation);
        let space = Workspace::new(&mut device, &model, &allocation.residencies, allocation.pieces);
        Ok(Self { grid, plan: planned.plan, space: space?.detach(), device })
    }

    pub fn project(
        &mut self,
        volume: ArrayView3<f32>,
        mut projections: ArrayViewMut3<f32>,
        watch: &mut Watch,
    ) -> Result<()> {
        self.check_shapes(volume.shape(), projections.shape())?;
        check_finite("the volume holds", volume)?;
        self.space.with(&mut self.device, |space| {
            space.write_image(X, |first, mut block| {
                let planes = first..first + block.dim().1;
                block.assign(&volume.slice(s![.., planes, ..]));
                Ok(())
            })?;
            for group in space.groups(&space.views()) {
                watch.report(Stage::Projecting, group.start, Some(space.model.views))?;
                space.project(X, GROUP, &group)?;
                space.read_views(GROUP, &group, |view, frame| {
                    projections.index_axis_mut(Axis(0), view).assign(&frame);
                    Ok(())
                })?;
            }
            Ok(())
        })
    }

    pub fn backproject(
        &mut self,
        projections: ArrayView3<f32>,
        mut volume: ArrayViewMut3<f32>,
        watch: &mut Watch,
    ) -> Result<()> {
        self.check_shapes(volume.shape(), projections.shape())?;
        check_finite("the projections hold", projections)?;
        self.space.with(&mut self.device, |space| {
            for group in space.groups(&space.views()) {
                space.write_views([B, NOWHERE], &group, |view, [mut frame, _]| {
                    frame.assign(&projections.index_axis(Axis(0), view));
                    Ok(())
                })?;
            }
            for slab in space.slabs() {
                watch.report(Stage::Projecting, slab.start, Some(space.model.ny))?;
                space.backproject(B, &space.views(), X, &slab)?;
            }
            space.read_image(X, |first, block| {
                volume.slice_mut(s![.., first..first + block.dim().1, ..]).assign(&block);
                Ok(())
            })
        })
    }

    fn check_shapes(&self, volume: &[usize], projections: &[usize]) -> Result<()> {
        let (voxels, pixels) = (self.grid.shape(), self.plan.data_shape);
        ensure!(
            volume == voxels && projections == pixels,
            "the volume and the projections have the shapes {volume:?} and {projections:?}, but \
             the projector's are {voxels:?} (z, y, x) and {pixels:?} (views, rows, columns)"
        );
        Ok(())
    }
}

fn check_finite(subject: &str, array: ArrayView3<f32>) -> Result<()> {
    let is_finite = array.fold(true, |all, value| all & value.is_finite());
    ensure!(is_finite, "{subject} NaN or infinity; replace those values");
    Ok(())
}
