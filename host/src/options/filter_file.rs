//! A bank of filters in a file: a table of taps, or an array of patches.

use std::collections::BTreeMap;
use std::path::Path;

use ndarray::Array3;
use pdfw_kernels::stencil::{Filter, MAX_TAPS, Offset, Tap};

use crate::error::{Error, Result, ensure};
use crate::formats::{is_array_file, open_array};
use crate::scan::table::read_rows;

const MAX_FILTERS: usize = 512;
/// The farthest that a tap may lie from 0, which bounds the planes held around a slab.
const MAX_OFFSET: usize = 32;
const COLUMNS: [&str; 5] = ["filter", "x", "y", "z", "weight"];

/// The number of a tap's filter, and the tap.
type Entry = (i64, Tap);

/// The filters, without their zero taps, and without any that has no other.
pub(super) fn read(path: &Path) -> Result<Vec<Filter>> {
    let entries = if is_array_file(path) {
        from_patches(path)?
    } else {
        let (rows, title) = read_rows(path)?;
        from_table(&rows, &title).map_err(|error| error.in_file(path))?
    };
    gather(entries).map_err(|error| error.in_file(path))
}

fn from_patches(path: &Path) -> Result<Vec<Entry>> {
    let mut reader = open_array(path)?;
    let [count, ny, nx] = reader.shape();
    ensure!(
        count <= MAX_FILTERS && ny.max(nx) <= MAX_OFFSET,
        "{}: it has the shape {:?}; an array of filters is [filter, y, x], with at most \
         {MAX_FILTERS} patches of at most {MAX_OFFSET} × {MAX_OFFSET}",
        path.display(),
        reader.shape()
    );
    let mut patches = Array3::zeros(reader.shape());
    reader.read([0; 3], patches.view_mut())?;
    let entry = |((filter, j, i), &weight)| {
        (filter as i64, Tap { offset: [i as i32, j as i32, 0], weight })
    };
    Ok(patches.indexed_iter().map(entry).collect())
}

fn from_table(rows: &[Vec<f64>], title: &str) -> Result<Vec<Entry>> {
    let width = rows[0].len();
    ensure!(
        width == COLUMNS.len(),
        "its lines have {width} numbers; give one tap a line, as the five numbers {}",
        COLUMNS.join(", ")
    );
    let order = column_order(title);
    let entry = |(index, row): (usize, &Vec<f64>)| {
        let [filter, x, y, z, weight] = order.map(|column| row[column]);
        ensure!(
            [filter, x, y, z].iter().all(|number| number.fract() == 0.0)
                && [x, y, z].iter().all(|step| step.abs() <= MAX_OFFSET as f64),
            "tap {} belongs to filter {filter} at ({x}, {y}, {z}); these must be whole numbers, \
             with offsets from −{MAX_OFFSET} to {MAX_OFFSET}, and the weight comes last",
            index + 1
        );
        let offset: Offset = [x, y, z].map(|step| step as i32);
        Ok((filter as i64, Tap { offset, weight: weight as f32 }))
    };
    rows.iter().enumerate().map(entry).collect()
}

/// Where each of [`COLUMNS`] is: as a header names them, or else in that order.
fn column_order(title: &str) -> [usize; 5] {
    let named = |line: &str| {
        let words = line.split(|letter: char| !letter.is_alphanumeric());
        let names: Vec<_> = words.filter(|word| COLUMNS.contains(word)).collect();
        let places = COLUMNS.map(|column| names.iter().position(|name| *name == column));
        let is_header = names.len() == COLUMNS.len() && !places.contains(&None);
        is_header.then(|| places.map(Option::unwrap_or_default))
    };
    title.lines().rev().find_map(named).unwrap_or([0, 1, 2, 3, 4])
}

fn gather(entries: Vec<Entry>) -> Result<Vec<Filter>> {
    let mut filters = BTreeMap::<i64, Filter>::new();
    for (number, tap) in entries.into_iter().filter(|(_, tap)| tap.weight != 0.0) {
        let (filter, Tap { offset, weight }) = (filters.entry(number).or_default(), tap);
        ensure!(weight.is_finite(), "filter {number} has the weight {weight}; give finite weights");
        ensure!(
            filter.iter().all(|earlier| earlier.offset != offset),
            "filter {number} has two taps at {offset:?}; remove one, or give each filter its own number"
        );
        filter.push(tap).map_err(|_| {
            Error::input(format_args!(
                "filter {number} has more than {MAX_TAPS} taps that are not 0; use a smaller one"
            ))
        })?;
        ensure!(filters.len() <= MAX_FILTERS, "it has more than {MAX_FILTERS} filters; use fewer");
    }
    ensure!(!filters.is_empty(), "all its weights are 0; is it the right file?");
    // The order of a sum shows in its rounding, and the order of the lines should not.
    filters.values_mut().for_each(|filter| filter.sort_unstable_by_key(|tap| tap.offset));
    Ok(filters.into_values().collect())
}
