//! The projector for wide parallel beams, in N² log N steps for a slice in place of N³.
//!
//! A view's spectrum is the slice's along one line, times the spectra of the voxel's footprint and
//! of the pixel. Two slices make one complex image, and several of those share every index and
//! weight. Back projection is the same steps, transposed and in reverse.

mod kernel;
mod line;
mod plane;

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use line::Line;
use num_complex::Complex32;
use pdfw_kernels::footprint::{Purpose, Upright};
use plane::{BAND, BLOCK, Plane};
use rustfft::{Fft, FftPlanner};

use super::tiles::Piece;
use crate::backend::cpu::buffer::Buffer;
use crate::backend::cpu::signals::{PAIRS, Point, Signals, vector};
use crate::backend::cpu::simd::{Instructions, vectorised};
use crate::backend::cpu::thread_pool::ThreadPool;
use crate::backend::{Model, Rays};
use crate::error::Result;

/// A transform of the plane takes about as long as projecting this many views directly, for many
/// slices and for as many as it holds. Direct projection fills its vectors badly with so few.
const WORTH_VIEWS: [usize; 2] = [40, 16];
/// In slices of fewer voxels than this, interpolating a view is no quicker than projecting it.
const WORTH_VOXELS: usize = 160 * 160;
/// The points of a line are asked for this many ahead.
const AHEAD: isize = 12;

pub(crate) struct Fourier {
    model: Arc<Model>,
    views: Arc<[Upright]>,
    instructions: Instructions,
    plane: Plane,
    /// Along the detector's rows: forward, and inverse.
    transforms: [Arc<dyn Fft<f32>>; 2],
    /// What some views add to the plane at each of their frequencies.
    amplitudes: Buffer,
    scratch: Vec<Scratch>,
}

/// One thread's working memory.
struct Scratch {
    signals: Signals,
    /// Of one view's rows.
    spectra: Buffer,
}

impl Fourier {
    /// Whether it can project this model, and is the faster with this many views at a time.
    pub fn pays(model: &Model, views: usize) -> bool {
        let Rays::Upright(all) = &model.rays else { return false };
        let row = all.first().and_then(Upright::row_of_first_slice);
        let suits = |view: &Upright| {
            // Finer voxels hold frequencies beyond those that a line has.
            let is_coarse = view.across[0].hypot(view.across[1]) * view.focal > 0.7;
            view.is_parallel() && view.row_of_first_slice() == row && is_coarse
        };
        let worth = match model.slices.len() {
            few @ ..12 => WORTH_VIEWS[1] * (2 * PAIRS).div_ceil(few.max(1) + 1),
            _ => WORTH_VIEWS[0],
        };
        let is_large = views >= worth && model.nx * model.ny >= WORTH_VOXELS;
        is_large && row.is_some() && all.iter().all(suits)
    }

    pub fn bytes(model: &Model, threads: usize) -> u64 {
        let period = period(model);
        let longest = period.max(Plane::size(model.nx)).max(Plane::size(model.ny));
        let lines = (2 * views_at_once(model) + threads) * period + 2 * longest;
        let signals = threads * Signals::bytes(BLOCK, longest);
        (Plane::bytes(model) + lines * size_of::<Point>() + signals) as u64
    }

    pub(super) fn new(
        model: &Arc<Model>,
        instructions: Instructions,
        threads: usize,
    ) -> Result<Self> {
        let Rays::Upright(views) = &model.rays else { unreachable!("it suits no others") };
        let (mut planner, period) = (FftPlanner::new(), period(model));
        let longest = period.max(Plane::size(model.nx)).max(Plane::size(model.ny));
        let periods = |count: usize| Buffer::zeroed((count * period * size_of::<Point>()) as u64);
        let scratch = |_| {
            Ok(Scratch {
                signals: Signals::new(BLOCK, longest, instructions)?,
                spectra: periods(1)?,
            })
        };
        Ok(Self {
            model: Arc::clone(model),
            views: Arc::clone(views),
            instructions,
            plane: Plane::new(model, &mut planner)?,
            transforms: [planner.plan_fft_forward(period), planner.plan_fft_inverse(period)],
            amplitudes: periods(2 * views_at_once(model))?,
            scratch: (0..threads).map(scratch).collect::<Result<_>>()?,
        })
    }

    /// Whether it serves a call for this many elements of the image, and for this purpose.
    pub(super) fn serves(&self, voxels: usize, purpose: &Purpose) -> bool {
        voxels == self.model.ny * self.model.plane_len()
            && span(&self.model, purpose.first_column) <= self.transforms[0].len()
    }

    pub(super) fn project(
        &mut self,
        pool: &ThreadPool,
        image: &[f32],
        mut data: Piece<&mut [f32]>,
        add: bool,
    ) {
        if !add {
            data.values.fill(0.0);
        }
        for batch in self.batches() {
            self.project_batch(pool, image, &mut data, batch);
        }
    }

    pub(super) fn backproject(
        &mut self,
        pool: &ThreadPool,
        data: &Piece<&[f32]>,
        image: &mut [f32],
        add: bool,
        purpose: &Purpose,
    ) {
        let covered: usize = self.batches().map(|[slices, _]| slices.len()).sum();
        if !add && covered < self.model.nz {
            image.fill(0.0);
        }
        for [slices, rows] in self.batches() {
            self.spread_views(pool, data, purpose, rows);
            self.plane.transform_back(pool, &mut self.scratch, image, self.model.nz, &slices, add);
        }
    }

    /// The slices that have a row, and those rows, as many at a time as are transformed together.
    fn batches(&self) -> impl Iterator<Item = [Range<usize>; 2]> + use<> {
        let Model { ref slices, rows, .. } = *self.model;
        let shift = self.views[0].row_of_first_slice().unwrap_or(0) as isize;
        let within = |row: usize| row.saturating_add_signed(-shift).clamp(slices.start, slices.end);
        let row = move |slice: usize| slice.saturating_add_signed(shift);
        crate::ranges::split(&(within(0)..within(rows)), 2 * PAIRS)
            .map(move |slices| [slices.clone(), row(slices.start)..row(slices.end)])
    }

    fn project_batch(
        &mut self,
        pool: &ThreadPool,
        image: &[f32],
        data: &mut Piece<&mut [f32]>,
        [slices, rows]: [Range<usize>; 2],
    ) {
        let Self { model, views, instructions, plane, transforms, scratch, .. } = self;
        plane.transform(pool, scratch, image, model.nz, &slices);
        let period = transforms[1].len();
        let tasks = data.values.chunks_mut(model.view_len()).zip(&views[data.first..]);
        pool.share(usize::MAX, tasks, scratch, &|(values, view), Scratch { signals, spectra }| {
            let line = Line::new(view, &Purpose::MATCHED, model, period);
            spectra.fill(0.0);
            let spectra = spectra.as_chunks_mut().0;
            vectorised!(*instructions, simd => {
                for (at, factor) in line.factors() {
                    // A kernel all but covers the next point too.
                    if at % 2 == 0 {
                        plane.prefetch(line.frequency(at + AHEAD));
                        plane.prefetch(line.frequency(-at - AHEAD));
                    }
                    for (at, factor) in [(at, factor), (-at, factor.conj())] {
                        // The detector's sampling folds each frequency onto another.
                        let folded = if at < 0 { period as isize + at } else { at };
                        let to = &mut spectra[folded as usize];
                        let sample = times(plane.sample(simd, line.frequency(at)), factor);
                        *to = (vector(simd, to) + sample).into();
                    }
                }
            });
            signals.put(0, spectra.iter().map(|point| (&point[..], 1.0)));
            signals.transform(1, 0..0, &*transforms[1]);
            let lines = values.chunks_exact_mut(model.rows).map(|it| (&mut it[rows.clone()], 1.0));
            signals.take(0, lines, true);
        });
    }

    /// Sets the plane to the spectra of these rows' back projection.
    fn spread_views(
        &mut self,
        pool: &ThreadPool,
        data: &Piece<&[f32]>,
        purpose: &Purpose,
        rows: Range<usize>,
    ) {
        let Self { model, views, instructions, plane, transforms, amplitudes, scratch } = self;
        let (period, amplitudes) = (transforms[0].len(), amplitudes.as_chunks_mut().0);
        let line = |view| Line::new(view, purpose, model, period);
        let count = views_at_once(model);
        let chunks = data.values.chunks(count * model.view_len());
        for (chunk, (values, views)) in chunks.zip(views[data.first..].chunks(count)).enumerate() {
            let views = &views[..values.len() / model.view_len()];
            let tasks = values.chunks(model.view_len()).zip(views);
            let tasks = tasks.zip(amplitudes.chunks_mut(2 * period));
            pool.share(usize::MAX, tasks, scratch, &|((values, view), amplitudes), scratch| {
                let (signals, spectra) = (&mut scratch.signals, scratch.spectra.as_chunks_mut().0);
                signals.put(0, values.chunks_exact(model.rows).map(|it| (&it[rows.clone()], 1.0)));
                signals.transform(1, model.columns..period, &*transforms[0]);
                signals.take(0, spectra.iter_mut().map(|it: &mut Point| (&mut it[..], 1.0)), false);
                vectorised!(*instructions, simd => {
                    for (at, factor) in line(view).factors() {
                        // Both signs of 0 have half of its factor, and one amplitude holds them.
                        let (at, factor) = (at as usize, if at == 0 { 2.0 * factor } else { factor });
                        let folded = if at == 0 { 0 } else { period - at };
                        let [below, above] = [folded, at].map(|at| vector(simd, &spectra[at]));
                        amplitudes[period - at] = times(below, factor).into();
                        amplitudes[period + at] = times(above, factor.conj()).into();
                    }
                });
            });
            for are_odd in [false, true] {
                pool.share_simply(usize::MAX, plane.bands(are_odd), &|mut band| {
                    band.open(chunk == 0);
                    vectorised!(*instructions, simd => {
                        for (view, amplitudes) in views.iter().zip(amplitudes.chunks(2 * period)) {
                            band.spread(simd, &line(view), amplitudes);
                        }
                    });
                });
            }
        }
    }
}

/// Those of a brief run's subset, in a scan with a view for each column. Their lines take a third
/// of a large plane's room.
fn views_at_once(model: &Model) -> usize {
    model.views.min(model.ny.div_ceil(5).max(4 * BAND))
}

/// The length of a row's transform. FBP of an offset detector also projects a detector beside it.
fn period(model: &Model) -> usize {
    let [low, high] = shadow(model);
    let (columns, off_centre) = (model.columns as f32, low + high - model.columns as f32);
    let beside = if off_centre.abs() > 0.1 * columns { columns.copysign(off_centre) } else { 0.0 };
    quick_length(span(model, 0.0).max(span(model, beside)).max(BAND))
}

/// The least period with which no part of the image's shadow wraps round onto the columns from
/// this one on.
fn span(model: &Model, first_column: f32) -> usize {
    let [low, high] = shadow(model).map(|edge| edge - first_column);
    high.max(model.columns as f32 - low).max(model.columns as f32) as usize + 2
}

/// The columns between which the image lands in all views.
fn shadow(model: &Model) -> [f32; 2] {
    let Rays::Upright(views) = &model.rays else { return [0.0; 2] };
    let corners = [-1.0, model.nx as f32].map(|i| [-1.0, model.ny as f32].map(|j| [i, j]));
    let columns = views.iter().flat_map(|view| {
        let column = |&[i, j]: &[f32; 2]| view.across_columns(i, j, &Purpose::MATCHED).0.centre();
        corners.as_flattened().iter().map(column)
    });
    columns.fold([f32::MAX, f32::MIN], |[low, high], column| [low.min(column), high.max(column)])
}

/// The next length from `least` on whose transform is quick.
fn quick_length(least: usize) -> usize {
    let lengths = [1, 3, 5, 7, 9].map(|odd| odd * least.div_ceil(odd).next_power_of_two());
    lengths.into_iter().min().unwrap_or(least)
}

/// Each number of a point times a factor.
#[inline(always)]
fn times<S: Simd>(point: f32x8<S>, Complex32 { re, im }: Complex32) -> f32x8<S> {
    let [a, b, c, d, e, f, g, h] = point.into();
    let swapped: f32x8<S> = [b, a, d, c, f, e, h, g].simd_into(point.simd);
    let signs: f32x8<S> = [-1.0, 1.0, -1.0, 1.0, -1.0, 1.0, -1.0, 1.0].simd_into(point.simd);
    swapped.mul_add(signs * im, point * re)
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;
    use pdfw_kernels::fixed::noise;

    use super::super::Projector;
    use super::*;
    use crate::geometry::{Detector, Geometry, Grid, Orbit};

    /// Odd sizes, uneven angles, an axis near the edge, slices that no row sees, more views than are
    /// spread at once, and a last band of the plane that is narrower than a kernel.
    fn models() -> [Model; 3] {
        let degrees: Vec<f64> =
            (0..77).map(|view| f64::from(view * view) * 1.3 % 360.0).chain([90.0]).collect();
        [([11, 45, 52], 1.0, 30.2, 11), ([5, 40, 33], 1.4, 6.5, 3), ([8, 25, 47], 1.0, 28.0, 8)]
            .map(|(shape, side, centre_column, rows)| {
                let detector = Detector { centre_column, ..Detector::new(rows, 57, 1.0) };
                let geometry = Geometry::new(&Orbit::parallel(degrees.clone()), &detector).unwrap();
                Model::new(&geometry, &Grid::new(shape, [1.0, side, side]).unwrap()).unwrap()
            })
    }

    /// Ax, and the back projection of b for a purpose.
    fn apply(
        model: &Model,
        instructions: Instructions,
        [x, b]: [&[f32]; 2],
        purpose: &Purpose,
    ) -> [Array1<f32>; 2] {
        let (pool, mut data, mut image) = (ThreadPool::new(2).unwrap(), b.to_vec(), x.to_vec());
        let mut projector = Projector::new(&Arc::new(model.clone()), instructions, 2).unwrap();
        assert!(projector.fourier.iter().all(|it| it.serves(x.len(), purpose)));
        projector.project(
            &pool,
            &Piece { values: x, first: 0 },
            Piece { values: &mut data, first: 0 },
            false,
        );
        let image_piece = Piece { values: &mut image[..], first: 0 };
        projector.backproject(&pool, &Piece { values: b, first: 0 }, image_piece, false, purpose);
        [data, image].map(Array1::from)
    }

    fn filled(model: &Model, of: impl Fn(usize, usize) -> f32) -> [Array1<f32>; 2] {
        [(model.ny * model.plane_len(), model.nz), (model.views * model.view_len(), model.rows)]
            .map(|(len, line)| Array1::from_shape_fn(len, |index| of(index / line, index % line)))
    }

    #[test]
    fn it_is_its_own_transpose() {
        for (model, instructions) in
            models().into_iter().zip(Instructions::available().into_iter().cycle())
        {
            let [x, b] = filled(&model, |line, at| noise(line as u32, at as u32));
            let (model, both) =
                (Model { is_fourier: true, ..model }, [&x, &b].map(|it| it.as_slice().unwrap()));
            let [ax, back] = apply(&model, instructions, both, &Purpose::MATCHED);
            let size = (ax.dot(&ax) * b.dot(&b)).sqrt();
            assert!(
                (ax.dot(&b) - x.dot(&back)).abs() < 1e-5 * size,
                "{} for {}",
                ax.dot(&b),
                x.dot(&back)
            );
        }
    }

    #[test]
    fn it_agrees_with_the_footprints() {
        // The last is so narrow that its outline's frequencies beyond those of a line would count.
        for (model, is_offset) in models().into_iter().zip([false, true]) {
            let mut beside = Purpose::FBP;
            beside.first_column = if is_offset { -57.0 } else { 0.0 };
            let [x, b] = filled(&model, |line, at| 2.0 + (0.4 * line as f32 + at as f32).sin());
            let both = [&x, &b].map(|it| it.as_slice().unwrap());
            let fourier = Model { is_fourier: true, ..model.clone() };
            for (purpose, instructions) in [Purpose::MATCHED, beside].iter().flat_map(|it| {
                Instructions::available().into_iter().map(move |instructions| (it, instructions))
            }) {
                let [found, wanted] =
                    [&fourier, &model].map(|it| apply(it, instructions, both, purpose));
                for (found, wanted) in found.iter().zip(&wanted) {
                    let apart = ((found - wanted).pow2().sum() / wanted.pow2().sum()).sqrt();
                    assert!(apart < 3e-3, "{apart} with {} for {purpose:?}", instructions.name());
                }
            }
        }
    }
}
