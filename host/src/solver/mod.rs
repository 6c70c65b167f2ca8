//! The iterative methods. Each is written once, against a [`Workspace`].

pub(crate) mod arrays;
mod balance;
mod filter_file;
mod filtered;
mod lalm;
mod lean;
mod norm;
mod pdcp;
mod pdfw;
mod problem;
mod row_response;
mod settling;
mod step_profile;
mod subsets;
mod sweep;
mod transform;

pub(crate) use problem::Problem;
pub(crate) use settling::Settling;
pub(crate) use step_profile::StepProfile;
pub(crate) use subsets::Subsets;
pub(crate) use transform::Transform;

use crate::error::Result;
use crate::options::{Algorithm, Layout, Options, Schedule};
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

    /// Makes `X` the current image, if between steps it is something else. With `undo`, changes
    /// it back.
    fn reveal(&mut self, _: &mut Workspace, _norm: f64, _undo: bool) -> Result<()> {
        Ok(())
    }

    /// Whether the norm is the paper's L.
    fn measures_operator_norm(&self) -> bool {
        false
    }

    /// The fewest and the most iterations that the stopping rule allows.
    fn patience(&self) -> [usize; 2] {
        [50, 2000]
    }
}

/// The method that the options ask for, in the form for this layout, if it has one.
pub(crate) fn method(
    options: &Options,
    transform: &Transform,
    layout: Layout,
) -> Option<Box<dyn Method>> {
    let is_16_bit = layout == Layout::Compact;
    let wants_lean = matches!(layout, Layout::Lean | Layout::Compact);
    if let Some(method) = proximal_method(options, transform, true) {
        return (!wants_lean).then_some(method);
    }
    // With bounds, extrapolating the duals would not give Algorithm 1's iterates.
    let unbounded = options.min.is_none() && options.max.is_none();
    match options.schedule {
        Schedule::Auto => Some(Box::new(filtered::Filtered::new(wants_lean, is_16_bit))),
        Schedule::S2 if wants_lean && unbounded => Some(Box::new(lean::LeanS2 { is_16_bit })),
        _ if layout == Layout::Lean => None,
        schedule => Some(Box::new(pdfw::Pdfw { schedule, is_16_bit })),
    }
}

/// The method that the options ask for, in a form that assumes nothing of A.
pub(crate) fn general_method(options: &Options, transform: &Transform) -> Box<dyn Method> {
    let pdfw = pdfw::Pdfw { schedule: options.schedule, is_16_bit: false };
    proximal_method(options, transform, false).unwrap_or(Box::new(pdfw))
}

fn proximal_method(
    options: &Options,
    transform: &Transform,
    is_nonnegative: bool,
) -> Option<Box<dyn Method>> {
    let (blocks, subsets) = (transform.filters.len(), options.subsets.unwrap_or(1));
    match options.algorithm {
        Algorithm::Pdcp => Some(Box::new(pdcp::Pdcp { blocks })),
        Algorithm::Lalm => Some(Box::new(lalm::Lalm { blocks, subsets, is_nonnegative })),
        Algorithm::Pdfw | Algorithm::Fbp => None,
    }
}
