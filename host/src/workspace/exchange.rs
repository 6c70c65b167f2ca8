//! All that passes between ranks: the sums on shared rows, ghost slices, and whole images.
//!
//! It goes through the transfer buffer in pieces whose size every rank agrees on.

use std::ops::Range;

use ndarray::{ArrayView3, ArrayViewMut3};
use pdfw_kernels::rules::Access;

use super::transfer::{FITS, within};
use super::{Array, Pieces, Units, Workspace, split};
use crate::backend::Share;
use crate::backend::{Backend, Model, Span};
use crate::error::Result;

/// Small views travel together, up to this many elements.
const MESSAGE: usize = 1 << 15;

fn views_per_message(model: &Model, share: &Share) -> usize {
    (MESSAGE / (model.columns * share.rows)).max(1)
}

/// The elements of the transfer buffer that exchanges need.
pub(super) fn transfer_len(model: &Model, share: &Share, pieces: &Pieces) -> usize {
    let rows = 2 * views_per_message(model, share) * model.view_len();
    let ghosts = pieces.transferred_planes() * model.nx * (model.nz + share.ghosts);
    let whole_plane = model.nx * (share.nz + share.largest()[0]);
    rows.max(ghosts).max(whole_plane)
}

impl Workspace<'_> {
    /// Turns each rank's own part of a projection into the sum over all ranks.
    ///
    /// Sums grow on their way up through the ranks and come down finished. All copies of a row
    /// thus agree to the bit, and a rank sends each of its rows twice at most.
    pub(super) fn add_shared_rows(&mut self, data: Span) -> Result<()> {
        let Some(share) = &self.model.share else { return Ok(()) };
        let (ranks, line) = (share.ranks, self.model.rows);
        let shared_with = |peer: usize| {
            let rows = share.own().local_rows(&share.parts.get(peer)?.rows);
            (!rows.is_empty()).then_some((peer, rows))
        };
        let (below, above) =
            (ranks.own.checked_sub(1).and_then(shared_with), shared_with(ranks.own + 1));
        for (from, to, is_rising) in [(&below, &above, true), (&above, &below, false)] {
            for views in split(&data.units(), views_per_message(&self.model, share)) {
                let span = within(data, &views);
                let (values, spare) = self.transfer.split_at_mut(views.len() * data.unit);
                self.device.read(span, bytemuck::cast_slice_mut(values))?;
                if let Some((peer, rows)) = from {
                    let message = &mut spare[..values.len() / line * rows.len()];
                    ranks.receive(*peer, message);
                    let put = |own: &mut f32, sum| *own = if is_rising { *own + sum } else { sum };
                    unpack(message, values, line, rows, put);
                    self.device.write(span, bytemuck::cast_slice(values))?;
                }
                if let Some((peer, rows)) = to {
                    ranks.send(*peer, pack(values, line, rows, spare));
                }
            }
        }
        Ok(())
    }

    /// Fetches planes for a stencil to read, with their ghost slices up to date.
    pub(super) fn fetch_with_ghosts(&mut self, image: Array, planes: &Units) -> Result<Span> {
        let index = self.index(image);
        let slot = &mut self.slots[index];
        let span = slot.fetch(self.device, planes.clone(), Access::Read)?;
        let (Some(share), Some(stale)) = (&self.model.share, slot.renew_ghosts(planes)) else {
            return Ok(span);
        };
        let (Share { ranks, ghosts, .. }, Range { start, end }) = (share, &self.model.slices);
        let below = (ranks.own > 0)
            .then(|| (ranks.own - 1, *start..start + ghosts, start - ghosts..*start));
        let above = (ranks.own + 1 < ranks.count)
            .then(|| (ranks.own + 1, end - ghosts..*end, *end..end + ghosts));
        // Pairs of neighbours trade at the same time, not each after the pair below.
        let sides = if ranks.own.is_multiple_of(2) { [above, below] } else { [below, above] };
        for planes in split(&stale, self.pieces.transferred_planes()) {
            let (values, spare) = self.transfer.split_at_mut(planes.len() * span.unit);
            self.device.read(within(span, &planes), bytemuck::cast_slice_mut(values))?;
            for (peer, sent, received) in sides.iter().flatten() {
                let message = pack(values, self.model.nz, sent, spare);
                ranks.swap(*peer, message);
                unpack(message, values, self.model.nz, received, |ghost, value| *ghost = value);
            }
            self.device.write(within(span, &planes), bytemuck::cast_slice(values))?;
        }
        Ok(span)
    }

    /// [`write_image`](Self::write_image): each rank fills whole planes and keeps its slices.
    pub(super) fn write_shared_image(
        &mut self,
        share: &Share,
        image: Array,
        mut fill: impl FnMut(usize, ArrayViewMut3<f32>) -> Result<()>,
    ) -> Result<()> {
        let nx = self.model.nx;
        for slab in self.slabs() {
            let span = self.fetch(image, &slab, Access::Write)?;
            let (whole, spare) = self.transfer.split_at_mut(nx * share.nz);
            for y in slab {
                let block = ArrayViewMut3::from_shape((1, nx, share.nz), &mut *whole);
                fill(y, block.expect(FITS).permuted_axes([2, 0, 1]))?;
                let held = pack(whole, share.nz, &share.own().held, spare);
                self.device.write(within(span, &(y..y + 1)), bytemuck::cast_slice(held))?;
            }
        }
        Ok(())
    }

    /// [`read_image`](Self::read_image): the first rank is shown whole planes, and no other any.
    pub(super) fn read_shared_image(
        &mut self,
        share: &Share,
        image: Array,
        mut take: impl FnMut(usize, ArrayView3<f32>) -> Result<()>,
    ) -> Result<()> {
        let (nx, ranks) = (self.model.nx, share.ranks);
        for slab in self.slabs() {
            let span = self.fetch(image, &slab, Access::Read)?;
            let (whole, spare) = self.transfer.split_at_mut(nx * share.nz);
            for y in slab {
                let held = &mut whole[..span.unit];
                self.device.read(within(span, &(y..y + 1)), bytemuck::cast_slice_mut(held))?;
                let own = pack(held, self.model.nz, &self.model.slices, spare);
                if !ranks.is_first() {
                    ranks.send(0, own);
                    continue;
                }
                for (peer, part) in share.parts.iter().enumerate() {
                    let message = &mut spare[..nx * part.slices.len()];
                    if peer != 0 {
                        ranks.receive(peer, message);
                    }
                    unpack(message, whole, share.nz, &part.slices, |to, value| *to = value);
                }
                let block = ArrayView3::from_shape((1, nx, share.nz), &*whole);
                take(y, block.expect(FITS).permuted_axes([2, 0, 1]))?;
            }
        }
        Ok(())
    }
}

/// Copies one part of every `line` elements to the start of `spare`, and returns the copy.
fn pack<'a>(values: &[f32], line: usize, part: &Units, spare: &'a mut [f32]) -> &'a mut [f32] {
    let message = &mut spare[..values.len() / line * part.len()];
    for (to, from) in message.chunks_mut(part.len()).zip(values.chunks(line)) {
        to.copy_from_slice(&from[part.clone()]);
    }
    message
}

fn unpack(
    message: &[f32],
    values: &mut [f32],
    line: usize,
    part: &Units,
    put: impl Fn(&mut f32, f32),
) {
    for (from, to) in message.chunks(part.len()).zip(values.chunks_mut(line)) {
        to[part.clone()].iter_mut().zip(from).for_each(|(to, from)| put(to, *from));
    }
}
