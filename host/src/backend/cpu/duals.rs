//! The default schedule's steps of u and z in one sweep.
//!
//! Alone, the step of u waits for memory and that of z for arithmetic. Together, a block's
//! memory arrives while its subgradient is worked out.

use std::ops::Range;

use pdfw_kernels::rules::Rule;

use super::differences::Gradient;
use super::elementwise::{BLOCK, Part};
use super::simd::{Instructions, vectorised};
use super::stencil::{Planes, TASK, blocks};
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
    let plane_len = x.shape.stride([0, 1, 0]) as usize;
    let effort = 4 * planes.len() * plane_len;
    let tasks = split(&planes, (TASK / plane_len).max(1))
        .map(move |planes| (arrays.each_mut().map(|it| it.take(planes.len() * plane_len)), planes));
    pool.share_simply(effort, tasks, &|(mut arrays, planes)| {
        vectorised!(instructions, simd => {
            let DualStep { advance_u, update_z } = *step;
            let (mut gradient, mut spares) = (Gradient::new(&step.update_z, x), [[0.0; BLOCK]; 3]);
            for (j, block) in blocks(planes, plane_len) {
                let len = block.len();
                let mut parts = arrays.each_mut().map(|it| it.take(len));
                let ([u, direction, z], [first, second, third]) = (&mut parts, &mut spares);
                let u = u.open(&mut first[..len]);
                let direction = direction.open(&mut second[..len]);
                let z = z.open(&mut third[..len]);
                let gradient = gradient.of(simd, j, block, [u, direction, z]);
                for (((u, direction), z), gradient) in u.iter_mut().zip(direction).zip(z).zip(gradient) {
                    let mut elements = [*u, *direction, *z];
                    advance_u.apply(&mut elements);
                    [*u, *direction, *z] = [elements[0], elements[1], update_z.blend(*z, *gradient)];
                }
                parts.iter_mut().zip(&spares).for_each(|(part, spare)| part.close(spare));
            }
        });
    });
}
