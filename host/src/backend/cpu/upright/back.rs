//! From the detector to a tile.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Turns, Upright};

use super::stretch::{Intervals, MARGIN, Stretch, with_window};
use super::{Cast, Layer, SLICES, Scratch, Strip, add};
use crate::backend::Model;
use crate::backend::cpu::simd::{Floats, Lanes, MAX_LANES};
use crate::backend::cpu::tiles::TileMut;

#[inline(always)]
pub(in crate::backend::cpu) fn backproject<S: Lanes>(
    simd: S,
    (model, views, purpose): (&Model, &[Upright], &Purpose),
    data: &[f32],
    tile: &mut TileMut,
    scratch: &mut Scratch,
) {
    let mut cast = Cast::empty();
    let mut shares = [1.0; SLICES];
    for layer in Layer::all(tile.corner, tile.voxels.dim(), &model.slices) {
        scratch.stacks[..layer.len()].fill(0.0);
        for (view, data) in views.iter().zip(data.chunks(model.view_len())) {
            if purpose.turns != Turns::ALL && !share_out(&purpose.turns, view, &layer, &mut shares)
            {
                continue;
            }
            cast.set(simd, &layer, view, purpose);
            let extended = purpose.is_fbp() && view.is_cone();
            for rows in
                cast.row_parts(if extended { -1 << 29..1 << 29 } else { 0..model.rows as i32 })
            {
                for part in cast.column_parts(&(0..model.columns)) {
                    let strip = Strip::new::<S>(part, rows.clone());
                    for (column, values) in
                        strip.columns.clone().zip(scratch.strip.chunks_mut(strip.stride))
                    {
                        copy_in(simd, &data[column * model.rows..][..model.rows], &rows, values);
                        if !purpose.is_fbp() {
                            strip.lengthen(simd, view, column, values);
                        }
                    }
                    let step = cast.scale[1];
                    with_window!(
                        step,
                        step.max(1.0),
                        gather(simd, &cast, &layer, &strip, &shares, scratch)
                    );
                }
            }
        }
        for ((_, stack), sums) in tile.stacks().zip(scratch.stacks[MARGIN..].chunks(layer.stride)) {
            add(simd, &mut stack[layer.slices.clone()], sums);
        }
    }
}

/// Sets how much the view counts in each slice, and returns whether it does in any.
fn share_out(turns: &Turns, view: &Upright, layer: &Layer, shares: &mut [f32]) -> bool {
    for (share, slice) in shares.iter_mut().zip(layer.slices.clone()) {
        *share = turns.weight(slice as f32 + 0.5, view.source_slice);
    }
    shares[..layer.slices.len()].iter().any(|share| *share > 0.0)
}

/// Copies these rows of a column, then zeros. Rows beyond the detector repeat its first or last.
#[inline(always)]
fn copy_in<S: Lanes>(simd: S, column: &[f32], rows: &Range<i32>, copy: &mut [f32]) {
    let last = column.len() as i32 - 1;
    for (copy, row) in copy.chunks_exact_mut(S::LANES).zip(rows.clone().step_by(S::LANES)) {
        if row >= 0 && row + S::LANES as i32 <= rows.end.min(last + 1) {
            Floats::load(simd, &column[row as usize..]).store(copy);
        } else {
            for (copy, row) in copy.iter_mut().zip(row..) {
                *copy = if row < rows.end { column[row.clamp(0, last) as usize] } else { 0.0 };
            }
        }
    }
}

/// Adds the strip to all the layer's stacks.
#[inline(always)]
fn gather<S: Lanes, const REGISTERS: usize, const CELLS: usize>(
    simd: S,
    cast: &Cast<S>,
    layer: &Layer,
    strip: &Strip,
    shares: &[f32; SLICES],
    scratch: &mut Scratch,
    cells: usize,
) {
    let Scratch { stacks, strip: values, sums, taps, windows } = scratch;
    let stride = strip.stride + MARGIN;
    for sums in sums[MARGIN..].chunks_exact_mut(stride).take(S::LANES) {
        sums[strip.stride..][..MARGIN].fill(0.0);
    }
    let slices = slices_seen(simd, cast, layer, strip);
    let vectors = slices.len() / S::LANES;
    for group in &cast.groups {
        let shadow = &group.shadow;
        let Some(count) = taps.set(group, shadow.gain, &strip.columns) else { continue };
        let step = shadow.rows_per_slice;
        let start =
            step.fma(step.constant(slices.start as f32), shadow.bottom - strip.rows.start as f32);
        windows.set::<S, REGISTERS>(
            Intervals { start, step, length: shadow.height },
            strip.stride,
            vectors,
        );

        // All lanes are summed before any is read back, as an unaligned load of a fresh store stalls.
        let lanes = group.stacks.min(S::LANES);
        for lane in 0..lanes {
            let columns = Columns {
                values: &values[taps.first[lane] as usize * strip.stride..],
                stride: strip.stride,
                weights: &taps.weights[..count],
                lane,
            };
            let sums = &mut sums[MARGIN + lane * stride..][..strip.stride];
            let mut row = 0;
            while row + 4 * S::LANES <= sums.len() {
                row += columns.sum::<S, 4>(simd, row, sums);
            }
            if row + 2 * S::LANES <= sums.len() {
                row += columns.sum::<S, 2>(simd, row, sums);
            }
            if row < sums.len() {
                columns.sum::<S, 1>(simd, row, sums);
            }
        }
        for lane in 0..lanes {
            let sums = &sums[lane * stride..][..stride + MARGIN];
            let stretch = Stretch::<S, REGISTERS, CELLS>::new(simd, windows, lane, sums, cells);
            let stack =
                &mut stacks[MARGIN + (group.first_stack + lane) * layer.stride..][slices.clone()];
            let shares = shares[slices.clone()].chunks_exact(S::LANES);
            for ((voxels, shares), start) in
                stack.chunks_exact_mut(S::LANES).zip(shares).zip(windows.starts(vectors))
            {
                stretch
                    .vector(start)
                    .fma(Floats::load(simd, shares), Floats::load(simd, voxels))
                    .store(voxels);
            }
        }
    }
}

/// The layer's slices that shade the strip's rows, widened to whole vectors.
#[inline(always)]
fn slices_seen<S: Lanes>(simd: S, cast: &Cast<S>, layer: &Layer, strip: &Strip) -> Range<usize> {
    let depth = layer.slices.len() as f32;
    let (mut least, mut most) = (Floats::splat(simd, depth), Floats::splat(simd, 0.0));
    for group in &cast.groups {
        let shadow = &group.shadow;
        let per_row = least.constant(1.0) / shadow.rows_per_slice;
        least = least.lesser(
            (least.constant(strip.rows.start as f32) - shadow.bottom - shadow.height) * per_row
                + 1.0,
        );
        most = most.greater((most.constant(strip.rows.end as f32) - shadow.bottom) * per_row);
    }
    let first = least.0.reduce_min() as usize / S::LANES * S::LANES;
    first..(most.0.reduce_max().min(depth).ceil() as usize).next_multiple_of(S::LANES).max(first)
}

/// The columns of the strip that one stack shades.
struct Columns<'a> {
    values: &'a [f32],
    stride: usize,
    weights: &'a [[f32; MAX_LANES]],
    lane: usize,
}

impl Columns<'_> {
    /// Sums them for some vectors of rows from `row` on, and returns how many rows that is.
    #[inline(always)]
    fn sum<S: Lanes, const VECTORS: usize>(&self, simd: S, row: usize, sums: &mut [f32]) -> usize {
        let count = VECTORS * S::LANES;
        let mut totals = [Floats::splat(simd, 0.0); VECTORS];
        let mut at = row;
        for weights in self.weights {
            let weight = Floats::splat(simd, weights[self.lane]);
            for (total, values) in
                totals.iter_mut().zip(self.values[at..at + count].chunks_exact(S::LANES))
            {
                *total = Floats::load(simd, values).fma(weight, *total);
            }
            at += self.stride;
        }
        for (total, sums) in
            totals.into_iter().zip(sums[row..row + count].chunks_exact_mut(S::LANES))
        {
            total.store(sums);
        }
        count
    }
}
