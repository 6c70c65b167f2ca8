//! The same problem at half size, which the default schedule starts from if the views are few.
//!
//! Most passes go to removing the streaks of FBP, which coarse voxels do as well at a quarter or an
//! eighth of the cost. Binning shrinks the data term and the total variation alike, so λ stays.

use super::half_image::HalfImage;
use crate::error::Result;
use crate::geometry::Grid;
use crate::job::recipe::{Origin, Recipe};
use crate::job::system::{Runner, Selection, Setup};
use crate::plan::{Buffer, Limits, Place, Plan};
use crate::solver::Stopping;

/// The relative change at which it stops. Enlarging it errs by more than that.
const TOLERANCE: f64 = 0.025;
const IMAGE: &str = "the image at half size";

/// The scan at half size.
pub(crate) struct HalfSize(pub(super) Selection);

impl HalfSize {
    /// `None` unless the recipe starts from it.
    pub fn of(whole: &Selection, recipe: &Recipe) -> Option<Self> {
        let Origin::HalfSize { slices } = recipe.start else { return None };
        Self::new(whole, slices)
    }

    /// With this many slices in one.
    pub(super) fn new(whole: &Selection, slices: usize) -> Option<Self> {
        let Selection { geometry, grid, .. } = whole;
        let bins = [slices.min(grid.nz).min(geometry.rows), 2, 2];
        let mut odd = [0, 1, 2].map(|axis| (grid.shape()[axis] % bins[axis]) as isize);
        // Binning drops an odd last row, and so its slice if that is its own.
        let is_stack = geometry.has_a_slice_per_row(grid);
        odd[0] *= if is_stack { -1 } else { 1 };
        let even = grid.grown([0; 3], odd).ok()?;
        let shape = [0, 1, 2].map(|axis| even.shape()[axis] / bins[axis]);
        let spacing = [0, 1, 2].map(|axis| even.spacing()[axis] * bins[axis] as f64);
        let half = Grid::new(shape, spacing).ok()?.with_centre(even.centre()).ok()?;
        // Growing may have brought the volume to the source, which is no fault of the user's.
        let half = whole.binned([bins[0], bins[1]], half).ok();
        half.filter(|it| it.geometry.has_a_slice_per_row(&it.grid) == is_stack).map(Self)
    }

    /// What the plan at full size must count.
    pub fn buffers(self) -> [Buffer; 2] {
        let enlarging =
            Buffer::on_host("enlarging that image", HalfImage::working_bytes(&self.0.grid));
        [Buffer::spilling(IMAGE, 4 * self.0.grid.len()), enlarging]
    }

    /// Its setup and its recipe, and whether the `main` plan keeps its image in memory.
    pub(super) fn plan(
        self,
        runner: &Runner,
        recipe: &Recipe,
        main: &Plan,
        limits: &Limits,
    ) -> Result<(Setup<Selection>, Recipe, bool)> {
        let stopping = Stopping::WhenSettled { tolerance: Some(TOLERANCE) };
        let recipe = Recipe { start: Origin::Fbp, ..recipe.preliminary(recipe.lambda, stopping) };
        let mut held = main.buffers.clone();
        held.retain(|it| it.name == IMAGE && it.place == Place::Host);
        let is_in_memory = !held.is_empty();
        Ok((
            Setup::preliminary(runner, self.0, &recipe, limits, false, held)?,
            recipe,
            is_in_memory,
        ))
    }
}
