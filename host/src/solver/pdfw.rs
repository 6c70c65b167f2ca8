//! Algorithm 1 of Ongie, Murthy, Balzano and Fessler, "A memory-efficient algorithm for
//! large-scale sparsity regularized image reconstruction", CT Meeting 2018.

use pdfw_kernels::rules::{UpdateT, UpdateX};
use pdfw_kernels::schedule::Steps;

use super::arrays::{B, GROUP, NOWHERE, SLAB, T, X, Z};
use super::{Method, Problem, norm};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::progress::Watch;
use crate::workspace::{Array, Extent, Workspace};

const X_BAR: Array = Array::image("x̄", Extent::Whole);

pub(super) struct Pdfw {
    pub is_s2: bool,
    pub is_16_bit: bool,
}

impl Method for Pdfw {
    fn step(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        k: usize,
    ) -> Result<()> {
        let Steps { tau, sigma, alpha, theta } =
            if self.is_s2 { Steps::s2(k, norm) } else { Steps::s1(k, norm) };
        // With θ = 0, x̄ is x.
        let (x_bar, next_x_bar) = if self.is_s2 { (X_BAR, X_BAR) } else { (X, NOWHERE) };

        // t ← (t + σ W (Ax̄ − b)) / (1 + σ)
        for group in space.groups(&problem.views) {
            space.project(x_bar, GROUP, &group)?;
            space.map(UpdateT { sigma }, [T, GROUP, B, problem.weights], &group)?;
        }
        // z ← (1 − α) z + α λ Σ Dᵢᵀ sign(Dᵢ x̄)
        for slab in space.slabs() {
            problem.update_z(space, x_bar, alpha, k, &slab)?;
        }
        // x⁺ ← x − τ (Aᵀt + z), and x̄ ← x⁺ + θ (x⁺ − x)
        for slab in space.slabs() {
            space.backproject(T, &problem.views, SLAB, &slab)?;
            space.map(
                UpdateX { tau, theta, bounds: problem.bounds },
                [X, next_x_bar, SLAB, Z],
                &slab,
            )?;
        }
        Ok(())
    }

    fn start(&mut self, space: &mut Workspace, _: &Problem) -> Result<()> {
        if self.is_s2 {
            space.copy(X, X_BAR)?;
        }
        space.clear(Z)?;
        space.clear(T)
    }

    fn needs(&self) -> Vec<Need> {
        let mut needs = vec![Need::new(X, if self.is_s2 { Use::Updated } else { Use::Projected })];
        needs.extend(self.is_s2.then(|| Need::new(X_BAR, Use::Projected)));
        needs.push(Need { is_16_bit: self.is_16_bit, ..Need::new(Z, Use::Updated) });
        needs.push(Need::new(T, Use::Backprojected));
        needs
    }

    fn measure(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<f64> {
        norm::of_stacked_operator(space, problem, if self.is_s2 { X_BAR } else { Z }, watch)
    }

    fn measures_operator_norm(&self) -> bool {
        true
    }
}
