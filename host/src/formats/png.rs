//! PNG with one grey frame, on the `png` crate.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use png::{BitDepth, Decoder, Reader, Transformations};

use super::chunked::{ChunkedReader, Chunking, Chunks};
use super::described::Metadata;
use super::element::{Element, Number};
use super::guard::guarded;
use super::{ArrayReader, checked_shape, open_input};
use crate::error::{Result, ensure};

/// The decoder's window and tables.
const DECODER_BYTES: u64 = 1 << 20;

pub(super) fn open(path: &Path) -> Result<Box<dyn ArrayReader>> {
    let reader = decoder(path)?;
    let (columns, rows) = reader.info().size();
    let shape = checked_shape(&[rows.into(), columns.into()])?;
    let (colour, depth) = reader.output_color_type();
    let number = if depth == BitDepth::Sixteen { Number::U16 } else { Number::U8 };
    let source = Source { path: path.into(), samples: colour.samples(), bytes: number.bytes() };
    let element = Element { number, big_endian: true };
    let chunking = Chunking { shape, dimensions: 2, chunk: shape, element };
    let values = Box::new(ChunkedReader::new(path, source, chunking)?);
    Ok(Metadata { number: Some(number), ..Metadata::of_file(path) }.around(values))
}

fn decoder(path: &Path) -> Result<Reader<BufReader<File>>> {
    let mut decoder = Decoder::new(BufReader::new(open_input(path)?.0));
    // Palettes become colours, and fewer bits than eight become eight.
    decoder.set_transformations(Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    guarded(|| decoder.read_info())
}

struct Source {
    path: PathBuf,
    /// Of each pixel: grey, or red, green and blue, and perhaps then opacity.
    samples: usize,
    /// Of each sample.
    bytes: usize,
}

impl Chunks for Source {
    fn load(&mut self, _: [usize; 3], _: [usize; 3], out: &mut [u8]) -> Result<()> {
        let (mut reader, Self { samples, bytes, .. }) = (decoder(&self.path)?, &*self);
        let mut pixels = vec![0; out.len() * samples];
        guarded(|| reader.next_frame(&mut pixels))?;
        for (pixel, value) in pixels.chunks(samples * bytes).zip(out.chunks_mut(*bytes)) {
            value.copy_from_slice(&pixel[..*bytes]);
            ensure!(
                *samples < 3 || pixel.chunks(*bytes).take(3).all(|sample| sample == value),
                "it is a colour picture; save it as grey"
            );
        }
        Ok(())
    }

    fn loading_bytes(&self, bytes: u64) -> u64 {
        DECODER_BYTES + bytes * self.samples as u64
    }
}
