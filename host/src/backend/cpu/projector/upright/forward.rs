//! From a tile to the detector.

use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Purpose, Upright};

use super::footprints::{Footprints, Taps, weights_of};
use super::layer::{Column, Layer, MARGIN, MEMBERS, ROWS, STACK};
use super::prefetch::{NextLayer, Prefetch};
use super::resample::{Block, Intervals, Members, Resampler, Start, with_resampler};
use super::scratch::Scratch;
use super::strip::{Secants, Strip};
use crate::backend::Model;
use crate::backend::cpu::projector::tiles::{DetectorColumns, Tile};
use crate::backend::cpu::simd::{Floats, Lanes, copy, outlined};

#[inline(always)]
pub(in crate::backend::cpu::projector) fn project<S: Lanes>(
    simd: S,
    model: &Model,
    views: &[Upright],
    tile: &Tile,
    next: Option<&Tile>,
    output: &mut DetectorColumns,
    scratch: &mut Scratch,
) {
    let mut footprints = Footprints::empty();
    let mut layers = Layer::all(tile, &model.slices).peekable();
    let lowest = layers.peek().map_or(0..0, |layer| layer.slices.clone());
    while let Some(layer) = layers.next() {
        let mut next_layer = match layers.peek() {
            Some(above) => NextLayer::new(Some(tile.voxels.view()), above.slices.clone()),
            None => NextLayer::new(next.map(|next| next.voxels.view()), lowest.clone()),
        };
        let blocks = copy_in(simd, tile, &layer, scratch);
        if blocks == 0 {
            continue;
        }
        for (view, columns, data) in output.views() {
            let view = &views[view];
            footprints.set(simd, &layer, view, &Purpose::MATCHED, blocks);
            for rows in footprints.row_parts(model.rows) {
                for part in footprints.column_parts(&columns) {
                    let data = &mut data
                        [(part.start - columns.start) * model.rows + rows.start as usize..];
                    let strip = Strip::new::<S>(part, rows.clone());
                    for column in &mut scratch.strip[..strip.columns.len()] {
                        for vector in column[..strip.padded_rows].chunks_exact_mut(S::LANES) {
                            Floats::splat(simd, 0.0).store(vector);
                        }
                    }
                    let mut work = Projection {
                        simd,
                        footprints: &footprints,
                        layer: &layer,
                        strip: &strip,
                        scratch,
                        pixels: Prefetch::new(data, model.rows, &strip),
                        next_layer: &mut next_layer,
                    };
                    if let Some(row) = footprints.row_of_first_slice {
                        outlined(
                            simd,
                            #[inline(always)]
                            || work.add_aligned(row),
                        );
                    } else {
                        let steps = [1.0 / footprints.scale[1], 1.0 / footprints.scale[0]];
                        with_resampler!(simd, steps, steps[1], false, resampler => work.add_resampled(resampler));
                    }
                    strip.add_to(Secants::new(simd, view, model.rows, true), &scratch.strip, data);
                }
            }
        }
    }
}

/// Copies the layer to the scratch, and returns a bit for each block that holds more than zeros.
#[inline(always)]
fn copy_in<S: Lanes>(simd: S, tile: &Tile, layer: &Layer, scratch: &mut Scratch) -> u64 {
    let len = layer.slices.len();
    if !layer.is_whole_tile() || scratch.zero_from[0] != len as u32 {
        scratch.clear_stacks(simd, len + MARGIN);
        scratch.zero_from[0] = len as u32;
    }
    scratch.are_clear[0] = 0;
    let mut blocks = 0;
    tile.for_each_stack(
        #[inline(always)]
        |at, stack| {
            let to = &mut scratch.stacks[Layer::place(at)..][..len];
            blocks |= u64::from(copy(simd, &stack[layer.slices.clone()], to)) << Layer::block(at);
        },
    );
    blocks
}

/// The projection of a layer onto one strip.
struct Projection<'a, 'tile, S: Lanes> {
    simd: S,
    footprints: &'a Footprints<S>,
    layer: &'a Layer,
    strip: &'a Strip,
    scratch: &'a mut Scratch,
    pixels: Prefetch<'a>,
    next_layer: &'a mut NextLayer<'tile>,
}

impl<S: Lanes> Projection<'_, '_, S> {
    /// For slices that each fall on one row, from this row on.
    #[inline(always)]
    fn add_aligned(&mut self, row: i32) {
        let Self { simd, strip, .. } = *self;
        let Scratch { stacks, strip: sums, taps, .. } = self.scratch;
        let first = MARGIN + (strip.rows.start - row) as usize;
        for group in &self.footprints.groups {
            for lane in group.set_taps(Floats::splat(simd, 1.0), &strip.columns, taps) {
                self.pixels.step();
                self.next_layer.step();
                let inputs = &stacks[(group.first_block + lane) * MEMBERS * STACK + first..];
                add_block(simd, &Aligned(simd, inputs), taps, lane, strip.padded_rows, sums);
            }
        }
    }

    #[inline(always)]
    fn add_resampled<R: Resampler>(&mut self, resampler: R) {
        let Self { simd, strip, layer, .. } = *self;
        let Scratch { stacks, strip: sums, taps, windows, .. } = self.scratch;
        let vectors = strip.padded_rows / S::LANES;
        for group in &self.footprints.groups {
            let axial = &group.axial;
            let lanes = group.set_taps(axial.rows_per_slice, &strip.columns, taps);
            let step = Floats::splat(simd, 1.0) / axial.rows_per_slice;
            let start = (step.constant(strip.rows.start as f32) - axial.bottom) * step;
            let intervals = Intervals { start, step, length: step };
            let windows = windows.set(resampler, intervals, layer.slices.len(), vectors);
            for lane in lanes {
                self.pixels.step();
                self.next_layer.step();
                let rows = Resampled {
                    simd,
                    block: windows.of_block(simd, resampler, lane),
                    starts: windows.starts(vectors),
                    inputs: &stacks[(group.first_block + lane) * MEMBERS * STACK..],
                };
                add_block(simd, &rows, taps, lane, strip.padded_rows, sums);
            }
        }
    }
}

/// What each member of a block gives to the rows of the strip.
trait Rows<S: Lanes> {
    fn vector(&self, index: usize) -> Members<S>;
}

/// From the first member's slice that falls on the strip's first row.
struct Aligned<'a, S>(S, &'a [f32]);

impl<S: Lanes> Rows<S> for Aligned<'_, S> {
    #[inline(always)]
    fn vector(&self, index: usize) -> Members<S> {
        let Self(simd, inputs) = *self;
        let inputs = &inputs[index * S::LANES..][..(MEMBERS - 1) * STACK + S::LANES];
        let mut rows = [Floats::splat(simd, 0.0); MEMBERS];
        for (member, rows) in rows.iter_mut().enumerate() {
            *rows = Floats::load(simd, &inputs[member * STACK..]);
        }
        rows
    }
}

struct Resampled<'a, S: Lanes, R> {
    simd: S,
    block: Block<S, R>,
    starts: &'a [Start],
    inputs: &'a [f32],
}

impl<S: Lanes, R: Resampler> Rows<S> for Resampled<'_, S, R> {
    #[inline(always)]
    fn vector(&self, index: usize) -> Members<S> {
        // Adding to −0 changes nothing, so the compiler leaves the first addition out.
        let mut rows = [Floats::splat(self.simd, -0.0); MEMBERS];
        self.block.add::<STACK>(self.inputs, &self.starts[index], &mut rows);
        rows
    }
}

/// Adds one block's footprints to the strip, which has this many rows.
#[inline(always)]
fn add_block<S: Lanes>(
    simd: S,
    rows: &impl Rows<S>,
    taps: &Taps,
    lane: usize,
    strip_rows: usize,
    strip: &mut [Column],
) {
    let (mut done, vectors) = (0, strip_rows.min(ROWS) / S::LANES);
    let (columns, weights) = taps.of(lane);
    let columns = &mut strip[columns];
    // Each vector of rows is computed once, and stays in registers while it goes to each column.
    macro_rules! add_vectors {
        ($($vector:expr),*) => {{
            let rows = [$(rows.vector(done + $vector)),*];
            for (column, weights) in columns.iter_mut().zip(weights) {
                let weights = weights_of(simd, weights, lane);
                let column = &mut column[done * S::LANES..][..rows.len() * S::LANES];
                for (sums, rows) in column.chunks_exact_mut(S::LANES).zip(&rows) {
                    let mut sum = Floats::load(simd, sums);
                    for (rows, weight) in rows.iter().zip(weights) {
                        sum = rows.fma(weight, sum);
                    }
                    sum.store(sums);
                }
            }
            done += rows.len();
        }};
    }
    while S::HAS_32_REGISTERS && done + 4 <= vectors {
        add_vectors!(0, 1, 2, 3);
    }
    while done + 2 <= vectors {
        add_vectors!(0, 1);
    }
    while done < vectors {
        add_vectors!(0);
    }
}
