//! A folder of frames, with flats, darks and angles found by their names.

use std::path::{Path, PathBuf};

use super::series::{entries, files_ending, grouped, pattern};
use super::{folder_of, name_of, parallel_beam, rtk_xml, skyscan};
use crate::error::{Error, Result, ensure};
use crate::formats::hdf5::is_hdf5;
use crate::formats::open_array;
use crate::scan::angles;
use crate::scan::description::{Description, Projections};
use crate::scan::settings::{Angles, Reference};

const FRAMES: &[&str] = &["tif", "tiff", "npy"];

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Projections,
    Flat,
    Dark,
}

/// The scan file or scanner's header that describes a folder, if it has one.
pub(super) fn header_in(folder: &Path) -> Result<Option<PathBuf>> {
    let ending = |extension: &str, is_header: fn(&Path) -> bool| {
        files_ending(folder, &[extension]).into_iter().filter(|file| is_header(file)).collect()
    };
    let has_frames = series_around(folder).iter().any(|(role, _)| *role == Role::Projections);
    let kinds: [Vec<PathBuf>; 5] = [
        ending("toml", |file| name_of(file) == "scan.toml"),
        ending("xtekct", |_| true),
        ending("log", skyscan::is_acquisition_log),
        ending("xml", rtk_xml::is_geometry),
        entries(folder).into_iter().filter(|file| is_hdf5(file) && !has_frames).collect(),
    ];
    let headers = kinds.into_iter().find(|headers| !headers.is_empty()).unwrap_or_default();
    ensure!(
        headers.len() <= 1,
        "the folder holds several scans, such as {} and {}; name one of them",
        headers[0].display(),
        headers[1].display()
    );
    Ok(headers.into_iter().next())
}

/// Describes the frames in a folder, or those that `file` in it is one of.
pub(super) fn describe(folder: &Path, file: Option<&Path>) -> Result<Description> {
    let mut near = series_around(folder);
    // The projections may be of a white rat, or of dark chocolate.
    let has_projections = near.iter().any(|(role, _)| *role == Role::Projections);
    let is_chosen = |files: &[PathBuf]| match file {
        Some(file) => files.iter().any(|other| other == file),
        None => !has_projections,
    };
    let chosen = near.iter_mut().filter(|(_, files)| is_chosen(files));
    if let Some((role, _)) = chosen.max_by_key(|(_, files)| files.len()) {
        *role = Role::Projections;
    }
    let frames = match file {
        Some(file) => series_of(file, &near)?,
        None => pattern(largest(&near)?)?,
    };
    let above = scan_folder_above(folder);
    let reference = |role: Role| {
        let of_role = |series: &[(Role, Vec<PathBuf>)]| -> Vec<_> {
            series
                .iter()
                .filter(|(found, _)| *found == role)
                .map(|(_, files)| files.clone())
                .collect()
        };
        let mut found = of_role(&near);
        if let Some(above) = above.as_ref().filter(|_| found.is_empty()) {
            found = of_role(&series_around(above));
            // Any other folder up there is another scan, with flats of its own.
            found.retain(|files| {
                folder_of(&files[0]) == above || role_of(folder_of(&files[0])) == role
            });
        }
        references(&found)
    };
    let (flat, dark) = (reference(Role::Flat)?, reference(Role::Dark)?);
    let count = open_array(&frames)?.shape()[0];
    let places = [Some(folder), Some(folder_of(&frames)), above.as_deref()];
    let angles = places.into_iter().flatten().find_map(|place| angle_file(place, count));
    let mut description =
        parallel_beam(Projections { file: frames, flat, dark, ..Projections::default() });
    description.geometry.angles = angles.map(Angles::File);
    let found: Vec<_> =
        description.paths_mut().iter().map(|path| path.display().to_string()).collect();
    log::info!("found {}", found.join(", "));
    log::info!(
        "bare frames are taken to be a parallel beam, with lengths in pixels; for anything else, \
         write a scan file with `pdfw inspect -o scan.toml` and edit it"
    );
    Ok(description)
}

/// The folder above, if this one is named as only the projections of a scan would be.
fn scan_folder_above(folder: &Path) -> Option<PathBuf> {
    let real = Path::new(".").join(folder).canonicalize().ok()?;
    let name = name_of(&real).to_lowercase();
    let names =
        ["projection", "proj", "tomo", "radio", "raw", "frame", "image", "tif", "tiff", "data"];
    names.contains(&name.trim_end_matches('s')).then(|| folder_of(&real).into())
}

fn role_of(name: &Path) -> Role {
    let name = name.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    let words: Vec<_> = name.split(|c: char| !c.is_alphabetic()).collect();
    let has = |stems: &[&str]| {
        let endings = ["", "s", "field", "fields", "beam", "frame", "frames"];
        let is = |word: &str, stem: &str| {
            word.strip_prefix(stem).is_some_and(|end| endings.contains(&end))
        };
        words.iter().any(|word| stems.iter().any(|stem| is(word, stem)))
    };
    if has(&["dark", "df", "di", "dc"]) {
        Role::Dark
    } else if has(&["flat", "white", "bright", "ff", "io", "ob", "open"]) {
        Role::Flat
    } else {
        Role::Projections
    }
}

/// Each series of frames in a folder and the folders right inside it.
fn series_around(folder: &Path) -> Vec<(Role, Vec<PathBuf>)> {
    let inner = entries(folder).into_iter().filter(|path| path.is_dir());
    let folders = inner.map(|path| (role_of(&path), path));
    let mut series = Vec::new();
    for (folder_role, folder) in std::iter::once((Role::Projections, folder.into())).chain(folders)
    {
        for files in grouped(files_ending(&folder, FRAMES)) {
            let own = role_of(&files[0]);
            series.push((if own == Role::Projections { folder_role } else { own }, files));
        }
    }
    series
}

/// A stack stands alone, and a single frame stands for all that are numbered like it.
fn series_of(file: &Path, series: &[(Role, Vec<PathBuf>)]) -> Result<PathBuf> {
    match series.iter().find(|(_, files)| files.iter().any(|other| other == file)) {
        Some((_, files)) if open_array(file)?.shape()[0] == 1 => pattern(files),
        _ => Ok(file.into()),
    }
}

fn largest(series: &[(Role, Vec<PathBuf>)]) -> Result<&[PathBuf]> {
    let mut found: Vec<_> = series.iter().filter(|(role, _)| *role == Role::Projections).collect();
    found.sort_by_key(|(_, files)| std::cmp::Reverse(files.len()));
    match found[..] {
        [] => Err(Error::input("it holds no scan file, scanner's header, or TIFF or .npy frames")),
        [(_, first), (_, second), ..] if first.len() < 4 * second.len() => {
            Err(Error::input(format_args!(
                "it holds several series, such as {} and {}; name one frame of the projections",
                first[0].display(),
                second[0].display()
            )))
        }
        [(_, files), ..] => Ok(files),
    }
}

/// All the flats, or all the darks: often one series from before the scan and one from after.
fn references(series: &[Vec<PathBuf>]) -> Result<Option<Reference>> {
    let Some(first) = series.first() else { return Ok(None) };
    let mut all = series.concat();
    all.sort();
    let named = pattern(&all).or_else(|_| {
        log::warn!("of several like it, only the series of {} is used", first[0].display());
        pattern(first)
    });
    Ok(Some(Reference::File(named?)))
}

/// A file named as a list of angles, preferably with one for each frame.
fn angle_file(folder: &Path, frames: usize) -> Option<PathBuf> {
    let mut files = files_ending(folder, &["txt", "csv", "tsv", "dat", "ang", "tlt", "rawtlt"]);
    let marks = ["angle", "theta", ".ang", "tlt"];
    files.retain(|file| marks.iter().any(|mark| name_of(file).to_lowercase().contains(mark)));
    let fits = |file: &&PathBuf| angles::read(file).is_ok_and(|(angles, _)| angles.len() == frames);
    files.iter().find(fits).or(files.first()).cloned()
}
