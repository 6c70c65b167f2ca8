//! A system of equations, with the method and the memory that it will be solved in.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Instant;

use super::runner::{Planned, Runner};
use super::selection::Selection;
use crate::backend::Model;
use crate::error::Result;
use crate::geometry::Grid;
use crate::job::recipe::Recipe;
use crate::plan::{Buffer, Candidate, Layout, Limits, Need, Use};
use crate::progress::Watch;
use crate::solver::arrays::{B, GROUP, SLAB, W};
use crate::solver::{
    Beginning, DataTerm, Faults, Method, Problem, Regulariser, Scale, Settling, StepProfile,
    Stopping, Subsets, Transform,
};
use crate::workspace::{Array, Extent, Pieces, Residency, Workspace};

/// The reference inside the region of interest, and NaN outside it.
pub(crate) const REFERENCE: Array = Array::image("reference", Extent::Whole);

/// The operator A with its data b and W: a part of a scan, or a user's own.
pub(crate) trait System: Sized {
    fn model(&self) -> &Arc<Model>;

    fn grid(&self) -> &Grid;

    /// The scan that it is a part of, if any.
    fn selection(&self) -> Option<&Selection> {
        None
    }

    /// The array W, or the constant 1.
    fn weights(&self) -> Array;

    /// How many views are fitted. Any after them are held out.
    fn fitted(&self) -> usize {
        self.model().views
    }

    /// The same system, with its views stored subset by subset.
    fn in_subsets(self, _: Subsets) -> Result<Self> {
        Ok(self)
    }

    /// Fills `B`, and `weights` unless it is a constant.
    fn load(&self, space: &mut Workspace, weights: Array, watch: &mut Watch) -> Result<Loaded>;

    /// Sets `X` to a direct estimate, such as the FBP. It may overwrite `T` or, without one, `B`.
    fn estimate(&self, space: &mut Workspace, watch: &mut Watch) -> Result<()>;

    /// The same, and returns the seconds that it took.
    fn timed_estimate(&self, space: &mut Workspace, watch: &mut Watch) -> Result<f64> {
        space.synchronise()?;
        let began = Instant::now();
        self.estimate(space, watch)?;
        space.synchronise()?;
        Ok(began.elapsed().as_secs_f64())
    }

    /// The arrays that [`estimate`](Self::estimate) needs if no method's are there.
    fn estimate_needs(&self) -> Vec<Need> {
        Vec::new()
    }

    fn step_profile(&self) -> StepProfile {
        StepProfile::default()
    }

    /// The detector's column behind the axis of rotation.
    fn axis(&self) -> Option<f64> {
        None
    }
}

/// What was learnt of the data while they were loaded.
pub(crate) struct Loaded {
    pub scale: Scale,
    /// Of every value and weight that this rank holds, whatever order the views are stored in.
    pub checksum: u32,
}

/// What a [`Setup`] must make room for.
#[derive(Clone)]
pub(crate) struct Demands<'a> {
    /// `None` for the direct estimate alone.
    pub recipe: Option<&'a Recipe>,
    /// The layouts to try, in order.
    pub layouts: &'a [Layout],
    pub limits: &'a Limits,
    pub has_reference: bool,
    /// What the host holds besides the workspace.
    pub extras: Vec<Buffer>,
}

pub(crate) struct Setup<S> {
    pub system: S,
    pub transform: Transform,
    pub planned: Planned,
    /// The last norm that was measured of it, and for which start. The trials solve it many times.
    pub norm: Cell<Option<(Beginning, f64)>>,
}

impl<S: System> Setup<S> {
    /// Takes the first layout that fits.
    pub fn new(runner: &Runner, system: S, demands: Demands) -> Result<Self> {
        let Demands { recipe, layouts, limits, has_reference, mut extras } = demands;
        let (model, views) = (system.model(), system.fitted());
        let transform = match recipe {
            Some(recipe) => recipe.objective.transform(system.grid())?,
            None => Transform::NONE,
        };
        let method = |layout| recipe?.method(model, &transform, layout);
        let candidate = |&layout: &Layout| {
            let (mut needs, subsets) = match recipe {
                Some(recipe) => {
                    let method = method(layout)?;
                    let shared = problem_needs(recipe, &transform, system.weights());
                    ([method.needs(), shared].concat(), method.subsets(views).count)
                }
                None if matches!(layout, Layout::Lean | Layout::Compact) => return None,
                None => (system.estimate_needs(), 1),
            };
            needs.extend(has_reference.then(|| Need::new(REFERENCE, Use::Idle)));
            Some(Candidate { layout, needs, subsets })
        };
        if let Some(recipe) = recipe {
            let bytes = recipe.objective.screening.host_bytes(model);
            extras.push(Buffer::on_host("screening the residual", bytes));
        }
        let candidates: Vec<_> = layouts.iter().filter_map(candidate).collect();
        let halo = halo_of(model, &transform);
        let planned = runner.plan(model, halo, &candidates, limits, extras)?;

        let method = method(planned.plan.layout);
        let system = match method.as_ref().map(|method| method.subsets(views)) {
            Some(subsets) if subsets.count > 1 => system.in_subsets(subsets)?,
            _ => system,
        };
        Ok(Self { system, transform, planned, norm: Cell::default() })
    }

    /// For a solve by the default schedule that comes before the main one. `extras` is what the
    /// host holds meanwhile.
    pub fn preliminary(
        runner: &Runner,
        system: S,
        recipe: &Recipe,
        limits: &Limits,
        has_reference: bool,
        mut extras: Vec<Buffer>,
    ) -> Result<Self> {
        // Opening and calibrating the scan are over by now, and have given their memory back.
        let held = system.selection().into_iter().flat_map(Selection::buffers);
        extras.extend(held.filter(|buffer| !buffer.is_freed_first));
        let demands = Demands {
            recipe: Some(recipe),
            layouts: &[Layout::Resident, Layout::Streamed],
            limits: &Limits { layout: Layout::Auto, ..limits.clone() },
            has_reference,
            extras,
        };
        Self::new(runner, system, demands)
    }

    /// The limits for work that comes first, and must take no more memory than this.
    pub fn limits_within(&self, runner: &Runner) -> Limits {
        let plan = &self.planned.plan;
        Limits {
            memory: Some(if plan.device_bytes > 0 { plan.device_bytes } else { plan.host_bytes }),
            ..runner.machine.limits.clone()
        }
    }

    /// Opens the workspace, loads the data into it, and runs `work`.
    pub fn run<T>(
        &self,
        runner: &mut Runner,
        work: impl FnOnce(&mut Workspace, &mut Watch, Loaded) -> Result<T>,
    ) -> Result<T> {
        runner.run(self.system.model(), &self.planned, |space, watch| {
            let weights = if space.holds(W) { W } else { Array::constant(1.0) };
            let loaded = self.system.load(space, weights, watch)?;
            work(space, watch, loaded)
        })
    }

    /// The form of the recipe's method that was planned.
    pub fn method(&self, recipe: &Recipe) -> Box<dyn Method> {
        let layout = self.planned.plan.layout;
        recipe.method(self.system.model(), &self.transform, layout).expect("it was planned")
    }

    pub fn problem(&self, recipe: &Recipe, scale: Scale) -> Problem {
        self.problem_of(&self.system, recipe, scale)
    }

    /// The same for a part of its system.
    pub fn problem_of(&self, system: &impl System, recipe: &Recipe, scale: Scale) -> Problem {
        let (objective, transform) = (&recipe.objective, self.transform.clone());
        let (weights, views) = (system.weights(), 0..system.fitted());
        Problem {
            data: DataTerm { weights, views, faults: Faults::default() },
            regulariser: Regulariser::new(objective, transform, recipe.lambda, scale),
            constraints: objective.constraints.clone(),
            scale,
            step_profile: system.step_profile(),
            beginning: recipe.beginning(),
        }
    }
}

/// The planes that are read beyond a slab. A user's operator may reach every plane from any other,
/// and the finish reaches the next whatever the regulariser does.
fn halo_of(model: &Model, transform: &Transform) -> usize {
    match model.custom {
        Some(_) => model.ny,
        None => transform.halo().max(usize::from(model.ny > 1 && !transform.filters.is_empty())),
    }
}

/// The memory in which the default schedule can run at all: streamed, and in the thinnest pieces.
/// A plan counts it for the solves that come first, so that no budget which it accepts fails there.
pub(crate) fn least_bytes(recipe: &Recipe, model: &Model, transform: &Transform) -> u64 {
    let halo = halo_of(model, transform);
    let method = recipe.method(model, transform, Layout::Streamed);
    let needs = method.iter().flat_map(|method| method.needs());
    let arrays = needs.chain(problem_needs(recipe, transform, W)).map(|need| need.array);
    let arrays = arrays.chain([REFERENCE]);
    let pieces =
        Pieces { slab: halo.max(1), halo, group: 1, subset: 1, windows: 1, is_fourier: false };
    let window =
        |array| Residency { array, is_16_bit: false, is_streamed: true }.buffers(model, &pieces);
    arrays.flat_map(window).sum::<u64>() + 4 * pieces.transfer_len(model) as u64
}

/// The arrays of the problem itself, which every method needs besides its own.
fn problem_needs(recipe: &Recipe, transform: &Transform, weights: Array) -> Vec<Need> {
    let data = [B].into_iter().chain((weights == W).then_some(W));
    let mut needs: Vec<_> = data.map(|array| Need::new(array, Use::Read)).collect();
    needs.extend([GROUP, SLAB].map(|array| Need::new(array, Use::Updated)));
    needs.extend(recipe.objective.constraints.needs());
    needs.extend(recipe.objective.penalty.needs(transform));
    needs.extend(recipe.objective.screening.needs());
    needs.extend(Settling::needs().filter(|_| !matches!(recipe.stopping, Stopping::After(_))));
    needs
}
