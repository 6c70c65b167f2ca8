//! The regulariser's stencils.
//!
//! A plane is treated as one long line, with masks where a neighbour would lie beyond an edge, so
//! that thin volumes fill the vectors as well as thick ones.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::isotropic::{Isotropic, Neighbourhood};
use pdfw_kernels::stencil::{Direction, Offset, Shape, Tap, UpdateZ};

use super::differences::Gradient;
use super::elementwise::{BLOCK, Part};
use super::simd::{Floats, Instructions, Lanes, MAX_LANES, vectorised};
use super::thread_pool::ThreadPool;
use crate::ranges::split;

/// Small planes are handed to a thread together, up to this many elements.
const TASK: usize = 1 << 13;

/// Consecutive planes of an image, from plane `first` on.
#[derive(Clone, Copy)]
pub(super) struct Planes<'a> {
    pub values: &'a [f32],
    pub first: usize,
    pub shape: Shape,
}

/// What is computed at each voxel.
#[derive(Clone, Copy)]
pub(super) enum Stencil<'a> {
    Differences(&'a UpdateZ),
    Isotropic(&'a Isotropic),
    Filter(&'a [Tap], Direction),
}

pub(super) fn apply(
    pool: &ThreadPool,
    instructions: Instructions,
    stencil: Stencil,
    input: Planes,
    mut output: Part,
    planes: Range<usize>,
) {
    let [nx, _, nz] = input.shape.counts;
    let plane_len = nx as usize * nz as usize;
    let effort = 4 * planes.len() * plane_len;
    let tasks = split(&planes, planes_per_task(pool, planes.len(), plane_len))
        .map(move |planes| (output.take(planes.len() * plane_len), planes));
    pool.share_simply(effort, tasks, &|(mut output, planes)| match stencil {
        Stencil::Differences(update) => vectorised!(instructions, simd => {
            let (mut gradient, mut spare) = (Gradient::new(update, input), [0.0; BLOCK]);
            for (j, block) in blocks(planes, plane_len) {
                let mut part = output.take(block.len());
                let values = part.open(&mut spare[..block.len()]);
                let gradient = gradient.of(simd, j, block, [values; 3]);
                for (z, new) in values.iter_mut().zip(gradient) {
                    *z = update.blend(*z, *new);
                }
                part.close(&spare);
            }
        }),
        Stencil::Isotropic(update) => vectorised!(instructions, simd => {
            for j in planes {
                isotropic_plane(Cursor::new(simd, input, j), update, output.take(plane_len));
            }
        }),
        Stencil::Filter(taps, direction) => vectorised!(instructions, simd => {
            for j in planes {
                filter_plane(Cursor::new(simd, input, j), taps, direction, output.take(plane_len));
            }
        }),
    });
}

/// A thread that goes on to the next plane has two of its three in the cache.
pub(super) fn planes_per_task(pool: &ThreadPool, planes: usize, plane_len: usize) -> usize {
    (TASK / plane_len).max(planes / (2 * pool.size())).max(1)
}

/// Each plane's index, with each block of its elements.
#[inline(always)]
fn blocks(planes: Range<usize>, plane_len: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
    planes.flat_map(move |j| split(&(0..plane_len), BLOCK).map(move |block| (j, block)))
}

#[inline(always)]
fn isotropic_plane<S: Lanes>(mut cursor: Cursor<S>, update: &Isotropic, mut output: Part) {
    let (mut terms, mut spare) = ([0.0; BLOCK], [0.0; BLOCK]);
    for block in split(&(0..cursor.input.shape.stride([0, 1, 0]) as usize), BLOCK) {
        for at in (0..block.len()).step_by(S::LANES) {
            update.term(&cursor).store(&mut terms[at..]);
            cursor.advance();
        }
        let mut part = output.take(block.len());
        for (z, term) in part.open(&mut spare[..block.len()]).iter_mut().zip(&terms) {
            *z = update.blend(*z, *term);
        }
        part.close(&spare);
    }
}

#[inline(always)]
fn filter_plane<S: Lanes>(
    mut cursor: Cursor<S>,
    taps: &[Tap],
    direction: Direction,
    mut output: Part,
) {
    let plane_len = cursor.input.shape.stride([0, 1, 0]) as usize;
    let (mut results, mut spare) = ([0.0; BLOCK], [0.0; BLOCK]);
    for start in (0..plane_len).step_by(BLOCK) {
        let len = BLOCK.min(plane_len - start);
        for vector in 0..len.div_ceil(S::LANES) {
            convolve(taps, direction, &cursor).store(&mut results[vector * S::LANES..]);
            cursor.advance();
        }
        let mut part = output.take(len);
        let elements = part.open(&mut spare[..len]).iter_mut().zip(&results);
        match direction {
            Direction::Forward => elements.for_each(|(out, new)| *out = *new),
            Direction::Transposed => elements.for_each(|(out, new)| *out += new),
        }
        part.close(&spare);
    }
}

/// One vector of consecutive voxels in a plane.
struct Cursor<'a, S: Lanes> {
    simd: S,
    input: Planes<'a>,
    /// Where the first lies in the input.
    at: i64,
    i: S::i32s,
    j: u32,
    k: S::i32s,
    /// How far i and k move from one vector to the next, before k wraps round.
    pace: [i32; 2],
}

impl<'a, S: Lanes> Cursor<'a, S> {
    #[inline(always)]
    fn new(simd: S, input: Planes<'a>, j: usize) -> Self {
        let (nz, lanes) = (input.shape.counts[2] as i32, S::LANES as i32);
        Self {
            simd,
            input,
            at: input.shape.stride([0, j as i32 - input.first as i32, 0]),
            i: S::i32s::from_fn(simd, |lane| lane as i32 / nz),
            j: j as u32,
            k: S::i32s::from_fn(simd, |lane| lane as i32 % nz),
            pace: [lanes / nz, lanes % nz],
        }
    }

    #[inline(always)]
    fn advance(&mut self) {
        let nz = self.input.shape.counts[2] as i32;
        let (i, k) = (self.i + self.pace[0], self.k + self.pace[1]);
        let wraps = k.simd_ge(nz);
        (self.i, self.k) = (wraps.select(i + 1, i), wraps.select(k - nz, k));
        self.at += S::LANES as i64;
    }

    /// Which lanes have a voxel at these steps along x and z.
    #[inline(always)]
    fn holds(&self, i: i32, k: i32) -> S::mask32s {
        let [nx, _, nz] = self.input.shape.counts;
        let (i, k): (S::u32s, S::u32s) = ((self.i + i).bitcast(), (self.k + k).bitcast());
        i.simd_lt(nx) & k.simd_lt(nz)
    }

    /// The values `stride` elements further on, with zeros beyond the ends of the input.
    #[inline(always)]
    fn read(&self, stride: i64) -> Floats<S> {
        let (values, at) = (self.input.values, self.at + stride);
        match values.get(at as usize..).and_then(|rest| rest.get(..S::LANES)) {
            Some(values) => Floats::load(self.simd, values),
            None => Floats::load(self.simd, &read_at_end::<MAX_LANES>(values, at)),
        }
    }
}

impl<S: Lanes> Neighbourhood for Cursor<'_, S> {
    type Value = Floats<S>;

    #[inline(always)]
    fn at(&self, offset: Offset) -> Floats<S> {
        self.read(self.input.shape.stride(offset))
    }

    #[inline(always)]
    fn if_inside(&self, [i, j, k]: Offset, value: Floats<S>) -> Floats<S> {
        let zero = Floats::splat(self.simd, 0.0);
        if self.input.shape.holds([0, self.j, 0], [0, j, 0]) {
            Floats(self.holds(i, k).select(value.0, zero.0))
        } else {
            zero
        }
    }
}

/// The values from `at` on, with zeros beyond the ends.
#[cold]
pub(super) fn read_at_end<const LEN: usize>(values: &[f32], at: i64) -> [f32; LEN] {
    std::array::from_fn(|lane| values.get((at + lane as i64) as usize).copied().unwrap_or(0.0))
}

#[inline(always)]
fn convolve<S: Lanes>(taps: &[Tap], direction: Direction, cursor: &Cursor<S>) -> Floats<S> {
    let shape = &cursor.input.shape;
    let zero = Floats::splat(cursor.simd, 0.0);
    let (mut sum, mut all_inside) = (zero, S::mask32s::splat(cursor.simd, true));
    for tap in taps {
        let [i, j, k] = tap.towards(direction);
        if shape.holds([0, cursor.j, 0], [0, j, 0]) {
            let inside = cursor.holds(i, k);
            let term = cursor.read(shape.stride([i, j, k])) * tap.weight;
            sum = Floats(inside.select((sum + term).0, sum.0));
            all_inside &= inside;
        } else if direction == Direction::Forward {
            return zero;
        }
    }
    if direction == Direction::Forward { Floats(all_inside.select(sum.0, zero.0)) } else { sum }
}
