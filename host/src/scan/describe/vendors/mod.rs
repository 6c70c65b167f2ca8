//! Scanners' own files, each read into what a scan file would say.

mod beams;
mod dxchange;
mod folder;
mod hdf5;
mod ini;
mod nexus;
mod nikon;
mod nxtomo;
mod paths;
mod phoenix;
mod recognition;
mod roles;
mod rtk;
mod rtk_xml;
mod series;
mod sideways;
mod skyscan;
mod tescan;
mod tilt_series;
mod zeiss;

use std::path::{Path, PathBuf};

use self::paths::{extension, folder_of, name_of};
pub(crate) use self::recognition::holds_scan;
use self::series::{entries, files_ending};
use super::description::Description;
use super::file;
use super::preparation::Preparation;
use crate::error::{Error, Result, ensure};
use crate::formats::hdf5::is_hdf5;
use crate::formats::{foreign_format, is_array_file, is_mrc, is_zarr, split_location};

/// What [`describe`] calls our own format.
pub(crate) const SCAN_FILE: &str = "scan file";

/// The file that describes a folder, if it has one. Anything else stands for itself.
pub(crate) fn header_of(path: &Path) -> Result<PathBuf> {
    let header = if path.is_dir() { header_in(path)? } else { None };
    Ok(header.inspect(|header| log::info!("reading {}", header.display())).unwrap_or(path.into()))
}

fn header_in(folder: &Path) -> Result<Option<PathBuf>> {
    let ending = |extension: &str, is_header: fn(&Path) -> bool| {
        files_ending(folder, &[extension]).into_iter().filter(|file| is_header(file)).collect()
    };
    let containers = || {
        let is_scan = |file: &PathBuf| is_hdf5(file) || is_mrc(file);
        let files = entries(folder).into_iter().filter(is_scan);
        if folder::has_frames(folder) { Vec::new() } else { files.collect() }
    };
    let kinds: [&dyn Fn() -> Vec<PathBuf>; 9] = [
        &|| ending("toml", |file| name_of(file) == "scan.toml"),
        &|| ending("xtekct", |_| true),
        &|| ending("log", skyscan::is_acquisition_log),
        &|| ending("xml", rtk_xml::is_geometry),
        &|| ending("pca", |_| true),
        &|| tescan::settings_in(folder).into_iter().take(1).collect(),
        &|| zeiss::scans_in(folder),
        &|| tilt_series::stacks_in(folder),
        &containers,
    ];
    let headers =
        kinds.iter().map(|find| find()).find(|found| !found.is_empty()).unwrap_or_default();
    ensure!(
        headers.len() <= 1,
        "the folder holds several scans, such as {} and {}; name one of them",
        headers[0].display(),
        headers[1].display()
    );
    Ok(headers.into_iter().next())
}

/// The name of a file's format, and its description of a scan.
pub(crate) fn describe(
    path: &Path,
    preparation: &Preparation,
) -> Result<(&'static str, Description)> {
    let partner = preparation.geometry.as_deref();
    let inside = split_location(path).filter(|(file, _)| is_hdf5(file));
    let (format, mut description) = match extension(path).as_str() {
        _ if path.is_dir() && !is_zarr(path) => {
            ("folder of frames", folder::describe(path, None, preparation)?)
        }
        _ if partner.is_some() => ("RTK", rtk::describe(path, partner)?),
        _ if inside.is_some() || is_hdf5(path) => {
            let (file, inside) = inside.unwrap_or((path.into(), String::new()));
            hdf5::describe(&file, &inside, preparation)?
        }
        "xml" | "mha" | "mhd" => ("RTK", rtk::describe(path, None)?),
        "xtekct" => ("Nikon", nikon::describe(path)?),
        "log" => ("SkyScan", skyscan::describe(path)?),
        "pca" | "pcp" | "pcj" | "pcr" => ("GE phoenix", phoenix::describe(path)?),
        "txrm" | "xrm" | "txm" => ("Zeiss", zeiss::describe(path)?),
        "txt" if tescan::is_settings(path) => ("Tescan", tescan::describe(path)?),
        "mdoc" | "tlt" | "rawtlt" => {
            (tilt_series::NAME, tilt_series::describe(&tilt_series::stack_of(path)?, preparation)?)
        }
        _ if is_mrc(path) => (tilt_series::NAME, tilt_series::describe(path, preparation)?),
        _ if is_array_file(path) || path.is_dir() => {
            ("frames", folder::describe(folder_of(path), Some(path), preparation)?)
        }
        _ => (SCAN_FILE, scan_file(path)?),
    };
    ensure!(
        preparation.tilt_axis.is_none() || format == tilt_series::NAME,
        "--tilt-axis is for MRC tilt series; for other scans give --roll, or `axes` in a scan file"
    );
    // A scanner's file counts rows and columns as they are stored, and a scan file as they are read.
    if preparation.transpose == Some(true) && format != SCAN_FILE {
        let Description { detector, notes, .. } = &mut description;
        std::mem::swap(&mut detector.row_pitch, &mut detector.column_pitch);
        notes.pixel_at_sample.iter_mut().for_each(|size| size.reverse());
    }
    Ok((format, description))
}

fn scan_file(path: &Path) -> Result<Description> {
    file::read(path).map_err(|error| {
        if extension(path) == "toml" || !path.is_file() || file::is_scan_file(path) {
            return error;
        }
        foreign_format(path).unwrap_or_else(|| {
            Error::input(
                "its format is not one that is read; give a scan file (.toml), frames (.tif, .png, .npy, \
                 .mrc, .h5, .nx), or a header from RTK, Nikon, SkyScan, GE, Tescan or Zeiss",
            )
        })
    })
}
