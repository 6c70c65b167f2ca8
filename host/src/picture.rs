//! Grey pictures of slices and frames, as PNG.

use font8x8::legacy::{BASIC_LEGACY, GREEK_LEGACY, LATIN_LEGACY};
use ndarray::{Array2, ArrayView2, Axis, s};

use crate::error::{Error, ErrorKind, Result};

/// The key and the text that say who made a PNG.
const SIGNATURE: [&str; 2] = ["Software", "pdfw"];

/// The side of a character, in pixels.
const GLYPH: usize = 8;
/// The space between panels and around a label, in pixels.
const GAP: usize = 4;
/// The grey of that space.
const BACKGROUND: u8 = 32;
/// About the most values that a percentile is taken from.
const MOST_SAMPLES: usize = 1 << 16;

/// The values shown as black and as white.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Greyscale {
    pub low: f32,
    pub high: f32,
}

impl Greyscale {
    pub const UNIT: Self = Self { low: 0.0, high: 1.0 };

    /// From the 0.5th to the 99.5th percentile, so that a few wild values do not hide the rest.
    pub fn robust(values: ArrayView2<f32>) -> Self {
        let step = values.len().div_ceil(MOST_SAMPLES).isqrt().max(1);
        let thinned = values.slice(s![..;step, ..;step]);
        let mut sorted: Vec<f32> = thinned.iter().copied().filter(|v| v.is_finite()).collect();
        sorted.sort_unstable_by(f32::total_cmp);
        let Some(last) = sorted.len().checked_sub(1) else {
            return Self::UNIT;
        };
        // A small object on an even background lies wholly beyond the percentiles.
        let cut = if sorted[last / 200] < sorted[last - last / 200] { last / 200 } else { 0 };
        Self { low: sorted[cut], high: sorted[last - cut] }
    }

    /// The cast saturates, and makes NaN black.
    fn grey(self, value: f32) -> u8 {
        (255.0 * ((value - self.low) / (self.high - self.low))).round() as u8
    }
}

/// Grey pixels, top row first.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Picture(Array2<u8>);

impl Picture {
    /// Shows `values[[y, x]]` with y up and in true proportion, the longer side taking `size`
    /// pixels. `spacing` is the distance between values along y and x.
    pub fn grey(
        values: ArrayView2<f32>,
        spacing: [f64; 2],
        window: Greyscale,
        size: usize,
    ) -> Self {
        let (rows, columns) = values.dim();
        let extent = [rows as f64 * spacing[0], columns as f64 * spacing[1]];
        let longer = extent[0].max(extent[1]);
        let [height, width] = extent.map(|e| ((e / longer * size as f64).round() as usize).max(1));
        let covered = |pixel: usize, pixels: usize, count: usize| {
            let start = pixel * count / pixels;
            start..((pixel + 1) * count / pixels).max(start + 1).min(count)
        };
        Self(Array2::from_shape_fn((height, width), |(down, across)| {
            let ys = covered(height - 1 - down, height, rows);
            let patch = values.slice(s![ys, covered(across, width, columns)]);
            patch.mean().map_or(0, |mean| window.grey(mean))
        }))
    }

    /// Adds a line of text above the picture.
    pub fn labelled(self, text: &str) -> Self {
        let length = text.chars().count() * GLYPH;
        let zoom = if self.0.ncols() >= 384.max(2 * length) { 2 } else { 1 };
        Self::stacked(&[Self(Array2::zeros((0, 0))), Self::text(text, zoom), self])
    }

    /// Adds paragraphs below the picture, wrapped to its width.
    pub fn with_notes(self, notes: &[String]) -> Self {
        let zoom = if self.0.ncols() >= 1000 { 2 } else { 1 };
        let width = (self.0.ncols() / (GLYPH * zoom)).max(40);
        let mut lines = Vec::new();
        for note in notes {
            let mut line = String::new();
            for word in note.split(' ') {
                if line.chars().count() + word.chars().count() > width {
                    lines.push(std::mem::replace(&mut line, "  ".into()));
                }
                line.extend([word, " "]);
            }
            lines.push(line);
        }
        let lines = lines.iter().map(|line| Self::text(line.trim_end(), zoom));
        Self::stacked(&[self].into_iter().chain(lines).collect::<Vec<_>>())
    }

    fn text(text: &str, zoom: usize) -> Self {
        let side = GLYPH * zoom;
        let mut line = Array2::from_elem((side, text.chars().count() * side), BACKGROUND);
        for (mut cell, letter) in line.axis_chunks_iter_mut(Axis(1), side).zip(text.chars()) {
            let glyph = match letter as usize {
                code @ ..0x80 => BASIC_LEGACY[code],
                code @ 0xa0..0x100 => LATIN_LEGACY[code - 0xa0],
                code @ 0x390..0x3ca => GREEK_LEGACY[code - 0x390],
                _ => BASIC_LEGACY[b'?' as usize],
            };
            for ((down, across), pixel) in cell.indexed_iter_mut() {
                if glyph[down / zoom] >> (across / zoom) & 1 == 1 {
                    *pixel = u8::MAX;
                }
            }
        }
        Self(line)
    }

    /// The panels from left to right, aligned at the top.
    pub fn side_by_side(panels: &[Self]) -> Self {
        Self::joined(panels, Axis(1))
    }

    /// The panels from top to bottom, aligned at the left.
    pub fn stacked(panels: &[Self]) -> Self {
        Self::joined(panels, Axis(0))
    }

    fn joined(panels: &[Self], along: Axis) -> Self {
        let lengths = |axis| panels.iter().map(move |panel| panel.0.len_of(axis));
        let mut shape = [lengths(Axis(1 - along.0)).max().unwrap_or(0); 2];
        shape[along.0] = lengths(along).sum::<usize>() + GAP * panels.len().saturating_sub(1);
        let mut pixels = Array2::from_elem(shape, BACKGROUND);
        let mut corner = [0, 0];
        for Self(panel) in panels {
            let [top, left] = corner;
            pixels
                .slice_mut(s![top..top + panel.nrows(), left..left + panel.ncols()])
                .assign(panel);
            corner[along.0] += panel.len_of(along) + GAP;
        }
        Self(pixels)
    }

    /// The bytes of a PNG file.
    pub fn png(&self) -> Result<Vec<u8>> {
        let encode = || {
            let mut bytes = Vec::new();
            let (height, width) = self.0.dim();
            let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
            encoder.set_color(png::ColorType::Grayscale);
            encoder.add_text_chunk(SIGNATURE[0].into(), SIGNATURE[1].into())?;
            let mut writer = encoder.write_header()?;
            writer.write_image_data(&self.0.iter().copied().collect::<Vec<u8>>())?;
            writer.finish().map(|()| bytes)
        };
        encode().map_err(|cause| {
            Error::new(ErrorKind::System, format_args!("cannot encode the picture: {cause}"))
        })
    }

    /// Whether the file is a PNG that [`png`](Self::png) made.
    pub fn is_signed(path: &std::path::Path) -> bool {
        let file = path.is_file().then(|| std::fs::File::open(path).ok()).flatten();
        let reader =
            file.and_then(|it| png::Decoder::new(std::io::BufReader::new(it)).read_info().ok());
        reader.is_some_and(|reader| {
            reader
                .info()
                .uncompressed_latin1_text
                .iter()
                .any(|it| [&it.keyword, &it.text] == SIGNATURE)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    const BYTE: Greyscale = Greyscale { low: 0.0, high: 255.0 };

    #[test]
    fn y_points_up_and_proportions_are_true() {
        let values = array![[-5.0, 20.0], [f32::NAN, 300.0]];
        let picture = Picture::grey(values.view(), [1.0, 2.0], BYTE, 4);
        assert_eq!(picture.0, array![[0, 0, 255, 255], [0, 0, 20, 20]]);
    }

    #[test]
    fn shrinking_averages() {
        let values = array![[10.0, 20.0, 1.0, 3.0], [30.0, 40.0, 5.0, 7.0]];
        assert_eq!(Picture::grey(values.view(), [1.0; 2], BYTE, 2).0, array![[25, 4]]);
    }

    #[test]
    fn the_robust_window_ignores_wild_values_but_not_a_small_object() {
        let mut values = Array2::from_shape_fn((100, 100), |(y, _)| y as f32);
        values.slice_mut(s![50, ..3]).assign(&array![1e30, f32::NAN, -1e30]);
        assert_eq!(Greyscale::robust(values.view()), Greyscale { low: 0.0, high: 99.0 });
        values.fill(0.0);
        values[[3, 3]] = 7.0;
        assert_eq!(Greyscale::robust(values.view()), Greyscale { low: 0.0, high: 7.0 });
    }

    #[test]
    fn labelled_panels_survive_png() {
        let panel = |value| Picture::grey(array![[value]].view(), [1.0; 2], BYTE, 16);
        let picture = Picture::side_by_side(&[panel(9.0).labelled("A"), panel(7.0).labelled("λ")]);
        let bytes = picture.png().unwrap();
        let mut reader = png::Decoder::new(std::io::Cursor::new(bytes)).read_info().unwrap();
        let mut read = Array2::zeros((GLYPH + 2 * GAP + 16, 32 + GAP));
        reader.next_frame(read.as_slice_mut().unwrap()).unwrap();
        assert_eq!(read, picture.0);
        assert_eq!([read[[31, 0]], read[[31, 16]], read[[31, 20]]], [9, BACKGROUND, 7]);
        assert!(read.slice(s![GAP..GAP + GLYPH, ..GLYPH]).iter().any(|&grey| grey == u8::MAX));
    }
}
