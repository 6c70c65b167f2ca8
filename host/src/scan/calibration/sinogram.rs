//! How well opposite rays agree, which they do only in the right geometry.
//!
//! The ray at fan angle γ in the view at β runs along the same line as the ray at −γ in the view at
//! β + 180° − 2γ. This holds for cut-off objects and offset detectors, and needs no reconstruction.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::quiet_reader;
use crate::error::Result;
use crate::geometry::{Beam, Detector, DetectorShape, Orbit};
use crate::scan::State;
use crate::scan::frames::Corrections;

/// Angles nearer than this, in degrees, are the same.
const SAME_ANGLE: f64 = 0.02;
/// The most degrees short of 180 that a parallel scan can be bridged over.
const WIDEST_BRIDGE: f64 = 20.0;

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
    /// Reads bands, given as rows of the cropped frame, from at most `most_views` views, with
    /// `width` columns merged into one.
    pub fn read(
        state: &State,
        corrections: &Corrections,
        (orbit, detector): (&Orbit, &Detector),
        bands: &[Range<usize>],
        [most_views, width]: [usize; 2],
    ) -> Result<Vec<Self>> {
        let (views, angles, is_full_turn) = in_order(&orbit.angles, most_views);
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
        let mut reader = quiet_reader(state, corrections)?;
        for (slot, &view) in views.iter().enumerate() {
            for (band, sinogram) in bands.iter().zip(&mut sinograms) {
                let mut rows = Array2::zeros((band.len(), columns));
                reader.read(view, band.clone(), rows.view_mut(), None)?;
                let blocks = rows.exact_chunks((band.len(), width));
                for (value, block) in sinogram.values.column_mut(slot).iter_mut().zip(blocks) {
                    *value = block.mean().unwrap_or(0.0);
                }
            }
        }
        Ok(sinograms.into_iter().map(Self::prepared).collect())
    }

    fn prepared(mut self) -> Self {
        let gap = 180.0 - self.span();
        let mut blur = 1.0;
        if self.spread == 0.0 && !self.is_full_turn && (SAME_ANGLE..WIDEST_BRIDGE).contains(&gap) {
            self.bridge(gap);
            // Only what is broad beside its own movement can be extrapolated.
            blur = (gap.to_radians() * self.columns() as f64 / 4.0).max(blur);
        }
        self.blurred(blur)
    }

    /// Half a turn of a parallel beam has no opposite rays, so both ends are carried on to the
    /// middle of the gap, where they face each other.
    fn bridge(&mut self, gap: f64) {
        let (last, span) = (self.angles.len() - 1, self.span());
        let after_first = self.angles.partition_point(|&angle| angle < gap / 2.0);
        let before_last = self.angles.partition_point(|&angle| angle <= span - gap / 2.0) - 1;
        let ends = [(0, after_first), (last, before_last)].map(|(end, inner)| {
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
        let mut sums = Sums::default();
        for column in (fold + 1).saturating_sub(self.columns())..self.columns().min(fold + 1) {
            let slope = (column as f64 - fold as f64 / 2.0) * self.width * self.spread * scale;
            let fan = if self.shape == DetectorShape::Arc { slope } else { slope.atan() };
            let lines = [column, fold - column].map(|column| self.values.row(column));
            self.compare(lines, 180.0 - 2.0 * fan.to_degrees(), &mut sums);
        }
        let Sums { count, values, squares, differences } = sums;
        let variance = squares / (2.0 * count) - (values / (2.0 * count)).powi(2);
        // Air agrees with air under any fold, which proves nothing.
        let floor = (0.05 * self.variance - variance).max(0.0) + 1e-20;
        (count >= 8.0).then(|| (differences / (2.0 * count) + floor) / (variance.max(0.0) + floor))
    }

    /// Compares each view of one column with the other column `turn` degrees later.
    fn compare(&self, [own, other]: [ArrayView1<f32>; 2], turn: f64, sums: &mut Sums) {
        let (angles, span) = (&self.angles, self.span());
        let mut before = 0;
        for (&angle, &value) in angles.iter().zip(own) {
            let later = angle + turn + SAME_ANGLE;
            let target = if later >= 360.0 { later - 360.0 } else { later } - SAME_ANGLE;
            if target > span + SAME_ANGLE && !self.is_full_turn {
                continue;
            }
            if target < angles[before] {
                before = 0;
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
fn in_order(degrees: &[f64], most: usize) -> (Vec<usize>, Vec<f64>, bool) {
    let mut views: Vec<_> =
        degrees.iter().map(|angle| angle.rem_euclid(360.0)).enumerate().collect();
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
