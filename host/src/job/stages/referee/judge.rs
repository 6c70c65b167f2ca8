//! Measures an image's error by the residual of the views that it was not fitted to.
//!
//! By the Fourier slice theorem a view's residual, weighted by the ramp, is the image's error along
//! one line of its spectrum, plus the view's noise. The footprints of voxel and pixel blur it, so
//! the weight undoes that.

use std::f64::consts::PI;
use std::fmt::{self, Display};
use std::ops::Range;
use std::sync::Arc;

use ndarray::{ArrayView2, s};
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::backend::Model;
use crate::error::Result;
use crate::job::system::{Selection, System};
use crate::ranges::split;
use crate::solver::Problem;
use crate::solver::arrays::{B, GROUP, T};
use crate::statistics::{MEDIAN_DEVIATION, median};
use crate::workspace::{Array, Units, Workspace};

/// Differences in an image's error of fewer dB than this are not worth having.
pub(super) const NEGLIGIBLE: f64 = 0.1;
/// Spectra are summed in this many bands, in each of which the fit treats noise about alike.
const BANDS: usize = 32;
/// The most rows of a view that are judged.
const ROWS: usize = 16;
/// A slab's outer slices lack neighbours, so this part of its rows is left out at each end.
const OUTER: usize = 6;
/// In medians of its size: twelve standard deviations, which no ordinary edge's residual reaches.
const BULK: f32 = 18.0;
/// Voxels miss an edge in a view by up to this part of its height. Detail that is lost misses by all.
const OF_EDGE: f32 = 0.2;

type Spectrum = [f64; BANDS];

/// Squared errors of a slice, as integrals over its area.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Score {
    /// What the views that were held out see, with their noise.
    pub unseen: f64,
    /// That noise.
    pub noise: f64,
    /// What the fitted views see, with what is left of their noise.
    pub seen: f64,
    /// The part of it beyond the most that their noise can be. Layers that are finer
    /// than the gaps between the views are never predicted, and only this shows that they are lost.
    pub lost: f64,
    /// Whether the image's error exceeds the noise.
    pub is_unexplained: bool,
}

impl Score {
    pub fn total(self) -> f64 {
        self.unseen + self.lost
    }

    /// By how many dB it misses all of the views, seen or not, more than another does.
    pub fn misses_more(self, other: Self) -> f64 {
        10.0 * ((self.unseen + self.seen) / (other.unseen + other.seen)).log10()
    }

    /// The error in an image with this `total`, if it has this score's noise.
    pub fn error_at(self, total: f64) -> f64 {
        // Chance can put the noise above the whole, and a gain cannot take all of the error.
        let noise = self.noise.min(0.995 * self.unseen);
        (total - noise).max(0.1 * (self.unseen - noise)).max(f64::MIN_POSITIVE)
    }

    /// By how many dB the error at one total exceeds that at another.
    pub fn decibels(self, total: f64, other: f64) -> f64 {
        10.0 * (self.error_at(total) / self.error_at(other)).log10()
    }
}

impl Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { unseen, noise, lost, .. } = self;
        write!(
            f,
            "{unseen:.4e} in unseen views, {noise:.3e} of it noise, and {lost:.3e} in the rest"
        )
    }
}

pub(super) struct Judge {
    unseen: Units,
    rows: Range<usize>,
    transform: Arc<dyn Fft<f32>>,
    /// Of each frequency from 0 to Nyquist's.
    weights: Vec<f64>,
    /// The score of white noise with twice the median variance behind the object, as the rays with
    /// few photons raise the mean.
    most_noise: f64,
    /// The spectra of the judged rows of two views.
    spectra: [Vec<Complex32>; 2],
    /// A voxel's width in columns.
    voxel: f64,
    /// No residual is excused below this.
    limit: f32,
}

impl Judge {
    pub fn bytes(model: &Model) -> u64 {
        let length = (2 * model.columns).next_power_of_two();
        (8 * length * (3 * ROWS.min(model.rows) + 4)) as u64
    }

    pub fn new(slab: &Selection) -> Self {
        let [views, rows, columns] = slab.geometry.shape();
        let length = (2 * columns).next_power_of_two();
        let voxel = slab.grid.dx / slab.geometry.pitch_at_axis()[1];
        let sinc = |at: f64| if at == 0.0 { 1.0 } else { (PI * at).sin() / (PI * at) };
        let rows = rows / OUTER..rows - rows / OUTER;
        let judged = rows.clone().step_by(rows.len().div_ceil(ROWS)).len();
        // A view through an offset detector sees only a part of the slice.
        let [first, last] = slab.geometry.edge_offsets(0).map(f64::abs);
        let parts =
            slab.geometry.short_side().map_or(1.0, |_| 2.0 * first.max(last) / (first + last));
        let weight = |index: usize| {
            let frequency = index as f64 / length as f64;
            let blur = sinc(frequency) * sinc((frequency * voxel).min(0.5));
            parts * 2.0 * PI * frequency / blur.powi(2) / (length * judged) as f64
        };
        let weights: Vec<f64> = (0..=length / 2).map(weight).collect();
        let roughness = slab.survey.roughness;
        let variance = roughness.noise.unwrap_or(roughness.total).powi(2);
        let spectra = vec![Complex32::ZERO; length * judged];
        Self {
            unseen: slab.fitted()..views,
            rows,
            transform: FftPlanner::new().plan_fft_forward(length),
            most_noise: 2.0 * variance * (columns * judged) as f64 * weights.iter().sum::<f64>(),
            weights,
            spectra: [spectra.clone(), spectra],
            voxel,
            limit: f32::MAX,
        }
    }

    /// How many rows those that are judged span.
    pub fn height(&self) -> usize {
        self.rows.len()
    }

    /// The part of [`Score::unseen`] by which it errs by chance.
    pub fn uncertainty(&self) -> f64 {
        let rays = self.unseen.len() * self.spectra[0].len() / 2;
        // The weight favours about half of the frequencies, and a detector's blur halves them again.
        (8.0 / rays as f64).sqrt()
    }

    /// [`Score::unseen`] of the image in `X`.
    pub fn unseen(&mut self, space: &mut Workspace, problem: &Problem) -> Result<f64> {
        Ok(self.power(space, problem, &self.unseen.clone())?.iter().sum())
    }

    /// A fit that follows the part h of the noise leaves (1 − h)² of a view's unseen residual once
    /// it has `seen` it, and at the right λ the noise is 1 − h of it: the geometric mean of the two.
    pub fn score(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        seen: &Units,
    ) -> Result<Score> {
        let unseen = self.power(space, problem, &self.unseen.clone())?;
        let seen = self.power(space, problem, seen)?;
        let noise: f64 = unseen.iter().zip(seen).map(|(unseen, seen)| (unseen * seen).sqrt()).sum();
        let [unseen, seen]: [f64; 2] = [unseen, seen].map(|bands| bands.iter().sum());
        let lost = (seen - self.most_noise).max(0.0);
        let is_unexplained = unseen + lost > 2.0 * noise.min(self.most_noise);
        Ok(Score { unseen, noise, seen, lost, is_unexplained })
    }

    /// The gain, up to 1, and that of these `blurs` with which `image` added to `X` predicts best,
    /// and by how much it lowers [`Score::unseen`]. It overwrites `T`.
    pub fn best_addition(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        image: Array,
        blurs: impl IntoIterator<Item = f64>,
    ) -> Result<[f64; 3]> {
        let [mut cross, mut own] = [[0.0; BANDS]; 2];
        for group in space.groups(&self.unseen) {
            problem.data.residual(space, problem.scale, T, &group)?;
            space.project(image, GROUP, &group)?;
            for view in split(&group, 1) {
                self.read(space, T, &view, 0)?;
                self.read(space, GROUP, &view, 1)?;
                self.add_products([0, 1], -1.0, &mut cross);
                self.add_products([1, 1], 1.0, &mut own);
            }
        }
        let fit = |blur: f64| {
            let kept = |band: usize| {
                let frequency = (band as f64 + 0.5) / (2 * BANDS) as f64;
                (-2.0 * (PI * blur * self.voxel * frequency).powi(2)).exp()
            };
            let cross: f64 = (0..BANDS).map(|band| kept(band) * cross[band]).sum();
            let own: f64 = (0..BANDS).map(|band| kept(band).powi(2) * own[band]).sum();
            let gain = if own > 0.0 { (cross / own).clamp(0.0, 1.0) } else { 0.0 };
            [gain, blur, gain * (2.0 * cross - gain * own) / self.unseen.len() as f64]
        };
        Ok(blurs.into_iter().map(fit).max_by(|a, b| a[2].total_cmp(&b[2])).unwrap_or_default())
    }

    /// The RMS residual of the unseen rays that cross the object.
    pub fn misfit(&self, space: &mut Workspace, problem: &Problem) -> Result<f64> {
        let (mut squares, mut count) = (0.0, 0);
        self.behind_object(space, problem, |sizes| {
            squares += sizes.iter().map(|size| f64::from(*size).powi(2)).sum::<f64>();
            count += sizes.len();
        })?;
        Ok((squares / count.max(1) as f64).sqrt())
    }

    /// Voxels cannot follow the edge of a dense pin, and a fit that tries fills all else with
    /// streaks. So from now on an edge excuses residuals beyond those usual with the image in `X`.
    /// Returns their spread.
    pub fn limit_to_bulk(&mut self, space: &mut Workspace, problem: &Problem) -> Result<f32> {
        let mut medians = Vec::new();
        self.behind_object(space, problem, |sizes| {
            medians.extend((!sizes.is_empty()).then(|| median(sizes)))
        })?;
        let usual = median(&mut medians);
        self.limit = Some(BULK * usual).filter(|it| *it > 0.0).unwrap_or(f32::MAX);
        Ok(usual / MEDIAN_DEVIATION)
    }

    /// Visits the sizes of each unseen view's residuals, in the rays that cross the object.
    fn behind_object(
        &self,
        space: &mut Workspace,
        problem: &Problem,
        mut visit: impl FnMut(&mut [f32]),
    ) -> Result<()> {
        let (mut is_behind, mut sizes) = (Vec::new(), Vec::new());
        for group in space.groups(&self.unseen) {
            problem.data.residual(space, problem.scale, GROUP, &group)?;
            for view in split(&group, 1) {
                space.read_views(B, &view, |_, frame| {
                    is_behind.clear();
                    for row in self.judged(frame).rows() {
                        let air = 0.5 * row.fold(0.0, |sum, it| sum + it.abs()) / row.len() as f32;
                        is_behind.extend(row.iter().map(|value| value.abs() > air));
                    }
                    Ok(())
                })?;
                space.read_views(GROUP, &view, |_, frame| {
                    let rays = self.judged(frame).into_iter().zip(&is_behind);
                    sizes.clear();
                    sizes.extend(rays.filter(|it| *it.1).map(|(value, _)| value.abs()));
                    visit(&mut sizes);
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    /// The weighted power of the residual, as the mean of these views.
    fn power(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        views: &Units,
    ) -> Result<Spectrum> {
        let mut power = [0.0; BANDS];
        for group in space.groups(views) {
            problem.data.residual(space, problem.scale, GROUP, &group)?;
            for view in split(&group, 1) {
                self.read(space, GROUP, &view, 0)?;
                self.add_products([0, 0], (views.len() as f64).recip(), &mut power);
            }
        }
        Ok(power)
    }

    fn judged<'a>(&self, frame: ArrayView2<'a, f32>) -> ArrayView2<'a, f32> {
        frame.slice_move(s![self.rows.clone(); self.rows.len().div_ceil(ROWS), ..])
    }

    /// Sets one of the `spectra` from a view.
    fn read(
        &mut self,
        space: &mut Workspace,
        data: Array,
        view: &Units,
        into: usize,
    ) -> Result<()> {
        let (length, limit) = (self.transform.len(), self.limit);
        self.spectra[into].fill(Complex32::ZERO);
        if limit < f32::MAX {
            // The imaginary parts are free until the transform, and hold what each edge excuses.
            space.read_views(B, view, |_, frame| {
                let rows = self.judged(frame);
                for (row, line) in rows.outer_iter().zip(self.spectra[into].chunks_mut(length)) {
                    for (at, to) in line.iter_mut().enumerate().take(row.len()) {
                        let near = row.slice(s![at.saturating_sub(2)..row.len().min(at + 3)]);
                        to.im = OF_EDGE * near.fold(0.0, |most, it| (it - row[at]).abs().max(most));
                    }
                }
                Ok(())
            })?;
        }
        space.read_views(data, view, |_, frame| {
            let (rows, spectra) = (self.judged(frame), &mut self.spectra[into]);
            for (row, line) in rows.outer_iter().zip(spectra.chunks_mut(length)) {
                for (to, from) in line.iter_mut().zip(row) {
                    let size = from.abs().min(limit.max(from.abs() - to.im));
                    *to = size.copysign(*from).into();
                }
            }
            self.transform.process(spectra);
            Ok(())
        })
    }

    fn add_products(&self, of: [usize; 2], scale: f64, sums: &mut Spectrum) {
        let [first, second] = of.map(|it| self.spectra[it].chunks(self.transform.len()));
        for (first, second) in first.zip(second) {
            for (index, ((a, b), weight)) in first.iter().zip(second).zip(&self.weights).enumerate()
            {
                let product = f64::from(a.re) * f64::from(b.re) + f64::from(a.im) * f64::from(b.im);
                sums[index * BANDS / self.weights.len()] += scale * weight * product;
            }
        }
    }
}
