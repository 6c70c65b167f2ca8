//! What the tags of one page say.

use tiff::decoder::ChunkType;
use tiff::tags::{ByteOrder, Tag};

use super::Decoder;
use crate::error::{Error, Result, ensure};
use crate::formats::element::{Element, Number};
use crate::formats::guard::guarded;

const UNCOMPRESSED: u64 = 1;
/// None, LZW, Deflate by its two codes, and PackBits.
const COMPRESSIONS: [u64; 5] = [UNCOMPRESSED, 5, 8, 32946, 32773];
const WHITE_IS_ZERO: u64 = 0;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Page {
    /// Rows and columns.
    pub(super) size: [usize; 2],
    /// The rows and columns of a strip or tile.
    pub(super) chunk: [usize; 2],
    pub(super) element: Element,
    pub(super) white_is_zero: bool,
    /// Where the values start, if they lie uncompressed in one run.
    pub(super) run: Option<u64>,
}

/// The first number of a tag, or its default.
fn tag(decoder: &mut Decoder, tag: Tag, default: u64) -> Result<u64> {
    let numbers = guarded(|| decoder.find_tag_unsigned_vec(tag))?;
    Ok(numbers.and_then(|numbers| numbers.first().copied()).unwrap_or(default))
}

pub(super) fn is_thumbnail(decoder: &mut Decoder) -> bool {
    tag(decoder, Tag::NewSubfileType, 0).is_ok_and(|kind| kind & 1 == 1)
}

impl Page {
    /// Reads the decoder's current page, in a file of `length` bytes.
    pub(super) fn read(decoder: &mut Decoder, length: u64) -> Result<Self> {
        let element = element(decoder)?;
        let compression = tag(decoder, Tag::Compression, UNCOMPRESSED)?;
        ensure!(
            COMPRESSIONS.contains(&compression),
            "TIFF compression {compression} is not read; save it with none, LZW or Deflate"
        );
        let (columns, rows) = guarded(|| decoder.dimensions())?;
        let (across, down) = guarded(|| Ok::<_, Error>(decoder.chunk_dimensions()))?;
        let [size, chunk] =
            [[rows, columns], [down.min(rows), across]].map(|n| n.map(|n| n as usize));

        let in_strips = decoder.get_chunk_type() == ChunkType::Strip;
        let tags = match in_strips {
            true => [Tag::StripOffsets, Tag::StripByteCounts],
            false => [Tag::TileOffsets, Tag::TileByteCounts],
        };
        let [starts, counts] = tags.map(|tag| guarded(|| decoder.get_tag_u64_vec(tag)));
        let (starts, counts) = (starts?, counts?);
        let strip_bytes =
            (u64::from(down.min(rows)) * u64::from(columns)).saturating_mul(element.bytes() as u64);
        let plain =
            in_strips && compression == UNCOMPRESSED && tag(decoder, Tag::Predictor, 1)? == 1;
        let adjoin =
            starts.windows(2).all(|pair| pair[0].checked_add(strip_bytes) == Some(pair[1]));
        let run = starts.first().copied().filter(|_| plain && adjoin);
        let ends = starts.iter().zip(counts).map(|(start, count)| start.saturating_add(count));
        let end = ends.max().unwrap_or(0);
        // Some cameras overstate the bytes of a plain strip. A run is measured by its shape later.
        ensure!(
            length >= end || (run.is_some() && !decoder.more_images()),
            "the file is cut short: it has {length} of {end} bytes; copy it again"
        );
        let white_is_zero = tag(decoder, Tag::PhotometricInterpretation, 1)? == WHITE_IS_ZERO;
        Ok(Self { size, chunk, element, white_is_zero, run })
    }

    /// Undoes the crate's inversion of a page that is to be shown with zero as white. Counts are
    /// counts however they are shown.
    pub(super) fn restore_stored_values(&self, bytes: &mut [u8]) {
        match self.element.number {
            _ if !self.white_is_zero => {}
            Number::F32 => {
                let restore =
                    |value: &mut [u8; 4]| *value = (1.0 - f32::from_ne_bytes(*value)).to_ne_bytes();
                bytes.as_chunks_mut().0.iter_mut().for_each(restore);
            }
            Number::F64 => {
                let restore =
                    |value: &mut [u8; 8]| *value = (1.0 - f64::from_ne_bytes(*value)).to_ne_bytes();
                bytes.as_chunks_mut().0.iter_mut().for_each(restore);
            }
            _ => bytes.iter_mut().for_each(|byte| *byte = !*byte),
        }
    }
}

fn element(decoder: &mut Decoder) -> Result<Element> {
    let samples = tag(decoder, Tag::SamplesPerPixel, 1)?;
    ensure!(
        samples == 1,
        "each pixel has {samples} samples, as in a colour picture; save it as grey \
         (in tifffile, with photometric='minisblack')"
    );
    let bits = tag(decoder, Tag::BitsPerSample, 1)?;
    let kind = match tag(decoder, Tag::SampleFormat, 1)? {
        1 | 4 => 'u',
        2 => 'i',
        3 => 'f',
        _ => '?',
    };
    let number =
        Number::new(kind, bits as usize / 8).filter(|_| bits % 8 == 0).ok_or_else(|| {
            Error::input(format_args!(
                "its {bits}-bit samples are not read; save it as 16-bit integers or 32-bit floats"
            ))
        })?;
    Ok(Element { number, big_endian: decoder.byte_order() == ByteOrder::BigEndian })
}
