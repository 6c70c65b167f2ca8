//! Cuts what a quad covers in a view into patches of a size that `backproject` can hold.

use core::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::cells::{pieces, touched};
use super::hardware::{advance, floor};
use super::projection::{COLUMNS, STACKS, Weights, over_quad, own_stack, write_weights};
use super::quick::Quick;
use super::shared::{Shared, field};
use crate::Real;
use crate::footprint::{Footprint, Upright};
use crate::gpu::{LEAST_CELLS, Projection, TILE_SLICES, WARP};

/// The groups of a warp's slices. Each lane has one slice of each.
pub const GROUPS: usize = (TILE_SLICES / WARP) as usize;
/// Enough for all the slices where rows are about as high as they are.
pub const MOST_ROWS: u32 = TILE_SLICES + WARP;

/// A rectangle of pixels, and how they count in a quad's voxels.
#[repr(C)]
pub struct Patch {
    pub weights: Weights,
    pub pixels: Pixels,
    pub axial: Axial,
    pub slant: Slant,
    /// Puts the weights of a warp's patches in different banks of shared memory.
    padding: [u32; 4],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Pixels {
    /// The first row of the first column.
    pub address: u64,
    /// 4, 6 or 8.
    pub columns: u32,
    pub rows: u32,
}

/// Which cells each slice covers. Cell n + 1 is the patch's row n.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Axial {
    /// The cell at which the footprint of slice 0 starts.
    pub bottom: f32,
    pub rows_per_slice: f32,
    /// The reciprocal of the rows in one of a footprint's pieces.
    pub per_length: f32,
    /// One of the constants below, or the larger plus the number of pieces of three rows. Only then
    /// are a helix's turns weighted.
    pub method: u32,
    /// The lowest and highest cells from which a slice starts to read.
    pub first_cells: [f32; 2],
    /// One bit for each group of slices that the patch reaches.
    pub groups: u32,
    pub turns_slice: f32,
}

impl Axial {
    pub const TWO_ROWS: u32 = 0;
    pub const THREE_ROWS: u32 = 1;
}

/// What the secants of the patch's rays depend on.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Slant {
    pub steepness: [f32; COLUMNS],
    /// The rows from the central ray to the middle of the patch's first row, and of each row
    /// that is a warp further on.
    pub above: [f32; STACKS],
}

/// The patches of one view that are still to be read. A quad's four lanes keep them together.
pub struct Patches<'a> {
    job: &'a Projection,
    number: u32,
    view: Upright,
    footprint: Footprint<Quick>,
    first_slice: u32,
    columns: Range<i32>,
    rows: Range<i32>,
    next_row: i32,
}

impl<'a> Patches<'a> {
    /// For a lane whose stack is (i, j). The whole warp must call this together.
    #[inline(always)]
    pub unsafe fn new(
        job: &'a Projection,
        number: u32,
        [i, j]: [u32; 2],
        first_slice: u32,
    ) -> Self {
        let exists = number < job.views;
        let number = number.min(job.views - 1);
        let view = job.upright(number);
        let footprint = view.footprint(Quick(i as f32), j as f32, &job.purpose);
        let own = touched(&footprint.columns, job.columns);
        let columns = over_quad(own.start, i32::min)..over_quad(own.end, i32::max);
        let mut all =
            Self { job, number, view, footprint, first_slice, columns, rows: 0..0, next_row: 0 };

        let (slices, count) = (all.slices(0..GROUPS), job.rows as i32);
        let covered = all.covered(&slices);
        let start = floor(covered.start).min(count - 1).max(0);
        let end = floor(covered.end).min(count - 1).max(0) + 1;
        // More rows cost nothing until they fill the warp.
        let length = (((end - start) as u32).next_multiple_of(WARP) as i32).min(count);
        all.next_row = start.min(count - length);
        all.rows = all.next_row..all.next_row + length;
        if !(exists & all.reach(&slices, &all.extended(&all.rows))) {
            all.columns.end = 0;
        }
        all
    }

    #[inline(always)]
    pub fn remain(&self) -> bool {
        self.columns.start < self.columns.end
    }

    /// Writes this lane's part of the next patch, which means nothing if none remains.
    #[inline(always)]
    pub unsafe fn write_next<const SECANT: bool>(&mut self, to: Shared<Patch>) {
        let Self { job, view, footprint, .. } = *self;
        let wanted = self.columns.end.wrapping_sub(self.columns.start).max(4).min(COLUMNS as i32);
        let columns = (wanted + 1) & !1;
        let first_column = self.columns.start.min(job.columns as i32 - columns);
        // The last patch must not be left with too few rows.
        let left = (self.rows.end - self.next_row) as u32;
        let count = if left <= MOST_ROWS { left } else { MOST_ROWS - WARP };
        const { assert!(WARP >= LEAST_CELLS) };
        let rows = self.next_row..self.next_row + count as i32;

        let pieces = pieces(footprint.height.0);
        let length = footprint.height / Quick(pieces.max(1) as f32);
        let (weights, least) = (field!(to, Patch, weights), Some(self.columns.start as f32));
        write_weights(
            weights,
            &footprint.columns,
            footprint.gain * length,
            first_column as f32,
            least,
        );
        if SECANT {
            let slant = field!(to, Patch, slant);
            for column in [own_stack(), own_stack() + STACKS as u32] {
                let steepness = view.steepness((first_column + column as i32) as f32);
                field!(slant, Slant, steepness).at(column).write(steepness);
            }
            let above = (rows.start + (own_stack() * WARP) as i32) as f32 + (0.5 - view.centre_row);
            field!(slant, Slant, above).at(own_stack()).write(above);
        }

        let extended = self.extended(&rows);
        let reaches = |group: usize| self.reach(&self.slices(group..group + 1), &extended);
        let groups =
            over_quad(i32::from(reaches(own_stack() as usize)) << own_stack(), |a, b| a | b);
        const { assert!(GROUPS == STACKS) };
        if own_stack() == 0 {
            let address = advance(job.column(self.number, first_column as u32), rows.start, 4);
            field!(to, Patch, pixels).write(Pixels {
                address,
                columns: columns as u32,
                rows: count,
            });
            // Where a row goes on for ever, the cell of zeros beyond it is left out.
            let first_cell = if extended.start == f32::MIN { 1 } else { 0 };
            let end_cell = if extended.end == f32::MAX { count + 1 } else { count + 2 };
            let is_plain = pieces <= 1 && job.purpose.turns.length == 0.0;
            let method = if is_plain { pieces } else { Axial::THREE_ROWS + pieces.max(1) };
            let cells = if method == Axial::TWO_ROWS { 2 } else { 3 };
            field!(to, Patch, axial).write(Axial {
                bottom: footprint.bottom.0 + (1 - rows.start) as f32,
                rows_per_slice: footprint.rows_per_slice.0,
                per_length: (Quick(1.0) / length).0,
                method,
                first_cells: [first_cell as f32, (end_cell - cells) as f32],
                groups: groups as u32,
                turns_slice: view.turns_slice,
            });
        }

        self.next_row = rows.end;
        if rows.end == self.rows.end {
            self.next_row = self.rows.start;
            self.columns.start = self.columns.start.saturating_add(columns);
        }
    }

    /// The slices of these groups that rays cross.
    #[inline(always)]
    fn slices(&self, groups: Range<usize>) -> Range<f32> {
        let first = |group: usize| self.first_slice + group as u32 * WARP;
        let [start, end] = self.job.slices;
        first(groups.start).max(start) as f32..first(groups.end).min(end) as f32
    }

    /// The rows that their footprints cover, with a margin for rounding.
    #[inline(always)]
    fn covered(&self, slices: &Range<f32>) -> Range<f32> {
        let Footprint { bottom, rows_per_slice, height, .. } = self.footprint;
        let start = |slice: f32| slice.fma(rows_per_slice.0, bottom.0);
        start(slices.start) - 0.01..start(slices.end - 1.0) + height.0 + 0.01
    }

    /// In FDK, the first and last rows stand in for those beyond the detector.
    #[inline(always)]
    fn extended(&self, rows: &Range<i32>) -> Range<f32> {
        let repeats = self.job.purpose.is_fbp() & self.view.is_cone();
        let start = if repeats & (rows.start == 0) { f32::MIN } else { rows.start as f32 };
        let is_last = rows.end == self.job.rows as i32;
        start..if repeats & is_last { f32::MAX } else { rows.end as f32 }
    }

    /// Whether any of these slices gets anything from these rows.
    #[inline(always)]
    fn reach(&self, slices: &Range<f32>, rows: &Range<f32>) -> bool {
        let (covered, source) = (self.covered(slices), self.view.turns_slice);
        let nearest = Quick(source).limit(slices.start, slices.end);
        (slices.start < slices.end)
            & (covered.start < rows.end)
            & (covered.end > rows.start)
            & (self.job.purpose.turns.weight(nearest, source).0 > 0.0)
    }
}
