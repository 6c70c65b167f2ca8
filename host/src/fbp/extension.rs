//! Continues the rows of an object that is wider than the detector.
//!
//! The ramp filter turns the step at the end of a cut row into a bright rim. Each row is continued
//! as the projection of the uniform disc that has its height and its slope there.
//! The filter is linear, so its response to the continuation is tabulated and
//! added, and no longer rows are stored.

use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis, s};

/// The lengths of continuation in the table. They rise by equal factors from one pixel.
const LENGTHS: usize = 16;
/// The longest continuation, as a part of half the detector.
const LONGEST: f32 = 1.5;
/// The slope is measured over this part of the row.
const SLOPE_OVER: usize = 24;

pub(super) struct Extension {
    /// Indexed `[end, length, column]`, with the two ends' tables one after the other.
    responses: Array2<f32>,
    half: f32,
}

/// How one end of a row goes on.
#[derive(Clone, Copy)]
pub(super) struct End {
    height: f32,
    /// Its length, as a place in the table.
    place: f32,
}

impl Extension {
    /// `tap` is the filter's weight from one column to another that lies this many further on.
    pub fn new(columns: usize, tap: impl Fn(isize) -> f32) -> Self {
        let (half, last) = (columns as f32 / 2.0, columns as isize - 1);
        let furthest = (LONGEST * half) as isize + 1;
        let taps = |sign: isize| (0..=last + furthest).map(|apart| tap(sign * apart)).collect();
        let taps: [Vec<f32>; 2] = [1, -1].map(taps);
        let mut responses = Array2::zeros((2 * LENGTHS, columns));
        for (index, mut response) in responses.outer_iter_mut().enumerate() {
            let (end, place) = (index / LENGTHS, index % LENGTHS);
            let length = (LONGEST * half).powf(place as f32 / (LENGTHS - 1) as f32);
            let chord = |beyond: f32| (length - beyond) * (2.0 * half + length + beyond);
            if end == 1 {
                response.invert_axis(Axis(0));
            }
            for beyond in 1..=length as usize {
                let value = (chord(beyond as f32) / chord(0.0)).sqrt();
                response.scaled_add(value, &ArrayView1::from(&taps[end][beyond..beyond + columns]));
            }
        }
        Self { responses, half }
    }

    /// The first and the last end of each row of a frame.
    pub fn ends<'a>(&'a self, frame: &'a ArrayView2<f32>) -> impl Iterator<Item = [End; 2]> + 'a {
        frame.outer_iter().map(|row| [self.end(row), self.end(row.slice(s![..;-1]))])
    }

    /// The square of a disc's projection falls in a straight line against the square of the
    /// distance from its centre, and reaches 0 at its rim.
    fn end(&self, row: ArrayView1<f32>) -> End {
        let run = (row.len() / SLOPE_OVER).max(2).min(row.len() / 2);
        let square = |first: usize| {
            let values = row.slice(s![first..first + run]);
            values.fold(0.0, |sum, value| sum + value * value.abs()) / run as f32
        };
        let distance = |first: usize| (self.half - first as f32 - run as f32 / 2.0 + 0.5).powi(2);
        let slope = (square(run) - square(0)) / (distance(0) - distance(run));
        let rim = (distance(0) + square(0) / slope).sqrt();
        let longest = LONGEST * self.half;
        let length = if slope > 0.0 { (rim - self.half).max(1.0).min(longest) } else { longest };
        End { height: row[0], place: (length.ln() / longest.ln()).max(0.0) * (LENGTHS - 1) as f32 }
    }

    /// Sets a frame to what the filter makes of the continuations of its rows.
    pub fn respond(&self, ends: &[[End; 2]], mut frame: ArrayViewMut2<f32>) {
        for (mut row, ends) in frame.outer_iter_mut().zip(ends) {
            row.fill(0.0);
            for (first, End { height, place }) in [0, LENGTHS].into_iter().zip(*ends) {
                let shorter = (place as usize).min(LENGTHS - 2);
                let part = place - shorter as f32;
                row.scaled_add(height * (1.0 - part), &self.responses.row(first + shorter));
                row.scaled_add(height * part, &self.responses.row(first + shorter + 1));
            }
        }
    }
}
