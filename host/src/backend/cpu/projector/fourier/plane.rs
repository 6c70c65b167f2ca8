//! The spectra of a few slices, indexed `[y][x][pair]`.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use ndarray::{ArrayViewMut2, Axis};
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::kernel::{Kernel, PADDING, Turn, WIDTH};
use super::line::Line;
use super::{PAIRS, paired, quick_length, unpair};
use crate::backend::Model;
use crate::backend::cpu::prefetch::prefetch_from as prefetch;
use crate::backend::cpu::thread_pool::ThreadPool;

/// The rows that one thread spreads lines over, and the columns that it transforms together.
pub(super) const BAND: usize = 16;
/// A cache line lies between its signals, or they would all compete for the same places in it.
const GAP: usize = 8;
/// Rows of the plane, and stacks of the image, are asked for this many ahead.
const AHEAD: usize = 16;

/// One thread's working memory.
pub(super) struct Scratch {
    pub signals: Vec<Complex32>,
    pub working: Vec<Complex32>,
}

impl Scratch {
    /// For transforms up to this length.
    pub fn len(longest: usize) -> usize {
        (BAND + 2) * (longest + GAP)
    }

    pub fn new(longest: usize) -> Self {
        let [signals, working] = [BAND, 2].map(|it| vec![Complex32::ZERO; it * (longest + GAP)]);
        Self { signals, working }
    }
}

pub(super) struct Plane {
    /// Each row ends with a copy of its first points, so that no kernel wraps round along x.
    points: Vec<Complex32>,
    row_len: usize,
    kernels: [Kernel; 2],
    /// Forward and inverse, each along x and y.
    transforms: [[Arc<dyn Fft<f32>>; 2]; 2],
}

impl Plane {
    /// Its points along an axis of this many voxels.
    pub fn size(voxels: usize) -> usize {
        quick_length(((PADDING * voxels as f64).ceil() as usize).max(2 * BAND))
    }

    pub fn len(model: &Model) -> usize {
        (Self::size(model.nx) + WIDTH) * PAIRS * Self::size(model.ny)
    }

    pub fn new(model: &Model, planner: &mut FftPlanner<f32>) -> Self {
        let sizes = [model.nx, model.ny].map(Self::size);
        let mut points = Vec::with_capacity(Self::len(model));
        crate::system::prefer_huge_pages(points.spare_capacity_mut());
        points.resize(Self::len(model), Complex32::ZERO);
        Self {
            points,
            row_len: (sizes[0] + WIDTH) * PAIRS,
            kernels: [Kernel::new(model.nx, sizes[0]), Kernel::new(model.ny, sizes[1])],
            transforms: [
                sizes.map(|size| planner.plan_fft_forward(size)),
                sizes.map(|size| planner.plan_fft_inverse(size)),
            ],
        }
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
        let (size, stride) = (x.size, x.size + GAP);
        let rows = points.chunks_mut(*row_len).zip(image.chunks(x.voxels.len() * nz));
        pool.share(usize::MAX, rows.zip(&y.voxels), scratch, &|((row, stacks), along), scratch| {
            let signals = &mut scratch.signals[..PAIRS * stride];
            signals.chunks_mut(stride).for_each(|it| it[x.padding()].fill(Complex32::ZERO));
            for (stack, (place, across)) in stacks.chunks(nz).zip(&x.voxels) {
                prefetch(stack.as_ptr().wrapping_add(AHEAD * nz + slices.start), 1);
                for (pair, value) in paired(&stack[slices.clone()]).into_iter().enumerate() {
                    signals[pair * stride + place] = value * (across * along.1);
                }
            }
            for signal in signals.chunks_mut(stride) {
                transforms[0][0].process_with_scratch(&mut signal[..size], &mut scratch.working);
            }
            let row = row.as_chunks_mut::<PAIRS>().0;
            for (place, point) in row[..size].iter_mut().enumerate() {
                *point = std::array::from_fn(|pair| signals[pair * stride + place]);
            }
            row.copy_within(..WIDTH, size);
        });
        self.transform_columns(pool, scratch, false);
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
        self.transform_columns(pool, scratch, true);
        let Self { points, row_len, kernels: [x, y], transforms } = &*self;
        let (size, stride) = (x.size, x.size + GAP);
        let rows = points.chunks(*row_len).zip(image.chunks_mut(x.voxels.len() * nz));
        pool.share(usize::MAX, rows.zip(&y.voxels), scratch, &|((row, stacks), along), scratch| {
            let (signals, (row, copy)) =
                (&mut scratch.signals[..PAIRS * stride], row.split_at(PAIRS * size));
            for (place, point) in row.as_chunks::<PAIRS>().0.iter().enumerate() {
                (0..PAIRS).for_each(|pair| signals[pair * stride + place] = point[pair]);
            }
            for (index, value) in copy.iter().enumerate() {
                signals[index % PAIRS * stride + index / PAIRS] += value;
            }
            for signal in signals.chunks_mut(stride) {
                transforms[1][0].process_with_scratch(&mut signal[..size], &mut scratch.working);
            }
            for (stack, (place, across)) in stacks.chunks_mut(nz).zip(&x.voxels) {
                prefetch(stack.as_ptr().wrapping_add(AHEAD * nz + slices.start), 1);
                let pair = |pair: usize| signals[pair * stride + place] * (across * along.1);
                unpair(&mut stack[slices.clone()], add, pair);
            }
        });
    }

    /// Between a row for each voxel along y, which are the first rows, and one for each frequency.
    fn transform_columns(&mut self, pool: &ThreadPool, scratch: &mut [Scratch], is_back: bool) {
        let (y, transform) = (&self.kernels[1], &self.transforms[usize::from(is_back)][1]);
        let (size, stride, voxels) = (y.size, y.size + GAP, &y.voxels);
        let ahead = AHEAD * self.row_len;
        let points = ArrayViewMut2::from_shape((size, self.row_len), &mut self.points);
        let blocks = points.expect("whole rows").into_axis_chunks_iter_mut(Axis(1), BAND);
        let place = |row: usize, is_voxel: bool| if is_voxel { voxels[row].0 } else { row };
        let count = |is_voxel: bool| if is_voxel { voxels.len() } else { size };
        pool.share(usize::MAX, blocks, scratch, &|mut block, Scratch { signals, working }| {
            let signals = &mut signals[..block.ncols() * stride];
            signals.chunks_mut(stride).for_each(|it| it[y.padding()].fill(Complex32::ZERO));
            for (row, points) in block.outer_iter().take(count(!is_back)).enumerate() {
                let at = place(row, !is_back);
                let points = points.to_slice().expect("a row's points follow one another");
                prefetch(points.as_ptr().wrapping_add(ahead), BAND);
                signals.chunks_exact_mut(stride).zip(points).for_each(|(to, from)| to[at] = *from);
            }
            for signal in signals.chunks_mut(stride) {
                transform.process_with_scratch(&mut signal[..size], working);
            }
            for (row, points) in block.outer_iter_mut().take(count(is_back)).enumerate() {
                let at = place(row, is_back);
                let points = points.into_slice().expect("a row's points follow one another");
                prefetch(points.as_ptr().wrapping_add(ahead), BAND);
                points
                    .iter_mut()
                    .zip(signals.chunks_exact(stride))
                    .for_each(|(to, from)| *to = from[at]);
            }
        });
    }

    /// Asks for what [`sample`](Self::sample) will read.
    #[inline(always)]
    pub fn prefetch(&self, [along_x, along_y]: [Turn; 2]) {
        let [x, y] = &self.kernels;
        let first = y.first(along_y) * self.row_len + x.first(along_x) * PAIRS;
        for row in 0..WIDTH {
            prefetch(self.points.as_ptr().wrapping_add(first + row * self.row_len), WIDTH * PAIRS);
        }
    }

    /// The spectra at a frequency.
    #[inline(always)]
    pub fn sample<S: Simd>(&self, simd: S, [along_x, along_y]: [Turn; 2]) -> [Complex32; PAIRS] {
        let [x, y] = &self.kernels;
        let (column, mut row, weights) = (x.first(along_x), y.first(along_y), y.weights(along_y));
        let mut sums = [simd.splat_f32x8(0.0); WIDTH];
        for weight in &weights[..WIDTH] {
            let points = &self.points[row * self.row_len + column * PAIRS..][..WIDTH * PAIRS];
            for (sum, point) in sums.iter_mut().zip(points.as_chunks().0) {
                *sum = vector(simd, point).mul_add(*weight, *sum);
            }
            row = if row + 1 == y.size { 0 } else { row + 1 };
        }
        let mut sample = simd.splat_f32x8(0.0);
        for (sum, weight) in sums.into_iter().zip(x.weights(along_x)) {
            sample = sum.mul_add(weight, sample);
        }
        bytemuck::cast(<[f32; 8]>::from(sample))
    }

    pub fn bands(&mut self) -> impl Iterator<Item = Band<'_>> {
        let (row_len, kernels) = (self.row_len, &self.kernels);
        let bands = self.points.chunks_mut(BAND * row_len).enumerate();
        bands.map(move |(index, points)| Band { points, first: index * BAND, row_len, kernels })
    }
}

#[inline(always)]
fn vector<S: Simd>(simd: S, point: &[Complex32; PAIRS]) -> f32x8<S> {
    bytemuck::cast::<_, [f32; 8]>(*point).simd_into(simd)
}

/// Consecutive rows of the plane.
pub(super) struct Band<'a> {
    points: &'a mut [Complex32],
    first: usize,
    row_len: usize,
    kernels: &'a [Kernel; 2],
}

impl Band<'_> {
    pub fn clear(&mut self) {
        self.points.fill(Complex32::ZERO);
    }

    /// The transpose of [`Plane::sample`], for a line's points. Its 0 is in the middle of `amplitudes`.
    #[inline(always)]
    pub fn spread<S: Simd>(&mut self, simd: S, line: &Line, amplitudes: &[[Complex32; PAIRS]]) {
        let ([x, y], rows) = (self.kernels, self.points.len() / self.row_len);
        let (rise, reach) = (line.rise() * y.size as f64, rows + WIDTH - 1);
        let mut index = 1;
        while let Some(amplitude) = amplitudes.get(index) {
            let [along_x, along_y] = line.frequency(index as isize - amplitudes.len() as isize / 2);
            // The last row that it reaches, counted from the band's first.
            let last = y.first(along_y) + WIDTH - 1;
            let last = if last < self.first { last + y.size } else { last } - self.first;
            let last = if last < y.size { last } else { last - y.size };
            if last >= reach {
                let gap = if rise > 0.0 { y.size - last - 1 } else { last - reach };
                index = index.saturating_add(((gap as f64 / rise.abs()) as usize).max(1));
                continue;
            }
            let (column, across, along) =
                (x.first(along_x), x.weights(along_x), y.weights(along_y));
            let mut parts = [vector(simd, amplitude); WIDTH];
            for (part, weight) in parts.iter_mut().zip(across) {
                *part *= weight;
            }
            for row in last.saturating_sub(WIDTH - 1)..rows.min(last + 1) {
                let weight = along[row + WIDTH - 1 - last];
                let points =
                    &mut self.points[row * self.row_len + column * PAIRS..][..WIDTH * PAIRS];
                for (point, part) in points.as_chunks_mut().0.iter_mut().zip(parts) {
                    *point =
                        bytemuck::cast(<[f32; 8]>::from(part.mul_add(weight, vector(simd, point))));
                }
            }
            index += 1;
        }
    }
}
