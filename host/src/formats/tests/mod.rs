//! Readers against other programs' files, and writers against the readers.

mod hdf5;
mod reading;
mod writing;

use std::path::{Path, PathBuf};

use ndarray::Array3;

use super::{ArrayReader, open_array};
use crate::error::{ErrorKind, Result};

/// A file that `tests/formats/make_fixtures.py` wrote.
fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/formats/fixtures").join(name)
}

fn ramp(shape: [usize; 3]) -> Array3<f32> {
    Array3::from_shape_fn(shape, |(k, j, i)| ((k * shape[1] + j) * shape[2] + i) as f32)
}

fn whole(reader: &mut dyn ArrayReader) -> Result<Array3<f32>> {
    let mut values = Array3::from_elem(reader.shape(), f32::NAN);
    reader.read([0; 3], values.view_mut())?;
    Ok(values)
}

fn load(path: &Path) -> Result<Array3<f32>> {
    whole(&mut *open_array(path)?)
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, words: &[&str]) {
    let error = result.err().unwrap_or_else(|| panic!("no error that says {words:?}"));
    assert_eq!(error.kind(), ErrorKind::Input, "{error}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "not {words:?}: {error}");
}
