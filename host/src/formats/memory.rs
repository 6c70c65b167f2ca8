//! An array that the caller holds already.

use ndarray::{ArcArray, ArrayViewMut3, Ix3, Slice};

use super::{ArrayReader, check_block};
use crate::error::Result;

/// Reads a shared array without copying it.
pub(crate) struct MemoryReader(pub(crate) ArcArray<f32, Ix3>);

impl ArrayReader for MemoryReader {
    fn shape(&self) -> [usize; 3] {
        self.0.dim().into()
    }

    fn dimensions(&self) -> usize {
        3
    }

    fn read(&mut self, origin: [usize; 3], mut out: ArrayViewMut3<f32>) -> Result<()> {
        let size: [usize; 3] = out.dim().into();
        check_block(self.shape(), origin, size)?;
        let along = |axis: usize| Slice::from(origin[axis]..origin[axis] + size[axis]);
        out.assign(&self.0.slice_each_axis(|axis| along(axis.axis.index())));
        Ok(())
    }

    fn buffer_bytes(&self) -> u64 {
        0
    }
}
