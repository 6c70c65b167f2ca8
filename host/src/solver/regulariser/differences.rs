//! Anisotropic total variation: differences between each voxel and its neighbours.

use pdfw_kernels::stencil::{Filter, NEIGHBOURS, Offset, Tap};
use serde::Serialize;

use super::transform::fits;
use super::{Directions, Penalty, Transform};
use crate::error::Result;
use crate::geometry::{Grid, Vector};

/// The differences that the regulariser takes along the direction d of each neighbour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Differences {
    /// x(p + d) − x(p), which favours flat regions
    #[default]
    First,
    /// x(p + d) − 2 x(p) + x(p − d), which favours ramps
    Second,
}

pub(crate) struct NeighbourDifferences {
    /// How many of [`NEIGHBOURS`] are used: 3 or 13.
    pub neighbours: usize,
    pub order: Differences,
    /// Whether each difference is divided by the distance that it spans.
    pub by_distance: bool,
}

impl Penalty for NeighbourDifferences {
    /// Directions that the grid is too thin for are left out.
    fn transform(&self, grid: &Grid, directions: Directions) -> Result<Transform> {
        let (coefficients, order) = match self.order {
            Differences::First => (&[-1.0, 1.0][..], 1),
            Differences::Second => (&[1.0, -2.0, 1.0][..], 2),
        };
        let along = |offset: Offset, scale: f32| -> Filter {
            let taps = (0..).zip(coefficients);
            taps.map(|(step, weight)| Tap {
                offset: offset.map(|unit| unit * step),
                weight: scale * weight,
            })
            .collect()
        };
        let distance = |[i, j, k]: Offset| {
            (f64::from(i) * grid.dx).hypot(f64::from(j) * grid.dy).hypot(f64::from(k) * grid.dz)
        };
        let neighbours = NEIGHBOURS.into_iter().enumerate().take(self.neighbours);
        let (mut filters, mut weights) = (Vec::new(), [0.0; 13]);
        for (index, offset) in neighbours.filter(|&(_, offset)| fits(&along(offset, 1.0), grid)) {
            let nearness =
                if self.by_distance { grid.dx.min(grid.dy) / distance(offset) } else { 1.0 };
            let step = Vector::from(offset.map(f64::from)) * Vector::new(grid.dx, grid.dy, grid.dz);
            weights[index] = (nearness.powi(order) * directions.weight_of(step)) as f32;
            filters.push(along(offset, weights[index]));
        }
        Ok(Transform::new(&filters, (order == 1).then_some(weights)))
    }

    fn first_differences(&self, transform: &Transform) -> Option<[f32; 13]> {
        transform.differences
    }
}
