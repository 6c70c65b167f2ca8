//! Intervals over rows, columns and slices.

use core::array::from_fn;
use core::ops::Range;

use super::hardware::{floor, saturated_fma, sum_rounded_down};
use super::quick::Quick;
use crate::Real;
use crate::footprint::{Overlaps, Trapezoid};

/// Which of `count` cells a profile touches.
#[inline(always)]
pub fn touched(profile: &Trapezoid<Quick>, count: u32) -> Range<i32> {
    floor(profile.start().0).max(0)..floor(profile.end().0).min(count as i32 - 1) + 1
}

/// The integral over an interval of a function that is constant in each cell and 0 beyond them.
#[inline(always)]
pub fn integrate(start: f32, length: f32, cells: Range<i32>, value: impl Fn(i32) -> f32) -> f32 {
    let inside = start.max(cells.start as f32);
    let mut overlaps = Overlaps::new(inside - inside.round_down(), length - (inside - start));
    let (mut cell, mut sum) = (floor(inside), 0.0);
    while (overlaps.rest > 0.0) & (cell < cells.end) {
        sum = overlaps.take().fma(value(cell), sum);
        cell += 1;
    }
    sum
}

/// The part of an interval that lies in each of `N` neighbouring cells, found with no branch.
pub struct Shares<const N: usize> {
    pub first_cell: u32,
    pub parts: [f32; N],
}

/// What lies beyond a range of cells.
#[derive(Clone, Copy, PartialEq)]
pub enum Beyond {
    Nothing,
    /// The first and last cells go on for ever, which takes fewer instructions.
    EndCells,
}

impl<const N: usize> Shares<N> {
    /// For an interval of at most `N` − 1 cells. `firsts` are the lowest and highest cells that may
    /// be the first of the `N`, and are below 2²³.
    #[inline(always)]
    pub fn new(start: f32, per_length: f32, firsts: [f32; 2], beyond: Beyond) -> Self {
        // From here to twice as much, floats are whole numbers. Conversions would be slower.
        const WHOLE: f32 = (1 << 23) as f32;
        let first = sum_rounded_down(start.max(firsts[0]).min(firsts[1]), WHOLE);
        let before_first = (first - WHOLE - start) * per_length;
        let below = |edge: usize| match edge {
            0 if beyond == Beyond::EndCells => 0.0,
            _ if edge == N && beyond == Beyond::EndCells => 1.0,
            _ => saturated_fma(edge as f32, per_length, before_first),
        };
        let parts = from_fn(|cell| below(cell + 1) - below(cell));
        Self { first_cell: first.to_bits() % (1 << 23), parts }
    }
}

/// Into how many equal pieces an interval is cut so that each suits [`Shares<3>`]; 0 if the whole
/// suits [`Shares<2>`].
#[inline(always)]
pub fn pieces(length: f32) -> u32 {
    if length <= 1.0 { 0 } else { (-floor(-0.5 * length)) as u32 }
}
