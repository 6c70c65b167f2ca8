//! A scan and its volume at a lower resolution.

use crate::error::Result;
use crate::geometry::Grid;
use crate::scan::Scan;

/// The scan with `along` × `across` × `across` of the grid's voxels merged along z, y and x, and its
/// pixels binned to suit. `scan` is calibrated.
pub(super) fn coarsened(scan: &Scan, grid: &Grid, along: usize, across: usize) -> Result<Scan> {
    let factors = [along.min(grid.nz), across.min(grid.ny), across.min(grid.nx)];
    let shape = [0, 1, 2].map(|axis| grid.shape()[axis] / factors[axis]);
    let spacing = [0, 1, 2].map(|axis| grid.spacing()[axis] * factors[axis] as f64);
    let coarse = Grid::new(shape, spacing)?.with_centre(grid.centre())?;

    let geometry = scan.geometry();
    let [row_pitch, column_pitch] = geometry.pitch_at_axis();
    let pixels =
        |length: f64, pitch: f64, count| ((length / pitch + 0.01) as usize).clamp(1, count);
    let rows = match geometry.has_a_slice_per_row(grid) {
        true => factors[0],
        false => pixels(coarse.dz, row_pitch, geometry.rows),
    };
    let columns = pixels(coarse.dx.min(coarse.dy), column_pitch, geometry.columns);
    Ok(scan.clone().binned([rows, columns]).with_grid(coarse))
}

/// The pairs of a voxel and a view, which the time of a projection is proportional to.
pub(super) fn work([nz, ny, nx]: [usize; 3], views: usize) -> f64 {
    [nz, ny, nx, views].into_iter().map(|count| count as f64).product()
}
