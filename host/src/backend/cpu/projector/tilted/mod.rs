//! The projector for views in any position. Its lanes run along z.
//!
//! The footprints of a vector of slices lie along a line on the detector that is nearly a column,
//! about one row to a slice. So lane n covers rows n, n + 1 and so on from some first row, in a
//! few columns: its weights are a banded matrix, and each diagonal is one unaligned vector of
//! pixels. The further a view is from that, the more columns and diagonals it takes.
//!
//! A tile is worked through one run of slices at a time. For each view and vector of slices, the
//! pixels that it covers are a small cutout, which is padded so that no vector needs a mask.

mod cutout;
mod footprints;
mod run;

use bytemuck::{Pod, Zeroable};
use cutout::{Cutout, Pixels, STRIDE};
use fearless_simd::prelude::*;
use footprints::{Direction, Footprints};
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Tilted};
use run::{Run, STACKS};

use super::tiles::{DetectorColumns, Projections, TILE, Tile, TileMut};
use crate::backend::Model;
use crate::backend::cpu::simd::{Floats, Lanes, add, copy};

/// Successive diagonals add to different copies of the cutout, as a load stalls if it overlaps a
/// part of what has just been stored.
const COPIES: usize = 4;

/// A run of slices from each stack of a tile, with zeros where it has none.
type Voxels = [[f32; Tilted::RUN]; STACKS];

/// One thread's working memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Scratch {
    voxels: Voxels,
    /// Zero between uses.
    sums: [Pixels; COPIES],
    pixels: Pixels,
}

/// A stack's index in [`Voxels`].
fn place(corner: [usize; 2], [i, j]: [usize; 2]) -> usize {
    (j - corner[1]) * TILE + i - corner[0]
}

#[inline(always)]
pub(super) fn project<S: Lanes>(
    simd: S,
    model: &Model,
    views: &[Tilted],
    tile: &Tile,
    output: &mut DetectorColumns,
    scratch: &mut Scratch,
) {
    let Scratch { voxels, sums, .. } = scratch;
    let mut footprints = Footprints::new(simd, tile);
    for run in Run::all(model) {
        // A bit for each stack that holds more than air.
        let mut wanted = [0; TILE];
        voxels.as_flattened_mut().fill(0.0);
        tile.for_each_stack(
            #[inline(always)]
            |at, stack| {
                let place = place(tile.corner, at);
                let any = copy(simd, &stack[run.slices.clone()], &mut voxels[place][run.lanes()]);
                wanted[place / TILE] |= u16::from(any) << (place % TILE);
            },
        );
        for (view, columns, data) in output.views() {
            let mut forward =
                Forward { simd, voxels, sums, data, first_column: columns.start, rows: model.rows };
            footprints.project(
                &views[view],
                &Purpose::MATCHED,
                &run,
                &wanted,
                [columns, 0..model.rows],
                &mut forward,
            );
        }
    }
}

#[inline(always)]
pub(super) fn backproject<S: Lanes>(
    simd: S,
    input: &Projections<Tilted>,
    tile: &mut TileMut,
    scratch: &mut Scratch,
) {
    let (Scratch { voxels, pixels, .. }, model, corner) = (scratch, input.model, tile.corner);
    let mut footprints = Footprints::new(simd, &Tile { corner, voxels: tile.voxels.view() });
    let (height, width, _) = tile.voxels.dim();
    let wanted = std::array::from_fn(|j| if j < height { u16::MAX >> (TILE - width) } else { 0 });
    for run in Run::all(model) {
        voxels.as_flattened_mut().fill(0.0);
        for (view, data) in input.iter() {
            let mut back = Back { simd, voxels, pixels, data, rows: model.rows };
            footprints.project(
                view,
                input.purpose,
                &run,
                &wanted,
                [0..model.columns, 0..model.rows],
                &mut back,
            );
        }
        tile.for_each_stack(
            #[inline(always)]
            |at, stack| {
                add(simd, &voxels[place(corner, at)][run.lanes()], &mut stack[run.slices.clone()]);
            },
        );
    }
}

struct Forward<'a, S> {
    simd: S,
    voxels: &'a Voxels,
    sums: &'a mut [Pixels; COPIES],
    /// The detector's columns from `first_column` on.
    data: &'a mut [f32],
    first_column: usize,
    rows: usize,
}

impl<S: Lanes> Direction<S> for Forward<'_, S> {
    #[inline(always)]
    fn start(&mut self, _: &Cutout) {}

    #[inline(always)]
    fn apply<const COLUMNS: usize>(
        &mut self,
        voxel: usize,
        pixel: usize,
        across: [Floats<S>; COLUMNS],
        diagonals: usize,
        mut next_diagonal: impl FnMut(usize) -> Floats<S>,
    ) {
        let values = Floats::load(self.simd, &self.voxels.as_flattened()[voxel..]);
        for diagonal in 0..diagonals {
            let along = next_diagonal(diagonal) * values;
            let sums = &mut self.sums[diagonal % COPIES][pixel + diagonal..]
                [..(COLUMNS - 1) * STRIDE + S::LANES];
            for (column, across) in across.iter().enumerate() {
                let sums = &mut sums[column * STRIDE..];
                across.fma(along, Floats::load(self.simd, sums)).store(sums);
            }
        }
    }

    #[inline(always)]
    fn finish(&mut self, cutout: &Cutout) {
        let (simd, zero) = (self.simd, Floats::splat(self.simd, 0.0));
        let [totals, others @ ..] = self.sums;
        for vector in cutout.vectors::<S>() {
            let mut total = Floats::load(simd, &totals[vector..]);
            for copy in others.iter_mut() {
                total = total + Floats::load(simd, &copy[vector..]);
                zero.store(&mut copy[vector..]);
            }
            total.store(&mut totals[vector..]);
        }
        for (column, place) in cutout.counted_columns() {
            let pixels = &mut self.data[(column - self.first_column) * self.rows..]
                [cutout.rows.counted.clone()];
            add(simd, &totals[place..][..pixels.len()], pixels);
        }
        for vector in cutout.vectors::<S>() {
            zero.store(&mut totals[vector..]);
        }
    }
}

struct Back<'a, S> {
    simd: S,
    voxels: &'a mut Voxels,
    pixels: &'a mut Pixels,
    data: &'a [f32],
    rows: usize,
}

impl<S: Lanes> Direction<S> for Back<'_, S> {
    #[inline(always)]
    fn start(&mut self, cutout: &Cutout) {
        for vector in cutout.vectors::<S>() {
            S::f32s::splat(self.simd, 0.0).store_slice(&mut self.pixels[vector..][..S::LANES]);
        }
        for (column, place) in cutout.counted_columns() {
            let pixels = &self.data[column * self.rows..][cutout.rows.counted.clone()];
            copy(self.simd, pixels, &mut self.pixels[place..][..pixels.len()]);
        }
    }

    #[inline(always)]
    fn apply<const COLUMNS: usize>(
        &mut self,
        voxel: usize,
        pixel: usize,
        across: [Floats<S>; COLUMNS],
        diagonals: usize,
        mut next_diagonal: impl FnMut(usize) -> Floats<S>,
    ) {
        let mut totals = [Floats::splat(self.simd, -0.0); COLUMNS];
        for diagonal in 0..diagonals {
            let along = next_diagonal(diagonal);
            let pixels = &self.pixels[pixel + diagonal..][..(COLUMNS - 1) * STRIDE + S::LANES];
            for (column, total) in totals.iter_mut().enumerate() {
                *total = Floats::load(self.simd, &pixels[column * STRIDE..]).fma(along, *total);
            }
        }
        let voxels = &mut self.voxels.as_flattened_mut()[voxel..];
        let mut sum = Floats::load(self.simd, voxels);
        for (total, across) in totals.into_iter().zip(across) {
            sum = total.fma(across, sum);
        }
        sum.store(voxels);
    }

    #[inline(always)]
    fn finish(&mut self, _: &Cutout) {}
}
