//! A folder with one TIFF file for each slice.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::element::Element;
use super::encoding::Image;
use super::staging::Staging;
use super::tiff::TiffStack;

const PREFIX: &str = "slice_";
const EXTENSION: &str = ".tif";

/// Whether a file has a name that [`write`] gives.
pub(super) fn is_slice(name: &str) -> bool {
    let number = name.strip_prefix(PREFIX).and_then(|rest| rest.strip_suffix(EXTENSION));
    number.is_some_and(|number| number.parse::<u32>().is_ok())
}

/// The file of slice 0, whose number has as many digits as the last one needs.
pub(super) fn first(folder: &Path) -> Option<PathBuf> {
    let named = |digits| folder.join(format!("{PREFIX}{}{EXTENSION}", "0".repeat(digits)));
    (4..=7).map(named).find(|file| file.is_file())
}

/// Creates the folder, with a slice for each plane of the stored numbers.
pub(super) fn write(folder: &Path, image: &Image, numbers: &mut Staging) -> io::Result<()> {
    fs::create_dir(folder)?;
    let [slices, rows, columns] = image.shape;
    let digits = (slices - 1).to_string().len().max(4);
    let mut slice = Image { shape: [1, rows, columns], ..image.clone() };
    for index in 0..slices {
        if let Some((own, whole)) = slice.placement.as_mut().zip(image.placement) {
            own.origin[2] = whole.origin[2] + index as f64 * whole.spacing[2];
        }
        let mut file = File::create(folder.join(format!("{PREFIX}{index:0digits$}{EXTENSION}")))?;
        file.write_all(&TiffStack::imagej(&slice).map_err(io::Error::other)?.header())?;
        append_block(&mut file, image, numbers, [index, 0, 0], slice.shape)?;
        file.sync_all()?;
    }
    Ok(())
}

/// Adds a block of the stored numbers to the end of a file, in C order.
pub(super) fn append_block(
    file: &mut File,
    image: &Image,
    numbers: &mut Staging,
    corner: [usize; 3],
    size: [usize; 3],
) -> io::Result<()> {
    let (element, mut bytes) = (Element { number: image.number, big_endian: false }, Vec::new());
    numbers.for_each_piece(corner, size, |_, piece| {
        bytes.resize(piece.len() * element.bytes(), 0);
        element.encode(piece.view(), &mut bytes);
        file.write_all(&bytes)
    })
}
