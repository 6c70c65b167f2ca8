//! The line of a slice's spectrum that one view sees.

use std::f64::consts::PI;

use num_complex::{Complex32, Complex64};
use pdfw_kernels::footprint::{Purpose, Upright};

use super::kernel::{Turn, middle, turn};
use crate::backend::Model;

/// Its points are one cycle apart over the `period`, up to a cycle a pixel on both sides of 0. The
/// pixel's own spectrum has its first zero there.
pub(super) struct Line {
    period: usize,
    /// From one point to the next along x and y.
    steps: [Turn; 2],
    /// The sides of the two boxes whose blur is the voxel's footprint, in columns.
    sides: [f64; 2],
    gain: f64,
    /// Where the image's middle voxel lands, from the middle of the first column.
    middle: f64,
}

impl Line {
    pub fn new(view: &Upright, purpose: &Purpose, model: &Model, period: usize) -> Self {
        let [x, y, corner] = view.across.map(|it| f64::from(it) * f64::from(view.focal));
        let first = f64::from(view.centre_column - purpose.first_column) - 0.5;
        let least = if purpose.is_fbp() { 1.0 } else { 0.0 };
        Self {
            period,
            steps: [x, y].map(|columns| turn(columns / period as f64)),
            sides: [x.abs().max(y.abs()).max(least), x.abs().min(y.abs()).max(1e-6)],
            gain: f64::from(view.across_columns(0.0, 0.0, purpose).1),
            middle: first + corner + x * middle(model.nx) as f64 + y * middle(model.ny) as f64,
        }
    }

    /// Of a point, along x and y.
    #[inline(always)]
    pub fn frequency(&self, at: isize) -> [Turn; 2] {
        self.steps.map(|step| step.wrapping_mul(at as Turn))
    }

    /// How many cycles a voxel its points are apart along y.
    pub fn rise(&self) -> f64 {
        self.steps[1] as i64 as f64 / 2_f64.powi(64)
    }

    /// The points from 0 up, each with what turns the slice's spectrum into the view's. Those below
    /// have the conjugates, so 0 comes twice and has half.
    #[inline(always)]
    pub fn factors(&self) -> impl Iterator<Item = (isize, Complex32)> {
        let ([wide, narrow], step) = (self.sides, PI / self.period as f64);
        let gain = self.gain / self.period as f64;
        // Sines and the phase by turning, as they would otherwise take most of the time.
        let turns = [1.0, wide, narrow, -2.0 * self.middle].map(|it| Complex64::cis(step * it));
        let mut now = [Complex64::ONE; 4];
        let rest = (1..self.period as isize).map(move |at| {
            now.iter_mut().zip(turns).for_each(|(now, turn)| *now *= turn);
            let sines = now[0].im * now[1].im * now[2].im;
            let factor = now[3] * (gain * sines / ((step * at as f64).powi(3) * wide * narrow));
            (at, Complex32::new(factor.re as f32, factor.im as f32))
        });
        std::iter::once((0, Complex32::from(0.5 * gain as f32))).chain(rest)
    }
}
