//! Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications
//! to imaging", 2011, with a step size for each dual.
//!
//! It is Algorithm 1 with a proximal step in place of the Frank-Wolfe step, for which it keeps the
//! regulariser's dual s: one image for each block of D.

use pdfw_kernels::rules::UpdateX;

use super::arrays::{B, GROUP, NOWHERE, SLAB, T, X, X_BAR};
use super::balance::{self, Balance};
use super::{Method, Problem};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::progress::Watch;
use crate::workspace::{Array, Extent, Workspace};

const S: Array = Array::image("s, the size of Dx", Extent::Whole);
const BLOCK: Array = SLAB.numbered(1);

pub(super) struct Pdcp {
    /// The blocks of D.
    pub blocks: usize,
}

impl Method for Pdcp {
    fn step(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        _: usize,
    ) -> Result<()> {
        let balance = Balance::new(problem, norm);
        let (tau, sigma) = (balance.tau(norm) as f32, balance.sigma as f32);

        // t ← (t + σ W (Ax̄ − b)) / (1 + σ)
        for group in space.groups(&problem.data.views) {
            problem.data.predict(space, X_BAR, GROUP, &group)?;
            space.map(
                problem.data.dual_step(sigma),
                [T, GROUP, B, problem.data.weights],
                &group,
            )?;
        }
        for slab in space.slabs() {
            space.backproject(T, &problem.data.views, SLAB, &slab)?;
            // sᵢ ← sᵢ + Dᵢ x̄ − shrink(sᵢ + Dᵢ x̄), and z = Σ ηᵢ Dᵢᵀ sᵢ
            for (block, filter) in problem.regulariser.transform.filters.iter().enumerate() {
                balance.update_dual(space, filter, X_BAR, S.numbered(block), BLOCK, &slab)?;
                balance.add_dual(space, filter, S.numbered(block), SLAB, &slab)?;
            }
            // x⁺ ← x − τ (Aᵀt + z), and x̄ ← 2x⁺ − x
            let update = |bounds| UpdateX { tau, theta: 1.0, bounds };
            problem.constraints.step(space, update, [X, X_BAR, SLAB, NOWHERE], &slab)?;
        }
        Ok(())
    }

    fn start(&mut self, space: &mut Workspace, _: &Problem) -> Result<()> {
        space.copy(X, X_BAR)?;
        space.clear(T)?;
        (0..self.blocks).try_for_each(|block| space.clear(S.numbered(block)))
    }

    fn needs(&self) -> Vec<Need> {
        let duals = (0..self.blocks).map(|block| (S.numbered(block), Use::Updated));
        [(X, Use::Updated), (X_BAR, Use::Projected), (T, Use::Backprojected), (BLOCK, Use::Updated)]
            .into_iter()
            .chain(duals)
            .map(|(array, usage)| Need::new(array, usage))
            .collect()
    }

    fn measure(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<f64> {
        balance::data_norm(space, problem, X_BAR, watch)
    }
}
