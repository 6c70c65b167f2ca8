//! Prefetches the next strip and the next layer, a little with each block of the work at hand.

use std::ops::Range;
use std::slice::Chunks;

use ndarray::iter::AxisIter;
use ndarray::{ArrayView3, Ix2};

use super::layer::BLOCKS;
use super::strip::Strip;
use crate::backend::cpu::prefetch::prefetch;

/// Runs of `len` floats that start `stride` apart.
pub(super) struct Prefetch<'a> {
    rest: &'a [f32],
    stride: usize,
    len: usize,
    runs: usize,
    runs_per_step: usize,
}

impl<'a> Prefetch<'a> {
    /// Spreads the pixels of a strip over the blocks of a tile, a step to each. They start at
    /// the start of `values`, whose columns are `stride` apart.
    #[inline(always)]
    pub fn new(values: &'a [f32], stride: usize, strip: &Strip) -> Self {
        let (runs, len) = (strip.columns.len(), strip.rows.len());
        Self { rest: values, stride, len, runs, runs_per_step: runs.div_ceil(BLOCKS * BLOCKS) }
    }

    #[inline(always)]
    pub fn step(&mut self) {
        for _ in 0..self.runs_per_step.min(self.runs) {
            prefetch(&self.rest[..self.len.min(self.rest.len())]);
            self.rest = self.rest.get(self.stride..).unwrap_or_default();
            self.runs -= 1;
        }
    }
}

/// The stacks of the next layer, one at each step.
pub(super) struct NextLayer<'a> {
    /// The planes that are left, or nothing once there are none.
    planes: Option<AxisIter<'a, f32, Ix2>>,
    plane: Chunks<'a, f32>,
    slices: Range<usize>,
}

impl<'a> NextLayer<'a> {
    pub fn new(voxels: Option<ArrayView3<'a, f32>>, slices: Range<usize>) -> Self {
        Self { planes: voxels.map(ArrayView3::into_outer_iter), plane: [].chunks(1), slices }
    }

    #[inline(always)]
    pub fn step(&mut self) {
        if let Some(stack) = self.plane.next() {
            prefetch(&stack[self.slices.clone()]);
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
