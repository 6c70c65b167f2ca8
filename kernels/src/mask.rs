//! A mask with one bit for each voxel. Each plane of it starts with a new word.

/// The voxels that share a word.
pub const VOXELS_PER_WORD: u32 = u32::BITS;

/// The bit that stands for a plane's voxel number `index`, in its word.
#[inline(always)]
pub fn bit(index: u32) -> u32 {
    1 << (index % VOXELS_PER_WORD)
}
