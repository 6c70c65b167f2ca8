//! The regulariser's stencils, and the filter along detector rows.

use super::hardware::{divide, fetch, place, put};
use crate::Real;
use crate::gpu::{COLUMNS_PER_THREAD, Differences, RowFilter, Stencil, Taps};
use crate::stencil::{self, Direction, Offset};

impl<Step> Stencil<Step> {
    /// This thread's voxel, which may lie beyond the end of its plane, and its index in the output.
    #[inline(always)]
    unsafe fn voxel(&self) -> ([u32; 3], u32) {
        let ([within, plane, _], [nx, _, nz]) = (place(), self.shape.counts);
        let [i, k] = divide(within, nz);
        ([i, self.first_plane + plane, k], plane * (nx * nz) + within)
    }

    #[inline(always)]
    unsafe fn around(&self, index: u32) -> impl Fn(Offset) -> f32 {
        move |offset| fetch(self.input, i64::from(index) + self.shape.stride(offset))
    }
}

#[inline(always)]
pub unsafe fn update_z(stencil: &Differences) {
    let (at, index) = stencil.voxel();
    let Stencil { output: z, shape, step, .. } = stencil;
    if at[0] < shape.counts[0] {
        z.set(index, step.blend(z.get(index), step.gradient(shape, at, stencil.around(index))));
    }
}

#[inline(always)]
pub unsafe fn convolve(stencil: &Stencil<Taps>) {
    let (at, index) = stencil.voxel();
    let Stencil { output, shape, step, .. } = stencil;
    if at[0] >= shape.counts[0] {
        return;
    }
    let x = stencil.around(index);
    let taps = core::slice::from_raw_parts(step.address as *const _, step.count as usize);
    let value = if step.transposed != 0 {
        output.get(index) + stencil::convolve(taps, Direction::Transposed, shape, at, x)
    } else {
        stencil::convolve(taps, Direction::Forward, shape, at, x)
    };
    output.set(index, value);
}

/// A direct convolution: it costs a few percent of a projection, and needs no working memory.
#[inline(always)]
pub unsafe fn filter_rows(filter: &RowFilter) {
    const GROUP: usize = COLUMNS_PER_THREAD as usize;
    let ([within, view, _], RowFilter { columns, rows, .. }) = (place(), *filter);
    let [group, row] = divide(within, rows);
    let first = group * COLUMNS_PER_THREAD;
    if first >= columns {
        return;
    }
    let start = i64::from(view) * i64::from(columns * rows) + i64::from(row);
    let pixel = |column: u32| start + i64::from(column * rows);
    let tap = |index: u32| fetch(filter.taps, index.into());

    // From one input to the next the taps slide by one, so each step loads only one of them.
    let mut taps: [f32; GROUP] = core::array::from_fn(|n| tap(first + columns + n as u32));
    let mut sums = [0.0; GROUP];
    for column in 0..columns {
        taps = [tap(first + columns - 1 - column), taps[0], taps[1], taps[2]];
        let value = fetch(filter.input, pixel(column));
        sums = core::array::from_fn(|n| taps[n].fma(value, sums[n]));
    }
    for (column, sum) in (first..).zip(sums) {
        if column < columns {
            put(filter.output, pixel(column), sum, false);
        }
    }
}
