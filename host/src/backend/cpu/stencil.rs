//! The regulariser's stencils.
//!
//! A plane is treated as one long line, with masks where a neighbour would lie beyond an edge, so
//! that thin volumes fill the vectors as well as thick ones.

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::stencil::{Direction, NEIGHBOURS, Offset, Shape, Tap, UpdateZ};

use super::crew::Crew;
use super::elementwise::{BLOCK, Part};
use super::simd::{Floats, Instructions, Lanes, MAX_LANES, vectorised};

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
    Filter(&'a [Tap], Direction),
}

pub(super) fn apply(
    crew: &Crew,
    instructions: Instructions,
    stencil: Stencil,
    input: Planes,
    mut output: Part,
    planes: std::ops::Range<usize>,
) {
    let [nx, _, nz] = input.shape.counts;
    let plane_len = nx as usize * nz as usize;
    let effort = 4 * planes.len() * plane_len;
    let tasks = planes.map(move |j| (j, output.take(plane_len)));
    crew.share_simply(effort, tasks, &|(j, output)| {
        vectorised!(instructions, simd => apply_to_plane(simd, stencil, input, output, j));
    });
}

#[inline(always)]
fn apply_to_plane<S: Lanes>(simd: S, stencil: Stencil, input: Planes, mut output: Part, j: usize) {
    let mut cursor = Cursor::new(simd, input, j);
    let plane_len = input.shape.stride([0, 1, 0]) as usize;
    let pairs = Pairs::new(stencil, &input.shape, j);
    let (mut results, mut spare) = ([0.0; BLOCK], [0.0; BLOCK]);
    for start in (0..plane_len).step_by(BLOCK) {
        let len = BLOCK.min(plane_len - start);
        for result in results[..len.next_multiple_of(S::LANES)].chunks_exact_mut(S::LANES) {
            match stencil {
                Stencil::Differences(update) => pairs.gradient(update, &cursor).store(result),
                Stencil::Filter(taps, direction) => {
                    convolve(taps, direction, &cursor).store(result)
                }
            }
            cursor.advance();
        }
        let mut part = output.take(len);
        let elements = part.open(&mut spare[..len]).iter_mut().zip(&results);
        match stencil {
            Stencil::Differences(update) => {
                elements.for_each(|(z, new)| *z = update.blend(*z, *new))
            }
            Stencil::Filter(_, Direction::Forward) => elements.for_each(|(out, new)| *out = *new),
            Stencil::Filter(_, Direction::Transposed) => {
                elements.for_each(|(out, new)| *out += new)
            }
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
            None => Floats::load(self.simd, &read_at_end(values, at)),
        }
    }
}

#[cold]
fn read_at_end(values: &[f32], at: i64) -> [f32; MAX_LANES] {
    std::array::from_fn(|lane| values.get((at + lane as i64) as usize).copied().unwrap_or(0.0))
}

/// The neighbours of one plane's voxels, grouped by their steps along x and z, which share a mask.
struct Pairs {
    groups: heapless::Vec<([i32; 2], heapless::Vec<(i64, f32), 3>), 9>,
}

impl Pairs {
    fn new(stencil: Stencil, shape: &Shape, j: usize) -> Self {
        let mut groups = heapless::Vec::new();
        let Stencil::Differences(update) = stencil else { return Self { groups } };
        let weight_of = |[i, j, k]: Offset| {
            let pair =
                NEIGHBOURS.iter().position(|&pair| pair == [i, j, k] || pair == [-i, -j, -k]);
            pair.map_or(0.0, |pair| update.weights[pair])
        };
        let steps = |axis: usize| if shape.counts[axis] > 1 { -1..=1 } else { 0..=0 };
        for (i, k) in steps(0).flat_map(|i| steps(2).map(move |k| (i, k))) {
            let neighbours: heapless::Vec<_, 3> = (-1..=1)
                .filter(|&step| shape.holds([0, j as u32, 0], [0, step, 0]))
                .map(|step| (shape.stride([i, step, k]), weight_of([i, step, k])))
                .filter(|&(_, weight)| weight != 0.0)
                .collect();
            groups.extend((!neighbours.is_empty()).then_some(([i, k], neighbours)));
        }
        Self { groups }
    }

    #[inline(always)]
    fn gradient<S: Lanes>(&self, update: &UpdateZ, cursor: &Cursor<S>) -> Floats<S> {
        let here = cursor.read(0);
        let mut sum = here.constant(0.0);
        for ([i, k], neighbours) in &self.groups {
            let mut group = here.constant(0.0);
            for &(stride, weight) in neighbours {
                group = group + update.pull(weight, here, cursor.read(stride));
            }
            sum = Floats(cursor.holds(*i, *k).select((sum + group).0, sum.0));
        }
        sum
    }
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
            all_inside = all_inside & inside;
        } else if direction == Direction::Forward {
            return zero;
        }
    }
    if direction == Direction::Forward { Floats(all_inside.select(sum.0, zero.0)) } else { sum }
}
