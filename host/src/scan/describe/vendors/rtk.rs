//! MetaImage projections with RTK's geometry.

use std::path::{Path, PathBuf};

use super::paths::{extension, folder_of, name_of};
use super::rtk_xml::{self, Pose};
use super::series::{files_ending, pattern};
use crate::error::{Error, Result, ensure};
use crate::formats::numbering::series;
use crate::formats::{Number, Placement, open_array};
use crate::geometry::{Beam, DetectorShape, Vector, View};
use crate::journal;
use crate::scan::describe::description::{
    Description, Dimension, Projections, Provenance, Values, VolumeAxes,
};
use crate::scan::describe::layout::{self, NEGLIGIBLE_SHIFT, Views, corner_shift};
use crate::scan::describe::settings::{Angles, Auto, Vectors};

/// Describes a scan from its image or its XML. The other is `partner`, or is found beside it.
pub(super) fn describe(path: &Path, partner: Option<&Path>) -> Result<Description> {
    let (xml, image) = match (extension(path) == "xml", partner) {
        (true, Some(image)) => (path.into(), Some(image.into())),
        (false, Some(xml)) => (xml.into(), Some(path.into())),
        (true, None) => (path.into(), image_for(path)?),
        (false, None) => {
            let image = images(folder_of(path))
                .into_iter()
                .find(|(_, files)| files.iter().any(|f| f == path));
            let image = image.map_or(path.into(), |(image, _)| image);
            (geometry_for(&image)?, Some(image))
        }
    };
    let poses = rtk_xml::read(&xml)?;
    let description = circle(&poses).map_err(|error| error.in_file(&xml))?;
    let Some(image) = image else {
        journal::warning!(
            "no MetaImage of {} frames goes with {}, so the pixels, offsets and tilts are not \
             known; give the image, with --geometry for this file",
            poses.len(),
            xml.display()
        );
        return Ok(description);
    };
    log::info!("the projections are {}, and the geometry is {}", image.display(), xml.display());
    with_image(description, poses, image)
}

/// The MetaImages of a folder, each with its files: a stack, or a series of single frames.
fn images(folder: &Path) -> Vec<(PathBuf, Vec<PathBuf>)> {
    let of_series = |files: Vec<PathBuf>| match (frames_in(&files[0]), pattern(&files)) {
        (Some(1), Ok(pattern)) => vec![(pattern, files)],
        _ => files.into_iter().map(|file| (file.clone(), vec![file])).collect(),
    };
    series(files_ending(folder, &["mha", "mhd"])).into_iter().flat_map(of_series).collect()
}

fn frames_in(image: &Path) -> Option<usize> {
    open_array(image).ok().map(|reader| reader.shape()[0])
}

/// The one file whose name starts most like that of `path`.
fn most_like(path: &Path, files: &[PathBuf]) -> Option<PathBuf> {
    let name = name_of(path);
    let likeness = |file: &PathBuf| {
        name_of(file).chars().zip(name.chars()).take_while(|(a, b)| a == b).count()
    };
    let best = files.iter().map(likeness).max()?;
    let mut likest = files.iter().filter(|file| likeness(file) == best);
    likest.next().filter(|_| likest.next().is_none()).cloned()
}

fn geometry_for(image: &Path) -> Result<PathBuf> {
    let frames = open_array(image)?.shape()[0];
    let mut files = files_ending(folder_of(image), &["xml"]);
    files.retain(|file| rtk_xml::is_geometry(file));
    // A lone geometry is taken as it is, so that what is wrong with it gets reported.
    if files.len() > 1 {
        files.retain(|file| rtk_xml::read(file).is_ok_and(|poses| poses.len() == frames));
    }
    most_like(image, &files).ok_or_else(|| {
        Error::input(format_args!(
            "{} RTK geometry of {frames} views is beside it; name one with --geometry FILE.xml, or \
             write a scan file",
            if files.is_empty() { "no" } else { "more than one" }
        ))
    })
}

fn image_for(xml: &Path) -> Result<Option<PathBuf>> {
    let views = rtk_xml::read(xml)?.len();
    let mut images: Vec<_> = images(folder_of(xml)).into_iter().map(|(image, _)| image).collect();
    if images.len() > 1 {
        images.retain(|image| frames_in(image) == Some(views));
    }
    // An image that has a geometry of its own is not this one's.
    images.retain(|image| geometry_for(image).ok().is_none_or(|own| own == xml));
    Ok(most_like(xml, &images))
}

/// The beam, and the circle that the first view's distances and the gantry angles describe.
fn circle(poses: &[Pose]) -> Result<Description> {
    let first = poses[0];
    let mut description =
        Description { volume_axes: Some(VolumeAxes::Rtk), ..Description::default() };
    let Description { geometry, detector, notes, .. } = &mut description;
    (notes.axis, notes.direction) = (Provenance::File, Provenance::File);
    geometry.angles = Some(Angles::compact(poses.iter().map(|pose| pose.gantry).collect()));
    geometry.beam = Some(if first.is_parallel() { Beam::Parallel } else { Beam::Cone });
    if !first.is_parallel() {
        geometry.source_to_axis = Some(first.source_to_axis);
        geometry.source_to_detector = Some(first.source_to_detector);
    }
    detector.shape = (first.radius != 0.0).then_some(DetectorShape::Arc);
    for pose in poses {
        let (axis, distance) = (pose.source_to_axis, pose.source_to_detector);
        ensure!(pose.is_parallel() == first.is_parallel(), "it mixes parallel and cone beams");
        ensure!(
            pose.is_parallel() || axis.abs() <= distance.abs(),
            "SourceToDetectorDistance ({distance}) is less than SourceToIsocenterDistance ({axis}), \
             which puts the detector nearer than the axis; are the two swapped?"
        );
        ensure!(
            first.radius == 0.0 || (pose.radius - distance).abs() <= 1e-4 * distance,
            "the detector's radius is {} and its distance {distance}; only a cylinder centred on \
             the source can be used",
            pose.radius
        );
    }
    Ok(description)
}

fn with_image(
    mut description: Description,
    mut poses: Vec<Pose>,
    image: PathBuf,
) -> Result<Description> {
    let reader = open_array(&image)?;
    let [frames, rows, columns] = reader.shape();
    ensure!(
        frames == poses.len(),
        "{} holds {frames} frames, but the geometry has {} views",
        image.display(),
        poses.len()
    );
    let mut size = [rows, columns];
    let plane = plane(reader.placement(), size).map_err(|error| error.in_file(&image))?;
    drop_negligible_tilts(&mut poses, size);
    let mut views: Vec<_> = poses.iter().map(|pose| pose.view(plane)).collect();
    // RTK's own reader takes the logarithm of unsigned integers, and of nothing else.
    let values = match reader.unscaled_number() {
        Some(Number::U16 | Number::U32) => Values::Counts,
        _ => Values::LineIntegrals,
    };
    let mut projections =
        Projections { file: image, values: Some(values), ..Projections::default() };
    stand_upright(&mut views, &mut size, &mut projections);
    check_arc(&poses, &views[0], size[1])?;
    description.projections = Some(projections);
    (description.detector.rows, description.detector.columns) = (Some(size[0]), Some(size[1]));
    Ok(as_circle(description.clone(), &poses, &views, size).unwrap_or_else(|| {
        let numbers = |view: &View| {
            let numbers =
                [view.source, view.middle, view.u, view.v].into_iter().flat_map(|v| v.to_array());
            numbers.map(|number| if number.abs() < 1e-12 { 0.0 } else { number }).collect()
        };
        let geometry = &mut description.geometry;
        (geometry.angles, geometry.source_to_axis, geometry.source_to_detector) =
            (None, None, None);
        geometry.vectors = Some(Vectors::List(views.iter().map(numbers).collect()));
        description
    }))
}

/// The middle of the image and its steps to the next column and row, in its own plane.
fn plane(placement: Option<Placement>, [rows, columns]: [usize; 2]) -> Result<[[f64; 2]; 3]> {
    let Placement { spacing, origin, direction, .. } = placement.ok_or_else(|| {
        Error::input("it has no pixel size and origin, which RTK's geometry needs; use a MetaImage")
    })?;
    ensure!(
        direction[0][2].abs().max(direction[1][2].abs()) < 1e-6,
        "its TransformMatrix turns the frames out of the detector's plane; resample them, or write \
         a scan file with `axes`"
    );
    let [u, v] = [0, 1].map(|step| [0, 1].map(|axis| direction[step][axis] * spacing[step]));
    let half = |count: usize| (count as f64 - 1.0) / 2.0;
    Ok([[0, 1].map(|axis| origin[axis] + u[axis] * half(columns) + v[axis] * half(rows)), u, v])
}

fn drop_negligible_tilts(poses: &mut [Pose], size: [usize; 2]) {
    let tilt = |degrees: f64| (degrees + 180.0).rem_euclid(360.0) - 180.0;
    let shift =
        |pose: &Pose| corner_shift(tilt(pose.in_plane).hypot(tilt(pose.out_of_plane)), size);
    if poses.iter().all(|pose| shift(pose) <= NEGLIGIBLE_SHIFT) {
        poses.iter_mut().for_each(|pose| (pose.in_plane, pose.out_of_plane) = (0.0, 0.0));
    }
}

/// Has the frames read so that rows rise along z, as the fast projector needs.
fn stand_upright(views: &mut [View], size: &mut [usize; 2], projections: &mut Projections) {
    if views[0].u.normalize().z.abs() > views[0].v.normalize().z.abs() {
        views.iter_mut().for_each(|view| (view.u, view.v) = (view.v, view.u));
        size.reverse();
        projections.axes = Some(vec![Dimension::View, Dimension::Column, Dimension::Row]);
    }
    if views[0].v.z < 0.0 {
        views.iter_mut().for_each(|view| view.v = -view.v);
        projections.flip_rows = Some(true);
    }
}

/// RTK slides a cylinder sideways as a whole, and ours stays centred on the source.
fn check_arc(poses: &[Pose], view: &View, columns: usize) -> Result<()> {
    for pose in poses.iter().filter(|pose| pose.radius != 0.0) {
        let (slide, pitch) = (pose.detector_offset[0] - pose.source_offset[0], view.u.length());
        let half_fan = pitch * columns as f64 / 2.0 / pose.radius;
        ensure!(
            slide.abs() * (1.0 - half_fan.cos()) <= NEGLIGIBLE_SHIFT * pitch,
            "ProjectionOffsetX moves the cylindrical detector {slide} off the source; only a \
             cylinder centred on the source can be used"
        );
    }
    Ok(())
}

/// The description with pitches and a centre, if the views are exactly those of a plain circle.
fn as_circle(
    mut description: Description,
    poses: &[Pose],
    views: &[View],
    size: [usize; 2],
) -> Option<Description> {
    let View { middle, u, v, .. } = views[0];
    let tidy = |value: f64| format!("{value:.12e}").parse().unwrap_or(value);
    let centre = |step: Vector, count: usize| {
        tidy((count as f64 - 1.0) / 2.0 - middle.dot(step) / step.length_squared())
    };
    let detector = &mut description.detector;
    (detector.row_pitch, detector.column_pitch) = (Some(tidy(v.length())), Some(tidy(u.length())));
    detector.centre_row = Some(centre(v, size[0]));
    detector.centre_column = Some(Auto::Given(centre(u, size[1])));
    let degrees = Views::Degrees(poses.iter().map(|pose| pose.gantry).collect());
    let circle = layout::geometry(&description, &degrees, size).ok()?;
    let parts = |view: &View| [view.source, view.middle, view.u, view.v];
    let mut pairs = circle.views.iter().flat_map(parts).zip(views.iter().flat_map(parts));
    pairs.all(|(a, b)| a.abs_diff_eq(b, 1e-7 * u.length())).then_some(description)
}
