//! The regulariser's stencils, with one thread for each voxel.

use super::hardware::{divide, fetch, place};
use crate::gpu::{Stencil, Taps};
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
    pub(super) unsafe fn around(&self, index: u32) -> impl Fn(Offset) -> f32 {
        move |offset| fetch(self.input, i64::from(index) + self.shape.stride(offset))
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
