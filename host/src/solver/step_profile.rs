//! Scales the image's step from voxel to voxel, which changes the path but not the minimiser.
//!
//! Slices that few views see are moved by the regulariser alone, and need longer steps. Voxels
//! near the source are magnified, and would force a short dual step on all rays unless theirs is
//! shorter. The scale is a product of factors for x, y and z, so one plane holds it for all.

use crate::error::Result;
use crate::geometry::{Geometry, Grid};
use crate::workspace::{Array, Extent, Units, Workspace};

/// The factors for x and z.
pub(super) const PROFILE: Array = Array::image("step scales", Extent::Repeated);
/// The planes that share a factor for y.
const BAND: usize = 16;
/// The scale of a slice that no view sees, and the least that a corner gets.
const MOST: f32 = 8.0;
const LEAST: f64 = 0.05;

#[derive(Clone, Debug, Default)]
pub(crate) struct StepProfile {
    /// The factors of each voxel along x, y and z.
    factors: [Vec<f32>; 3],
}

impl StepProfile {
    pub fn new(geometry: &Geometry, grid: &Grid) -> Self {
        let (width, depth) = (grid.nx as f64 * grid.dx, grid.ny as f64 * grid.dy);
        let corner = width.hypot(depth) / 2.0;
        let at_corner = (1.0 - corner / geometry.source_radius()).max(0.0).powi(2).max(LEAST);
        // A Gaussian, so that the factors for x and y make a function of the radius.
        let across = |count: usize, size: f64| {
            let from_middle = move |index: usize| (index as f64 + 0.5 - count as f64 / 2.0) * size;
            (0..count)
                .map(|index| at_corner.powf((from_middle(index) / corner).powi(2)) as f32)
                .collect()
        };

        let edges = [-0.5, geometry.rows as f64 - 0.5];
        let mut seen = vec![0_u32; grid.nz];
        let views = if geometry.has_a_slice_per_row(grid) { 0 } else { geometry.views.len() };
        for view in 0..views {
            let [first, last] = edges.map(|row| geometry.height_at_axis(view, row));
            for (k, seen) in seen.iter_mut().enumerate() {
                let height = grid.position([k as f64, 0.0, 0.0]).z;
                *seen += u32::from((height - first) * (height - last) <= 0.0);
            }
        }
        let most_seen = seen.iter().copied().max().unwrap_or(0);
        let along = |&seen: &u32| {
            if seen == most_seen { 1.0 } else { (most_seen as f32 / seen as f32).min(MOST) }
        };
        Self {
            factors: [
                across(grid.nx, grid.dx),
                across(grid.ny, grid.dy),
                seen.iter().map(along).collect(),
            ],
        }
    }

    /// Fills [`PROFILE`].
    pub(super) fn write(&self, space: &mut Workspace) -> Result<()> {
        let [along_x, _, along_z] = &self.factors;
        // A rank holds only some of the slices.
        let along_z = &along_z[space.model.origin()[0]..][..space.model.nz];
        space.write_bytes(PROFILE, |plane| {
            let stacks = bytemuck::cast_slice_mut::<_, f32>(plane).chunks_mut(along_z.len());
            for (stack, across) in stacks.zip(along_x) {
                stack.iter_mut().zip(along_z).for_each(|(scale, along)| *scale = across * along);
            }
            Ok(())
        })
    }

    /// The parts of a slab, each with its factor for y.
    pub(super) fn bands(&self, slab: &Units) -> impl Iterator<Item = (Units, f32)> {
        let (along_y, Units { start, end }) = (&self.factors[1], slab.clone());
        (start / BAND * BAND..end).step_by(BAND).map(move |first| {
            let middle = first.midpoint(along_y.len().min(first + BAND));
            (first.max(start)..end.min(first + BAND), along_y[middle])
        })
    }
}
