//! Masks, which keep one bit for each voxel.

use pdfw_kernels::mask::{VOXELS_PER_WORD, bit};
use pdfw_kernels::rules::Access;

use super::transfer::within;
use super::{Array, Units, Workspace, split};
use crate::backend::Backend;
use crate::error::Result;

impl Workspace<'_> {
    /// Sets a mask to the voxels in which an image is positive.
    pub fn set_mask(&mut self, mask: Array, image: Array) -> Result<()> {
        for slab in self.slabs() {
            let from = self.fetch(image, &slab, Access::Read)?;
            let to = self.fetch(mask, &slab, Access::Write)?;
            for plane in split(&slab, 1) {
                let values = &mut self.transfer[..from.unit];
                self.device.read(within(from, &plane), bytemuck::cast_slice_mut(values))?;
                // Each word takes the place of a voxel that has been looked at already.
                for (word, voxels) in split(&(0..from.unit), VOXELS_PER_WORD as usize).enumerate() {
                    let inside = (0..).zip(&values[voxels]).filter(|(_, value)| **value > 0.0);
                    let bits = inside.fold(0, |bits, (index, _)| bits | bit(index));
                    bytemuck::cast_slice_mut(values)[word] = bits;
                }
                self.device.write(within(to, &plane), bytemuck::cast_slice(&values[..to.unit]))?;
            }
        }
        Ok(())
    }

    /// Sets the voxels outside a mask to 0, in some planes of an image.
    pub fn apply_mask(&mut self, mask: Array, image: Array, planes: &Units) -> Result<()> {
        let mask = self.fetch(mask, planes, Access::Read)?;
        let image = self.fetch(image, planes, Access::Update)?;
        self.device.apply_mask(mask, image)
    }
}
