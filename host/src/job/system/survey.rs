//! The scale and the noise of the data, from a few views.

use std::f32::consts::FRAC_1_SQRT_2;

use ndarray::{Array2, ArrayView1};

use super::roughness::{Differences, Roughness};
use crate::error::Result;
use crate::solver::Scale;

/// So many views, and rows of each, tell as much as all of them, for what is only a scale.
const VIEWS: usize = 16;
const ROWS: usize = 32;

#[derive(Clone, Default)]
pub(crate) struct Survey {
    pub scale: Scale,
    pub roughness: Roughness,
    /// For each row, the sum of the squares of its line integrals.
    pub energies: Vec<f64>,
}

impl Survey {
    /// Of frames of this `shape`, whose columns are `pitch` apart at the axis. `read` sets the values
    /// and any weights of one of the `views`.
    pub(super) fn of(
        views: &[usize],
        shape: [usize; 2],
        pitch: f64,
        mut read: impl FnMut(usize, &mut Array2<f32>, &mut Array2<f32>) -> Result<()>,
    ) -> Result<Self> {
        let (mut values, mut weights) = (Array2::zeros(shape), Array2::ones(shape));
        let (mut totals, mut energies) = (Totals::default(), vec![0.0; shape[0]]);
        let (count, step) = (VIEWS.min(views.len()), shape[0].div_ceil(ROWS));
        let (mut next, mut changes) = (Array2::zeros(shape), Differences::default());
        for place in (0..count).map(|n| n * views.len() / count) {
            read(views[(place + 1) % views.len()], &mut next, &mut weights)?;
            read(views[place], &mut values, &mut weights)?;
            for (row, energy) in energies.iter_mut().enumerate() {
                *energy += values.row(row).fold(0.0, |sum, &it| sum + f64::from(it).powi(2));
                if row % step == step / 2 {
                    let air = totals.add(values.row(row), weights.row(row));
                    let change = (&next.row(row) - &values.row(row)) * FRAC_1_SQRT_2;
                    changes.add(change.view(), values.row(row), air);
                }
            }
        }
        // Detail passes for noise along a row, but less so if the next view has it too.
        let mut roughness = totals.differences.roughness();
        let of_changes = changes.roughness().noise;
        roughness.noise = roughness.noise.into_iter().chain(of_changes).reduce(f64::min);
        Ok(Self { scale: totals.scale(pitch), roughness, energies })
    }
}

#[derive(Default)]
struct Totals {
    /// Σ b² and Σ |b|.
    squares: f64,
    sizes: f64,
    /// Σ over the detector's rows of (Σ |b|)², and Σ W |b|.
    row_sizes_squared: f64,
    weighted_sizes: f64,
    differences: Differences,
}

impl Totals {
    /// Returns the line integral below which this row counts as air.
    fn add(&mut self, values: ArrayView1<f32>, weights: ArrayView1<f32>) -> f32 {
        let mut row_size = 0.0;
        for (value, &weight) in values.iter().zip(weights) {
            let size = f64::from(value.abs());
            self.squares += size * size;
            self.weighted_sizes += f64::from(weight) * size;
            row_size += size;
        }
        let air = 0.5 * row_size as f32 / values.len() as f32;
        self.differences.add(values, values, air);
        self.sizes += row_size;
        self.row_sizes_squared += row_size * row_size;
        air
    }

    fn scale(&self, column_pitch: f64) -> Scale {
        let or_one = |value: f64| if value.is_normal() { value } else { 1.0 };
        // A uniform object with such projections has their height over their width as its value.
        let (height, width) = (self.squares / self.sizes, self.row_sizes_squared / self.squares);
        Scale {
            value: or_one(height / (width * column_pitch)),
            weight: or_one(self.weighted_sizes / self.sizes),
        }
    }
}
