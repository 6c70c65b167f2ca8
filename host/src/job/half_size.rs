//! Starts the default schedule from the same problem at half size.
//!
//! Most passes go to removing the streaks of FBP, which coarse voxels do as well at a quarter or an
//! eighth of the cost. Binning shrinks the data term and the total variation alike, so λ stays.

use super::coarse::CoarseSolve;
use super::half_image::HalfImage;
use super::selection::Selection;
use super::setup::Setup;
use super::{Minimisation, Runner, Start};
use crate::error::{ErrorKind, Result};
use crate::geometry::{Grid, Wedge};
use crate::plan::{Buffer, Place, Plan};
use crate::progress::Stage;
use crate::solver::{Density, Remedy, Schedule, Solver, Stopping};

/// With fewer voxels or pixels across than this, half size loses too much of the object.
const FEWEST_ACROSS: usize = 96;
/// From more views than this for each of them, FBP has few streaks, and is the sharper start.
const MOST_VIEWS: f64 = 0.4;
/// Fewer slices or rows than this are left as they are.
const FEWEST_ALONG: usize = 24;
/// The relative change at which it stops, whatever the main run is to.
const TOLERANCE: f64 = 0.025;
const IMAGE: &str = "the image at half size";

/// The scan at half size.
pub(super) struct HalfSize(Selection);

/// Whether the run with this plan starts at half size.
pub(crate) fn starts_at_half_size(plan: &Plan) -> bool {
    plan.buffers.iter().any(|buffer| buffer.name == IMAGE)
}

impl HalfSize {
    /// `None` where FBP is the better start, or where the problem is tied to its own voxels.
    pub fn of(whole: &Selection, of: &Minimisation, start: &Start) -> Result<Option<Self>> {
        let (Selection { geometry, grid, .. }, objective) = (whole, &of.objective);
        let across = grid.nx.min(grid.ny).min(geometry.columns);
        let is_sparse =
            across >= FEWEST_ACROSS && whole.views.len() as f64 <= MOST_VIEWS * across as f64;
        let is_default = matches!(start, Start::Fbp)
            && matches!(of.solver, Solver::Pdfw { schedule: Schedule::Auto, .. })
            && of.stopping != Stopping::After(0);
        let is_tied = objective.penalty.has_prior()
            || objective.constraints.has_support
            || objective.constraints.density != Density::Unused;
        // A wedge fills so slowly that the few passes at full size would leave it coarse.
        let has_wedge = || Wedge::of(whole.scan.geometry(), &whole.views).is_some();
        if !is_sparse || !is_default || is_tied || has_wedge() {
            return Ok(None);
        }
        let bins = [if grid.nz.min(geometry.rows) >= FEWEST_ALONG { 2 } else { 1 }, 2, 2];
        let mut odd = [0, 1, 2].map(|axis| (grid.shape()[axis] % bins[axis]) as isize);
        // Binning drops an odd last row, and so its slice if that is its own.
        let is_stack = geometry.has_a_slice_per_row(grid);
        odd[0] *= if is_stack { -1 } else { 1 };
        let even = grid.grown([0; 3], odd)?;
        let shape = [0, 1, 2].map(|axis| even.shape()[axis] / bins[axis]);
        let spacing = [0, 1, 2].map(|axis| even.spacing()[axis] * bins[axis] as f64);
        let half = Grid::new(shape, spacing)?.with_centre(even.centre())?;
        // Growing may have brought the volume to the source, which is no fault of the user's.
        let half = whole.binned([bins[0], bins[1]], half).ok();
        Ok(half.filter(|it| it.geometry.has_a_slice_per_row(&it.grid) == is_stack).map(Self))
    }

    /// What the main plan must count.
    pub fn buffers(&self) -> [Buffer; 2] {
        let enlarging =
            Buffer::on_host("enlarging that image", HalfImage::working_bytes(&self.0.grid));
        [Buffer::spilling(IMAGE, 4 * self.0.grid.len()), enlarging]
    }

    /// The image, and the seconds that its FBP took. `None` if it needs more memory than the `main` run has.
    pub fn solve(
        self,
        runner: &mut Runner,
        main: &Setup<Selection>,
        of: &Minimisation,
        lambda: f64,
    ) -> Result<Option<(HalfImage, f64)>> {
        let mut selection = self.0;
        selection.outside = main.system.outside.clone();
        let mut objective = of.objective.clone();
        objective.screening = objective.screening.replacing(Remedy::Suggested, Remedy::Never);
        let mut held = main.planned.plan.buffers.clone();
        held.retain(|it| it.name == IMAGE && it.place == Place::Host);
        let (limits, is_in_memory) = (main.limits_within(runner), !held.is_empty());
        let stopping = Stopping::WhenSettled { tolerance: Some(TOLERANCE) };
        let mut solve =
            match CoarseSolve::new(runner, selection, objective, stopping, &limits, held) {
                Err(error) if error.kind() == ErrorKind::Memory => return Ok(None),
                planned => planned?,
            };
        let image =
            solve.run(runner, Stage::StartingAtHalfSize, Some(lambda), |space, _, run| {
                log::info!("starting from {} iterations at half size", run.iterations);
                HalfImage::keep(space, run.norm, limits.scratch, is_in_memory)
            })?;
        Ok(Some((image, solve.fbp_seconds)))
    }
}
