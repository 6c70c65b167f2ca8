//! Projection onto upright detectors. Each pixel is gathered by one thread or a few.

use bytemuck::{Pod, Zeroable};

use super::cells::integrate;
use super::hardware::{ballot, element, fetch, from_lane, lane, place, put, sum_lanes};
use super::wedge::Wedge;
use crate::Real;
use crate::footprint::{Purpose, Upright};
use crate::gpu::{Projection, THREADS_PER_RAY, WARP};

/// What one stack of voxels gives to one column, for any row.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Crossing {
    weight: f32,
    /// The slice that the lower edge of row 0 sees.
    bottom: f32,
    slices_per_row: f32,
    /// Counted from the launch's first.
    stack: u32,
}

impl Crossing {
    #[inline(always)]
    fn new(job: &Projection, view: &Upright, [i, j]: [i32; 2], column: u32) -> Self {
        let shadow = view.footprint(i as f32, j as f32, &Purpose::MATCHED);
        let slices_per_row = 1.0 / shadow.rows_per_slice;
        Self {
            weight: shadow.gain * shadow.columns.share(column as f32) * shadow.rows_per_slice,
            bottom: -shadow.bottom * slices_per_row,
            slices_per_row,
            stack: (j as u32)
                .wrapping_sub(job.first_plane)
                .wrapping_mul(job.nx)
                .wrapping_add(i as u32),
        }
    }

    #[inline(always)]
    fn slice_at(&self, row: u32) -> f32 {
        (row as f32).fma(self.slices_per_row, self.bottom)
    }

    #[inline(always)]
    unsafe fn add_to(&self, sum: f32, job: &Projection, row: u32) -> f32 {
        let stack = element(job.image, i64::from(self.stack) * i64::from(job.nz));
        let slices = job.slices[0] as i32..job.slices[1] as i32;
        let seen =
            integrate(self.slice_at(row), self.slices_per_row, slices, |k| fetch(stack, k.into()));
        seen.fma(self.weight, sum)
    }
}

#[inline(always)]
unsafe fn finish(job: &Projection, view: &Upright, [number, column, row]: [u32; 3], sum: f32) {
    let pixel = i64::from(number * job.columns + column) * i64::from(job.rows) + i64::from(row);
    put(job.data, pixel, sum * view.secant(column as f32, row as f32), job.add != 0);
}

/// A warp takes 32 rows of a column. The grid's x runs over columns, y over such groups of rows,
/// and z over views.
///
/// A shadow serves all rows. So each lane works out the shadow of a different stack, and then the
/// warp goes through those together, reading each stack along z.
#[inline(always)]
pub unsafe fn by_warps(job: &Projection) {
    let [thread, group, number] = place();
    let (column, first_row) = (thread / WARP, group * WARP);
    if column >= job.columns {
        return;
    }
    let view = *(job.table as *const Upright).add(number as usize);
    let wedge = Wedge::new(&view, column, job);
    let row = (first_row + lane()).min(job.rows - 1);
    let mut sum = 0.0;
    let mut first_step = wedge.steps.start;
    while first_step < wedge.steps.end {
        let step = first_step + lane() as i32;
        let mut sideways = wedge.at(step);
        while ballot(!sideways.is_empty()) != 0 {
            let mine = Crossing::new(job, &view, wedge.stack(step, sideways.start), column);
            let in_sight = (mine.slice_at(first_row) < job.slices[1] as f32)
                & (mine.slice_at(first_row + WARP) > job.slices[0] as f32);
            let mut owners = ballot(sideways.next().is_some() & in_sight & (mine.weight != 0.0));
            while owners != 0 {
                let owner = owners.ilog2();
                sum = from_lane::<Crossing, 4>(mine, owner).add_to(sum, job, row);
                owners ^= 1 << owner;
            }
        }
        first_step += WARP as i32;
    }
    if first_row + lane() < job.rows {
        finish(job, &view, [number, column, row], sum);
    }
}

/// For too few rows to fill a warp. The grid's x runs over columns, y over rows and z over views.
///
/// A warp takes 8 columns and 4 steps at a time, so it reads a compact patch of the image
/// whichever way the rays run.
#[inline(always)]
pub unsafe fn by_threads(job: &Projection) {
    const COLUMNS: u32 = WARP / THREADS_PER_RAY;
    let [thread, row, number] = place();
    let (column, phase) = (thread / WARP * COLUMNS + lane() % COLUMNS, lane() / COLUMNS);
    let view = *(job.table as *const Upright).add(number as usize);
    let mut sum = 0.0;
    if column < job.columns {
        let wedge = Wedge::new(&view, column, job);
        let mut step = wedge.steps.start + phase as i32;
        while step < wedge.steps.end {
            for sideways in wedge.at(step) {
                let crossing = Crossing::new(job, &view, wedge.stack(step, sideways), column);
                sum = crossing.add_to(sum, job, row);
            }
            step += THREADS_PER_RAY as i32;
        }
    }
    let sum = sum_lanes(sum, COLUMNS);
    if column < job.columns && phase == 0 {
        finish(job, &view, [number, column, row], sum);
    }
}
