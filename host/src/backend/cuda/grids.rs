//! Launches that fit CUDA's grids and end long before a display's watchdog fires.

use std::ops::Range;

use pdfw_kernels::footprint::Upright;
use pdfw_kernels::gpu::{
    BLOCK, LEAST_CELLS, Projection, THREADS_PER_RAY, TILE_COLUMNS, TILE_ROWS, TILE_SIDE,
    TILE_SLICES, TILES_PER_BAND,
};

use crate::backend::{Model, Rays};
use crate::error::{Result, ensure};

/// The most blocks along a grid's y or z.
const MOST_BLOCKS: usize = 65_535;
/// With this few rows or slices, warps run across them instead of along them.
const THIN: usize = 6;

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

/// The most work in a launch. One unit is about a hundred instructions of one thread.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort(pub usize);

impl Effort {
    /// It also bounds the elements of a launch, which kernels count in 32 bits.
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

    /// `units` in runs that each take at most this effort, unless one unit takes more. Long runs
    /// are a multiple of 8, which fills the kernels' tiles.
    pub fn runs(
        self,
        units: Range<usize>,
        effort_of_one: usize,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        let most = (self.0 / effort_of_one.max(1)).clamp(1, MOST_BLOCKS);
        let each = if most < 8 || most >= units.len() { most } else { most - most % 8 };
        let end = units.end;
        units.step_by(each).map(move |first| first..end.min(first + each))
    }
}

pub(super) fn is_tiled_forward(model: &Model) -> bool {
    matches!(model.rays, Rays::Upright(_))
        && model.rows > THIN
        && model.slices.len() >= LEAST_CELLS as usize
}

pub(super) fn is_tiled_back(model: &Model) -> bool {
    matches!(model.rays, Rays::Upright(_))
        && model.nz > THIN
        && model.rows >= LEAST_CELLS as usize
        && model.columns >= TILE_COLUMNS as usize
}

fn tiles(count: usize, tile: u32) -> usize {
    count.div_ceil(tile as usize)
}

pub(super) fn forward(model: &Model, job: &Projection) -> Grid {
    let (columns, rows, views) = (model.columns, model.rows, job.views as usize);
    match model.rays {
        Rays::Tilted(_) => Grid::new("project_tilted", model.plane_len(), job.planes as usize, 1),
        _ if is_tiled_forward(model) => {
            // The first column is rounded down.
            let reached = columns.min((2.0 * job.reach + 2.0) as usize);
            let blocks = [tiles(reached, TILE_COLUMNS), views, tiles(rows, TILE_ROWS)];
            Grid { kernel: "project", blocks }
        }
        _ => Grid::new("project_thin", columns * THREADS_PER_RAY as usize, rows, views),
    }
}

pub(super) fn back(model: &Model, job: &Projection, views: &Range<usize>) -> Grid {
    let planes = job.planes as usize;
    match &model.rays {
        Rays::Tilted(_) => Grid::new("backproject_tilted", model.plane_len(), planes, 1),
        Rays::Upright(all) if is_tiled_back(model) => {
            let has_secant =
                !job.purpose.is_fbp() && all[views.clone()].iter().any(Upright::is_cone);
            // Tiles start at an even plane of the whole image.
            let bands = tiles(planes + job.first_plane as usize % 2, TILES_PER_BAND * TILE_SIDE);
            let in_band = tiles(model.nx, TILE_SIDE) * TILES_PER_BAND as usize;
            let kernel = if has_secant { "backproject_cone" } else { "backproject" };
            Grid { kernel, blocks: [in_band, bands, tiles(model.nz, TILE_SLICES)] }
        }
        _ => Grid::new("backproject_thin", model.plane_len(), planes, 1),
    }
}
