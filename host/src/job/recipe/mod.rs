//! Everything that a run decides, as one pure function of the request and the measurements.
//!
//! Nothing here sees the device, the budget, the ranks or `--slices`.

mod record;
mod wedge;

pub use record::RecipeRecord;
pub(crate) use wedge::is_wide;

pub use super::request::Trust;
pub(crate) use super::request::{Finish, Verdict};
use super::request::{Lambda, Minimisation, Start, Task};
use crate::backend::Model;
use crate::geometry::{Beam, Geometry, Grid, Wedge};
use crate::plan::Layout;
use crate::solver::{
    Beginning, Density, Method, Objective, Remedy, Schedule, Solver, Stopping, Transform,
};

/// With fewer voxels or pixels across than this, half size loses too much of the object.
const FEWEST_ACROSS: usize = 96;
/// From more views than this for each of them, FBP has few streaks, and is the sharper start.
const MOST_VIEWS: f64 = 0.4;
/// With this many views as well, FBP has no streaks to remove, and a few passes do.
const PLENTY: usize = 120;
/// In more voxels than this a pass is no longer quick.
pub(crate) const QUICK_VOXELS: u64 = 2_000_000;
/// Fewer slices or rows than this are not binned, as too few would be left to fill a vector.
const FEWEST_ALONG: usize = 24;

/// The facts about a scan that its recipe follows from.
#[derive(Clone, Copy, Default)]
pub(crate) struct Measurements {
    pub holds_counts: bool,
    /// Whether the line integrals are negative beyond noise.
    pub has_negative_contrast: bool,
    pub states_volume: bool,
    /// False in a plan that is made before the projections exist.
    pub has_pixels: bool,
    /// Whether it resumes a run that was to look for faults only when streaks would have gone.
    pub looks_late: bool,
    pub views: usize,
    pub voxels: u64,
    /// The voxels or the pixels across the axis, whichever are fewer, and the same along it.
    pub across: usize,
    pub along: usize,
    pub wedge: Option<Wedge>,
    /// Whether a wide wedge is missing, and the outline that the views see is a circle's.
    pub is_round: bool,
    /// How far the slices lie from the rows, in rows, if each ray is level and they are as thick.
    pub slices_off_rows: f64,
    /// `None` until they have run. They change nothing that a plan depends on.
    pub trials: Option<Verdict>,
}

impl Measurements {
    /// Those that follow from these views and the whole `volume`.
    pub fn of_geometry(geometry: &Geometry, views: &[usize], volume: &Grid) -> Self {
        Self {
            views: views.len(),
            voxels: volume.len(),
            across: volume.nx.min(volume.ny).min(geometry.columns),
            along: volume.nz.min(geometry.rows),
            wedge: Wedge::of(geometry, views),
            slices_off_rows: off_rows(geometry, volume),
            ..Self::default()
        }
    }
}

fn off_rows(geometry: &Geometry, volume: &Grid) -> f64 {
    let is_level = geometry.beam != Beam::Cone && geometry.rise() == 0.0;
    let is_as_thick = (geometry.pitch_at_axis()[0] / volume.dz - 1.0).abs() < 1e-3;
    if !is_level || !is_as_thick || geometry.has_a_slice_per_row(volume) {
        return 0.0;
    }
    let off = (geometry.height_at_axis(0, 0.0) - volume.position([0.0; 3]).z) / volume.dz;
    // Two decimals, so that rounding errors leave slices on their rows.
    (100.0 * (off - off.round()).abs()).round() / 100.0
}

/// An iterative solve, with nothing left open.
#[derive(Clone)]
pub(crate) struct Recipe {
    pub objective: Objective,
    pub lambda: f64,
    pub solver: Solver,
    pub start: Origin,
    /// Whether the trials can rehearse it.
    pub is_plain: bool,
    /// Whether it is left to the data, and starts from the FBP of plenty of views.
    pub is_dense: bool,
    /// Whether its volume is so large besides, that a tenth of a dB is not worth a pass.
    pub is_brief: bool,
    pub stopping: Stopping,
    pub finish: Finish,
    /// The variance of a last blur along z, in slices squared. A row that sees two slices is blind
    /// to what alternates between them, and this interpolates what the rows see instead.
    pub across_rows: f64,
    /// The same within each slice: see [`Verdict::deringing`].
    pub deringing: f64,
    /// Whether the fits that make the start keep to the disc of the object's outline.
    pub starts_in_disc: bool,
    /// Whether what the rays cross outside the volume is modelled.
    pub pads: bool,
    pub wedge: Option<Wedge>,
}

/// The image that the iterations start from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    Zero,
    Given,
    Fbp,
    /// The same problem, solved with this many slices and two voxels across in one.
    HalfSize {
        slices: usize,
    },
}

impl Recipe {
    pub fn decide(task: &Task, asked: &Minimisation, measured: &Measurements) -> Self {
        let Minimisation { mut objective, solver, iterations, tolerance, .. } = asked.clone();
        // Line integrals with a given λ pose a problem that is solved as it stands.
        let is_literal = matches!(asked.lambda, Lambda::Given(_)) && !measured.holds_counts;
        if is_literal {
            objective.screening =
                objective.screening.replacing(Remedy::WhereNeeded, Remedy::Suggested);
        }
        let verdict = measured.trials.unwrap_or_default();
        let is_signed = measured.has_negative_contrast || verdict.is_signed;
        if is_signed && asked.may_go_negative && !is_literal {
            objective.constraints.bounds.min = f32::NEG_INFINITY;
        }
        let may_improve_fbp = matches!(task.start, Start::Fbp)
            && matches!(solver, Solver::Pdfw { schedule: Schedule::Auto, .. })
            && iterations != Some(0);
        if let Some(missing) = measured.wedge {
            wedge::allow_for(missing, &mut objective, may_improve_fbp);
        }
        let Measurements { views, across, along, wedge, .. } = *measured;
        let is_sparse = across >= FEWEST_ACROSS && views as f64 <= MOST_VIEWS * across as f64;
        // The solves that come first know neither the user's volumes nor what a wedge holds.
        let is_plain = may_improve_fbp
            && wedge.is_none()
            && objective.penalty.without_prior().is_none()
            && !objective.constraints.has_support
            && objective.constraints.density == Density::Unused;
        let start = match task.start {
            Start::Zero => Origin::Zero,
            Start::File(_) | Start::Array(_) => Origin::Given,
            Start::Fbp if is_plain && is_sparse && !verdict.needs_fbp => {
                Origin::HalfSize { slices: if along >= FEWEST_ALONG { 2 } else { 1 } }
            }
            Start::Fbp => Origin::Fbp,
        };

        let (lambda, smoothing, trials) = match asked.lambda {
            Lambda::Given(lambda) => (lambda, 1.0, None),
            Lambda::Auto { smoothing } => (
                smoothing * measured.trials.map_or(0.0, |it| it.lambda),
                smoothing,
                measured.trials,
            ),
        };
        let rehearsed = trials.filter(|_| is_plain).and_then(|it| Some((it.passes?, it.finish)));
        let mut stopping = match (iterations, tolerance, rehearsed) {
            (Some(iterations), ..) => Stopping::After(iterations),
            (None, None, Some((passes, _))) => Stopping::Rehearsed(passes),
            _ => Stopping::WhenSettled { tolerance },
        };
        let finish = match rehearsed.map_or(Finish::None, |(_, finish)| finish) {
            // The residual grows with λ, and adding back more of it would undo the smoothing.
            Finish::Restore { soften, gain, blur } => {
                Finish::Restore { soften, gain: gain / smoothing.max(1.0), blur }
            }
            Finish::Fbp { blur }
                if smoothing == 1.0 && matches!(stopping, Stopping::Rehearsed(_)) =>
            {
                stopping = Stopping::Rehearsed(0);
                Finish::Fbp { blur }
            }
            _ => Finish::None,
        };
        let pads =
            task.pads.unwrap_or(!measured.states_volume || measured.has_pixels && !is_literal);
        let is_free = may_improve_fbp && matches!(asked.lambda, Lambda::Auto { .. });
        let is_dense = is_free && is_plain && !is_sparse && views >= PLENTY && !measured.looks_late;
        let off = if is_free { measured.slices_off_rows } else { 0.0 };
        let across_rows =
            if matches!(finish, Finish::Fbp { .. }) { 0.0 } else { 2.0 * off * (1.0 - off) };
        let is_iterated = rehearsed.is_some() && !matches!(finish, Finish::Fbp { .. });
        let deringing = if is_iterated { verdict.deringing } else { 0.0 };
        let constraints = &mut objective.constraints;
        let starts_in_disc = is_free
            && measured.is_round
            && constraints.density == Density::ShapesStart
            && !constraints.has_support;
        constraints.has_support |= starts_in_disc;
        Self {
            objective,
            lambda,
            solver,
            start,
            is_plain,
            is_dense,
            is_brief: is_dense && measured.voxels > QUICK_VOXELS,
            stopping,
            finish,
            across_rows,
            deringing,
            starts_in_disc,
            pads,
            wedge,
        }
    }

    /// For a solve that comes first: by the default schedule, and without the user's volumes.
    pub fn preliminary(&self, lambda: f64, stopping: Stopping) -> Self {
        let mut objective = self.objective.clone();
        objective.penalty = objective.penalty.without_prior().unwrap_or(objective.penalty);
        objective.constraints.has_support = false;
        objective.constraints.density = Density::Unused;
        objective.screening = objective.screening.replacing(Remedy::Suggested, Remedy::Never);
        let start = if self.starts_near() { self.start } else { Origin::Fbp };
        let (solver, finish) = (Solver::DEFAULT, Finish::None);
        Self { objective, lambda, solver, start, stopping, finish, starts_in_disc: false, ..*self }
    }

    /// Each subset costs a sweep through the images and, in the Fourier plane, two transforms. Half
    /// as many cost a brief run a tenth of a dB.
    pub fn most_subsets(&self) -> usize {
        if self.is_brief { 5 } else { 10 }
    }

    /// The form of its algorithm that keeps its arrays in this layout, if it has one.
    pub fn method(&self, model: &Model, of: &Transform, layout: Layout) -> Option<Box<dyn Method>> {
        self.solver.method(model, of, layout, self.most_subsets())
    }

    pub fn beginning(&self) -> Beginning {
        match self.is_dense {
            true => Beginning::Dense,
            false if self.starts_near() => Beginning::Near,
            false => Beginning::Streaked,
        }
    }

    /// Whether the starting image lacks only the finest detail.
    pub fn starts_near(&self) -> bool {
        matches!(self.start, Origin::HalfSize { .. })
    }
}
