//! ImageJ's stacks: frames in one run, and the scale in the first page's description.
//!
//! They are laid out here because the `tiff` crate writes only whole pages, in order.

use tiff::tags::{Tag, Type};

use crate::error::{Result, ensure};
use crate::formats::described::Scaling;
use crate::formats::encoding::Image;
use crate::formats::{Number, Placement};

// The first directory is followed by the two resolutions, the description and the frames.
const FIRST_DIRECTORY: u32 = 8;
const RESOLUTIONS: u32 = 240;
const DESCRIPTION: u32 = 256;
const FRAMES: u32 = 1024;
/// The room for each later directory. They follow the frames.
const DIRECTORY_BYTES: u32 = 168;

/// The bytes around the frames of a stack.
pub(in crate::formats) struct ImagejStack {
    shape: [u32; 3],
    image: Image,
}

impl ImagejStack {
    pub(in crate::formats) fn new(image: &Image) -> Result<Self> {
        let [_, rows, columns] = image.shape;
        ensure!(
            image.number.bytes() as u64 * rows as u64 * columns as u64 <= i32::MAX as u64,
            "a TIFF page cannot hold {rows} × {columns} values; use .mha"
        );
        Ok(Self { shape: image.shape.map(|length| length as u32), image: *image })
    }

    /// What precedes the frames. Its length does not change.
    pub(in crate::formats) fn header(&self) -> Vec<u8> {
        let description = self.description();
        let mut header = [*b"II*\0", FIRST_DIRECTORY.to_le_bytes()].concat();
        header.extend(self.directory(0, Some(description.len() as u32 + 1)));
        header.resize(RESOLUTIONS as usize, 0);
        for pitch in &self.image.placement.unwrap_or_default().spacing[..2] {
            header.extend(fraction(pitch.recip()).into_iter().flat_map(u32::to_le_bytes));
        }
        header.extend(description.bytes());
        header.resize(FRAMES as usize, 0);
        header
    }

    /// What follows the frames, piece by piece.
    pub(in crate::formats) fn trailer(&self) -> impl Iterator<Item = Vec<u8>> {
        (1..self.pages()).map(|page| {
            let mut directory = self.directory(page, None);
            directory.resize(DIRECTORY_BYTES as usize, 0);
            directory
        })
    }

    fn frame_bytes(&self) -> u32 {
        self.image.number.bytes() as u32 * self.shape[1] * self.shape[2]
    }

    /// The frames that get a directory. ImageJ does not read BigTIFF; where 32 bits cannot reach
    /// the end of the file it expects the first directory only.
    fn pages(&self) -> u32 {
        let bytes = (self.frame_bytes() + DIRECTORY_BYTES).checked_mul(self.shape[0]);
        bytes.and_then(|bytes| bytes.checked_add(FRAMES)).map_or(1, |_| self.shape[0])
    }

    fn description(&self) -> String {
        let frames = self.shape[0];
        let mut text = format!("ImageJ=1.11a\nimages={frames}\nslices={frames}\nloop=false\n");
        if let Some(Placement { spacing, origin, .. }) = self.image.placement {
            // ImageJ's origin is the pixel at which a coordinate is 0.
            let [x, y, z] = [0, 1, 2].map(|axis| 0.0 - origin[axis] / spacing[axis]);
            let dz = spacing[2];
            text +=
                &format!("unit=mm\nspacing={dz:?}\nxorigin={x:?}\nyorigin={y:?}\nzorigin={z:?}\n");
        }
        if let Some(Scaling { slope, intercept }) = self.image.scaling {
            text += &format!("cf=0\nc0={intercept:?}\nc1={slope:?}\nvunit=Gray Value\n");
        }
        // Without these, ImageJ would set its window by the first frame.
        let [min, max] = [self.image.statistics.min, self.image.statistics.max];
        if (max - min).is_normal() {
            text += &format!("min={min:?}\nmax={max:?}\n");
        }
        text
    }

    fn directory(&self, page: u32, description_bytes: Option<u32>) -> Vec<u8> {
        let [frames, rows, columns] = self.shape;
        let number = self.image.number;
        let entries = [
            (Tag::ImageWidth, Type::LONG, 1, columns),
            (Tag::ImageLength, Type::LONG, 1, rows),
            (Tag::BitsPerSample, Type::SHORT, 1, 8 * number.bytes() as u32),
            (Tag::Compression, Type::SHORT, 1, 1),
            (Tag::PhotometricInterpretation, Type::SHORT, 1, 1),
            (Tag::ImageDescription, Type::ASCII, description_bytes.unwrap_or(0), DESCRIPTION),
            (Tag::StripOffsets, Type::LONG, 1, FRAMES + page * self.frame_bytes()),
            (Tag::SamplesPerPixel, Type::SHORT, 1, 1),
            (Tag::RowsPerStrip, Type::LONG, 1, rows),
            (Tag::StripByteCounts, Type::LONG, 1, self.frame_bytes()),
            (Tag::XResolution, Type::RATIONAL, 1, RESOLUTIONS),
            (Tag::YResolution, Type::RATIONAL, 1, RESOLUTIONS + 8),
            (Tag::ResolutionUnit, Type::SHORT, 1, 1),
            (Tag::SampleFormat, Type::SHORT, 1, if number == Number::F32 { 3 } else { 1 }),
        ];
        let present = entries.into_iter().filter(|&(_, _, count, _)| count > 0);
        let mut bytes = (present.clone().count() as u16).to_le_bytes().to_vec();
        for (tag, kind, count, value) in present {
            bytes.extend([tag.to_u16(), kind.to_u16()].into_iter().flat_map(u16::to_le_bytes));
            bytes.extend([count, value].into_iter().flat_map(u32::to_le_bytes));
        }
        let next = match page + 1 < self.pages() {
            true => FRAMES + frames * self.frame_bytes() + page * DIRECTORY_BYTES,
            false => 0,
        };
        bytes.extend(next.to_le_bytes());
        bytes
    }
}

/// The nearest fraction that Java's signed integers can hold. It is a continued fraction, so that
/// a pitch of 0.3 shows as 0.3.
fn fraction(value: f64) -> [u32; 2] {
    let most = f64::from(i32::MAX);
    let mut rest = value.clamp(2.0 / most, most);
    let (mut before, mut best) = ([0.0, 1.0], [1.0, 0.0]);
    loop {
        let next = [0, 1].map(|part| rest.floor() * best[part] + before[part]);
        if !next.iter().all(|&part| part <= most) {
            return best.map(|part| part as u32);
        }
        (before, best, rest) = (best, next, rest.fract().recip());
    }
}

#[cfg(test)]
mod tests {
    use super::fraction;

    #[test]
    fn fractions_are_exact_where_they_can_be() {
        let pitches = [0.3, 0.9765625, 2.0, 1.25e-6];
        let expected = [[10, 3], [128, 125], [1, 2], [800_000, 1]];
        assert_eq!(pitches.map(|pitch: f64| fraction(pitch.recip())), expected);
        let [above, below] = fraction(std::f64::consts::PI).map(f64::from);
        assert!((above / below - std::f64::consts::PI).abs() < 1e-15);
    }
}
