//! Rays whose residual is far beyond the noise, and that no image could explain.
//!
//! Layers or a crack that the regulariser has lost leave large residuals too, in the few views that
//! run along them. But what is missing from the image weighs the same from every side, so it leaves
//! the sum of a row's residuals as it is in the other views. A fault adds itself to that sum.

use std::ops::Range;

use ndarray::{Array2, s};

use super::{Frame, Noise};
use crate::backend::Model;
use crate::ranks::Ranks;
use crate::statistics::median;

/// In units of the residual's spread: Huber's threshold, and the least residual of an outlier, which
/// Gaussian noise reaches twice in 10⁹ rays.
pub(super) const THRESHOLD: f32 = 3.0;
const OUTLYING: f32 = 6.0;
/// Outliers do harm once their squares come to this part of the noise's, which costs 1 dB.
const HARMFUL: f64 = 0.25;

/// Sums along one row of one view.
#[derive(Clone, Copy, Default)]
struct Sums {
    all: f32,
    /// Of the outliers alone: their residuals, the magnitudes of those, and the squares of what no
    /// edge accounts for.
    signed: f32,
    magnitudes: f32,
    squares: f32,
}

pub(super) struct Outliers {
    rows: Range<usize>,
    /// Indexed `[view, row]`.
    sums: Array2<Sums>,
    count: u64,
    of_noise: f64,
}

impl Outliers {
    pub fn bytes(model: &Model) -> u64 {
        (size_of::<Sums>() * model.views * model.rows) as u64
    }

    pub fn new(model: &Model, views: usize) -> Self {
        let sums = Array2::default((views, model.rows));
        Self { rows: model.counted_rows(), sums, count: 0, of_noise: 0.0 }
    }

    pub fn add(&mut self, view: usize, frame: &Frame, noise: &Noise) {
        let mut sums = self.sums.row_mut(view);
        for (column, residuals) in frame.residual.outer_iter().enumerate() {
            let mut of_noise = 0.0;
            let rays = residuals.iter().zip(frame.predicted.row(column)).zip(sums.iter_mut());
            for (row, ((&residual, &predicted), sums)) in rays.enumerate() {
                if residual.is_nan() || !self.rows.contains(&row) {
                    continue;
                }
                let noise = noise.at(predicted);
                sums.all += residual;
                of_noise += noise * noise;
                if residual.abs() > OUTLYING * noise {
                    let unexplained = residual.abs() - steepness(&frame.predicted, column, row);
                    sums.signed += residual;
                    sums.magnitudes += residual.abs();
                    if unexplained > OUTLYING * noise {
                        sums.squares += unexplained * unexplained;
                        self.count += 1;
                    }
                }
            }
            self.of_noise += f64::from(of_noise);
        }
    }

    /// How many there are, and whether those that are faults do harm.
    pub fn judge(self, ranks: Ranks) -> (u64, bool) {
        let mut of_faults = 0.0;
        for views in self.sums.slice(s![.., self.rows]).columns() {
            let usual = median(&mut views.iter().map(|sums| sums.all).collect::<Vec<_>>());
            for sums in views.iter().filter(|sums| sums.squares > 0.0) {
                // This is near 1 for faults. For the object's detail it is as often below 0 as above.
                let added = (sums.all - usual) / sums.magnitudes * sums.signed / sums.magnitudes;
                of_faults += f64::from(sums.squares * added.clamp(-1.0, 1.0));
            }
        }
        let count = ranks.sum(self.count as f64) as u64;
        let share = ranks.sum(of_faults) / ranks.sum(self.of_noise);
        log::debug!("of {count} outliers, the faults add {share:.3} to the residual's variance");
        (count, share > HARMFUL)
    }
}

/// How much a frame varies between a pixel and its neighbours. Voxels cannot follow an edge
/// exactly, so where this is large the residual is large on a clean scan too.
fn steepness(frame: &Array2<f32>, column: usize, row: usize) -> f32 {
    let (columns, rows) = frame.dim();
    let (left, right) = (column.saturating_sub(1), (column + 1).min(columns - 1));
    let (below, above) = (row.saturating_sub(1), (row + 1).min(rows - 1));
    let neighbours = [[left, row], [right, row], [column, below], [column, above]];
    neighbours.map(|at| (frame[at] - frame[[column, row]]).abs()).into_iter().fold(0.0, f32::max)
}
