//! Clears the voxels that lie outside a mask.

use pdfw_kernels::mask::{VOXELS_PER_WORD, bit};

/// For one plane.
pub(super) fn apply(words: &[u32], voxels: &mut [f32]) {
    for (&word, voxels) in words.iter().zip(voxels.chunks_mut(VOXELS_PER_WORD as usize)) {
        match word {
            u32::MAX => {}
            0 => voxels.fill(0.0),
            _ => {
                for (index, voxel) in (0..).zip(voxels) {
                    *voxel = if word & bit(index) == 0 { 0.0 } else { *voxel };
                }
            }
        }
    }
}
