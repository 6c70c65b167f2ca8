//! One array's buffers. A streamed array is cached in them, a window at a time.

use std::ops::Range;

use pdfw_kernels::fixed::Fixed;
use pdfw_kernels::rules::Access;

use super::{Extent, Residency};
use crate::backend::{Backend, Device, Span};
use crate::error::Result;

pub(super) struct Slot {
    pub residency: Residency,
    pub unit: usize,
    pub unit_bytes: u64,
    pub fixed: Option<Fixed>,
    /// The largest value that `fixed` codes.
    pub bound: f32,
    /// The plane or view that its first element belongs to.
    pub first: usize,
    pub store: usize,
    /// The first is in use. The others may still be on their way back to the store.
    pub buffers: Vec<usize>,
    /// What the window holds, and whether the store is behind it.
    pub held: Range<usize>,
    pub is_changed: bool,
    /// For each plane, whether it has changed since its ghost slices were copied. Empty if there
    /// are none.
    pub stale: Vec<bool>,
}

impl Slot {
    /// Where these units are on the device, after bringing them there if need be.
    pub fn fetch(
        &mut self,
        device: &mut Device,
        units: Range<usize>,
        access: Access,
    ) -> Result<Span> {
        if let Some(planes) = self.stale.get_mut(units.clone()).filter(|_| access != Access::Read) {
            planes.fill(true);
        }
        if !self.residency.is_streamed {
            let moves =
                matches!(self.residency.array.extent, Extent::Piece | Extent::Plane | Extent::Halo);
            if moves && access == Access::Write {
                self.first = units.start;
            }
            return Ok(self.span(self.first, units));
        }
        if self.held.start > units.start || self.held.end < units.end {
            self.bring(device, units.clone(), access)?;
        }
        self.is_changed |= access != Access::Read;
        Ok(self.span(self.held.start, units))
    }

    /// Those of these planes, just fetched, whose ghost slices the caller must now copy.
    pub fn renew_ghosts(&mut self, planes: &Range<usize>) -> Option<Range<usize>> {
        let stale = self.stale.get_mut(planes.clone())?;
        let (first, last) = (stale.iter().position(|&is| is)?, stale.iter().rposition(|&is| is)?);
        stale.fill(false);
        self.is_changed |= self.residency.is_streamed;
        Some(planes.start + first..planes.start + last + 1)
    }

    /// Makes the array start at another view. What it held is no longer wanted.
    pub fn move_to(&mut self, first: usize) {
        (self.first, self.held, self.is_changed) = (first, 0..0, false);
    }

    fn bring(&mut self, device: &mut Device, units: Range<usize>, access: Access) -> Result<()> {
        if std::mem::take(&mut self.is_changed) {
            let held = self.held.clone();
            device.save(self.span(held.start, held.clone()), self.store, self.place(&held))?;
        }
        self.buffers.rotate_left(1);
        self.held = units.clone();
        if access != Access::Write {
            device.load(self.span(units.start, units.clone()), self.store, self.place(&units))?;
        }
        Ok(())
    }

    fn place(&self, units: &Range<usize>) -> u64 {
        (units.start - self.first) as u64 * self.unit_bytes
    }

    fn span(&self, first_held: usize, units: Range<usize>) -> Span {
        Span {
            buffer: self.buffers[0],
            offset: (units.start - first_held) * self.unit,
            first: units.start,
            count: units.len(),
            unit: self.unit,
            fixed: self.fixed,
        }
    }
}
