//! The spectra of a few slices, indexed `[y][x][pair]`.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use ndarray::{ArrayViewMut2, Axis, s};
use rustfft::{Fft, FftPlanner};

use super::kernel::{Kernel, PADDING, Turn, WIDTH, middle};
use super::line::Line;
use super::{Scratch, quick_length};
use crate::backend::Model;
use crate::backend::cpu::buffer::Buffer;
use crate::backend::cpu::prefetch::{LINE, prefetch_from as prefetch, prefetch_line};
use crate::backend::cpu::signals::{PAIRS, Point, vector};
use crate::backend::cpu::thread_pool::ThreadPool;
use crate::error::Result;

/// The rows that one thread spreads lines over.
pub(super) const BAND: usize = 16;
/// The columns that it transforms together.
pub(super) const BLOCK: usize = 8;
/// Rows of the plane, and stacks of the image, are asked for this many ahead.
const AHEAD: usize = 32;

pub(super) struct Plane {
    /// Along both axes it ends with a copy of its first points, so that no kernel wraps round.
    points: Buffer,
    row_len: usize,
    kernels: [Kernel; 2],
    /// Forward and inverse, each along x and y.
    transforms: [[Arc<dyn Fft<f32>>; 2]; 2],
}

impl Plane {
    /// Its points along an axis of this many voxels.
    pub fn size(voxels: usize) -> usize {
        let reach = middle(voxels).max(voxels - middle(voxels));
        quick_length(((2.0 * PADDING * reach as f64).ceil() as usize).max(2 * BAND))
    }

    pub fn bytes(model: &Model) -> usize {
        (Self::size(model.nx) + WIDTH) * (Self::size(model.ny) + WIDTH) * size_of::<Point>()
    }

    pub fn new(model: &Model, planner: &mut FftPlanner<f32>) -> Result<Self> {
        let sizes = [model.nx, model.ny].map(Self::size);
        Ok(Self {
            points: Buffer::zeroed(Self::bytes(model) as u64)?,
            row_len: sizes[0] + WIDTH,
            kernels: [Kernel::new(model.nx, sizes[0]), Kernel::new(model.ny, sizes[1])],
            transforms: [
                sizes.map(|size| planner.plan_fft_forward(size)),
                sizes.map(|size| planner.plan_fft_inverse(size)),
            ],
        })
    }

    /// Becomes the spectra of these slices of an image with `nz`.
    pub fn transform(
        &mut self,
        pool: &ThreadPool,
        scratch: &mut [Scratch],
        image: &[f32],
        nz: usize,
        slices: &Range<usize>,
    ) {
        let Self { points, row_len, kernels: [x, y], transforms } = self;
        let rows = points.as_chunks_mut().0.chunks_mut(*row_len);
        let rows = rows.zip(image.chunks(x.factors.len() * nz)).zip(&y.factors);
        pool.share(
            usize::MAX,
            rows,
            scratch,
            &|((row, stacks), along), Scratch { signals, .. }| {
                for (voxels, place) in x.halves() {
                    let stacks =
                        stacks[voxels.start * nz..].chunks_exact(nz).zip(&x.factors[voxels]);
                    signals.put(
                        place,
                        stacks.map(|(stack, across)| {
                            prefetch_line(stack.as_ptr().wrapping_add(AHEAD * nz + slices.start));
                            (&stack[slices.clone()], across * along)
                        }),
                    );
                }
                signals.transform(1, x.padding(), &*transforms[0][0]);
                signals.take(
                    0,
                    row[..x.size].iter_mut().map(|it: &mut Point| (&mut it[..], 1.0)),
                    false,
                );
                row.copy_within(..WIDTH, x.size);
            },
        );
        self.transform_columns(pool, scratch, false);
        let (first, copy) = self.seam();
        copy.copy_from_slice(first);
    }

    /// The transpose of [`transform`](Self::transform), which it may `add` to the image.
    pub fn transform_back(
        &mut self,
        pool: &ThreadPool,
        scratch: &mut [Scratch],
        image: &mut [f32],
        nz: usize,
        slices: &Range<usize>,
        add: bool,
    ) {
        let (first, copy) = self.seam();
        first.iter_mut().zip(copy).for_each(|(to, from)| *to += *from);
        self.transform_columns(pool, scratch, true);
        let Self { points, row_len, kernels: [x, y], transforms } = self;
        let rows = points.chunks_mut(*row_len * 2 * PAIRS);
        let rows = rows.zip(image.chunks_mut(x.factors.len() * nz)).zip(&y.factors);
        pool.share(
            usize::MAX,
            rows,
            scratch,
            &|((row, stacks), along), Scratch { signals, .. }| {
                let (row, copy) = row.split_at_mut(x.size * 2 * PAIRS);
                row.iter_mut().zip(copy).for_each(|(to, from)| *to += *from);
                signals.put(
                    0,
                    row.chunks_exact(2 * PAIRS).map(|point| {
                        prefetch_line(point.as_ptr().wrapping_add(AHEAD * LINE));
                        (point, 1.0)
                    }),
                );
                signals.transform(1, 0..0, &*transforms[1][0]);
                for (voxels, place) in x.halves() {
                    let stacks =
                        stacks[voxels.start * nz..].chunks_exact_mut(nz).zip(&x.factors[voxels]);
                    let lines = stacks.map(|(stack, across)| {
                        prefetch_line(stack.as_ptr().wrapping_add(AHEAD * nz + slices.start));
                        (&mut stack[slices.clone()], across * along)
                    });
                    signals.take(place, lines, add);
                }
            },
        );
    }

    /// The first rows, and their copy.
    fn seam(&mut self) -> (&mut [f32], &mut [f32]) {
        let (rows, copy) =
            self.points.split_at_mut(self.kernels[1].size * self.row_len * 2 * PAIRS);
        (&mut rows[..copy.len()], copy)
    }

    /// Between a row for each voxel along y, which are the first rows, and one for each frequency.
    fn transform_columns(&mut self, pool: &ThreadPool, scratch: &mut [Scratch], is_back: bool) {
        let Self { points, row_len, kernels: [_, y], transforms } = self;
        let (voxels, frequencies) = (y.halves(), [(0..y.size, 0), (0..0, 0)]);
        let (from, padding, to) =
            if is_back { (frequencies, 0..0, voxels) } else { (voxels, y.padding(), frequencies) };
        let points =
            ArrayViewMut2::from_shape((y.size + WIDTH, *row_len), points.as_chunks_mut().0);
        let blocks = points.expect("whole rows").into_axis_chunks_iter_mut(Axis(1), BLOCK);
        let ahead = AHEAD * *row_len;
        pool.share(usize::MAX, blocks, scratch, &|mut block, Scratch { signals, .. }| {
            for (rows, place) in from.clone() {
                let part = block.slice(s![rows, ..]);
                signals.put(
                    place,
                    part.outer_iter().map(|row| {
                        let row: &[Point] =
                            row.to_slice().expect("a row's points follow one another");
                        prefetch(row.as_ptr().wrapping_add(ahead), BLOCK - 2);
                        (row.as_flattened(), 1.0)
                    }),
                );
            }
            signals.transform(
                block.ncols(),
                padding.clone(),
                &*transforms[usize::from(is_back)][1],
            );
            for (rows, place) in to.clone() {
                let mut part = block.slice_mut(s![rows, ..]);
                let rows =
                    part.outer_iter_mut().map(|row| row.into_slice().expect("they still do"));
                signals.take(place, rows.map(|row| (row.as_flattened_mut(), 1.0)), false);
            }
        });
    }

    /// Asks for what [`sample`](Self::sample) will read.
    #[inline(always)]
    pub fn prefetch(&self, [along_x, along_y]: [Turn; 2]) {
        let [x, y] = &self.kernels;
        let (points, first) = (
            self.points.as_ptr().cast::<Point>(),
            y.first(along_y) * self.row_len + x.first(along_x),
        );
        for row in 0..WIDTH {
            prefetch(points.wrapping_add(first + row * self.row_len), WIDTH);
        }
    }

    /// The spectra at a frequency.
    #[inline(always)]
    pub fn sample<S: Simd>(&self, simd: S, [along_x, along_y]: [Turn; 2]) -> f32x8<S> {
        let ([x, y], points) = (&self.kernels, self.points.as_chunks().0);
        let first = y.first(along_y) * self.row_len + x.first(along_x);
        let mut sums = [simd.splat_f32x8(0.0); WIDTH];
        for (row, weight) in y.weights(simd, along_y)[..WIDTH].iter().enumerate() {
            for (sum, point) in sums.iter_mut().zip(&points[first + row * self.row_len..][..WIDTH])
            {
                *sum = vector(simd, point).mul_add(*weight, *sum);
            }
        }
        let mut sample = simd.splat_f32x8(0.0);
        for (sum, weight) in sums.into_iter().zip(x.weights(simd, along_x)) {
            sample = sum.mul_add(weight, sample);
        }
        sample
    }

    /// Every other band, as each overlaps the next. The even ones must be filled first.
    pub fn bands(&mut self, are_odd: bool) -> impl Iterator<Item = Band<'_>> {
        let (row_len, kernels, start) = (self.row_len, &self.kernels, usize::from(are_odd) * BAND);
        let pairs = self.points.as_chunks_mut().0[start * row_len..].chunks_mut(2 * BAND * row_len);
        pairs.zip((start..kernels[1].size).step_by(2 * BAND)).map(move |(points, first)| {
            let rows = first..kernels[1].size.min(first + BAND);
            Band { points: &mut points[..(rows.len() + WIDTH) * row_len], rows, row_len, kernels }
        })
    }
}

/// Consecutive rows of the plane, and those that kernels reach from them.
pub(super) struct Band<'a> {
    points: &'a mut [Point],
    rows: Range<usize>,
    row_len: usize,
    kernels: &'a [Kernel; 2],
}

impl Band<'_> {
    /// Clears what no even band has. If not, it is fetched in order, which is far quicker than as
    /// the lines reach it.
    pub fn open(&mut self, clears: bool) {
        let (is_odd, is_last) =
            (self.rows.start / BAND % 2 == 1, self.rows.end == self.kernels[1].size);
        let (shared, all) = (usize::from(is_odd) * WIDTH * self.row_len, self.points.len());
        let own = if clears { shared..if is_last { all } else { all - shared } } else { 0..0 };
        for kept in [&self.points[..own.start], &self.points[own.end..]] {
            prefetch(kept.as_ptr(), kept.len());
        }
        self.points[own].as_flattened_mut().fill(0.0);
    }

    /// The transpose of [`Plane::sample`], for those of a line's points whose kernels start in its
    /// rows. The line's 0 is in the middle of `amplitudes`.
    #[inline(always)]
    pub fn spread<S: Simd>(&mut self, simd: S, line: &Line, amplitudes: &[Point]) {
        let ([x, y], rows, row_len) = (self.kernels, self.rows.clone(), self.row_len);
        let (points_per_row, mut index) = ((line.rise() * y.size as f64).recip(), 1);
        while let Some(amplitude) = amplitudes.get(index) {
            let [along_x, along_y] = line.frequency(index as isize - amplitudes.len() as isize / 2);
            let row = y.first(along_y);
            let row = if row < rows.start { row + y.size } else { row } - rows.start;
            if row >= rows.len() {
                let gap = if points_per_row > 0.0 { y.size - row - 1 } else { row - rows.len() };
                index = index.saturating_add(((gap as f64 * points_per_row.abs()) as usize).max(1));
                continue;
            }
            let mut parts = [vector(simd, amplitude); WIDTH];
            for (part, weight) in parts.iter_mut().zip(x.weights(simd, along_x)) {
                *part *= weight;
            }
            let first = row * row_len + x.first(along_x);
            for (row, weight) in y.weights(simd, along_y)[..WIDTH].iter().enumerate() {
                let points = &mut self.points[first + row * row_len..][..WIDTH];
                for (point, part) in points.iter_mut().zip(parts) {
                    *point = part.mul_add(*weight, vector(simd, point)).into();
                }
            }
            index += 1;
        }
    }
}
