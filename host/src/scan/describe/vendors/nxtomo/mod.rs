//! NXtomo, the NeXus layout in which flats, darks and projections share one dataset.

mod placement;

use super::beams::parallel_beam;
use super::nexus::{angles_of, children, numbers_at};
use crate::error::{Error, Result, ensure};
use crate::formats::hdf5::Node;
use crate::geometry::MAX_VIEWS;
use crate::journal;
use crate::scan::describe::angles::span;
use crate::scan::describe::description::{Description, Projections};
use crate::scan::describe::preparation::Preparation;
use crate::scan::describe::settings::{Exposures, Reference, Spans};

const PROJECTION: f64 = 0.0;
const FLAT: f64 = 1.0;
const DARK: f64 = 2.0;
/// Parts of the names that beamlines give the angles, where they do not follow NXtomo.
const ANGLE_NAMES: [&str; 4] = ["rotation_angle", "theta", "angle", "omega"];

/// A group that holds a scan, and the detector in it that took the frames.
pub(super) struct Entry {
    group: Node,
    detector: Node,
    detector_name: String,
}

fn has(group: &Node, name: &str) -> bool {
    group.members().iter().any(|member| member == name)
}

/// The entry, of any name, that holds the scan: `top` itself, or one up to two levels below it.
pub(super) fn find(top: &Node) -> Result<Option<Entry>> {
    let groups_in =
        |group: &Node| children(group).into_iter().map(|(_, node)| node).filter(Node::is_group);
    let mut groups = vec![top.clone()];
    groups.extend(groups_in(top));
    groups.extend(groups_in(top).flat_map(|group| groups_in(&group)));
    let mut entries: Vec<_> = groups.iter().flat_map(Entry::all_in).collect();
    let preferences: [fn(&Entry) -> bool; 4] = [
        |entry| entry.keys().is_ok(),
        |entry| entry.keys().is_ok_and(|keys| keys.contains(&PROJECTION)),
        |entry| has(&entry.detector, "image_key"),
        |entry| entry.detector_name == "detector",
    ];
    for is_better in preferences {
        if entries.iter().any(is_better) {
            entries.retain(is_better);
        }
    }
    if let [first, second, ..] = &entries[..] {
        journal::warning!(
            "there are {} scans, and {} is read; name another in the same way, such as {}",
            entries.len(),
            first.location(second),
            second.location(first)
        );
    }
    if entries.is_empty() {
        // A dangling link matters only if no entry can be found without it.
        for group in &groups {
            group.members().iter().try_for_each(|name| group.get(name).map(drop))?;
        }
    }
    Ok(entries.into_iter().next())
}

impl Entry {
    /// One entry for each detector of a group's instrument.
    fn all_in(group: &Node) -> Vec<Self> {
        let parts =
            group.get("instrument").ok().flatten().map(|it| children(&it)).unwrap_or_default();
        let is_detector = |name: &str, part: &Node| {
            let is_marked =
                part.text_attribute("NX_class").is_some_and(|class| class == "NXdetector");
            has(part, "data") && (name == "detector" || is_marked || has(part, "image_key"))
        };
        let detectors = parts.into_iter().filter(|(name, part)| is_detector(name, part));
        detectors
            .map(|(detector_name, detector)| Self { group: group.clone(), detector, detector_name })
            .collect()
    }

    /// What names this entry on the command line, and tells it from `other`.
    fn location(&self, other: &Self) -> String {
        let is_same_group = self.group.location() == other.group.location();
        let location = if is_same_group {
            self.detector.location().join("data")
        } else {
            self.group.location()
        };
        location.display().to_string()
    }

    /// What each frame is.
    fn keys(&self) -> Result<Vec<f64>> {
        let data = self.detector.require("data")?;
        image_keys(&self.detector, &data.shape()?).map_err(|error| error.naming(&data.location()))
    }

    pub fn describe(&self, preparation: &Preparation) -> Result<Description> {
        let (data, keys) = (self.detector.require("data")?, self.keys()?);
        let with_key =
            |key: f64| (0..keys.len()).filter(|&frame| keys[frame] == key).collect::<Vec<_>>();
        let [views, mut flats, darks] = [PROJECTION, FLAT, DARK].map(with_key);
        ensure!(!views.is_empty(), "no frame has the image_key 0 of a projection");
        let times = numbers_at(&self.detector, "count_time");
        let relative_exposure = relative_exposure(&times, &views, &mut flats, keys.len());
        let spans =
            |frames: &[usize]| (!frames.is_empty()).then(|| Spans::of(frames.iter().copied()));
        let reference = |frames: &[usize]| spans(frames).map(|_| Reference::File(data.location()));
        let view_before = |flat: &usize| views.partition_point(|view| view < flat) as f64 - 0.5;
        let flat_views: Vec<_> = flats.iter().map(view_before).collect();
        let mut description = parallel_beam(Projections {
            file: data.location(),
            frames: spans(&views),
            flat: reference(&flats),
            flat_frames: spans(&flats),
            flat_views: (flat_views.first() != flat_views.last()).then_some(flat_views),
            relative_exposure,
            dark: reference(&darks),
            dark_frames: spans(&darks),
            ..Projections::default()
        });
        let of_views = |values: Vec<f64>| match values.len() == keys.len() {
            true => views.iter().map(|&frame| values[frame]).collect(),
            false => values,
        };
        if let Some(node) = self.angles(keys.len())? {
            description.geometry.angles =
                Some(angles_of(&node, of_views(node.numbers()?), preparation.angle_unit));
        }
        let shape = data.shape()?;
        let is_cone = preparation.source_to_axis.is_some();
        placement::apply(
            [&self.group, &self.detector],
            &mut description,
            [views.len(), shape[1], shape[2]],
            &of_views,
            is_cone,
        );
        Ok(description)
    }

    /// The dataset of the angles.
    fn angles(&self, frames: usize) -> Result<Option<Node>> {
        // Either place may be a dangling link while the other holds the angles.
        match ["sample/rotation_angle", "data/rotation_angle"].map(|path| self.group.get(path)) {
            [Ok(Some(node)), _] | [_, Ok(Some(node))] => Ok(Some(node)),
            [first, second] => {
                self.angles_elsewhere(frames).map_or(first.and(second), |node| Ok(Some(node)))
            }
        }
    }

    /// A list that is named like angles and turns, in the detector's own NXdata or in the sample.
    fn angles_elsewhere(&self, frames: usize) -> Option<Node> {
        let groups =
            [&self.detector_name, "data", "sample"].map(|name| self.group.get(name).ok().flatten());
        let mut lists: Vec<_> = groups.iter().flatten().flat_map(children).collect();
        lists.retain(|(_, node)| node.shape().is_ok_and(|shape| shape == [frames]));
        lists.retain(|(_, node)| node.numbers().is_ok_and(|angles| span(&angles) > 0.0));
        // Diamond lists the angles that it asked for, `_set`, beside those that it measured.
        lists.sort_by_key(|(name, _)| name.ends_with("_set"));
        let named = |part: &&str| lists.iter().find(|(name, _)| name.to_lowercase().contains(part));
        let (_, node) = ANGLE_NAMES.iter().find_map(named)?;
        log::info!("the angles are taken from {}", node.location().display());
        Some(node.clone())
    }
}

/// The views' exposure over the flats'. Of flats with several, those nearest the views' stay.
fn relative_exposure(
    times: &[f64],
    views: &[usize],
    flats: &mut Vec<usize>,
    frames: usize,
) -> Option<Exposures> {
    let is_known = |frame: &usize| times[*frame] > 0.0 && times[*frame].is_finite();
    if times.len() != frames || !views.iter().chain(&*flats).all(is_known) {
        return None;
    }
    let of = |frames: &[usize]| frames.iter().map(|&frame| times[frame]).collect::<Vec<_>>();
    let from_views = |time: &f64| (time / times[views[0]]).ln().abs();
    let nearest = of(flats).into_iter().min_by(|a, b| from_views(a).total_cmp(&from_views(b)));
    let usual = nearest.unwrap_or(times[views[0]]);
    flats.retain(|&frame| (times[frame] / usual - 1.0).abs() < 0.01);
    Exposures::relative(&of(views), usual)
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
