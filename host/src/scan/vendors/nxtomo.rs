//! NXtomo, the NeXus layout in which flats, darks and projections share one dataset.

use super::{hdf5_angles, parallel_beam};
use crate::error::{Error, Result, ensure};
use crate::formats::hdf5::Node;
use crate::geometry::{Beam, MAX_VIEWS};
use crate::scan::description::{AngleUnit, Description, Direction, Projections};
use crate::scan::settings::{Reference, Spans};

const DETECTOR: &str = "instrument/detector";
const PROJECTION: f64 = 0.0;
const FLAT: f64 = 1.0;
const DARK: f64 = 2.0;

/// The entry, of any name, that holds the frames. Diamond puts it inside another one.
pub(super) fn entry(root: &Node) -> Result<Option<Node>> {
    // A dangling link matters only if no entry can be found without it.
    let mut dangling = None;
    let mut children = |node: &Node| -> Vec<Node> {
        let found = node.members().into_iter().map(|name| node.get(&name));
        found.filter_map(|child| child.map_err(|error| dangling = Some(error)).ok()?).collect()
    };
    let mut nodes = children(root);
    nodes.extend(nodes.clone().iter().flat_map(&mut children));
    let has = |node: &Node, name: &str| {
        node.get(DETECTOR)
            .ok()
            .flatten()
            .is_some_and(|found| found.members().iter().any(|m| m == name))
    };
    nodes.retain(|node| has(node, "data"));
    if nodes.iter().any(|node| has(node, "image_key")) {
        nodes.retain(|node| has(node, "image_key"));
    }
    if let [first, _, ..] = &nodes[..] {
        log::warn!("there are {} scans; reading {}", nodes.len(), first.location().display());
    }
    match (nodes.into_iter().next(), dangling) {
        (None, Some(error)) => Err(error),
        (entry, _) => Ok(entry),
    }
}

pub(super) fn describe(entry: &Node, unit: Option<AngleUnit>) -> Result<Description> {
    let detector = entry.require(DETECTOR)?;
    let data = detector.require("data")?;
    let shape = data.shape()?;
    let keys = image_keys(&detector, &shape).map_err(|error| error.in_file(&data.location()))?;
    let with_key =
        |key: f64| (0..keys.len()).filter(|&frame| keys[frame] == key).collect::<Vec<_>>();
    let [views, flats, darks] = [PROJECTION, FLAT, DARK].map(with_key);
    ensure!(!views.is_empty(), "no frame has the image_key 0 of a projection");
    let spans = |frames: &[usize]| (!frames.is_empty()).then(|| Spans::of(frames.iter().copied()));
    let reference = |frames: &[usize]| spans(frames).map(|_| Reference::File(data.location()));
    let mut description = parallel_beam(Projections {
        file: data.location(),
        frames: spans(&views),
        flat: reference(&flats),
        flat_frames: spans(&flats),
        dark: reference(&darks),
        dark_frames: spans(&darks),
        ..Projections::default()
    });
    // Either place may be a dangling link while the other holds the angles.
    let angles = match [entry.get("sample/rotation_angle"), entry.get("data/rotation_angle")] {
        [Ok(Some(node)), _] | [_, Ok(Some(node))] => Some(node),
        [first, second] => first.and(second)?,
    };
    if let Some(node) = angles {
        let mut angles = node.numbers()?;
        if angles.len() == keys.len() {
            angles = views.iter().map(|&frame| angles[frame]).collect();
        }
        description.geometry.angles = Some(hdf5_angles(&node, angles, unit));
    }
    add_lengths(&mut description, entry, shape[shape.len() - 1]);
    Ok(description)
}

fn image_keys(detector: &Node, shape: &[usize]) -> Result<Vec<f64>> {
    let &[frames, _, _] = shape else {
        return Err(Error::input(format_args!(
            "its shape is {shape:?}, not frames of rows and columns"
        )));
    };
    ensure!(frames <= MAX_VIEWS, "it claims {frames} frames, and {MAX_VIEWS} is the most");
    // ESRF's second list tells the frames taken for alignment (-1) from the projections.
    let node = match detector.get("image_key_control") {
        Ok(Some(node)) => Some(node),
        _ => detector.get("image_key")?,
    };
    let keys = node.map_or(Ok(vec![PROJECTION; frames]), |node| node.numbers())?;
    ensure!(
        keys.len() == frames,
        "it has {frames} frames, but image_key has {} values",
        keys.len()
    );
    Ok(keys.into_iter().map(f64::round).collect())
}

/// Sets the pixel size in millimetres, and a cone beam if the source is near enough to make one.
fn add_lengths(description: &mut Description, entry: &Node, columns: usize) {
    let length = |path: &str| millimetres(&entry.get(path).ok()??);
    let Some(width) = length("instrument/detector/x_pixel_size") else { return };
    description.detector.column_pitch = Some(width);
    description.detector.row_pitch = length("instrument/detector/y_pixel_size").or(Some(width));
    let distances =
        length("instrument/source/distance").zip(length("instrument/detector/distance"));
    // Below this fan angle, in radians, rays stray from parallel by about a pixel in a thousand.
    if let Some((source, beyond)) =
        distances.filter(|(a, b)| width * columns as f64 / (a + b) > 0.005)
    {
        let geometry = &mut description.geometry;
        (geometry.beam, geometry.direction) = (Some(Beam::Cone), Some(Direction::Auto));
        (geometry.source_to_axis, geometry.source_to_detector) =
            (Some(source), Some(source + beyond));
    }
}

/// The size of a length that has a unit.
fn millimetres(node: &Node) -> Option<f64> {
    let unit = node.text_attribute("units").or_else(|| node.text_attribute("unit"))?;
    let scale = match unit.trim().to_lowercase().replace("metre", "meter").trim_end_matches('s') {
        "m" | "meter" => 1e3,
        "cm" | "centimeter" => 10.0,
        "mm" | "millimeter" => 1.0,
        "um" | "µm" | "μm" | "micron" | "micrometer" => 1e-3,
        "nm" | "nanometer" => 1e-6,
        _ => return None,
    };
    Some(node.numbers().ok()?.first()?.abs() * scale).filter(|length| length.is_normal())
}
