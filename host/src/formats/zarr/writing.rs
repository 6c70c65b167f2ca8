//! OME-Zarr 0.4, the version that both napari and Fiji open: a pyramid of Zarr 2 arrays.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use ndarray::{Array3, s};
use serde_json::{Value, json};

use crate::formats::encoding::Image;
use crate::formats::slices::append_block;
use crate::formats::staging::{PIECE_VALUES, Staging};
use crate::formats::tiling::{grown, tiles, values};
use crate::formats::{Number, Placement};

/// Flat, so that a viewer that shows one slice reads few others.
const CHUNK: [usize; 3] = [32, 128, 128];
/// The pyramid ends with a level that is no longer than this along any axis.
const COARSEST_LENGTH: usize = 128;

/// Whether an entry of a folder has a name that [`write`] gives, or that a viewer adds.
pub(in crate::formats) fn is_part_of_store(name: &str) -> bool {
    [".zattrs", ".zgroup", ".zarray", ".zmetadata"].contains(&name) || name.parse::<u32>().is_ok()
}

/// The shape of each level. Even a small image gets a second one, as viewers expect a pyramid.
fn levels(shape: [usize; 3]) -> Vec<[usize; 3]> {
    let halved = |level: &[usize; 3]| {
        let limit = if *level == shape { 1 } else { COARSEST_LENGTH };
        level.iter().any(|&length| length > limit).then(|| level.map(|length| length.div_ceil(2)))
    };
    std::iter::successors(Some(shape), halved).collect()
}

/// Chunks of about the usual size that waste little at the far edges, where they are stored whole.
fn chunk_of(shape: [usize; 3]) -> [usize; 3] {
    [0, 1, 2].map(|axis| shape[axis].div_ceil(shape[axis].div_ceil(CHUNK[axis])))
}

/// The bytes on the disk that [`write`] takes, with its working copies of the coarser levels.
pub(in crate::formats) fn room_needed(image: &Image) -> u64 {
    let padded = |shape: [usize; 3]| {
        values([0, 1, 2].map(|axis| shape[axis].next_multiple_of(chunk_of(shape)[axis])))
    };
    let levels = levels(image.shape);
    let copies: u64 = levels.iter().skip(1).take(2).map(|&shape| 4 * values(shape)).sum();
    levels.into_iter().map(padded).sum::<u64>() * image.number.bytes() as u64 + copies
}

/// Creates the store. Each level holds the means of 2 × 2 × 2 voxels of the one before.
pub(in crate::formats) fn write(
    store: &Path,
    image: &Image,
    mut numbers: Staging,
) -> io::Result<()> {
    fs::create_dir(store)?;
    let Placement { mut spacing, mut origin, .. } = image.placement.unwrap_or_default();
    let mut datasets = Vec::new();
    for (level, shape) in levels(image.shape).into_iter().enumerate() {
        if level > 0 {
            for axis in (0..3).filter(|axis| numbers.shape()[2 - axis] > 1) {
                origin[axis] += spacing[axis] / 2.0;
                spacing[axis] *= 2.0;
            }
            let mut coarser = Staging::new(store, shape).map_err(io::Error::other)?;
            halve(&mut numbers, &mut coarser, image.number != Number::F32)?;
            numbers = coarser;
        }
        write_array(&store.join(level.to_string()), image, &mut numbers)?;
        let zyx = |[x, y, z]: [f64; 3]| [z, y, x];
        datasets.push(json!({
            "path": level.to_string(),
            "coordinateTransformations": [
                { "type": "scale", "scale": zyx(spacing) },
                { "type": "translation", "translation": zyx(origin) },
            ],
        }));
    }
    write_json(&store.join(".zgroup"), &json!({ "zarr_format": 2 }))?;
    write_json(&store.join(".zattrs"), &attributes(image, datasets))
}

fn attributes(image: &Image, datasets: Vec<Value>) -> Value {
    let axes = ["z", "y", "x"].map(|name| match image.has_millimetres() {
        true => json!({ "name": name, "type": "space", "unit": "millimeter" }),
        false => json!({ "name": name, "type": "space" }),
    });
    let (min, max) = (image.statistics.min, image.statistics.max);
    let window = json!({ "min": min, "max": max, "start": min, "end": max });
    let mut attributes = json!({
        "multiscales": [
            { "version": "0.4", "name": "pdfw", "type": "mean", "axes": axes, "datasets": datasets },
        ],
        "omero": {
            "channels": [{ "label": "attenuation", "color": "FFFFFF", "active": true, "window": window }],
            "rdefs": { "model": "greyscale" },
        },
    });
    if let Some(json) = &image.stamp.json {
        attributes["pdfw"] = serde_json::from_str(json).unwrap_or_default();
    }
    if let Some(scaling) = image.scaling {
        attributes["scale_factor"] = scaling.slope.into();
        attributes["add_offset"] = scaling.intercept.into();
    }
    attributes
}

fn write_array(folder: &Path, image: &Image, numbers: &mut Staging) -> io::Result<()> {
    let (shape, chunk) = (numbers.shape(), chunk_of(numbers.shape()));
    for (corner, _) in tiles(shape, chunk) {
        let [z, y, x] = [0, 1, 2].map(|axis| (corner[axis] / chunk[axis]).to_string());
        let row_of_chunks = folder.join(z).join(y);
        fs::create_dir_all(&row_of_chunks)?;
        let mut file = File::create(row_of_chunks.join(x))?;
        append_block(&mut file, image, numbers, corner, chunk)?;
        file.sync_all()?;
    }
    let array = json!({
        "zarr_format": 2,
        "shape": shape,
        "chunks": chunk,
        "dtype": image.number.numpy_name(),
        "compressor": null,
        "filters": null,
        "fill_value": 0,
        "order": "C",
        "dimension_separator": "/",
    });
    write_json(&folder.join(".zarray"), &array)
}

fn write_json(path: &Path, value: &Value) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(format!("{value:#}\n").as_bytes())?;
    file.sync_all()
}

/// Fills `coarse` with the means of `fine`. At an odd edge, the last voxel stands alone.
fn halve(fine: &mut Staging, coarse: &mut Staging, rounds: bool) -> io::Result<()> {
    let step = grown([1; 3], coarse.shape(), PIECE_VALUES / 8);
    let mut held = Array3::zeros(step.map(|length| 2 * length));
    for (start, size) in tiles(coarse.shape(), step) {
        let ends = [0, 1, 2].map(|axis| (2 * size[axis]).min(fine.shape()[axis] - 2 * start[axis]));
        fine.read(
            start.map(|index| 2 * index),
            held.slice_mut(s![..ends[0], ..ends[1], ..ends[2]]),
        )?;
        let means = Array3::from_shape_fn(size, |(k, j, i)| {
            let pair = |index: usize, axis: usize| [2 * index, (2 * index + 1).min(ends[axis] - 1)];
            let along_x = |k, j| pair(i, 2).map(|i| held[[k, j, i]]).iter().sum::<f32>();
            let along_y = |k| pair(j, 1).map(|j| along_x(k, j)).iter().sum::<f32>();
            let mean = pair(k, 0).map(along_y).iter().sum::<f32>() / 8.0;
            if rounds { mean.round_ties_even() } else { mean }
        });
        coarse.write(start, means.view())?;
    }
    Ok(())
}
