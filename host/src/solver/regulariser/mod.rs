//! The regulariser, λ Σ φ(Dx). Each kind of it is a [`Penalty`], in a file of its own.

mod differences;
mod directions;
mod filter_bank;
mod isotropic;
mod prior;
mod transform;

use std::rc::Rc;

pub use differences::Differences;
pub(crate) use differences::NeighbourDifferences;
pub(crate) use directions::Directions;
pub(crate) use filter_bank::FilterBank;
pub(crate) use isotropic::IsotropicDifferences;
use pdfw_kernels::potential;
use pdfw_kernels::rules::{AdvanceU, Combine};
use pdfw_kernels::stencil::UpdateZ;
pub(crate) use prior::{PRIOR, WithPrior};
use serde::Serialize;
pub(crate) use transform::Transform;
pub(super) use transform::absolute_sum;

use super::arrays::{X, Z};
use super::{Objective, Scale};
use crate::backend::DualStep;
use crate::error::Result;
use crate::geometry::Grid;
use crate::plan::Need;
use crate::workspace::{Array, Units, Workspace};

/// The default δ of a smooth potential, as a part of the object's typical value.
const DELTA: f64 = 0.01;

/// The potential φ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Potential {
    /// |t|, which gives total variation
    #[default]
    L1,
    /// t²/2δ within δ, |t| − δ/2 beyond
    Huber,
    /// |t| − δ ln(1 + |t|/δ)
    Fair,
}

/// A kind of regulariser. All that PDFW needs of it is a subgradient.
///
/// The provided methods apply φ to each element of Dx alone. A kind that couples the elements
/// replaces them.
pub(crate) trait Penalty {
    /// D on this grid.
    fn transform(&self, grid: &Grid, directions: Directions) -> Result<Transform>;

    /// How much larger λ should be than for differences to 13 neighbours with the same
    /// [`absolute_sum`](Transform::absolute_sum).
    fn relative_lambda(&self, _: Directions) -> f64 {
        1.0
    }

    /// If it compares the image with another, the same penalty without that.
    fn without_prior(&self) -> Option<Rc<dyn Penalty>> {
        None
    }

    /// The arrays that the other methods work in.
    fn needs(&self, transform: &Transform) -> Vec<Need> {
        transform.needs()
    }

    /// One slab's part of Σ φ(Dx).
    fn value(
        &self,
        space: &mut Workspace,
        of: &Regulariser,
        x: Array,
        slab: &Units,
    ) -> Result<f64> {
        of.transform.penalty(space, of.potential, x, slab)
    }

    /// The weights of the neighbours, if [`add_subgradient`](Self::add_subgradient) is no more than
    /// the stencil for first differences. Other work can then share its sweep.
    fn first_differences(&self, _: &Transform) -> Option<[f32; 13]> {
        None
    }

    /// `z ← keep z + gain Dᵀφ′(Dx)` on one slab.
    fn add_subgradient(
        &self,
        space: &mut Workspace,
        of: &Regulariser,
        x: Array,
        blend: Combine,
        slab: &Units,
    ) -> Result<()> {
        of.transform.add_gradient(space, of.potential, x, blend, Z, slab)
    }
}

/// A penalty on one grid, with its weight.
#[derive(Clone)]
pub(crate) struct Regulariser {
    pub lambda: f64,
    pub potential: potential::Potential,
    pub transform: Transform,
    penalty: Rc<dyn Penalty>,
}

impl Regulariser {
    /// `transform` is what the objective's penalty gave for the grid.
    pub fn new(objective: &Objective, transform: Transform, lambda: f64, scale: Scale) -> Self {
        let delta = objective.delta.unwrap_or(DELTA * scale.value) as f32;
        let potential = match objective.potential {
            Potential::L1 => potential::Potential::L1,
            Potential::Huber => potential::Potential::huber(delta),
            Potential::Fair => potential::Potential::fair(delta),
        };
        Self { lambda, potential, transform, penalty: Rc::clone(&objective.penalty) }
    }

    /// Its value for the image in `X`.
    pub fn value(&self, space: &mut Workspace) -> Result<f64> {
        let slabs = space.slabs().map(|slab| self.penalty.value(space, self, X, &slab));
        Ok(self.lambda * slabs.sum::<Result<f64>>()?)
    }

    /// The largest that an element of its subgradient, and so of z, can be.
    pub fn largest_subgradient(&self) -> f64 {
        // An empty sum is −0, which would turn a step negative.
        (self.lambda * f64::from(self.transform.absolute_sum())).abs()
    }

    /// The Frank-Wolfe step on one slab: `z ← (1 − α) z + α λ Dᵀφ′(Dx)`. The number of the `step`
    /// seeds the rounding of a 16-bit z.
    pub fn update_z(
        &self,
        space: &mut Workspace,
        x: Array,
        alpha: f32,
        step: usize,
        slab: &Units,
    ) -> Result<()> {
        space.set_coding(Z, self.lambda as f32 * self.transform.absolute_sum(), step);
        self.penalty.add_subgradient(space, self, x, self.blend(alpha), slab)
    }

    /// `advance_u` on its `arrays`, and then [`update_z`](Self::update_z) for the image in `X`.
    pub fn advance_duals(
        &self,
        space: &mut Workspace,
        advance_u: AdvanceU,
        arrays: [Array; 3],
        alpha: f32,
        step: usize,
        slab: &Units,
    ) -> Result<()> {
        match self.penalty.first_differences(&self.transform).filter(|_| !space.is_16_bit(Z)) {
            Some(weights) => {
                let Combine { keep, gain } = self.blend(alpha);
                let update_z = UpdateZ { weights, potential: self.potential, keep, gain };
                space.advance_duals(&DualStep { advance_u, update_z }, X, arrays, slab)
            }
            None => {
                space.map(advance_u, arrays, slab)?;
                self.update_z(space, X, alpha, step, slab)
            }
        }
    }

    fn blend(&self, alpha: f32) -> Combine {
        Combine { keep: 1.0 - alpha, gain: alpha * self.lambda as f32 }
    }
}
