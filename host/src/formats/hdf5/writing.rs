//! An HDF5 file with one array: `/data`, or for NeXus the signal of `/entry/data`.

use std::io;
use std::path::Path;

use rust_hdf5::{H5Dataset, H5File, H5Group, H5Type, VarLenUnicode};

use crate::formats::Number;
use crate::formats::encoding::Image;
use crate::formats::staging::Staging;

// The dataset's attributes. Lengths are along z, y and x.
pub(super) const SPACING: &str = "spacing";
pub(super) const ORIGIN: &str = "origin";
// The names that netCDF's readers, such as xarray, know.
pub(super) const SLOPE: &str = "scale_factor";
pub(super) const INTERCEPT: &str = "add_offset";

/// `name` is what the file will be called, which chooses the layout.
pub(in crate::formats) fn write(
    path: &Path,
    name: &Path,
    image: &Image,
    numbers: &mut Staging,
) -> io::Result<()> {
    let file = H5File::options().no_locking().create(path).map_err(io::Error::other)?;
    let is_nexus = ["nx", "nxs"]
        .iter()
        .any(|end| name.extension().is_some_and(|it| it.eq_ignore_ascii_case(end)));
    let group = if is_nexus { nexus_data(&file, image) } else { Ok(file.root_group()) };
    let group = group.map_err(io::Error::other)?;
    let dataset = match image.number {
        Number::U8 => fill(&group, numbers, |number| number as u8),
        Number::U16 => fill(&group, numbers, |number| number as u16),
        _ => fill(&group, numbers, |number| number),
    }?;
    describe(&dataset, image).map_err(io::Error::other)?;
    drop((dataset, group));
    file.close().map_err(io::Error::other)
}

/// Makes the NXdata group that NeXus's viewers plot by default, with the position of each voxel.
fn nexus_data(file: &H5File, image: &Image) -> rust_hdf5::Result<H5Group> {
    file.set_attr_string("default", "entry")?;
    let entry = file.create_group("entry")?;
    entry.set_attr_string("NX_class", "NXentry")?;
    entry.set_attr_string("default", "data")?;
    let data = entry.create_group("data")?;
    data.set_attr_string("NX_class", "NXdata")?;
    data.set_attr_string("signal", "data")?;
    let Some(placement) = image.placement else { return Ok(data) };
    let names = ["z", "y", "x"];
    data.set_attr_string_array("axes", &names)?;
    for (axis, (name, count)) in names.into_iter().zip(image.shape).enumerate() {
        let (first, step) = (placement.origin[2 - axis], placement.spacing[2 - axis]);
        let positions: Vec<_> = (0..count).map(|index| first + step * index as f64).collect();
        let dataset = data.new_dataset::<f64>().shape([count as u64]).create(name)?;
        dataset.write_slice(&[0], &[count as u64], &positions)?;
        if image.has_millimetres() {
            set_text(&dataset, "units", "mm")?;
        }
        data.set_attr_numeric(&format!("{name}_indices"), &(axis as i32))?;
    }
    Ok(data)
}

fn set_text(dataset: &H5Dataset, name: &str, text: &str) -> rust_hdf5::Result<()> {
    dataset.new_attr::<VarLenUnicode>().shape(()).create(name)?.write_string(text)
}

fn fill<T: H5Type>(
    group: &H5Group,
    numbers: &mut Staging,
    convert: impl Fn(f32) -> T,
) -> io::Result<H5Dataset> {
    let (shape, wide) = (numbers.shape(), |lengths: [usize; 3]| lengths.map(|n| n as u64));
    let dataset = group.new_dataset::<T>().shape(wide(shape)).create("data");
    let dataset = dataset.map_err(io::Error::other)?;
    numbers.for_each_piece([0; 3], shape, |origin, piece| {
        let values: Vec<_> = piece.iter().map(|&number| convert(number)).collect();
        let size = wide(piece.dim().into());
        dataset.write_slice(&wide(origin), &size, &values).map_err(io::Error::other)
    })?;
    Ok(dataset)
}

fn describe(dataset: &H5Dataset, image: &Image) -> rust_hdf5::Result<()> {
    let zyx = |name, [x, y, z]: [f64; 3]| {
        dataset.new_attr::<f64>().shape([3]).create(name)?.write_array(&[z, y, x])
    };
    if let Some(placement) = image.placement {
        set_text(dataset, "axes", "z:y:x")?;
        set_text(dataset, "length_unit", if placement.is_in_pixels { "pixel" } else { "mm" })?;
        zyx(SPACING, placement.spacing)?;
        zyx(ORIGIN, placement.origin)?;
        if !placement.is_in_pixels {
            // Fiji and ilastik take the voxel size from this one.
            zyx("element_size_um", placement.spacing.map(|length| length * 1e3))?;
        }
    }
    image.stamp.json.iter().try_for_each(|json| set_text(dataset, "pdfw", json))?;
    if let Some(scaling) = image.scaling {
        for (name, value) in [(SLOPE, scaling.slope), (INTERCEPT, scaling.intercept)] {
            dataset.new_attr::<f64>().shape(()).create(name)?.write_numeric(&value)?;
        }
    }
    Ok(())
}
