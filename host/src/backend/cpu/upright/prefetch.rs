//! Asks for memory before it is needed, a little at a time, so that it arrives during the work.

use std::slice::Chunks;

use ndarray::iter::AxisIter;
use ndarray::{ArrayView3, Ix2};

/// The floats in a cache line.
const LINE: usize = 16;

/// Runs of `len` floats that start `stride` apart.
pub(super) struct Prefetch<'a> {
    rest: &'a [f32],
    stride: usize,
    len: usize,
    runs: usize,
    runs_per_step: usize,
}

impl<'a> Prefetch<'a> {
    /// Spreads `runs` runs from the start of `values` over the blocks of a tile, a step to each.
    #[inline(always)]
    pub fn new(values: &'a [f32], [runs, stride, len]: [usize; 3]) -> Self {
        Self {
            rest: values,
            stride,
            len,
            runs,
            runs_per_step: runs.div_ceil(super::BLOCKS * super::BLOCKS),
        }
    }

    #[inline(always)]
    pub fn step(&mut self) {
        for _ in 0..self.runs_per_step.min(self.runs) {
            fetch(&self.rest[..self.len.min(self.rest.len())]);
            self.rest = self.rest.get(self.stride..).unwrap_or_default();
            self.runs -= 1;
        }
    }
}

/// The stacks of the next tile, one at each step.
pub(super) struct NextTile<'a> {
    /// The planes that are left, or nothing once there are none.
    planes: Option<AxisIter<'a, f32, Ix2>>,
    plane: Chunks<'a, f32>,
}

impl<'a> NextTile<'a> {
    pub fn new(voxels: Option<ArrayView3<'a, f32>>) -> Self {
        Self { planes: voxels.map(ArrayView3::into_outer_iter), plane: [].chunks(1) }
    }

    #[inline(always)]
    pub fn step(&mut self) {
        if let Some(stack) = self.plane.next() {
            fetch(stack);
        } else if self.planes.is_some() {
            self.next_plane();
        }
    }

    #[cold]
    fn next_plane(&mut self) {
        match self.planes.as_mut().and_then(Iterator::next) {
            Some(plane) => self.plane = plane.to_slice().unwrap_or_default().chunks(plane.ncols()),
            None => self.planes = None,
        }
    }
}

#[inline(always)]
fn fetch(values: &[f32]) {
    let mut at = 0;
    while at < values.len() + LINE - 1 {
        hint(values.as_ptr().wrapping_add(at));
        at += LINE;
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn hint(address: *const f32) {
    use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
    // SAFETY: every x86-64 processor has the instruction, and it reads nothing and cannot fault.
    unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
}

#[cfg(not(target_arch = "x86_64"))]
fn hint(_: *const f32) {}
