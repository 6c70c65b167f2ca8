//! The default schedule's steps of u and z in one sweep.
//!
//! Alone, the step of u waits for memory and that of z for arithmetic. Together, a block's
//! memory arrives while its subgradient is worked out.

use std::ops::Range;

use pdfw_kernels::rules::Rule;

use super::differences::Gradient;
use super::elementwise::{BLOCK, Part};
use super::simd::{Instructions, Lanes, vectorised};
use super::stencil::{Planes, planes_per_task};
use super::thread_pool::ThreadPool;
use crate::backend::DualStep;
use crate::ranges::split;

/// `arrays` are these planes of u, the direction and z.
pub(super) fn advance(
    pool: &ThreadPool,
    instructions: Instructions,
    step: &DualStep,
    x: Planes,
    mut arrays: [Part; 3],
    planes: Range<usize>,
) {
    let [nx, _, nz] = x.shape.counts.map(|count| count as usize);
    let effort = 4 * planes.len() * nx * nz;
    let tasks = split(&planes, planes_per_task(pool, planes.len(), nx * nz))
        .map(move |planes| (take(&mut arrays, planes.len() * nx * nz), planes));
    pool.share_simply(effort, tasks, &|(mut arrays, planes)| {
        vectorised!(instructions, simd => {
            let (mut gradient, mut spares) = (Gradient::new(&step.update_z, x), [[0.0; BLOCK]; 3]);
            for j in planes {
                let mut plane = take(&mut arrays, nx * nz);
                for block in split(&(0..nx * nz), BLOCK) {
                    let parts = take(&mut plane, block.len());
                    advance_block(simd, *step, &mut gradient, (j, block), parts, &mut spares);
                }
            }
        });
    });
}

#[inline(always)]
fn take<'a>([u, direction, z]: &mut [Part<'a>; 3], count: usize) -> [Part<'a>; 3] {
    [u.take(count), direction.take(count), z.take(count)]
}

#[inline(always)]
fn advance_block<S: Lanes>(
    simd: S,
    DualStep { advance_u, update_z }: DualStep,
    gradient: &mut Gradient,
    (j, block): (usize, Range<usize>),
    mut parts: [Part; 3],
    spares: &mut [[f32; BLOCK]; 3],
) {
    let ([u, direction, z], [first, second, third], len) = (&mut parts, &mut *spares, block.len());
    let u = u.open(&mut first[..len]);
    let direction = direction.open(&mut second[..len]);
    let z = z.open(&mut third[..len]);
    let gradient = gradient.of(simd, j, block, [u, direction, z]);
    for (((u, direction), z), gradient) in u.iter_mut().zip(direction).zip(z).zip(gradient) {
        let mut elements = [*u, *direction, *z];
        advance_u.apply(&mut elements);
        [*u, *direction, *z] = [elements[0], elements[1], update_z.blend(*z, *gradient)];
    }
    parts.iter_mut().zip(spares).for_each(|(part, spare)| part.close(spare));
}
