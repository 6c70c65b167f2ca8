//! The regulariser's stencils.
//!
//! A plane is treated as one long line, with masks where a neighbour would lie beyond an edge, so
//! that thin volumes fill the vectors as well as thick ones.

use fearless_simd::prelude::*;
use pdfw_kernels::Real;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::stencil::{Direction, NEIGHBOURS, Offset, Shape, Tap, UpdateZ};

use super::elementwise::{BLOCK, Part};
use super::simd::{Floats, Instructions, Lanes, MAX_LANES, vectorised};
use super::thread_pool::ThreadPool;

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
    pool: &ThreadPool,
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
    pool.share_simply(effort, tasks, &|(j, output)| {
        vectorised!(instructions, simd => apply_to_plane(simd, stencil, input, output, j));
    });
}

#[inline(always)]
fn apply_to_plane<S: Lanes>(simd: S, stencil: Stencil, input: Planes, mut output: Part, j: usize) {
    let mut cursor = Cursor::new(simd, input, j);
    let plane_len = input.shape.stride([0, 1, 0]) as usize;
    let (mut results, mut spare) = ([0.0; BLOCK], [0.0; BLOCK]);
    let mut padded = [[0.0; BLOCK + 2]; 9];
    for start in (0..plane_len).step_by(BLOCK) {
        let len = BLOCK.min(plane_len - start);
        let vectors = len.div_ceil(S::LANES);
        match stencil {
            Stencil::Differences(update) => {
                let lines = cursor.lines(&mut padded);
                // Total variation gets code of its own, in which these are constants.
                let plain = UpdateZ { weights: [1.0; 13], potential: Potential::L1, ..*update };
                if update.potential == Potential::L1 && update.weights == plain.weights {
                    gradients(&plain, &mut cursor, lines, vectors, &mut results);
                } else {
                    gradients(update, &mut cursor, lines, vectors, &mut results);
                }
            }
            Stencil::Filter(taps, direction) => {
                for vector in 0..vectors {
                    convolve(taps, direction, &cursor).store(&mut results[vector * S::LANES..]);
                    cursor.advance();
                }
            }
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

    /// The next block's values, and one more on each side, at each step along y and x.
    #[inline(always)]
    fn lines<'s>(&self, padded: &'s mut [Line; 9]) -> Lines<'s>
    where
        'a: 's,
    {
        let Planes { values, shape, .. } = self.input;
        let mut lines = [None; 9];
        for ((index, line), padded) in (0..).zip(&mut lines).zip(padded) {
            let (j, i) = (index / 3 - 1, index % 3 - 1);
            if shape.holds([0, self.j, 0], [0, j, 0]) {
                let at = self.at + shape.stride([i, j, -1]);
                *line = values.get(at as usize..).and_then(<[f32]>::first_chunk);
                if line.is_none() {
                    *padded = read_at_end(values, at);
                    *line = Some(padded);
                }
            }
        }
        lines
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

#[cold]
fn read_at_end<const LEN: usize>(values: &[f32], at: i64) -> [f32; LEN] {
    std::array::from_fn(|lane| values.get((at + lane as i64) as usize).copied().unwrap_or(0.0))
}

type Line = [f32; BLOCK + 2];
/// By step along y, then along x. A plane that the image lacks has none.
type Lines<'a> = [Option<&'a Line>; 9];

/// Σ Dᵢᵀ φ′(Dᵢ x) for the next block.
#[inline(always)]
fn gradients<S: Lanes>(
    update: &UpdateZ,
    cursor: &mut Cursor<S>,
    lines: Lines,
    vectors: usize,
    results: &mut [f32; BLOCK],
) {
    let Some(middle) = lines[4] else { return };
    for vector in 0..vectors.min(BLOCK / S::LANES) {
        let at = vector * S::LANES;
        let here = Floats::load(cursor.simd, &middle[at + 1..]);
        let mut sum = here.constant(0.0);
        // Written out, so that each neighbour's place and weight are constants.
        macro_rules! add_neighbours_at {
            ($([$i:expr, $k:expr]),*) => {$(
                let before = neighbour::<S, $i, -1, $k>(update, &lines, at, here, here.constant(0.0));
                let beside = neighbour::<S, $i, 0, $k>(update, &lines, at, here, before);
                let group = neighbour::<S, $i, 1, $k>(update, &lines, at, here, beside);
                sum = Floats(cursor.holds($i, $k).select((sum + group).0, sum.0));
            )*};
        }
        add_neighbours_at!(
            [-1, -1],
            [-1, 0],
            [-1, 1],
            [0, -1],
            [0, 0],
            [0, 1],
            [1, -1],
            [1, 0],
            [1, 1]
        );
        sum.store(&mut results[at..]);
        cursor.advance();
    }
}

/// `sum` plus the term of the neighbour at (I, J, K).
#[inline(always)]
fn neighbour<S: Lanes, const I: i32, const J: i32, const K: i32>(
    update: &UpdateZ,
    lines: &Lines,
    at: usize,
    here: Floats<S>,
    sum: Floats<S>,
) -> Floats<S> {
    match (const { pair_of([I, J, K]) }, lines[(3 * J + I + 4) as usize]) {
        (Some(pair), Some(line)) if update.weights[pair] != 0.0 => {
            let there = Floats::load(here.0.token(), &line[at + (K + 1) as usize..]);
            sum + update.derivative(update.weights[pair], here, there)
        }
        _ => sum,
    }
}

/// Which of [`NEIGHBOURS`] is this offset or its opposite.
const fn pair_of([i, j, k]: Offset) -> Option<usize> {
    let mut pair = 0;
    while pair < NEIGHBOURS.len() {
        let [a, b, c] = NEIGHBOURS[pair];
        if (a == i && b == j && c == k) || (a == -i && b == -j && c == -k) {
            return Some(pair);
        }
        pair += 1;
    }
    None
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
