//! Finds the air in the image at half size, so that the run at full size can skip it.

use crate::backend::Hull;
use crate::solver::Scale;

/// A stack is air if no run of this many slices averages this part of the object's typical value.
/// Lone voxels of air flicker by more than that.
const RUN: usize = 8;
const FAINTEST: f64 = 0.005;
/// Air within this many coarse voxels of matter is solved for too.
const CLEARANCE: usize = 2;
/// Less air than this part of the volume is not worth skipping.
const LEAST_AIR: f64 = 0.1;

/// The matter in the planes seen so far, in voxels of full size.
pub(super) struct Outline {
    hull: Hull,
    faintest: f32,
    planes: usize,
}

impl Outline {
    /// For a coarse image of this many planes.
    pub fn new(planes: usize, scale: Scale) -> Self {
        Self { hull: Hull::empty(2 * planes), faintest: (FAINTEST * scale.value) as f32, planes: 0 }
    }

    /// Takes in the next plane, whose stacks have `nz` voxels.
    pub fn add(&mut self, plane: &[f32], nz: usize) {
        let fine = |at: usize| 2 * at.saturating_sub(CLEARANCE)..2 * (at + 1 + CLEARANCE);
        let least_sum = self.faintest * RUN.min(nz) as f32;
        let is_matter = |run: &[f32]| run.iter().map(|value| value.abs()).sum::<f32>() >= least_sum;
        let holds_matter =
            |stack: &[f32]| stack.chunks(RUN).chain(stack.rchunks(RUN)).any(is_matter);
        let ends =
            [plane.chunks(nz).position(holds_matter), plane.chunks(nz).rposition(holds_matter)];
        for i in ends.into_iter().flatten() {
            self.hull.include(&fine(i), &fine(self.planes));
        }
        self.planes += 1;
    }

    /// What is left to solve for of `nx` by `ny` stacks, if there is enough air to skip.
    pub fn hull(&self, nx: usize, ny: usize) -> Option<Hull> {
        let air = self.hull.spared(nx, ny);
        (air >= LEAST_AIR).then(|| {
            log::info!(
                "{:.0} % of the volume is air, with under {} % of the object's density, and stays 0 \
                 (--iterations or --lambda solves for it too)",
                100.0 * air,
                100.0 * FAINTEST
            );
            self.hull.clone()
        })
    }
}
