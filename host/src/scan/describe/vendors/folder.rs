//! A folder of frames, with flats, darks and angles found by their names.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::beams::{evenly_taken, parallel_beam, set_pitch};
use super::paths::{extension, folder_of, name_of, stem_of};
use super::roles::{Role, is_after_scan, is_generic, is_sinogram, labels, role_of};
use super::series::{entries, files_ending, pattern, reference_to};
use super::sideways::has_views_in_columns;
use crate::error::{Error, Result};
use crate::formats::numbering::{counter, series};
use crate::formats::{ArrayReader, foreign_format, open_array};
use crate::journal;
use crate::scan::describe::angles;
use crate::scan::describe::description::{Description, Dimension, Projections};
use crate::scan::describe::numbering::angles_in_names;
use crate::scan::describe::preparation::AngleSource;
use crate::scan::describe::preparation::Preparation;
use crate::scan::describe::settings::Angles;

const ARRAYS: &[&str] = &["tif", "tiff", "btf", "npy"];
/// Pictures are frames only where there are no others, and otherwise previews of those.
const ARRAYS_AND_PICTURES: &[&str] = &["tif", "tiff", "btf", "npy", "png"];
/// Fewer frames than this beside a folder of others are previews or masks, and not the scan.
const FEWEST_VIEWS: usize = 8;

/// Files of one folder that are numbered alike.
struct Series {
    role: Role,
    files: Vec<PathBuf>,
}

impl Series {
    fn folder(&self) -> &Path {
        folder_of(&self.files[0])
    }

    /// A few files may be stacks, so their headers are asked.
    fn frames(&self) -> usize {
        if self.files.len() < FEWEST_VIEWS {
            self.files.iter().map(|file| frames_in(file)).sum()
        } else {
            self.files.len()
        }
    }

    /// The labels of its name and, unless that is `top`, of its folder's.
    fn labels(&self, top: &Path) -> BTreeSet<String> {
        labels_below(&self.files[0], top)
    }
}

fn labels_below(file: &Path, top: &Path) -> BTreeSet<String> {
    file.ancestors().take(2).take_while(|path| *path != top).flat_map(labels).collect()
}

fn frames_in(file: &Path) -> usize {
    open_array(file).map_or(1, |reader| reader.shape()[0])
}

pub(super) fn has_frames(folder: &Path) -> bool {
    series_around(folder, ARRAYS).iter().any(|series| series.role == Role::Projections)
}

/// Describes the frames in a folder, or those that `file` in it is one of.
pub(super) fn describe(
    folder: &Path,
    file: Option<&Path>,
    preparation: &Preparation,
) -> Result<Description> {
    let has_pictures = file.map_or_else(|| !has_frames(folder), |file| extension(file) == "png");
    let kinds = if has_pictures { ARRAYS_AND_PICTURES } else { ARRAYS };
    let mut near = series_around(folder, kinds);
    let chosen = match file {
        Some(file) => series_of(file, &mut near)?,
        None => near.remove(projections_among(&near, folder)?),
    };
    let frames = match file {
        Some(file) if chosen.files.len() == 1 || !file.exists() => file.into(),
        _ => pattern(&chosen.files)?,
    };
    let mut reader = open_array(&frames)?;
    let surroundings = Surroundings::new(folder, &chosen, near, kinds);
    let are_sinograms = are_sinograms(&*reader, &chosen, &surroundings, preparation);
    let is_turned = preparation.transpose.is_none() && has_views_in_columns(&mut *reader);
    let is_transposed = is_turned || preparation.transpose == Some(true);
    let views = match (are_sinograms, is_transposed) {
        (true, true) => reader.shape()[2],
        _ => reader.shape()[usize::from(are_sinograms)],
    };
    let flats = by_time(surroundings.references(Role::Flat));
    let darks = surroundings.references(Role::Dark);
    let counts: Vec<_> = flats
        .iter()
        .map(|files| Series { role: Role::Flat, files: files.clone() }.frames())
        .collect();
    let mut description = parallel_beam(Projections {
        file: frames,
        flat: reference_to(&flats),
        flat_views: evenly_taken(&counts, views),
        dark: reference_to(&[darks]),
        ..Projections::default()
    });
    description.geometry.angles = surroundings.angle_file(&chosen, views).map(Angles::File);
    if description.geometry.angles.is_none() && preparation.angles.is_none() {
        let files = Some(reader.files()).filter(|files| files.len() == views);
        description.geometry.angles =
            files.and_then(|files| angles_in_names(&files)).map(Angles::compact);
    }
    description.notes.are_sinograms = are_sinograms;
    if are_sinograms && reader.dimensions() == 3 {
        journal::guess!(
            "each file is read as the sinogram of one row (`axes` in a scan file says otherwise)"
        );
        description.state_axes().copy_from_slice(&[
            Dimension::Row,
            Dimension::View,
            Dimension::Column,
        ]);
    }
    if is_turned {
        journal::guess!(
            "the sinogram has a view in each column (--transpose=false if in each row)"
        );
        description.transpose();
    }
    let size = pixel_size(&*reader);
    if let Some([height, width]) = size {
        // Down a sinogram run the views, whose step is no length.
        let across = if is_transposed { height } else { width };
        set_pitch(&mut description, if are_sinograms { [across; 2] } else { [height, width] });
    }
    let found: Vec<_> =
        description.paths_mut().iter().map(|path| path.display().to_string()).collect();
    log::info!("found {}", found.join(", "));
    if preparation.source_to_axis.is_none() {
        journal::guess!(
            "bare frames are taken to be a parallel beam, with {}; --source-to-axis and \
             --source-to-detector make it a cone",
            size.map_or("lengths in pixels".into(), |[_, width]| format!(
                "pixels of {} mm",
                width as f32
            ))
        );
    }
    Ok(description)
}

/// Whether each file holds one row of every view: a lone image does, and so do files that have a
/// line for each listed angle, or else are named so.
fn are_sinograms(
    reader: &dyn ArrayReader,
    chosen: &Series,
    surroundings: &Surroundings,
    preparation: &Preparation,
) -> bool {
    let [files, lines, columns] = reader.shape();
    if reader.dimensions() < 3 || files != chosen.files.len() {
        return reader.dimensions() < 3;
    }
    let listed = match &preparation.angles {
        Some(AngleSource::File(path)) => Some(path.clone()),
        Some(AngleSource::Range(..)) => None,
        None => surroundings.angle_files(chosen).into_iter().next(),
    };
    let lines = if preparation.transpose == Some(true) { columns } else { lines };
    let is_named = is_sinogram(&chosen.files[0]);
    match listed.and_then(|path| angles::read(&path).ok()).map(|(angles, _)| angles.len()) {
        // A list may have a few angles to spare, for frames that were lost or that close the turn.
        Some(count) if lines != files => {
            count == lines && (is_named || !(files..files + files / 4).contains(&count))
        }
        _ => is_named,
    }
}

/// The height and the width of a pixel, if the frames' own header has a scale.
fn pixel_size(reader: &dyn ArrayReader) -> Option<[f64; 2]> {
    let [width, height, _] = reader.placement()?.spacing;
    Some([height, width]).filter(|size| *size != [1.0; 2])
}

/// Each series of frames in a folder and the folders right inside it.
fn series_around(folder: &Path, extensions: &[&str]) -> Vec<Series> {
    let inner = entries(folder).into_iter().filter(|path| path.is_dir());
    let folders = inner.map(|path| (role_of(&path), path));
    let mut found = Vec::new();
    for (folder_role, folder) in std::iter::once((Role::Projections, folder.into())).chain(folders)
    {
        let mut files = files_ending(&folder, extensions);
        files.retain(|file| !is_angle_array(file));
        for files in series(files) {
            let role = match (role_of(&files[0]), folder_role) {
                (Role::Projections, _) | (_, Role::Result) => folder_role,
                (own, _) => own,
            };
            found.push(Series { role, files });
        }
    }
    found
}

/// Takes the series that `file` stands for out of `near`. A stack stands alone, a pattern for what
/// it matches, and a single frame for all that are numbered like it.
fn series_of(file: &Path, near: &mut Vec<Series>) -> Result<Series> {
    let files = match near.iter().find(|series| series.files.iter().any(|other| other == file)) {
        Some(series) if open_array(file)?.shape()[0] == 1 => series.files.clone(),
        _ if file.exists() => vec![file.into()],
        _ => open_array(file)?.files(),
    };
    let taken: BTreeSet<_> = files.iter().collect();
    near.iter_mut().for_each(|series| series.files.retain(|file| !taken.contains(file)));
    near.retain(|series| !series.files.is_empty());
    Ok(Series { role: Role::Projections, files })
}

/// Which series holds the projections.
fn projections_among(near: &[Series], folder: &Path) -> Result<usize> {
    let mut found: Vec<_> = near.iter().map(Series::frames).enumerate().collect();
    found.sort_by_key(|&(_, frames)| std::cmp::Reverse(frames));
    let mut prefer = |is_better: &dyn Fn(&Series, usize) -> bool| {
        if found.iter().any(|&(at, frames)| is_better(&near[at], frames)) {
            found.retain(|&(at, frames)| is_better(&near[at], frames));
        }
    };
    // Failing this, the projections may be of a white rat, or of dark chocolate.
    prefer(&|series, _| series.role == Role::Projections);
    prefer(&|series, frames| {
        frames >= FEWEST_VIEWS && (series.folder() == folder || is_generic(series.folder()))
    });
    let first_file = |at: usize| near[at].files[0].display();
    match found[..] {
        [] => Err(unread_files(folder)),
        [(first, most), (second, fewer), ..]
            if near[second].role == Role::Projections && most < 4 * fewer =>
        {
            Err(Error::input(format_args!(
                "it holds several series, such as {} and {}; name one frame of the projections, or \
                 a pattern for all of them",
                first_file(first),
                first_file(second)
            )))
        }
        [(first, _), ..] => {
            if near[first].role == Role::Result {
                journal::warning!(
                    "{} is taken for a projection, though it is named like a result",
                    first_file(first)
                );
            }
            if let Some(&(other, _)) = found.get(1).filter(|&&(at, frames)| {
                frames >= FEWEST_VIEWS && near[at].role == Role::Projections
            }) {
                journal::warning!(
                    "of several series, the longest is read; {} starts another",
                    first_file(other)
                );
            }
            Ok(first)
        }
    }
}

/// Why a folder holds no scan: perhaps because its frames are in a format that is not read.
fn unread_files(folder: &Path) -> Error {
    let longest = series(entries(folder)).into_iter().max_by_key(Vec::len);
    let foreign = longest.and_then(|files| Some(foreign_format(&files[0])?.in_file(&files[0])));
    foreign.unwrap_or_else(|| {
        Error::input("it holds no scan file, scanner's header, or TIFF, PNG or .npy frames")
    })
}

/// The files around the projections, and what tells those of this scan from those of another.
struct Surroundings {
    folder: PathBuf,
    near: Vec<Series>,
    /// The folder above, if the projections' own has a generic name.
    above: Option<PathBuf>,
    own_labels: BTreeSet<String>,
    others_labels: BTreeSet<String>,
    extensions: &'static [&'static str],
}

impl Surroundings {
    fn new(
        folder: &Path,
        projections: &Series,
        near: Vec<Series>,
        extensions: &'static [&'static str],
    ) -> Self {
        let real = Path::new(".").join(folder).canonicalize().ok().filter(|real| is_generic(real));
        let own_labels = projections.labels(folder);
        let others = near
            .iter()
            .filter(|series| series.role == Role::Projections && series.frames() >= FEWEST_VIEWS);
        let others_labels = others
            .flat_map(|series| series.labels(folder))
            .filter(|label| !own_labels.contains(label))
            .collect();
        let above = real.map(|real| folder_of(&real).into());
        Self { folder: folder.into(), near, above, own_labels, others_labels, extensions }
    }

    /// The flats, or the darks, of this scan.
    fn references(&self, role: Role) -> Vec<PathBuf> {
        let of_role = |series: &[Series]| -> Vec<PathBuf> {
            series
                .iter()
                .filter(|series| series.role == role)
                .flat_map(|series| series.files.clone())
                .collect()
        };
        let (mut files, mut top) = (of_role(&self.near), &self.folder);
        files.retain(|file| labels_below(file, top).is_disjoint(&self.others_labels));
        if let Some(above) = self.above.as_ref().filter(|_| files.is_empty()) {
            (files, top) = (of_role(&series_around(above, self.extensions)), above);
            // Any other folder up there is another scan, with flats of its own.
            files.retain(|file| folder_of(file) == above || role_of(folder_of(file)) == role);
        }
        let name = if role == Role::Flat { "flats" } else { "darks" };
        let is_plain = |file: &PathBuf| labels_below(file, top).is_subset(&self.own_labels);
        let (plain, doubtful): (Vec<_>, Vec<_>) = files.into_iter().partition(is_plain);
        let Some(first) = doubtful.first() else { return plain };
        // A folder up there that has a name of its own, such as `white_oak`, is another sample.
        let is_another_scan = |file: &PathBuf| {
            *top != self.folder
                && folder_of(file) != top
                && !labels(folder_of(file)).is_subset(&self.own_labels)
        };
        if !plain.is_empty() || doubtful.iter().any(is_another_scan) {
            journal::warning!(
                "{} is not taken for one of the {name}, as it may belong to another scan; --{} can name it",
                first.display(),
                &name[..4]
            );
            return plain;
        }
        let has_doubtful_folder =
            folder_of(first) != top && !labels(folder_of(first)).is_subset(&self.own_labels);
        if has_doubtful_folder || series(doubtful.clone()).len() > 2 || doubtful.len() > 200 {
            journal::warning!(
                "{} and those like it are taken for the {name}, by their names alone; --{} names others",
                first.display(),
                &name[..4]
            );
        }
        doubtful
    }

    /// The files that are named as lists of angles, in the nearest place that has any.
    fn angle_files(&self, projections: &Series) -> Vec<PathBuf> {
        let places = [Some(&*self.folder), Some(projections.folder()), self.above.as_deref()];
        let is_marked = |file: &Path| {
            let name = name_of(file).to_lowercase();
            ["angle", "theta", ".ang", "tlt"].iter().any(|mark| name.contains(mark))
        };
        let mut found = places.into_iter().flatten().map(|place| {
            let mut files =
                files_ending(place, &["txt", "csv", "tsv", "dat", "ang", "tlt", "rawtlt", "npy"]);
            files.retain(|file| {
                if extension(file) == "npy" { is_angle_array(file) } else { is_marked(file) }
            });
            files.retain(|file| labels(file).is_disjoint(&self.others_labels));
            files.sort_by_key(|file| labels(file).is_disjoint(&self.own_labels));
            files
        });
        found.find(|files| !files.is_empty()).unwrap_or_default()
    }

    /// One of those, preferably with an angle for each view.
    fn angle_file(&self, projections: &Series, views: usize) -> Option<PathBuf> {
        let files = self.angle_files(projections);
        let listed = |file: &PathBuf| Some((file.clone(), angles::read(file).ok()?.0));
        let fitting: Vec<_> =
            files.iter().filter_map(listed).filter(|(_, angles)| angles.len() == views).collect();
        if let Some((other, _)) = fitting.iter().find(|(_, angles)| *angles != fitting[0].1) {
            journal::warning!(
                "the angles are taken from {}, and not from {}; --angles chooses",
                fitting[0].0.display(),
                other.display()
            );
        }
        fitting.into_iter().map(|(file, _)| file).chain(files).next()
    }
}

fn is_angle_array(file: &Path) -> bool {
    let name = stem_of(file).to_lowercase();
    extension(file) == "npy"
        && ["angle", "theta"].iter().any(|mark| name.contains(mark))
        && open_array(file)
            .is_ok_and(|reader| reader.shape().iter().filter(|&&length| length > 1).count() <= 1)
}

/// Parts flats into those from before the scan and those from after, if their names tell.
fn by_time(flats: Vec<PathBuf>) -> Vec<Vec<PathBuf>> {
    let (after, before): (Vec<_>, Vec<_>) =
        flats.iter().cloned().partition(|file| is_after_scan(file) == Some(true));
    if !after.is_empty() && !before.is_empty() {
        return vec![before, after];
    }
    // One counter for all frames leaves a gap between the two, where the projections were taken.
    let steps = counter(&flats).unwrap_or_default();
    let gaps: Vec<_> =
        (1..steps.len()).filter(|&at| steps[at] - steps[at - 1] > FEWEST_VIEWS as i64).collect();
    match gaps[..] {
        [gap] if flats.len() > 2 => vec![flats[..gap].into(), flats[gap..].into()],
        _ => vec![flats],
    }
}
