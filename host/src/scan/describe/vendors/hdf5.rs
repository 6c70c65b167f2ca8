//! Finding the scan in an HDF5 file.

use std::path::Path;

use super::beams::parallel_beam;
use super::paths::name_of;
use super::{dxchange, nxtomo};
use crate::error::{Error, Result};
use crate::formats::hdf5::Node;
use crate::scan::describe::description::{Description, Projections};
use crate::scan::describe::preparation::Preparation;

/// Describes the scan at or below the path `inside` the file.
pub(super) fn describe(
    file: &Path,
    inside: &str,
    preparation: &Preparation,
) -> Result<(&'static str, Description)> {
    let node = Node::open(file)?.require(inside)?;
    if !node.is_group() {
        return Ok((
            "frames",
            parallel_beam(Projections { file: node.location(), ..Projections::default() }),
        ));
    }
    let is_exchange = inside
        .trim_end_matches('/')
        .rsplit('/')
        .next()
        .is_some_and(|name| name.starts_with("exchange"));
    if let Some(exchange) = if is_exchange { Some(node.clone()) } else { node.get("exchange")? } {
        return Ok(("DXchange", dxchange::describe(&exchange, preparation.angle_unit)?));
    }
    match nxtomo::find(&node)? {
        Some(entry) => Ok(("NXtomo", entry.describe(preparation)?)),
        None => Err(Error::input(format_args!(
            "it is neither DXchange (/exchange/data) nor NXtomo (instrument/detector/data under an \
             entry); name the frames as \"{}:/group/dataset\", here or in a scan file",
            name_of(file)
        ))
        .in_file(file)),
    }
}
