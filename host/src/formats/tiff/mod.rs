//! TIFF and BigTIFF with one grey frame on each page, on the `tiff` crate.

mod imagej;
mod page;

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use tiff::decoder::Limits;
use tiff::tags::Tag;

pub(super) use self::imagej::ImagejStack;
use self::page::Page;
use super::chunked::{ChunkedReader, Chunking, Chunks, MAX_CHUNK_BYTES};
use super::described::Described;
use super::element::Element;
use super::guard::guarded;
use super::layout::Layout;
use super::raw::RawReader;
use super::tiling::tiles;
use super::{ArrayReader, checked_shape, open_input};
use crate::error::{Result, ensure};

type Decoder = tiff::decoder::Decoder<BufReader<File>>;

pub(super) fn open(path: &Path) -> Result<Box<dyn ArrayReader>> {
    let (file, length) = open_input(path)?;
    let mut limits = Limits::default();
    limits.intermediate_buffer_size = 2 * MAX_CHUNK_BYTES as usize;
    let mut decoder = guarded(|| Decoder::new(BufReader::new(file)))?.with_limits(limits);
    let description =
        guarded(|| decoder.get_tag_ascii_string(Tag::ImageDescription)).unwrap_or_default();
    let placement = imagej::placement(&mut decoder, &description);

    let first = Page::read(&mut decoder, length)?;
    let frame = Layout::new(0, checked_shape(&first.size.map(|n| n as u64))?, first.element);
    let mut pages = vec![0];
    let mut one_run = first.run;
    for index in 1.. {
        if !decoder.more_images() {
            break;
        }
        guarded(|| decoder.next_image())?;
        if page::is_thumbnail(&mut decoder) {
            continue;
        }
        let page = Page::read(&mut decoder, length)?;
        ensure!(
            Page { run: first.run, ..page } == first,
            "page {} differs from the first in its size, type or strips; save frames that are alike",
            index + 1
        );
        let follows =
            |start: &u64| page.run == start.checked_add(pages.len() as u64 * frame.bytes());
        one_run = one_run.filter(follows);
        pages.push(index);
    }

    // Beyond 4 GB ImageJ writes the first page's directory only, and the frames run on from there.
    let claimed = imagej::frames(&description).filter(|_| pages.len() == 1 && one_run.is_some());
    let frames = claimed.unwrap_or(pages.len() as u64);
    let shape = checked_shape(&[frames, first.size[0] as u64, first.size[1] as u64])?;
    let dimensions = if frames == 1 { 2 } else { 3 };
    let values: Box<dyn ArrayReader> = match one_run {
        Some(offset) => {
            Box::new(RawReader::open(path, Layout { offset, shape, ..frame }, dimensions)?)
        }
        None => {
            let element = Element::native(first.element.number);
            let chunk = [1, first.chunk[0], first.chunk[1]];
            let source = Source { decoder, pages, current: None, page: first, scratch: Vec::new() };
            Box::new(ChunkedReader::new(
                path,
                source,
                Chunking { shape, dimensions, chunk, element },
            )?)
        }
    };
    Ok(Described::boxed(values, placement, vec![path.into()]))
}

/// Pages in strips or tiles that the crate has to decode.
struct Source {
    decoder: Decoder,
    /// The page of each frame.
    pages: Vec<usize>,
    current: Option<usize>,
    /// What the pages have in common.
    page: Page,
    scratch: Vec<u8>,
}

impl Source {
    fn decode(&mut self, [frame, row, column]: [usize; 3], out: &mut [u8]) -> Result<()> {
        if self.current.take() != Some(frame) {
            guarded(|| self.decoder.seek_to_image(self.pages[frame]))?;
        }
        self.current = Some(frame);
        let Page { size, chunk, .. } = self.page;
        let index = row / chunk[0] * size[1].div_ceil(chunk[1]) + column / chunk[1];
        guarded(|| self.decoder.read_chunk_bytes(index as u32, out))?;
        self.page.restore_stored_values(out);
        Ok(())
    }

    fn is_tiled(&self) -> bool {
        self.page.chunk[1] < self.page.size[1]
    }
}

impl Chunks for Source {
    fn load(&mut self, origin: [usize; 3], size: [usize; 3], out: &mut [u8]) -> Result<()> {
        let (bytes, [rows, columns]) = (self.page.element.bytes(), self.page.chunk);
        for (start, [_, rows, columns]) in tiles(size, [1, rows, columns]) {
            let corner = [0, 1, 2].map(|axis| origin[axis] + start[axis]);
            let out = &mut out[((start[0] * size[1] + start[1]) * size[2] + start[2]) * bytes..];
            if !self.is_tiled() {
                self.decode(corner, &mut out[..rows * columns * bytes])?;
                continue;
            }
            let mut tile = std::mem::take(&mut self.scratch);
            tile.resize(rows * columns * bytes, 0);
            self.decode(corner, &mut tile)?;
            for (to, from) in out.chunks_mut(size[2] * bytes).zip(tile.chunks(columns * bytes)) {
                to[..from.len()].copy_from_slice(from);
            }
            self.scratch = tile;
        }
        Ok(())
    }

    fn loading_bytes(&self, bytes: u64) -> u64 {
        /// A decompressor's tables and buffers.
        const DECODER_BYTES: u64 = 192 << 10;
        /// The crate parses the position and length of a chunk as general values.
        const BYTES_PER_CHUNK: usize = 64;
        let Page { size, chunk, .. } = self.page;
        let chunks = size[0].div_ceil(chunk[0]) * size[1].div_ceil(chunk[1]);
        DECODER_BYTES + (chunks * BYTES_PER_CHUNK) as u64 + if self.is_tiled() { bytes } else { 0 }
    }
}
