//! What the rays cross outside a small volume, which is taken out of the data as they are loaded.

use ndarray::{Array3, ArrayViewMut2, s};

use crate::job::domain::Readout;

/// The line integrals through all that lies outside the volume.
pub(crate) struct Outside {
    pub window: Readout,
    /// The scan's views, in the order of `projections`.
    pub views: Vec<usize>,
    pub projections: Array3<f32>,
}

impl Outside {
    /// Subtracts it from one of the scan's views in this `window`, from its `first` row on.
    pub fn subtract(
        &self,
        view: usize,
        window: &Readout,
        first: usize,
        mut frame: ArrayViewMut2<f32>,
    ) {
        let (origin, bin) = ([window.rows.start + first, window.columns.start], window.bin);
        let place = self.views.iter().position(|&other| other == view).expect("the same views");
        let coarse = self.projections.slice(s![place, .., ..]);
        let starts = [self.window.rows.start, self.window.columns.start];
        // The two coarse pixels that a fine one lies between, and its part of the second.
        let between = |axis: usize, index: usize| {
            let fine =
                (origin[axis] - starts[axis]) as f32 + (index as f32 + 0.5) * bin[axis] as f32;
            let last = coarse.shape()[axis] - 1;
            let at = (fine / self.window.bin[axis] as f32 - 0.5).clamp(0.0, last as f32);
            (at as usize, last.min(at as usize + 1), at.fract())
        };
        let rows: Vec<_> = (0..frame.nrows()).map(|row| between(0, row)).collect();
        for (column, values) in frame.columns_mut().into_iter().enumerate() {
            let (left, right, across) = between(1, column);
            let at =
                |row: usize| coarse[[row, left]] * (1.0 - across) + coarse[[row, right]] * across;
            for (value, &(below, above, up)) in values.into_iter().zip(&rows) {
                *value -= at(below) * (1.0 - up) + at(above) * up;
            }
        }
    }
}
