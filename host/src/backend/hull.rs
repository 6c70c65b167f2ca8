//! The stacks of voxels that may hold matter.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::cpu::TILE;

/// For each band of [`TILE`] planes, a range of x in whole tiles. It is a part of the checkpoint
/// format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hull(Vec<Range<usize>>);

impl Hull {
    /// With none of the stacks of this many planes.
    pub fn empty(planes: usize) -> Self {
        Self(vec![0..0; planes.div_ceil(TILE)])
    }

    /// Grows to hold these stacks of these planes.
    pub fn include(&mut self, stacks: &Range<usize>, planes: &Range<usize>) {
        let (start, end) = (stacks.start / TILE * TILE, stacks.end.next_multiple_of(TILE));
        for band in self.0.iter_mut().take(planes.end.div_ceil(TILE)).skip(planes.start / TILE) {
            let is_first = band.start == band.end;
            *band = if is_first { start..end } else { start.min(band.start)..end.max(band.end) };
        }
    }

    /// Its part of plane `j`, which has `nx` stacks.
    pub fn stacks(&self, j: usize, nx: usize) -> Range<usize> {
        self.0.get(j / TILE).map_or(0..nx, |it| it.start.min(it.end).min(nx)..it.end.min(nx))
    }

    /// Whether it holds any of the `count` stacks from the one at i and j on.
    pub fn meets(&self, [i, j]: [usize; 2], count: usize) -> bool {
        let stacks = self.stacks(j, usize::MAX);
        stacks.start < i + count && i < stacks.end
    }

    /// Its part of the elements of plane `j`.
    pub fn elements(&self, j: usize, nx: usize, nz: usize) -> Range<usize> {
        let stacks = self.stacks(j, nx);
        stacks.start * nz..stacks.end * nz
    }

    /// The part of an image's stacks that it leaves out.
    pub fn spared(&self, nx: usize, ny: usize) -> f64 {
        let held: usize = (0..ny).map(|j| self.stacks(j, nx).len()).sum();
        1.0 - held as f64 / (nx * ny) as f64
    }
}
