//! Whether a file holds a scan, or a part of one. A scan may be the only one there will ever be.

use std::path::Path;

use super::paths::{extension, folder_of, name_of};
use super::series::{entries, files_ending};
use super::{rtk_xml, skyscan, tescan, tilt_series};
use crate::formats::hdf5::{Node, is_hdf5};
use crate::formats::mrc::Mrc;
use crate::formats::numbering::series;
use crate::formats::{is_array_file, is_mrc, open_array};
use crate::scan::describe::{angles, file};

/// Only a scanner or its software writes these.
const EXTENSIONS: &[&str] =
    &["xtekct", "ang", "pca", "pcp", "pcj", "txrm", "xrm", "mdoc", "tlt", "rawtlt"];
/// Parts of the names that HDF5 files give to what goes with projections.
const DATASETS: &[&str] =
    &["exchange/", "detector", "image_key", "angle", "theta", "omega", "flat", "dark"];
/// Fewer numbered files than this are tries, such as `v1.tif` and `v2.tif`, and not frames.
const FEWEST_FRAMES: usize = 8;

/// It looks at the file and at those around it, and prints nothing.
pub(crate) fn holds_scan(path: &Path) -> bool {
    let Some(path) = &path.canonicalize().ok().filter(|path| path.is_file()) else { return false };
    EXTENSIONS.contains(&extension(path).as_str())
        || file::is_scan_file(path)
        || rtk_xml::is_geometry(path)
        || skyscan::is_acquisition_log(path)
        || tescan::is_settings(path)
        || is_hdf5(path) && has_scan_datasets(path)
        || is_mrc(path) && is_tilt_series(path)
        || is_array_file(path) && is_frames(path)
        || is_named_by_scan_file(path)
}

fn has_scan_datasets(path: &Path) -> bool {
    let names = Node::open(path).map(|root| root.dataset_names()).unwrap_or_default();
    names.iter().any(|name| DATASETS.iter().any(|part| name.to_lowercase().contains(part)))
}

fn is_tilt_series(path: &Path) -> bool {
    tilt_series::stacks_in(folder_of(path)).iter().any(|stack| stack == path)
        || extension(path) == "st"
        || Mrc::open(path).is_ok_and(|mrc| mrc.frame_record(0).tilt.is_some())
}

/// One of a series of frames, or a stack beside a geometry with a view for each of its frames.
fn is_frames(path: &Path) -> bool {
    let Ok([frames, ..]) = open_array(path).map(|reader| reader.shape()) else { return false };
    let beside = entries(folder_of(path));
    if frames == 1 {
        let mut series = series(beside).into_iter();
        return series
            .any(|files| files.len() >= FEWEST_FRAMES && files.iter().any(|it| it == path));
    }
    let views = |file: &Path| {
        let name = name_of(file).to_lowercase();
        if extension(file) == "xml" {
            return rtk_xml::is_geometry(file).then(|| Some(rtk_xml::read(file).ok()?.len()))?;
        }
        let lists_angles = ["angle", "theta"].iter().any(|mark| name.contains(mark));
        lists_angles.then(|| Some(angles::read(file).ok()?.0.len()))?
    };
    beside.iter().any(|file| views(file) == Some(frames))
}

/// Frames are kept beside their scan file, or in a folder there.
fn is_named_by_scan_file(path: &Path) -> bool {
    let scan_files =
        path.ancestors().skip(1).take(2).flat_map(|folder| files_ending(folder, &["toml"]));
    scan_files
        .filter_map(|scan_file| file::read(&scan_file).ok())
        .any(|it| it.reads().harmed_by(path).is_some())
}
