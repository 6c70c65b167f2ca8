//! From the detector to a tile.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Turns, Upright};

use super::footprints::{Footprints, Taps};
use super::prefetch::Prefetch;
use super::resample::{ANY, ANYWHERE, Intervals, MARGIN, Resampler, Start, with_window};
use super::strip::{Secants, Strip};
use super::{Layer, MEMBERS, SLICES, Scratch, add};
use crate::backend::Model;
use crate::backend::cpu::simd::{Floats, Lanes};
use crate::backend::cpu::tiles::TileMut;

#[inline(always)]
pub(in crate::backend::cpu) fn backproject<S: Lanes>(
    simd: S,
    (model, views, purpose): (&Model, &[Upright], &Purpose),
    data: &[f32],
    tile: &mut TileMut,
    scratch: &mut Scratch,
) {
    let mut footprints = Footprints::empty();
    let (is_helical, mut shares) = (purpose.turns != Turns::ALL, [1.0; SLICES]);
    for layer in Layer::all(tile.corner, tile.voxels.dim(), &model.slices) {
        layer.clear(&mut scratch.stacks);
        for (index, view) in views[..data.len() / model.view_len()].iter().enumerate() {
            if is_helical && !share_out(&purpose.turns, view, &layer, &mut shares) {
                continue;
            }
            let (data, later) = data[index * model.view_len()..].split_at(model.view_len());
            footprints.set(simd, &layer, view, purpose);
            let (count, is_extended) = (model.rows as i32, purpose.is_fbp() && view.is_cone());
            let overshoots = if is_extended { footprints.hold_to_rows(count) } else { [false; 2] };
            let secants = Secants::new(simd, view, model.rows, !purpose.is_fbp());
            for rows in footprints.row_parts(0..count) {
                let repeats =
                    [overshoots[0] && rows.start == 0, overshoots[1] && rows.end == count];
                for part in footprints.column_parts(&(0..model.columns)) {
                    let data = &data[part.start * model.rows + rows.start as usize..];
                    let strip = Strip::new::<S>(part, rows.clone());
                    strip.copy_from(secants, data, repeats[1], &mut scratch.strip);
                    let mut prefetch =
                        next_strip((model, views.get(index + 1), purpose), later, &layer, &strip);
                    let parts = (&footprints, &layer, &strip);
                    // Only the general windows weigh the slices.
                    let length = footprints.scale[1].max(if is_helical { 2.1 } else { 1.0 });
                    with_window!(
                        footprints.scale[1],
                        length,
                        gather(simd, parts, (&shares, repeats), scratch, &mut prefetch)
                    );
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

/// About where the layer's strip will be in the next view, whose data start `later`.
#[inline(always)]
fn next_strip<'a>(
    (model, view, purpose): (&Model, Option<&Upright>, &Purpose),
    later: &'a [f32],
    layer: &Layer,
    strip: &Strip,
) -> Prefetch<'a> {
    let [xs, ys] = &layer.stacks;
    let (i, j) = (xs.start + xs.len() / 2, ys.start + ys.len() / 2);
    let columns = strip.columns.len() + 4;
    let middle =
        view.map_or(0.0, |view| view.across_columns(i as f32, j as f32, purpose).0.start());
    let first =
        (middle as usize).saturating_sub(columns / 2) * model.rows + strip.rows.start as usize;
    Prefetch::new(later.get(first..).unwrap_or_default(), [columns, model.rows, strip.rows.len()])
}

/// Adds the strip to all the layer's stacks. `repeats` says whether its first row, and its last,
/// stands in for those beyond it.
#[inline(always)]
fn gather<S: Lanes, const REGISTERS: usize, const CELLS: usize>(
    simd: S,
    (footprints, layer, strip): (&Footprints<S>, &Layer, &Strip),
    (shares, repeats): (&[f32; SLICES], [bool; 2]),
    scratch: &mut Scratch,
    prefetch: &mut Prefetch,
    cells: usize,
) {
    let Scratch { stacks, strip: values, sums, taps, windows } = scratch;
    let stride = MARGIN + strip.stride + MARGIN;
    for line in sums.chunks_exact_mut(stride).take(2 * MEMBERS) {
        fill_margins::<S, REGISTERS>(simd, line, [Some(0.0); 2]);
    }
    let slices = slices_seen(simd, footprints, layer, strip, repeats);
    let vectors = slices.len() / S::LANES;
    for group in &footprints.groups {
        let axial = &group.axial;
        let mut lanes = group.weigh(axial.gain, &strip.columns, taps);
        let step = axial.rows_per_slice;
        let start =
            step.fma(step.constant(slices.start as f32), axial.bottom - strip.rows.start as f32);
        windows.set::<S, REGISTERS>(
            Intervals { start, step, length: axial.height },
            strip.stride,
            vectors,
        );

        // A block is resampled only after the next is summed, as an unaligned load of what has
        // just been stored stalls.
        let (mut waiting, mut slot) = (None, 0);
        loop {
            let next = lanes.next();
            if let Some(lane) = next {
                prefetch.step();
                let lines = &mut sums[slot * MEMBERS * stride..][..MEMBERS * stride];
                Columns { values, stride: strip.stride, taps, lane }.sum(simd, lines);
                if repeats != [false; 2] {
                    for member in 0..MEMBERS {
                        let line = &mut lines[member * stride..][..stride];
                        let ends = [line[MARGIN], line[MARGIN + strip.stride - 1]];
                        let ends = [repeats[0].then_some(ends[0]), repeats[1].then_some(ends[1])];
                        fill_margins::<S, REGISTERS>(simd, line, ends);
                    }
                }
            }
            slot ^= 1;
            if let Some(lane) = std::mem::replace(&mut waiting, next) {
                let resampler = Resampler::<S, REGISTERS, CELLS>::new(simd, windows, lane, cells);
                let block = &mut stacks
                    [MARGIN + (group.first_block + lane) * MEMBERS * layer.stride + slices.start..];
                add_block(
                    simd,
                    &resampler,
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

/// Fills as much of the margin below and above a line as a window reaches.
#[inline(always)]
fn fill_margins<S: Lanes, const REGISTERS: usize>(
    simd: S,
    line: &mut [f32],
    [below, above]: [Option<f32>; 2],
) {
    let reach = if REGISTERS == ANYWHERE { MARGIN } else { REGISTERS * S::LANES };
    for (value, start) in [(below, MARGIN - reach), (above, line.len() - MARGIN)] {
        if let Some(value) = value {
            for vector in line[start..start + reach].chunks_exact_mut(S::LANES) {
                Floats::splat(simd, value).store(vector);
            }
        }
    }
}

/// Resamples a block's sums, and adds them to its stacks. Each come with their stride.
#[inline(always)]
fn add_block<S: Lanes, const REGISTERS: usize, const CELLS: usize>(
    simd: S,
    resampler: &Resampler<S, REGISTERS, CELLS>,
    starts: &[Start],
    (sums, stride): (&[f32], usize),
    (stacks, stack_stride): (&mut [f32], usize),
    shares: &[f32],
) {
    let input = |member: usize| &sums[member * stride..][..stride];
    let inputs = [input(0), input(1), input(2), input(3)];
    let len = starts.len() * S::LANES;
    let (first, rest) = stacks.split_at_mut(stack_stride);
    let (second, rest) = rest.split_at_mut(stack_stride);
    let (third, fourth) = rest.split_at_mut(stack_stride);
    let mut stacks = [&mut first[..len], &mut second[..len], &mut third[..len], &mut fourth[..len]];
    for (vector, start) in starts.iter().enumerate() {
        let (at, source) = (vector * S::LANES, resampler.source(start));
        for (member, stack) in stacks.iter_mut().enumerate() {
            let voxels = &mut stack[at..at + S::LANES];
            let (input, before) = (inputs[member], Floats::load(simd, voxels));
            if CELLS == ANY {
                let share = Floats::load(simd, &shares[at..]);
                resampler.vector(input, source, None).fma(share, before).store(voxels);
            } else {
                resampler.vector(input, source, Some(before)).store(voxels);
            }
        }
    }
}

/// The layer's slices that cover the strip's rows, widened to whole vectors.
#[inline(always)]
fn slices_seen<S: Lanes>(
    simd: S,
    footprints: &Footprints<S>,
    layer: &Layer,
    strip: &Strip,
    repeats: [bool; 2],
) -> Range<usize> {
    let depth = layer.slices.len() as f32;
    let (mut least, mut most) = (Floats::splat(simd, depth), Floats::splat(simd, 0.0));
    for group in &footprints.groups {
        let axial = &group.axial;
        let per_row = least.constant(1.0) / axial.rows_per_slice;
        least = least.lesser(
            (least.constant(strip.rows.start as f32) - axial.bottom - axial.height) * per_row + 1.0,
        );
        most = most.greater((most.constant(strip.rows.end as f32) - axial.bottom) * per_row);
    }
    let first = if repeats[0] { 0 } else { least.0.reduce_min() as usize / S::LANES * S::LANES };
    let end = if repeats[1] { depth } else { most.0.reduce_max().min(depth).ceil() };
    first..(end as usize).next_multiple_of(S::LANES).max(first)
}

/// The columns of the strip that one block covers.
struct Columns<'a> {
    values: &'a [f32],
    stride: usize,
    taps: &'a Taps,
    lane: usize,
}

impl Columns<'_> {
    /// Sets each member's line, between its margins.
    #[inline(always)]
    fn sum<S: Lanes>(&self, simd: S, lines: &mut [f32]) {
        let mut row = 0;
        while S::HAS_32_REGISTERS && row + 4 * S::LANES <= self.stride {
            row += self.sum_rows::<S, 4>(simd, row, lines);
        }
        while row + 2 * S::LANES <= self.stride {
            row += self.sum_rows::<S, 2>(simd, row, lines);
        }
        if row < self.stride {
            self.sum_rows::<S, 1>(simd, row, lines);
        }
    }

    /// Sums them for some vectors of rows from `row` on, and returns how many rows that is.
    #[inline(always)]
    fn sum_rows<S: Lanes, const VECTORS: usize>(
        &self,
        simd: S,
        row: usize,
        lines: &mut [f32],
    ) -> usize {
        let rows = VECTORS * S::LANES;
        let mut totals = [[Floats::splat(simd, 0.0); VECTORS]; MEMBERS];
        for (column, weights) in self.taps.of(simd, self.lane) {
            let values = &self.values[column * self.stride + row..][..rows];
            for (totals, weight) in totals.iter_mut().zip(weights) {
                for (total, values) in totals.iter_mut().zip(values.chunks_exact(S::LANES)) {
                    *total = Floats::load(simd, values).fma(weight, *total);
                }
            }
        }
        for (member, totals) in totals.iter().enumerate() {
            let line =
                &mut lines[member * (MARGIN + self.stride + MARGIN) + MARGIN + row..][..rows];
            for (total, sums) in totals.iter().zip(line.chunks_exact_mut(S::LANES)) {
                total.store(sums);
            }
        }
        rows
    }
}
