//! The default schedule.

use pdfw_kernels::rules::{AdvanceT, Combine, Residual, SubsetUpdateX};

use super::arrays::{B, GROUP, SLAB, T, X, Z};
use super::lean::{self, T_BAR};
use super::row_response::RowResponse;
use super::{Method, Problem, Subsets, norm};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::progress::Watch;
use crate::workspace::{Array, Extent, Units, Workspace};

const U: Array = Array::image("u = Aᵀt", Extent::Whole);
const DELTA: Array = Array::data("Δt of a subset", Extent::Subset);

pub(crate) fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().map_or(default, |text| text.parse().unwrap())
}

pub(super) struct Filtered {
    is_lean: bool,
    is_16_bit: bool,
    response: Option<RowResponse>,
}

impl Filtered {
    pub fn new(is_lean: bool, is_16_bit: bool) -> Self {
        Self { is_lean, is_16_bit, response: None }
    }

    /// Sets the row filter to `of(H)`.
    fn set_filter(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        of: impl Fn(f64) -> f64,
    ) -> Result<()> {
        let columns = space.model.columns as f64;
        let knee =
            knob("KNEE", 1.0) * self.subsets(problem.views.len()).stored(0).len() as f64 / columns;
        let floor = knob("FLOOR", 0.3) / columns;
        let response = self.response.get_or_insert_with(|| RowResponse::new(space.model.columns));
        response.set(space, |frequency| of(frequency.hypot(floor) / frequency.hypot(knee)))
    }

    /// `Δ ← S F S (Ax − b − t/W)` and `t ← t + Δ`.
    fn advance_t(
        space: &mut Workspace,
        problem: &Problem,
        delta: Array,
        views: &Units,
    ) -> Result<()> {
        let typical_weight = problem.typical_weight as f32;
        for group in space.groups(views) {
            space.project(X, GROUP, &group)?;
            space.map(Residual { typical_weight }, [GROUP, B, T, problem.weights], &group)?;
            space.filter_rows(GROUP, delta, &group)?;
            space.map(AdvanceT { typical_weight }, [T, delta, problem.weights], &group)?;
        }
        Ok(())
    }
}

impl Method for Filtered {
    fn step(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        k: usize,
    ) -> Result<()> {
        let subsets = self.subsets(problem.views.len());
        let count = subsets.count as f64;
        let reach = problem.lambda * f64::from(problem.transform.absolute_sum());
        let first_tau = (knob("KAPPA", 0.1) * problem.typical_value / reach)
            .min(knob("CAP", 1e3) / (norm * count * problem.typical_weight));
        let tau = first_tau / (1.0 + k as f64 / knob("DECAY", 10.0));
        let sigma = knob("GAMMA", 0.9) / (tau * count * norm);
        if k == 0 {
            log::info!("tau {tau} sigma {sigma} norm {norm} value {}", problem.typical_value);
        }
        self.set_filter(space, problem, |ramp| {
            1.0 / (1.0 / (sigma * ramp) + 1.0 / problem.typical_weight)
        })?;
        let memory = knob("ALPHA", 4.0);
        let alpha = |step: usize| (memory / (memory + step as f64)).powf(knob("APOW", 1.0)) as f32;

        if self.is_lean {
            Self::advance_t(space, problem, T_BAR, &problem.views)?;
            space.map_all(Combine { keep: 1.0, gain: 1.0 }, [T_BAR, T])?;
            return lean::descend(space, problem, tau as f32, alpha(k), k);
        }
        let every = knob("EVERY", 1.0) as usize;
        let update_x = SubsetUpdateX {
            tau: tau as f32,
            lead: (count * knob("LEAD", 1.0)) as f32,
            bounds: problem.bounds,
        };
        for (step, subset) in (k * subsets.count..).zip(subsets.spread()) {
            space.aim(DELTA, &subset);
            Self::advance_t(space, problem, DELTA, &subset)?;
            for slab in space.slabs().filter(|_| step % every == 0) {
                problem.update_z(space, X, alpha(step / every), step, &slab)?;
            }
            for slab in space.slabs() {
                space.backproject(DELTA, &subset, SLAB, &slab)?;
                space.map(update_x, [X, U, SLAB, Z], &slab)?;
            }
        }
        Ok(())
    }

    fn start(&mut self, space: &mut Workspace, _: &Problem) -> Result<()> {
        if !self.is_lean {
            space.clear(U)?;
        }
        space.clear(Z)?;
        space.clear(T)
    }

    fn needs(&self) -> Vec<Need> {
        if self.is_lean {
            return lean::needs(self.is_16_bit);
        }
        let uses = [
            (X, Use::Projected),
            (U, Use::Updated),
            (Z, Use::Updated),
            (T, Use::Updated),
            (DELTA, Use::Backprojected),
        ];
        uses.map(|(array, usage)| Need::new(array, usage)).into()
    }

    fn subsets(&self, views: usize) -> Subsets {
        Subsets::new(views, if self.is_lean { 1 } else { knob("SUBSETS", 6.0) as usize })
    }

    /// ‖AₛᵀHAₛ‖ for the largest subset.
    fn measure(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<f64> {
        let subset = self.subsets(problem.views.len()).stored(0);
        self.set_filter(space, problem, |ramp| ramp)?;
        norm::fill_with_noise(space, 0.02)?;
        let norm = norm::power_iteration(space, watch, 6..20, 0.01, |space| {
            for group in space.groups(&subset) {
                space.project(X, GROUP, &group)?;
                space.filter_rows(GROUP, T, &group)?;
            }
            space.slabs().try_for_each(|slab| space.backproject(T, &subset, X, &slab))
        })?;
        Ok(if norm > 0.0 { norm } else { 1.0 })
    }

    fn patience(&self) -> [usize; 2] {
        if self.is_lean { [20, 600] } else { [8, 200] }
    }
}
