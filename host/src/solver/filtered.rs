//! The default schedule: Algorithm 1 with a ramp-filtered dual step, on subsets of the views.
//!
//! As in stochastic PDHG (Chambolle, Ehrhardt, Richtárik and Schönlieb, SIAM J. Optim. 28, 2018),
//! u = Aᵀt is kept up to date, and is extrapolated in place of x. The fixed points are those of
//! Algorithm 1.

use pdfw_kernels::rules::{AdvanceT, AdvanceU, AdvanceX, Assign, Combine, Multiply, Residual};
use pdfw_kernels::schedule::{Scales, Steps};

use super::arrays::{B, GROUP, SLAB, T, X, Z};
use super::lean::{self, T_BAR};
use super::row_response::RowResponse;
use super::step_profile::PROFILE;
use super::sweep::{WAITING, sweep};
use super::{Beginning, Method, Onlooker, Pace, Problem, Subsets, norm};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::progress::{Heartbeat, Watch};
use crate::workspace::{Array, Extent, Units, Workspace};

const U: Array = Array::image("u = Aᵀt", Extent::Whole);
const DELTA: Array = Array::data("Δt of a subset", Extent::Subset);

/// In 16 bits, u is bounded by this many times what would move a voxel by a typical value in one
/// pass. Its rounding errors add up, so it is computed afresh from t after this many passes.
const U_BOUND: f64 = 16.0;
const U_LIFETIME: usize = 4;

/// The images that are kept besides x.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Duals {
    /// z and u.
    Both { is_16_bit: bool },
    /// z alone. Without u there can be only one subset.
    OnlyZ { is_16_bit: bool },
}

pub(super) struct Filtered {
    duals: Duals,
    most_subsets: usize,
    /// Made on first use, which in a resumed run is a step.
    response: Option<RowResponse>,
}

impl Method for Filtered {
    fn step(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        k: usize,
    ) -> Result<()> {
        self.step_showing(space, problem, norm, k, &mut |_, _| Ok(()))
    }

    fn step_showing(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        k: usize,
        onlooker: Onlooker,
    ) -> Result<()> {
        let subsets = self.subsets(problem.data.views.len());
        let (scales, weight) = (self.scales(problem, norm), problem.scale.weight);
        let Steps { tau, sigma, alpha, .. } = scales.steps(k, 0);
        // F = σH / (1 + σH/w)
        let filter = |ramp: f64| (weight.recip() + (f64::from(sigma) * ramp).recip()).recip();
        self.set_filter(space, problem, filter)?;
        let gain = filter(1.0) as f32;

        if !self.keeps_u() {
            advance_t(space, problem, gain, T_BAR, &problem.data.views, onlooker)?;
            space.map_all(Combine { keep: 1.0, gain: 1.0 }, [T_BAR, T])?;
            return lean::descend(space, problem, tau, alpha, k);
        }
        let u_bound = u_bound(scales);
        if space.is_16_bit(U) && k > 0 && k.is_multiple_of(U_LIFETIME) {
            self.recompute(space, problem, norm, k)?;
        }
        let mut heartbeat = Heartbeat::start();
        for (turn, subset) in subsets.spread().enumerate() {
            let Steps { tau, alpha, theta, .. } = scales.steps(k, turn);
            // Δ ← F (Aₛx − b − t/W), and t ← t + Δ
            space.move_to(DELTA, &subset);
            advance_t(space, problem, gain, DELTA, &subset, onlooker)?;
            let (z_lead, step) = (Scales::Z_LEAD, k * subsets.count + turn);
            space.set_coding(U, u_bound, !step);
            let find = |space: &mut Workspace, slab: &Units, direction| {
                space.backproject(DELTA, &subset, direction, slab)?;
                // u ← u + AₛᵀΔ, and z⁺ ← (1 − α) z + α λ Σ Dᵢᵀ sign(Dᵢ x)
                let (advance_u, arrays) = (AdvanceU { lead: theta, z_lead }, [U, direction, Z]);
                problem.regulariser.advance_duals(space, advance_u, arrays, alpha, step, slab)
            };
            // x ← x − τ P (u + θ AₛᵀΔ + z⁺ + ½ (z⁺ − z))
            let descend = |space: &mut Workspace, slab: &Units, direction| {
                for (band, scale) in problem.step_profile.bands(slab) {
                    let update = |bounds| AdvanceX { tau: tau * scale, z_lead, bounds };
                    problem.constraints.step(space, update, [X, direction, Z, PROFILE], &band)?;
                }
                Ok(())
            };
            sweep(space, find, descend)?;
            heartbeat.beat(k + 1, turn + 1, subsets.count);
        }
        Ok(())
    }

    fn start(&mut self, space: &mut Workspace, _: &Problem) -> Result<()> {
        if self.keeps_u() {
            space.clear(U)?;
        }
        space.clear(Z)?;
        space.clear(T)
    }

    fn needs(&self) -> Vec<Need> {
        let is_16_bit = match self.duals {
            Duals::Both { is_16_bit } => is_16_bit,
            Duals::OnlyZ { is_16_bit } => return lean::needs(is_16_bit),
        };
        let uses = [
            (X, Use::Projected),
            (U, Use::Updated),
            (Z, Use::Updated),
            (T, Use::Updated),
            (DELTA, Use::Backprojected),
            (PROFILE, Use::Read),
            (WAITING, Use::Updated),
        ];
        let need =
            |(array, usage)| Need { array, usage, is_16_bit: is_16_bit && [U, Z].contains(&array) };
        uses.map(need).into()
    }

    fn subsets(&self, views: usize) -> Subsets {
        if self.keeps_u() {
            Subsets::usual(views, self.most_subsets)
        } else {
            Subsets::new(views, 1)
        }
    }

    /// ‖AₛᵀHAₛ‖ for the largest subset, with each voxel's step scale.
    fn measure(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<f64> {
        let subset = self.subsets(problem.data.views.len()).stored(0);
        self.set_filter(space, problem, |ramp| ramp)?;
        norm::fill_with_noise(space, 0.02)?;
        let steps = if problem.beginning == Beginning::Near { 3..3 } else { 6..20 };
        let norm = norm::power_iteration(space, watch, steps, 0.015, |space| {
            for group in space.groups(&subset) {
                space.project(X, GROUP, &group)?;
                space.filter_rows(GROUP, T, &group)?;
            }
            for slab in space.slabs() {
                space.backproject(T, &subset, X, &slab)?;
                for (band, scale) in problem.step_profile.bands(&slab).filter(|_| self.keeps_u()) {
                    space.map(Multiply { scale }, [X, PROFILE], &band)?;
                }
            }
            Ok(())
        })?;
        Ok(if norm > 0.0 { norm } else { 1.0 })
    }

    fn recompute(
        &self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        k: usize,
    ) -> Result<()> {
        if !self.keeps_u() {
            return Ok(());
        }
        // The seed is set here, as a resumed run lacks the one that the last step left.
        space.set_coding(U, u_bound(self.scales(problem, norm)), k);
        for slab in space.slabs() {
            space.backproject(T, &problem.data.views, SLAB, &slab)?;
            space.map(Assign { scale: 1.0 }, [U, SLAB], &slab)?;
        }
        Ok(())
    }

    fn pace(&self) -> Pace {
        Pace { most: 300, may_creep: false, ..Pace::SLOW }
    }

    /// Without u a pass is one step, in place of one for each subset.
    fn passes_for(&self, rehearsed: usize, views: usize) -> usize {
        let usual = Subsets::usual(views, self.most_subsets).count;
        (rehearsed * usual / self.subsets(views).count).min(self.pace().most)
    }
}

impl Filtered {
    pub fn new(duals: Duals, most_subsets: usize) -> Self {
        Self { duals, most_subsets, response: None }
    }

    fn scales(&self, problem: &Problem, norm: f64) -> Scales {
        Scales {
            value: problem.scale.value,
            weight: problem.scale.weight,
            subgradient: problem.regulariser.largest_subgradient(),
            norm,
            subsets: self.subsets(problem.data.views.len()).count,
        }
    }

    fn keeps_u(&self) -> bool {
        matches!(self.duals, Duals::Both { .. })
    }

    /// Sets the row filter to a function of H.
    ///
    /// AₛAₛᵀ falls as 1/frequency only while neighbouring views overlap in the frequency plane. So
    /// the ramp levels off there, and at the lowest frequency that the detector holds.
    fn set_filter(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        of: impl Fn(f64) -> f64,
    ) -> Result<()> {
        if self.response.is_none() && self.keeps_u() {
            problem.step_profile.write(space)?;
        }
        let columns = space.model.columns;
        let knee = self.subsets(problem.data.views.len()).stored(0).len() as f64 / columns as f64;
        let floor = 0.3 / columns as f64;
        let response = self.response.get_or_insert_with(|| RowResponse::new(columns));
        response.set(space, |frequency| of(frequency.hypot(floor) / frequency.hypot(knee)))
    }
}

fn u_bound(scales: Scales) -> f32 {
    let first_pass = f64::from(scales.steps(0, 0).tau) * scales.subsets as f64;
    (U_BOUND * scales.value / first_pass) as f32
}

/// `gain` is the largest of the row filter that has been set.
fn advance_t(
    space: &mut Workspace,
    problem: &Problem,
    gain: f32,
    delta: Array,
    views: &Units,
    onlooker: Onlooker,
) -> Result<()> {
    let typical_weight = problem.scale.weight as f32;
    for group in space.groups(views) {
        problem.data.show_predictions(space, &group, onlooker)?;
        space.map(
            Residual { typical_weight, threshold: problem.data.threshold(), gain },
            [GROUP, B, T, problem.data.weights],
            &group,
        )?;
        space.filter_rows(GROUP, delta, &group)?;
        space.map(AdvanceT { typical_weight }, [T, delta, problem.data.weights], &group)?;
    }
    Ok(())
}
