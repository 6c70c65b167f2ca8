//! Between the frames of a tilted detector and those of the upright one that stands in for it.
//!
//! The grid's x runs over the pixels of the frame that is written, and its y over views.

use super::hardware::{advance, divide, element, fetch, place, put};
use super::quick::Quick;
use crate::footprint::Levelling;
use crate::gpu::{Frames, Levelled};

impl Frames {
    /// The column and row of this thread's pixel.
    #[inline(always)]
    unsafe fn own_pixel(&self) -> Option<(f32, Quick)> {
        let [column, row] = divide(place()[0], self.rows);
        (column < self.columns).then_some((column as f32, Quick(row as f32)))
    }

    /// The address of this block's frame.
    #[inline(always)]
    unsafe fn own_frame(&self) -> u64 {
        element(self.address, i64::from(place()[1]) * i64::from(self.columns * self.rows))
    }

    #[inline(always)]
    unsafe fn read(&self, frame: u64, column: i32, row: i32) -> f32 {
        fetch(advance(frame, column * self.rows as i32 + row, 4), 0)
    }
}

#[inline(always)]
unsafe fn own_view(job: &Levelled) -> Levelling {
    *(job.table as *const Levelling).add(place()[1] as usize)
}

/// The upright frames have a margin that holds all that this reads.
#[inline(always)]
pub unsafe fn interpolate(job: &Levelled) {
    let Levelled { upright, tilted, .. } = job;
    let Some((column, row)) = tilted.own_pixel() else { return };
    let frame = upright.own_frame();
    let value = own_view(job).interpolate(column, row, |at, row| upright.read(frame, at, row));
    put(tilted.own_frame(), place()[0].into(), value, job.add != 0);
}

/// It gathers, so that its sums have one order.
#[inline(always)]
pub unsafe fn spread(job: &Levelled) {
    let Levelled { upright, tilted, purpose, .. } = job;
    let Some((column, row)) = upright.own_pixel() else { return };
    let (view, frame, count) = (own_view(job), tilted.own_frame(), tilted.rows as i32);
    let [columns, rows] = view.readers(column, row, purpose);
    let columns = columns.start.max(0)..columns.end.min(tilted.columns as i32);
    let rows =
        if view.repeats_rows(purpose) { rows } else { rows.start.max(0)..rows.end.min(count) };
    let pixel = |column, row: i32| tilted.read(frame, column, row.max(0).min(count - 1));
    let sum = view.gather((column, row), [columns, rows], purpose, pixel);
    put(upright.own_frame(), place()[0].into(), sum.0, false);
}
