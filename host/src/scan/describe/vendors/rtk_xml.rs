//! RTK's geometry XML, and its views in our axes.

use std::path::Path;

use glam::DQuat;
use roxmltree::{Document, Node, ParsingOptions};

use crate::error::{Error, Result, ensure};
use crate::formats::{opening_text, read_text};
use crate::geometry::{MAX_VIEWS, Vector, View};
use crate::scan::describe::table::number;

const ROOT: &str = "RTKThreeDCircularGeometry";

/// One `Projection` element. Angles are in degrees.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pose {
    pub source_to_axis: f64,
    /// 0 for a parallel beam.
    pub source_to_detector: f64,
    pub gantry: f64,
    pub out_of_plane: f64,
    pub in_plane: f64,
    pub source_offset: [f64; 2],
    pub detector_offset: [f64; 2],
    /// 0 for a flat detector.
    pub radius: f64,
}

pub(super) fn is_geometry(path: &Path) -> bool {
    opening_text(path).is_some_and(|text| text.contains(ROOT))
}

pub(super) fn read(path: &Path) -> Result<Vec<Pose>> {
    parse(&read_text(path)?).map_err(|error| error.in_file(path))
}

fn parse(text: &str) -> Result<Vec<Pose>> {
    // RTK writes a DOCTYPE, but has no use for the entities that one could expand without end.
    ensure!(
        !text.contains("<!ENTITY"),
        "it declares XML entities, which RTK's geometry has none of"
    );
    ensure!(nesting(text) < 64, "its elements are nested too deeply to be RTK's geometry");
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text.trim_start(), options)
        .map_err(|error| Error::input(format_args!("the XML is damaged: {error}")))?;
    let root = document.root_element();
    ensure!(root.has_tag_name(ROOT), "it is not RTK's geometry, whose root element is {ROOT}");
    let version = root.attribute("version").unwrap_or("3");
    ensure!(["2", "3"].contains(&version), "it is of version {version}, and 2 and 3 are read");
    // A value holds until another replaces it.
    let (mut pose, mut poses) = (Pose::default(), Vec::new());
    for element in root.children().filter(Node::is_element) {
        if element.tag_name().name().eq_ignore_ascii_case("Projection") {
            element.children().filter(Node::is_element).try_for_each(|field| pose.set(field))?;
            poses.push(pose);
        } else {
            pose.set(element)?;
        }
    }
    ensure!((1..=MAX_VIEWS).contains(&poses.len()), "it has {} Projection elements", poses.len());
    Ok(poses)
}

/// An upper bound on the depth of the elements, as the parser recurses that deep.
fn nesting(text: &str) -> i64 {
    let step = |tag: &str| match tag.chars().next() {
        Some('/') => -1,
        Some('!' | '?') => 0,
        _ => i64::from(!tag.split('>').next().is_some_and(|inside| inside.ends_with('/'))),
    };
    let depths = text.split('<').skip(1).scan(0, |depth, tag| {
        *depth = (*depth + step(tag)).max(0);
        Some(*depth)
    });
    depths.max().unwrap_or(0)
}

impl Pose {
    fn set(&mut self, element: Node) -> Result<()> {
        let name = element.tag_name().name();
        let field = match name.to_lowercase().as_str() {
            "sourcetoisocenterdistance" => &mut self.source_to_axis,
            "sourcetodetectordistance" => &mut self.source_to_detector,
            "gantryangle" | "angle" => &mut self.gantry,
            "outofplaneangle" => &mut self.out_of_plane,
            "inplaneangle" => &mut self.in_plane,
            "sourceoffsetx" => &mut self.source_offset[0],
            "sourceoffsety" => &mut self.source_offset[1],
            "projectionoffsetx" => &mut self.detector_offset[0],
            "projectionoffsety" => &mut self.detector_offset[1],
            "radiuscylindricaldetector" => &mut self.radius,
            // The matrix follows from the rest, and the collimation does not move a ray.
            _ => return Ok(()),
        };
        let text = element.text().unwrap_or("").trim();
        *field = number(text).ok_or_else(|| {
            let line = element.document().text_pos_at(element.range().start).row;
            Error::input(format_args!("line {line}: {name} is `{text:.40}`, not a number"))
        })?;
        Ok(())
    }

    pub fn is_parallel(&self) -> bool {
        self.source_to_detector == 0.0
    }

    /// The view whose middle and steps are these, in the plane of RTK's projection image.
    pub fn view(&self, [middle, u, v]: [[f64; 2]; 3]) -> View {
        let turn = DQuat::from_rotation_y(self.gantry.to_radians())
            * DQuat::from_rotation_x(self.out_of_plane.to_radians())
            * DQuat::from_rotation_z(self.in_plane.to_radians());
        let ours = |[x, y]: [f64; 2], z: f64| {
            let rtk = turn * Vector::new(x, y, z);
            Vector::new(rtk.x, -rtk.z, rtk.y)
        };
        let (source, depth) = match self.is_parallel() {
            true => (ours([0.0; 2], -1.0), 0.0),
            false => (
                ours(self.source_offset, self.source_to_axis),
                self.source_to_axis - self.source_to_detector,
            ),
        };
        let middle = [0, 1].map(|axis| middle[axis] + self.detector_offset[axis]);
        View { source, middle: ours(middle, depth), u: ours(u, 0.0), v: ours(v, 0.0) }
    }
}
