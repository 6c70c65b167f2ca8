//! The projector for views in any position: one footprint per voxel.
//!
//! The footprints of a vector of slices are worked out together. Each is then applied on its own,
//! four rows at a time.

use std::ops::Range;

use fearless_simd::f32x4;
use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Tilted};

use super::simd::{Floats, Lanes, MAX_LANES};
use super::tiles::{DetectorColumns, Projections, Tile, TileMut, covered_pixels, pixel_weights};
use crate::backend::Model;

/// The most columns and rows of a footprint that are handled at a time.
const COLUMNS: usize = 8;
const ROWS: usize = 4;

/// Part of the footprint of each lane's voxel.
struct Patches {
    first_column: [i32; MAX_LANES],
    first_row: [i32; MAX_LANES],
    columns: usize,
    across: [[f32; MAX_LANES]; COLUMNS],
    /// Rows beyond the detector have the weight 0.
    along: [[f32; MAX_LANES]; ROWS],
}

impl Patches {
    #[inline(always)]
    fn rows<S: Lanes>(&self, simd: S, lane: usize) -> f32x4<S> {
        let [a, b, c, d] = &self.along;
        [a[lane], b[lane], c[lane], d[lane]].simd_into(simd)
    }
}

/// Calls `visit` with each vector of slices in a stack of voxels that covers any of `columns`.
#[inline(always)]
fn for_each_patch<S: Lanes>(
    simd: S,
    (model, view, purpose): (&Model, &Tilted, &Purpose),
    [i, j]: [usize; 2],
    columns: &Range<usize>,
    mut visit: impl FnMut(Range<usize>, &Patches),
) {
    let mut patches = Patches {
        first_column: [0; MAX_LANES],
        first_row: [0; MAX_LANES],
        columns: 0,
        across: [[0.0; MAX_LANES]; COLUMNS],
        along: [[0.0; MAX_LANES]; ROWS],
    };
    for slices in crate::ranges::split(&model.slices, S::LANES) {
        let last = Floats::splat(simd, (slices.end - 1) as f32);
        let k = (Floats::ramp(simd) + slices.start as f32).lesser(last);
        let footprint = view.footprint(i as f32, j as f32, k, purpose);
        let start = footprint.columns.start().0.simd_lt(columns.end as f32);
        if !(start & footprint.columns.end().0.simd_gt(columns.start as f32)).any_true() {
            continue;
        }
        // The parts are those of the whole detector, so that sums do not depend on `columns`.
        let Some((first_column, wide)) =
            covered_pixels(footprint.columns.ends(), &(0..model.columns))
        else {
            continue;
        };
        let Some((first_row, high)) = covered_pixels(footprint.rows.ends(), &(0..model.rows))
        else {
            continue;
        };
        for column in (0..wide).step_by(COLUMNS) {
            let first = first_column + column as f32;
            first.whole().store_slice(&mut patches.first_column[..S::LANES]);
            patches.columns = COLUMNS.min(wide - column);
            pixel_weights(
                &footprint.columns,
                footprint.gain,
                first,
                &mut patches.across[..patches.columns],
            );
            for row in (0..high).step_by(ROWS) {
                let first = first_row + row as f32;
                first.whole().store_slice(&mut patches.first_row[..S::LANES]);
                patches.along = [[0.0; MAX_LANES]; ROWS];
                pixel_weights(
                    &footprint.rows,
                    k.constant(1.0),
                    first,
                    &mut patches.along[..ROWS.min(high - row)],
                );
                visit(slices.clone(), &patches);
            }
        }
    }
}

#[inline(always)]
pub(super) fn project<S: Lanes>(
    simd: S,
    model: &Model,
    views: &[Tilted],
    tile: &Tile,
    lines: &mut DetectorColumns,
) {
    for (view, columns, data) in lines.views() {
        for (at, stack) in tile.stacks() {
            let scene = (model, &views[view], &Purpose::MATCHED);
            for_each_patch(
                simd,
                scene,
                at,
                &columns,
                #[inline(always)]
                |slices, patches| {
                    let values = &stack[slices];
                    for turn in 0..S::LANES {
                        // Neighbouring slices are kept apart, as a load that overlaps a fresh store stalls.
                        let lane = turn * 5 % S::LANES;
                        let Some(&value) = values.get(lane).filter(|value| **value != 0.0) else {
                            continue;
                        };
                        let rows = patches.rows(simd, lane) * value;
                        let mut column =
                            (patches.first_column[lane] as usize).wrapping_sub(columns.start);
                        for weights in &patches.across[..patches.columns] {
                            if column < columns.len() {
                                let pixels = &mut data
                                    [column * model.rows + patches.first_row[lane] as usize..];
                                add(simd, pixels, rows * weights[lane]);
                            }
                            column = column.wrapping_add(1);
                        }
                    }
                },
            );
        }
    }
}

#[inline(always)]
pub(super) fn backproject<S: Lanes>(
    simd: S,
    projections: &Projections<Tilted>,
    tile: &mut TileMut,
) {
    let Projections { model, purpose, .. } = *projections;
    for (view, data) in projections.iter() {
        for (at, stack) in tile.stacks() {
            let scene = (model, view, purpose);
            for_each_patch(
                simd,
                scene,
                at,
                &(0..model.columns),
                #[inline(always)]
                |slices, patches| {
                    for (lane, voxel) in stack[slices].iter_mut().take(S::LANES).enumerate() {
                        let mut pixel = patches.first_column[lane] as usize * model.rows
                            + patches.first_row[lane] as usize;
                        let mut sum = f32x4::splat(simd, 0.0);
                        for weights in &patches.across[..patches.columns] {
                            sum = load(simd, &data[pixel..]).mul_add(weights[lane], sum);
                            pixel += model.rows;
                        }
                        *voxel += (sum * patches.rows(simd, lane)).reduce_sum();
                    }
                },
            );
        }
    }
}

/// The first four pixels, with zeros for any that are missing.
#[inline(always)]
fn load<S: Lanes>(simd: S, pixels: &[f32]) -> f32x4<S> {
    match pixels.first_chunk::<ROWS>() {
        Some(four) => (*four).simd_into(simd),
        None => f32x4::from_fn(simd, |row| pixels.get(row).copied().unwrap_or(0.0)),
    }
}

#[inline(always)]
fn add<S: Lanes>(simd: S, pixels: &mut [f32], values: f32x4<S>) {
    let sums = load(simd, pixels) + values;
    match pixels.first_chunk_mut::<ROWS>() {
        Some(four) => *four = *sums,
        None => pixels.copy_from_slice(&sums.as_slice()[..pixels.len()]),
    }
}
