//! Isotropic total variation: φ of the Euclidean length of the forward differences along x, y and z.

use pdfw_kernels::isotropic::Isotropic;
use pdfw_kernels::rules::{self, Combine};

use super::{Differences, Directions, NeighbourDifferences, Penalty, Regulariser, Transform};
use crate::error::Result;
use crate::geometry::Grid;
use crate::solver::arrays::{SLAB, Z};
use crate::workspace::{Array, Units, Workspace};

pub(crate) struct IsotropicDifferences {
    /// Whether each difference is divided by the distance that it spans.
    pub by_distance: bool,
}

impl Penalty for IsotropicDifferences {
    /// Each filter has the weight that the metric gives a difference along its axis alone.
    fn transform(&self, grid: &Grid, directions: Directions) -> Result<Transform> {
        let Self { by_distance } = *self;
        let along_axes =
            NeighbourDifferences { neighbours: 3, order: Differences::First, by_distance };
        let sizes = [grid.dx, grid.dy, grid.dz];
        let scales = sizes.map(|size| if by_distance { grid.dx.min(grid.dy) / size } else { 1.0 });
        let metric = directions.metric().to_cols_array_2d();
        let entry = |a: usize, b: usize| (scales[a] * metric[a][b] * scales[b]) as f32;
        let metric = [0, 1, 2].map(|a| [0, 1, 2].map(|b| entry(a, b)));
        let mut transform = along_axes.transform(grid, directions)?;
        transform.metric = metric;
        Ok(transform)
    }

    /// Short arcs were found to want more. From all round that blurs the image.
    fn relative_lambda(&self, directions: Directions) -> f64 {
        if directions.weight < 1.0 { 1.7 } else { 1.0 }
    }

    fn value(
        &self,
        space: &mut Workspace,
        of: &Regulariser,
        x: Array,
        slab: &Units,
    ) -> Result<f64> {
        let lengths = Isotropic { takes_length: 1, ..kernel(of, Combine { keep: 0.0, gain: 1.0 }) };
        space.update_z_isotropic(&lengths, x, SLAB, slab)?;
        space.map(rules::Penalty { potential: of.potential }, [SLAB], slab)
    }

    fn add_subgradient(
        &self,
        space: &mut Workspace,
        of: &Regulariser,
        x: Array,
        blend: Combine,
        slab: &Units,
    ) -> Result<()> {
        space.update_z_isotropic(&kernel(of, blend), x, Z, slab)
    }
}

fn kernel(of: &Regulariser, Combine { keep, gain }: Combine) -> Isotropic {
    Isotropic { metric: of.transform.metric, potential: of.potential, keep, gain, takes_length: 0 }
}
