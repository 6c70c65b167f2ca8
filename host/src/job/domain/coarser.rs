//! Binned pixels tell nothing of finer voxels, which would only cost time. So the volume is solved
//! in voxels of their size, and interpolated to those that the scan states.

use super::slab::slices_of;
use crate::error::Result;
use crate::geometry::Grid;
use crate::job::request::{Slices, Start, Task};
use crate::scan::Scan;

/// A task's scan and slices in the voxels that are solved for.
pub(crate) struct Coarser {
    pub scan: Scan,
    pub slices: Option<Slices>,
    /// The voxels that the user gets, if they are others.
    pub enlarged: Option<Grid>,
}

impl Coarser {
    /// All stays as it is unless it `is_free`, or if the task brings a volume in the stated voxels.
    pub fn new(task: &Task, scan: &Scan, is_free: bool) -> Result<Self> {
        let has_volumes = matches!(task.start, Start::File(_) | Start::Array(_))
            || task.reference.is_some()
            || task.knowledge.files().next().is_some();
        let grids = scan.grid().zip(as_coarse_as_pixels(scan));
        let Some((fine, coarse)) = grids.filter(|_| is_free && !has_volumes) else {
            return Ok(Self { scan: scan.clone(), slices: task.slices, enlarged: None });
        };
        let wanted = task.slices.map_or(Ok(0..fine.nz), |it| it.within(fine.nz))?;
        let slices = wanted.start * coarse.nz / fine.nz..(wanted.end * coarse.nz).div_ceil(fine.nz);
        Ok(Self {
            scan: scan.clone().with_grid(coarse),
            slices: task.slices.map(|_| slices.into()),
            enlarged: Some(slices_of(&fine, &wanted)?),
        })
    }
}

/// The scan's volume in voxels about as large as its pixels, if binning has made those larger.
fn as_coarse_as_pixels(scan: &Scan) -> Option<Grid> {
    let (fine, [rows, columns], pitch) =
        (scan.grid()?, scan.bin(), scan.geometry().pitch_at_axis());
    let factors = [(0, rows), (1, columns), (2, columns)].map(|(axis, bin)| {
        let voxels = (pitch[axis.min(1)] / fine.spacing()[axis]).round() as usize;
        voxels.clamp(1, bin.min(fine.shape()[axis]))
    });
    let shape = [0, 1, 2].map(|axis| fine.shape()[axis].div_ceil(factors[axis]));
    let spacing = [0, 1, 2].map(|axis| fine.spacing()[axis] * factors[axis] as f64);
    let coarse = Grid::new(shape, spacing).ok()?.with_centre(fine.centre()).ok();
    coarse.filter(|_| factors != [1; 3] && scan.geometry().stands_along_z())
}
