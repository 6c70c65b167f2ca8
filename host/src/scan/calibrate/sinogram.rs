//! How well opposite rays agree, which they do only in the right geometry.
//!
//! The ray at fan angle γ in the view at β runs along the same line as the ray at −γ in the view at
//! β + 180° − 2γ. This holds for cut-off objects and offset detectors, and needs no reconstruction.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::shift_signs::shifted;
use super::underway::Calibration;
use crate::error::Result;
use crate::geometry::{Beam, Detector, DetectorShape, Orbit};

/// Angles nearer than this, in degrees, are the same.
const SAME_ANGLE: f64 = 0.02;
/// The most degrees short of 180 that a parallel scan can be bridged over.
const WIDEST_BRIDGE: f64 = 20.0;

/// A rough comparison uses about this many views.
const ROUGH_VIEWS: usize = 45;

/// How much of a scan a sinogram holds.
#[derive(Clone, Copy)]
pub(super) struct Sampling {
    pub most_views: usize,
    /// The columns that are merged into one.
    pub width: usize,
    /// The columns that the axis moves in a row. Each band is read at right angles to it.
    pub lean: f64,
}

/// A band of detector rows, averaged into one.
#[derive(Clone)]
pub(super) struct Sinogram {
    /// Indexed `[column, view]`.
    values: Array2<f32>,
    variance: f64,
    /// Rising from 0, in degrees.
    angles: Vec<f64>,
    pub is_full_turn: bool,
    /// The detector column at the middle of column 0, and how many each one spans.
    first: f64,
    pub width: f64,
    /// The angle that a detector column spans at the source, in radians; 0 for a parallel beam.
    spread: f64,
    shape: DetectorShape,
    /// The detector row at the middle of the band.
    pub row: f64,
}

impl Sinogram {
    /// Reads bands, given as rows of the cropped frame.
    pub fn read(
        calibration: &Calibration,
        orbit: &Orbit,
        detector: &Detector,
        bands: &[Range<usize>],
        Sampling { most_views, width, lean }: Sampling,
    ) -> Result<Vec<Self>> {
        let (state, blank_views) = (&calibration.state, &calibration.corrections.stand_ins);
        let sound =
            orbit.angles.iter().copied().enumerate().filter(|it| !blank_views.contains_key(&it.0));
        let (views, angles, is_full_turn) = in_order(sound, most_views);
        let columns = state.window.columns.len();
        let blank = |band: &Range<usize>| Self {
            values: Array2::zeros((columns / width, views.len())),
            variance: 0.0,
            angles: angles.clone(),
            is_full_turn,
            first: state.window.columns.start as f64 + (width as f64 - 1.0) / 2.0,
            width: width as f64,
            spread: match orbit.beam {
                Beam::Parallel => 0.0,
                _ => detector.column_pitch / orbit.source_to_detector,
            },
            shape: detector.shape,
            row: (2 * state.window.rows.start + band.start + band.end - 1) as f64 / 2.0,
        };
        let mut sinograms: Vec<_> = bands.iter().map(blank).collect();
        let slope = -lean * (detector.column_pitch / detector.row_pitch).powi(2);
        let axis = detector.centre_column - state.window.columns.start as f64;
        let rise = |column: usize| slope * (column as f64 - axis);
        let reach = rise(0).abs().max(rise(columns).abs()).ceil() as usize;
        let mut reader = calibration.reader()?;
        let bridged = sinograms.first().and_then(Self::bridged_views);
        let is_used = |slot: &usize| bridged.is_none_or(|ends| ends.as_flattened().contains(slot));
        for (slot, &view) in views.iter().enumerate().filter(|(slot, _)| is_used(slot)) {
            for (band, sinogram) in bands.iter().zip(&mut sinograms) {
                // A detector that had moved has the band's rays in other pixels.
                let [across, up] = state.description.detector.shift(view);
                let all = state.window.rows.len();
                let start = ((band.start as f64 - up).round() as usize).min(all - band.len());
                let read = start.saturating_sub(reach)..all.min(start + band.len() + reach);
                let mut rows = Array2::zeros((read.len(), columns));
                reader.read(view, read.clone(), rows.view_mut(), None)?;
                for mut row in rows.rows_mut().into_iter().filter(|_| across != 0.0) {
                    let moved = shifted(row.view(), across);
                    row.assign(&moved);
                }
                let slanted = |column: usize| {
                    let first = (start - read.start) as f64 + rise(column);
                    let rows_in_band = (0..band.len()).map(|row| {
                        let row = (first + row as f64).clamp(0.0, (read.len() - 1) as f64);
                        let [below, above] =
                            [row.floor(), row.ceil()].map(|it| rows[[it as usize, column]]);
                        below + row.fract() as f32 * (above - below)
                    });
                    rows_in_band.sum()
                };
                let sums = match reach {
                    0 => rows.sum_axis(Axis(0)),
                    _ => Array1::from_shape_fn(columns, slanted),
                };
                let blocks = sums.as_slice().expect("a new array").chunks_exact(width);
                for (value, block) in sinogram.values.column_mut(slot).iter_mut().zip(blocks) {
                    *value = block.iter().sum::<f32>() / (band.len() * width) as f32;
                }
            }
        }
        Ok(sinograms.into_iter().map(Self::prepared).collect())
    }

    fn prepared(mut self) -> Self {
        let gap = 180.0 - self.span();
        let mut blur = 1.0;
        if let Some(ends) = self.bridged_views() {
            self.bridge(gap, ends);
            // Only what is broad beside its own movement can be extrapolated.
            blur = (gap.to_radians() * self.columns() as f64 / 4.0).max(blur);
        }
        self.blurred(blur)
    }

    /// If the scan has to be bridged: for each of its ends, the last view and one further in.
    fn bridged_views(&self) -> Option<[[usize; 2]; 2]> {
        let (span, gap) = (self.span(), 180.0 - self.span());
        let is_half_turn = !self.is_full_turn && (SAME_ANGLE..WIDEST_BRIDGE).contains(&gap);
        (self.spread == 0.0 && is_half_turn).then(|| {
            let after_first = self.angles.partition_point(|&angle| angle < gap / 2.0);
            let before_last = self.angles.partition_point(|&angle| angle <= span - gap / 2.0) - 1;
            [[0, after_first], [self.angles.len() - 1, before_last]]
        })
    }

    /// Half a turn of a parallel beam has no opposite rays, so both ends are carried on to the
    /// middle of the gap, where they face each other.
    fn bridge(&mut self, gap: f64, ends: [[usize; 2]; 2]) {
        let ends = ends.map(|[end, inner]| {
            let beyond = gap / 2.0 / (self.angles[end] - self.angles[inner]).abs();
            let (end, inner) = (self.values.column(end), self.values.column(inner));
            &end + (&end - &inner) * beyond as f32
        });
        self.values = Array2::from_shape_fn((self.columns(), 2), |(column, end)| ends[end][column]);
        self.angles = vec![0.0, 180.0];
    }

    /// Blurs along the columns by a Gaussian this many of them wide.
    fn blurred(mut self, sigma: f64) -> Self {
        let (reach, last) = ((3.0 * sigma) as usize, self.columns() - 1);
        let bell = |tap: usize| (-0.5 * (tap.abs_diff(reach) as f64 / sigma).powi(2)).exp() as f32;
        let taps = Array1::from_shape_fn(2 * reach + 1, bell);
        let taps = &taps / taps.sum();
        let mut blurred = Array2::zeros(self.values.dim());
        for (column, mut line) in blurred.outer_iter_mut().enumerate() {
            for (tap, &weight) in taps.iter().enumerate() {
                line.scaled_add(
                    weight,
                    &self.values.row((column + tap).saturating_sub(reach).min(last)),
                );
            }
        }
        self.variance = f64::from(blurred.var(0.0));
        self.values = blurred;
        self
    }

    /// The same with half as many columns.
    pub fn halved(&self) -> Self {
        let even = self.columns() & !1;
        let values =
            (&self.values.slice(s![..even;2, ..]) + &self.values.slice(s![1..even;2, ..])) / 2.0;
        let (first, width) = (self.first + self.width / 2.0, self.width * 2.0);
        Self { values, first, width, angles: self.angles.clone(), ..*self }.blurred(1.0)
    }

    pub fn columns(&self) -> usize {
        self.values.len_of(Axis(0))
    }

    fn span(&self) -> f64 {
        self.angles.last().copied().unwrap_or(0.0)
    }

    /// A fold is the sum of two columns that mirror each other. This is the detector column of its
    /// axis. Whole folds need no interpolation, which would favour the folds that blur the most.
    pub fn axis_of(&self, fold: f64) -> f64 {
        self.first + self.width * fold / 2.0
    }

    pub fn fold_at(&self, axis: f64) -> usize {
        (2.0 * (axis - self.first) / self.width).round() as usize
    }

    /// 0 where opposite rays agree, about 1 where they are unrelated, and `None` if there are too
    /// few of them. The fan angle is multiplied by `scale`, so −1 reverses the rotation.
    pub fn mismatch(&self, fold: usize, scale: f64) -> Option<f64> {
        self.mismatch_of_some(fold, scale, 1)
    }

    /// The [`mismatch`](Self::mismatch) of some views only, which is enough to search by.
    pub fn rough_mismatch(&self, fold: usize, scale: f64) -> Option<f64> {
        // A short scan has few opposite rays as it is.
        let stride = if self.is_full_turn { self.angles.len().div_ceil(ROUGH_VIEWS) } else { 1 };
        self.mismatch_of_some(fold, scale, stride)
    }

    fn mismatch_of_some(&self, fold: usize, scale: f64, stride: usize) -> Option<f64> {
        let mut sums = Sums::default();
        for column in (fold + 1).saturating_sub(self.columns())..self.columns().min(fold + 1) {
            let slope = (column as f64 - fold as f64 / 2.0) * self.width * self.spread * scale;
            let fan = if self.shape == DetectorShape::Arc { slope } else { slope.atan() };
            let lines = [column, fold - column].map(|column| self.values.row(column));
            self.compare(lines, 180.0 - 2.0 * fan.to_degrees(), stride, &mut sums);
        }
        let Sums { count, values, squares, differences } = sums;
        let variance = squares / (2.0 * count) - (values / (2.0 * count)).powi(2);
        // Air agrees with air under any fold, which proves nothing.
        let floor = (0.05 * self.variance - variance).max(0.0) + 1e-20;
        (count >= 8.0).then(|| (differences / (2.0 * count) + floor) / (variance.max(0.0) + floor))
    }

    /// Compares one view in `stride` of one column with the other column `turn` degrees later.
    fn compare(&self, lines: [ArrayView1<f32>; 2], turn: f64, stride: usize, sums: &mut Sums) {
        let [own, other] =
            lines.map(|line| line.to_slice().expect("a column's views are adjacent"));
        let (angles, span) = (&self.angles, self.span());
        let mut before = 0;
        for (&angle, &value) in angles.iter().zip(own).step_by(stride) {
            let later = angle + turn + SAME_ANGLE;
            let target = if later >= 360.0 { later - 360.0 } else { later } - SAME_ANGLE;
            if target > span + SAME_ANGLE && !self.is_full_turn {
                continue;
            }
            if target < angles[before] {
                before = 0;
            }
            if angles.get(before + stride).is_some_and(|&further| further <= target) {
                before += stride;
            }
            while angles.get(before + 1).is_some_and(|&next| next <= target) {
                before += 1;
            }
            let (after, end) = angles.get(before + 1).map_or((0, 360.0), |&end| (before + 1, end));
            let share = (target - angles[before]) / (end - angles[before]);
            let opposite =
                f64::from(other[before]) + share * f64::from(other[after] - other[before]);
            sums.add(f64::from(value), opposite);
        }
    }
}

#[derive(Default)]
struct Sums {
    count: f64,
    values: f64,
    squares: f64,
    differences: f64,
}

impl Sums {
    fn add(&mut self, a: f64, b: f64) {
        self.count += 1.0;
        self.values += a + b;
        self.squares += a * a + b * b;
        self.differences += (a - b) * (a - b);
    }
}

/// Up to `most` views in order round the circle from its widest gap, their angles from the first,
/// and whether that gap is small enough to interpolate over.
fn in_order(
    degrees: impl Iterator<Item = (usize, f64)>,
    most: usize,
) -> (Vec<usize>, Vec<f64>, bool) {
    let mut views: Vec<_> = degrees.map(|(view, angle)| (view, angle.rem_euclid(360.0))).collect();
    views.sort_by(|a, b| a.1.total_cmp(&b.1));
    views.dedup_by(|a, b| a.1 - b.1 < 1e-6);
    if views.len() > 1 && views[views.len() - 1].1 - views[0].1 > 360.0 - 1e-6 {
        views.pop();
    }
    let count = views.len();
    let gap_before =
        |at: usize| (views[at].1 - views[(at + count - 1) % count].1).rem_euclid(360.0);
    let start = (0..count).max_by(|&a, &b| gap_before(a).total_cmp(&gap_before(b))).unwrap_or(0);
    let is_full_turn =
        count > 3 && gap_before(start) < (2.0 * 360.0 / count as f64).clamp(10.0, 91.0);
    views.rotate_left(start);
    let kept = count.min(most);
    let chosen = (0..kept).map(|index| views[index * (count - 1) / (kept - 1).max(1)]);
    let (indices, angles) =
        chosen.map(|(view, angle)| (view, (angle - views[0].1).rem_euclid(360.0))).unzip();
    (indices, angles, is_full_turn)
}
