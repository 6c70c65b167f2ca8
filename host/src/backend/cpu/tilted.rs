//! The projector for views in any position: one shadow per voxel.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Tilted, Trapezoid};

use super::simd::{Floats, Lanes, MAX_LANES};
use super::tiles::{Lines, Tile, TileMut};
use crate::backend::Model;

/// The most columns or rows of a shadow that are handled at a time.
const TAPS: usize = 8;

/// The weights of up to [`TAPS`] pixels in a line, for each lane.
struct Taps {
    first: [i32; MAX_LANES],
    weights: [[f32; MAX_LANES]; TAPS],
    count: usize,
}

impl Taps {
    const NONE: Self = Self { first: [0; MAX_LANES], weights: [[0.0; MAX_LANES]; TAPS], count: 0 };

    #[inline(always)]
    fn set<S: Lanes>(
        &mut self,
        profile: &Trapezoid<Floats<S>>,
        gain: Floats<S>,
        first: Floats<S>,
        count: usize,
    ) {
        first.whole().store_slice(&mut self.first[..S::LANES]);
        self.count = count.min(TAPS);
        super::tiles::weigh(profile, gain, first, &mut self.weights[..self.count]);
    }
}

/// Calls `visit` with each vector of slices in a stack of voxels, and the pixels that it shades.
#[inline(always)]
fn for_each_patch<S: Lanes>(
    simd: S,
    (model, view, purpose): (&Model, &Tilted, &Purpose),
    [i, j]: [usize; 2],
    columns: &Range<usize>,
    mut visit: impl FnMut(Range<usize>, &Taps, &Taps),
) {
    let (mut across, mut along) = (Taps::NONE, Taps::NONE);
    for k in model.slices.clone().step_by(S::LANES) {
        let slices = k..model.slices.end.min(k + S::LANES);
        let k =
            (Floats::ramp(simd) + k as f32).lesser(Floats::splat(simd, (slices.end - 1) as f32));
        let patch = view.patch(i as f32, j as f32, k, purpose);
        let Some((first_column, wide)) = super::tiles::reach(&patch.columns, columns) else {
            continue;
        };
        let Some((first_row, high)) = super::tiles::reach(&patch.rows, &(0..model.rows)) else {
            continue;
        };
        for column in (0..wide).step_by(TAPS) {
            across.set(&patch.columns, patch.gain, first_column + column as f32, wide - column);
            for row in (0..high).step_by(TAPS) {
                along.set(&patch.rows, k.constant(1.0), first_row + row as f32, high - row);
                visit(slices.clone(), &across, &along);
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
    lines: &mut Lines,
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
                |slices, across, along| {
                    for (lane, &value) in
                        stack[slices].iter().enumerate().filter(|(_, value)| **value != 0.0)
                    {
                        let column = across.first[lane] as usize - columns.start;
                        let mut pixel = column * model.rows + along.first[lane] as usize;
                        for weights in &across.weights[..across.count] {
                            let value = value * weights[lane];
                            for (sum, weights) in
                                data[pixel..][..along.count].iter_mut().zip(&along.weights)
                            {
                                *sum += value * weights[lane];
                            }
                            pixel += model.rows;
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
    (model, views, purpose): (&Model, &[Tilted], &Purpose),
    data: &[f32],
    tile: &mut TileMut,
) {
    for (view, data) in views.iter().zip(data.chunks(model.view_len())) {
        for (at, stack) in tile.stacks() {
            let scene = (model, view, purpose);
            for_each_patch(
                simd,
                scene,
                at,
                &(0..model.columns),
                #[inline(always)]
                |slices, across, along| {
                    let mut sum = Floats::splat(simd, 0.0);
                    for (column, weights) in across.weights[..across.count].iter().enumerate() {
                        let mut column_sum = sum.constant(0.0);
                        for (row, weights) in along.weights[..along.count].iter().enumerate() {
                            let data = &data[column * model.rows + row..];
                            let pixels = S::f32s::from_fn(
                                simd,
                                #[inline(always)]
                                |lane| {
                                    data[across.first[lane] as usize * model.rows
                                        + along.first[lane] as usize]
                                },
                            );
                            column_sum =
                                Floats(pixels).fma(Floats::load(simd, weights), column_sum);
                        }
                        sum = column_sum.fma(Floats::load(simd, weights), sum);
                    }
                    stack[slices]
                        .iter_mut()
                        .zip(sum.0.as_slice())
                        .for_each(|(voxel, sum)| *voxel += sum);
                },
            );
        }
    }
}
