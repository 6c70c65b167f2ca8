//! Where an NXtomo entry puts its detector and its sample: sizes, flips and translations.

use crate::formats::hdf5::Node;
use crate::journal;
use crate::scan::describe::angles::{self, span, unit_named};
use crate::scan::describe::description::{AngleUnit, Description, Direction};
use crate::scan::describe::layout::NEGLIGIBLE_SHIFT;
use crate::scan::describe::settings::Auto;
use crate::scan::describe::vendors::beams::{set_cone, set_pitch, set_shifts};
use crate::scan::describe::vendors::nexus::{
    children, length_at, numbers_at, propagation, unit_at,
};
use crate::statistics::median;

/// Below this fan angle, in radians, rays stray from parallel by about a pixel in a thousand.
const WIDEST_PARALLEL_FAN: f64 = 0.005;

/// Which of x, y and z runs along each direction of the beamline.
#[derive(Clone, Copy)]
struct Frame {
    sideways: usize,
    up: usize,
    beam: usize,
}

impl Frame {
    /// NeXus has McStas's axes, but ESRF wrote its own until version 2 of its files.
    fn of(group: &Node) -> Self {
        let as_text = || group.text_attribute("version")?.split('.').next()?.parse().ok();
        let version = group.numbers_attribute("version").first().copied().or_else(as_text);
        let is_esrf = match group.text_attribute("NeXus_Coordinate_System") {
            Some(name) => !name.eq_ignore_ascii_case("McStas"),
            None => version.is_some_and(|version: f64| version < 2.0),
        };
        if is_esrf {
            Self { sideways: 1, up: 2, beam: 0 }
        } else {
            Self { sideways: 0, up: 1, beam: 2 }
        }
    }
}

/// `of_views` keeps those values of a list for all frames that belong to the projections.
pub(super) fn apply(
    [group, detector]: [&Node; 2],
    description: &mut Description,
    shape: [usize; 3],
    of_views: &dyn Fn(Vec<f64>) -> Vec<f64>,
    is_given_as_cone: bool,
) {
    let frame = Frame::of(group);
    set_flips(detector, frame, description);
    let pixel = set_lengths([group, detector], description, shape[2]);
    // With the top row first z points down, which mirrors the volume. A parallel beam's angles
    // mirror it back, as they run against NeXus's. A cone's cannot, so its columns do.
    let is_cone = is_given_as_cone || description.geometry.source_to_axis.is_some();
    if let Some(projections) = description.projections.as_mut().filter(|_| is_cone) {
        projections.flip_columns = projections.flip_columns.xor(Some(true));
    }
    let translation = |axis: usize| {
        let path = format!("sample/{}_translation", ["x", "y", "z"][axis]);
        let values = of_views(numbers_at(group, &path));
        let moves = values.len() == shape[0]
            && span(&values) > 0.0
            && values.iter().all(|value| value.is_finite());
        let scale = unit_at(group, &path).zip(pixel).map(|(unit, pixel)| unit / pixel);
        if moves && scale.is_none() {
            journal::warning!(
                "{path} changes during the scan, but it or the pixel size has no unit, so it is left \
                 out; --align measures such movements"
            );
        }
        let pixels: Vec<_> = values.iter().map(|value| value * scale.unwrap_or(0.0)).collect();
        (moves && span(&pixels) > NEGLIGIBLE_SHIFT).then_some(Translation { path, pixels })
    };
    let rise =
        translation(frame.up).filter(|rise| !set_helix(description, rise, pixel.unwrap_or(1.0)));
    let mut sideways = translation(frame.sideways);
    if is_cone {
        sideways.iter_mut().flat_map(|it| &mut it.pixels).for_each(|position| *position *= -1.0);
        if let Some(along_beam) = translation(frame.beam) {
            set_distances(description, &along_beam, pixel.unwrap_or(1.0));
        }
    }
    set_translations(description, [sideways, rise], shape);
}

/// Gives each view of a cone beam the distance that the sample has moved to.
fn set_distances(description: &mut Description, along_beam: &Translation, pixel: f64) {
    let (geometry, Translation { path, pixels }) = (&mut description.geometry, along_beam);
    let Some((near, far)) = geometry.source_to_axis.zip(geometry.source_to_detector) else {
        return;
    };
    if geometry.feed.is_some() {
        let what =
            format!("{path} moves the sample along the beam during a helix, which takes `vectors`");
        return description.cannot_allow_for(what);
    }
    let middle = median(&mut pixels.clone());
    geometry.distances =
        Some(pixels.iter().map(|at| [near + (at - middle) * pixel, far]).collect());
}

/// How the sample moves along one axis.
struct Translation {
    path: String,
    /// Its position in each view.
    pixels: Vec<f64>,
}

fn set_flips(detector: &Node, frame: Frame, description: &mut Description) {
    let is_set = |name| {
        let text = || Some(detector.get(name).ok()??.text()?.eq_ignore_ascii_case("true"));
        numbers_at(detector, name).first().map(|&flag| flag != 0.0).or_else(text) == Some(true)
    };
    let (mut rows, mut columns) = (false, false);
    let transformations = detector.get("transformations").ok().flatten();
    for (name, node) in transformations.iter().flat_map(children) {
        let kind = node.text_attribute("transformation_type").unwrap_or_default();
        let amount =
            node.numbers().ok().and_then(|numbers| numbers.first().copied()).unwrap_or(0.0);
        if kind != "rotation" || amount == 0.0 {
            continue;
        }
        let is_radians = node.unit().and_then(|unit| unit_named(&unit)) == Some(AngleUnit::Radians);
        let degrees = if is_radians { amount.to_degrees() } else { amount };
        let vector = node.numbers_attribute("vector");
        let axes: Vec<_> = (0..vector.len()).filter(|&axis| vector[axis] != 0.0).collect();
        match axes[..] {
            [axis] if (degrees.abs() - 180.0).abs() < 1e-3 => {
                rows ^= axis != frame.up;
                columns ^= axis != frame.sideways;
            }
            // A turn this small moves no pixel of any detector.
            _ if (degrees - 360.0 * (degrees / 360.0).round()).abs() < 1e-3 => {}
            // Its sign depends on the flips around it, so it is measured.
            [axis] if axis == frame.beam && degrees.abs() < 45.0 => {
                description.detector.roll = Some(Auto::Auto);
            }
            _ if degrees.abs() < 1.0 => journal::warning!(
                "the detector's rotation {name}, of {degrees}°, is left out; `yaw` or `vectors` in a \
                 scan file can state it"
            ),
            _ => description.cannot_allow_for(format_args!(
                "the detector's rotation {name}, of {degrees}°, takes `axes`, `yaw` or `vectors`"
            )),
        }
    }
    // Files of the years between the two conventions say the same in both ways.
    if let Some(projections) = &mut description.projections {
        projections.flip_rows = (rows || is_set("y_flipped")).then_some(true);
        projections.flip_columns = (columns || is_set("x_flipped")).then_some(true);
    }
}

/// Sets the pitch in millimetres, and a cone beam if the source is near enough to make one. Returns
/// the width of a pixel at the sample.
fn set_lengths(
    [group, detector]: [&Node; 2],
    description: &mut Description,
    columns: usize,
) -> Option<f64> {
    let size_in = |group: &Node, prefix: &str| {
        let [height, width] =
            ["y", "x"].map(|axis| length_at(group, &format!("{prefix}{axis}_pixel_size"), None));
        Some([height.or(width)?, width?])
    };
    let source = length_at(group, "instrument/source/distance", None);
    let distances = source.zip(length_at(detector, "distance", None));
    let magnification = distances.map_or(1.0, |(source, beyond)| (source + beyond) / source);
    let on_detector =
        || size_in(detector, "").map(|size| size.map(|length| length / magnification));
    let Some(at_sample) = size_in(group, "sample/").or_else(on_detector) else {
        let stated =
            [numbers_at(group, "sample/x_pixel_size"), numbers_at(detector, "x_pixel_size")];
        if let Some(size) = stated.concat().into_iter().find(|size| *size > 0.0 && *size != 1.0) {
            journal::warning!(
                "the pixel size, {size}, has no unit, so lengths are in pixels; --pixel-size gives it in millimetres"
            );
        }
        return None;
    };
    let (mut pitch, mut beyond) = (at_sample, length_at(detector, "distance", None));
    match distances {
        Some((source, beyond)) if at_sample[1] * columns as f64 / source > WIDEST_PARALLEL_FAN => {
            set_cone(description, source, source + beyond);
            pitch = at_sample.map(|length| length * magnification);
        }
        _ => {
            // Fringes grow as in a parallel beam over this shorter distance.
            beyond = beyond.map(|distance| distance / magnification);
            if magnification > 1.01 {
                journal::guess!(
                    "the beam magnifies {magnification:.3} times, but is so narrow that it is taken to be \
                     parallel, with pixels of {} µm at the sample",
                    (at_sample[1] * 1e3) as f32
                );
            }
        }
    }
    let energies = [
        "beam/incident_energy",
        "instrument/beam/incident_energy",
        "instrument/monochromator/energy",
    ];
    description.phase = propagation(group, &energies, beyond);
    set_pitch(description, pitch);
    description.notes.pixel_at_sample = size_in(group, "sample/");
    Some(at_sample[1])
}

/// Sets `feed` if the sample rises in step with the angle, and says whether it does.
fn set_helix(description: &mut Description, rise: &Translation, pixel: f64) -> bool {
    let (geometry, heights) = (&mut description.geometry, &rise.pixels);
    let listed = geometry
        .angles
        .as_ref()
        .and_then(|given| angles::in_degrees(given, Some(AngleUnit::Degrees), None).ok());
    let Some(degrees) = listed.filter(|degrees| degrees.len() == heights.len()) else {
        return false;
    };
    let degrees = angles::unwrapped(&degrees).unwrap_or(degrees);
    let last = degrees.len() - 1;
    let slope = (heights[last] - heights[0]) / (degrees[last] - degrees[0]);
    let is_on_line = |(height, angle): (&f64, &f64)| {
        (height - heights[0] - slope * (angle - degrees[0])).abs() < 0.5
    };
    // A drift of a pixel or two is better undone by shifts, which leave the axis to the data.
    if span(heights) < 2.0 || !heights.iter().zip(&degrees).all(is_on_line) {
        return false;
    }
    // The top row comes first, so z points down, and the detector sinks as the sample rises.
    let feed = 360.0 * slope * pixel;
    geometry.feed = Some(feed);
    geometry.direction.take_if(|direction| *direction == Direction::Auto);
    description.detector.centre_column.take_if(|centre| *centre == Auto::Auto);
    description.detector.roll = None;
    journal::guess!("{} makes this a helical scan, of {} mm a turn", rise.path, feed as f32);
    true
}

/// Undoes small movements sideways and up by shifting the frames.
fn set_translations(
    description: &mut Description,
    translations: [Option<Translation>; 2],
    [views, rows, columns]: [usize; 3],
) {
    let mut shifts = vec![[0.0; 2]; views];
    for (axis, Translation { path, pixels }) in
        translations.into_iter().enumerate().filter_map(|(axis, it)| Some((axis, it?)))
    {
        let reach = span(&pixels);
        if reach > [columns, rows][axis] as f64 / 3.0 {
            description.cannot_allow_for(format_args!(
                "{path} moves the sample by {reach:.0} pixels during the scan, which takes `vectors`, \
                 or `frames` to choose the views of one position"
            ));
            continue;
        }
        log::info!("{path} moves the sample by {reach:.1} pixels, so the frames are shifted back");
        // Seen along the beam, the sideways axis points left and the other up: both towards index 0.
        let middle = median(&mut pixels.clone());
        shifts.iter_mut().zip(pixels).for_each(|(shift, position)| shift[axis] = position - middle);
    }
    set_shifts(description, shifts);
    // Nothing of a helix is left to the data.
    description.detector.shift_factors.take_if(|_| description.geometry.feed.is_some());
}
