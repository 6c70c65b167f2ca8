//! Writing an array block by block, in the format that its name asks for.

use std::fs::File;
use std::path::{Path, PathBuf};

use ndarray::ArrayView3;
use serde_json::{Value, json};

use super::atomic::{AtomicPath, resolved, unwritable};
use super::encoding::{Encoding, Image, Statistics};
use super::layout::BUFFER_BYTES;
use super::record::{self, Record, written_content};
use super::single_file::SingleFile;
use super::staging::{Staging, reserved};
use super::stamp::Stamp;
use super::tiff::TiffStack;
use super::tiling::values;
use super::turn::Turn;
use super::{AtomicFile, Axes, Format, Number, Placement, hdf5, slices, write_failed, zarr};
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::geometry::Grid;
use crate::journal;

/// An output that appears only when it is [`finish`](Self::finish)ed.
pub(crate) struct ArrayWriter {
    path: PathBuf,
    kind: Kind,
    /// Our `[z, y, x]`, which `axes` turns into the shape of `image`.
    shape: [usize; 3],
    axes: Axes,
    encoding: Encoding,
    image: Image,
    destination: Destination,
    record: AtomicFile,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    SingleFile(Format),
    Hdf5,
    Zarr,
    Slices,
}

/// Where blocks go as they come.
enum Destination {
    Output(SingleFile),
    Staging {
        values: Staging,
        /// Holds the room on the disk that the output will take.
        placeholder: File,
    },
}

impl ArrayWriter {
    /// The most working memory that a writer holds: its buffers for blocks, or later a compressor.
    pub(crate) const BUFFER_BYTES: u64 = 2 * BUFFER_BYTES as u64;

    /// Opens the temporary files now, so that an unwritable place is found before the work.
    pub(crate) fn volume(path: &Path, grid: &Grid, axes: Axes) -> Result<Self> {
        Self::encoded_volume(path, grid, axes, Encoding::default())
    }

    /// As [`volume`](Self::volume), in any type of number.
    pub(crate) fn encoded_volume(
        path: &Path,
        grid: &Grid,
        axes: Axes,
        encoding: Encoding,
    ) -> Result<Self> {
        let writer = Self::create(path, grid.shape(), axes, Some(axes.placement(grid)), encoding);
        writer.map_err(|error| error.naming(path))
    }

    /// As [`volume`](Self::volume), for an array that has no place in space.
    pub(crate) fn projections(path: &Path, shape: [usize; 3]) -> Result<Self> {
        let writer = Self::create(path, shape, Axes::OURS, None, Encoding::default());
        writer.map_err(|error| error.naming(path))
    }

    /// Every file or folder that a writer of `path` replaces.
    pub(crate) fn files(path: &Path) -> Vec<PathBuf> {
        let data = (Format::of(path) == Some(Format::MetaHeader)).then(|| record::data_path(path));
        [path.into(), Record::path_for(path)].into_iter().chain(data).collect()
    }

    /// Fails if `path` names no format that can be written, or an unwritable place.
    pub(crate) fn check(path: &Path) -> Result<()> {
        Self::projections(path, [1; 3]).map(drop)
    }

    /// The same for the format alone, as the folder may be yet to be made.
    pub(crate) fn check_format(path: &Path) -> Result<()> {
        Kind::of(path).map(drop).map_err(|error| error.naming(path))
    }

    /// Has the header say how the volume was made, as far as the format has room.
    pub(crate) fn stamp(&mut self, words: &str, recipe: Value) {
        self.image.stamp = Stamp::new(words, recipe);
    }

    fn create(
        path: &Path,
        shape: [usize; 3],
        axes: Axes,
        placement: Option<Placement>,
        encoding: Encoding,
    ) -> Result<Self> {
        let kind = Kind::of(path)?;
        let turn = Turn::at(&resolved(path)?);
        kind.check_unnamed(path)?;
        drop(turn);
        let number = match (kind, encoding.number()) {
            // MRC has no unsigned byte.
            (Kind::SingleFile(Format::Mrc), Number::U8) => Number::I8,
            (_, number) => number,
        };
        let image = Image::new(axes.stored_shape(shape), placement, number);
        let destination = match kind {
            Kind::SingleFile(format) if number == Number::F32 => {
                Destination::Output(SingleFile::create(path, format, &image)?)
            }
            _ => {
                kind.check(path, &image)?;
                let target = resolved(path)?;
                let folder = target.parent().unwrap_or(&target);
                let values = Staging::new(folder, image.shape)?;
                Destination::Staging { values, placeholder: reserved(folder, kind.room(&image))? }
            }
        };
        let record = AtomicFile::create(&Record::path_for(path))?;
        Ok(Self { path: path.into(), kind, shape, axes, encoding, image, destination, record })
    }

    /// Stores a block of our `[z, y, x]`. Blocks may come in any order and have any strides.
    pub(crate) fn write(&mut self, origin: [usize; 3], block: ArrayView3<f32>) -> Result<()> {
        let (origin, block) = self.axes.stored_block(self.shape, origin, block)?;
        self.image.statistics.include(block);
        let written = match &mut self.destination {
            Destination::Output(file) => file.write(origin, block),
            Destination::Staging { values, .. } => values.write(origin, block),
        };
        written.map_err(|error| write_failed(error).in_file(&self.path))
    }

    /// Stores the record of settings beside the array, then renames both into place.
    pub(crate) fn finish(self, record: &Value) -> Result<()> {
        let path = self.path.clone();
        self.complete(record.clone()).map_err(|error| error.naming(&path))
    }

    fn complete(mut self, mut record: Value) -> Result<()> {
        let (mut files, built) = match self.destination {
            Destination::Output(file) => (file.complete(&self.image)?, None),
            Destination::Staging { mut values, placeholder } => {
                self.image.scaling =
                    self.encoding.scaling(self.image.number, &self.image.statistics);
                if let Some(scaling) = self.image.scaling {
                    quantise(&mut values, &mut self.image)?;
                    record["stored"] = json!(scaling);
                    record["stored"]["dtype"] = self.image.number.numpy_name().into();
                    record["stored"]["shape"] = json!(self.image.shape);
                }
                drop(placeholder);
                self.kind.convert(values, &self.path, &self.image)?
            }
        };
        let built_values = match (&built, self.kind) {
            (Some(built), Kind::Slices) => slices::first(&built.path()),
            (Some(built), Kind::Hdf5) => Some(built.path()),
            _ => None,
        };
        let built_values = built_values.map(File::open).transpose().map_err(write_failed)?;
        let values = built_values.as_ref().or(files.first_mut().map(|file| &*file.as_file_mut()));
        self.record.write_all(record::signed(record, values).map_err(write_failed)?.as_bytes())?;
        drop(built_values);
        files.push(self.record);
        // Nothing is renamed until everything is on the disk.
        files.iter().try_for_each(AtomicFile::sync)?;
        let _turn = Turn::at(&resolved(&self.path)?);
        // The run may have been long, and files of the user's may have arrived meanwhile.
        if let Err(error) = self.kind.check_unnamed(&self.path) {
            let kept = keep_aside(&self.path, built, files).map_err(write_failed)?;
            let message = format!("{error}. The result is kept in {}", kept.display());
            return Err(Error::new(ErrorKind::System, message));
        }
        built.map(AtomicPath::commit).transpose().map_err(write_failed)?;
        files.into_iter().try_for_each(AtomicFile::commit)
    }
}

/// Puts the parts of an output in a new folder beside its place, and returns that folder.
fn keep_aside(
    path: &Path,
    built: Option<AtomicPath>,
    files: Vec<AtomicFile>,
) -> std::io::Result<PathBuf> {
    let target = resolved(path).map_err(std::io::Error::other)?;
    let folder = tempfile::Builder::new()
        .prefix("pdfw-")
        .tempdir_in(target.parent().unwrap_or(&target))?
        .keep();
    built.map(|built| built.moved_to(&folder).commit()).transpose()?;
    files
        .into_iter()
        .try_for_each(|file| file.moved_to(&folder).commit())
        .map_err(std::io::Error::other)?;
    Ok(folder)
}

/// Replaces the values with the integers that stand for them.
fn quantise(staged: &mut Staging, image: &mut Image) -> Result<()> {
    let (mut statistics, mut clipped) = (Statistics::default(), 0);
    let edited = staged.edit(|mut piece| {
        clipped += image.quantise(piece.view_mut());
        statistics.include(piece.view());
    });
    edited.map_err(write_failed)?;
    if clipped > 0 {
        let Statistics { min, max, .. } = image.statistics;
        let share = 100.0 * clipped as f64 / values(image.shape) as f64;
        journal::warning!(
            "{clipped} voxels ({share:.2} %) lie outside --range and are clipped; the volume runs \
             from {min} to {max}"
        );
    }
    image.statistics = statistics;
    Ok(())
}

impl Kind {
    fn of(path: &Path) -> Result<Self> {
        let names_folder = path.to_string_lossy().ends_with(std::path::is_separator);
        match Format::of(path) {
            Some(Format::Zarr) => Ok(Self::Zarr),
            Some(Format::Hdf5) => Ok(Self::Hdf5),
            None if names_folder => Ok(Self::Slices),
            None if path.is_dir() => Err(Error::input(
                "this is a folder; name a file in it, or end it with / for a TIFF of each slice",
            )),
            Some(Format::Xradia | Format::Png) | None => Err(Error::input(
                "the extension chooses the format; use .npy, .tif, .ome.tif, .btf, .mha, .mhd, .nii, \
                 .nii.gz, .mrc, .h5, .nxs or .zarr, or end a folder's name with / for a TIFF of each slice",
            )),
            Some(format) => Ok(Self::SingleFile(format)),
        }
    }

    /// Fails if the format cannot hold the image, or the place cannot be written.
    fn check(self, path: &Path, image: &Image) -> Result<()> {
        match self {
            Self::SingleFile(format) => SingleFile::create(path, format, image).map(drop),
            Self::Hdf5 => AtomicFile::create(path).map(drop),
            Self::Slices => TiffStack::imagej(image).map(drop),
            Self::Zarr => Ok(()),
        }
    }

    /// Fails if the output would replace something that the user did not name and that pdfw did not
    /// write: a record, the values of a `.mhd`, or what a folder holds.
    fn check_unnamed(self, path: &Path) -> Result<()> {
        let lost = |file: &Path| {
            Error::input(format_args!(
                "this would replace {}, which pdfw did not write; choose another name",
                file.display()
            ))
        };
        let foreign = match self {
            Self::SingleFile(Format::MetaHeader) => Some(record::data_path(path))
                .filter(|it| it.exists() && written_content(path).is_none()),
            Self::SingleFile(_) | Self::Hdf5 => None,
            Self::Zarr | Self::Slices => {
                let folder = path.components().as_path();
                ensure!(
                    folder.file_name().is_some(),
                    "this folder cannot be replaced; name a new one in it"
                );
                ensure!(
                    folder.is_dir() || !folder.exists(),
                    "this is a file, and the output is a folder"
                );
                let is_part = match self {
                    Self::Zarr if record::is_our_store(folder) => zarr::is_part_of_store,
                    Self::Slices if written_content(folder).is_some() => slices::is_slice,
                    _ => |_: &str| false,
                };
                foreign_entry(folder, is_part).map_err(unwritable)?
            }
        };
        let record =
            Some(Record::path_for(path)).filter(|it| it.exists() && Record::beside(path).is_none());
        foreign.or(record).map_or(Ok(()), |file| Err(lost(&file)))
    }

    /// The bytes that the output takes on the disk, but for its headers.
    fn room(self, image: &Image) -> u64 {
        match self {
            Self::Zarr => zarr::room_needed(image),
            _ => values(image.shape) * image.number.bytes() as u64,
        }
    }

    /// Makes the output from the stored numbers. It is files to rename, or is built under a hidden name.
    fn convert(
        self,
        mut numbers: Staging,
        path: &Path,
        image: &Image,
    ) -> Result<(Vec<AtomicFile>, Option<AtomicPath>)> {
        if let Self::SingleFile(format) = self {
            let mut file = SingleFile::create(path, format, image)?;
            let copy =
                |origin, piece: ndarray::ArrayViewMut3<f32>| file.write(origin, piece.view());
            numbers.for_each_piece([0; 3], image.shape, copy).map_err(write_failed)?;
            drop(numbers);
            return Ok((file.complete(image)?, None));
        }
        let built = AtomicPath::create(path)?;
        let written = match self {
            Self::Zarr => zarr::write(&built.path(), image, numbers),
            Self::Slices => slices::write(&built.path(), image, &mut numbers),
            _ => hdf5::write(&built.path(), path, image, &mut numbers),
        };
        written.map_err(write_failed)?;
        Ok((Vec::new(), Some(built)))
    }
}

/// Something in a folder, at any depth, that is no part of an output. Links never are.
fn foreign_entry(folder: &Path, is_part: fn(&str) -> bool) -> std::io::Result<Option<PathBuf>> {
    for entry in folder.is_dir().then(|| folder.read_dir()).transpose()?.into_iter().flatten() {
        let entry = entry?;
        let (name, kind) = (entry.file_name().to_string_lossy().into_owned(), entry.file_type()?);
        let is_litter = kind.is_file() && [".DS_Store", "Thumbs.db"].contains(&name.as_str());
        if kind.is_symlink() || !is_litter && !is_part(&name) {
            return Ok(Some(entry.path()));
        }
        if let Some(inner) = foreign_entry(&entry.path(), is_part)? {
            return Ok(Some(inner));
        }
    }
    Ok(None)
}
