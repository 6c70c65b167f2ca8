//! Predicts λ from the noise and the object's detail.
//!
//! As in a Bayesian estimate, λ rises with the noise and falls with the size of the image's
//! differences: a foam wants a tenth of what a plain body does. The powers are fitted to the best λ
//! of the benchmarks' scans, and of objects like those of `tests/benchmarks/materials.py`.

use super::roughness::Roughness;
use super::selection::Selection;
use super::setup::{Loaded, System};
use crate::geometry::Wedge;
use crate::solver::Problem;

/// λ in units of [`Estimate::unit`] is this times these powers of the noise, the detail, the
/// detector's blur, and the views over their usual number...
const FACTOR: f64 = 1.75;
const POWERS: [f64; 4] = [1.45, -0.8, 0.33, -0.3];
const USUAL_VIEWS: f64 = 50.0;
/// ...or, if the regulariser alone must fill a missing wedge, this times all the roughness over the
/// root of D's absolute sum...
const WITH_WEDGE: f64 = 14.0;
/// ...and no less than this, as voxels never fit an object exactly.
const LEAST: f64 = 0.18;
/// That holds for a field of view this many voxels wide. In a wider one, fewer of the voxels lie on
/// an edge, so λ grows with this power of the width, within these factors.
const USUAL_WIDTH: f64 = 256.0;
const WIDTH_POWER: f64 = 0.6;
const WIDTH_FACTORS: [f64; 2] = [0.5, 1.75];

pub(super) struct Estimate {
    /// The λ at which the regulariser's largest subgradient balances the data term's gradient, on
    /// one voxel that is out by a typical value. Good values of λ lie within a few factors of ten of
    /// it, whatever the units.
    pub unit: f64,
    /// The likely λ, in those units.
    pub rung: f64,
    /// The data's [`Roughness`] in a voxel whose neighbours are known, as parts of the typical value.
    pub roughness: f64,
    pub noise: f64,
    pub detail: f64,
    sharpness: f64,
}

impl Estimate {
    pub fn new(sample: &Selection, problem: &Problem, loaded: &Loaded) -> Self {
        let (geometry, grid, views) = (&sample.geometry, &sample.grid, sample.fitted() as f64);
        let [row_pitch, column_pitch] = geometry.pitch_at_axis();
        let rows = if geometry.has_a_slice_per_row(grid) { 1.0 } else { grid.dz / row_pitch };
        let side = (grid.dx * grid.dy).sqrt();
        // The squared length of one voxel's column of A.
        let stiffness = views * rows * side / column_pitch * side * side;
        let Roughness { total, noise, detail, blur, .. } = loaded.roughness;
        let [roughness, noise, detail] =
            [total, noise, detail].map(|it| it / stiffness.sqrt() / problem.scale.value);
        let sharpness = loaded.roughness.sharpness();
        let taps = f64::from(problem.regulariser.transform.absolute_sum());
        if taps == 0.0 {
            return Self { unit: 0.0, rung: 0.0, roughness, noise, detail, sharpness };
        }
        let unit = problem.scale.value * problem.scale.weight * stiffness / taps;
        let whole = sample.scan.geometry();
        let width = whole.columns as f64 * whole.pitch_at_axis()[1] / side;
        let for_width =
            (width / USUAL_WIDTH).powf(WIDTH_POWER).clamp(WIDTH_FACTORS[0], WIDTH_FACTORS[1]);
        let terms = [noise, detail, blur, views / USUAL_VIEWS].into_iter().zip(POWERS);
        let for_noise = match Wedge::of(whole, &sample.views) {
            Some(_) => WITH_WEDGE * roughness / taps.sqrt(),
            None if noise > 0.0 => {
                FACTOR * terms.map(|(it, power)| it.powf(power)).product::<f64>()
            }
            None => 0.0,
        };
        let rung = for_width * for_noise.hypot(LEAST);
        Self { unit, rung, roughness, noise, detail, sharpness }
    }

    /// Gives the problem this λ, and what else its steps depend on.
    pub fn apply(&self, lambda: f64, problem: &mut Problem) {
        problem.regulariser.lambda = lambda;
        (problem.sharpness, problem.detail) = (self.sharpness, self.detail);
        problem.lambda_in_units = if self.unit > 0.0 { lambda / self.unit } else { 1.0 };
    }
}
