//! Cuts work into launches that fit CUDA's grids and end long before a display's watchdog fires.

use std::ops::Range;

use pdfw_kernels::gpu::{BLOCK, THREADS_PER_RAY, WARP};

use crate::backend::{Model, Rays, Span};
use crate::error::{Result, ensure};

/// The most blocks along a grid's y or z.
const MOST_BLOCKS: usize = 65_535;
/// With this few rows or slices, warps run across them instead of along them.
const THIN: usize = 6;

/// The input of a projector's launch is read over and over, so it should fit the L2 cache.
const CACHED_FLOATS: usize = 2 << 20;

/// A kernel, and the blocks that it runs in along x, y and z.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub kernel: &'static str,
    pub blocks: [usize; 3],
}

impl Grid {
    /// With at least `threads` along x.
    pub fn new(kernel: &'static str, threads: usize, y: usize, z: usize) -> Self {
        Self { kernel, blocks: [threads.div_ceil(BLOCK as usize), y, z] }
    }
}

/// The most voxels × views, or elements, in a launch.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort(pub usize);

impl Effort {
    /// Some tens of billions of instructions. Kernels count within a launch in 32 bits.
    const MOST: usize = 1 << 28;

    /// `PDFW_CUDA_EFFORT` can lower it, for a slow GPU that drives a display.
    pub fn choose() -> Result<Self> {
        let Ok(text) = std::env::var("PDFW_CUDA_EFFORT") else { return Ok(Self(Self::MOST)) };
        let effort = text.parse().unwrap_or(0);
        ensure!(
            (1..=Self::MOST).contains(&effort),
            "PDFW_CUDA_EFFORT is \"{text}\"; give 1 to {}",
            Self::MOST
        );
        Ok(Self(effort))
    }

    /// The planes and views of each launch of a projector: those of its input, then of its output.
    pub fn pairs(
        self,
        model: &Model,
        input: Span,
        output: Span,
    ) -> impl Iterator<Item = [Range<usize>; 2]> + use<> {
        let (effort, warp) = (projection_effort(model), WARP as usize);
        let cached = (CACHED_FLOATS / input.unit / warp).max(1) * warp;
        let inputs = Self(self.0.min(cached * effort)).runs(input.units(), effort);
        inputs.flat_map(move |read| {
            self.runs(output.units(), effort * read.len())
                .map(move |written| [read.clone(), written])
        })
    }

    /// `units` in runs that each take at most this effort, unless one unit takes more.
    pub fn runs(
        self,
        units: Range<usize>,
        effort_of_one: usize,
    ) -> impl Iterator<Item = Range<usize>> {
        let (each, end) = ((self.0 / effort_of_one).clamp(1, MOST_BLOCKS), units.end);
        units.step_by(each).map(move |first| first..end.min(first + each))
    }
}

/// The effort of one plane in one view. Where pixels are smaller than voxels, they set it.
fn projection_effort(model: &Model) -> usize {
    let effort = model.plane_len().max(model.view_len() * model.nx.div_ceil(model.ny));
    match model.rays {
        Rays::Upright(_) if model.rows.min(model.nz) >= WARP as usize => effort,
        _ => 4 * effort,
    }
}

pub(super) fn forward(model: &Model, planes: usize, views: usize) -> Grid {
    let (columns, rows, warp) = (model.columns, model.rows, WARP as usize);
    match model.rays {
        Rays::Tilted(_) => Grid::new("project_tilted", model.plane_len(), planes, 1),
        _ if rows <= THIN => {
            Grid::new("project_thin", columns * THREADS_PER_RAY as usize, rows, views)
        }
        _ => Grid::new("project", columns * warp, rows.div_ceil(warp), views),
    }
}

pub(super) fn back(model: &Model, planes: usize) -> Grid {
    let warp = WARP as usize;
    match model.rays {
        Rays::Tilted(_) => Grid::new("backproject_tilted", model.plane_len(), planes, 1),
        _ if model.nz <= THIN => Grid::new("backproject_thin", model.plane_len(), planes, 1),
        _ => Grid::new("backproject", model.nx * warp, model.nz.div_ceil(warp), planes),
    }
}
