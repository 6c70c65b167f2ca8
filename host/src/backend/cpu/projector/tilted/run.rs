//! The slices of a tile that are worked through together.

use std::ops::Range;

use pdfw_kernels::footprint::Tilted;

use crate::backend::Model;
use crate::backend::cpu::projector::tiles::TILE;

pub(super) const STACKS: usize = TILE * TILE;

/// Some slices whose footprints have the same widths.
pub(super) struct Run {
    /// The slice in the first lane, which this rank may not hold.
    pub origin: i32,
    pub slices: Range<usize>,
}

impl Run {
    pub fn all(model: &Model) -> impl Iterator<Item = Self> + use<> {
        let (below, Range { start, end }) = (model.origin()[0], model.slices.clone());
        let origins =
            ((start + below) / Tilted::RUN * Tilted::RUN..end + below).step_by(Tilted::RUN);
        origins.map(move |origin| Self {
            origin: origin as i32 - below as i32,
            slices: origin.saturating_sub(below).max(start)..end.min(origin + Tilted::RUN - below),
        })
    }

    /// Where its slices are in a stack's copy.
    pub fn lanes(&self) -> Range<usize> {
        let first = (self.slices.start as i32 - self.origin) as usize;
        first..first + self.slices.len()
    }
}
