//! What is minimised: ½ ‖Ax − b‖²_W + λ Σ φ(Dx), within bounds.

use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Bounds, Distance, Dot, Residual};

use super::arrays::{B, GROUP, NOWHERE, T, X, Z};
use super::row_response::RowResponse;
use super::{StepProfile, Transform};
use crate::error::Result;
use crate::options::{self, Options};
use crate::workspace::{Array, Units, Workspace};

/// The default δ, as a part of the object's typical value.
const DELTA: f64 = 0.01;

#[derive(Clone)]
pub(crate) struct Problem {
    pub lambda: f64,
    pub potential: Potential,
    pub transform: Transform,
    pub bounds: Bounds,
    /// The array W, or the constant 1.
    pub weights: Array,
    /// The views that are fitted. Any after them are held out.
    pub views: Units,
    /// The size of a typical voxel value, from the data alone.
    pub typical_value: f64,
    /// The size of a typical weight.
    pub typical_weight: f64,
    /// For the default schedule on a scan.
    pub step_profile: StepProfile,
}

impl Problem {
    /// The problem that fits the first `views` views.
    pub fn new(
        options: &Options,
        lambda: f64,
        transform: Transform,
        weights: Array,
        views: usize,
        [typical_value, typical_weight]: [f64; 2],
    ) -> Self {
        let delta = options.delta.unwrap_or(DELTA * typical_value) as f32;
        Self {
            lambda,
            potential: match options.potential {
                options::Potential::L1 => Potential::L1,
                options::Potential::Huber => Potential::huber(delta),
                options::Potential::Fair => Potential::fair(delta),
            },
            transform,
            bounds: Bounds {
                min: options.min.map_or(Bounds::NONE.min, |min| min as f32),
                max: options.max.map_or(Bounds::NONE.max, |max| max as f32),
            },
            weights,
            views: 0..views,
            typical_value,
            typical_weight,
            step_profile: StepProfile::default(),
        }
    }

    /// The cost of the image in `X`.
    pub fn cost(&self, space: &mut Workspace) -> Result<f64> {
        let mut cost = 0.0;
        for group in space.groups(&self.views) {
            space.project(X, GROUP, &group)?;
            cost += space.map(Distance { scale: 0.5 }, [GROUP, B, self.weights], &group)?;
        }
        Ok(cost + self.lambda * self.transform.penalty(space, self.potential, X)?)
    }

    /// The ramp-filtered misfit of views that were not fitted, whose part of `T` it overwrites. By
    /// the Fourier slice theorem it is the image's squared error as they see it, plus a constant.
    pub fn error_seen_by(&self, space: &mut Workspace, views: &Units) -> Result<f64> {
        RowResponse::new(space.model.columns).set(space, |frequency| frequency)?;
        let (residual, mut error) = (Residual { typical_weight: self.typical_weight as f32 }, 0.0);
        for group in space.groups(views) {
            space.project(X, GROUP, &group)?;
            space.map(residual, [GROUP, B, NOWHERE, self.weights], &group)?;
            space.filter_rows(GROUP, T, &group)?;
            error += space.map(Dot { scale: 1.0 }, [GROUP, T], &group)?;
        }
        Ok(error)
    }

    /// The Frank-Wolfe step on one slab: `z ← (1 − α) z + α λ Σ Dᵢᵀ φ′(Dᵢ x)`.
    pub fn update_z(
        &self,
        space: &mut Workspace,
        x: Array,
        alpha: f32,
        step: usize,
        slab: &Units,
    ) -> Result<()> {
        let lambda = self.lambda as f32;
        space.set_coding(Z, lambda * self.transform.absolute_sum(), step);
        self.transform.add_gradient(
            space,
            self.potential,
            x,
            [1.0 - alpha, alpha * lambda],
            Z,
            slab,
        )
    }
}
