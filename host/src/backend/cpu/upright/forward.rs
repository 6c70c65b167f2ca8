//! From a tile to the detector.

use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Upright};

use super::stretch::{Intervals, MARGIN, Start, Stretch, with_window};
use super::{Cast, Layer, Scratch, Strip, add};
use crate::backend::Model;
use crate::backend::cpu::simd::{Floats, Lanes, MAX_LANES};
use crate::backend::cpu::tiles::{Lines, Tile};

#[inline(always)]
pub(in crate::backend::cpu) fn project<S: Lanes>(
    simd: S,
    (model, views): (&Model, &[Upright]),
    tile: &Tile,
    lines: &mut Lines,
    scratch: &mut Scratch,
) {
    let mut cast = Cast::empty();
    for layer in Layer::all(tile.corner, tile.voxels.dim(), &model.slices) {
        if !copy_in(tile, &layer, &mut scratch.stacks) {
            continue;
        }
        for (view, columns, data) in lines.views() {
            let view = &views[view];
            cast.set(simd, &layer, view, &Purpose::MATCHED);
            for rows in cast.row_parts(0..model.rows as i32) {
                for part in cast.column_parts(&columns) {
                    let strip = Strip::new::<S>(part, rows.clone());
                    scratch.strip[..strip.columns.len() * strip.stride].fill(0.0);
                    let step = 1.0 / cast.scale[0];
                    with_window!(step, step, shade(simd, &cast, &layer, &strip, scratch));
                    for (column, values) in
                        strip.columns.clone().zip(scratch.strip.chunks_mut(strip.stride))
                    {
                        strip.lengthen(simd, view, column, values);
                        let first = (column - columns.start) * model.rows + rows.start as usize;
                        add(simd, &mut data[first..][..rows.len()], values);
                    }
                }
            }
        }
    }
}

/// Returns whether the layer holds anything but zeros.
fn copy_in(tile: &Tile, layer: &Layer, stacks: &mut [f32]) -> bool {
    let mut any = false;
    for ((_, stack), copy) in tile.stacks().zip(stacks[MARGIN..].chunks_mut(layer.stride)) {
        let (values, margin) = copy.split_at_mut(layer.slices.len());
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
    cells: usize,
) {
    let Scratch { stacks, strip: values, taps, windows, .. } = scratch;
    let vectors = strip.stride / S::LANES;
    for group in &cast.groups {
        let shadow = &group.shadow;
        let Some(count) = taps.set(group, shadow.gain * shadow.rows_per_slice, &strip.columns)
        else {
            continue;
        };
        let step = Floats::splat(simd, 1.0) / shadow.rows_per_slice;
        let start = (step.constant(strip.rows.start as f32) - shadow.bottom) * step;
        windows.set::<S, REGISTERS>(
            Intervals { start, step, length: step },
            layer.slices.len(),
            vectors,
        );

        let (fours, rest) = windows.starts(vectors).as_chunks::<4>();
        let (twos, ones) = rest.as_chunks::<2>();
        for lane in 0..group.stacks.min(S::LANES) {
            let stack =
                &stacks[(group.first_stack + lane) * layer.stride..][..layer.stride + MARGIN];
            let mut spread = Spread {
                simd,
                stretch: Stretch::<S, REGISTERS, CELLS>::new(simd, windows, lane, stack, cells),
                weights: &taps.weights[..count],
                lane,
                at: taps.first[lane] as usize * strip.stride,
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

/// Works up the rows of one stack's shadow.
struct Spread<'a, S: Lanes, const REGISTERS: usize, const CELLS: usize> {
    simd: S,
    stretch: Stretch<'a, S, REGISTERS, CELLS>,
    weights: &'a [[f32; MAX_LANES]],
    lane: usize,
    /// The next row of the first column, in the strip.
    at: usize,
    stride: usize,
}

impl<S: Lanes, const REGISTERS: usize, const CELLS: usize> Spread<'_, S, REGISTERS, CELLS> {
    /// Computes the next vectors of rows once, and adds them to each column.
    #[inline(always)]
    fn add<const VECTORS: usize>(&mut self, starts: &[Start; VECTORS], strip: &mut [f32]) {
        let mut rows = [Floats::splat(self.simd, 0.0); VECTORS];
        for (rows, start) in rows.iter_mut().zip(starts) {
            *rows = self.stretch.vector(start);
        }
        let mut at = self.at;
        for weights in self.weights {
            let weight = Floats::splat(self.simd, weights[self.lane]);
            let column = &mut strip[at..at + VECTORS * S::LANES];
            for (sums, rows) in column.chunks_exact_mut(S::LANES).zip(rows) {
                rows.fma(weight, Floats::load(self.simd, sums)).store(sums);
            }
            at += self.stride;
        }
        self.at += VECTORS * S::LANES;
    }
}
