//! The footprints of a tile in one view.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::footprint::{AxialFootprint, Purpose, Trapezoid, Turns, Upright};

use super::layer::{BLOCKS, COLUMNS, Layer, MEMBERS, ROWS};
use super::resample::Members;
use crate::backend::cpu::projector::tiles::TILE;
use crate::backend::cpu::simd::{Floats, LaneSet, Lanes, MAX_LANES};
use crate::ranges::split;

/// One block of stacks in each lane.
pub(super) struct Group<S: Lanes> {
    pub first_block: usize,
    /// A bit for each lane whose block is in the tile.
    present: u64,
    /// With `bottom` at the layer's first slice.
    pub axial: AxialFootprint<Floats<S>>,
    /// Where the block's footprint starts and ends, across the columns.
    ends: [Floats<S>; 2],
    members: [(Trapezoid<Floats<S>>, Floats<S>); MEMBERS],
}

/// The columns of the strip that each lane's block covers.
///
/// A block's four footprints overlap, so they share their columns, which are then loaded only once.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Taps {
    first: [i32; MAX_LANES],
    counts: [i32; MAX_LANES],
    weights: [[[f32; MAX_LANES]; MEMBERS]; COLUMNS],
}

/// The members' weights in one column, for every lane's block.
pub(super) type ColumnWeights = [[f32; MAX_LANES]; MEMBERS];

/// Those of one lane's block.
#[inline(always)]
pub(super) fn weights_of<S: Lanes>(simd: S, all: &ColumnWeights, lane: usize) -> Members<S> {
    let mut weights = [Floats::splat(simd, 0.0); MEMBERS];
    for (weight, all) in weights.iter_mut().zip(all) {
        *weight = Floats::splat(simd, all[lane]);
    }
    weights
}

impl Taps {
    /// The columns of one lane's block, and the weights in each.
    #[inline(always)]
    pub fn of(&self, lane: usize) -> (Range<usize>, &[ColumnWeights]) {
        let (first, count) = (self.first[lane] as u32 as usize, self.counts[lane] as u32 as usize);
        (first..first + count, &self.weights[..count])
    }
}

impl<S: Lanes> Group<S> {
    /// Sets the taps, times `factor`, and returns the lanes that cover these columns.
    #[inline(always)]
    pub fn set_taps(&self, factor: Floats<S>, columns: &Range<usize>, taps: &mut Taps) -> LaneSet {
        let [start, end] = self.ends;
        let Some((first, count)) = covered_pixels(self.ends, columns) else {
            return LaneSet(0);
        };
        let (least, most) = (columns.start as f32, columns.end as f32);
        (first - least).whole().store_slice(&mut taps.first[..S::LANES]);
        let counts = (end.limit(least, most) - first).0.ceil();
        Floats::<S>(counts).whole().store_slice(&mut taps.counts[..S::LANES]);
        for (member, (profile, gain)) in self.members.iter().enumerate() {
            let (mut edge, mut below, gain) = (first, profile.integral_to(first), *gain * factor);
            for weights in &mut taps.weights[..count] {
                edge = edge + 1.0;
                let above = profile.integral_to(edge);
                ((above - below) * gain).store(&mut weights[member]);
                below = above;
            }
        }
        LaneSet((end.0.simd_gt(least) & start.0.simd_lt(most)).to_bitmask() & self.present)
    }
}

pub(super) struct Footprints<S: Lanes> {
    pub groups: heapless::Vec<Group<S>, { BLOCKS * BLOCKS / 4 }>,
    /// What they cover, on the detector or off it.
    columns: Range<i32>,
    rows: Range<i32>,
    /// The least and the most rows per slice.
    pub scale: [f32; 2],
    /// If each slice falls on exactly one row and counts in full, that of the layer's first.
    pub row_of_first_slice: Option<i32>,
}

impl<S: Lanes> Footprints<S> {
    #[inline(always)]
    pub fn empty() -> Self {
        Self {
            groups: heapless::Vec::new(),
            columns: 0..0,
            rows: 0..0,
            scale: [1.0; 2],
            row_of_first_slice: None,
        }
    }

    /// `blocks` has a bit for each of the tile's blocks that is wanted.
    #[inline(always)]
    pub fn set(&mut self, simd: S, layer: &Layer, view: &Upright, purpose: &Purpose, blocks: u64) {
        let row = view.row_of_first_slice().filter(|_| purpose.turns == Turns::ALL);
        self.row_of_first_slice = row.map(|row| row.saturating_add(layer.slices.start as i32));
        let far = Floats::splat(simd, 1e9);
        let (mut least, mut most) = ([far; 3], [far * -1.0; 3]);
        let [xs, ys] = &layer.stacks;
        let ([left, right], [front, back]) =
            ([xs.start as f32, (xs.end - 1) as f32], [ys.start as f32, (ys.end - 1) as f32]);
        self.groups.clear();
        for group in 0..BLOCKS * BLOCKS / S::LANES {
            let first_block = group * S::LANES;
            let block = Floats::ramp(simd) + first_block as f32;
            let down = (block * (1.0 / BLOCKS as f32)).round_down();
            let i = (block - down * BLOCKS as f32) * 2.0 + left;
            let j = down * 2.0 + (ys.start / TILE * TILE) as f32;
            let present = (i.0.simd_le(right) & j.0.simd_le(back) & j.0.simd_ge(front - 1.0))
                .to_bitmask()
                & (blocks >> first_block);
            if present == 0 {
                continue;
            }
            // A stack that the tile lacks is put on one that it has, so that it widens nothing.
            let (i, j) = (
                [i.limit(left, right), (i + 1.0).limit(left, right)],
                [j.limit(front, back), (j + 1.0).limit(front, back)],
            );
            let mut axial = view.along_rows(i[0], j[0], purpose);
            let scale = axial.rows_per_slice;
            axial.bottom = scale.fma(far.constant(layer.slices.start as f32), axial.bottom);
            let top = scale.fma(far.constant((layer.slices.len() - 1) as f32), axial.bottom)
                + axial.height;
            (least[1], most[1]) = (least[1].lesser(axial.bottom), most[1].greater(top));
            (least[2], most[2]) = (least[2].lesser(scale), most[2].greater(scale));

            let mut members = [(Trapezoid::new(far, far, far), far); MEMBERS];
            let mut ends = [far, far * -1.0];
            for (index, member) in members.iter_mut().enumerate() {
                *member = view.across_columns(i[index % 2], j[index / 2], purpose);
                ends = [ends[0].lesser(member.0.start()), ends[1].greater(member.0.end())];
            }
            (least[0], most[0]) = (least[0].lesser(ends[0]), most[0].greater(ends[1]));
            let pushed = self.groups.push(Group { first_block, present, axial, ends, members });
            assert!(pushed.is_ok(), "a vector has at least four lanes");
        }
        self.columns = least[0].0.reduce_min().floor() as i32..most[0].0.reduce_max().ceil() as i32;
        self.rows = least[1].0.reduce_min().floor() as i32..most[1].0.reduce_max().ceil() as i32;
        self.scale = [least[2].0.reduce_min(), most[2].0.reduce_max()];
    }

    /// Moves what falls below or above a detector of `count` rows onto its first or last, and
    /// returns whether anything did.
    #[inline(always)]
    pub fn hold_to_rows(&mut self, count: i32) -> [bool; 2] {
        let Range { start, end } = self.rows;
        self.rows = start.clamp(0, count - 1)..end.clamp(1, count);
        [start < 0, end > count]
    }

    /// The columns that are covered and `wanted`, in parts that fit the strip.
    #[inline(always)]
    pub fn column_parts(
        &self,
        wanted: &Range<usize>,
    ) -> impl Iterator<Item = Range<usize>> + use<S> {
        let clip = |column: i32| (column.max(0) as usize).clamp(wanted.start, wanted.end);
        split(&(clip(self.columns.start)..clip(self.columns.end)), COLUMNS)
    }

    /// The covered ones of the detector's `rows`, widened to whole vectors where there is room, in
    /// parts that fit the strip.
    #[inline(always)]
    pub fn row_parts(&self, rows: usize) -> impl Iterator<Item = Range<i32>> + use<S> {
        let wanted = 0..rows as i32;
        let covered = self.rows.start.max(wanted.start)..self.rows.end.min(wanted.end);
        // Rows that go with slices one to one must not pass the layer's ends.
        let unit = if self.row_of_first_slice.is_some() { 1 } else { S::LANES };
        let count = covered.len().next_multiple_of(unit) as i32;
        let first = covered.start.min(wanted.end - count).max(wanted.start);
        let end = wanted.end.min(first + count);
        (first..end).step_by(ROWS).map(move |first| first..end.min(first + ROWS as i32))
    }
}

/// Each lane's first pixel, and a count that covers every lane's footprint without leaving
/// `pixels`. `None` if they all miss.
#[inline(always)]
fn covered_pixels<S: Lanes>(
    [start, end]: [Floats<S>; 2],
    pixels: &Range<usize>,
) -> Option<(Floats<S>, usize)> {
    let (least, most) = (pixels.start as f32, pixels.end as f32);
    let first = start.round_down().limit(least, most);
    let count = (end.limit(least, most) - first).0.reduce_max().ceil();
    (count > 0.0).then_some((first.lesser(first.constant(most - count)), count as usize))
}
