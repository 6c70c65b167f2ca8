//! What the tags of one page say.

use tiff::decoder::ChunkType;
use tiff::tags::{ByteOrder, Tag};

use super::Decoder;
use crate::error::{Error, Result, ensure};
use crate::formats::codec::Codec;
use crate::formats::described::{Metadata, Remark, Scaling};
use crate::formats::element::{Element, Number};
use crate::formats::guard::guarded;
use crate::formats::orientation::Turn;

/// The codes of the compressions that are read. Deflate and Zstandard each have an older one.
const CODECS: &[(u64, Codec)] = &[
    (1, Codec::None),
    (5, Codec::Lzw),
    (8, Codec::Zlib),
    (32946, Codec::Zlib),
    (32773, Codec::PackBits),
    (50000, Codec::Zstandard),
    (34926, Codec::Zstandard),
];
const WHITE_IS_ZERO: u64 = 0;
const PALETTE: u64 = 3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Predictor {
    None,
    Horizontal,
    FloatingPoint,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Page {
    /// Rows and columns.
    pub(super) size: [usize; 2],
    /// The rows and columns of a strip or tile.
    pub(super) chunk: [usize; 2],
    pub(super) element: Element,
    pub(super) is_tiled: bool,
    pub(super) codec: Codec,
    pub(super) predictor: Predictor,
    photometric: u64,
    orientation: u64,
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
        let codec = codec(tag(decoder, Tag::Compression, 1)?)?;
        let predictor = match tag(decoder, Tag::Predictor, 1)? {
            1 => Predictor::None,
            2 => Predictor::Horizontal,
            3 => Predictor::FloatingPoint,
            code => return Err(unread(format_args!("TIFF predictor {code}"))),
        };
        if tag(decoder, Tag::FillOrder, 1)? == 2 {
            return Err(unread("TIFF's reversed order of bits (FillOrder 2)"));
        }
        let (columns, rows) = guarded(|| decoder.dimensions())?;
        let (across, down) = guarded(|| Ok::<_, Error>(decoder.chunk_dimensions()))?;
        let is_tiled = decoder.get_chunk_type() == ChunkType::Tile;
        let down = if is_tiled { down } else { down.min(rows) };
        let [size, chunk] = [[rows, columns], [down, across]].map(|n| n.map(|n| n as usize));

        let places = chunk_places(decoder)?;
        let strip_bytes =
            (u64::from(down) * u64::from(columns)).saturating_mul(element.bytes() as u64);
        let plain = !is_tiled && codec == Codec::None && predictor == Predictor::None;
        let adjoin =
            places.windows(2).all(|two| two[0][0].checked_add(strip_bytes) == Some(two[1][0]));
        let run = places.first().map(|&[start, _]| start).filter(|_| plain && adjoin);
        let ends = places.iter().map(|&[start, count]| start.saturating_add(count));
        let end = ends.max().unwrap_or(0);
        // Some cameras overstate the bytes of a plain strip. A run is measured by its shape later.
        ensure!(
            length >= end || (run.is_some() && !decoder.more_images()),
            "the file is cut short: it has {length} of {end} bytes; copy it again"
        );
        let photometric = tag(decoder, Tag::PhotometricInterpretation, 1)?;
        let orientation = tag(decoder, Tag::Orientation, 1)?;
        Ok(Self { size, chunk, is_tiled, element, codec, predictor, photometric, orientation, run })
    }

    /// Whether the two differ at most in where they lie in the file.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        Self { run: other.run, ..*self } == *other
    }

    /// Has the page read as its Orientation tag says: the top row first, from the left.
    pub(super) fn stand_upright(&self, metadata: &mut Metadata) {
        let tag @ 2..=8 = self.orientation else { return };
        let order = if tag >= 5 { [0, 2, 1] } else { [0, 1, 2] };
        let flips = [false, matches!(tag, 3 | 4 | 7 | 8), matches!(tag, 2 | 3 | 6 | 7)];
        metadata.turn = Turn { order, flips };
        if let Some(placement) = metadata.placement.as_mut().filter(|_| tag >= 5) {
            placement.spacing.swap(0, 1);
            placement.origin.swap(0, 1);
        }
        metadata.remarks.push(Remark::Applied(format!(
            "it is turned as its Orientation tag, {tag}, says; `axes`, flip_rows and flip_columns \
             count from there"
        )));
    }

    /// Has the values read as brightness, where the tags say that they are stored otherwise.
    pub(super) fn read_as_brightness(
        &self,
        decoder: &mut Decoder,
        metadata: &mut Metadata,
    ) -> Result<()> {
        if self.photometric == PALETTE {
            let colours = guarded(|| decoder.get_tag_u16_vec(Tag::ColorMap))?;
            let greys = &colours[..colours.len() / 3];
            ensure!(
                greys.is_sorted() && colours == greys.repeat(3),
                "its values are places in a palette that does not run from black to white; save it \
                 as grey"
            );
        }
        // Other numbers have no highest value that black could be.
        let is_bounded = matches!(self.element.number, Number::U8 | Number::U16);
        if self.photometric == WHITE_IS_ZERO && is_bounded {
            let black = (1_u32 << (8 * self.element.bytes())) - 1;
            metadata.scaling = Scaling::new(-1.0, black.into());
            metadata.remarks.push(Remark::Applied(format!(
                "it has zero as white (PhotometricInterpretation 0), so each value is taken from \
                 {black}"
            )));
        }
        Ok(())
    }
}

/// The position and the length of each strip or tile of the decoder's current page.
pub(super) fn chunk_places(decoder: &mut Decoder) -> Result<Vec<[u64; 2]>> {
    let tags = match decoder.get_chunk_type() {
        ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
        ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
    };
    let [starts, counts] = tags.map(|tag| guarded(|| decoder.get_tag_u64_vec(tag)));
    Ok(starts?.into_iter().zip(counts?).map(Into::into).collect())
}

fn codec(code: u64) -> Result<Codec> {
    let name = match code {
        6 | 7 => " (JPEG)",
        33003 | 33005 | 34712 => " (JPEG 2000)",
        34887 => " (LERC)",
        34925 => " (LZMA)",
        34933 => " (PNG)",
        50002 | 52546 => " (JPEG XL)",
        _ => "",
    };
    let found = CODECS.iter().find(|(known, _)| *known == code);
    found
        .map(|&(_, codec)| codec)
        .ok_or_else(|| unread(format_args!("TIFF compression {code}{name}")))
}

fn unread(what: impl std::fmt::Display) -> Error {
    Error::input(format_args!(
        "{what} is not read; save it uncompressed, or with LZW, Deflate or Zstandard"
    ))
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
