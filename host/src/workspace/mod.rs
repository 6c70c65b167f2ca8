//! Named arrays on a device, and the operations that solvers are written in.
//!
//! Work goes a slab of planes or a group of views at a time. Whether an array is resident or
//! streamed from a store is the plan's business, and a solver cannot tell. Nor can it tell
//! whether other ranks hold other slices.

mod array;
mod detached;
mod exchange;
mod mask;
mod slot;
#[cfg(test)]
mod tests;
mod transfer;

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

pub(crate) use array::{Array, Domain, Extent, Pieces, Residency};
pub(crate) use detached::Detached;
use pdfw_kernels::fixed::Fixed;
use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::isotropic::Isotropic;
use pdfw_kernels::rules::{Access, Assign, Distance, Rule};
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};
use slot::Slot;

use crate::backend::{Backend, Counted, Device, DualStep, Model, Operand, Span};
use crate::error::Result;
pub(crate) use crate::ranges::Units;
use crate::ranges::split;

/// Some planes of an image.
pub(crate) struct Planes<'a> {
    array: Array,
    planes: &'a Units,
}

impl Array {
    pub fn on(self, planes: &Units) -> Planes<'_> {
        Planes { array: self, planes }
    }
}

pub(crate) struct Workspace<'a> {
    device: &'a mut Device,
    pub model: Arc<Model>,
    pieces: Pieces,
    slots: Vec<Slot>,
    transfer: Vec<f32>,
    /// The slices and the rows that count in a sum.
    counted: [Range<usize>; 2],
    /// Counts the pairs of a voxel and a view that are projected.
    pub meter: Rc<Cell<f64>>,
}

impl<'a> Workspace<'a> {
    /// Allocates every array, as zeros. Whatever the device held before is freed.
    pub fn new(
        device: &'a mut Device,
        model: &Arc<Model>,
        residencies: &[Residency],
        pieces: Pieces,
    ) -> Result<Self> {
        let (mut buffers, mut stores, mut slots) = (Vec::new(), Vec::new(), Vec::new());
        let has_ghosts = model.slices.len() < model.nz;
        for &residency in residencies {
            let is_image = residency.array.domain == Domain::Image;
            let first_buffer = buffers.len();
            buffers.extend(residency.buffers(model, &pieces));
            slots.push(Slot {
                residency,
                unit: residency.array.domain.unit_len(model),
                unit_bytes: residency.unit_bytes(model),
                fixed: residency.is_16_bit.then(|| Fixed::within(0.0)),
                bound: 0.0,
                first: 0,
                store: stores.len(),
                buffers: (first_buffer..buffers.len()).collect(),
                held: 0..0,
                is_changed: false,
                stale: vec![true; if has_ghosts && is_image { model.ny } else { 0 }],
            });
            stores.extend(residency.is_streamed.then(|| residency.bytes(model, &pieces)));
        }
        let model = Arc::new(Model { is_fourier: pieces.is_fourier, ..Model::clone(model) });
        device.prepare(&model, &buffers, &stores)?;
        let transfer = vec![0.0; pieces.transfer_len(&model)];
        let counted = [model.slices.clone(), model.counted_rows()];
        Ok(Self { device, model, pieces, slots, transfer, counted, meter: Rc::default() })
    }

    /// Does `work` with only these slices and rows counting in its sums.
    pub fn counting<T>(&mut self, only: [Range<usize>; 2], work: impl FnOnce(&mut Self) -> T) -> T {
        let all = std::mem::replace(&mut self.counted, only);
        let outcome = work(self);
        self.counted = all;
        outcome
    }

    fn count_work(&self, planes: usize, views: &Units) {
        self.meter
            .update(|work| work + (planes * self.model.plane_len()) as f64 * views.len() as f64);
    }

    pub fn views(&self) -> Units {
        0..self.model.views
    }

    pub fn groups(&self, views: &Units) -> impl Iterator<Item = Units> + use<> {
        split(views, self.pieces.group)
    }

    pub fn slabs(&self) -> impl Iterator<Item = Units> + use<> {
        split(&(0..self.model.ny), self.pieces.slab)
    }

    /// The slabs of an image, or the groups of all the data.
    pub fn pieces_of(&self, array: Array) -> impl Iterator<Item = Units> + use<> {
        split(&(0..array.domain.units(&self.model)), self.pieces.of(array.domain))
    }

    /// A slab with the planes around it that the regulariser reads.
    pub fn with_halo(&self, slab: &Units) -> Units {
        slab.start.saturating_sub(self.pieces.halo)..self.model.ny.min(slab.end + self.pieces.halo)
    }

    pub fn holds(&self, array: Array) -> bool {
        self.slots.iter().any(|slot| slot.residency.array == array)
    }

    pub fn bytes_of(&self, array: Array) -> u64 {
        self.slots[self.index(array)].residency.bytes(&self.model, &self.pieces)
    }

    /// What [`set_coding`](Self::set_coding) was last given, if the array is kept in 16 bits.
    pub fn bound_of(&self, array: Array) -> Option<f32> {
        let slot = &self.slots[self.index(array)];
        slot.fixed.map(|_| slot.bound)
    }

    pub fn is_16_bit(&self, array: Array) -> bool {
        self.slots[self.index(array)].residency.is_16_bit
    }

    /// If the array is kept in 16 bits: the bound on its values, and a seed for the next writes.
    pub fn set_coding(&mut self, array: Array, bound: f32, seed: usize) {
        let index = self.index(array);
        self.slots[index].bound = bound;
        if let Some(fixed) = &mut self.slots[index].fixed {
            *fixed = Fixed::within(bound);
            fixed.seed = seed as u32;
        }
    }

    /// Makes an array of [`Extent::Subset`] stand for these views.
    pub fn move_to(&mut self, array: Array, subset: &Units) {
        let index = self.index(array);
        self.slots[index].move_to(subset.start);
    }

    /// `data ← A image`, for one group of views.
    pub fn project(&mut self, image: Array, data: Array, group: &Units) -> Result<()> {
        let output = self.fetch(data, group, Access::Write)?;
        for slab in self.runs(image, &(0..self.model.ny), self.pieces.slab) {
            let input = self.fetch(image, &slab, Access::Read)?;
            self.device.project(input, output, slab.start > 0)?;
        }
        self.count_work(self.model.ny, group);
        self.add_shared_rows(output)
    }

    /// `image ← Aᵀ data`, from these views and for one slab.
    pub fn backproject(
        &mut self,
        data: Array,
        views: &Units,
        image: Array,
        slab: &Units,
    ) -> Result<()> {
        self.backproject_for(&Purpose::MATCHED, data, views, image, slab)
    }

    pub fn backproject_for(
        &mut self,
        purpose: &Purpose,
        data: Array,
        views: &Units,
        image: Array,
        slab: &Units,
    ) -> Result<()> {
        let output = self.fetch(image, slab, Access::Write)?;
        for group in self.runs(data, views, self.pieces.group) {
            let input = self.fetch(data, &group, Access::Read)?;
            self.device.backproject(input, output, group.start > views.start, purpose)?;
        }
        self.count_work(slab.len(), views);
        Ok(())
    }

    /// Applies a rule to one slab or group, and returns its sum. The arrays are all different, and
    /// the first is neither constant nor repeated.
    pub fn map<R: Rule<N>, const N: usize>(
        &mut self,
        rule: R,
        arrays: [Array; N],
        units: &Units,
    ) -> Result<f64> {
        let mut operands = [Operand::Constant(0.0); N];
        for ((operand, array), access) in operands.iter_mut().zip(arrays).zip(R::ACCESS) {
            *operand = match array.extent {
                Extent::Constant(value) => Operand::Constant(value),
                Extent::Repeated => Operand::Repeated(self.fetch(array, &(0..1), access)?),
                _ => Operand::Span(self.fetch(array, units, access)?),
            };
        }
        let model = &self.model;
        let (line, Range { start, end }) = match arrays[0].domain {
            Domain::Image | Domain::Mask => (model.nz, self.counted[0].clone()),
            Domain::Data => (model.rows, self.counted[1].clone()),
        };
        let counted = Counted { line, start, end };
        let sum = self.device.map(&rule, operands, counted)?;
        Ok(if R::SUMS && model.share.is_some() { model.ranks().sum(sum) } else { sum })
    }

    /// [`map`](Self::map), over whole arrays.
    pub fn map_all<R: Rule<N>, const N: usize>(
        &mut self,
        rule: R,
        arrays: [Array; N],
    ) -> Result<f64> {
        self.pieces_of(arrays[0]).map(|units| self.map(rule, arrays, &units)).sum()
    }

    /// The sum of an array's squares.
    pub fn squares(&mut self, of: Array) -> Result<f64> {
        self.map_all(Distance { scale: 1.0 }, [of, Array::constant(0.0), Array::constant(1.0)])
    }

    pub fn copy(&mut self, from: Array, to: Array) -> Result<()> {
        self.map_all(Assign { scale: 1.0 }, [to, from]).map(drop)
    }

    pub fn clear(&mut self, array: Array) -> Result<()> {
        self.copy(Array::constant(0.0), array)
    }

    /// The fused update of z for first differences, on one slab.
    pub fn update_z(&mut self, update: &UpdateZ, x: Array, z: Array, slab: &Units) -> Result<()> {
        let input = self.fetch_with_ghosts(x, &self.with_halo(slab))?;
        let output =
            self.fetch(z, slab, if update.keep == 0.0 { Access::Write } else { Access::Update })?;
        self.device.update_z(update, input, output)
    }

    /// The steps of u and z on one slab. `arrays` are u, the direction and z.
    pub fn advance_duals(
        &mut self,
        step: &DualStep,
        x: Array,
        arrays: [Array; 3],
        slab: &Units,
    ) -> Result<()> {
        let input = self.fetch_with_ghosts(x, &self.with_halo(slab))?;
        let [u, direction, z] = arrays.map(|array| self.fetch(array, slab, Access::Update));
        self.device.advance_duals(step, input, [u?, direction?, z?])
    }

    /// The same for isotropic total variation.
    pub fn update_z_isotropic(
        &mut self,
        update: &Isotropic,
        x: Array,
        z: Array,
        slab: &Units,
    ) -> Result<()> {
        let input = self.fetch_with_ghosts(x, &self.with_halo(slab))?;
        let access = if update.keep == 0.0 { Access::Write } else { Access::Update };
        let output = self.fetch(z, slab, access)?;
        self.device.update_z_isotropic(update, input, output)
    }

    /// Applies one block of D or Dᵀ.
    pub fn convolve(
        &mut self,
        taps: &[Tap],
        direction: Direction,
        input: Planes,
        output: Planes,
    ) -> Result<()> {
        let access = if direction == Direction::Forward { Access::Write } else { Access::Update };
        let input = self.fetch_with_ghosts(input.array, input.planes)?;
        let output = self.fetch(output.array, output.planes, access)?;
        self.device.convolve(taps, direction, input, output)
    }

    /// Waits for the device to finish, as whoever takes a time must.
    pub fn synchronise(&mut self) -> Result<()> {
        self.device.synchronise()
    }

    pub fn set_row_filter(&mut self, taps: &[f32]) -> Result<()> {
        self.device.set_row_filter(taps)
    }

    /// Convolves one group of views along the detector's rows.
    pub fn filter_rows(&mut self, input: Array, output: Array, group: &Units) -> Result<()> {
        let input = self.fetch(input, group, Access::Read)?;
        let output = self.fetch(output, group, Access::Write)?;
        self.device.filter_rows(input, output)
    }

    /// The largest runs in which an array can be read.
    fn runs(
        &self,
        array: Array,
        units: &Units,
        piece: usize,
    ) -> impl Iterator<Item = Units> + use<> {
        split(
            units,
            if self.slots[self.index(array)].residency.is_streamed { piece } else { units.len() },
        )
    }

    fn fetch(&mut self, array: Array, units: &Units, access: Access) -> Result<Span> {
        let index = self.index(array);
        self.slots[index].fetch(self.device, units.clone(), access)
    }

    fn index(&self, array: Array) -> usize {
        let found = self.slots.iter().position(|slot| slot.residency.array == array);
        found.unwrap_or_else(|| panic!("{array:?} is not in the plan"))
    }
}
