//! The formats that hold their values as one run after a header, so blocks may come in any order.

use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use ndarray::ArrayView3;

use super::element::Element;
use super::encoding::Image;
use super::layout::{Layout, write_at};
use super::tiff::TiffStack;
use super::{AtomicFile, Format, metaimage, mrc, nifti, npy, record, write_failed};
use crate::error::Result;

pub(super) struct SingleFile {
    format: Format,
    layout: Layout,
    values: AtomicFile,
    /// The header of a `.mhd`, or the compressed copy that takes the place of a `.nii.gz`'s values.
    partner: Option<AtomicFile>,
    /// The file that the header of a `.mhd` names.
    data: PathBuf,
    buffer: Vec<u8>,
}

impl SingleFile {
    /// Takes the room for the values. Of `image`, only the statistics and the stamp may change afterwards.
    pub(super) fn create(path: &Path, format: Format, image: &Image) -> Result<Self> {
        let (file, data) = (AtomicFile::create(path)?, record::data_path(path));
        let (mut values, partner) = match format {
            Format::MetaHeader => (AtomicFile::create(&data)?, Some(file)),
            Format::NiftiGzip => (AtomicFile::create(path)?, Some(file)),
            _ => (file, None),
        };
        let element = Element { number: image.number, big_endian: false };
        let layout = Layout::new(header(format, image)?.len() as u64, image.shape, element);
        values.reserve(layout.end())?;
        Ok(Self { format, layout, values, partner, data, buffer: Vec::new() })
    }

    pub(super) fn write(&mut self, origin: [usize; 3], block: ArrayView3<f32>) -> io::Result<()> {
        self.layout.write(self.values.as_file_mut(), &mut self.buffer, origin, block)
    }

    /// The finished files, in the order in which to rename them.
    pub(super) fn complete(mut self, image: &Image) -> Result<Vec<AtomicFile>> {
        drop(self.buffer);
        let file = self.values.as_file_mut();
        write_at(file, &header(self.format, image)?, 0).map_err(write_failed)?;
        match (self.format, self.partner) {
            (Format::NiftiGzip, Some(mut packed)) => {
                // Higher levels take several times as long and gain little on noisy floats.
                let mut encoder = GzEncoder::new(packed.as_file_mut(), Compression::fast());
                file.rewind().and_then(|()| io::copy(file, &mut encoder)).map_err(write_failed)?;
                encoder.finish().map_err(write_failed)?;
                Ok(vec![packed])
            }
            (Format::Tiff(flavour), _) => {
                let stack = TiffStack::new(image, flavour)?;
                file.seek(SeekFrom::End(0)).map_err(write_failed)?;
                let mut buffered = BufWriter::new(file);
                let written = stack.trailer().try_for_each(|bytes| buffered.write_all(&bytes));
                written.and_then(|()| buffered.flush()).map_err(write_failed)?;
                drop(buffered);
                Ok(vec![self.values])
            }
            (_, Some(mut header)) => {
                header.write_all(&metaimage::header(image, Some(&self.data)))?;
                Ok(vec![self.values, header])
            }
            (_, None) => Ok(vec![self.values]),
        }
    }
}

/// What precedes the values in their file.
fn header(format: Format, image: &Image) -> Result<Vec<u8>> {
    Ok(match format {
        Format::Npy => npy::header(image.shape, image.number),
        Format::MetaImage => metaimage::header(image, None),
        Format::Nifti | Format::NiftiGzip => nifti::header(image)?,
        Format::Tiff(flavour) => TiffStack::new(image, flavour)?.header(),
        Format::Mrc => mrc::header(image),
        _ => Vec::new(),
    })
}
