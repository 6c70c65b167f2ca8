//! Short lists of numbers in array files, such as angles, read whole and in double precision.

use std::path::Path;

use super::{Format, hdf5, npy, split_location};
use crate::error::{Result, ensure};
use crate::geometry::MAX_VIEWS;

/// The most numbers in a list.
pub(super) const MAX_LIST_VALUES: u64 = MAX_VIEWS as u64;

pub(crate) struct List {
    /// With the last axis fastest.
    pub(crate) values: Vec<f64>,
    pub(crate) shape: Vec<usize>,
    pub(crate) unit: Option<String>,
}

/// The list in a `.npy` file or at `file.h5:/group/dataset`. `None` for any other kind of file.
pub(crate) fn read_list(path: &Path) -> Result<Option<List>> {
    if let Some((file, dataset)) = split_location(path) {
        let node = hdf5::Node::open(&file)?.require(&dataset)?;
        return Ok(Some(List { values: node.numbers()?, shape: node.shape()?, unit: node.unit() }));
    }
    let format = Format::of(path);
    ensure!(
        format != Some(Format::Hdf5),
        "{0}: name the dataset that holds the numbers, as in \"{0}:/exchange/theta\"",
        path.display()
    );
    let list = (format == Some(Format::Npy)).then(|| npy::list(path));
    list.transpose().map_err(|error| error.naming(path))
}
