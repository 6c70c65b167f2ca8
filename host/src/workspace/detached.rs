//! A workspace that can be stored beside its device.

use std::mem::take;
use std::sync::Arc;

use super::{Pieces, Slot, Workspace};
use crate::backend::{Device, Model};

/// All of a [`Workspace`] but its hold on the device, which still has the buffers.
pub(crate) struct Detached {
    model: Arc<Model>,
    pieces: Pieces,
    slots: Vec<Slot>,
    transfer: Vec<f32>,
}

impl Workspace<'_> {
    pub fn detach(self) -> Detached {
        let Self { device: _, model, pieces, slots, transfer, .. } = self;
        Detached { model, pieces, slots, transfer }
    }
}

impl Detached {
    /// Runs `work` in the workspace. No other may have been opened on `device` meanwhile.
    pub fn with<T>(&mut self, device: &mut Device, work: impl FnOnce(&mut Workspace) -> T) -> T {
        let (model, pieces) = (Arc::clone(&self.model), self.pieces);
        let (slots, transfer) = (take(&mut self.slots), take(&mut self.transfer));
        let (counted, meter) = ([model.slices.clone(), model.counted_rows()], Default::default());
        let mut space = Workspace { counted, meter, device, model, pieces, slots, transfer };
        let outcome = work(&mut space);
        *self = space.detach();
        outcome
    }
}
