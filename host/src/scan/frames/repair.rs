//! Dead and hot pixels, judged and replaced by their neighbours.

use std::ops::Range;

use ndarray::{ArrayView1, ArrayView2, ArrayViewMut1, ArrayViewMut2};

use crate::statistics::median;

/// How many rows and columns away a repair looks.
pub(crate) const REACH: usize = 2;
/// A hot pixel is brighter than all around it by at least this line integral: about a third.
const HOT: f32 = 0.3;
/// A cold one is darker by at least this. A small dense grain is real, so the bar is high.
const COLD: f32 = 1.5;
/// Either also stands out by this many times the spread of its neighbours, which noise does not.
const SPREADS: f32 = 4.0;

/// A pixel with no counts is starved, not dead, if its neighbours' line integral is within this of
/// half a count's: they then have some 25 counts or fewer.
const STARVED: f32 = 4.0;

/// How many pixels were replaced.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    pub dead: u64,
    pub hot: u64,
    /// Those in clusters of bright pixels.
    pub spots: u64,
    /// Those with no counts, among neighbours with few.
    pub starved: u64,
    pub saturated: u64,
    /// The whole rows that were taken from another view.
    pub borrowed_rows: u64,
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |sum, tally| Self {
            dead: sum.dead + tally.dead,
            hot: sum.hot + tally.hot,
            spots: sum.spots + tally.spots,
            starved: sum.starved + tally.starved,
            saturated: sum.saturated + tally.saturated,
            borrowed_rows: sum.borrowed_rows + tally.borrowed_rows,
        })
    }
}

/// Copies `rows` of `frame` to `out`, replacing what is not finite and, if asked, what stands out.
///
/// Dead pixels with no live neighbour are bridged along their row. If that has no live pixel either,
/// they become `opaque` if they saw no photons (they are +∞), and otherwise 0.
pub(crate) fn repair(
    frame: ArrayView2<f32>,
    rows: Range<usize>,
    hot_pixels: bool,
    opaque: f32,
    mut out: ArrayViewMut2<f32>,
    tally: &mut Tally,
) {
    let mut around = Vec::with_capacity((2 * REACH + 1).pow(2));
    let last = frame.ncols() - 1;
    for (row, mut out) in rows.zip(out.rows_mut()) {
        let line = frame.row(row);
        out.assign(&line);
        if is_smooth(line) {
            continue;
        }
        for (column, &value) in line.iter().enumerate() {
            if !value.is_finite() {
                for reach in 1..=REACH {
                    neighbours(frame, [row, column], [reach; 2], &mut around);
                    if !around.is_empty() {
                        break;
                    }
                }
                if !around.is_empty() {
                    out[column] = median(&mut around);
                }
                let has_counts = opaque > 0.0;
                *match value {
                    f32::INFINITY if has_counts && out[column] > opaque - STARVED => {
                        &mut tally.starved
                    }
                    f32::NEG_INFINITY if has_counts => &mut tally.saturated,
                    _ => &mut tally.dead,
                } += 1;
            } else if hot_pixels {
                // Nearly every pixel is cleared by the two beside it.
                let beside = [
                    column.abs_diff(1).min(last),
                    if column < last { column + 1 } else { last.saturating_sub(1) },
                ];
                if beside.iter().any(|&other| (value - line[other]).abs() <= HOT) {
                    continue;
                }
                neighbours(frame, [row, column], [1, REACH], &mut around);
                if stands_out(value, &around) {
                    out[column] = median(&mut around);
                    tally.hot += 1;
                }
            }
        }
        bridge(
            out,
            |_, value| !value.is_finite(),
            |value| if value == f32::INFINITY { opaque } else { 0.0 },
        );
    }
}

/// Whether a row is finite and has no step that a hot pixel could make. Most are, and this is
/// quick to tell, as a fold with no early exit vectorises.
fn is_smooth(line: ArrayView1<f32>) -> bool {
    line.as_slice().is_some_and(|line| {
        let steps = line.iter().zip(&line[1..]).map(|(a, b)| (a - b).abs());
        line.len() > 1 && steps.fold(true, |all, step| all & (step <= HOT))
    })
}

/// Replaces each run of missing pixels, given by column and value, with a straight line between its
/// neighbours. If all are missing, each becomes what `otherwise` makes of it.
pub(crate) fn bridge(
    mut line: ArrayViewMut1<f32>,
    is_missing: impl Fn(usize, f32) -> bool,
    otherwise: impl Fn(f32) -> f32,
) {
    let mut start = 0;
    for end in 0..=line.len() {
        let after = line.get(end).copied();
        if after.is_some_and(|value| is_missing(end, value)) {
            continue;
        }
        let before = (0 < start && start < end).then(|| line[start - 1]);
        for column in start..end {
            let along = (column + 1 - start) as f32 / (end + 1 - start) as f32;
            line[column] = match before.or(after).zip(after.or(before)) {
                Some((first, last)) => first + along * (last - first),
                None => otherwise(line[column]),
            };
        }
        start = end + 1;
    }
}

fn stands_out(value: f32, around: &[f32]) -> bool {
    let least = around.iter().copied().fold(f32::INFINITY, f32::min);
    let most = around.iter().copied().fold(f32::NEG_INFINITY, f32::max);
    let noise = SPREADS * (most - least);
    // In a single row, a cold pixel cannot be told from a wire, nor a hot one from a gap between
    // layers unless it is brighter than the beam.
    let has_other_rows = around.len() > 2 * REACH;
    let is_hot = least - value > HOT.max(noise) && (has_other_rows || value < -HOT / 3.0);
    around.len() >= 2 && (is_hot || has_other_rows && value - most > COLD.max(noise))
}

/// Gathers the finite values around a pixel.
fn neighbours(frame: ArrayView2<f32>, at: [usize; 2], reach: [usize; 2], found: &mut Vec<f32>) {
    let near = |axis: usize| {
        at[axis].saturating_sub(reach[axis])..(at[axis] + reach[axis] + 1).min(frame.shape()[axis])
    };
    let pixels = near(0).flat_map(|row| near(1).map(move |column| [row, column]));
    found.clear();
    found.extend(pixels.filter(|&p| p != at).map(|p| frame[p]).filter(|value| value.is_finite()));
}
