//! The regulariser's stencils, with one thread for each voxel.

use super::hardware::{divide, fetch, place};
use crate::gpu::{Stencil, Taps};
use crate::isotropic::{Isotropic, Neighbourhood};
use crate::mask;
use crate::stencil::{self, Direction, Offset, Shape};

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

struct Around<'a, X> {
    shape: &'a Shape,
    at: [u32; 3],
    x: X,
}

impl<X: Fn(Offset) -> f32> Neighbourhood for Around<'_, X> {
    type Value = f32;

    #[inline(always)]
    fn at(&self, offset: Offset) -> f32 {
        if self.shape.holds(self.at, offset) { (self.x)(offset) } else { 0.0 }
    }

    #[inline(always)]
    fn if_inside(&self, offset: Offset, value: f32) -> f32 {
        if self.shape.holds(self.at, offset) { value } else { 0.0 }
    }
}

#[inline(always)]
pub unsafe fn update_z_isotropic(stencil: &Stencil<Isotropic>) {
    let (at, index) = stencil.voxel();
    let Stencil { output: z, shape, step, .. } = stencil;
    if at[0] < shape.counts[0] {
        let term = step.term(&Around { shape, at, x: stencil.around(index) });
        z.set(index, step.blend(z.get(index), term));
    }
}

/// The input is the mask, and the step is the number of words in a plane of it.
#[inline(always)]
pub unsafe fn apply_mask(stencil: &Stencil<u32>) {
    let ((at, index), [within, plane, _]) = (stencil.voxel(), place());
    if at[0] < stencil.shape.counts[0] {
        let word = plane * stencil.step + within / mask::VOXELS_PER_WORD;
        if fetch(stencil.input, word.into()).to_bits() & mask::bit(within) == 0 {
            stencil.output.set(index, 0.0);
        }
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
