//! The part of the detector that a tile covers, and its way into and out of the cache.

use std::ops::Range;

use pdfw_kernels::Real;
use pdfw_kernels::footprint::Upright;

use super::layer::Column;
use crate::backend::cpu::simd::{Floats, Lanes};

/// The part of the detector that is in [`Scratch::strip`](super::scratch::Scratch::strip).
pub(super) struct Strip {
    pub columns: Range<usize>,
    pub rows: Range<i32>,
    /// The rows, rounded up to whole vectors.
    pub padded_rows: usize,
}

impl Strip {
    #[inline(always)]
    pub fn new<S: Lanes>(columns: Range<usize>, rows: Range<i32>) -> Self {
        Self { columns, padded_rows: rows.len().next_multiple_of(S::LANES), rows }
    }

    /// Adds the `copy`, times the secants, to `data`, which start at the strip's first pixel.
    #[inline(always)]
    pub fn add_to<S: Lanes>(&self, secants: Secants<S>, copy: &[Column], data: &mut [f32]) {
        let (simd, len) = (secants.simd, self.rows.len());
        for (index, column) in self.columns.clone().enumerate() {
            let mut secants = secants.up(column, self.rows.start);
            let mut sums = data[index * secants.rows..][..len].chunks_exact_mut(S::LANES);
            let mut values = copy[index][..self.padded_rows].chunks_exact(S::LANES);
            for (sums, values) in sums.by_ref().zip(values.by_ref()) {
                (secants.times(Floats::load(simd, values)) + Floats::load(simd, sums)).store(sums);
            }
            if let Some(values) = values.next() {
                let values = secants.times(Floats::load(simd, values));
                for (lane, sum) in sums.into_remainder().iter_mut().enumerate() {
                    *sum += values.0[lane];
                }
            }
        }
    }

    /// Sets the `copy` to the `data` times the secants. A column's last vector is filled up with
    /// its last value if `repeats_top`, and otherwise with zeros.
    #[inline(always)]
    pub fn copy_from<S: Lanes>(
        &self,
        secants: Secants<S>,
        data: &[f32],
        repeats_top: bool,
        copy: &mut [Column],
    ) {
        let (simd, len) = (secants.simd, self.rows.len());
        for (index, column) in self.columns.clone().enumerate() {
            let mut secants = secants.up(column, self.rows.start);
            let mut values = data[index * secants.rows..][..len].chunks_exact(S::LANES);
            let mut copies = copy[index][..self.padded_rows].chunks_exact_mut(S::LANES);
            for (values, copy) in values.by_ref().zip(copies.by_ref()) {
                secants.times(Floats::load(simd, values)).store(copy);
            }
            if let (rest @ [.., top], Some(copy)) = (values.remainder(), copies.next()) {
                let filler = if repeats_top { *top } else { 0.0 };
                secants.times(Floats::load_or(simd, rest, filler)).store(copy);
            }
        }
    }
}

/// How much longer each pixel's ray is for not being level, a vector of rows at a time.
#[derive(Clone, Copy)]
pub(super) struct Secants<'a, S: Lanes> {
    simd: S,
    view: &'a Upright,
    /// The detector's.
    rows: usize,
    way: Way,
    steepness: f32,
    next_rows: Floats<S>,
}

#[derive(Clone, Copy)]
enum Way {
    Ones,
    Series,
    Root,
}

impl<'a, S: Lanes> Secants<'a, S> {
    /// They are all 1 unless they `count`.
    #[inline(always)]
    pub fn new(simd: S, view: &'a Upright, rows: usize, count: bool) -> Self {
        let way = match (count && view.is_cone(), view.is_shallow(rows as f32)) {
            (false, _) => Way::Ones,
            (true, true) => Way::Series,
            (true, false) => Way::Root,
        };
        Self { simd, view, rows, way, steepness: 0.0, next_rows: Floats::ramp(simd) }
    }

    /// Those of one column, from `row` on.
    #[inline(always)]
    fn up(self, column: usize, row: i32) -> Self {
        let steepness = match self.way {
            Way::Ones => 0.0,
            Way::Series | Way::Root => self.view.steepness(column as i32 as f32),
        };
        Self { steepness, next_rows: self.next_rows + row as f32, ..self }
    }

    /// The next vector of the column, times its secants.
    #[inline(always)]
    fn times(&mut self, values: Floats<S>) -> Floats<S> {
        let rows = self.next_rows;
        self.next_rows = rows + rows.constant(S::LANES as f32);
        match self.way {
            Way::Ones => values,
            Way::Series => values * self.view.shallow_secant_in(self.steepness, rows),
            Way::Root => values * self.view.secant_in(self.steepness, rows),
        }
    }
}
