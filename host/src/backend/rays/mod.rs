//! The one place where the projector is chosen. Every device, FBP and each rank follows it.

mod exact;
mod levelled;

use std::sync::Arc;

pub(crate) use levelled::{Levelled, RUN};
use pdfw_kernels::footprint::{Tilted, Upright};

use crate::error::Result;
use crate::geometry::{Geometry, Grid};

/// The views, in the form that their projector takes.
#[derive(Clone)]
pub(crate) enum Rays {
    /// Rows are level and columns run along z, so a stack of voxels shares one footprint.
    Upright(Arc<[Upright]>),
    /// An upright detector stands in for a slightly tilted one.
    Levelled(Arc<Levelled>),
    /// Each voxel has a footprint of its own, which is many times slower.
    Tilted(Arc<[Tilted]>),
}

impl Rays {
    /// The fastest form that suits every view.
    pub fn choose(geometry: &Geometry, grid: &Grid) -> Result<Self> {
        Ok(match exact::views(geometry, grid)? {
            (_, Some(upright)) => Self::Upright(upright.into()),
            (tilted, None) => match Levelled::new(geometry, grid, &tilted) {
                Some(levelled) => Self::Levelled(levelled.into()),
                None => Self::Tilted(tilted.into()),
            },
        })
    }

    /// What the projection kernels read of each view, and then what the interpolation reads.
    #[cfg(gpu)]
    pub fn tables(&self) -> [&[u8]; 2] {
        use bytemuck::cast_slice;
        match self {
            Self::Upright(views) => [cast_slice(views), &[]],
            Self::Levelled(levelled) => [cast_slice(&levelled.views), cast_slice(&levelled.maps)],
            Self::Tilted(views) => [cast_slice(views), &[]],
        }
    }
}
