//! Nien and Fessler, "Fast X-ray CT image reconstruction using a linearized augmented Lagrangian
//! method with ordered subsets", 2015, with a second split v = Dx for the regulariser.
//!
//! The split has a multiplier e. In place of v, the array r holds `Dx − v + e`, which is all that
//! the image's update needs of either.

use std::f64::consts::PI;

use pdfw_kernels::rules::{Bounds, Combine, Descend, Multiply, ScaledDescend};

use super::arrays::{B, NOWHERE, T, X};
use super::balance::{self, Balance};
use super::{Method, Problem, Subsets, norm};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::progress::Watch;
use crate::workspace::{Array, Extent, Units, Workspace};

/// The data term's gradient, and then the direction of the step.
const GRADIENT: Array = Array::image("gradient", Extent::Whole);
const G: Array = Array::image("g, the mean gradient", Extent::Whole);
/// A diagonal that majorises AᵀWA.
const CURVATURE: Array = Array::image("curvature", Extent::Whole);
const E: Array = Array::image("e, the size of Dx", Extent::Whole);
const R: Array = Array::image("r, the size of Dx", Extent::Whole);

/// Keeps the step finite in voxels that no ray meets, as a part of ‖AᵀWA‖.
const LEAST_CURVATURE: f64 = 1e-6;

pub(super) struct Lalm {
    /// The blocks of D.
    pub blocks: usize,
    pub subsets: usize,
    /// Whether A has no negative element, so that AᵀWA1 is a majorising diagonal. Otherwise
    /// ‖AᵀWA‖ serves for every voxel.
    pub is_nonnegative: bool,
}

impl Method for Lalm {
    fn step(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        k: usize,
    ) -> Result<()> {
        let balance = Balance::new(problem, norm);
        let subsets = self.subsets(problem.data.views.len());
        let least_rho = balance.sigma.min(1.0);
        let rho_at = |step: usize| continuation(step).max(least_rho) as f32;

        let flat = Array::constant((norm * norm) as f32);
        let curvature = if self.is_nonnegative { CURVATURE } else { flat };
        let floor = (balance.stiffness() + LEAST_CURVATURE * norm * norm) as f32;

        for (step, subset) in (k * subsets.count..).zip(subsets.spread()) {
            let rho = rho_at(step);
            // The latest gradient's share in g follows the ρ of the step that led to it.
            let share = step.checked_sub(1).map(rho_at).map_or(1.0, |rho| rho / (rho + 1.0));
            weigh_residual(space, problem, &subset)?;
            for slab in space.slabs() {
                // g ← (ρ ∇ℓ + g) / (ρ + 1), and the direction starts as ρ ∇ℓ + (1 − ρ) g
                space.backproject(T, &subset, GRADIENT, &slab)?;
                space.map(Combine { keep: 1.0 - share, gain: share }, [G, GRADIENT], &slab)?;
                space.map(Combine { keep: rho, gain: 1.0 - rho }, [GRADIENT, G], &slab)?;
                // vᵢ ← shrink(Dᵢ x + eᵢ), eᵢ ← eᵢ + Dᵢ x − vᵢ, and the direction gains ηᵢ Dᵢᵀ rᵢ
                for (block, filter) in problem.regulariser.transform.filters.iter().enumerate() {
                    let (e, r) = (E.numbered(block), R.numbered(block));
                    balance.update_dual(space, filter, X, e, r, &slab)?;
                    balance.add_dual(space, filter, r, GRADIENT, &slab)?;
                }
                let descend = |bounds| ScaledDescend { rho, floor, bounds };
                problem.constraints.step(space, descend, [X, GRADIENT, curvature], &slab)?;
            }
        }
        Ok(())
    }

    fn start(&mut self, space: &mut Workspace, problem: &Problem) -> Result<()> {
        if self.is_nonnegative {
            space.copy(Array::constant(1.0), G)?;
            norm::weigh_projection(space, problem, G)?;
            for slab in space.slabs() {
                space.backproject(T, &problem.data.views, CURVATURE, &slab)?;
            }
        }
        space.clear(G)?;
        (0..self.blocks).try_for_each(|block| space.clear(E.numbered(block)))
    }

    fn needs(&self) -> Vec<Need> {
        let splits = (0..self.blocks).flat_map(|block| [E, R].map(|array| array.numbered(block)));
        [(X, Use::Projected), (T, Use::Backprojected)]
            .into_iter()
            .chain(self.is_nonnegative.then_some((CURVATURE, Use::Read)))
            .chain([GRADIENT, G].into_iter().chain(splits).map(|array| (array, Use::Updated)))
            .map(|(array, usage)| Need::new(array, usage))
            .collect()
    }

    fn subsets(&self, views: usize) -> Subsets {
        Subsets::new(views, self.subsets)
    }

    fn measure(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<f64> {
        balance::data_norm(space, problem, G, watch)
    }
}

/// The authors' falling sequence for the penalty ρ, which acts like momentum.
fn continuation(step: usize) -> f64 {
    let angle = PI / (step + 1) as f64;
    if step == 0 { 1.0 } else { angle * (1.0 - angle * angle / 4.0).sqrt() }
}

/// `t ← W ψ′(Ax − b)` on a subset, scaled to stand for all the views.
fn weigh_residual(space: &mut Workspace, problem: &Problem, subset: &Units) -> Result<()> {
    let scale = problem.data.views.len() as f32 / subset.len() as f32;
    for group in space.groups(subset) {
        problem.data.predict(space, X, T, &group)?;
        space.map(Combine { keep: 1.0, gain: -1.0 }, [T, B], &group)?;
        if let Some(max) = problem.data.faults.threshold {
            space.map(
                Descend { tau: 0.0, bounds: Bounds { min: -max, max } },
                [T, NOWHERE],
                &group,
            )?;
        }
        space.map(Multiply { scale }, [T, problem.data.weights], &group)?;
    }
    Ok(())
}
