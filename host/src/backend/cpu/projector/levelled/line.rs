//! The interpolation for one column of a tilted frame.
//!
//! The places of a vector of rows lie within a pixel of one upright column, so its weights are a
//! banded matrix, and each of five diagonals in five columns is one unaligned vector.

use std::ops::Range;

use pdfw_kernels::Real;
use pdfw_kernels::footprint::{Levelling, Purpose, cubic};

use crate::backend::cpu::simd::{Floats, Lanes, MAX_LANES};
use crate::backend::rays::RUN;
use crate::ranges::split;

const _: () = assert!(MAX_LANES <= RUN);
pub(super) const TAPS: usize = 5;
/// The vectors that are spread one diagonal at a time, as a load stalls if it overlaps a part of
/// what has just been stored.
const BATCH: usize = 8;

/// One column of a tilted frame.
pub(super) struct Line<'a> {
    pub view: &'a Levelling,
    pub purpose: &'a Purpose,
    pub column: usize,
    pub rows: usize,
    /// The rows of the upright frame.
    pub stride: usize,
}

/// What links one vector of its rows with the upright frame.
struct Stencil<S: Lanes> {
    /// The first of those rows.
    start: usize,
    /// The first upright column, and the row of the first diagonal.
    first: [usize; 2],
    across: [Floats<S>; TAPS],
    along: [Floats<S>; TAPS],
    /// What the rows are multiplied by before they are spread.
    gain: Floats<S>,
}

impl Line<'_> {
    pub fn reaches(&self, columns: &Range<usize>) -> bool {
        let [a, b] = [0, self.rows - 1]
            .map(|row| self.view.place(self.column as f32, row as f32, self.purpose).column);
        a.max(b) + TAPS as f32 > columns.start as f32
            && a.min(b) - (TAPS as f32) < columns.end as f32
    }

    /// The last vector overlaps the one before it, and gives the rows of that no weight.
    #[inline(always)]
    fn stencil<S: Lanes>(&self, simd: S, vector: usize) -> Stencil<S> {
        let (ramp, fresh) = (Floats::ramp(simd), vector * S::LANES);
        let start = fresh.min(self.rows - S::LANES);
        let place = self.view.place(self.column as f32, ramp + start as f32, self.purpose);
        let (mut first, mut weights) = ([0; 2], [[ramp; TAPS]; 2]);
        for (axis, places) in [place.column, place.row - ramp].into_iter().enumerate() {
            first[axis] = places.0[0].min(places.0[S::LANES - 1]) as i32 as usize - 1;
            for (tap, weight) in weights[axis].iter_mut().enumerate() {
                *weight = cubic(places - (first[axis] + tap) as i32 as f32);
            }
        }
        if start < fresh {
            let counts = (ramp - (fresh - start - 1) as f32).limit(0.0, 1.0);
            for weight in &mut weights[1] {
                *weight = *weight * counts;
            }
        }
        let gain = self.view.gain(&place, self.purpose);
        Stencil { start, first, across: weights[0], along: weights[1], gain }
    }

    /// Adds to the column's `values` what it reads of the upright `frame`.
    #[inline(always)]
    pub fn interpolate<S: Lanes>(&self, simd: S, frame: &[f32], values: &mut [f32]) {
        for vector in 0..self.rows.div_ceil(S::LANES) {
            let Stencil { start, first: [column, row], across, along, .. } =
                self.stencil(simd, vector);
            let mut total = Floats::load(simd, &values[start..]);
            for (tap, across) in across.into_iter().enumerate() {
                let pixels = &frame[(column + tap) * self.stride + row..][..TAPS - 1 + S::LANES];
                let mut sum = Floats::splat(simd, -0.0);
                for (diagonal, along) in along.into_iter().enumerate() {
                    sum = Floats::load(simd, &pixels[diagonal..]).fma(along, sum);
                }
                total = sum.fma(across, total);
            }
            total.store(&mut values[start..]);
        }
    }

    /// The transpose, into the `sums` of the upright columns that are `owned`.
    #[inline(always)]
    pub fn spread<S: Lanes>(
        &self,
        simd: S,
        values: &[f32],
        owned: &Range<usize>,
        sums: &mut [f32],
    ) {
        let mut batch = heapless::Vec::<Stencil<S>, BATCH>::new();
        for vectors in split(&(0..self.rows.div_ceil(S::LANES)), BATCH) {
            batch.clear();
            for vector in vectors {
                let mut stencil = self.stencil(simd, vector);
                let values = Floats::load(simd, &values[stencil.start..]) * stencil.gain;
                for weight in &mut stencil.along {
                    *weight = *weight * values;
                }
                assert!(batch.push(stencil).is_ok(), "a batch holds these vectors");
            }
            for diagonal in 0..TAPS {
                for Stencil { first: [column, row], across, along, .. } in &batch {
                    for (column, across) in (*column..).zip(across) {
                        if owned.contains(&column) {
                            let sums =
                                &mut sums[(column - owned.start) * self.stride + row + diagonal..];
                            across.fma(along[diagonal], Floats::load(simd, sums)).store(sums);
                        }
                    }
                }
            }
        }
    }
}
