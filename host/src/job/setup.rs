//! Everything that is decided before anything large is allocated.

use super::load::{Selection, Totals};
use super::monitor::REFERENCE;
use crate::backend::Target;
use crate::error::Result;
use crate::fbp::Fbp;
use crate::options::{Algorithm, Layout, Options};
use crate::plan::{Allocation, Buffer, Candidate, Need, Plan, Request, Use};
use crate::scan::Scan;
use crate::solver::arrays::{B, GROUP, SLAB, T, W, X};
use crate::solver::{self, Method, Problem, Settling, StepProfile, Transform};
use crate::workspace::Array;

/// A part of a scan with the method and the memory that it will be solved in.
pub(super) struct Setup {
    pub selection: Selection,
    /// The views at the start of the selection that are fitted.
    pub fitted: usize,
    /// `None` for FBP alone.
    pub method: Option<Box<dyn Method>>,
    pub transform: Transform,
    pub weights: Array,
    pub plan: Plan,
    pub allocation: Allocation,
}

impl Setup {
    /// Takes the first of `layouts` that fits.
    pub fn new(
        scan: &Scan,
        mut selection: Selection,
        fitted: usize,
        (options, layouts): (&Options, &[Layout]),
        target: &Target,
        extras: Vec<Buffer>,
    ) -> Result<Self> {
        let iterates = options.algorithm != Algorithm::Fbp;
        let transform = Transform::new(options, &selection.grid)?;
        let weights = if iterates && scan.has_weights() { W } else { Array::constant(1.0) };

        let rereads = !iterates && Fbp::new(&selection.geometry, fitted, &selection.grid).rereads();
        let mut common = vec![Need::new(GROUP, Use::Updated)];
        common.extend((iterates || rereads).then(|| Need::new(SLAB, Use::Updated)));
        common.extend(options.reference.is_some().then(|| Need::new(REFERENCE, Use::Idle)));
        if iterates {
            common.splice(
                ..0,
                [B, weights]
                    .into_iter()
                    .filter(|&array| array == B || array == W)
                    .map(|array| Need::new(array, Use::Read)),
            );
            common.extend(transform.needs());
            common.extend(Settling::needs().filter(|_| options.iterations.is_none()));
        }
        let candidate = |&layout: &Layout| {
            let (mut needs, subsets) = if iterates {
                let method = solver::method(options, &transform, layout)?;
                (method.needs(), method.subsets(fitted).count)
            } else if matches!(layout, Layout::Resident | Layout::Streamed) {
                let mut needs = vec![Need::new(X, Use::Read), Need::new(B, Use::Backprojected)];
                needs.extend(rereads.then(|| Need::new(T, Use::Backprojected)));
                (needs, 1)
            } else {
                return None;
            };
            needs.extend(&common);
            Some(Candidate { layout, needs, subsets })
        };
        let candidates: Vec<_> = layouts.iter().filter_map(candidate).collect();
        let halo = if iterates { transform.halo() } else { 0 };
        let request = Request {
            model: &selection.model,
            target,
            resources: &options.resources,
            halo,
            extras,
        };
        let (plan, allocation) = request.plan(&candidates)?;

        let method = solver::method(options, &transform, plan.layout).filter(|_| iterates);
        if let Some(subsets) =
            method.as_ref().map(|method| method.subsets(fitted)).filter(|subsets| subsets.count > 1)
        {
            let (fit, held_out) = selection.views.split_at(fitted);
            let views = [&subsets.arrange(fit), held_out].concat();
            selection = selection.with_views(scan, views)?;
        }
        Ok(Self { selection, fitted, method, transform, weights, plan, allocation })
    }

    pub fn fbp(&self) -> Fbp<'_> {
        Fbp::new(&self.selection.geometry, self.fitted, &self.selection.grid)
    }

    pub fn problem(&self, options: &Options, lambda: f64, totals: &Totals) -> Problem {
        let typical_value = totals.typical_value(self.selection.geometry.pitch_at_axis()[1]);
        self.problem_at_scale(options, lambda, [typical_value, totals.typical_weight()])
    }

    /// `typical` is the size of a voxel's value and of a weight.
    pub fn problem_at_scale(&self, options: &Options, lambda: f64, typical: [f64; 2]) -> Problem {
        let step_profile = StepProfile::new(&self.selection.geometry, &self.selection.grid);
        Problem {
            step_profile,
            ..Problem::new(
                options,
                lambda,
                self.transform.clone(),
                self.weights,
                self.fitted,
                typical,
            )
        }
    }
}
