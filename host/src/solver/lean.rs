//! Two images in place of three, by extrapolating the duals instead of the image:
//! `x̄ ← x̄ − τ (Aᵀ(2t⁺ − t) + 2z⁺ − z)`.
//!
//! With constant τ and no bounds this is Algorithm 1 with θ = 1, and `x = x̄ + τ (Aᵀt + z)`.

use pdfw_kernels::rules::{Bounds, Combine, Descend, ExtrapolateT};
use pdfw_kernels::schedule::Steps;

use super::arrays::{B, GROUP, SLAB, T, X, Z};
use super::sweep::{WAITING, sweep};
use super::{Method, Problem, norm};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::progress::Watch;
use crate::workspace::{Array, Extent, Units, Workspace};

/// 2t⁺ − t.
pub(super) const T_BAR: Array = Array::data("t̄", Extent::Whole);

pub(super) fn needs(is_16_bit: bool) -> Vec<Need> {
    vec![
        Need::new(X, Use::Projected),
        Need { is_16_bit, ..Need::new(Z, Use::Updated) },
        Need::new(T, Use::Updated),
        Need::new(T_BAR, Use::Backprojected),
        Need::new(WAITING, Use::Updated),
    ]
}

/// Updates z, and `X` by `−τ (Aᵀt̄ + 2z⁺ − z)`.
pub(super) fn descend(
    space: &mut Workspace,
    problem: &Problem,
    tau: f32,
    alpha: f32,
    k: usize,
) -> Result<()> {
    let find = |space: &mut Workspace, slab: &Units, direction| {
        space.backproject(T_BAR, &problem.data.views, direction, slab)?;
        space.map(Combine { keep: 1.0, gain: -1.0 }, [direction, Z], slab)?;
        problem.regulariser.update_z(space, X, alpha, k, slab)?;
        space.map(Combine { keep: 1.0, gain: 2.0 }, [direction, Z], slab).map(drop)
    };
    sweep(space, find, |space, slab, direction| {
        problem.constraints.step(space, |bounds| Descend { tau, bounds }, [X, direction], slab)
    })
}

/// S2, with x̄ kept in `X`.
pub(super) struct LeanS2 {
    pub is_16_bit: bool,
}

impl Method for LeanS2 {
    fn step(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        k: usize,
    ) -> Result<()> {
        let Steps { tau, sigma, alpha, .. } = Steps::s2(k, norm);
        for group in space.groups(&problem.data.views) {
            problem.data.predict(space, X, GROUP, &group)?;
            space.map(
                ExtrapolateT { update: problem.data.dual_step(sigma) },
                [T, T_BAR, GROUP, B, problem.data.weights],
                &group,
            )?;
        }
        descend(space, problem, tau, alpha, k)
    }

    fn recover_image(&mut self, space: &mut Workspace, norm: f64, undo: bool) -> Result<()> {
        let tau = Steps::s2(0, norm).tau * if undo { 1.0 } else { -1.0 };
        for slab in space.slabs() {
            space.backproject(T, &space.views(), SLAB, &slab)?;
            space.map(Combine { keep: 1.0, gain: 1.0 }, [SLAB, Z], &slab)?;
            space.map(Descend { tau, bounds: Bounds::NONE }, [X, SLAB], &slab)?;
        }
        Ok(())
    }

    fn start(&mut self, space: &mut Workspace, _: &Problem) -> Result<()> {
        space.clear(Z)?;
        space.clear(T)
    }

    fn needs(&self) -> Vec<Need> {
        needs(self.is_16_bit)
    }

    fn measure(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<f64> {
        norm::of_stacked_operator(space, problem, Z, watch)
    }

    fn measures_operator_norm(&self) -> bool {
        true
    }
}
