//! The problem, and the iterative methods that solve it. Each is written once, against a [`Workspace`].

pub(crate) mod arrays;
mod balance;
mod cgls;
mod choice;
mod constraints;
mod data_term;
mod density;
mod filtered;
mod lalm;
mod lean;
mod norm;
mod pdcp;
mod pdfw;
mod problem;
pub(crate) mod regulariser;
mod row_response;
mod screening;
mod sirt;
mod step_profile;
mod stopping;
mod subsets;
mod sweep;

pub use choice::Schedule;
pub(crate) use choice::Solver;
pub(crate) use constraints::{Constraints, SUPPORT};
pub use data_term::Misfit;
pub(crate) use data_term::{DataTerm, Faults, Onlooker, PIXEL_OFFSETS};
pub(crate) use density::Density;
pub(crate) use pdfw::OwnSteps;
pub(crate) use problem::{Beginning, Objective, Problem, Scale};
pub(crate) use regulariser::{Regulariser, Transform};
pub(crate) use screening::{Remedy, Screening};
pub(crate) use step_profile::StepProfile;
pub(crate) use stopping::{Settling, Stopping};
pub(crate) use subsets::Subsets;
pub(crate) use sweep::sweep;

use crate::error::Result;
use crate::plan::Need;
use crate::progress::Watch;
use crate::workspace::Workspace;

/// A way to minimise the cost.
///
/// Its whole state is the arrays that it [`needs`](Self::needs) and the norm that it
/// [`measure`](Self::measure)s, so that iteration k does the same however it was reached.
pub(crate) trait Method {
    /// Its arrays, besides those of the [`Problem`].
    fn needs(&self) -> Vec<Need>;

    /// The subsets that it takes the views in, if there are this many.
    fn subsets(&self, views: usize) -> Subsets {
        Subsets::new(views, 1)
    }

    /// The norm that its step sizes come from. It may overwrite all its arrays.
    fn measure(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<f64>;

    /// Sets the other arrays, given the starting image in `X`.
    fn start(&mut self, space: &mut Workspace, problem: &Problem) -> Result<()>;

    /// Runs iteration `k`, counting from 0.
    fn step(&mut self, space: &mut Workspace, problem: &Problem, norm: f64, k: usize)
    -> Result<()>;

    /// The same, and shows `onlooker` every view on the way.
    fn step_showing(
        &mut self,
        space: &mut Workspace,
        problem: &Problem,
        norm: f64,
        k: usize,
        onlooker: Onlooker,
    ) -> Result<()> {
        problem.data.show_predictions(space, &problem.data.views, onlooker)?;
        self.step(space, problem, norm, k)
    }

    /// Some methods keep an extrapolated image in `X` between steps. This replaces it with the
    /// image itself or, with `undo`, puts it back.
    fn recover_image(&mut self, _: &mut Workspace, _norm: f64, _undo: bool) -> Result<()> {
        Ok(())
    }

    /// Sets the arrays that follow from the others, before iteration `k`.
    fn recompute(&self, _: &mut Workspace, _: &Problem, _norm: f64, _k: usize) -> Result<()> {
        Ok(())
    }

    /// Takes these steps in place of its schedule's. Only Algorithm 1 is given any.
    fn follow(&mut self, _: OwnSteps) {}

    /// Whether the norm is the paper's L.
    fn measures_operator_norm(&self) -> bool {
        false
    }

    fn pace(&self) -> Pace {
        Pace::SLOW
    }

    /// The passes in which it gets as far as the default schedule did in a rehearsal.
    fn passes_for(&self, rehearsed: usize, _views: usize) -> usize {
        rehearsed
    }
}

/// How quickly a method converges, as the stopping rule needs to know.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    /// The most iterations that the rule allows.
    pub most: usize,
    /// The relative change below which its image no longer gets visibly better.
    pub tolerance: f64,
    /// Whether a small change may only mean that its steps are short.
    pub may_creep: bool,
}

impl Pace {
    const SLOW: Self = Self { most: 2000, tolerance: 0.01, may_creep: true };
}
