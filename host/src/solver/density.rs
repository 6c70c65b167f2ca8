//! `--max auto`: the density of an object of one material, as the least bound that the data allow.
//!
//! The values in an image with missing views are smeared, and tell the density poorly. But under
//! too low a bound the densest rays cannot be explained, however the matter is arranged. What they
//! lack grows in proportion to what the bound lacks, so a few fits with low bounds point to the
//! density, as in the root finding of van den Berg and Friedlander (SIAM J. Sci. Comput. 31, 2008).

use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::Penalty;

use super::arrays::X;
use super::{Method, Problem};
use crate::error::Result;
use crate::progress::{Stage, Watch};
use crate::workspace::Workspace;

/// The steps of each fit, one for each subset, within these numbers of passes.
const STEPS: usize = 100;
const PASSES: [usize; 2] = [10, 40];
/// The first two bounds, over the image's typical value, which smearing only lowers.
const FIRST: [f64; 2] = [0.85, 1.0];
/// A fit goes this part of the way to the density that is expected, so as to stay below it.
const APPROACH: f64 = 0.65;
/// The expected density is taken once a fit has come this close to it.
const CLOSE: f64 = 0.06;
const MOST_FITS: usize = 10;
/// A starting image is held under this part of the density, for as long as this many fits take.
const START_BOUND: f64 = 0.93;
const START_FITS: usize = 4;

/// A bound, and the size of the residual that it adds.
#[derive(Clone, Copy)]
struct Fit {
    bound: f64,
    excess: f64,
}

/// What the object's density is sought for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Density {
    Unused,
    /// It is the upper bound.
    Bounds,
    /// It bounds the starting image alone, which keeps the matter from piling up in streaks. The
    /// iterations then restore whatever the data show to be denser.
    ShapesStart,
}

impl Density {
    /// The upper bound, if that is wanted and the image is not empty. It improves the image in `X`
    /// on the way, and overwrites the method's other arrays.
    pub fn find(
        self,
        space: &mut Workspace,
        method: &mut dyn Method,
        problem: &Problem,
        norm: f64,
        watch: &mut Watch,
    ) -> Result<Option<f32>> {
        if self == Self::Unused {
            return Ok(None);
        }
        let subsets = method.subsets(problem.data.views.len()).count;
        let passes = (STEPS / subsets).clamp(PASSES[0], PASSES[1]);
        let (mut problem, mut done) = (problem.clone(), 0);
        let mut misfit_within = |space: &mut Workspace, bound: f64, passes: usize| {
            problem.constraints.bounds.max = problem.constraints.bounds.min.max(bound as f32);
            problem.constraints.enforce(space)?;
            method.start(space, &problem)?;
            for k in 0..passes {
                done += 1;
                watch.report(Stage::FindingDensity, done, None)?;
                method.step(space, &problem, norm, k)?;
            }
            problem.data.value(space, &problem.data.views)
        };
        let unbounded = misfit_within(space, f64::INFINITY, passes)?;
        let squares = space.squares(X)?;
        let typical = squares / space.map_all(Penalty { potential: Potential::L1 }, [X])?;
        if !typical.is_normal() {
            return Ok(None);
        }
        let density = search(typical, |bound| {
            let excess = (misfit_within(space, bound, passes)? - unbounded).max(0.0).sqrt();
            log::debug!(
                "the bound {bound:.4e} adds {:.2} times the residual",
                excess / unbounded.sqrt()
            );
            Ok(excess)
        })?;
        if self == Self::ShapesStart {
            misfit_within(space, START_BOUND * density, START_FITS * passes)?;
            return Ok(None);
        }
        log::info!("the object's density is found to be --max {}", density as f32);
        Ok(Some(density as f32))
    }
}

/// Where the excess falls to 0, by secants from below.
fn search(typical: f64, mut excess_at: impl FnMut(f64) -> Result<f64>) -> Result<f64> {
    let mut fit = |bound| excess_at(bound).map(|excess| Fit { bound, excess });
    let (mut earlier, mut last) = (fit(FIRST[0] * typical)?, fit(FIRST[1] * typical)?);
    for _ in 2..MOST_FITS {
        let slope = (earlier.excess - last.excess) / (last.bound - earlier.bound);
        // If a higher bound no longer helps, what is left is not its fault.
        let lacking = if slope > 0.0 { (last.excess / slope).min(last.bound) } else { 0.0 };
        if lacking <= CLOSE * last.bound {
            return Ok(last.bound + lacking);
        }
        (earlier, last) = (last, fit(last.bound + APPROACH * lacking)?);
    }
    Ok(last.bound)
}
