//! Resampling the frames of a rolled detector, so that the fast projector serves them.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{ArrayView2, ArrayViewMut2, s};

use crate::geometry::Detector;
use crate::scan::describe::description::SLIGHT_ROLL;
use crate::scan::describe::layout::Crop;

/// Where each pixel of the level detector lies on the rolled one.
#[derive(Clone)]
pub(crate) struct Straightening {
    /// The row and the column of the central ray, which stay in place.
    centre: [f64; 2],
    /// Rows and columns on the rolled detector, by rows and columns on the level one.
    turn: [[f64; 2]; 2],
    /// Beyond these pixels, the nearest of them is repeated.
    window: Crop,
    /// If those repeated pixels are so many that they must have no weight: for each level row, the
    /// columns that have none of them.
    inside: Option<Arc<[Range<usize>]>>,
}

impl Straightening {
    pub fn new(detector: &Detector, degrees: f64, window: Crop) -> Self {
        let (sin, cos) = degrees.to_radians().sin_cos();
        let aspect = detector.column_pitch / detector.row_pitch;
        let turn = [[cos, -sin * aspect], [sin / aspect, cos]];
        let centre = [detector.centre_row, detector.centre_column];
        let mut new = Self { centre, turn, window, inside: None };
        new.inside = (degrees.abs() > SLIGHT_ROLL).then(|| {
            (0..detector.rows).map(|row| new.columns_inside(row, detector.columns)).collect()
        });
        new
    }

    pub fn loses_corners(&self) -> bool {
        self.inside.is_some()
    }

    /// A line crosses the frame once, so they are one run.
    fn columns_inside(&self, row: usize, columns: usize) -> Range<usize> {
        let is_inside = |column: &usize| {
            let wanted = self.turned(row, *column);
            let had = self.nearest_kept(wanted);
            (wanted[0] - had[0]).hypot(wanted[1] - had[1]) <= 0.5
        };
        let ends =
            (0..columns).find(is_inside).map(|first| (first, (first..columns).rfind(is_inside)));
        ends.map_or(0..0, |(first, last)| first..last.unwrap_or(first) + 1)
    }

    fn turned(&self, row: usize, column: usize) -> [f64; 2] {
        let (up, across) = (row as f64 - self.centre[0], column as f64 - self.centre[1]);
        [0, 1].map(|axis| self.centre[axis] + self.turn[axis][0] * up + self.turn[axis][1] * across)
    }

    fn source_of(&self, row: usize, column: usize) -> [f64; 2] {
        self.nearest_kept(self.turned(row, column))
    }

    fn nearest_kept(&self, [y, x]: [f64; 2]) -> [f64; 2] {
        [(y, &self.window.rows), (x, &self.window.columns)]
            .map(|(position, kept)| position.max(kept.start as f64).min((kept.end - 1) as f64))
    }

    /// Zeroes the `weights` of the pixels in these level rows that lie beyond the rolled frame.
    pub fn drop_corners(&self, first_row: usize, mut weights: ArrayViewMut2<f32>) {
        let runs = self.inside.iter().flat_map(|inside| &inside[first_row..]);
        for (mut row, inside) in weights.rows_mut().into_iter().zip(runs) {
            row.slice_mut(s![..inside.start]).fill(0.0);
            row.slice_mut(s![inside.end..]).fill(0.0);
        }
    }

    /// The rolled rows that these level ones are made from, and those rows themselves.
    pub fn rows_for(&self, rows: &Range<usize>) -> Range<usize> {
        let ends = [self.window.columns.start, self.window.columns.end - 1];
        let [low, high] =
            [rows.start, rows.end - 1].map(|row| ends.map(|end| self.source_of(row, end)[0]));
        let stop = high[0].max(high[1]).ceil() as usize + 1;
        rows.start.min(low[0].min(low[1]) as usize)..rows.end.max(stop)
    }

    /// Fills the whole-width `rows` of `level` from `rolled`, which holds `rows_for(rows)`.
    pub fn apply(
        &self,
        rolled: ArrayView2<f32>,
        rows: Range<usize>,
        mut level: ArrayViewMut2<f32>,
    ) {
        let first = self.rows_for(&rows).start;
        for (row, mut line) in rows.zip(level.rows_mut()) {
            for column in self.window.columns.clone() {
                let [y, x] = self.source_of(row, column);
                let along = |row: f64| {
                    let [left, right] =
                        [x.floor(), x.ceil()].map(|x| rolled[[row as usize - first, x as usize]]);
                    left + (right - left) * x.fract() as f32
                };
                let below = along(y.floor());
                line[column] = below + (along(y.ceil()) - below) * y.fract() as f32;
            }
        }
    }
}
