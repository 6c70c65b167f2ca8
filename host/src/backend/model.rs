//! The operator A, in the form that the kernels take.

use std::ops::Range;
use std::sync::Arc;

use pdfw_kernels::stencil::Shape;

use super::{Custom, Rays, Share};
use crate::error::Result;
use crate::geometry::{Geometry, Grid};

/// The shapes of the image and the data, and the rays that link them.
#[derive(Clone)]
pub(crate) struct Model {
    pub nx: usize,
    pub ny: usize,
    pub nz: usize,
    /// The slices that the rays cross. Any others are copies of another process's.
    pub slices: Range<usize>,
    pub views: usize,
    pub rows: usize,
    pub columns: usize,
    pub rays: Rays,
    /// Whether a CPU projects it through the Fourier plane, which the plan decides.
    pub is_fourier: bool,
    /// If it is one rank's part of a larger model.
    pub share: Option<Share>,
    /// A user's operator, which takes the place of the rays.
    pub custom: Option<Custom>,
}

impl Model {
    pub fn new(geometry: &Geometry, grid: &Grid) -> Result<Self> {
        let ([views, rows, columns], Grid { nx, ny, nz, .. }) = (geometry.shape(), *grid);
        let (slices, rays) = (0..nz, Rays::choose(geometry, grid)?);
        let (is_fourier, share, custom) = (false, None, None);
        Ok(Self { nx, ny, nz, slices, views, rows, columns, rays, is_fourier, share, custom })
    }

    /// The model whose footprints are worked out: that of the upright detector if one stands in,
    /// and otherwise this one.
    pub fn projected(&self) -> Self {
        let (rays, rows, columns) = match &self.rays {
            Rays::Levelled(it) => (Rays::Upright(Arc::clone(&it.views)), it.rows, it.columns),
            own => (own.clone(), self.rows, self.columns),
        };
        Self { rays, rows, columns, ..self.clone() }
    }

    pub fn shape(&self) -> Shape {
        Shape { counts: [self.nx, self.ny, self.nz].map(|count| count as u32) }
    }

    /// The elements in a plane of the image.
    pub fn plane_len(&self) -> usize {
        self.nx * self.nz
    }

    /// The elements in a view of the data.
    pub fn view_len(&self) -> usize {
        self.columns * self.rows
    }
}
