//! Intervals over rows, columns and slices.

use core::ops::Range;

use super::hardware::floor;
use crate::Real;
use crate::footprint::Overlaps;

/// Those of `cells` that the interval from `start` to `end` touches.
#[inline(always)]
pub fn touched(start: f32, end: f32, cells: Range<i32>) -> Range<i32> {
    floor(start).max(cells.start)..floor(end).min(cells.end - 1) + 1
}

/// The integral over an interval of a function that is constant in each cell and 0 beyond them.
#[inline(always)]
pub fn integrate(start: f32, length: f32, cells: Range<i32>, value: impl Fn(i32) -> f32) -> f32 {
    let inside = start.greater(cells.start as f32);
    let mut overlaps = Overlaps::new(inside - inside.round_down(), length - (inside - start));
    let (mut cell, mut sum) = (floor(inside), 0.0);
    while (overlaps.rest > 0.0) & (cell < cells.end) {
        sum = overlaps.take().fma(value(cell), sum);
        cell += 1;
    }
    sum
}
