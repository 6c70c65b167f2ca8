//! From the detector to a tile.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Turns, Upright};

use super::ahead::Ahead;
use super::cast::Cast;
use super::stretch::{ANY, Intervals, MARGIN, Start, Stretch, with_window};
use super::{Layer, MEMBERS, SLICES, Scratch, Strip, add, vectors};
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
    let (is_helical, mut shares) = (purpose.turns != Turns::ALL, [1.0; SLICES]);
    for layer in Layer::all(tile.corner, tile.voxels.dim(), &model.slices) {
        layer.clear(&mut scratch.stacks);
        for (index, view) in views[..data.len() / model.view_len()].iter().enumerate() {
            if is_helical && !share_out(&purpose.turns, view, &layer, &mut shares) {
                continue;
            }
            let (data, later) = data[index * model.view_len()..].split_at(model.view_len());
            cast.set(simd, &layer, view, purpose);
            let extended = purpose.is_fbp() && view.is_cone();
            for rows in
                cast.row_parts(if extended { -1 << 29..1 << 29 } else { 0..model.rows as i32 })
            {
                for part in cast.column_parts(&(0..model.columns)) {
                    let strip = Strip::new::<S>(part, rows.clone());
                    copy_in(simd, (model, view, purpose), data, &strip, &mut scratch.strip);
                    let mut ahead =
                        next_strip((model, views.get(index + 1), purpose), later, &layer, &strip);
                    let parts = (&cast, &layer, &strip, &shares);
                    // Only the general windows weigh the slices.
                    let length = cast.scale[1].max(if is_helical { 2.1 } else { 1.0 });
                    with_window!(cast.scale[1], length, gather(simd, parts, scratch, &mut ahead));
                }
            }
        }
        for (at, stack) in tile.stacks() {
            add(simd, &mut stack[layer.slices.clone()], &scratch.stacks[layer.place(at)..]);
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

/// Copies the strip from its view, times the secants if they count. Rows beyond the detector
/// repeat its first or last, and a column ends in zeros.
#[inline(always)]
fn copy_in<S: Lanes>(
    simd: S,
    (model, view, purpose): (&Model, &Upright, &Purpose),
    data: &[f32],
    strip: &Strip,
    copy: &mut [f32],
) {
    let (rows, last) = (&strip.rows, model.rows as i32 - 1);
    for column in strip.columns.clone() {
        let values = &data[column * model.rows..][..model.rows];
        let copy = &mut copy[(column - strip.columns.start) * strip.stride..][..strip.stride];
        let steepness = view.steepness(column as f32);
        for at in vectors::<S>(copy.len()) {
            let row = rows.start + at as i32;
            let mut vector = if row >= 0 && row + S::LANES as i32 <= rows.end.min(last + 1) {
                Floats::load(simd, &values[row as usize..])
            } else if row >= last || row + (S::LANES as i32) <= 0 {
                Floats::splat(simd, values[row.clamp(0, last) as usize])
            } else {
                Floats(S::f32s::from_fn(
                    simd,
                    #[inline(always)]
                    |lane| values[(row + lane as i32).clamp(0, last) as usize],
                ))
            };
            if row + S::LANES as i32 > rows.end {
                vector = vector
                    * (vector.constant(rows.end as f32) - strip.rows_at(simd, at)).limit(0.0, 1.0);
            }
            if view.is_cone() && !purpose.is_fbp() {
                vector = vector * view.secant_in(steepness, strip.rows_at(simd, at));
            }
            vector.store(&mut copy[at..]);
        }
    }
}

/// About where the layer's strip will be in the next view, whose data start `later`.
#[inline(always)]
fn next_strip<'a>(
    (model, view, purpose): (&Model, Option<&Upright>, &Purpose),
    later: &'a [f32],
    layer: &Layer,
    strip: &Strip,
) -> Ahead<'a> {
    let [xs, ys] = &layer.stacks;
    let (i, j) = (xs.start + xs.len() / 2, ys.start + ys.len() / 2);
    let columns = strip.columns.len() + 4;
    let middle =
        view.map_or(0.0, |view| view.across_columns(i as f32, j as f32, purpose).0.start());
    let first = (middle as usize).saturating_sub(columns / 2) * model.rows
        + strip.rows.start.max(0) as usize;
    Ahead::new(
        later.get(first..).unwrap_or_default(),
        [columns, model.rows, strip.rows.len().min(model.rows)],
    )
}

/// Adds the strip to all the layer's stacks.
#[inline(always)]
fn gather<S: Lanes, const REGISTERS: usize, const CELLS: usize>(
    simd: S,
    (cast, layer, strip, shares): (&Cast<S>, &Layer, &Strip, &[f32; SLICES]),
    scratch: &mut Scratch,
    ahead: &mut Ahead,
    cells: usize,
) {
    let Scratch { stacks, strip: values, sums, taps, windows } = scratch;
    let stride = strip.stride + MARGIN;
    for line in 1..=2 * MEMBERS {
        sums[line * stride..][..MARGIN].fill(0.0);
    }
    let slices = slices_seen(simd, cast, layer, strip);
    let vectors = slices.len() / S::LANES;
    for group in &cast.groups {
        let rise = &group.rise;
        let (mut lanes, counts) = group.weigh(rise.gain, &strip.columns, taps);
        let step = rise.rows_per_slice;
        let start =
            step.fma(step.constant(slices.start as f32), rise.bottom - strip.rows.start as f32);
        windows.set::<S, REGISTERS>(
            Intervals { start, step, length: rise.height },
            strip.stride,
            vectors,
        );

        // A block is stretched only after the next is summed, as an unaligned load of what has
        // just been stored stalls.
        let (mut waiting, mut slot) = (None, 0);
        loop {
            let next = lanes.next();
            if let Some(lane) = next {
                ahead.step();
                for (member, taps) in taps.iter().enumerate() {
                    let values = &values[taps.first[lane] as usize * strip.stride..];
                    let columns = Columns {
                        values,
                        stride: strip.stride,
                        weights: &taps.weights[..counts[member]],
                        lane,
                    };
                    columns.sum(
                        simd,
                        &mut sums[MARGIN + (slot * MEMBERS + member) * stride..][..strip.stride],
                    );
                }
            }
            slot ^= 1;
            if let Some(lane) = std::mem::replace(&mut waiting, next) {
                let stretch = Stretch::<S, REGISTERS, CELLS>::new(simd, windows, lane, cells);
                let block = &mut stacks
                    [MARGIN + (group.first_block + lane) * MEMBERS * layer.stride + slices.start..];
                add_block(
                    simd,
                    &stretch,
                    windows.starts(vectors),
                    (&sums[slot * MEMBERS * stride..], stride),
                    (block, layer.stride),
                    &shares[slices.start..],
                );
            }
            if next.is_none() {
                break;
            }
        }
    }
}

/// Stretches a block's sums, and adds them to its stacks. Each come with their stride.
#[inline(always)]
fn add_block<S: Lanes, const REGISTERS: usize, const CELLS: usize>(
    simd: S,
    stretch: &Stretch<S, REGISTERS, CELLS>,
    starts: &[Start],
    (sums, stride): (&[f32], usize),
    (stacks, stack_stride): (&mut [f32], usize),
    shares: &[f32],
) {
    let input = |member: usize| &sums[member * stride..][..stride + MARGIN];
    let inputs = [input(0), input(1), input(2), input(3)];
    let len = starts.len() * S::LANES;
    let (first, rest) = stacks.split_at_mut(stack_stride);
    let (second, rest) = rest.split_at_mut(stack_stride);
    let (third, fourth) = rest.split_at_mut(stack_stride);
    let mut stacks = [&mut first[..len], &mut second[..len], &mut third[..len], &mut fourth[..len]];
    for (vector, start) in starts.iter().enumerate() {
        let (at, source) = (vector * S::LANES, stretch.source(start));
        for (member, stack) in stacks.iter_mut().enumerate() {
            let voxels = &mut stack[at..at + S::LANES];
            let mut value = stretch.vector(inputs[member], source);
            if CELLS == ANY {
                value = value * Floats::load(simd, &shares[at..]);
            }
            (Floats::load(simd, voxels) + value).store(voxels);
        }
    }
}

/// The layer's slices that shade the strip's rows, widened to whole vectors.
#[inline(always)]
fn slices_seen<S: Lanes>(simd: S, cast: &Cast<S>, layer: &Layer, strip: &Strip) -> Range<usize> {
    let depth = layer.slices.len() as f32;
    let (mut least, mut most) = (Floats::splat(simd, depth), Floats::splat(simd, 0.0));
    for group in &cast.groups {
        let rise = &group.rise;
        let per_row = least.constant(1.0) / rise.rows_per_slice;
        least = least.lesser(
            (least.constant(strip.rows.start as f32) - rise.bottom - rise.height) * per_row + 1.0,
        );
        most = most.greater((most.constant(strip.rows.end as f32) - rise.bottom) * per_row);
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
    #[inline(always)]
    fn sum<S: Lanes>(&self, simd: S, sums: &mut [f32]) {
        let mut row = 0;
        while row + 4 * S::LANES <= sums.len() {
            row += self.sum_rows::<S, 4>(simd, row, sums);
        }
        if row + 2 * S::LANES <= sums.len() {
            row += self.sum_rows::<S, 2>(simd, row, sums);
        }
        if row < sums.len() {
            self.sum_rows::<S, 1>(simd, row, sums);
        }
    }

    /// Sums them for some vectors of rows from `row` on, and returns how many rows that is.
    #[inline(always)]
    fn sum_rows<S: Lanes, const VECTORS: usize>(
        &self,
        simd: S,
        row: usize,
        sums: &mut [f32],
    ) -> usize {
        let count = VECTORS * S::LANES;
        let mut totals = [Floats::splat(simd, 0.0); VECTORS];
        let mut at = row;
        for weights in self.weights {
            let weight = Floats::splat(simd, weights[self.lane]);
            let values = &self.values[at..at + count];
            for (vector, total) in totals.iter_mut().enumerate() {
                *total = Floats::load(simd, &values[vector * S::LANES..]).fma(weight, *total);
            }
            at += self.stride;
        }
        let sums = &mut sums[row..row + count];
        for (vector, total) in totals.iter().enumerate() {
            total.store(&mut sums[vector * S::LANES..]);
        }
        count
    }
}
