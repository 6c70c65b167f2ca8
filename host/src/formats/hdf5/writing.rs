//! An HDF5 file with one array, `/data`.

use std::io;
use std::path::Path;

use rust_hdf5::{H5Dataset, H5File, H5Type, VarLenUnicode};

use crate::formats::Number;
use crate::formats::encoding::Image;
use crate::formats::staging::Staging;

// The dataset's attributes. Lengths are in millimetres, along z, y and x.
pub(super) const SPACING: &str = "spacing";
pub(super) const ORIGIN: &str = "origin";
// The names that netCDF's readers, such as xarray, know.
pub(super) const SLOPE: &str = "scale_factor";
pub(super) const INTERCEPT: &str = "add_offset";

pub(in crate::formats) fn write(
    path: &Path,
    image: &Image,
    numbers: &mut Staging,
) -> io::Result<()> {
    let file = H5File::options().no_locking().create(path).map_err(io::Error::other)?;
    let dataset = match image.number {
        Number::U8 => fill(&file, numbers, |number| number as u8),
        Number::U16 => fill(&file, numbers, |number| number as u16),
        _ => fill(&file, numbers, |number| number),
    }?;
    describe(&dataset, image).map_err(io::Error::other)?;
    drop(dataset);
    file.close().map_err(io::Error::other)
}

fn fill<T: H5Type>(
    file: &H5File,
    numbers: &mut Staging,
    convert: impl Fn(f32) -> T,
) -> io::Result<H5Dataset> {
    let (shape, wide) = (numbers.shape(), |lengths: [usize; 3]| lengths.map(|n| n as u64));
    let dataset = file.new_dataset::<T>().shape(wide(shape)).create("data");
    let dataset = dataset.map_err(io::Error::other)?;
    numbers.for_each_piece([0; 3], shape, |origin, piece| {
        let values: Vec<_> = piece.iter().map(|&number| convert(number)).collect();
        let size = wide(piece.dim().into());
        dataset.write_slice(&wide(origin), &size, &values).map_err(io::Error::other)
    })?;
    Ok(dataset)
}

fn describe(dataset: &H5Dataset, image: &Image) -> rust_hdf5::Result<()> {
    let text =
        |name, text| dataset.new_attr::<VarLenUnicode>().shape(()).create(name)?.write_string(text);
    let zyx = |name, [x, y, z]: [f64; 3]| {
        dataset.new_attr::<f64>().shape([3]).create(name)?.write_array(&[z, y, x])
    };
    if let Some(placement) = image.placement {
        text("axes", "z:y:x")?;
        text("length_unit", "mm")?;
        zyx(SPACING, placement.spacing)?;
        zyx(ORIGIN, placement.origin)?;
        // Fiji and ilastik take the voxel size from this one.
        zyx("element_size_um", placement.spacing.map(|length| length * 1e3))?;
    }
    if let Some(scaling) = image.scaling {
        for (name, value) in [(SLOPE, scaling.slope), (INTERCEPT, scaling.intercept)] {
            dataset.new_attr::<f64>().shape(()).create(name)?.write_numeric(&value)?;
        }
    }
    Ok(())
}
