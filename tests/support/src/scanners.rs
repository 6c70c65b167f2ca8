//! Binary files as Zeiss's and FEI's instruments write them.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use ndarray::Array3;

/// A Zeiss `.txrm` or `.xrm` that is being written.
pub struct Txrm(cfb::CompoundFile<File>);

impl Txrm {
    /// Starts with the frames, as 16-bit counts.
    pub fn create(path: &Path, frames: &Array3<f64>) -> Self {
        let mut file = Self(cfb::create(path).unwrap());
        let (count, rows, columns) = frames.dim();
        for (name, value) in
            [("NoOfImages", count), ("ImageHeight", rows), ("ImageWidth", columns), ("DataType", 5)]
        {
            file.integer(&format!("ImageInfo/{name}"), value as i32);
        }
        for (frame, number) in frames.outer_iter().zip(1_usize..) {
            let bytes = frame.into_iter().flat_map(|count| (count.round() as u16).to_le_bytes());
            file.stream(&format!("ImageData{}/Image{number}", number.div_ceil(100)), bytes);
        }
        file
    }

    fn stream(&mut self, name: &str, bytes: impl IntoIterator<Item = u8>) -> &mut Self {
        self.0.create_storage_all(Path::new(name).parent().unwrap()).unwrap();
        let mut stream = self.0.create_stream(name).unwrap();
        stream.write_all(&Vec::from_iter(bytes)).and_then(|()| stream.flush()).unwrap();
        drop(stream);
        self
    }

    pub fn integer(&mut self, name: &str, value: i32) -> &mut Self {
        self.stream(name, value.to_le_bytes())
    }

    pub fn floats(&mut self, name: &str, values: impl IntoIterator<Item = f64>) -> &mut Self {
        self.stream(name, values.into_iter().flat_map(|value| (value as f32).to_le_bytes()))
    }

    /// Adds the flat, as floats.
    pub fn reference(&mut self, flat: impl IntoIterator<Item = f64>) -> &mut Self {
        self.integer("ReferenceData/DataType", 10).floats("ReferenceData/Image", flat)
    }
}

/// An MRC stack of signed 16-bit values under FEI's old header, which has no `MAP ` or machine
/// stamp, and keeps the tilts and the pitch in its extended part.
pub fn fei_stack(frames: &Array3<f64>, degrees: &[f64], metres: f64) -> Vec<u8> {
    let (count, rows, columns) = frames.dim();
    let mut words = vec![0_u32; 256 + 32 * count];
    let float = |value: f64| (value as f32).to_bits();
    for (axis, length) in [columns, rows, count].into_iter().enumerate() {
        (words[axis], words[7 + axis]) = (length as u32, length as u32);
        (words[10 + axis], words[16 + axis]) = (float(length as f64), axis as u32 + 1);
    }
    let (min, max) =
        (frames.fold(f64::MAX, |a, &b| a.min(b)), frames.fold(f64::MIN, |a, &b| a.max(b)));
    words[19..22].copy_from_slice(&[min, max, frames.mean().unwrap()].map(float));
    (words[3], words[23], words[32]) = (1, 128 * count as u32, 32 << 16);
    for (record, &angle) in words[256..].chunks_mut(32).zip(degrees) {
        (record[0], record[11]) = (float(angle), float(metres));
    }
    let values = frames.iter().flat_map(|value| (value.round() as i16).to_le_bytes());
    words.into_iter().flat_map(u32::to_le_bytes).chain(values).collect()
}
