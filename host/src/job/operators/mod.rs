//! A and Aᵀ, as jobs of their own.

mod correct;
mod products;
mod simulate;

use std::path::Path;

pub use correct::Corrected;
pub(crate) use correct::correct;
use ndarray::{ArcArray, Array3, ArrayView2, ArrayView3, Axis, Ix3};
pub(crate) use products::Products;
pub(crate) use simulate::simulate;

use super::domain::{Region, output_grid};
use super::files::{Files, Output};
use super::stages::calibrate;
use super::system::{Planned, Runner, Selection, Source, System, filling, read_output, zeros};
use crate::error::Result;
use crate::formats::{ArrayWriter, volume_shape};
use crate::geometry::Grid;
use crate::plan::{Buffer, Candidate, Layout, Need, Use};
use crate::progress::Stage;
use crate::scan::{Mode, Scan};
use crate::solver::arrays::{B, GROUP, X};
use crate::workspace::Array;

/// Ax, from memory to memory.
pub(crate) fn project(
    runner: &mut Runner,
    scan: &Scan,
    volume: &ArcArray<f32, Ix3>,
) -> Result<Array3<f32>> {
    let scan = &calibrate::aligned(runner, scan)?;
    let mut projections = zeros(scan.geometry().shape())?;
    let grid = grid_for(scan, volume.dim().into())?;
    let held =
        Buffer::on_host("the volume and the result", 4 * (volume.len() + projections.len()) as u64);
    let (selection, source) = (Selection::whole(scan, grid)?, Source::array(volume, &grid)?);
    forward(runner, &selection, source, held, |view, frame| {
        projections.index_axis_mut(Axis(0), view).assign(&frame);
        Ok(())
    })?;
    Ok(projections)
}

/// Ax, from file to file.
pub(crate) fn project_file(
    runner: &mut Runner,
    scan: &Scan,
    volume: &Path,
    output: &Path,
) -> Result<()> {
    Files::of_scan(scan).reading([volume]).writing(Output::Projections, [output]).check()?;
    let scan = &calibrate::aligned(runner, scan)?;
    let grid = grid_for(scan, volume_shape(volume, scan.axes())?)?;
    let mut writer = ArrayWriter::projections(output, scan.geometry().shape())?;
    let held = Buffer::on_host("writing", ArrayWriter::BUFFER_BYTES);
    let source = Source::file(volume, &grid, scan.axes())?;
    forward(runner, &Selection::whole(scan, grid)?, source, held, |view, frame| {
        writer.write([view, 0, 0], frame.insert_axis(Axis(0)))
    })?;
    writer.finish(
        &serde_json::json!({ "projection_of": volume.to_string_lossy(), "scan": scan.record() }),
    )
}

/// Aᵀb, into memory.
pub(crate) fn backproject(runner: &mut Runner, scan: &Scan) -> Result<Array3<f32>> {
    let selection = unweighted(runner, scan)?;
    let mut volume = zeros(selection.grid.shape())?;
    let held = Buffer::on_host("the result", 4 * volume.len() as u64);
    backward(runner, &selection, held, filling(&mut volume))?;
    Ok(volume)
}

/// Aᵀb, into a file.
pub(crate) fn backproject_to_file(runner: &mut Runner, scan: &Scan, output: &Path) -> Result<()> {
    Files::of_scan(scan).writing(Output::Volume, [output]).check()?;
    let selection = unweighted(runner, scan)?;
    let mut writer = ArrayWriter::volume(output, &selection.grid, scan.axes())?;
    let held = Buffer::on_host("writing", ArrayWriter::BUFFER_BYTES);
    backward(runner, &selection, held, |origin, block| writer.write(origin, block))?;
    writer.finish(&serde_json::json!({ "back_projection_of": selection.scan.record() }))
}

fn unweighted(runner: &mut Runner, scan: &Scan) -> Result<Selection> {
    runner.machine.admit(scan)?;
    let scan = &calibrate::in_mode(runner, scan, Mode::AsStated)?.without_weights();
    Selection::whole(scan, output_grid(scan)?)
}

/// The scan's volume or, if it gives none, one of this shape with the default voxels.
fn grid_for(scan: &Scan, shape: [usize; 3]) -> Result<Grid> {
    let grid = output_grid(scan)?;
    if scan.grid().is_some() {
        return Ok(grid);
    }
    Ok(Grid { centre: grid.centre, ..Grid::new(shape, grid.spacing())? })
}

/// `held` is what the caller holds meanwhile, and `take` is shown each view.
fn forward(
    runner: &mut Runner,
    selection: &Selection,
    mut volume: Source,
    held: Buffer,
    mut take: impl FnMut(usize, ArrayView2<f32>) -> Result<()>,
) -> Result<()> {
    volume.use_scratch(&runner.machine.limits.scratch);
    let needs = [Need::new(X, Use::Projected), Need::new(GROUP, Use::Updated)];
    let extras = vec![Buffer::on_host("reading volumes", volume.buffer_bytes()), held];
    let planned = runner.where_it_fits(|it| plan(it, selection, &needs, extras.clone()))?;
    runner.run(&selection.model, &planned, |space, watch| {
        volume.load(space, X, &Region::exactly(selection.grid), |_, _| ())?;
        for group in space.groups(&space.views()) {
            watch.report(Stage::Projecting, group.start, Some(space.model.views))?;
            space.project(X, GROUP, &group)?;
            space.read_views(GROUP, &group, &mut take)?;
        }
        Ok(())
    })
}

/// `held` is what the caller holds meanwhile, and `take` is shown each block of the volume.
fn backward(
    runner: &mut Runner,
    selection: &Selection,
    held: Buffer,
    take: impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()>,
) -> Result<()> {
    let needs = [Need::new(X, Use::Read), Need::new(B, Use::Backprojected)];
    let extras = [selection.buffers(), vec![held]].concat();
    let planned = runner.where_it_fits(|it| plan(it, selection, &needs, extras.clone()))?;
    runner.run(&selection.model, &planned, |space, watch| {
        selection.load(space, Array::constant(1.0), watch)?;
        for slab in space.slabs() {
            watch.report(Stage::Projecting, slab.start, Some(space.model.ny))?;
            space.backproject(B, &space.views(), X, &slab)?;
        }
        read_output(space, &Region::exactly(selection.grid), take)
    })
}

fn plan(
    runner: &Runner,
    selection: &Selection,
    needs: &[Need],
    extras: Vec<Buffer>,
) -> Result<Planned> {
    let candidate = |layout| Candidate { layout, needs: needs.into(), subsets: 1 };
    let candidates = [Layout::Resident, Layout::Streamed].map(candidate);
    runner.plan(&selection.model, 0, &candidates, &runner.machine.limits, extras)
}
