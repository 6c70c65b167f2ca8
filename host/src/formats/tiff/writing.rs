//! Stacks with their frames in one run, and the scale in the first page's description.
//!
//! They are laid out here because the `tiff` crate writes only whole pages, in order.

use tiff::tags::{Tag, Type};

use super::ome;
use crate::error::{Result, ensure};
use crate::formats::described::Scaling;
use crate::formats::encoding::Image;
use crate::formats::{Number, Placement};

// The first directory is followed by the two resolutions, the description and the frames.
const RESOLUTIONS: u64 = 320;
const DESCRIPTION: u64 = 336;
const FRAMES: u64 = 4096;

/// The kind of TIFF that a file's name promises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::formats) enum Flavour {
    Imagej,
    /// BigTIFF, with ImageJ's description.
    Big,
    /// OME-TIFF, which becomes a BigTIFF where it has to.
    Ome,
    BigOme,
}

/// The bytes around the frames of a stack.
pub(in crate::formats) struct TiffStack {
    image: Image,
    is_ome: bool,
    /// Whether positions in the file have 64 bits.
    is_big: bool,
}

impl TiffStack {
    pub(in crate::formats) fn imagej(image: &Image) -> Result<Self> {
        Self::new(image, Flavour::Imagej)
    }

    pub(in crate::formats) fn new(image: &Image, flavour: Flavour) -> Result<Self> {
        let is_ome = matches!(flavour, Flavour::Ome | Flavour::BigOme);
        let is_big = matches!(flavour, Flavour::Big | Flavour::BigOme);
        let mut stack = Self { image: image.clone(), is_ome, is_big };
        let [_, rows, columns] = image.shape;
        ensure!(
            stack.frame_bytes() <= i32::MAX as u64,
            "a TIFF page cannot hold {rows} × {columns} values; use .mha"
        );
        stack.is_big |= is_ome && !stack.reaches_its_end();
        Ok(stack)
    }

    /// What precedes the frames. Its length does not change.
    pub(in crate::formats) fn header(&self) -> Vec<u8> {
        let description =
            if self.is_ome { ome::description(&self.image) } else { self.imagej_description() };
        // Each ends with the position of the first directory, which follows at once.
        let mut header = match self.is_big {
            true => b"II+\0\x08\0\0\0\x10\0\0\0\0\0\0\0".to_vec(),
            false => b"II*\0\x08\0\0\0".to_vec(),
        };
        header.extend(self.directory(0, description.len() as u64 + 1));
        header.resize(RESOLUTIONS as usize, 0);
        header.extend(self.resolutions().into_iter().flat_map(u64::to_le_bytes));
        header.extend(description.bytes());
        header.resize(FRAMES as usize, 0);
        header
    }

    /// What follows the frames, piece by piece.
    pub(in crate::formats) fn trailer(&self) -> impl Iterator<Item = Vec<u8>> {
        (1..self.pages()).map(|page| {
            let mut directory = self.directory(page, 0);
            directory.resize(self.directory_bytes() as usize, 0);
            directory
        })
    }

    fn frame_bytes(&self) -> u64 {
        let [_, rows, columns] = self.image.shape.map(|length| length as u64);
        self.image.number.bytes() as u64 * rows * columns
    }

    /// The room for each later directory.
    fn directory_bytes(&self) -> u64 {
        if self.is_big { 280 } else { 168 }
    }

    fn reaches_its_end(&self) -> bool {
        let bytes = (self.frame_bytes() + self.directory_bytes()) * self.image.shape[0] as u64;
        self.is_big || FRAMES + bytes <= u32::MAX.into()
    }

    /// The frames that get a directory. ImageJ does not read BigTIFF; where 32 bits cannot reach
    /// the end of the file it expects the first directory only.
    fn pages(&self) -> u64 {
        if self.reaches_its_end() { self.image.shape[0] as u64 } else { 1 }
    }

    /// The pixels in a unit of length along x and y, each as the two halves of a fraction.
    fn resolutions(&self) -> [u64; 2] {
        let [x, y, _] = self.image.placement.unwrap_or_default().spacing;
        [x, y].map(|pitch| {
            let [above, below] = fraction(pitch.recip()).map(u64::from);
            above | below << 32
        })
    }

    fn imagej_description(&self) -> String {
        let frames = self.image.shape[0];
        let mut text = format!("ImageJ=1.11a\nimages={frames}\nslices={frames}\nloop=false\n");
        if let Some(Placement { spacing, origin, is_in_pixels, .. }) = self.image.placement {
            // ImageJ's origin is the pixel at which a coordinate is 0.
            let [x, y, z] = [0, 1, 2].map(|axis| 0.0 - origin[axis] / spacing[axis]);
            let (unit, dz) = (if is_in_pixels { "pixel" } else { "mm" }, spacing[2]);
            text += &format!("unit={unit}\nspacing={dz:?}\n");
            text += &format!("xorigin={x:?}\nyorigin={y:?}\nzorigin={z:?}\n");
        }
        if let Some(Scaling { slope, intercept }) = self.image.scaling {
            text += &format!("cf=0\nc0={intercept:?}\nc1={slope:?}\nvunit=Gray Value\n");
        }
        // Without these, ImageJ would set its window by the first frame.
        let [min, max] = [self.image.statistics.min, self.image.statistics.max];
        if (max - min).is_normal() {
            text += &format!("min={min:?}\nmax={max:?}\n");
        }
        text.extend(self.image.stamp.json.iter().map(|json| format!("pdfw={json}\n")));
        text
    }

    fn directory(&self, page: u64, description_bytes: u64) -> Vec<u8> {
        let [frames, rows, columns] = self.image.shape.map(|length| length as u64);
        let number = self.image.number;
        // BigTIFF's entries have room for a fraction itself.
        let (position, [across, down], width) = match self.is_big {
            true => (Type::LONG8, self.resolutions(), 8),
            false => (Type::LONG, [RESOLUTIONS, RESOLUTIONS + 8], 4),
        };
        let entries = [
            (Tag::ImageWidth, Type::LONG, 1, columns),
            (Tag::ImageLength, Type::LONG, 1, rows),
            (Tag::BitsPerSample, Type::SHORT, 1, 8 * number.bytes() as u64),
            (Tag::Compression, Type::SHORT, 1, 1),
            (Tag::PhotometricInterpretation, Type::SHORT, 1, 1),
            (Tag::ImageDescription, Type::ASCII, description_bytes, DESCRIPTION),
            (Tag::StripOffsets, position, 1, FRAMES + page * self.frame_bytes()),
            (Tag::SamplesPerPixel, Type::SHORT, 1, 1),
            (Tag::RowsPerStrip, Type::LONG, 1, rows),
            (Tag::StripByteCounts, Type::LONG, 1, self.frame_bytes()),
            (Tag::XResolution, Type::RATIONAL, 1, across),
            (Tag::YResolution, Type::RATIONAL, 1, down),
            (Tag::ResolutionUnit, Type::SHORT, 1, 1),
            (Tag::SampleFormat, Type::SHORT, 1, if number == Number::F32 { 3 } else { 1 }),
        ];
        let present = entries.into_iter().filter(|&(_, _, count, _)| count > 0);
        let field = |value: u64, width: usize| value.to_le_bytes().into_iter().take(width);
        let count = present.clone().count() as u64;
        let mut bytes: Vec<_> = field(count, if self.is_big { 8 } else { 2 }).collect();
        for (tag, kind, count, value) in present {
            bytes.extend([tag.to_u16(), kind.to_u16()].into_iter().flat_map(u16::to_le_bytes));
            bytes.extend(field(count, width).chain(field(value, width)));
        }
        let next = match page + 1 < self.pages() {
            true => FRAMES + frames * self.frame_bytes() + page * self.directory_bytes(),
            false => 0,
        };
        bytes.extend(field(next, width));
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
