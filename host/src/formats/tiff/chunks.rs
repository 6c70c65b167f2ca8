//! Pages in strips or tiles that have to be decoded.
//!
//! The `tiff` crate finds them, but is not asked to decode them: it fails on some LZW tiles, has no
//! Zstandard without a C library, and inverts the values of a page that is shown with zero as white.

use std::io::{Read, Seek, SeekFrom};

use super::Decoder;
use super::page::{Page, Predictor, chunk_places};
use crate::error::{Error, Result};
use crate::formats::chunked::{Chunks, copy_chunk};
use crate::formats::guard::guarded;
use crate::formats::tiling::tiles;
use crate::formats::unreadable;

pub(super) struct Source {
    decoder: Decoder,
    /// The page of each frame.
    pages: Vec<usize>,
    /// What the pages have in common.
    page: Page,
    /// A frame, with the position and the length of each of its chunks.
    current: Option<(usize, Vec<[u64; 2]>)>,
    tile: Vec<u8>,
    row: Vec<u8>,
}

impl Source {
    pub(super) fn new(decoder: Decoder, pages: Vec<usize>, page: Page) -> Self {
        Self { decoder, pages, page, current: None, tile: Vec::new(), row: Vec::new() }
    }

    /// Fills `out` with the chunk at a corner. The values keep the file's byte order.
    fn decode(&mut self, [frame, row, column]: [usize; 3], out: &mut [u8]) -> Result<()> {
        let places = match self.current.take().filter(|(open, _)| *open == frame) {
            Some((_, places)) => places,
            None => {
                guarded(|| self.decoder.seek_to_image(self.pages[frame]))?;
                chunk_places(&mut self.decoder)?
            }
        };
        let Page { size, chunk, codec, element, predictor, .. } = self.page;
        let index = row / chunk[0] * size[1].div_ceil(chunk[1]) + column / chunk[1];
        let place = self.current.insert((frame, places)).1.get(index);
        let &[start, length] = place.ok_or_else(|| Error::input("a strip or tile is missing"))?;
        let file = self.decoder.inner();
        file.seek(SeekFrom::Start(start)).map_err(unreadable)?;
        codec.decode(file.take(length), out)?;
        for row in out.chunks_mut(chunk[1] * element.bytes()) {
            match predictor {
                Predictor::None => {}
                Predictor::Horizontal => add_neighbours(row, element.bytes(), element.big_endian),
                Predictor::FloatingPoint => {
                    add_neighbours(row, 1, false);
                    self.row.clear();
                    self.row.extend_from_slice(row);
                    interleave(&self.row, row, element.bytes(), element.big_endian);
                }
            }
        }
        Ok(())
    }
}

/// Turns the differences between neighbouring integers of `bytes` bytes back into the integers.
fn add_neighbours(row: &mut [u8], bytes: usize, big_endian: bool) {
    macro_rules! add {
        ($integer:ty) => {{
            let swapped = |value: $integer| if big_endian { value.swap_bytes() } else { value };
            let mut sum: $integer = 0;
            for value in row.as_chunks_mut().0 {
                sum = sum.wrapping_add(swapped(<$integer>::from_le_bytes(*value)));
                *value = swapped(sum).to_le_bytes();
            }
        }};
    }
    match bytes {
        1 => add!(u8),
        2 => add!(u16),
        4 => add!(u32),
        _ => add!(u64),
    }
}

/// The floating-point predictor stores the highest byte of every value first, then the next.
fn interleave(planes: &[u8], row: &mut [u8], bytes: usize, big_endian: bool) {
    for (rank, plane) in planes.chunks(row.len() / bytes).enumerate() {
        let position = if big_endian { rank } else { bytes - 1 - rank };
        row.chunks_mut(bytes).zip(plane).for_each(|(value, &byte)| value[position] = byte);
    }
}

impl Chunks for Source {
    fn load(&mut self, origin: [usize; 3], size: [usize; 3], out: &mut [u8]) -> Result<()> {
        let (bytes, [rows, columns]) = (self.page.element.bytes(), self.page.chunk);
        for (start, kept) in tiles(size, [1, rows, columns]) {
            let corner = [0, 1, 2].map(|axis| origin[axis] + start[axis]);
            if !self.page.is_tiled {
                let first = (start[0] * size[1] + start[1]) * columns * bytes;
                self.decode(corner, &mut out[first..][..kept[1] * columns * bytes])?;
                continue;
            }
            // A tile is stored whole, even where it reaches beyond the frame.
            let mut tile = std::mem::take(&mut self.tile);
            tile.resize(rows * columns * bytes, 0);
            self.decode(corner, &mut tile)?;
            copy_chunk(&tile, [1, rows, columns], out, size, start);
            self.tile = tile;
        }
        Ok(())
    }

    fn loading_bytes(&self, _: u64) -> u64 {
        /// The crate parses the position and length of a chunk as general values.
        const BYTES_PER_CHUNK: u64 = 96;
        let Page { size, chunk, codec, element, is_tiled, .. } = self.page;
        let chunks = size[0].div_ceil(chunk[0]) as u64 * size[1].div_ceil(chunk[1]) as u64;
        let row_bytes = chunk[1] as u64 * element.bytes() as u64;
        let bytes = chunk[0] as u64 * row_bytes;
        codec.working_bytes(bytes)
            + chunks * BYTES_PER_CHUNK
            + row_bytes
            + u64::from(is_tiled) * bytes
    }
}
