//! The pixels that a tile covers with one vector of slices.

use std::ops::Range;

use crate::backend::cpu::simd::{Lanes, MAX_LANES};
use crate::ranges::split;

/// The columns that are weighed together.
pub(super) const QUAD: usize = 4;
/// The most diagonals that always fit in a cutout's padding.
pub(super) const DIAGONALS: usize = 8;

/// The most columns and rows in a cutout. An odd number of cache lines spreads the columns over
/// the cache.
const COLUMNS: usize = 64;
pub(super) const STRIDE: usize = 7 * MAX_LANES;

/// `[column][row]`, and a cache line that keeps successive copies from sharing their low bits.
pub(super) type Pixels = [f32; COLUMNS * STRIDE + MAX_LANES];

/// A cutout's extent along one axis of the detector.
#[derive(Clone)]
pub(super) struct Extent {
    /// The detector's pixels. The others read as 0, and what is added to them is lost.
    pub counted: Range<usize>,
    /// Those and the padding.
    pub held: Range<i32>,
}

impl Extent {
    /// The pixels that are both `covered` and `wanted`, in parts, with what padding is covered.
    #[inline(always)]
    fn all(
        covered: Range<i32>,
        wanted: &Range<usize>,
        room: usize,
        padding: usize,
    ) -> impl Iterator<Item = Self> + use<> {
        let clip = |pixel: i32| (pixel.max(0) as usize).clamp(wanted.start, wanted.end);
        split(&(clip(covered.start)..clip(covered.end)), room - 2 * padding).map(move |counted| {
            let (start, end) =
                (counted.start as i32 - padding as i32, (counted.end + padding) as i32);
            Self { counted, held: start.max(covered.start)..end.min(covered.end) }
        })
    }

    /// Where the pixels that count start in it.
    fn skipped(&self) -> usize {
        (self.counted.start as i32 - self.held.start) as usize
    }
}

pub(super) struct Cutout {
    pub columns: Extent,
    pub rows: Extent,
}

impl Cutout {
    /// Each argument has the columns and then the rows.
    #[inline(always)]
    pub fn all<S: Lanes>(
        [columns, rows]: [Range<i32>; 2],
        wanted: &[Range<usize>; 2],
    ) -> impl Iterator<Item = Self> {
        Extent::all(rows, &wanted[1], STRIDE, S::LANES + DIAGONALS).flat_map(move |rows| {
            let all = Extent::all(columns.clone(), &wanted[0], COLUMNS, QUAD);
            all.map(move |columns| Self { columns, rows: rows.clone() })
        })
    }

    /// Where a pixel is in [`Pixels`].
    #[inline(always)]
    pub fn place(&self, column: i32, row: i32) -> usize {
        ((column - self.columns.held.start) * STRIDE as i32 + row - self.rows.held.start) as u32
            as usize
    }

    /// Where each of its vectors starts.
    #[inline(always)]
    pub fn vectors<S: Lanes>(&self) -> impl Iterator<Item = usize> + use<S> {
        let (columns, vectors) = (self.columns.held.len(), self.rows.held.len().div_ceil(S::LANES));
        let (mut column, mut vector) = (0, 0);
        (0..columns * vectors).map(
            #[inline(always)]
            move |_| {
                let place = column * STRIDE + vector * S::LANES;
                (column, vector) =
                    if column + 1 == columns { (0, vector + 1) } else { (column + 1, vector) };
                place
            },
        )
    }

    /// Each column that counts, with the place of its first row that does.
    #[inline(always)]
    pub fn counted_columns(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let first = self.columns.skipped() * STRIDE + self.rows.skipped();
        self.columns.counted.clone().zip((first..).step_by(STRIDE))
    }
}
