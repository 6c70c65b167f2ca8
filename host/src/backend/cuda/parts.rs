//! Cuts a projection into the parts that one launch takes.

use std::ops::Range;

use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::gpu::{
    Projection, TILE_COLUMNS, TILE_ROWS, TILE_SIDE, TILE_STEPS, TILES_PER_BAND, WARP,
};

use super::grids::{Effort, is_tiled_back, is_tiled_forward};
use crate::backend::{Model, Rays, Specification};
use crate::ranges::split;

/// The blocks of `project` that a multiprocessor has registers for.
const RESIDENT_BLOCKS: usize = 4;

/// Some stacks of some planes of the image, and some views of the data.
#[derive(Clone)]
pub(super) struct Part {
    pub stacks: Range<usize>,
    pub planes: Range<usize>,
    pub views: Range<usize>,
}

/// The stacks along x and y that a projection takes at a time.
///
/// Views cross the image in different directions, so they can share a read only of a pillar that
/// stays in the L2 cache. A launch goes up its pillar, a tile of rows in all views at a time. The
/// slices that such a tile sees get half of the cache. The rest is for the pixels, and for the
/// further slices that a cone's rows see in other views.
pub(super) fn pillar(model: &Model, whole: &Part, gpu: &Specification) -> [usize; 2] {
    let (all, steps) = ([model.nx, whole.planes.len()], TILE_STEPS as usize);
    let Rays::Upright(views) = &model.rays else { return all };
    let [i, j] = [model.nx, model.ny].map(|count| count as f32 / 2.0);
    let rows_per_slice =
        views[whole.views.start].along_rows(i, j, &Purpose::MATCHED).rows_per_slice;
    let slices = ((TILE_ROWS as f32 / rows_per_slice) as usize).clamp(1, model.nz);
    let cached = gpu.cache_bytes / 2 / (size_of::<f32>() * slices);
    if !is_tiled_forward(model) || all[0] * all[1] <= cached {
        return all;
    }
    // A launch that left multiprocessors idle would lose more than the cache saves.
    let tiles =
        model.columns.div_ceil(TILE_COLUMNS as usize) * model.rows.div_ceil(TILE_ROWS as usize);
    let resident = RESIDENT_BLOCKS * gpu.multiprocessors as usize;
    let filling = resident * model.nx.max(model.ny) / (tiles * whole.views.len());
    let whole_steps = |count: usize| (count / steps).max(1) * steps;
    let side = whole_steps(cached.isqrt()).max(filling.next_multiple_of(steps));
    let planes = side.min(all[1]);
    [whole_steps(side * side / planes).min(all[0]), planes]
}

/// The launches of a projection, one `pillar` after another.
pub(super) fn forward(
    effort: Effort,
    model: &Model,
    whole: Part,
    [width, depth]: [usize; 2],
) -> impl Iterator<Item = Part> + use<> {
    let each = effort_of_plane(model, is_tiled_forward(model)).div_ceil(model.nx) * width;
    let Part { stacks, planes, views } = whole;
    let slabs = split(&planes, depth).flat_map(move |planes| effort.runs(planes, each));
    let pillars =
        slabs.flat_map(move |planes| split(&stacks, width).map(move |it| (it, planes.clone())));
    pillars.flat_map(move |(stacks, planes)| {
        let groups = effort.runs(views.clone(), each * planes.len());
        groups.map(move |views| Part { stacks: stacks.clone(), planes: planes.clone(), views })
    })
}

/// [`Projection::reach`] for this part.
///
/// Three voxels or more from the source, a footprint reaches less far than its neighbour's centre.
/// Those of a pillar then lie between the centres of the stacks beyond its corners.
pub(super) fn reach(model: &Model, part: &Part, job: &Projection) -> f32 {
    let Rays::Upright(views) = &model.rays else { return f32::MAX };
    let beyond = |range: &Range<usize>| [range.start as f32 - 1.0, range.end as f32];
    let corners = beyond(&part.stacks).map(|i| beyond(&part.planes).map(|j| (i, j)));
    let mut reach = 0.0;
    for view in &views[part.views.clone()] {
        let ([by_i, by_j, at_first], middle) = (view.depth, job.middle_column(view));
        for &(i, j) in corners.as_flattened() {
            if by_i * i + by_j * j + at_first <= 2.0 * (by_i.abs() + by_j.abs()) {
                return f32::MAX;
            }
            let column = view.across_columns(i, j, &Purpose::MATCHED).0.centre();
            reach = (column - middle).abs().max(reach);
        }
    }
    // The device rounds differently.
    reach + 1.0
}

/// The launches of a back projection. Each reads and writes its planes, so it takes as many views
/// as leave room for a band of those.
pub(super) fn back(
    effort: Effort,
    model: &Model,
    whole: Part,
) -> impl Iterator<Item = Part> + use<> {
    let each = effort_of_plane(model, is_tiled_back(model));
    let band = whole.planes.len().min((TILES_PER_BAND * TILE_SIDE) as usize);
    effort.runs(whole.views.clone(), each * band).flat_map(move |views| {
        let (slabs, stacks) =
            (effort.runs(whole.planes.clone(), each * views.len()), whole.stacks.clone());
        slabs.map(move |planes| Part { stacks: stacks.clone(), planes, views: views.clone() })
    })
}

/// The effort of one plane in one view. Where pixels are smaller than voxels, they set it.
fn effort_of_plane(model: &Model, is_tiled: bool) -> usize {
    let lanes = |count: usize| if is_tiled { count.next_multiple_of(WARP as usize) } else { count };
    let pixels = model.columns * lanes(model.rows) * model.nx.div_ceil(model.ny);
    let elements = pixels.max(model.nx * lanes(model.nz));
    if is_tiled { elements / 4 } else { 4 * elements }
}
