//! The subgradient of anisotropic total variation, Σ Dᵢᵀ φ′(Dᵢ x), over first differences.
//!
//! A plane is treated as one long line, so that thin volumes fill the vectors as well as thick
//! ones. Each voxel is compared with the nine stacks around it, three voxels in each. Stacks that
//! the image lacks are left out of a list, and voxels above or below it are masked.
//!
//! Each difference is worked out from both its ends. Storing it for the second would cost as many
//! loads as this does, and loads are what limits the speed.

use std::ops::Range;

use fearless_simd::prelude::*;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::stencil::{NEIGHBOURS, UpdateZ};

use super::elementwise::BLOCK;
use super::prefetch::{LINE, prefetch_line};
use super::simd::{Floats, Lanes, MAX_LANES, outlined};
use super::stencil::{Planes, read_at_end};

/// The vectors that are worked on together.
const VECTORS: usize = 2;
/// The elements in them at most.
const STEP: usize = VECTORS * MAX_LANES;

/// A stack of voxels beside the one at hand, or that stack itself.
#[derive(Clone, Copy)]
struct Neighbour {
    /// The steps to it along x and y.
    i: i32,
    j: i32,
    /// The elements from a voxel to the one beside it in that stack.
    stride: i64,
    /// The weights of the differences to the voxels below that one, to itself and to the one above.
    weights: [f32; 3],
}

/// What a run reads of one stack and those after it: from one element before its start.
type Stretch = [f32; BLOCK + STEP + 2];
type List<'a> = heapless::Vec<(&'a Stretch, [f32; 3]), 9>;

pub(super) struct Gradient<'a> {
    update: &'a UpdateZ,
    input: Planes<'a>,
    neighbours: [Neighbour; 9],
    has_unit_weights: bool,
    results: [f32; BLOCK + STEP],
}

impl<'a> Gradient<'a> {
    pub fn new(update: &'a UpdateZ, input: Planes<'a>) -> Self {
        let neighbours = std::array::from_fn(|index| {
            let (i, j) = (index as i32 % 3 - 1, index as i32 / 3 - 1);
            let weights = [-1, 0, 1].map(|k| {
                let pair = NEIGHBOURS.iter().position(|&it| it == [i, j, k] || it == [-i, -j, -k]);
                pair.map_or(0.0, |pair| update.weights[pair])
            });
            Neighbour { i, j, stride: input.shape.stride([i, j, 0]), weights }
        });
        let is_unit = |it: &Neighbour| match it.weights {
            [0.0, 0.0 | 1.0, 0.0] | [1.0, 1.0, 1.0] => true,
            // A voxel's difference from itself is 0 whatever its weight.
            weights => weights == [1.0, 0.0, 1.0] && (it.i, it.j) == (0, 0),
        };
        let has_unit_weights = neighbours.iter().all(is_unit);
        Self { update, input, neighbours, has_unit_weights, results: [0.0; BLOCK + STEP] }
    }

    /// The subgradient at up to [`BLOCK`] elements of plane `j`. As it goes, it prefetches what
    /// lies a block beyond the same elements of the `upcoming` arrays.
    #[inline(always)]
    pub fn of<S: Lanes>(
        &mut self,
        simd: S,
        j: usize,
        block: Range<usize>,
        upcoming: [&[f32]; 3],
    ) -> &[f32] {
        let shape = self.input.shape;
        let [nx, _, nz] = shape.counts.map(|count| count as usize);
        let mut start = block.start;
        while start < block.end {
            // The first stack, the last and those between them each have their own neighbours.
            let i = start / nz;
            let stacks = if i == 0 || i == nx - 1 { i + 1 } else { nx - 1 };
            let end = block.end.min(stacks * nz);
            let at = shape.stride([0, j as i32 - self.input.first as i32, 0]) + start as i64;
            let window = |stride: i64| {
                self.input.values.get((at + stride - 1) as usize..).and_then(<[f32]>::first_chunk)
            };
            let is_there = |it: &&Neighbour| shape.holds([i as u32, j as u32, 0], [it.i, it.j, 0]);
            let present = self.neighbours.iter().filter(is_there);
            // At the ends of the input, a window is a padded copy.
            let mut copies = heapless::Vec::<Stretch, 9>::new();
            for it in present.clone().filter(|it| window(it.stride).is_none()) {
                copies.extend([read_at_end(self.input.values, at + it.stride - 1)]);
            }
            let mut copies = copies.iter();
            let (mut centre, mut level, mut others) = (None, List::new(), List::new());
            for it in present {
                let Some(window) = window(it.stride).or_else(|| copies.next()) else { continue };
                centre = centre.or((it.i == 0 && it.j == 0).then_some(window));
                match it.weights {
                    [0.0, 0.0, 0.0] => {}
                    [0.0, _, 0.0] => level.extend([(window, it.weights)]),
                    _ => others.extend([(window, it.weights)]),
                }
            }
            let centre = centre.expect("a stack is among its own neighbours");
            let [a, b, c] = upcoming.map(|it| it.as_ptr().wrapping_add(start - block.start));
            // Of the image, only the last of the nine stacks has not been read before.
            let unread = centre.as_ptr().wrapping_add(shape.stride([1, 1, 0]) as usize);
            let run = Run {
                centre,
                level,
                others,
                upcoming: [a, b, c, unread].map(|it| it.wrapping_add(BLOCK)),
                k: (start - i * nz) as i32,
                nz: nz as i32,
            };
            let len = (end - start).next_multiple_of(VECTORS * S::LANES);
            let results = &mut self.results[start - block.start..][..len];
            macro_rules! using {
                ($terms:expr) => {
                    outlined(
                        simd,
                        #[inline(always)]
                        || run.sum(simd, $terms, results),
                    )
                };
            }
            match self.has_unit_weights {
                true if self.update.potential == Potential::L1 => using!(Signs),
                true => using!(Slopes::<false>(*self.update)),
                false => using!(Slopes::<true>(*self.update)),
            }
            start = end;
        }
        &self.results[..block.len()]
    }
}

/// A way of adding up the differences' terms.
trait Terms<S: Lanes>: Copy {
    type Sum: Copy;

    fn zero(simd: S) -> Self::Sum;
    fn add(self, sum: Self::Sum, weight: f32, here: Floats<S>, there: Floats<S>) -> Self::Sum;
    fn total(sum: Self::Sum) -> S::f32s;
}

/// The terms of any potential. Unless `WEIGHTED`, the weights are 1.
#[derive(Clone, Copy)]
struct Slopes<const WEIGHTED: bool>(UpdateZ);

impl<S: Lanes, const WEIGHTED: bool> Terms<S> for Slopes<WEIGHTED> {
    type Sum = Floats<S>;

    #[inline(always)]
    fn zero(simd: S) -> Floats<S> {
        Floats::splat(simd, 0.0)
    }
    #[inline(always)]
    fn add(self, sum: Floats<S>, weight: f32, here: Floats<S>, there: Floats<S>) -> Floats<S> {
        sum + self.0.derivative(if WEIGHTED { weight } else { 1.0 }, here, there)
    }
    #[inline(always)]
    fn total(sum: Floats<S>) -> S::f32s {
        sum.0
    }
}

/// The terms of the potential |t| with weights of 1, which are signs and can be counted.
#[derive(Clone, Copy)]
struct Signs;

impl<S: Lanes> Terms<S> for Signs {
    type Sum = S::i32s;

    #[inline(always)]
    fn zero(simd: S) -> S::i32s {
        S::i32s::splat(simd, 0)
    }
    #[inline(always)]
    fn add(self, sum: S::i32s, _: f32, here: Floats<S>, there: Floats<S>) -> S::i32s {
        sum.token().tally_signs(sum, (here - there).0)
    }
    #[inline(always)]
    fn total(sum: S::i32s) -> S::f32s {
        sum.token().tallied(sum)
    }
}

/// Consecutive voxels of a plane that have the same neighbouring stacks.
struct Run<'a> {
    centre: &'a Stretch,
    /// The stacks in which only the voxel in the same slice has any weight, and the other stacks.
    level: List<'a>,
    others: List<'a>,
    upcoming: [*const f32; 4],
    /// The slice of the first voxel.
    k: i32,
    nz: i32,
}

impl Run<'_> {
    #[inline(always)]
    fn sum<S: Lanes, T: Terms<S>>(&self, simd: S, terms: T, results: &mut [f32]) {
        let (nz, step) = (self.nz, VECTORS * S::LANES);
        let mut k = first_slices(simd, self.k, nz);
        let (pace, zero) = (S::LANES as i32 % nz, S::f32s::splat(simd, 0.0));
        for index in 0..(results.len() / step).min(BLOCK / step) {
            let (at, results) = (index * step, &mut results[index * step..][..step]);
            for array in self.upcoming {
                for line in 0..step.div_ceil(LINE) {
                    prefetch_line(array.wrapping_add(at + line * LINE));
                }
            }
            let (window, mut here) = (&self.centre[at..], [Floats(zero); VECTORS]);
            for (vector, here) in here.iter_mut().enumerate() {
                // Adding 0 turns −0 into 0, and then no difference is −0.
                *here = Floats::load(simd, &window[vector * S::LANES + 1..]) + 0.0;
            }
            // By the step along z.
            let mut sums = [[T::zero(simd); 3]; VECTORS];
            for (window, weights) in &self.level {
                let window = &window[at..];
                for (vector, [_, sum, _]) in sums.iter_mut().enumerate() {
                    let there = Floats::load(simd, &window[vector * S::LANES + 1..]);
                    *sum = terms.add(*sum, weights[1], here[vector], there);
                }
            }
            if self.others.is_empty() {
                for (vector, [_, level, _]) in sums.into_iter().enumerate() {
                    Floats::<S>(T::total(level)).store(&mut results[vector * S::LANES..]);
                }
                continue;
            }
            for (window, weights) in &self.others {
                let window = &window[at..];
                for (vector, sums) in sums.iter_mut().enumerate() {
                    for (step, sum) in sums.iter_mut().enumerate() {
                        let there = Floats::load(simd, &window[vector * S::LANES + step..]);
                        *sum = terms.add(*sum, weights[step], here[vector], there);
                    }
                }
            }
            for (vector, [below, level, above]) in sums.into_iter().enumerate() {
                let below = k.simd_eq(0).select(zero, T::total(below));
                let above = k.simd_eq(nz - 1).select(zero, T::total(above));
                Floats::<S>(below + T::total(level) + above)
                    .store(&mut results[vector * S::LANES..]);
                k += pace;
                k = k.simd_lt(nz).select(k, k - nz);
            }
        }
    }
}

/// The slice of each lane, when that of the first is `k`.
#[inline(always)]
fn first_slices<S: Lanes>(simd: S, mut k: i32, nz: i32) -> S::i32s {
    if nz >= S::LANES as i32 {
        let slices = Floats::ramp(simd).whole() + k;
        return slices.simd_lt(nz).select(slices, slices - nz);
    }
    let mut slices = [0; MAX_LANES];
    for slice in &mut slices[..S::LANES] {
        *slice = k;
        k = if k + 1 == nz { 0 } else { k + 1 };
    }
    S::i32s::from_slice(simd, &slices[..S::LANES])
}
