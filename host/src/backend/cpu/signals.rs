//! Takes lines of an array to where an FFT can work on them, and back.
//!
//! In our arrays the rows or slices come fastest, while a transform runs along another axis. Two of
//! them make one complex signal, and a vector holds one element each of several signals.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f64x4};
use num_complex::Complex32;
use rustfft::Fft;

use super::buffer::Buffer;
use super::simd::{Instructions, vectorised};
use crate::error::Result;

/// The signals in a group, which is also how many of their elements are moved together.
pub(super) const PAIRS: usize = 4;
/// One element of each signal in a group.
pub(super) type Point = [f32; 2 * PAIRS];

/// One thread's signals.
pub(super) struct Signals {
    values: Buffer,
    working: Buffer,
    /// From one signal to the next, in vectors.
    stride: usize,
    instructions: Instructions,
}

impl Signals {
    /// A cache line lies between them, or their elements would all compete for the same places in it.
    fn stride(longest: usize) -> usize {
        2 * (longest.div_ceil(2 * PAIRS) + 1)
    }

    /// For this many groups, and transforms up to this length.
    pub fn bytes(groups: usize, longest: usize) -> usize {
        (PAIRS * groups + 2) * Self::stride(longest) * size_of::<Point>()
    }

    pub fn new(groups: usize, longest: usize, instructions: Instructions) -> Result<Self> {
        let stride = Self::stride(longest);
        let buffer =
            |signals: usize| Buffer::zeroed((signals * stride * size_of::<Point>()) as u64);
        Ok(Self { values: buffer(PAIRS * groups)?, working: buffer(2)?, stride, instructions })
    }

    /// Sets an element of the signals from each line, times its factor. They begin at a `place`
    /// that is a multiple of [`PAIRS`], and zeros follow up to the next one.
    pub fn put<'a>(&mut self, place: usize, mut lines: impl Iterator<Item = (&'a [f32], f32)>) {
        let (vectors, stride) = (&mut self.values.as_chunks_mut().0[place / PAIRS..], self.stride);
        vectorised!(self.instructions, simd => {
            for at in 0.. {
                let Some(first) = lines.next() else { break };
                let mut some = [first; PAIRS];
                for line in &mut some[1..] {
                    *line = lines.next().unwrap_or_default();
                }
                let groups = vectors[at..].chunks_mut(PAIRS * stride);
                for (group, vectors) in (0..first.0.len()).step_by(2 * PAIRS).zip(groups) {
                    let mut points = [simd.splat_f32x8(0.0); PAIRS];
                    for (point, (line, factor)) in points.iter_mut().zip(some) {
                        *point = load(simd, line.get(group..).unwrap_or_default()) * factor;
                    }
                    for (pair, part) in transposed(points).into_iter().enumerate() {
                        vectors[pair * stride] = part.into();
                    }
                }
            }
        });
    }

    /// The transpose of [`put`](Self::put), which it may `add` to the lines.
    pub fn take<'a>(
        &self,
        place: usize,
        mut lines: impl Iterator<Item = (&'a mut [f32], f32)>,
        add: bool,
    ) {
        let (vectors, stride) = (&self.values.as_chunks().0[place / PAIRS..], self.stride);
        vectorised!(self.instructions, simd => {
            for at in 0.. {
                let Some(first) = lines.next() else { break };
                let mut some = [first, Default::default(), Default::default(), Default::default()];
                for line in &mut some[1..] {
                    *line = lines.next().unwrap_or_default();
                }
                let groups = vectors[at..].chunks(PAIRS * stride);
                for (group, vectors) in (0..some[0].0.len()).step_by(2 * PAIRS).zip(groups) {
                    let mut parts = [simd.splat_f32x8(0.0); PAIRS];
                    for (pair, part) in parts.iter_mut().enumerate() {
                        *part = vector(simd, &vectors[pair * stride]);
                    }
                    for (point, (line, factor)) in transposed(parts).into_iter().zip(&mut some) {
                        store(point * *factor, line.get_mut(group..).unwrap_or_default(), add);
                    }
                }
            }
        });
    }

    /// Visits the first `count` signals, with working memory for their transforms.
    pub fn each(
        &mut self,
        count: usize,
        mut visit: impl FnMut(&mut [Complex32], &mut [Complex32]),
    ) {
        let working = bytemuck::cast_slice_mut(&mut self.working);
        let signals = bytemuck::cast_slice_mut(&mut self.values).chunks_mut(PAIRS * self.stride);
        signals.take(count).for_each(|signal| visit(signal, working));
    }

    /// Transforms these groups, with zeros as their `padding`.
    pub fn transform(&mut self, groups: usize, padding: Range<usize>, fft: &dyn Fft<f32>) {
        self.each(PAIRS * groups, |signal, working| {
            signal[padding.clone()].fill(Complex32::ZERO);
            fft.process_with_scratch(&mut signal[..fft.len()], working);
        });
    }
}

/// Of a square of complex numbers, each of which moves as one lane.
#[inline(always)]
fn transposed<S: Simd>([a, b, c, d]: [f32x8<S>; PAIRS]) -> [f32x8<S>; PAIRS] {
    let (early, late) = a.bitcast::<f64x4<S>>().interleave(c.bitcast::<f64x4<S>>());
    let (other_early, other_late) = b.bitcast::<f64x4<S>>().interleave(d.bitcast::<f64x4<S>>());
    let ((a, b), (c, d)) = (early.interleave(other_early), late.interleave(other_late));
    [a.bitcast(), b.bitcast(), c.bitcast(), d.bitcast()]
}

#[inline(always)]
pub(super) fn vector<S: Simd>(simd: S, point: &Point) -> f32x8<S> {
    (*point).simd_into(simd)
}

/// The first of these values as a point, with zeros if they are too few.
#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f32]) -> f32x8<S> {
    let padded = || std::array::from_fn(|at| values.get(at).copied().unwrap_or(0.0));
    values.first_chunk().copied().unwrap_or_else(padded).simd_into(simd)
}

/// The transpose of [`load`], which it may `add` to the values.
#[inline(always)]
fn store<S: Simd>(point: f32x8<S>, values: &mut [f32], add: bool) {
    let point = Point::from(if add { point + load(point.simd, values) } else { point });
    match values.first_chunk_mut() {
        Some(all) => *all = point,
        None => values.iter_mut().zip(point).for_each(|(to, from)| *to = from),
    }
}
