//! Blocks of an uncompressed array in a file, moved in as few system calls as a buffer allows.

use std::fs::File;
use std::io;

use ndarray::{ArrayView3, ArrayViewMut3, Slice};

use super::element::Element;
use super::tiling::{tiles, values};

/// The size of the buffer that a block passes through.
pub(super) const BUFFER_BYTES: usize = 256 << 10;
/// Reading through a gap of this size costs about as much as another system call.
const GAP_BYTES: u64 = 4 << 10;

/// Where each value of an array lies in a file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    /// The position of the first value.
    pub(super) offset: u64,
    pub(super) shape: [usize; 3],
    /// The axes, from the slowest in the file to the fastest.
    pub(super) order: [usize; 3],
    pub(super) element: Element,
}

/// A part of a block that one system call moves, with its axes in the file's order.
struct Piece {
    position: u64,
    bytes: usize,
    start: [usize; 3],
    size: [usize; 3],
}

impl Piece {
    fn along(&self, axis: usize) -> Slice {
        Slice::from(self.start[axis]..self.start[axis] + self.size[axis])
    }
}

impl Layout {
    /// An array whose last axis is the fastest.
    pub(super) fn new(offset: u64, shape: [usize; 3], element: Element) -> Self {
        Self { offset, shape, order: [0, 1, 2], element }
    }

    /// The bytes that the values take.
    pub(super) fn bytes(&self) -> u64 {
        values(self.shape) * self.element.bytes() as u64
    }

    /// The position after the last value.
    pub(super) fn end(&self) -> u64 {
        self.offset.saturating_add(self.bytes())
    }

    pub(super) fn read(
        &self,
        file: &File,
        buffer: &mut Vec<u8>,
        origin: [usize; 3],
        out: ArrayViewMut3<f32>,
    ) -> io::Result<()> {
        let mut out = out.permuted_axes(self.order);
        let [plane_stride, row_stride, _] = self.strides().map(|stride| stride as usize);
        buffer.resize(self.buffer_bytes(), 0);
        for piece in self.pieces(origin, out.dim().into(), GAP_BYTES) {
            read_at(file, &mut buffer[..piece.bytes], piece.position)?;
            let part = out.slice_each_axis_mut(|axis| piece.along(axis.axis.index()));
            self.element.decode(buffer, [plane_stride, row_stride], part);
        }
        Ok(())
    }

    /// Stores a block, in a layout whose element can be [encoded](Element::encode).
    pub(super) fn write(
        &self,
        file: &File,
        buffer: &mut Vec<u8>,
        origin: [usize; 3],
        block: ArrayView3<f32>,
    ) -> io::Result<()> {
        let block = block.permuted_axes(self.order);
        for piece in self.pieces(origin, block.dim().into(), 0) {
            // A writer of small pieces keeps a small buffer.
            buffer.reserve_exact(piece.bytes.saturating_sub(buffer.len()));
            buffer.resize(buffer.len().max(piece.bytes), 0);
            let part = block.slice_each_axis(|axis| piece.along(axis.axis.index()));
            self.element.encode(part, buffer);
            write_at(file, &buffer[..piece.bytes], piece.position)?;
        }
        Ok(())
    }

    pub(super) fn buffer_bytes(&self) -> usize {
        self.bytes().min(BUFFER_BYTES as u64) as usize
    }

    /// The bytes between neighbours along each axis, in the file's order.
    fn strides(&self) -> [u64; 3] {
        let [_, rows, columns] = self.order.map(|axis| self.shape[axis] as u64);
        let bytes = self.element.bytes() as u64;
        [rows * columns * bytes, columns * bytes, bytes]
    }

    /// Cuts a block into pieces that fit the buffer and have no gap wider than `gap` bytes.
    /// `size` is in the file's order already.
    fn pieces(
        &self,
        origin: [usize; 3],
        size: [usize; 3],
        gap: u64,
    ) -> impl Iterator<Item = Piece> {
        let (origin, strides) = (self.order.map(|axis| origin[axis]), self.strides());
        let mut step = [1; 3];
        let mut span = strides[2];
        for axis in (0..3).rev() {
            if size[axis] > 1 && strides[axis] - span <= gap {
                let fitting = 1 + (BUFFER_BYTES as u64 - span) / strides[axis];
                step[axis] = size[axis].min(fitting as usize);
                span += (step[axis] as u64 - 1) * strides[axis];
            }
            if step[axis] < size[axis] {
                break;
            }
        }
        tiles(size, step).map(move |(start, size)| {
            let at = |axis: usize| (origin[axis] + start[axis]) as u64 * strides[axis];
            let across = |axis: usize| (size[axis] as u64 - 1) * strides[axis];
            let position = self.offset + (0..3).map(at).sum::<u64>();
            let bytes = (strides[2] + (0..3).map(across).sum::<u64>()) as usize;
            Piece { position, bytes, start, size }
        })
    }
}

#[cfg(unix)]
pub(super) fn read_at(file: &File, bytes: &mut [u8], position: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, position)
}

#[cfg(unix)]
pub(super) fn write_at(file: &File, bytes: &[u8], position: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, position)
}

#[cfg(not(unix))]
pub(super) fn read_at(mut file: &File, bytes: &mut [u8], position: u64) -> io::Result<()> {
    io::Seek::seek(&mut file, io::SeekFrom::Start(position))?;
    io::Read::read_exact(&mut file, bytes)
}

#[cfg(not(unix))]
pub(super) fn write_at(mut file: &File, bytes: &[u8], position: u64) -> io::Result<()> {
    io::Seek::seek(&mut file, io::SeekFrom::Start(position))?;
    io::Write::write_all(&mut file, bytes)
}
