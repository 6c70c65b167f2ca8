//! A copy of an array on disk, for files that cannot be read in the order that is asked for.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use ndarray::{Array3, ArrayViewMut3, s};

use super::ArrayReader;
use super::element::Element;
use super::layout::{BUFFER_BYTES, Layout};
use super::tiling::{TILE_VALUES, grown, tiles, values};
use crate::error::{Error, ErrorKind, Result};
use crate::journal;

/// How many passes over an array may be wasted before it is copied, which costs about as much.
const PATIENCE: u64 = 3;

/// The folder for working copies: the job's, or else the system's own.
#[derive(Clone, Default)]
pub(super) struct Scratch(Option<PathBuf>);

impl Scratch {
    pub(super) fn at(folder: &Path) -> Self {
        Self(Some(folder.into()))
    }

    /// Has a reader that was opened later use the same folder.
    pub(super) fn pass_to(&self, mut reader: Box<dyn ArrayReader>) -> Box<dyn ArrayReader> {
        self.0.iter().for_each(|folder| reader.use_scratch(folder));
        reader
    }

    /// A file without a name, so that it goes when the process does, however that ends.
    pub(super) fn file(&self) -> Result<File> {
        tempfile::tempfile_in(self.folder()).map_err(|error| self.failed(error))
    }

    fn folder(&self) -> PathBuf {
        self.0.clone().unwrap_or_else(std::env::temp_dir)
    }

    pub(super) fn failed(&self, error: io::Error) -> Error {
        let message = format!(
            "a working copy in {} failed: {error}; name a folder with room for the uncompressed \
             array with --scratch",
            self.folder().display()
        );
        Error::new(ErrorKind::System, message)
    }
}

/// Watches the work that a reader wastes, and past a limit copies the array to a scratch file in
/// the order that it is being asked for. Reading the views of a file that is stored by sinograms
/// would otherwise cost a pass over the file for each.
pub(super) struct Reordering {
    shape: [usize; 3],
    /// A block that the reader gives without waste.
    tile: [usize; 3],
    wasted: u64,
    state: State,
    scratch: Scratch,
}

enum State {
    Watching,
    Copied { file: File, layout: Layout, buffer: Vec<u8> },
    NoRoom,
}

impl Reordering {
    pub(super) fn new(shape: [usize; 3], tile: [usize; 3]) -> Self {
        Self { shape, tile, wasted: 0, state: State::Watching, scratch: Scratch::default() }
    }

    pub(super) fn use_scratch(&mut self, folder: &Path) {
        self.scratch = Scratch::at(folder);
    }

    pub(super) fn buffer_bytes(&self) -> u64 {
        4 * values(self.part()) + (4 * values(self.shape)).min(BUFFER_BYTES as u64)
    }

    /// Reads a block for which `direct` would do `waste` values' worth of needless work.
    pub(super) fn read(
        &mut self,
        path: &Path,
        waste: u64,
        origin: [usize; 3],
        out: ArrayViewMut3<f32>,
        mut direct: impl FnMut([usize; 3], ArrayViewMut3<f32>) -> Result<()>,
    ) -> Result<()> {
        self.wasted = self.wasted.saturating_add(waste);
        if matches!(self.state, State::Watching) && self.wasted > PATIENCE * values(self.shape) {
            self.state = match self.copy(out.dim().into(), &mut direct) {
                Err(error) if error.kind() == ErrorKind::System => {
                    journal::warning!("{}: reading will be slow, as {error}", path.display());
                    State::NoRoom
                }
                copy => copy?,
            };
        }
        match &mut self.state {
            State::Copied { file, layout, buffer } if waste > 0 => {
                layout.read(file, buffer, origin, out).map_err(|error| self.scratch.failed(error))
            }
            _ => direct(origin, out),
        }
    }

    /// As much of a tile as is held at once.
    fn part(&self) -> [usize; 3] {
        grown([1; 3], self.tile, TILE_VALUES)
    }

    /// Copies the array so that blocks like the one of `size` are contiguous.
    fn copy(
        &self,
        size: [usize; 3],
        mut read: impl FnMut([usize; 3], ArrayViewMut3<f32>) -> Result<()>,
    ) -> Result<State> {
        let mut order = [0, 1, 2];
        let thinnest = (0..3).min_by_key(|&axis| (size[axis] == self.shape[axis], size[axis]));
        order[..=thinnest.unwrap_or(0)].rotate_right(1);
        let layout = Layout { order, ..Layout::new(0, self.shape, Element::FLOAT) };
        let (file, mut buffer) = (self.scratch.file()?, Vec::new());
        let mut held = Array3::zeros(self.part());
        for (corner, tile) in tiles(self.shape, self.tile) {
            for (start, [planes, rows, columns]) in tiles(tile, self.part()) {
                let origin = [0, 1, 2].map(|axis| corner[axis] + start[axis]);
                let mut part = held.slice_mut(s![..planes, ..rows, ..columns]);
                read(origin, part.view_mut())?;
                let written = layout.write(&file, &mut buffer, origin, part.view());
                written.map_err(|error| self.scratch.failed(error))?;
            }
        }
        Ok(State::Copied { file, layout, buffer })
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;
    use crate::formats::MemoryReader;

    #[test]
    fn a_wasteful_order_costs_a_bounded_number_of_passes() {
        let shape = [50, 6, 7];
        let array = Array3::from_shape_fn(shape, |(k, j, i)| (100 * k + 10 * j + i) as f32);
        let mut source = MemoryReader(array.clone().into());
        let mut reordering = Reordering::new(shape, [50, 1, 7]);
        let (mut frame, mut reads) = (Array3::zeros([1, 6, 7]), 0);
        for view in 0..50 {
            let direct = |origin, out: ArrayViewMut3<f32>| {
                reads += 1;
                source.read(origin, out)
            };
            reordering
                .read(Path::new(""), values(shape), [view, 0, 0], frame.view_mut(), direct)
                .unwrap();
            assert_eq!(frame, array.slice(s![view..=view, .., ..]));
        }
        assert_eq!(reads, PATIENCE + 6, "a few frames, and then each sinogram once");
    }
}
