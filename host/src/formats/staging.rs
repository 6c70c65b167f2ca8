//! An array of floats in a nameless file beside the output.
//!
//! Blocks come from the solver in any order, and the range of the values is known only after the
//! last. Outputs that need their own order, or that range, are made from this copy.

use std::fs::File;
use std::io;
use std::path::Path;

use ndarray::{Array3, ArrayView3, ArrayViewMut3, s};

use super::atomic::unwritable;
use super::element::Element;
use super::layout::Layout;
use super::temporary::reserve;
use super::tiling::{grown, tiles};
use crate::error::Result;

/// The most values that are held at once on their way to an output.
pub(super) const PIECE_VALUES: u64 = 1 << 14;

pub(super) struct Staging {
    file: File,
    layout: Layout,
    buffer: Vec<u8>,
}

/// A nameless file of this length in `folder`, so that a disk without the room is found early.
pub(super) fn reserved(folder: &Path, bytes: u64) -> Result<File> {
    let file = tempfile::tempfile_in(folder).map_err(unwritable)?;
    reserve(&file, folder, bytes).map(|()| file)
}

impl Staging {
    pub(super) fn new(folder: &Path, shape: [usize; 3]) -> Result<Self> {
        let layout = Layout::new(0, shape, Element::FLOAT);
        Ok(Self { file: reserved(folder, layout.end())?, layout, buffer: Vec::new() })
    }

    pub(super) fn shape(&self) -> [usize; 3] {
        self.layout.shape
    }

    pub(super) fn write(&mut self, origin: [usize; 3], block: ArrayView3<f32>) -> io::Result<()> {
        self.layout.write(&self.file, &mut self.buffer, origin, block)
    }

    pub(super) fn read(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> io::Result<()> {
        self.layout.read(&self.file, &mut self.buffer, origin, out)
    }

    /// Lets `edit` change every value, a piece at a time.
    pub(super) fn edit(&mut self, mut edit: impl FnMut(ArrayViewMut3<f32>)) -> io::Result<()> {
        let step = grown([1; 3], self.shape(), PIECE_VALUES);
        let mut held = Array3::zeros(step);
        for (origin, [planes, rows, columns]) in tiles(self.shape(), step) {
            let mut piece = held.slice_mut(s![..planes, ..rows, ..columns]);
            self.read(origin, piece.view_mut())?;
            edit(piece.view_mut());
            self.write(origin, piece.view())?;
        }
        Ok(())
    }

    /// Shows `take` the block of `size` at `corner` in pieces that follow each other in C order,
    /// each with its origin in the block. What lies beyond the array is 0.
    pub(super) fn for_each_piece(
        &mut self,
        corner: [usize; 3],
        size: [usize; 3],
        mut take: impl FnMut([usize; 3], ArrayViewMut3<f32>) -> io::Result<()>,
    ) -> io::Result<()> {
        let step = grown([1; 3], size, PIECE_VALUES);
        let mut held = Array3::zeros(step);
        for (start, extent) in tiles(size, step) {
            let origin = [0, 1, 2].map(|axis| corner[axis] + start[axis]);
            let [planes, rows, columns] = [0, 1, 2]
                .map(|axis| extent[axis].min(self.shape()[axis].saturating_sub(origin[axis])));
            let mut piece = held.slice_mut(s![..extent[0], ..extent[1], ..extent[2]]);
            if [planes, rows, columns] != extent {
                piece.fill(0.0);
            }
            if planes * rows * columns > 0 {
                self.read(origin, piece.slice_mut(s![..planes, ..rows, ..columns]))?;
            }
            take(start, piece)?;
        }
        Ok(())
    }
}
