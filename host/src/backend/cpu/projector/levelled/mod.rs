//! Projection through a [`Levelled`] detector: the upright projector, and a cubic interpolation
//! between its frames and the tilted ones.

mod line;

use std::ops::Range;
use std::sync::Arc;

use line::{Line, TAPS};
use pdfw_kernels::footprint::{Levelling, Purpose};

use super::direct::Direct;
use super::tiles::{DetectorColumns, Piece};
use crate::backend::cpu::simd::{Instructions, vectorised};
use crate::backend::cpu::thread_pool::ThreadPool;
use crate::backend::rays::Levelled;
use crate::backend::{Model, Rays};

/// The columns in a thread's task.
const TASK: usize = 64;

pub(super) struct Interpolator {
    levelled: Arc<Levelled>,
    tilted: Arc<Model>,
    upright: Model,
    instructions: Instructions,
    /// The upright frames of a few views.
    frames: Vec<f32>,
}

impl Interpolator {
    /// Each view more spares the upright projector a part of its sweep through the image.
    fn views_at_once(upright: &Model) -> usize {
        ((4 << 20) / upright.view_len()).clamp(2, 8)
    }

    pub fn bytes(tilted: &Model) -> usize {
        let upright = tilted.projected();
        size_of::<f32>() * Self::views_at_once(&upright) * upright.view_len()
    }

    /// `None` unless the model is levelled.
    pub fn new(tilted: &Arc<Model>, instructions: Instructions) -> Option<Self> {
        let Rays::Levelled(levelled) = &tilted.rays else { return None };
        Some(Self {
            levelled: Arc::clone(levelled),
            tilted: Arc::clone(tilted),
            upright: tilted.projected(),
            instructions,
            frames: vec![0.0; Self::bytes(tilted) / size_of::<f32>()],
        })
    }

    pub fn project(
        &mut self,
        pool: &ThreadPool,
        direct: &mut Direct,
        image: &Piece<&[f32]>,
        data: Piece<&mut [f32]>,
        add: bool,
    ) {
        let Self { ref levelled, ref tilted, ref upright, instructions, .. } = *self;
        let (count, rows, stride) = (Self::views_at_once(upright), tilted.rows, upright.rows);
        let batches = data.values.chunks_mut(count * tilted.view_len());
        for (first, values) in (data.first..).step_by(count).zip(batches) {
            let frames = &mut self.frames[..values.len() / tilted.view_len() * upright.view_len()];
            direct.project(pool, image, Piece { values: frames, first }, false);
            let (effort, frames) = (TAPS * values.len(), &*frames);
            let tasks = DetectorColumns::all(tilted, Piece { values, first }, TASK);
            pool.share_simply(effort, tasks, &|mut task| {
                if !add {
                    task.values.fill(0.0);
                }
                for (number, columns, values) in task.views() {
                    let frame = &frames[(number - first) * upright.view_len()..];
                    let (view, purpose) = (&levelled.maps[number], &Purpose::MATCHED);
                    for (column, values) in columns.zip(values.chunks_mut(rows)) {
                        let line = Line { view, purpose, column, rows, stride };
                        vectorised!(instructions, simd => line.interpolate(simd, frame, values));
                    }
                }
            });
        }
    }

    pub fn backproject(
        &mut self,
        pool: &ThreadPool,
        direct: &mut Direct,
        data: &Piece<&[f32]>,
        image: Piece<&mut [f32]>,
        add: bool,
        purpose: &Purpose,
    ) {
        let Self { ref levelled, ref tilted, ref upright, instructions, .. } = *self;
        let (count, rows, stride) = (Self::views_at_once(upright), tilted.rows, upright.rows);
        let batches = data.values.chunks(count * tilted.view_len());
        for (first, values) in (data.first..).step_by(count).zip(batches) {
            let frames = &mut self.frames[..values.len() / tilted.view_len() * upright.view_len()];
            let tasks = DetectorColumns::all(upright, Piece { values: &mut *frames, first }, TASK);
            pool.share_simply(TAPS * values.len(), tasks, &|mut task| {
                task.values.fill(0.0);
                for (number, owned, sums) in task.views() {
                    let frame = &values[(number - first) * tilted.view_len()..][..tilted.view_len()];
                    let view = &levelled.maps[number];
                    for (column, values) in frame.chunks(rows).enumerate() {
                        let line = Line { view, purpose, column, rows, stride };
                        if line.reaches(&owned) {
                            vectorised!(instructions, simd => line.spread(simd, values, &owned, sums));
                        }
                    }
                    if view.repeats_rows(purpose) {
                        for (column, sums) in owned.zip(sums.chunks_mut(stride)) {
                            repeat_rows(view, purpose, tilted, frame, column as f32, sums);
                        }
                    }
                }
            });
            let part = Piece { values: &mut *image.values, first: image.first };
            let (frames, adds) = (Piece { values: &*frames, first }, add || first > data.first);
            direct.backproject(pool, &frames, part, adds, purpose);
        }
    }
}

/// Adds to the `sums` of an upright column what the rows beyond each end of a tilted `frame` give.
fn repeat_rows(
    view: &Levelling,
    purpose: &Purpose,
    tilted: &Model,
    frame: &[f32],
    column: f32,
    sums: &mut [f32],
) {
    let within = |a: Range<i32>, b: &Range<i32>| a.start.max(b.start)..a.end.min(b.end);
    let (count, last) = (sums.len(), tilted.rows - 1);
    for (edge, beyond) in [(0, i32::MIN..0), (last, last as i32 + 1..i32::MAX)] {
        for row in (0..count).map(|step| if edge == 0 { step } else { count - 1 - step }) {
            let [columns, rows] = view.readers(column, row as f32, purpose);
            let readers = [within(columns, &(0..tilted.columns as i32)), within(rows, &beyond)];
            if readers[1].is_empty() {
                break;
            }
            let pixel = |column: i32, _| frame[column as usize * tilted.rows + edge];
            sums[row] += view.gather((column, row as f32), readers, purpose, pixel);
        }
    }
}
