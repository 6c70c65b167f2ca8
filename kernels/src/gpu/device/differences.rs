//! The Frank-Wolfe step for first differences.
//!
//! A thread goes along y with three planes of its neighbourhood in registers, so each voxel costs
//! nine loads and not 27. Which neighbours exist along x and z is settled once.

use core::array::from_fn;

use super::hardware::{advance, divide, fetch, place, unrolled};
use super::quick::Quick;
use crate::Real;
use crate::gpu::{Differences, PLANES_PER_THREAD};
use crate::stencil::{NEIGHBOURS, Offset};

/// The sets of [`NEIGHBOURS`] that have their own loop.
const AXES: u32 = 0b111;
const IN_SLICE: u32 = 0b11011;
const ALL: u32 = (1 << NEIGHBOURS.len()) - 1;

/// Something for each offset along x and z, from −1 to 1.
type Plane<T> = [[T; 3]; 3];

#[inline(always)]
pub unsafe fn update_z(stencil: &Differences) {
    let Differences { output: z, shape, step, first_plane, .. } = stencil;
    let ([within, group, _], [nx, ny, nz]) = (place(), shape.counts);
    let [i, k] = divide(within, nz);
    if i >= nx {
        return;
    }
    let start = first_plane + group * PLANES_PER_THREAD;
    let end = step.end_plane.min(start + PLANES_PER_THREAD);
    let index = |j: u32| (j - first_plane) * (nx * nz) + within;

    let inner = start.max(1)..end.min(ny - 1);
    if !inner.is_empty() {
        let run = Run {
            stencil,
            at: [i, inner.start, k],
            first: index(inner.start),
            planes: inner.end - inner.start,
        };
        if step.update.potential.is_fair() {
            run.update::<ALL, true>();
        } else if step.used & !AXES == 0 {
            run.update::<AXES, false>();
        } else if step.used & !IN_SLICE == 0 {
            run.update::<IN_SLICE, false>();
        } else {
            run.update::<ALL, false>();
        }
    }

    // The image's first and last planes lack some neighbours along y too.
    let mut j = if start == 0 { 0 } else { ny - 1 };
    while j < end {
        let gradient = step.update.gradient(shape, [i, j, k], stencil.around(index(j)));
        z.set(index(j), step.update.blend(z.get(index(j)), gradient));
        j = (ny - 1).max(j + 1);
    }
}

/// One thread's voxels, which all have neighbours along y.
struct Run<'a> {
    stencil: &'a Differences,
    /// The first voxel, and its index in the output.
    at: [u32; 3],
    first: u32,
    planes: u32,
}

impl Run<'_> {
    #[inline(always)]
    unsafe fn update<const USED: u32, const FAIR: bool>(&self) {
        let Differences { output: z, shape, step, input, .. } = self.stencil;
        let plane_len = shape.stride([0, 1, 0]) as i32;
        // In place of a missing neighbour a thread reads its own voxel, and gives that no weight.
        let exists = |[i, _, k]: Offset| shape.holds(self.at, [i, 0, k]);
        let strides: Plane<i32> = from_fn(|i| {
            from_fn(|k| {
                let offset = [i as i32 - 1, 0, k as i32 - 1];
                if exists(offset) { shape.stride(offset) as i32 } else { 0 }
            })
        });
        let is_read = |i: usize, k: usize| match USED {
            AXES => i == 1 || k == 1,
            IN_SLICE => k == 1,
            _ => true,
        };
        let read = |index: i32| -> Plane<Quick> {
            let middle = advance(*input, index, 4);
            let voxel = |i: usize, k: usize| fetch(advance(middle, strides[i][k], 4), 0);
            from_fn(|i| from_fn(|k| Quick(if is_read(i, k) { voxel(i, k) } else { 0.0 })))
        };
        let update = |index: i32, planes: [&Plane<Quick>; 3]| {
            let (old, mut sum) = (z.get(index as u32), Quick(0.0));
            let mut add = |pair: usize, sign: i32| {
                let offset = NEIGHBOURS[pair].map(|along| sign * along);
                let [i, j, k] = offset.map(|along| (along + 1) as usize);
                let slope = &step.slopes[pair];
                let gain = Quick(if exists(offset) { slope.gain } else { 0.0 });
                sum = slope.shape::<FAIR, _>(planes[1][1][1] - planes[j][i][k]).fma(gain, sum);
            };
            unrolled!(for pair in [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12] {
                if USED & 1 << pair != 0 {
                    add(pair, -1);
                    add(pair, 1);
                }
            });
            z.set(index as u32, step.update.blend(old, sum.0));
        };

        let mut index = self.first as i32;
        let end = index + self.planes as i32 * plane_len;
        let mut planes = [read(index - plane_len), read(index), [[Quick(0.0); 3]; 3]];
        // The planes take turns, so that none has to move to other registers.
        loop {
            unrolled!(for turn in [0, 1, 2] {
                planes[(turn + 2) % 3] = read(index + plane_len);
                update(index, from_fn(|j| &planes[(turn + j) % 3]));
                index += plane_len;
                if index == end {
                    return;
                }
            });
        }
    }
}
