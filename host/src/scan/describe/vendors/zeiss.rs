//! Zeiss Xradia's scans: one `.txrm`, or an `.xrm` for each view.

use std::path::{Path, PathBuf};

use super::beams::{evenly_taken, parallel_beam, set_cone, set_pitch, set_shifts};
use super::paths::{extension, folder_of, name_of};
use super::roles::{Role, role_of};
use super::series::{files_ending, pattern, reference_to};
use crate::error::{Result, ensure};
use crate::formats::numbering::series;
use crate::formats::open_array;
use crate::formats::xradia::Xradia;
use crate::scan::describe::angles::span;
use crate::scan::describe::description::{Description, Projections, Values};
use crate::scan::describe::settings::{Angles, Exposures, Reference};
use crate::statistics::median;

const PARALLEL_BEAM: i32 = 2;

/// The scans in a folder. The scanner leaves its warm-up and its views for drift beside them.
pub(super) fn scans_in(folder: &Path) -> Vec<PathBuf> {
    let is_scan = |file: &PathBuf| {
        let name = name_of(file).to_lowercase();
        !["drift", "warmup", "warm-up"].iter().any(|word| name.contains(word))
    };
    let mut scans: Vec<_> = files_ending(folder, &["txrm"]).into_iter().filter(is_scan).collect();
    if scans.is_empty() {
        let views =
            series(files_ending(folder, &["xrm"])).into_iter().filter(|files| files.len() > 1);
        scans.extend(views.map(|files| files[0].clone()));
    }
    if scans.iter().any(|file| role_of(file) != Role::Flat) {
        scans.retain(|file| role_of(file) != Role::Flat);
    }
    scans
}

/// What the files say of each view.
#[derive(Default)]
struct Views {
    angles: Vec<f64>,
    source_to_axis: Vec<f64>,
    axis_to_detector: Vec<f64>,
    exposures: Vec<f64>,
    across: Vec<f64>,
    up: Vec<f64>,
}

impl Views {
    /// Adds the `count` views of a file. A list that the file lacks is filled with zeros.
    fn add(&mut self, path: &Path, count: usize) -> Result<()> {
        let mut file = Xradia::open(path)?;
        for (list, name) in [
            (&mut self.angles, "ImageInfo/Angles"),
            (&mut self.source_to_axis, "ImageInfo/StoRADistance"),
            (&mut self.axis_to_detector, "ImageInfo/DtoRADistance"),
            (&mut self.exposures, "ImageInfo/ExpTimes"),
            (&mut self.across, "Alignment/X-Shifts"),
            (&mut self.up, "Alignment/Y-Shifts"),
        ] {
            let mut values = file.floats(name)?;
            let is_angles = name.ends_with("Angles");
            if values.len() <= 1 && !is_angles {
                values = vec![values.first().copied().unwrap_or(0.0); count];
            }
            ensure!(
                values.len() >= count,
                "{name} has {} values for {count} frames; copy the file again",
                values.len()
            );
            ensure!(
                values[..count].iter().all(|value| value.is_finite()),
                "{name} is damaged; copy the file again"
            );
            list.extend(&values[..count]);
        }
        Ok(())
    }
}

pub(super) fn describe(path: &Path) -> Result<Description> {
    ensure!(
        extension(path) != "txm",
        "a .txm file is a reconstructed volume; give the .txrm file of its projections"
    );
    let beside = series(files_ending(folder_of(path), &["xrm"]));
    let frames = match beside.iter().find(|files| files.iter().any(|file| file == path)) {
        Some(files) => pattern(files)?,
        None => path.into(),
    };
    let reader = open_array(&frames)?;
    let (files, count) = (reader.files(), reader.shape()[0]);
    let mut views = Views::default();
    for file in &files {
        views.add(file, count / files.len()).map_err(|error| error.naming(file))?;
    }
    let mut file = Xradia::open(path)?;
    let mut projections = Projections { file: frames, ..Projections::default() };
    if file.integer("ImageInfo/OriginalDataRefCorrected")? != Some(1) {
        let embedded = file.reference_location();
        if let Some(flats) = &embedded {
            projections.flat_views = evenly_taken(&vec![1; open_array(flats)?.shape()[0]], count);
        }
        let loose = beside
            .into_iter()
            .filter(|others| role_of(&others[0]) == Role::Flat && !others.contains(&files[0]));
        projections.flat =
            embedded.map(Reference::File).or_else(|| reference_to(&loose.collect::<Vec<_>>()));
    }
    let mut description = parallel_beam(projections);
    description.projections.iter_mut().for_each(|it| it.values = Some(Values::Counts));
    description.geometry.angles = Some(Angles::compact(views.angles.clone()));
    set_lengths(&mut description, &mut file, &views)?;
    set_shifts(
        &mut description,
        views.across.iter().zip(&views.up).map(|(&x, &y)| [x, y]).collect(),
    );
    if let Some(projections) = &mut description.projections {
        // The embedded flat is read at the first view's exposure.
        projections.relative_exposure = Exposures::relative(&views.exposures, views.exposures[0]);
    }
    Ok(description)
}

fn set_lengths(description: &mut Description, file: &mut Xradia, views: &Views) -> Result<()> {
    let micrometres = file.floats("ImageInfo/PixelSize")?.first().copied().unwrap_or(0.0);
    ensure!(
        micrometres.is_normal() && micrometres > 0.0,
        "ImageInfo/PixelSize is {micrometres}; copy the file again"
    );
    let near: Vec<_> = views.source_to_axis.iter().map(|distance| distance.abs()).collect();
    let far: Vec<_> = near
        .iter()
        .zip(&views.axis_to_detector)
        .map(|(near, beyond)| near + beyond.abs())
        .collect();
    // Microscopes with lenses write 0 or 1 for both distances.
    let has_distances =
        near.iter().all(|&distance| distance > 0.0) && (near[0], far[0]) != (1.0, 2.0);
    let mut pitch = micrometres / 1e3;
    if has_distances && file.integer("ImageInfo/XrayGeometry")? != Some(PARALLEL_BEAM) {
        set_cone(description, median(&mut near.clone()), median(&mut far.clone()));
        // The pixel size is that of the first view.
        pitch *= far[0] / near[0];
        if span(&near).max(span(&far)) > 1e-4 * near[0] {
            description.geometry.distances =
                Some(near.into_iter().zip(far).map(Into::into).collect());
        }
    }
    set_pitch(description, [pitch; 2]);
    Ok(())
}
