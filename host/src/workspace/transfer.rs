//! Between the host and the arrays, through one small buffer.
//!
//! Callers see blocks in the order of the files, `[z, y, x]` and `[row, column]`.

use std::sync::Arc;

use ndarray::{ArrayView2, ArrayView3, ArrayViewMut2, ArrayViewMut3};
use pdfw_kernels::rules::Access;

use super::{Array, Extent, Units, Workspace, split};
use crate::backend::{Backend, Device, Span};
use crate::error::Result;

pub(super) const FITS: &str = "the transfer buffer is sized for this";

impl Workspace<'_> {
    /// Sets an image. `fill` is given each block, with the y of its first plane.
    pub fn write_image(
        &mut self,
        image: Array,
        mut fill: impl FnMut(usize, ArrayViewMut3<f32>) -> Result<()>,
    ) -> Result<()> {
        if let Some(share) = &Arc::clone(&self.model).share {
            return self.write_shared_image(share, image, fill);
        }
        for slab in self.slabs() {
            let whole = self.fetch(image, &slab, Access::Write)?;
            for planes in split(&slab, self.pieces.transferred_planes()) {
                let values = &mut self.transfer[..planes.len() * whole.unit];
                let block = ArrayViewMut3::from_shape(
                    (planes.len(), self.model.nx, self.model.nz),
                    &mut *values,
                );
                fill(planes.start, block.expect(FITS).permuted_axes([2, 0, 1]))?;
                self.device.write(within(whole, &planes), bytemuck::cast_slice(values))?;
            }
        }
        Ok(())
    }

    /// Shows `take` each block of an image, with the y of its first plane.
    pub fn read_image(
        &mut self,
        image: Array,
        mut take: impl FnMut(usize, ArrayView3<f32>) -> Result<()>,
    ) -> Result<()> {
        if let Some(share) = &Arc::clone(&self.model).share {
            return self.read_shared_image(share, image, take);
        }
        for slab in self.slabs() {
            let whole = self.fetch(image, &slab, Access::Read)?;
            for planes in split(&slab, self.pieces.transferred_planes()) {
                let values = &mut self.transfer[..planes.len() * whole.unit];
                self.device.read(within(whole, &planes), bytemuck::cast_slice_mut(values))?;
                let block =
                    ArrayView3::from_shape((planes.len(), self.model.nx, self.model.nz), &*values);
                take(planes.start, block.expect(FITS).permuted_axes([2, 0, 1]))?;
            }
        }
        Ok(())
    }

    /// Sets a group of views in two arrays, of which the second may be a constant. `fill` is
    /// given each view's index and its two frames.
    pub fn write_views(
        &mut self,
        arrays: [Array; 2],
        group: &Units,
        mut fill: impl FnMut(usize, [ArrayViewMut2<f32>; 2]) -> Result<()>,
    ) -> Result<()> {
        let mut spans = [None; 2];
        for (span, array) in spans.iter_mut().zip(arrays) {
            if !matches!(array.extent, Extent::Constant(_)) {
                *span = Some(self.fetch(array, group, Access::Write)?);
            }
        }
        let (shape, len) = ((self.model.columns, self.model.rows), self.model.view_len());
        for view in group.clone() {
            let (first, second) = self.transfer[..2 * len].split_at_mut(len);
            let frame =
                |values| ArrayViewMut2::from_shape(shape, values).expect(FITS).reversed_axes();
            fill(view, [frame(first), frame(second)])?;
            for (span, values) in spans.iter().zip(self.transfer.chunks(len)) {
                if let Some(span) = span {
                    self.device
                        .write(within(*span, &(view..view + 1)), bytemuck::cast_slice(values))?;
                }
            }
        }
        Ok(())
    }

    /// Shows `take` each view of a group, with its index.
    pub fn read_views(
        &mut self,
        data: Array,
        group: &Units,
        mut take: impl FnMut(usize, ArrayView2<f32>) -> Result<()>,
    ) -> Result<()> {
        let whole = self.fetch(data, group, Access::Read)?;
        for view in group.clone() {
            let values = &mut self.transfer[..whole.unit];
            self.device.read(within(whole, &(view..view + 1)), bytemuck::cast_slice_mut(values))?;
            let frame = ArrayView2::from_shape((self.model.columns, self.model.rows), &*values);
            take(view, frame.expect(FITS).reversed_axes())?;
        }
        Ok(())
    }

    /// Shows `take` all of a whole array or of a kept plane, in order and as it is stored.
    pub fn read_bytes(
        &mut self,
        array: Array,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.for_each_unit(array, Access::Read, |device, span, bytes| {
            device.read(span, bytes)?;
            take(bytes)
        })
    }

    /// Sets an array to what [`read_bytes`](Self::read_bytes) showed.
    pub fn write_bytes(
        &mut self,
        array: Array,
        mut fill: impl FnMut(&mut [u8]) -> Result<()>,
    ) -> Result<()> {
        self.for_each_unit(array, Access::Write, |device, span, bytes| {
            fill(bytes)?;
            device.write(span, bytes)
        })
    }

    /// Lets `edit` change what [`read_bytes`](Self::read_bytes) shows.
    pub fn edit_bytes(&mut self, array: Array, mut edit: impl FnMut(&mut [u8])) -> Result<()> {
        self.for_each_unit(array, Access::Update, |device, span, bytes| {
            device.read(span, bytes)?;
            edit(bytes);
            device.write(span, bytes)
        })
    }

    fn for_each_unit(
        &mut self,
        array: Array,
        access: Access,
        mut copy: impl FnMut(&mut Device, Span, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let first = self.slots[self.index(array)].first;
        let is_plane = matches!(array.extent, Extent::Plane | Extent::Repeated);
        let count = if is_plane { 1 } else { array.domain.units(&self.model) };
        for piece in split(&(first..first + count), self.pieces.of(array.domain)) {
            let whole = self.fetch(array, &piece, access)?;
            for unit in split(&piece, 1) {
                let span = within(whole, &unit);
                let bytes = bytemuck::cast_slice_mut(&mut self.transfer);
                copy(self.device, span, &mut bytes[..span.bytes().len()])?;
            }
        }
        Ok(())
    }
}

pub(super) fn within(span: Span, units: &Units) -> Span {
    let offset = span.offset + (units.start - span.first) * span.unit;
    Span { offset, first: units.start, count: units.len(), ..span }
}
