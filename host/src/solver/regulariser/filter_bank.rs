//! A user's bank of sparsifying filters.

use pdfw_kernels::stencil::Filter;

use super::transform::fits;
use super::{Directions, Penalty, Transform};
use crate::error::{Result, ensure};
use crate::geometry::Grid;

pub(crate) struct FilterBank {
    /// What messages call it.
    pub name: String,
    pub filters: Vec<Filter>,
}

impl Penalty for FilterBank {
    fn transform(&self, grid: &Grid, _: Directions) -> Result<Transform> {
        let Self { name, filters } = self;
        let too_large = filters.iter().filter(|filter| !fits(filter, grid)).count();
        let [nz, ny, nx] = grid.shape();
        ensure!(
            too_large == 0,
            "{name}: {too_large} of its {} filters are larger than the volume, which has {nx} × {ny} × \
             {nz} voxels along x, y and z; remove them, or check the order of the axes",
            filters.len()
        );
        Ok(Transform::new(filters, None))
    }
}
