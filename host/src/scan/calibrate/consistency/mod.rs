//! Checking the geometry against the data, which a wrong one cannot explain.

mod reading;
mod search;
mod slice;

use reading::Sample;
pub(super) use reading::working_bytes;
pub(in crate::scan) use reading::{applies, central_rows};
use slice::{Part, Pose};

use super::axis;
use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::{Error, Result};
use crate::geometry::Beam;
use crate::journal::warning;
use crate::scan::describe::amendment::Amendment;
use crate::scan::describe::description::{Description, Provenance};
use crate::scan::describe::layout::{self, NEGLIGIBLE_SHIFT};
use crate::scan::frames::described::Described;

/// A distance to the detector that is out by more than this factor is another kind of mistake.
const MOST_FACTOR: f64 = 4.0;

/// Adopts a geometry that fits far better than the stated one, or says why it cannot.
pub(super) fn check(calibration: &mut Calibration) -> Result<()> {
    let sample = applies(&calibration.state).then(|| Sample::read(calibration)).flatten();
    // Rows that are cut out of the scan later keep what the whole has shown.
    calibration.state.description.notes.keeps_geometry = true;
    let Some(sample) = sample else { return Ok(()) };
    let Some(finding) = search::search(&sample.strip, sample.stated, &sample.free) else {
        return Ok(());
    };
    let mut amendment = sample.amendment(&calibration.state, &finding.pose);
    refine_axis(calibration, &sample, &mut amendment)?;
    let state = &calibration.state;
    let changes = changes(state, &amendment, sample.strip.is_cut())?;
    if changes.is_empty() {
        return Ok(());
    }
    let listed = |of: fn(&Change) -> &str, between: &str| {
        changes.iter().map(of).collect::<Vec<_>>().join(between)
    };
    let text = format!(
        "the data fit {} far better than {}",
        listed(|it| &it.found, " and "),
        listed(|it| &it.stated, " and ")
    );
    let options = listed(|it| &it.option, " ");
    if calibration.may_correct() && changes.iter().all(|change| change.is_allowed) {
        calibration.corrections.needs_weights |= amendment.aligns;
        calibration.state.amend(&amendment)?;
        let settled = &mut calibration.state.settled;
        let flag = |option: &str| option.split(' ').next().map(str::to_owned);
        settled.retain(|old| changes.iter().all(|new| flag(old) != flag(&new.option)));
        settled.extend(changes.into_iter().map(|change| change.option));
        calibration.note(Correction::new(
            "geometry",
            format_args!("{text}, so that is used"),
            "--calibrate=false",
        ));
        return Ok(());
    }
    if finding.is_far && calibration.may_correct() {
        let refusal = format!(
            "{text}, and the volume would be plainly wrong; give {options}, or --calibrate=false \
             to keep the geometry as it is"
        );
        let notes = &mut calibration.state.description.notes;
        if !notes.is_only_viewed {
            return Err(Error::input(refusal));
        }
        notes.refusal = Some(refusal);
    }
    warning!("{text}; if edges come out blurred or doubled, give {options}");
    Ok(())
}

/// The column of an axis that no opposite rays show, if the data do.
pub(super) fn axis(calibration: &Calibration) -> Option<f64> {
    // What lies outside the view can pass for a shift of the axis.
    let sample = Sample::read(calibration).filter(|it| !it.strip.is_cut())?;
    search::axis(&sample.strip, sample.stated).map(|axis| sample.column(axis))
}

/// Opposite rays, where there are any, show the axis at the detector's full resolution.
fn refine_axis(
    calibration: &Calibration,
    sample: &Sample,
    amendment: &mut Amendment,
) -> Result<()> {
    let Some(rough) = amendment.axis else { return Ok(()) };
    let mut amended = calibration.state.clone();
    amended.amend(amendment)?;
    let cell = calibration.frame_size().1 as f64 / search::FINE[0] as f64;
    let sighted = axis::sighted(calibration, &amended).filter(|it| (it - rough).abs() < cell);
    let column = (sighted.unwrap_or(rough) * 100.0).round() / 100.0;
    let moved = (column - sample.column(sample.stated[Part::Axis])).abs();
    amendment.axis = (moved > 2.0 * NEGLIGIBLE_SHIFT).then_some(column);
    Ok(())
}

impl Sample {
    /// What makes the scan's geometry that of `pose`.
    fn amendment(&self, state: &Described, pose: &Pose) -> Amendment {
        let changed = |part| Some(pose[part]).filter(|&it| it != self.stated[part]);
        let (spread, stated) = (pose[Part::Spread], self.stated[Part::Spread]);
        let pitch = state.description.detector.column_pitch.unwrap_or(1.0) * self.width as f64;
        let distance = (spread.abs() != stated).then(|| rounded(pitch / spread.abs()));
        // The rows that a feed spans depend on the magnification.
        let before = state.description.geometry.source_to_detector;
        let is_cone = state.geometry.beam == Beam::Cone;
        let scale = before.zip(distance).filter(|_| is_cone).map_or(1.0, |(old, new)| old / new);
        let feed = state.description.geometry.feed.filter(|&feed| feed != 0.0);
        let times = pose[Part::Feed] / self.stated[Part::Feed] * scale;
        let moved = pose[Part::Drift].abs().max(pose[Part::Sway].abs()) * self.width as f64;
        Amendment {
            axis: changed(Part::Axis).filter(|_| moved == 0.0).map(|axis| self.column(axis)),
            span: changed(Part::Span).map(rounded),
            reverses: spread < 0.0,
            distance,
            feed: feed.filter(|_| times != 1.0).map(|feed| rounded(feed * times)),
            // Aligning blurs each frame a little, so it is not for less than a pixel.
            aligns: moved > 1.0,
        }
    }
}

/// To four digits, so that the last bits of another processor seldom change the geometry.
fn rounded(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}

/// One part of an amendment, in words.
struct Change {
    found: String,
    stated: String,
    /// How to state what was found.
    option: String,
    is_allowed: bool,
}

fn changes(state: &Described, amendment: &Amendment, is_cut: bool) -> Result<Vec<Change>> {
    let Description { geometry, detector, notes, preprocessing, .. } = &state.description;
    let mut changes = Vec::new();
    let mut add = |[found, stated, option]: [String; 3], is_allowed| {
        changes.push(Change { found, stated, option, is_allowed });
    };
    if let Some((times, degrees)) = amendment.span.zip(state.degrees.as_ref()) {
        let (start, count) = (degrees[0], degrees.len() as f64);
        let span = (degrees[degrees.len() - 1] - start) * count / (count - 1.0);
        let [found, stated] = [span * times, span].map(rounded);
        let words = [
            format!("angles that span {}°", found.abs()),
            format!("{}°", stated.abs()),
            format!("--angles {start}:{}", ((start + found) * 1e3).round() / 1e3),
        ];
        add(words, !notes.has_typed_angles);
    }
    if let Some(found) = amendment.distance {
        let distances = geometry.source_to_axis.zip(geometry.source_to_detector);
        match distances.filter(|_| state.geometry.beam != Beam::Parallel) {
            Some((axis, stated)) => {
                let is_likely = found >= axis && (found / stated).ln().abs() < MOST_FACTOR.ln();
                let words = [
                    format!("a source_to_detector near {found}"),
                    stated.to_string(),
                    format!("--source-to-detector {found}"),
                ];
                add(words, is_likely && !notes.has_typed_distance);
            }
            None => {
                let words = [
                    format!("a cone beam with its source {found} from the axis"),
                    "a parallel beam".into(),
                    format!("--source-to-axis {found} --source-to-detector {found}"),
                ];
                add(words, true);
            }
        }
    }
    if amendment.reverses {
        let option =
            format!("--direction {}", if geometry.is_reversed() { "forward" } else { "reversed" });
        let words = ["the opposite direction of rotation".into(), "the given one".into(), option];
        add(words, notes.direction != Provenance::CommandLine);
    }
    if let Some(found) = amendment.axis {
        let stated = layout::detector(detector, state.frame_size)?.centre_column;
        let words = [
            format!("a rotation axis near column {found}"),
            stated.to_string(),
            format!("--centre {found}"),
        ];
        add(words, notes.axis != Provenance::CommandLine);
    }
    if let Some((found, stated)) = amendment.feed.zip(geometry.feed) {
        add([format!("a feed of {found}"), stated.to_string(), format!("feed = {found}")], true);
    }
    if amendment.aligns {
        let words = ["frames that drift and are aligned", "steady ones", "--align"];
        // Aligning is safe only where the object stays in view.
        add(words.map(String::from), preprocessing.align.is_none() && !is_cut);
    }
    Ok(changes)
}
