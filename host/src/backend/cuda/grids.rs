//! Cuts work into launches that fit CUDA's grids and end long before a display's watchdog fires.

use std::ops::Range;

use pdfw_kernels::footprint::{Purpose, Upright};
use pdfw_kernels::gpu::{
    BLOCK, LEAST_CELLS, THREADS_PER_RAY, TILE_COLUMNS, TILE_ROWS, TILE_SIDE, TILE_SLICES,
    TILES_PER_BAND, WARP,
};

use crate::backend::{Model, Rays};
use crate::error::{Result, ensure};

/// The most blocks along a grid's y or z.
const MOST_BLOCKS: usize = 65_535;
/// With this few rows or slices, warps run across them instead of along them.
const THIN: usize = 6;
/// The planes that give every warp of a block of `project` something to do.
const LEAST_CACHED_PLANES: usize = 64;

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

/// Some planes of the image and some views of the data.
#[derive(Clone)]
pub(super) struct Part {
    pub planes: Range<usize>,
    pub views: Range<usize>,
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

    /// The launches of a projection. Every view reads the planes again, so they go in slabs if
    /// useful ones fit the L2 cache.
    pub fn forward_parts(
        self,
        model: &Model,
        whole: Part,
        cache_bytes: usize,
    ) -> impl Iterator<Item = Part> + use<> {
        let effort = projection_effort(model, is_tiled_forward(model));
        let cached = cache_bytes / 2 / (size_of::<f32>() * model.plane_len());
        let cached = cached - cached % LEAST_CACHED_PLANES;
        let slab = if cached == 0 { self } else { Self(self.0.min(cached * effort)) };
        slab.runs(whole.planes, effort).flat_map(move |planes| {
            let groups = self.runs(whole.views.clone(), effort * planes.len());
            groups.map(move |views| Part { planes: planes.clone(), views })
        })
    }

    /// The launches of a back projection. Each reads and writes its planes, so it takes as many
    /// views as leave room for a band of those.
    pub fn back_parts(self, model: &Model, whole: Part) -> impl Iterator<Item = Part> + use<> {
        let effort = projection_effort(model, is_tiled_back(model));
        let band = whole.planes.len().min((TILES_PER_BAND * TILE_SIDE) as usize);
        self.runs(whole.views, effort * band).flat_map(move |views| {
            let slabs = self.runs(whole.planes.clone(), effort * views.len());
            slabs.map(move |planes| Part { planes, views: views.clone() })
        })
    }

    /// `units` in runs that each take at most this effort, unless one unit takes more. Long runs
    /// are a multiple of 8, which fills the kernels' tiles.
    pub fn runs(
        self,
        units: Range<usize>,
        effort_of_one: usize,
    ) -> impl Iterator<Item = Range<usize>> {
        let most = (self.0 / effort_of_one.max(1)).clamp(1, MOST_BLOCKS);
        let each = if most < 8 || most >= units.len() { most } else { most - most % 8 };
        let end = units.end;
        units.step_by(each).map(move |first| first..end.min(first + each))
    }
}

/// The effort of one plane in one view. Where pixels are smaller than voxels, they set it.
fn projection_effort(model: &Model, is_tiled: bool) -> usize {
    let lanes = |count: usize| if is_tiled { count.next_multiple_of(WARP as usize) } else { count };
    let pixels = model.columns * lanes(model.rows) * model.nx.div_ceil(model.ny);
    let elements = pixels.max(model.nx * lanes(model.nz));
    if is_tiled { elements / 4 } else { 4 * elements }
}

fn is_tiled_forward(model: &Model) -> bool {
    matches!(model.rays, Rays::Upright(_))
        && model.rows > THIN
        && model.slices.len() >= LEAST_CELLS as usize
}

fn is_tiled_back(model: &Model) -> bool {
    matches!(model.rays, Rays::Upright(_))
        && model.nz > THIN
        && model.rows >= LEAST_CELLS as usize
        && model.columns >= TILE_COLUMNS as usize
}

fn tiles(count: usize, tile: u32) -> usize {
    count.div_ceil(tile as usize)
}

pub(super) fn forward(model: &Model, part: &Part) -> Grid {
    let (columns, rows, views) = (model.columns, model.rows, part.views.len());
    match model.rays {
        Rays::Tilted(_) => Grid::new("project_tilted", model.plane_len(), part.planes.len(), 1),
        _ if is_tiled_forward(model) => Grid {
            kernel: "project",
            blocks: [tiles(columns, TILE_COLUMNS), tiles(rows, TILE_ROWS), views],
        },
        _ => Grid::new("project_thin", columns * THREADS_PER_RAY as usize, rows, views),
    }
}

pub(super) fn back(model: &Model, part: &Part, purpose: &Purpose) -> Grid {
    let planes = part.planes.len();
    match &model.rays {
        Rays::Tilted(_) => Grid::new("backproject_tilted", model.plane_len(), planes, 1),
        Rays::Upright(views) if is_tiled_back(model) => {
            let has_secant =
                !purpose.is_fbp() && views[part.views.clone()].iter().any(Upright::is_cone);
            // Tiles start at an even plane of the whole image.
            let bands = tiles(planes + part.planes.start % 2, TILES_PER_BAND * TILE_SIDE);
            let in_band = tiles(model.nx, TILE_SIDE) * TILES_PER_BAND as usize;
            let kernel = if has_secant { "backproject_cone" } else { "backproject" };
            Grid { kernel, blocks: [in_band, bands, tiles(model.nz, TILE_SLICES)] }
        }
        Rays::Upright(_) => Grid::new("backproject_thin", model.plane_len(), planes, 1),
    }
}
