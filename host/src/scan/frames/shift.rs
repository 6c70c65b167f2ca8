//! Moving a frame by any fraction of a pixel.

use std::ops::Range;

use ndarray::{ArrayView2, ArrayViewMut2};

/// How far a frame's content is moved, in pixels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Shift {
    pub columns: f32,
    pub rows: f32,
}

/// The four pixels that cubic interpolation takes along one axis, and their shares.
struct Taps {
    first: isize,
    shares: [f32; 4],
    count: usize,
}

/// The shares of four values in a point that is `t` of the way from the second to the third, on
/// Catmull and Rom's spline. It blurs far less than a straight line does.
pub(crate) const fn cubic_shares(t: f32) -> [f32; 4] {
    [
        0.5 * ((2.0 - t) * t - 1.0) * t,
        0.5 * ((3.0 * t - 5.0) * t * t + 2.0),
        0.5 * ((4.0 - 3.0 * t) * t + 1.0) * t,
        0.5 * (t - 1.0) * t * t,
    ]
}

impl Taps {
    fn new(shift: f32, count: usize) -> Self {
        let (whole, t) = ((-shift).floor(), -shift - (-shift).floor());
        let first = whole.clamp(-(count as f32) - 2.0, count as f32 + 2.0) as isize - 1;
        Self { first, shares: cubic_shares(t), count }
    }

    /// Beyond the frame, its edge is repeated.
    fn source(&self, pixel: usize, tap: usize) -> usize {
        (pixel + tap).saturating_add_signed(self.first).min(self.count - 1)
    }
}

impl Shift {
    /// The rows of a frame of `count` that these rows of the moved one are made from.
    pub fn rows_for(self, rows: &Range<usize>, count: usize) -> Range<usize> {
        let taps = Taps::new(self.rows, count);
        taps.source(rows.start, 0)..taps.source(rows.end - 1, 3) + 1
    }

    /// Fills `moved` with these `rows`, from `frame`, which holds `rows_for(rows, count)`.
    pub fn apply(
        self,
        frame: ArrayView2<f32>,
        rows: Range<usize>,
        count: usize,
        mut moved: ArrayViewMut2<f32>,
    ) {
        let first = self.rows_for(&rows, count).start;
        let (up, across) = (Taps::new(self.rows, count), Taps::new(self.columns, frame.ncols()));
        let mut line = ndarray::Array1::zeros(frame.ncols());
        for (row, mut moved) in rows.zip(moved.rows_mut()) {
            line.fill(0.0);
            for (tap, &share) in up.shares.iter().enumerate() {
                line.scaled_add(share, &frame.row(up.source(row, tap) - first));
            }
            for (column, value) in moved.iter_mut().enumerate() {
                let taps = across.shares.iter().enumerate();
                *value = taps.map(|(tap, share)| share * line[across.source(column, tap)]).sum();
            }
        }
    }

    /// As [`apply`](Self::apply), for weights: each is that of the nearest pixel, and what comes
    /// in from beyond the frame has none.
    pub fn apply_to_weights(
        self,
        frame: ArrayView2<f32>,
        rows: Range<usize>,
        count: usize,
        mut moved: ArrayViewMut2<f32>,
    ) {
        let first = self.rows_for(&rows, count).start;
        let nearest = |pixel: usize, shift: f32, count: usize| {
            let source = pixel as f32 + (-shift).round();
            (0.0..count as f32).contains(&source).then_some(source as usize)
        };
        for ((row, column), weight) in moved.indexed_iter_mut() {
            let source = nearest(rows.start + row, self.rows, count).zip(nearest(
                column,
                self.columns,
                frame.ncols(),
            ));
            *weight = source.map_or(0.0, |(row, column)| frame[[row - first, column]]);
        }
    }
}
