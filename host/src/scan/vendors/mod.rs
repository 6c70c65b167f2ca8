//! Scanners' own files, each read into what a scan file would say.

mod dxchange;
mod folder;
mod ini;
mod nikon;
mod nxtomo;
mod rtk;
mod rtk_xml;
mod series;
mod skyscan;

use std::path::{Path, PathBuf};

use super::angles::{guess_unit, unit_named};
use super::description::{
    AngleUnit, Description, Direction, Pixels, Projections, Trajectory, Values,
};
use super::settings::{Angles, Auto, Reference, Spans};
use super::{Preparation, file};
use crate::error::{Error, Result};
use crate::formats::hdf5::{Node, is_hdf5};
use crate::geometry::Beam;

/// What [`describe`] calls our own format.
pub(super) const SCAN_FILE: &str = "scan file";

/// The file that describes a folder, if it has one. Anything else stands for itself.
pub(super) fn header_of(path: &Path) -> Result<PathBuf> {
    let header = if path.is_dir() { folder::header_in(path)? } else { None };
    Ok(header.inspect(|header| log::info!("reading {}", header.display())).unwrap_or(path.into()))
}

/// The name of a file's format, and its description of a scan.
pub(super) fn describe(
    path: &Path,
    preparation: &Preparation,
) -> Result<(&'static str, Description)> {
    if path.is_dir() {
        return Ok(("folder of frames", folder::describe(path, None)?));
    }
    let partner = preparation.geometry.as_deref();
    Ok(match extension(path).as_str() {
        _ if partner.is_some() => ("RTK", rtk::describe(path, partner)?),
        "xml" | "mha" | "mhd" => ("RTK", rtk::describe(path, None)?),
        "xtekct" => ("Nikon", nikon::describe(path)?),
        "log" => ("SkyScan", skyscan::describe(path)?),
        "tif" | "tiff" | "npy" => ("frames", folder::describe(folder_of(path), Some(path))?),
        _ if is_hdf5(path) => describe_hdf5(path, preparation.angle_unit)?,
        _ => (SCAN_FILE, file::read(path)?),
    })
}

fn describe_hdf5(path: &Path, unit: Option<AngleUnit>) -> Result<(&'static str, Description)> {
    let root = Node::open(path)?;
    if let Some(exchange) = root.get("exchange")? {
        return Ok(("DXchange", dxchange::describe(&exchange, unit)?));
    }
    match nxtomo::entry(&root)? {
        Some(entry) => Ok(("NXtomo", nxtomo::describe(&entry, unit)?)),
        None => Err(Error::input(format_args!(
            "it is neither DXchange (/exchange/data) nor NXtomo (instrument/detector/data under an \
             entry); write a scan file with file = \"{}:/group/dataset\"",
            name_of(path)
        ))
        .in_file(path)),
    }
}

/// A parallel beam with lengths in pixels, whose axis the data are to show.
fn parallel_beam(mut projections: Projections) -> Description {
    let has_references = projections.flat.is_some() || projections.dark.is_some();
    projections.values = Some(if has_references { Values::Counts } else { Values::Auto });
    let mut description = Description { projections: Some(projections), ..Description::default() };
    description.geometry.beam = Some(Beam::Parallel);
    description.detector.column_pitch = Some(1.0);
    description.detector.row_pitch = Some(1.0);
    description.detector.centre_column = Some(Auto::Auto);
    description
}

/// Some of the angles of an HDF5 dataset, in degrees. `unit` overrides the dataset's own.
fn hdf5_angles(node: &Node, values: Vec<f64>, unit: Option<AngleUnit>) -> Angles {
    let stated = ["units", "unit"].iter().find_map(|name| unit_named(&node.text_attribute(name)?));
    Angles::compact(
        match unit.or(stated).unwrap_or_else(|| guess_unit(&values, &node.location())) {
            AngleUnit::Degrees => values,
            AngleUnit::Radians => values.into_iter().map(f64::to_degrees).collect(),
        },
    )
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new(""))
}

/// A cone beam whose frames are counts with the top row first, and whose axis and direction the
/// data are to show. Sizes and pitches are of rows, then columns.
fn lab_scanner(
    (file, frames): (PathBuf, Option<Spans>),
    flat: Option<f64>,
    [source_to_axis, source_to_detector]: [f64; 2],
    [rows, columns]: [usize; 2],
    [row_pitch, column_pitch]: [f64; 2],
) -> Description {
    Description {
        projections: Some(Projections {
            file,
            frames,
            values: Some(Values::Counts),
            flat: flat.map(Reference::Level),
            flip_rows: Some(true),
            ..Projections::default()
        }),
        geometry: Trajectory {
            beam: Some(Beam::Cone),
            source_to_axis: Some(source_to_axis),
            source_to_detector: Some(source_to_detector),
            direction: Some(Direction::Auto),
            ..Trajectory::default()
        },
        detector: Pixels {
            rows: Some(rows),
            columns: Some(columns),
            row_pitch: Some(row_pitch),
            column_pitch: Some(column_pitch),
            centre_column: Some(Auto::Auto),
            ..Pixels::default()
        },
        ..Description::default()
    }
}
