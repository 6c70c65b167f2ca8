//! A and Aᵀ, as jobs of their own.

use std::path::Path;

use ndarray::{ArcArray, Array3, ArrayView2, ArrayView3, Axis, Ix3};

use super::load::Selection;
use super::region::{Region, output_grid};
use super::volumes::{Source, filling, read_output};
use super::{files, scan_buffers, zeros};
use crate::backend::Target;
use crate::error::Result;
use crate::formats::{ArrayWriter, open_array};
use crate::geometry::Grid;
use crate::options::{Layout, Resources, Start};
use crate::plan::{Buffer, Candidate, Need, Request, Use};
use crate::progress::{Stage, Watch};
use crate::scan::Scan;
use crate::solver::arrays::{B, GROUP, X};
use crate::workspace::{Array, Workspace};

/// Ax, indexed `[view, row, column]`, for a volume indexed `[z, y, x]`.
///
/// If the scan gives no volume, the voxels are as large as the pixels are at the axis.
pub fn project(
    scan: &Scan,
    volume: ArcArray<f32, Ix3>,
    resources: &Resources,
) -> Result<Array3<f32>> {
    project_watched(scan, volume, resources, &mut Watch::default())
}

/// Aᵀb, unfiltered and unweighted, indexed `[z, y, x]`.
pub fn backproject(scan: &Scan, resources: &Resources) -> Result<Array3<f32>> {
    backproject_watched(scan, resources, &mut Watch::default())
}

pub(crate) fn project_watched(
    scan: &Scan,
    volume: ArcArray<f32, Ix3>,
    resources: &Resources,
    watch: &mut Watch,
) -> Result<Array3<f32>> {
    let scan = &scan.aligned()?;
    let mut projections = zeros(scan.geometry().shape())?;
    let grid = grid_for(scan, volume.dim().into())?;
    let held =
        Buffer::on_host("the volume and the result", 4 * (volume.len() + projections.len()) as u64);
    let mut job = Operation { scan, grid, resources, held, watch };
    job.project(&Start::Array(volume), |view, frame| {
        projections.index_axis_mut(Axis(0), view).assign(&frame);
        Ok(())
    })?;
    Ok(projections)
}

pub(crate) fn backproject_watched(
    scan: &Scan,
    resources: &Resources,
    watch: &mut Watch,
) -> Result<Array3<f32>> {
    let scan = &scan.calibrated()?.without_weights();
    let grid = output_grid(scan)?;
    let mut volume = zeros(grid.shape())?;
    let held = Buffer::on_host("the result", 4 * volume.len() as u64);
    let mut job = Operation { scan, grid, resources, held, watch };
    job.backproject(filling(&mut volume))?;
    Ok(volume)
}

/// [`project`], from file to file.
pub(crate) fn project_file(
    scan: &Scan,
    volume: &Path,
    output: &Path,
    resources: &Resources,
    watch: &mut Watch,
) -> Result<()> {
    files::check_projections(output, scan, [volume.to_owned()])?;
    let scan = &scan.aligned()?;
    let grid = grid_for(scan, scan.axes().stored_shape(open_array(volume)?.shape()))?;
    let mut writer = ArrayWriter::projections(output, scan.geometry().shape())?;
    let held = Buffer::on_host("writing", ArrayWriter::BUFFER_BYTES);
    let resources = &resources.for_output(output);
    let mut job = Operation { scan, grid, resources, held, watch };
    job.project(&Start::File(volume.into()), |view, frame| {
        writer.write([view, 0, 0], frame.insert_axis(Axis(0)))
    })?;
    writer.finish(
        &serde_json::json!({ "projection_of": volume.to_string_lossy(), "scan": scan.record() }),
    )
}

/// [`backproject`], into a file.
pub(crate) fn backproject_to_file(
    scan: &Scan,
    output: &Path,
    resources: &Resources,
    watch: &mut Watch,
) -> Result<()> {
    files::check_array(output, scan.input_files())?;
    let scan = &scan.calibrated()?.without_weights();
    let grid = output_grid(scan)?;
    let mut writer = ArrayWriter::volume(output, &grid, scan.axes())?;
    let held = Buffer::on_host("writing", ArrayWriter::BUFFER_BYTES);
    let resources = &resources.for_output(output);
    let mut job = Operation { scan, grid, resources, held, watch };
    job.backproject(|origin, block| writer.write(origin, block))?;
    writer.finish(&serde_json::json!({ "back_projection_of": scan.record() }))
}

fn grid_for(scan: &Scan, shape: [usize; 3]) -> Result<Grid> {
    let grid = output_grid(scan)?;
    if scan.grid().is_some() {
        return Ok(grid);
    }
    Ok(Grid { centre: grid.centre, ..Grid::new(shape, grid.spacing())? })
}

struct Operation<'a, 'w> {
    scan: &'a Scan,
    grid: Grid,
    resources: &'a Resources,
    held: Buffer,
    watch: &'a mut Watch<'w>,
}

impl Operation<'_, '_> {
    fn project(
        &mut self,
        volume: &Start,
        mut take: impl FnMut(usize, ArrayView2<f32>) -> Result<()>,
    ) -> Result<()> {
        let region = Region::exactly(self.grid);
        let mut source =
            Source::open(volume, &self.grid, self.scan.axes())?.expect("a file or an array");
        let needs = [Need::new(X, Use::Projected), Need::new(GROUP, Use::Updated)];
        let reading = vec![Buffer::on_host("reading volumes", source.buffer_bytes())];
        self.run(&needs, reading, |_, space, watch| {
            source.load(space, X, &region, |_, _| ())?;
            for group in space.groups(&space.views()) {
                watch.report(Stage::Projecting, group.start, Some(space.model.views))?;
                space.project(X, GROUP, &group)?;
                space.read_views(GROUP, &group, &mut take)?;
            }
            Ok(())
        })
    }

    fn backproject(
        &mut self,
        take: impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()>,
    ) -> Result<()> {
        let (scan, region) = (self.scan, Region::exactly(self.grid));
        let needs = [Need::new(X, Use::Read), Need::new(B, Use::Backprojected)];
        self.run(&needs, scan_buffers(scan), |selection, space, watch| {
            selection.load(scan, space, Array::constant(1.0), watch)?;
            for slab in space.slabs() {
                watch.report(Stage::Projecting, slab.start, Some(space.model.ny))?;
                space.backproject(B, &space.views(), X, &slab)?;
            }
            read_output(space, &region, take)
        })
    }

    fn run(
        &mut self,
        needs: &[Need],
        mut extras: Vec<Buffer>,
        work: impl FnOnce(&Selection, &mut Workspace, &mut Watch) -> Result<()>,
    ) -> Result<()> {
        let Self { scan, resources, .. } = *self;
        resources.check()?;
        let [views, rows, _] = scan.geometry().shape();
        let selection = Selection::new(scan, (0..views).collect(), 0..rows, self.grid)?;
        let target = Target::choose(resources)?;
        extras.push(self.held.clone());
        let candidates = [Layout::Resident, Layout::Streamed].map(|layout| Candidate {
            layout,
            needs: needs.into(),
            subsets: 1,
        });
        let request =
            Request { model: &selection.model, target: &target, resources, halo: 0, extras };
        let (_, allocation) = request.plan(&candidates)?;
        let mut device = target.open(&resources.scratch_folder())?;
        let mut space =
            Workspace::new(&mut device, &selection.model, &allocation.homes, allocation.pieces)?;
        work(&selection, &mut space, self.watch)
    }
}
