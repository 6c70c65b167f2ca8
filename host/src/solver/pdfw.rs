//! Algorithm 1 of Ongie, Murthy, Balzano and Fessler, "A memory-efficient algorithm for
//! large-scale sparsity regularized image reconstruction", CT Meeting 2018.

use pdfw_kernels::rules::UpdateX;
use pdfw_kernels::schedule::Steps;

use super::arrays::{B, GROUP, NOWHERE, SLAB, T, X, X_BAR, Z};
use super::balance::{self, Balance};
use super::{Method, Problem, Schedule, norm};
use crate::error::{Result, ensure};
use crate::plan::{Need, Use};
use crate::progress::Watch;
use crate::workspace::Workspace;

/// A caller's steps, from the iteration and L.
pub(crate) type OwnSteps = std::rc::Rc<dyn Fn(usize, f64) -> Steps>;

pub(super) struct Pdfw {
    /// `Auto` is S2 with balanced steps, for operators that have no detector rows to filter.
    pub schedule: Schedule,
    pub is_16_bit: bool,
    pub own: Option<OwnSteps>,
}

impl Pdfw {
    fn extrapolates(&self) -> bool {
        self.schedule != Schedule::S1
    }

    fn steps(&self, problem: &Problem, norm: f64, k: usize) -> Result<Steps> {
        if let Some(own) = &self.own {
            let steps @ Steps { tau, sigma, alpha, theta } = own(k, norm);
            let are_positive = [tau, sigma].iter().all(|it| it.is_finite() && *it > 0.0);
            ensure!(
                are_positive && (0.0..=1.0).contains(&alpha) && theta.is_finite(),
                "the steps of iteration {k} are τ = {tau}, σ = {sigma}, α = {alpha} and θ = {theta}; \
                 give finite numbers, with τ and σ above 0, and α from 0 to 1"
            );
            return Ok(steps);
        }
        Ok(match self.schedule {
            Schedule::S1 => Steps::s1(k, norm),
            Schedule::S2 => Steps::s2(k, norm),
            Schedule::Auto => {
                let balance = Balance::new(problem, norm);
                let (tau, sigma) = (balance.tau(norm) as f32, balance.sigma as f32);
                Steps { tau, sigma, ..Steps::s2(k, norm) }
            }
        })
    }
}

impl Method for Pdfw {
    fn step(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        k: usize,
    ) -> Result<()> {
        let Steps { tau, sigma, alpha, theta } = self.steps(problem, norm, k)?;
        // With θ = 0, x̄ is x.
        let (x_bar, next_x_bar) = if self.extrapolates() { (X_BAR, X_BAR) } else { (X, NOWHERE) };

        // t ← (t + σ W (Ax̄ − b)) / (1 + σ)
        for group in space.groups(&problem.data.views) {
            problem.data.predict(space, x_bar, GROUP, &group)?;
            space.map(
                problem.data.dual_step(sigma),
                [T, GROUP, B, problem.data.weights],
                &group,
            )?;
        }
        // z ← (1 − α) z + α λ Σ Dᵢᵀ sign(Dᵢ x̄)
        for slab in space.slabs() {
            problem.regulariser.update_z(space, x_bar, alpha, k, &slab)?;
        }
        // x⁺ ← x − τ (Aᵀt + z), and x̄ ← x⁺ + θ (x⁺ − x)
        for slab in space.slabs() {
            space.backproject(T, &problem.data.views, SLAB, &slab)?;
            let update = |bounds| UpdateX { tau, theta, bounds };
            problem.constraints.step(space, update, [X, next_x_bar, SLAB, Z], &slab)?;
        }
        Ok(())
    }

    fn start(&mut self, space: &mut Workspace, _: &Problem) -> Result<()> {
        if self.extrapolates() {
            space.copy(X, X_BAR)?;
        }
        space.clear(Z)?;
        space.clear(T)
    }

    fn needs(&self) -> Vec<Need> {
        let mut needs =
            vec![Need::new(X, if self.extrapolates() { Use::Updated } else { Use::Projected })];
        needs.extend(self.extrapolates().then(|| Need::new(X_BAR, Use::Projected)));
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
        let spare = if self.extrapolates() { X_BAR } else { Z };
        match self.schedule {
            Schedule::Auto => balance::data_norm(space, problem, spare, watch),
            _ => norm::of_stacked_operator(space, problem, spare, watch),
        }
    }

    fn follow(&mut self, steps: OwnSteps) {
        self.own = Some(steps);
    }

    fn measures_operator_norm(&self) -> bool {
        self.schedule != Schedule::Auto
    }
}
