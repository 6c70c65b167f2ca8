//! From the detector to a tile.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Turns, Upright};

use super::footprints::{Footprints, Taps, weights_of};
use super::layer::{Column, Layer, MARGIN, MEMBERS, ROWS, SLICES, STACK, SUMS};
use super::prefetch::Prefetch;
use super::resample::{Intervals, Resampler, with_resampler};
use super::scratch::Scratch;
use super::strip::{Secants, Strip};
use crate::backend::cpu::projector::tiles::{Projections, Tile, TileMut};
use crate::backend::cpu::simd::{Floats, Lanes, add, copy, outlined};

#[inline(always)]
pub(in crate::backend::cpu::projector) fn backproject<S: Lanes>(
    simd: S,
    input: &Projections<Upright>,
    tile: &mut TileMut,
    adds: bool,
    scratch: &mut Scratch,
) {
    let Projections { model, purpose, .. } = *input;
    let mut footprints = Footprints::empty();
    let (is_helical, mut shares) = (purpose.turns != Turns::ALL, [1.0; SLICES]);
    if !adds && model.slices.len() < model.nz {
        tile.planes().for_each(|plane| plane.fill(0.0));
    }
    scratch.zero_from[0] = 0;
    for layer in
        Layer::all(&Tile { corner: tile.corner, voxels: tile.voxels.view() }, &model.slices)
    {
        if scratch.are_clear[0] == 0 {
            scratch.clear_stacks(simd, SLICES);
        }
        for (index, (view, data)) in input.iter().enumerate() {
            if is_helical && !share_out(&purpose.turns, view, &layer, &mut shares) {
                continue;
            }
            footprints.set(simd, &layer, view, purpose, u64::MAX);
            let (count, is_extended) = (model.rows as i32, purpose.is_fbp() && view.is_cone());
            let overshoots = if is_extended { footprints.hold_to_rows(count) } else { [false; 2] };
            let secants = Secants::new(simd, view, model.rows, !purpose.is_fbp());
            for rows in footprints.row_parts(model.rows) {
                let repeats =
                    [overshoots[0] && rows.start == 0, overshoots[1] && rows.end == count];
                for part in footprints.column_parts(&(0..model.columns)) {
                    let data = &data[part.start * model.rows + rows.start as usize..];
                    let strip = Strip::new::<S>(part, rows.clone());
                    strip.copy_from(secants, data, repeats[1], &mut scratch.strip);
                    let mut work = BackProjection {
                        simd,
                        footprints: &footprints,
                        layer: &layer,
                        strip: &strip,
                        shares: &shares,
                        repeats,
                        scratch,
                        next_strip: next_strip(input, index + 1, &layer, &strip),
                    };
                    if let Some(row) = footprints.row_of_first_slice {
                        outlined(
                            simd,
                            #[inline(always)]
                            || work.add_aligned(row),
                        );
                    } else {
                        let steps = footprints.scale;
                        let length = steps[1].max(if purpose.is_fbp() { 1.0 } else { 0.0 });
                        with_resampler!(simd, steps, length, is_helical, resampler => work.add_resampled(resampler));
                    }
                }
            }
        }
        tile.for_each_stack(
            #[inline(always)]
            |at, stack| {
                let stack = &mut stack[layer.slices.clone()];
                let padded = stack.len().next_multiple_of(S::LANES);
                let sums = &mut scratch.stacks[Layer::place(at)..][..padded];
                if adds {
                    add(simd, &sums[..stack.len()], stack);
                } else {
                    copy(simd, &sums[..stack.len()], stack);
                }
                // Now it is in the nearest cache, which it would not be before the next layer.
                sums.fill(0.0);
            },
        );
        scratch.are_clear[0] = layer.is_whole_tile().into();
    }
}

/// Sets how much the view counts in each slice, and returns whether it does in any.
fn share_out(turns: &Turns, view: &Upright, layer: &Layer, shares: &mut [f32]) -> bool {
    for (share, slice) in shares.iter_mut().zip(layer.slices.clone()) {
        *share = turns.weight(slice as f32 + 0.5, view.turns_slice);
    }
    shares[..layer.slices.len()].iter().any(|share| *share > 0.0)
}

/// About where the layer's strip will be in the view with this `index`.
#[inline(always)]
fn next_strip<'a>(
    input: &Projections<'a, Upright>,
    index: usize,
    layer: &Layer,
    strip: &Strip,
) -> Prefetch<'a> {
    let ([xs, ys], model) = (&layer.stacks, input.model);
    let (i, j) = ((xs.start + xs.len() / 2) as f32, (ys.start + ys.len() / 2) as f32);
    let middle = input
        .views
        .get(index)
        .map_or(0.0, |view| view.across_columns(i, j, input.purpose).0.centre());
    let column = (middle as usize).min(model.columns).saturating_sub(strip.columns.len() / 2);
    let first = index * model.view_len() + column * model.rows + strip.rows.start as usize;
    Prefetch::new(input.data.get(first..).unwrap_or_default(), model.rows, strip)
}

/// The back projection of one strip onto a layer.
struct BackProjection<'a, S: Lanes> {
    simd: S,
    footprints: &'a Footprints<S>,
    layer: &'a Layer,
    strip: &'a Strip,
    /// How much the view counts in each slice. Only the general resamplers are followed by this.
    shares: &'a [f32; SLICES],
    /// Whether the strip's first row, and its last, stands in for those beyond it.
    repeats: [bool; 2],
    scratch: &'a mut Scratch,
    next_strip: Prefetch<'a>,
}

impl<S: Lanes> BackProjection<'_, S> {
    /// For slices that each fall on one row, from this row on.
    #[inline(always)]
    fn add_aligned(&mut self, row: i32) {
        let Self { simd, strip, .. } = *self;
        let Scratch { stacks, strip: values, taps, .. } = self.scratch;
        let first = MARGIN + (strip.rows.start - row) as usize;
        for group in &self.footprints.groups {
            for lane in group.set_taps(Floats::splat(simd, 1.0), &strip.columns, taps) {
                self.next_strip.step();
                let block = &mut stacks[(group.first_block + lane) * MEMBERS * STACK + first..];
                Columns { values, rows: strip.padded_rows, taps, lane }
                    .sum::<S, STACK, true>(simd, block);
            }
        }
    }

    #[inline(always)]
    fn add_resampled<R: Resampler>(&mut self, resampler: R) {
        let Self { simd, strip, repeats, .. } = *self;
        let (slices, margin) = (self.slices_seen(), resampler.window::<S>());
        let Scratch { stacks, strip: values, sums, taps, windows, .. } = self.scratch;
        for line in sums.as_flattened_mut() {
            fill_margins(simd, line, strip.padded_rows, margin, [Some(0.0); 2]);
        }
        let vectors = slices.len() / S::LANES;
        for group in &self.footprints.groups {
            let axial = &group.axial;
            let mut lanes = group.set_taps(axial.gain, &strip.columns, taps);
            let step = axial.rows_per_slice;
            let start = step
                .fma(step.constant(slices.start as f32), axial.bottom - strip.rows.start as f32);
            let intervals = Intervals { start, step, length: axial.height };
            let windows = windows.set(resampler, intervals, strip.padded_rows, vectors);

            // A block is resampled only after the next is summed, as an unaligned load of what has
            // just been stored stalls.
            let (mut waiting, mut slot) = (None, 0);
            loop {
                let next = lanes.next();
                if let Some(lane) = next {
                    self.next_strip.step();
                    let lines = &mut sums[slot];
                    let columns = Columns { values, rows: strip.padded_rows, taps, lane };
                    columns.sum::<S, SUMS, false>(simd, &mut lines.as_flattened_mut()[MARGIN..]);
                    if repeats != [false; 2] {
                        for line in lines {
                            let ends = [line[MARGIN], line[MARGIN + strip.padded_rows - 1]];
                            let ends =
                                [repeats[0].then_some(ends[0]), repeats[1].then_some(ends[1])];
                            fill_margins(simd, line, strip.padded_rows, margin, ends);
                        }
                    }
                }
                slot ^= 1;
                if let Some(lane) = std::mem::replace(&mut waiting, next) {
                    let (block, inputs) =
                        (windows.of_block(simd, resampler, lane), sums[slot].as_flattened());
                    let stacks =
                        &mut stacks[(group.first_block + lane) * MEMBERS * STACK + MARGIN..];
                    for (vector, start) in windows.starts(vectors).iter().enumerate() {
                        let slice = slices.start + vector * S::LANES;
                        let voxels = &mut stacks[slice..slice + (MEMBERS - 1) * STACK + S::LANES];
                        let mut totals = [Floats::splat(simd, -0.0); MEMBERS];
                        block.add::<SUMS>(inputs, start, &mut totals);
                        for (member, total) in totals.into_iter().enumerate() {
                            let voxels = &mut voxels[member * STACK..];
                            let before = Floats::load(simd, voxels);
                            if R::IS_GENERAL {
                                total
                                    .fma(Floats::load(simd, &self.shares[slice..]), before)
                                    .store(voxels);
                            } else {
                                (total + before).store(voxels);
                            }
                        }
                    }
                }
                if next.is_none() {
                    break;
                }
            }
        }
    }

    /// The layer's slices that cover the strip's rows, widened to whole vectors.
    #[inline(always)]
    fn slices_seen(&self) -> Range<usize> {
        let Self { simd, strip, repeats, .. } = *self;
        let depth = self.layer.slices.len() as f32;
        let (mut least, mut most) = (Floats::splat(simd, depth), Floats::splat(simd, 0.0));
        let (start, end) =
            (least.constant(strip.rows.start as f32), least.constant(strip.rows.end as f32));
        for group in &self.footprints.groups {
            let axial = &group.axial;
            let per_row = least.constant(1.0) / axial.rows_per_slice;
            least = least.lesser((start - axial.bottom - axial.height) * per_row + 1.0);
            most = most.greater((end - axial.bottom) * per_row);
        }
        let first =
            if repeats[0] { 0 } else { least.0.reduce_min() as usize / S::LANES * S::LANES };
        let end = if repeats[1] { depth } else { most.0.reduce_max().min(depth).ceil() };
        first..(end as usize).next_multiple_of(S::LANES).max(first)
    }
}

/// Fills `count` cells of the margins below and above a line of `len` values.
#[inline(always)]
fn fill_margins<S: Lanes>(
    simd: S,
    line: &mut [f32],
    len: usize,
    count: usize,
    [below, above]: [Option<f32>; 2],
) {
    for (value, start) in [(below, MARGIN - count), (above, MARGIN + len)] {
        if let Some(value) = value {
            for vector in line[start..start + count].chunks_exact_mut(S::LANES) {
                Floats::splat(simd, value).store(vector);
            }
        }
    }
}

/// The columns of the strip that one block covers.
struct Columns<'a> {
    values: &'a [Column],
    rows: usize,
    taps: &'a Taps,
    lane: usize,
}

impl Columns<'_> {
    /// Sets each member's line to its weighted sum of the columns, or `ADDS` that to it. The lines
    /// start `STRIDE` apart.
    #[inline(always)]
    fn sum<S: Lanes, const STRIDE: usize, const ADDS: bool>(&self, simd: S, lines: &mut [f32]) {
        let (mut row, end) = (0, self.rows.min(ROWS));
        let (columns, weights) = self.taps.of(self.lane);
        let columns = &self.values[columns];
        // Some vectors of rows stay in registers through all the columns.
        macro_rules! sum_vectors {
            ($vectors:expr) => {{
                let rows = $vectors * S::LANES;
                let lines = &mut lines[row..row + (MEMBERS - 1) * STRIDE + rows];
                let mut totals = [[Floats::splat(simd, 0.0); $vectors]; MEMBERS];
                for (member, totals) in totals.iter_mut().enumerate().filter(|_| ADDS) {
                    for (vector, total) in totals.iter_mut().enumerate() {
                        *total = Floats::load(simd, &lines[member * STRIDE + vector * S::LANES..]);
                    }
                }
                for (column, weights) in columns.iter().zip(weights) {
                    let values = &column[row..row + rows];
                    for (totals, weight) in
                        totals.iter_mut().zip(weights_of(simd, weights, self.lane))
                    {
                        for (total, values) in totals.iter_mut().zip(values.chunks_exact(S::LANES))
                        {
                            *total = Floats::load(simd, values).fma(weight, *total);
                        }
                    }
                }
                for (member, totals) in totals.iter().enumerate() {
                    for (vector, total) in totals.iter().enumerate() {
                        total.store(&mut lines[member * STRIDE + vector * S::LANES..]);
                    }
                }
                row += rows;
            }};
        }
        while S::HAS_32_REGISTERS && row + 4 * S::LANES <= end {
            sum_vectors!(4);
        }
        while row + 2 * S::LANES <= end {
            sum_vectors!(2);
        }
        while row < end {
            sum_vectors!(1);
        }
    }
}
