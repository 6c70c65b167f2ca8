//! Arrays that are meant with their axes exchanged or reversed.

use ndarray::{ArrayBase, Axis, Ix3, RawData};

use super::check_block;
use crate::error::Result;

/// How an array lies in its file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Turn {
    /// For each axis, the stored one that runs along it.
    pub(super) order: [usize; 3],
    /// For each axis, whether that stored one runs backwards.
    pub(super) flips: [bool; 3],
}

impl Default for Turn {
    fn default() -> Self {
        Self { order: [0, 1, 2], flips: [false; 3] }
    }
}

impl Turn {
    pub(super) fn shape(self, stored: [usize; 3]) -> [usize; 3] {
        self.order.map(|axis| stored[axis])
    }

    /// A block of an array of `shape`, and its origin, as the file has them.
    pub(super) fn stored_block<S: RawData>(
        self,
        shape: [usize; 3],
        origin: [usize; 3],
        mut block: ArrayBase<S, Ix3>,
    ) -> Result<([usize; 3], ArrayBase<S, Ix3>)> {
        let size: [usize; 3] = block.dim().into();
        check_block(shape, origin, size)?;
        let (mut start, mut own_axes) = ([0; 3], [0; 3]);
        for (axis, stored) in self.order.into_iter().enumerate() {
            (start[stored], own_axes[stored]) = (origin[axis], axis);
            if self.flips[axis] {
                block.invert_axis(Axis(axis));
                start[stored] = shape[axis] - origin[axis] - size[axis];
            }
        }
        Ok((start, block.permuted_axes(own_axes)))
    }
}
