//! Resampling from slices to rows, and back.
//!
//! Both ways are the same sum: output n is the integral of the input over an interval that starts
//! at `start + n step`. The inputs of one vector of outputs lie close together, in a window. There
//! are several ways to get at them, and [`with_resampler`] takes the quickest that serves.

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Overlaps, length_below};

use super::layer::{MARGIN, MEMBERS, ROWS};
use crate::backend::cpu::simd::{Floats, Lanes, MAX_LANES};

/// For each vector of outputs and each lane's block, where its window starts.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Starts {
    steps: [f32; MAX_LANES],
    lengths: [f32; MAX_LANES],
    starts: [Start; ROWS / 4],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Start {
    /// Counted from the start of the margin.
    cell: [i32; MAX_LANES],
    /// How far into the window the first output's interval starts.
    offset: [f32; MAX_LANES],
}

/// The intervals of each lane's outputs.
pub(super) struct Intervals<S: Lanes> {
    pub start: Floats<S>,
    pub step: Floats<S>,
    pub length: Floats<S>,
}

impl Starts {
    /// Prepares `vectors` vectors of outputs from inputs of `len` cells.
    #[inline(always)]
    pub fn set<S: Lanes, R: Resampler>(
        &mut self,
        resampler: R,
        intervals: Intervals<S>,
        len: usize,
        vectors: usize,
    ) -> &Self {
        let Intervals { start, step, length } = intervals;
        step.store(&mut self.steps);
        length.store(&mut self.lengths);
        let least = -(resampler.window::<S>() as f32);
        for (vector, window) in self.starts[..vectors].iter_mut().enumerate() {
            let at = step.fma(step.constant((vector * S::LANES) as i32 as f32), start);
            let mut cell = R::first_cell(at, step, length);
            if R::HAS_WINDOW {
                (at - cell).store(&mut window.offset);
                // A window beyond the input may as well be just beyond it.
                cell = cell.limit(least, len as f32);
            } else {
                at.store(&mut window.offset);
                cell = cell.constant(len as f32);
            }
            (cell + MARGIN as f32).whole().store_slice(&mut window.cell[..S::LANES]);
        }
        self
    }

    /// The starts of the vectors, in order.
    #[inline(always)]
    pub fn starts(&self, vectors: usize) -> &[Start] {
        &self.starts[..vectors]
    }

    #[inline(always)]
    pub fn of_block<S: Lanes, R: Resampler>(
        &self,
        simd: S,
        resampler: R,
        lane: usize,
    ) -> Block<S, R> {
        let ramp = Floats::ramp(simd);
        let offsets = ramp * (self.steps[lane] - R::STEP_OF_LOADS);
        Block { resampler, lane, offsets, length: ramp.constant(self.lengths[lane]) }
    }
}

/// Resamples the members of one lane's block.
pub(super) struct Block<S: Lanes, R> {
    resampler: R,
    lane: usize,
    offsets: Floats<S>,
    length: Floats<S>,
}

impl<S: Lanes, R: Resampler> Block<S, R> {
    /// Adds one vector of outputs to each member's sum. In `inputs`, the members' lower margins
    /// start `STRIDE` apart.
    #[inline(always)]
    pub fn add<const STRIDE: usize>(&self, inputs: &[f32], start: &Start, sums: &mut Members<S>) {
        let (cell, at) =
            (start.cell[self.lane] as u32 as usize, self.offsets + start.offset[self.lane]);
        self.resampler.add::<S, STRIDE>(inputs, cell, at, self.length, sums);
    }
}

/// A vector for each member of a block.
pub(super) type Members<S> = [Floats<S>; MEMBERS];

pub(super) trait Resampler: Copy {
    /// How many cells further on each lane reads than the lane before it, without being asked to.
    const STEP_OF_LOADS: f32 = 0.0;
    /// Without a window, `cell` is the end of the input, and `at` is counted from its start.
    const HAS_WINDOW: bool = true;
    /// Whether it is for any intervals, rather than for the commonest.
    const IS_GENERAL: bool;

    /// The cells in a window, in whole vectors.
    fn window<S: Lanes>(self) -> usize;

    /// Where the window starts for a vector of intervals, of which the first starts `at`.
    #[inline(always)]
    fn first_cell<S: Lanes>(at: Floats<S>, _step: Floats<S>, _length: Floats<S>) -> Floats<S> {
        at.round_down()
    }

    /// Adds the integrals over intervals that start `at` into the window from `cell` on.
    fn add<S: Lanes, const STRIDE: usize>(
        self,
        inputs: &[f32],
        cell: usize,
        at: Floats<S>,
        length: Floats<S>,
        sums: &mut Members<S>,
    );
}

/// In place of a constant number of cells: it is known only at run time.
pub(super) const ANY: usize = 0;

/// Multiplies by a banded matrix, one diagonal at a time: lane n takes cells n, n + 1 and so on
/// of the window. That needs only unaligned loads, and few of them while the step is near 1.
#[derive(Clone, Copy)]
pub(super) struct Banded<const DIAGONALS: usize>(pub usize);

impl<const DIAGONALS: usize> Resampler for Banded<DIAGONALS> {
    const STEP_OF_LOADS: f32 = 1.0;
    const IS_GENERAL: bool = DIAGONALS == ANY;

    #[inline(always)]
    fn window<S: Lanes>(self) -> usize {
        (self.0 - 1 + S::LANES).next_multiple_of(S::LANES)
    }

    #[inline(always)]
    fn first_cell<S: Lanes>(at: Floats<S>, step: Floats<S>, _: Floats<S>) -> Floats<S> {
        (at + ((step - 1.0) * (S::LANES - 1) as f32).lesser(at.constant(0.0))).round_down()
    }

    #[inline(always)]
    fn add<S: Lanes, const STRIDE: usize>(
        self,
        inputs: &[f32],
        cell: usize,
        at: Floats<S>,
        length: Floats<S>,
        sums: &mut Members<S>,
    ) {
        let last = if DIAGONALS == ANY { self.0.clamp(2, MARGIN) } else { DIAGONALS } - 1;
        let reach = (MEMBERS - 1) * STRIDE + S::LANES;
        let inputs = &inputs[cell..cell + last + reach];
        let (mut distance, mut below) = (at.constant(1.0) - at, at.constant(0.0));
        for diagonal in 0..last {
            let above = length_below(distance, length);
            add_diagonal::<S, STRIDE>(&inputs[diagonal..diagonal + reach], above - below, sums);
            (distance, below) = (distance + 1.0, above);
        }
        add_diagonal::<S, STRIDE>(&inputs[last..], length - below, sums);
    }
}

#[inline(always)]
fn add_diagonal<S: Lanes, const STRIDE: usize>(
    inputs: &[f32],
    weights: Floats<S>,
    sums: &mut Members<S>,
) {
    for (member, sum) in sums.iter_mut().enumerate() {
        *sum = Floats::load(weights.0.token(), &inputs[member * STRIDE..]).fma(weights, *sum);
    }
}

/// Loads the window into registers and picks from there. Sixteen lanes drift too far from the
/// diagonal for [`Banded`]. An interval touches at most `CELLS` cells.
#[derive(Clone, Copy)]
pub(super) struct Picked<const REGISTERS: usize, const CELLS: usize>(pub usize);

impl<const REGISTERS: usize, const CELLS: usize> Resampler for Picked<REGISTERS, CELLS> {
    const IS_GENERAL: bool = CELLS == ANY;

    #[inline(always)]
    fn window<S: Lanes>(self) -> usize {
        REGISTERS * S::LANES
    }

    #[inline(always)]
    fn first_cell<S: Lanes>(at: Floats<S>, step: Floats<S>, length: Floats<S>) -> Floats<S> {
        // A window with room to spare starts on half a cache line, where it loads faster.
        const HALF_LINE: f32 = 8.0;
        let span = step.fma(step.constant(S::LANES as f32 - 1.0), length);
        if REGISTERS == 2 && span.0.simd_lt((2 * S::LANES) as f32 - HALF_LINE - 1.01).all_true() {
            (at * (1.0 / HALF_LINE)).round_down() * HALF_LINE
        } else {
            at.round_down()
        }
    }

    #[inline(always)]
    fn add<S: Lanes, const STRIDE: usize>(
        self,
        inputs: &[f32],
        cell: usize,
        at: Floats<S>,
        length: Floats<S>,
        sums: &mut Members<S>,
    ) {
        let (simd, mut index) = (at.0.token(), at.whole());
        let inputs = &inputs[cell..cell + (MEMBERS - 1) * STRIDE + REGISTERS * S::LANES];
        let mut overlaps = Overlaps::new(at - Floats(index.to_float()), length);
        let cells = if CELLS == ANY { self.0 } else { CELLS };
        for touched in 0..cells {
            let overlap = if touched + 1 < cells { overlaps.take() } else { overlaps.rest };
            for (member, sum) in sums.iter_mut().enumerate() {
                let mut window = [at.0; 4];
                for (register, values) in window.iter_mut().enumerate() {
                    let first = member * STRIDE + register % REGISTERS * S::LANES;
                    *values = Floats::load(simd, &inputs[first..]).0;
                }
                let mut values = simd.pick_of_two(window[0], window[1], index);
                if REGISTERS > 2 {
                    let high = simd.pick_of_two(window[2], window[3], index);
                    values = index.simd_lt(2 * S::LANES as i32).select(values, high);
                }
                *sum = Floats(values).fma(overlap, *sum);
            }
            index += 1;
        }
    }
}

/// Reads each lane's cells on their own, where they are too far apart for a window. An interval
/// touches at most this many.
#[derive(Clone, Copy)]
pub(super) struct Gathered(pub usize);

impl Resampler for Gathered {
    const HAS_WINDOW: bool = false;
    const IS_GENERAL: bool = true;

    #[inline(always)]
    fn window<S: Lanes>(self) -> usize {
        S::LANES
    }

    #[inline(always)]
    fn add<S: Lanes, const STRIDE: usize>(
        self,
        inputs: &[f32],
        end: usize,
        at: Floats<S>,
        length: Floats<S>,
        sums: &mut Members<S>,
    ) {
        let mut cell = at.round_down();
        let mut overlaps = Overlaps::new(at - cell, length);
        for _ in 0..self.0 {
            let index = (cell + MARGIN as f32).limit(MARGIN as f32 - 1.0, end as f32).whole();
            let overlap = overlaps.take();
            for (member, sum) in sums.iter_mut().enumerate() {
                let input = &inputs[member * STRIDE..];
                let values = S::f32s::from_fn(
                    at.0.token(),
                    #[inline(always)]
                    |lane| input[index[lane] as usize],
                );
                *sum = Floats(values).fma(overlap, *sum);
            }
            cell = cell + 1.0;
        }
    }
}

/// Evaluates `$work` with the quickest `$resampler` for intervals whose step lies within `$steps`
/// and whose length is at most `$length`. It is a general one if `$general`.
macro_rules! with_resampler {
    ($simd:ident, $steps:expr, $length:expr, $general:expr, $resampler:ident => $work:expr) => {{
        use $crate::backend::cpu::projector::upright::layer::MARGIN;
        use $crate::backend::cpu::projector::upright::resample::{ANY, Banded, Gathered, Picked};
        macro_rules! using {
            ($chosen:expr) => {{
                let $resampler = $chosen;
                $crate::backend::cpu::simd::outlined(
                    $simd,
                    #[inline(always)]
                    || $work,
                )
            }};
        }
        let ([least, most], length): ([f32; 2], f32) = ($steps, $length);
        let (cells, lanes) = (length.ceil() as usize + 1, (S::LANES - 1) as f32);
        if const { S::PICKS_QUICKLY } {
            match (((most * lanes + 0.01).ceil() as usize + cells).div_ceil(S::LANES), cells) {
                (1, 2) if !$general => using!(Picked::<1, 2>(cells)),
                (2, 2) if !$general => using!(Picked::<2, 2>(cells)),
                (1..=2, 3) if !$general => using!(Picked::<2, 3>(cells)),
                (..=4, _) => using!(Picked::<4, ANY>(cells)),
                _ => using!(Gathered(cells)),
            }
        } else {
            match ((most - 1.0).max(1.0 - least) * lanes + length).ceil() as usize + 1 {
                ..=3 if !$general => using!(Banded::<3>(3)),
                4 if !$general => using!(Banded::<4>(4)),
                diagonals if diagonals <= MARGIN - S::LANES => using!(Banded::<ANY>(diagonals)),
                _ => using!(Gathered(cells)),
            }
        }
    }};
}
pub(super) use with_resampler;
