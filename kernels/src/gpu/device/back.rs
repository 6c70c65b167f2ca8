//! Back projection from upright detectors. Each voxel is gathered by one thread.

use core::array::from_fn;
use core::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::cells::{integrate, touched};
use super::hardware::{ballot, divide, element, fetch, from_lane, lane, place, put, quick_root};
use crate::Real;
use crate::footprint::{Footprint, Upright};
use crate::gpu::{Projection, WARP};

/// The columns that are read together. Wider shadows go in parts.
const COLUMNS: usize = 4;

/// What some neighbouring columns of one view give to one stack, for any slice.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Strip {
    /// 0 for the columns that are not to be read.
    weights: [f32; COLUMNS],
    steepness: [f32; COLUMNS],
    bottom: f32,
    rows_per_slice: f32,
    height: f32,
    centre_row: f32,
    source_slice: f32,
    /// The first column, counted through the launch's views.
    line: u32,
    /// How far beyond the detector its first and last rows are repeated.
    beyond: i32,
}

/// The shadow of one stack in one view, and the columns of it that are still to be read.
struct Cast {
    view: Upright,
    number: u32,
    shadow: Footprint<f32>,
    columns: Range<i32>,
}

impl Cast {
    #[inline(always)]
    unsafe fn new(job: &Projection, number: u32, i: u32, plane: u32) -> Self {
        let view = *(job.table as *const Upright).add(number as usize);
        let shadow = view.footprint(i as f32, (job.first_plane + plane) as f32, &job.purpose);
        let columns = touched(shadow.columns.start(), shadow.columns.end(), 0..job.columns as i32);
        Self { view, number, shadow, columns }
    }

    #[inline(always)]
    fn take(&mut self, job: &Projection) -> Strip {
        let Self { view, shadow, columns: Range { start, end }, .. } = *self;
        self.columns.start = start.saturating_add(COLUMNS as i32);
        let (column, is_fbp) = (|n: usize| start as f32 + n as f32, job.purpose.is_fbp());
        Strip {
            weights: from_fn(|n| {
                let weight = shadow.gain * shadow.columns.share(column(n));
                if column(n) < end as f32 { weight } else { 0.0 }
            }),
            steepness: from_fn(|n| if is_fbp { 0.0 } else { view.steepness(column(n)) }),
            bottom: shadow.bottom,
            rows_per_slice: shadow.rows_per_slice,
            height: shadow.height,
            centre_row: view.centre_row,
            source_slice: view.source_slice,
            line: (self.number * job.columns).wrapping_add(start as u32),
            beyond: if is_fbp && view.is_cone() { 1 << 29 } else { 0 },
        }
    }
}

impl Strip {
    #[inline(always)]
    fn row_at(&self, slice: u32) -> f32 {
        (slice as f32).fma(self.rows_per_slice, self.bottom)
    }

    #[inline(always)]
    unsafe fn add_to(&self, sum: f32, job: &Projection, slice: u32) -> f32 {
        let share = job.purpose.turns.weight(slice as f32 + 0.5, self.source_slice);
        let rows = job.rows as i32;
        let first = element(job.data, i64::from(self.line) * i64::from(job.rows));
        let across = |row: i32| {
            let (read, above) = (row.min(rows - 1).max(0), row as f32 + (0.5 - self.centre_row));
            (0..COLUMNS).fold(0.0, |sum, n| {
                if self.weights[n] == 0.0 {
                    return sum;
                }
                let secant = quick_root(Upright::secant_squared(self.steepness[n], above));
                fetch(first, (n as i32 * rows + read).into()).fma(self.weights[n] * secant, sum)
            })
        };
        let height = if share > 0.0 { self.height } else { 0.0 };
        integrate(self.row_at(slice), height, -self.beyond..rows + self.beyond, across)
            .fma(share, sum)
    }
}

impl Projection {
    /// Stores a voxel's back projection, which is 0 in the slices that no ray crosses.
    #[inline(always)]
    pub(super) unsafe fn put_voxel(&self, [i, plane, k]: [u32; 3], sum: f32) {
        let sum = if (self.slices[0]..self.slices[1]).contains(&k) { sum } else { 0.0 };
        put(self.image, self.voxel_index([i, plane, k]), sum, self.add != 0);
    }

    #[inline(always)]
    pub(super) fn voxel_index(&self, [i, plane, k]: [u32; 3]) -> i64 {
        i64::from(plane * self.nx + i) * i64::from(self.nz) + i64::from(k)
    }

    /// This thread's voxel, where the grid's x runs over a plane's voxels and y over the planes.
    #[inline(always)]
    pub(super) unsafe fn own_voxel(&self) -> Option<[u32; 3]> {
        let [within, plane, _] = place();
        let [i, k] = divide(within, self.nz);
        (i < self.nx).then_some([i, plane, k])
    }
}

/// A warp takes 32 slices of a stack. The grid's x runs over a plane's stacks, y over such groups
/// of slices, and z over planes.
///
/// Each lane works out the stack's shadow in a different view, and then the warp goes through
/// those together, reading each column along its rows.
#[inline(always)]
pub unsafe fn by_warps(job: &Projection) {
    let [thread, group, plane] = place();
    let (i, first_slice) = (thread / WARP, group * WARP);
    if i >= job.nx {
        return;
    }
    let slice = (first_slice + lane()).min(job.nz - 1);
    let (mut sum, mut first_view) = (0.0, 0);
    while first_view < job.views {
        let number = first_view + lane();
        let mut cast = Cast::new(job, number.min(job.views - 1), i, plane);
        loop {
            let remains = (number < job.views) & !cast.columns.is_empty();
            if ballot(remains) == 0 {
                break;
            }
            let mine = cast.take(job);
            let in_sight = (mine.row_at(first_slice) < job.rows as f32)
                & (mine.row_at(first_slice + WARP) + mine.height > 0.0);
            let mut owners = ballot(remains & (in_sight | (mine.beyond != 0)));
            while owners != 0 {
                let owner = owners.ilog2();
                sum = from_lane::<Strip, 15>(mine, owner).add_to(sum, job, slice);
                owners ^= 1 << owner;
            }
        }
        first_view += WARP;
    }
    if first_slice + lane() < job.nz {
        job.put_voxel([i, plane, slice], sum);
    }
}

/// For too few slices to fill a warp, whose lanes then run along x.
#[inline(always)]
pub unsafe fn by_threads(job: &Projection) {
    let Some([i, plane, slice]) = job.own_voxel() else { return };
    let mut sum = 0.0;
    for number in 0..job.views {
        let mut cast = Cast::new(job, number, i, plane);
        while !cast.columns.is_empty() {
            sum = cast.take(job).add_to(sum, job, slice);
        }
    }
    job.put_voxel([i, plane, slice], sum);
}
