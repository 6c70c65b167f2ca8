//! Step sizes that balance A against D and follow the data's scale, in any unit.
//!
//! With one step size for both duals, the regulariser's would need thousands of iterations to
//! reach ±λ, or else the image's step would be tiny.

use pdfw_kernels::rules::UpdateS;
use pdfw_kernels::stencil::{Direction, Filter};

use super::regulariser::absolute_sum;
use super::{Problem, Transform, norm};
use crate::error::Result;
use crate::progress::Watch;
use crate::workspace::{Array, Units, Workspace};

/// [`Balance::jump`] as a part of the typical value, and the factor on σ. Both were tuned on the
/// paper's problem.
const JUMP: f64 = 0.12;
const SIGMA: f64 = 0.22;
/// The least step of the data's dual, which holds where there is next to no regulariser.
const LEAST_SIGMA: f64 = 0.005;

/// The steps of both duals, and what they leave for the image.
pub(super) struct Balance<'a> {
    problem: &'a Problem,
    /// The difference between neighbours that takes the regulariser's dual from 0 to λ in a step.
    jump: f64,
    /// The step of the data's dual.
    pub sigma: f64,
}

impl<'a> Balance<'a> {
    /// `norm` is [`data_norm`].
    pub fn new(problem: &'a Problem, norm: f64) -> Self {
        let jump = JUMP * problem.scale.value;
        let mut balance = Self { problem, jump, sigma: 0.0 };
        // As for a quadratic whose curvature runs from the regulariser's to the data term's.
        balance.sigma = (SIGMA * balance.stiffness().sqrt() / norm).max(LEAST_SIGMA);
        balance
    }

    /// The image's step, from `τ (σ ‖W^½A‖² + Σ ηᵢ ‖Dᵢ‖²) ≤ 1`.
    pub fn tau(&self, norm: f64) -> f64 {
        (self.sigma * norm * norm + self.stiffness()).recip()
    }

    /// A bound on `Σ ηᵢ ‖Dᵢ‖²`, where ηᵢ is the step of block i's dual.
    pub fn stiffness(&self) -> f64 {
        2.0 * self.problem.regulariser.lambda
            * f64::from(self.problem.regulariser.transform.absolute_sum())
            / self.jump
    }

    /// One block's part in the step, on one slab: `dx ← Dᵢ x`, then [`UpdateS`] on `s` and `dx`.
    pub fn update_dual(
        &self,
        space: &mut Workspace,
        filter: &Filter,
        x: Array,
        s: Array,
        dx: Array,
        slab: &Units,
    ) -> Result<()> {
        let threshold = self.threshold(filter) as f32;
        space.convolve(filter, Direction::Forward, x.on(&space.with_halo(slab)), dx.on(slab))?;
        space
            .map(
                UpdateS { potential: self.problem.regulariser.potential, threshold },
                [s, dx],
                slab,
            )
            .map(drop)
    }

    /// `out += ηᵢ Dᵢᵀ dual` on one slab. As taps start at y = 0, it reads no later slab.
    pub fn add_dual(
        &self,
        space: &mut Workspace,
        filter: &Filter,
        dual: Array,
        out: Array,
        slab: &Units,
    ) -> Result<()> {
        let eta = (self.problem.regulariser.lambda / self.threshold(filter)) as f32;
        let mut scaled = filter.clone();
        scaled.iter_mut().for_each(|tap| tap.weight *= eta);
        let touching = space.with_halo(slab).start..slab.end;
        space.convolve(&scaled, Direction::Transposed, dual.on(&touching), out.on(slab))
    }

    /// λ / ηᵢ: what the filter gives across an edge as high as `jump`.
    fn threshold(&self, filter: &Filter) -> f64 {
        self.jump * f64::from(absolute_sum(filter)) / 2.0
    }
}

/// ‖W^½ A‖, from just above. Overwrites `X`, `T` and the image `spare`.
pub(super) fn data_norm(
    space: &mut Workspace,
    problem: &Problem,
    spare: Array,
    watch: &mut Watch,
) -> Result<f64> {
    let mut unregularised = problem.clone();
    unregularised.regulariser.transform = Transform::NONE;
    norm::of_stacked_operator(space, &unregularised, spare, watch)
}
