//! One thread's working memory.

use bytemuck::{Pod, Zeroable};

use super::footprints::Taps;
use super::layer::{COLUMNS, Column, MARGIN, MEMBERS, STACK, SUMS};
use super::resample::Starts;
use crate::backend::cpu::projector::tiles::TILE;
use crate::backend::cpu::simd::{Floats, Lanes, MAX_LANES};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(in crate::backend::cpu::projector) struct Scratch {
    /// The tile, block by block, with margins of zeros between the stacks.
    pub(super) stacks: [f32; TILE * TILE * STACK + 2 * MARGIN],
    pub(super) strip: [Column; COLUMNS],
    /// For two blocks, the strip summed across each stack's columns.
    pub(super) sums: [[[f32; SUMS]; MEMBERS]; 2],
    pub(super) taps: Taps,
    pub(super) windows: Starts,
    /// Its first element is a slice above which every stack has a margin of zeros, or else 0.
    pub(super) zero_from: [u32; MAX_LANES],
    /// Its first element is 1 if the stacks hold only zeros.
    pub(super) are_clear: [u32; MAX_LANES],
}

impl Scratch {
    /// Zeroes at least the first `len` slices of every stack.
    #[inline(always)]
    pub(super) fn clear_stacks<S: Lanes>(&mut self, simd: S, len: usize) {
        for stack in self.stacks[MARGIN..].chunks_exact_mut(STACK) {
            for vector in stack[..len.next_multiple_of(S::LANES)].chunks_exact_mut(S::LANES) {
                Floats::splat(simd, 0.0).store(vector);
            }
        }
    }
}
