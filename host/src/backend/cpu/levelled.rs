//! Projection through a [`Levelled`] detector: the upright projector, and a cubic interpolation
//! between its frames and the tilted ones.
//!
//! The places of a vector of rows lie within a pixel of one upright column, so its weights are a
//! banded matrix, and each of five diagonals in five columns is one unaligned vector.

use std::ops::Range;
use std::sync::Arc;

use pdfw_kernels::Real;
use pdfw_kernels::footprint::Purpose;

use super::projector::Projector;
use super::simd::{Floats, Instructions, Lanes, MAX_LANES, vectorised};
use super::thread_pool::ThreadPool;
use super::tiles::{DetectorColumns, Piece};
use crate::backend::Model;
use crate::backend::levelled::{Levelled, RUN};
use crate::ranges::split;

const _: () = assert!(MAX_LANES <= RUN);
const TAPS: usize = 5;
/// The columns in a thread's task.
const TASK: usize = 64;
/// The vectors that are spread one diagonal at a time, as a load stalls if it overlaps a part of
/// what has just been stored.
const BATCH: usize = 8;

pub(super) struct LevelledProjector {
    levelled: Arc<Levelled>,
    instructions: Instructions,
    upright: Projector,
    /// The upright frames of a few views.
    frames: Vec<f32>,
}

impl LevelledProjector {
    /// Each view more spares the upright projector a part of its sweep through the image.
    fn views_at_once(upright: &Model) -> usize {
        ((4 << 20) / upright.view_len()).clamp(2, 8)
    }

    pub fn bytes(Levelled { model, .. }: &Levelled, threads: usize) -> usize {
        Projector::bytes(model, threads) + 4 * Self::views_at_once(model) * model.view_len()
    }

    pub fn new(levelled: &Arc<Levelled>, instructions: Instructions, threads: usize) -> Self {
        let model = &levelled.model;
        Self {
            levelled: Arc::clone(levelled),
            instructions,
            upright: Projector::new(model, instructions, threads),
            frames: vec![0.0; Self::views_at_once(model) * model.view_len()],
        }
    }

    /// Adds to the `data`, whose frames are those of the `tilted` model.
    pub fn project(
        &mut self,
        pool: &ThreadPool,
        tilted: &Model,
        image: &Piece<&[f32]>,
        data: Piece<&mut [f32]>,
    ) {
        let Levelled { model: upright, places } = &*self.levelled;
        let (count, instructions) = (Self::views_at_once(upright), self.instructions);
        for (first, values) in
            (data.first..).step_by(count).zip(data.values.chunks_mut(count * tilted.view_len()))
        {
            let frames = &mut self.frames[..values.len() / tilted.view_len() * upright.view_len()];
            self.upright.project(pool, image, Piece { values: frames, first }, false);
            let (effort, frames) = (TAPS * values.len(), &*frames);
            let tasks = DetectorColumns::all(tilted, Piece { values, first }, TASK);
            pool.share_simply(effort, tasks, &|mut task| {
                for (view, columns, values) in task.views() {
                    let frame = &frames[(view - first) * upright.view_len()..];
                    for (column, values) in columns.zip(values.chunks_mut(tilted.rows)) {
                        let line = Line {
                            places: &places[view],
                            column,
                            rows: tilted.rows,
                            stride: upright.rows,
                        };
                        vectorised!(instructions, simd => line.interpolate(simd, frame, values));
                    }
                }
            });
        }
    }

    pub fn backproject(
        &mut self,
        pool: &ThreadPool,
        tilted: &Model,
        data: &Piece<&[f32]>,
        image: Piece<&mut [f32]>,
        add: bool,
    ) {
        let Levelled { model: upright, places } = &*self.levelled;
        let (count, instructions) = (Self::views_at_once(upright), self.instructions);
        for (first, values) in
            (data.first..).step_by(count).zip(data.values.chunks(count * tilted.view_len()))
        {
            let frames = &mut self.frames[..values.len() / tilted.view_len() * upright.view_len()];
            let tasks = DetectorColumns::all(upright, Piece { values: &mut *frames, first }, TASK);
            pool.share_simply(TAPS * values.len(), tasks, &|mut task| {
                task.values.fill(0.0);
                for (view, owned, sums) in task.views() {
                    let frame = &values[(view - first) * tilted.view_len()..][..tilted.view_len()];
                    for (column, values) in frame.chunks(tilted.rows).enumerate() {
                        let line = Line { places: &places[view], column, rows: tilted.rows, stride: upright.rows };
                        if line.reaches(&owned) {
                            vectorised!(instructions, simd => line.spread(simd, values, &owned, sums));
                        }
                    }
                }
            });
            let part = Piece { values: &mut *image.values, first: image.first };
            let (frames, adds) = (Piece { values: &*frames, first }, add || first > data.first);
            self.upright.backproject(pool, &frames, part, adds, &Purpose::MATCHED);
        }
    }
}

/// One column of a tilted frame.
struct Line<'a> {
    places: &'a [[f32; 3]; 3],
    column: usize,
    rows: usize,
    /// The rows of the upright frame.
    stride: usize,
}

/// What links one vector of its rows with the upright frame.
struct Stencil<S: Lanes> {
    /// The first of those rows.
    start: usize,
    /// The first upright column, and the row of the first diagonal.
    first: [usize; 2],
    across: [Floats<S>; TAPS],
    along: [Floats<S>; TAPS],
}

impl Line<'_> {
    /// The upright column and row of these rows.
    #[inline(always)]
    fn place<R: Real>(&self, rows: R) -> [R; 2] {
        let mut parts = [rows; 3];
        for (part, [by_column, by_row, constant]) in parts.iter_mut().zip(self.places) {
            *part = rows * *by_row + (self.column as f32 * by_column + constant);
        }
        [parts[0] / parts[2], parts[1] / parts[2]]
    }

    fn reaches(&self, columns: &Range<usize>) -> bool {
        let [a, b] = [0, self.rows - 1].map(|row| self.place(row as f32)[0]);
        a.max(b) + TAPS as f32 > columns.start as f32
            && a.min(b) - (TAPS as f32) < columns.end as f32
    }

    /// The last vector overlaps the one before it, and gives the rows of that no weight.
    #[inline(always)]
    fn stencil<S: Lanes>(&self, simd: S, vector: usize) -> Stencil<S> {
        let (ramp, fresh) = (Floats::ramp(simd), vector * S::LANES);
        let start = fresh.min(self.rows - S::LANES);
        let [columns, rows] = self.place(ramp + start as f32);
        let (mut first, mut weights) = ([0; 2], [[ramp; TAPS]; 2]);
        for (axis, places) in [columns, rows - ramp].into_iter().enumerate() {
            first[axis] = places.0[0].min(places.0[S::LANES - 1]) as i32 as usize - 1;
            for (tap, weight) in weights[axis].iter_mut().enumerate() {
                *weight = cubic(places - (first[axis] + tap) as i32 as f32);
            }
        }
        if start < fresh {
            let counts = (ramp - (fresh - start - 1) as f32).limit(0.0, 1.0);
            for weight in &mut weights[1] {
                *weight = *weight * counts;
            }
        }
        Stencil { start, first, across: weights[0], along: weights[1] }
    }

    /// Adds to the column's `values` what it reads of the upright `frame`.
    #[inline(always)]
    fn interpolate<S: Lanes>(&self, simd: S, frame: &[f32], values: &mut [f32]) {
        for vector in 0..self.rows.div_ceil(S::LANES) {
            let Stencil { start, first: [column, row], across, along } = self.stencil(simd, vector);
            let mut total = Floats::load(simd, &values[start..]);
            for (tap, across) in across.into_iter().enumerate() {
                let pixels = &frame[(column + tap) * self.stride + row..][..TAPS - 1 + S::LANES];
                let mut sum = Floats::splat(simd, -0.0);
                for (diagonal, along) in along.into_iter().enumerate() {
                    sum = Floats::load(simd, &pixels[diagonal..]).fma(along, sum);
                }
                total = sum.fma(across, total);
            }
            total.store(&mut values[start..]);
        }
    }

    /// The transpose, into the `sums` of the upright columns that are `owned`.
    #[inline(always)]
    fn spread<S: Lanes>(&self, simd: S, values: &[f32], owned: &Range<usize>, sums: &mut [f32]) {
        let mut batch = heapless::Vec::<Stencil<S>, BATCH>::new();
        for vectors in split(&(0..self.rows.div_ceil(S::LANES)), BATCH) {
            batch.clear();
            for vector in vectors {
                let mut stencil = self.stencil(simd, vector);
                let values = Floats::load(simd, &values[stencil.start..]);
                for weight in &mut stencil.along {
                    *weight = *weight * values;
                }
                assert!(batch.push(stencil).is_ok(), "a batch holds these vectors");
            }
            for diagonal in 0..TAPS {
                for Stencil { first: [column, row], across, along, .. } in &batch {
                    for (column, across) in (*column..).zip(across) {
                        if owned.contains(&column) {
                            let sums =
                                &mut sums[(column - owned.start) * self.stride + row + diagonal..];
                            across.fma(along[diagonal], Floats::load(simd, sums)).store(sums);
                        }
                    }
                }
            }
        }
    }
}

/// Keys' kernel (IEEE Trans. ASSP 29, 1981), as a sum of two pieces that need no choice between them.
#[inline(always)]
fn cubic<R: Real>(distance: R) -> R {
    let zero = distance.constant(0.0);
    let outer = (distance.constant(2.0) - distance.magnitude()).greater(zero);
    let inner = (outer - 1.0).greater(zero);
    (outer * outer).fma(outer * 0.5 - 0.5, inner * inner * (inner * -2.0 + 1.0))
}
