//! Resampling from slices to rows, and back.
//!
//! Both ways are the same sum: output n is the integral of the input over an interval that starts
//! at `start + n step`. The inputs of one vector of outputs lie close together, so they are loaded
//! as a window of a few registers and picked from there.

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::Overlaps;

use crate::backend::cpu::simd::{Floats, Lanes, MAX_LANES};

/// What stands for everything beyond either end of an input: as much as the largest window.
pub(super) const MARGIN: usize = 4 * MAX_LANES;

/// For each vector of outputs and each lane's block, where its window starts.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Windows {
    steps: [f32; MAX_LANES],
    lengths: [f32; MAX_LANES],
    starts: [Start; super::ROWS / 4],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Start {
    /// Counted from the start of the margin.
    cell: [i32; MAX_LANES],
    fraction: [f32; MAX_LANES],
}

/// The intervals of each lane's outputs.
pub(super) struct Intervals<S: Lanes> {
    pub start: Floats<S>,
    pub step: Floats<S>,
    pub length: Floats<S>,
}

impl Windows {
    /// Prepares `vectors` vectors of outputs from inputs of `cells` cells.
    #[inline(always)]
    pub fn set<S: Lanes, const REGISTERS: usize>(
        &mut self,
        intervals: Intervals<S>,
        cells: usize,
        vectors: usize,
    ) {
        let Intervals { start, step, length } = intervals;
        // A window with room to spare starts on half a cache line, where it loads faster.
        const HALF_LINE: f32 = 8.0;
        let span = step.fma(step.constant(S::LANES as f32 - 1.0), length);
        let is_roomy =
            REGISTERS == 2 && span.0.simd_lt((2 * S::LANES) as f32 - HALF_LINE - 1.01).all_true();
        step.store(&mut self.steps);
        length.store(&mut self.lengths);
        for (vector, window) in self.starts[..vectors].iter_mut().enumerate() {
            let at = step.fma(step.constant((vector * S::LANES) as f32), start);
            let mut cell = at.round_down();
            if is_roomy {
                cell = (at * (1.0 / HALF_LINE)).round_down() * HALF_LINE;
            }
            (at - cell).store(&mut window.fraction);
            if REGISTERS != ANYWHERE {
                // A window beyond the input may as well be just beyond it.
                cell = cell.limit(-((REGISTERS * S::LANES) as f32), cells as f32);
            }
            (cell + MARGIN as f32).whole().store_slice(&mut window.cell[..S::LANES]);
        }
    }

    /// The starts of the vectors, in order.
    #[inline(always)]
    pub fn starts(&self, vectors: usize) -> &[Start] {
        &self.starts[..vectors]
    }
}

/// In place of a number of registers: the inputs are too far apart for a window.
pub(super) const ANYWHERE: usize = 0;
/// In place of a number of cells: it is known only at run time.
pub(super) const ANY: usize = 0;

/// Calls `$function::<S, REGISTERS, CELLS>(simd, arguments, cells)` with the smallest window that
/// serves intervals of at most this step and length.
macro_rules! with_window {
    ($step:expr, $length:expr, $function:ident($simd:ident, $($argument:expr),*)) => {{
        use $crate::backend::cpu::simd::apart;
        use $crate::backend::cpu::upright::resample::{ANY, ANYWHERE};
        let cells = ($length as f32).ceil() as usize + 1;
        let span = ($step * (S::LANES - 1) as f32 + 0.01).ceil() as usize + cells;
        let registers = span.div_ceil(S::LANES);
        if const { S::PICKS_QUICKLY } && registers <= 4 {
            match (registers, cells) {
                (1, 2) => apart($simd, #[inline(always)] || $function::<S, 1, 2>($simd, $($argument,)* cells)),
                (2, 2) => apart($simd, #[inline(always)] || $function::<S, 2, 2>($simd, $($argument,)* cells)),
                (1..=2, 3) => apart($simd, #[inline(always)] || $function::<S, 2, 3>($simd, $($argument,)* cells)),
                _ => apart($simd, #[inline(always)] || $function::<S, 4, ANY>($simd, $($argument,)* cells)),
            }
        } else {
            apart($simd, #[inline(always)] || $function::<S, ANYWHERE, ANY>($simd, $($argument,)* cells))
        }
    }};
}
pub(super) use with_window;

/// Resamples the members of one lane's block.
pub(super) struct Resampler<S: Lanes, const REGISTERS: usize, const CELLS: usize> {
    simd: S,
    lane: usize,
    offsets: Floats<S>,
    length: Floats<S>,
    cells: usize,
}

/// Where one vector of outputs comes from, in any member.
#[derive(Clone, Copy)]
pub(super) struct Source<S: Lanes> {
    cell: i32,
    index: S::i32s,
    overlaps: Overlaps<Floats<S>>,
}

impl<S: Lanes, const REGISTERS: usize, const CELLS: usize> Resampler<S, REGISTERS, CELLS> {
    /// An interval touches at most `cells` cells.
    #[inline(always)]
    pub fn new(simd: S, windows: &Windows, lane: usize, cells: usize) -> Self {
        let offsets = Floats::ramp(simd) * windows.steps[lane];
        Self { simd, lane, offsets, length: Floats::splat(simd, windows.lengths[lane]), cells }
    }

    #[inline(always)]
    pub fn source(&self, start: &Start) -> Source<S> {
        let at = self.offsets + start.fraction[self.lane];
        let index = at.whole();
        let overlaps = Overlaps::new(at - Floats(index.to_float()), self.length);
        Source { cell: start.cell[self.lane], index, overlaps }
    }

    /// One vector of outputs, plus any `base`. `input` has both its margins.
    #[inline(always)]
    pub fn vector(
        &self,
        input: &[f32],
        Source { cell, mut index, mut overlaps }: Source<S>,
        base: Option<Floats<S>>,
    ) -> Floats<S> {
        let (first, overlap) = (self.pick(input, cell, index), overlaps.take());
        let mut sum =
            if let Some(base) = base { first.fma(overlap, base) } else { first * overlap };
        for _ in 2..if CELLS == ANY { self.cells } else { CELLS } {
            index += 1;
            sum = self.pick(input, cell, index).fma(overlaps.take(), sum);
        }
        self.pick(input, cell, index + 1).fma(overlaps.rest, sum)
    }

    /// `input[cell + index]` in each lane.
    #[inline(always)]
    fn pick(&self, input: &[f32], cell: i32, index: S::i32s) -> Floats<S> {
        let simd = self.simd;
        if REGISTERS == ANYWHERE {
            let index = index + cell;
            return Floats(S::f32s::from_fn(
                simd,
                #[inline(always)]
                |lane| input[(index[lane].max(0) as usize).min(input.len() - 1)],
            ));
        }
        let cell = cell as u32 as usize;
        let window = &input[cell..cell + REGISTERS * S::LANES];
        let first = Floats::load(simd, window).0;
        if REGISTERS == 1 {
            return Floats(simd.pick(first, index));
        }
        let low = simd.pick_of_two(first, Floats::load(simd, &window[S::LANES..]).0, index);
        if REGISTERS == 2 {
            return Floats(low);
        }
        let half = 2 * S::LANES as i32;
        let third = Floats::load(simd, &window[2 * S::LANES..]).0;
        let fourth = Floats::load(simd, &window[3 * S::LANES..]).0;
        Floats(index.simd_lt(half).select(low, simd.pick_of_two(third, fourth, index - half)))
    }
}
