//! Sums over the data, from which their scale and their noise follow.

use ndarray::{ArrayView2, Axis};

use super::roughness::Differences;
use crate::ranks::Ranks;
use crate::solver::Scale;

#[derive(Default)]
pub(super) struct Totals {
    /// Σ b² and Σ |b|.
    squares: f64,
    sizes: f64,
    /// Σ over the detector's rows of (Σ |b|)², and Σ W |b|.
    row_sizes_squared: f64,
    weighted_sizes: f64,
    pub differences: Differences,
    pub largest: f32,
    pub checksum: u32,
}

impl Totals {
    pub const LARGEST: f32 = 1e17;

    pub fn add(
        &mut self,
        values: ArrayView2<f32>,
        weights: Option<ArrayView2<f32>>,
        rows: &[usize],
    ) {
        self.largest = values.fold(self.largest, |largest, value| largest.max(value.abs()));
        for &row in rows {
            let weights = weights.as_ref().map(|weights| weights.index_axis(Axis(0), row));
            let mut row_size = 0.0;
            for (column, &value) in values.row(row).iter().enumerate() {
                let size = f64::from(value.abs());
                let weight = weights.as_ref().map_or(1.0, |weights| f64::from(weights[column]));
                self.squares += size * size;
                self.weighted_sizes += weight * size;
                row_size += size;
            }
            self.differences.add(values.row(row), 0.5 * row_size as f32 / values.ncols() as f32);
            self.sizes += row_size;
            self.row_sizes_squared += row_size * row_size;
        }
    }

    pub fn add_to_checksum<'a>(
        &mut self,
        view: usize,
        frames: impl Iterator<Item = ArrayView2<'a, f32>>,
    ) {
        let mut checksum = crc32fast::Hasher::new_with_initial(view as u32);
        for frame in frames {
            checksum
                .update(bytemuck::cast_slice(frame.to_slice_memory_order().expect("a whole view")));
        }
        self.checksum = self.checksum.wrapping_add(checksum.finalize());
    }

    /// Makes the sums those of all the ranks.
    pub fn pool(&mut self, ranks: Ranks) {
        let Self { squares, sizes, row_sizes_squared, weighted_sizes, .. } = self;
        for sum in [squares, sizes, row_sizes_squared, weighted_sizes] {
            *sum = ranks.sum(*sum);
        }
        self.differences.pool(ranks);
        self.largest = ranks.gather(self.largest).into_iter().fold(0.0, f32::max);
    }

    pub fn scale(&self, column_pitch: f64) -> Scale {
        let or_one = |value: f64| if value.is_normal() { value } else { 1.0 };
        // A uniform object with such projections has their height over their width as its value.
        let (height, width) = (self.squares / self.sizes, self.row_sizes_squared / self.squares);
        Scale {
            value: or_one(height / (width * column_pitch)),
            weight: or_one(self.weighted_sizes / self.sizes),
        }
    }
}
