//! From a tile to the detector.

use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Upright};

use super::ahead::{Ahead, fetch};
use super::cast::{Cast, Taps};
use super::stretch::{Intervals, MARGIN, Start, Stretch, with_window};
use super::{Layer, MEMBERS, Scratch, Strip, add, vectors};
use crate::backend::Model;
use crate::backend::cpu::simd::{Floats, Lanes};
use crate::backend::cpu::tiles::{Lines, TILE, Tile};

#[inline(always)]
pub(in crate::backend::cpu) fn project<S: Lanes>(
    simd: S,
    (model, views): (&Model, &[Upright]),
    (tile, next): (&Tile, Option<&Tile>),
    lines: &mut Lines,
    scratch: &mut Scratch,
) {
    let mut cast = Cast::empty();
    let mut upcoming = next.into_iter().flat_map(|next| next.voxels.outer_iter());
    for layer in Layer::all(tile.corner, tile.voxels.dim(), &model.slices) {
        if !copy_in(tile, &layer, &mut scratch.stacks) {
            continue;
        }
        let planes_per_view = TILE.div_ceil(lines.values.len().div_ceil(model.view_len()));
        for (view, columns, data) in lines.views() {
            let view = &views[view];
            cast.set(simd, &layer, view, &Purpose::MATCHED);
            // A taller tile would not stay in the cache until its turn.
            if layer.slices.len() == model.slices.len() {
                for plane in upcoming.by_ref().take(planes_per_view) {
                    fetch(plane.to_slice().unwrap_or_default());
                }
            }
            for rows in cast.row_parts(0..model.rows as i32) {
                for part in cast.column_parts(&columns) {
                    let data = &mut data
                        [(part.start - columns.start) * model.rows + rows.start as usize..];
                    let mut ahead = Ahead::new(data, [part.len(), model.rows, rows.len()]);
                    let strip = Strip::new::<S>(part, rows.clone());
                    scratch.strip[..strip.columns.len() * strip.stride].fill(0.0);
                    let step = 1.0 / cast.scale[0];
                    with_window!(
                        step,
                        step,
                        shade(simd, &cast, &layer, &strip, scratch, &mut ahead)
                    );
                    for index in 0..strip.columns.len() {
                        let values = &mut scratch.strip[index * strip.stride..][..strip.stride];
                        if view.is_cone() {
                            let steepness = view.steepness((strip.columns.start + index) as f32);
                            for at in vectors::<S>(values.len()) {
                                let secant = view.secant_in(steepness, strip.rows_at(simd, at));
                                (Floats::load(simd, &values[at..]) * secant)
                                    .store(&mut values[at..]);
                            }
                        }
                        add(simd, &mut data[index * model.rows..][..rows.len()], values);
                    }
                }
            }
        }
    }
}

/// Returns whether the layer holds anything but zeros.
fn copy_in(tile: &Tile, layer: &Layer, stacks: &mut [f32]) -> bool {
    if !layer.is_whole_tile() {
        layer.clear(stacks);
    }
    let mut any = false;
    for (at, stack) in tile.stacks() {
        let (values, margin) =
            stacks[layer.place(at)..][..layer.stride].split_at_mut(layer.slices.len());
        values.copy_from_slice(&stack[layer.slices.clone()]);
        margin.fill(0.0);
        any = any || values.iter().any(|value| *value != 0.0);
    }
    any
}

/// Adds the shadows of all the layer's stacks to the strip.
#[inline(always)]
fn shade<S: Lanes, const REGISTERS: usize, const CELLS: usize>(
    simd: S,
    cast: &Cast<S>,
    layer: &Layer,
    strip: &Strip,
    scratch: &mut Scratch,
    ahead: &mut Ahead,
    cells: usize,
) {
    let Scratch { stacks, strip: values, taps, windows, .. } = scratch;
    let vectors = strip.stride / S::LANES;
    for group in &cast.groups {
        let rise = &group.rise;
        let (lanes, counts) = group.weigh(rise.rows_per_slice, &strip.columns, taps);
        let step = Floats::splat(simd, 1.0) / rise.rows_per_slice;
        let start = (step.constant(strip.rows.start as f32) - rise.bottom) * step;
        windows.set::<S, REGISTERS>(
            Intervals { start, step, length: step },
            layer.slices.len(),
            vectors,
        );

        let (fours, rest) = windows.starts(vectors).as_chunks::<4>();
        let (twos, ones) = rest.as_chunks::<2>();
        for lane in lanes {
            ahead.step();
            let inputs = &stacks[(group.first_block + lane) * MEMBERS * layer.stride..];
            let stretch = Stretch::<S, REGISTERS, CELLS>::new(simd, windows, lane, cells);
            let mut spread = Spread {
                simd,
                stretch,
                inputs,
                input_stride: layer.stride,
                taps,
                counts: &counts,
                lane,
                row: 0,
                stride: strip.stride,
            };
            for starts in fours {
                spread.add(starts, values);
            }
            if let [starts] = twos {
                spread.add(starts, values);
            }
            if let Some(starts) = ones.first_chunk::<1>() {
                spread.add(starts, values);
            }
        }
    }
}

/// Works up the rows of one block's shadows.
struct Spread<'a, S: Lanes, const REGISTERS: usize, const CELLS: usize> {
    simd: S,
    stretch: Stretch<S, REGISTERS, CELLS>,
    inputs: &'a [f32],
    input_stride: usize,
    taps: &'a [Taps; MEMBERS],
    counts: &'a [usize; MEMBERS],
    lane: usize,
    /// The next row of the strip.
    row: usize,
    stride: usize,
}

impl<S: Lanes, const REGISTERS: usize, const CELLS: usize> Spread<'_, S, REGISTERS, CELLS> {
    /// Computes the next vectors of rows once, and adds them to each column.
    #[inline(always)]
    fn add<const VECTORS: usize>(&mut self, starts: &[Start; VECTORS], strip: &mut [f32]) {
        let mut sources = [self.stretch.source(&starts[0]); VECTORS];
        for (vector, source) in sources.iter_mut().enumerate().skip(1) {
            *source = self.stretch.source(&starts[vector]);
        }
        for (member, taps) in self.taps.iter().enumerate() {
            let input = &self.inputs[member * self.input_stride..][..self.input_stride + MARGIN];
            let mut rows = [Floats::splat(self.simd, 0.0); VECTORS];
            for (vector, rows) in rows.iter_mut().enumerate() {
                *rows = self.stretch.vector(input, sources[vector]);
            }
            let mut at = taps.first[self.lane] as usize * self.stride + self.row;
            for weights in &taps.weights[..self.counts[member]] {
                let weight = Floats::splat(self.simd, weights[self.lane]);
                let column = &mut strip[at..at + VECTORS * S::LANES];
                for (vector, rows) in rows.iter().enumerate() {
                    let sums = &mut column[vector * S::LANES..];
                    rows.fma(weight, Floats::load(self.simd, sums)).store(sums);
                }
                at += self.stride;
            }
        }
        self.row += VECTORS * S::LANES;
    }
}
