//! The projector as an object.

use std::fmt;

use ndarray::{ArrayView3, ArrayViewMut3};

use crate::error::Result;
use crate::geometry::Grid;
use crate::job::Products;
use crate::options::Resources;
use crate::plan::Plan;
use crate::progress::Watch;
use crate::scan::Scan;

/// A and its exact transpose, planned and allocated once, for a solver of your own.
///
/// Volumes are indexed `[z, y, x]` and projections `[view, row, column]`, in any memory order. The
/// budget covers the projector's own buffers, and not the arrays that it is given.
pub struct Projector(pub(crate) Products);

impl Projector {
    /// For the scan's rays, and its volume or else the default one. It needs no projections.
    pub fn new(scan: &Scan, resources: &Resources) -> Result<Self> {
        Products::new(&resources.runner(None, Watch::default())?, scan).map(Self)
    }

    /// Sets `projections` to Ax.
    pub fn apply(
        &mut self,
        volume: ArrayView3<f32>,
        projections: ArrayViewMut3<f32>,
    ) -> Result<()> {
        self.0.project(volume, projections, &mut Watch::default())
    }

    /// Sets `volume` to Aᵀb.
    pub fn apply_transposed(
        &mut self,
        projections: ArrayView3<f32>,
        volume: ArrayViewMut3<f32>,
    ) -> Result<()> {
        self.0.backproject(projections, volume, &mut Watch::default())
    }

    /// The voxels.
    pub fn grid(&self) -> Grid {
        self.0.grid
    }

    /// The memory that it holds, and in `data_shape` the shape of its projections.
    pub fn plan(&self) -> &Plan {
        &self.0.plan
    }
}

impl fmt::Debug for Projector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (grid, data_shape) = (self.grid(), self.plan().data_shape);
        f.debug_struct("Projector").field("grid", &grid).field("data_shape", &data_shape).finish()
    }
}
