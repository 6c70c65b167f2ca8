//! From a tile to the detector.

use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Upright};

use super::footprints::{Footprints, Taps};
use super::prefetch::{NextTile, Prefetch};
use super::resample::{Intervals, MARGIN, Resampler, Start, with_window};
use super::strip::{Secants, Strip};
use super::{Layer, MEMBERS, SLICES, Scratch, vectors};
use crate::backend::Model;
use crate::backend::cpu::simd::{Floats, Lanes};
use crate::backend::cpu::tiles::{Lines, Tile};

#[inline(always)]
pub(in crate::backend::cpu) fn project<S: Lanes>(
    simd: S,
    (model, views): (&Model, &[Upright]),
    (tile, next): (&Tile, Option<&Tile>),
    lines: &mut Lines,
    scratch: &mut Scratch,
) {
    let mut footprints = Footprints::empty();
    // A taller tile would not stay in the cache until its turn.
    let next = next.filter(|_| model.slices.len() <= SLICES);
    let mut next_tile = NextTile::new(next.map(|next| next.voxels));
    for layer in Layer::all(tile.corner, tile.voxels.dim(), &model.slices) {
        if !copy_in(simd, tile, &layer, &mut scratch.stacks) {
            continue;
        }
        for (view, columns, data) in lines.views() {
            let view = &views[view];
            footprints.set(simd, &layer, view, &Purpose::MATCHED);
            for rows in footprints.row_parts(0..model.rows as i32) {
                for part in footprints.column_parts(&columns) {
                    let data = &mut data
                        [(part.start - columns.start) * model.rows + rows.start as usize..];
                    let mut prefetch = Prefetch::new(data, [part.len(), model.rows, rows.len()]);
                    let strip = Strip::new::<S>(part, rows.clone());
                    scratch.strip[..strip.columns.len() * strip.stride].fill(0.0);
                    let step = 1.0 / footprints.scale[0];
                    with_window!(
                        step,
                        step,
                        add_footprints(
                            simd,
                            &footprints,
                            &layer,
                            &strip,
                            scratch,
                            (&mut prefetch, &mut next_tile)
                        )
                    );
                    let secants = Secants::new(simd, view, model.rows, true);
                    strip.add_to(secants, &scratch.strip, data);
                }
            }
        }
    }
}

/// Returns whether the layer holds anything but zeros.
#[inline(always)]
fn copy_in<S: Lanes>(simd: S, tile: &Tile, layer: &Layer, stacks: &mut [f32]) -> bool {
    if !layer.is_whole_tile() {
        layer.clear(stacks);
    }
    let (zero, len) = (Floats::splat(simd, 0.0), layer.slices.len());
    let (mut any, last) = (false, len.saturating_sub(S::LANES));
    for (at, stack) in tile.stacks() {
        let values = &stack[layer.slices.clone()];
        let copy = &mut stacks[layer.place(at)..][..layer.stride];
        any = any || values.iter().any(|value| *value != 0.0);
        for margin in copy[len / S::LANES * S::LANES..].chunks_exact_mut(S::LANES) {
            zero.store(margin);
        }
        if len < S::LANES {
            copy[..len].copy_from_slice(values);
            continue;
        }
        for at in vectors::<S>(len).chain([last]) {
            Floats::load(simd, &values[at..]).store(&mut copy[at..]);
        }
    }
    any
}

/// Adds the footprints of all the layer's stacks to the strip.
#[inline(always)]
fn add_footprints<S: Lanes, const REGISTERS: usize, const CELLS: usize>(
    simd: S,
    footprints: &Footprints<S>,
    layer: &Layer,
    strip: &Strip,
    scratch: &mut Scratch,
    (prefetch, next_tile): (&mut Prefetch, &mut NextTile),
    cells: usize,
) {
    let Scratch { stacks, strip: values, taps, windows, .. } = scratch;
    let vectors = strip.stride / S::LANES;
    for group in &footprints.groups {
        let axial = &group.axial;
        let lanes = group.weigh(axial.rows_per_slice, &strip.columns, taps);
        let step = Floats::splat(simd, 1.0) / axial.rows_per_slice;
        let start = (step.constant(strip.rows.start as f32) - axial.bottom) * step;
        windows.set::<S, REGISTERS>(
            Intervals { start, step, length: step },
            layer.slices.len(),
            vectors,
        );

        let starts = windows.starts(vectors);
        let (fours, rest) =
            if S::HAS_32_REGISTERS { starts.as_chunks::<4>() } else { (&[][..], starts) };
        let (twos, ones) = rest.as_chunks::<2>();
        for lane in lanes {
            prefetch.step();
            next_tile.step();
            let block = &stacks[(group.first_block + lane) * MEMBERS * layer.stride..];
            let input = |member: usize| &block[member * layer.stride..][..layer.stride + MARGIN];
            let mut spread = Spread {
                simd,
                resampler: Resampler::<S, REGISTERS, CELLS>::new(simd, windows, lane, cells),
                inputs: [input(0), input(1), input(2), input(3)],
                taps,
                lane,
                row: 0,
                stride: strip.stride,
            };
            for starts in fours {
                spread.add(starts, values);
            }
            for starts in twos {
                spread.add(starts, values);
            }
            if let Some(starts) = ones.first_chunk::<1>() {
                spread.add(starts, values);
            }
        }
    }
}

/// Works up the rows of one block's footprints.
struct Spread<'a, S: Lanes, const REGISTERS: usize, const CELLS: usize> {
    simd: S,
    resampler: Resampler<S, REGISTERS, CELLS>,
    inputs: [&'a [f32]; MEMBERS],
    taps: &'a Taps,
    lane: usize,
    /// The next row of the strip.
    row: usize,
    stride: usize,
}

impl<S: Lanes, const REGISTERS: usize, const CELLS: usize> Spread<'_, S, REGISTERS, CELLS> {
    /// Computes the next vectors of rows once, and adds them to each column.
    #[inline(always)]
    fn add<const VECTORS: usize>(&mut self, starts: &[Start; VECTORS], strip: &mut [f32]) {
        let Self { simd, lane, taps, .. } = *self;
        let mut rows = [[Floats::splat(simd, 0.0); MEMBERS]; VECTORS];
        // Written out, as the compiler would keep a loop, and with it the rows in memory.
        macro_rules! resample {
            ($($vector:expr),*) => {$(
                if let Some((start, rows)) = starts.get($vector).zip(rows.get_mut($vector)) {
                    let source = self.resampler.source(start);
                    for (rows, input) in rows.iter_mut().zip(self.inputs) {
                        *rows = self.resampler.vector(input, source, None);
                    }
                }
            )*};
        }
        resample!(0, 1, 2, 3);
        for (column, weights) in taps.of(simd, lane) {
            let column = &mut strip[column * self.stride + self.row..][..VECTORS * S::LANES];
            for (sums, rows) in column.chunks_exact_mut(S::LANES).zip(&rows) {
                let mut sum = Floats::load(simd, sums);
                for (rows, weight) in rows.iter().zip(weights) {
                    sum = rows.fma(weight, sum);
                }
                sum.store(sums);
            }
        }
        self.row += VECTORS * S::LANES;
    }
}
