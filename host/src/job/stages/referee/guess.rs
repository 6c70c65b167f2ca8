//! A λ from the roughness of the data. The trials start from it, and it stands where there are none.

use crate::error::Result;
use crate::job::system::{Selection, Survey};
use crate::solver::Objective;

/// The regulariser's largest subgradient is this many times the noise in the data term's gradient,
/// over the root of D's absolute sum. It was chosen on the Helsinki training discs' short arcs...
const OVER_NOISE: f64 = 14.0;
/// ...whose field of view is this many voxels wide. Fewer of a wider one's voxels lie on an edge.
const WIDTH: f64 = 220.0;
/// Voxels never fit an object exactly, which acts as noise of this part of its typical value.
const LEAST: f64 = 0.18;

pub(crate) fn guess(of: &Selection, objective: &Objective) -> Result<f64> {
    let Selection { geometry, grid, scan, .. } = of;
    let Survey { scale, roughness, .. } = &*of.survey;
    let taps = f64::from(objective.transform(grid)?.absolute_sum());
    if taps == 0.0 {
        return Ok(0.0);
    }
    let [row_pitch, column_pitch] = geometry.pitch_at_axis();
    let rows = if geometry.has_a_slice_per_row(grid) { 1.0 } else { grid.dz / row_pitch };
    let side = (grid.dx * grid.dy).sqrt();
    // The squared length of one voxel's column of A.
    let stiffness = of.views.len() as f64 * rows * side / column_pitch * side * side;
    let for_noise = OVER_NOISE * roughness.total / (stiffness * taps).sqrt();
    let width = scan.geometry().columns as f64 * scan.geometry().pitch_at_axis()[1] / side;
    let for_width = (width / WIDTH).sqrt().clamp(0.5, 2.0);
    let in_voxels = for_width * for_noise.hypot(LEAST * scale.value);
    Ok(objective.relative_lambda() * in_voxels * scale.weight * stiffness / taps)
}
