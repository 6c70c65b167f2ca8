//! Checking the geometry against the data, which a wrong one cannot explain.

mod planes;
mod reading;
mod search;
mod slice;
mod steps;

use ndarray::{Array2, Axis};
use planes::Planes;
use reading::Sample;
pub(in crate::scan) use reading::{applies, central_rows};
use search::Finding;
use slice::{Jump, Part, Pose};

use super::axis;
use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::{Error, Result};
use crate::geometry::Beam;
use crate::journal::warning;
use crate::scan::describe::amendment::Amendment;
use crate::scan::describe::angles;
use crate::scan::describe::description::{Description, Provenance};
use crate::scan::describe::layout::{self, NEGLIGIBLE_SHIFT};
use crate::scan::frames::described::Described;
use crate::statistics::lag;

/// A distance to the detector that is out by more than this factor is another kind of mistake.
const MOST_FACTOR: f64 = 4.0;
/// Where a geometry leaves more than this of the data unexplained, the volume is plainly wrong.
const HOPELESS: f64 = 0.1;

pub(super) fn working_bytes(state: &Described) -> u64 {
    if planes::suits(state) { planes::working_bytes(state) } else { reading::working_bytes(state) }
}

/// Adopts a geometry that fits far better than the stated one, or says why it cannot.
pub(super) fn check(calibration: &mut Calibration) -> Result<()> {
    let applies = applies(&calibration.state);
    // Rows that are cut out of the scan later keep what the whole has shown.
    calibration.state.description.notes.keeps_geometry = true;
    if !applies {
        return Ok(());
    }
    if let Some(planes) = Planes::read(calibration) {
        let (Some(amendment), state) = (planes.search(), &calibration.state) else { return Ok(()) };
        let stated = layout::detector(&state.description.detector, state.frame_size)?.centre_column;
        let is_far = amendment.axis.is_none_or(|it| (it - stated).abs() > 2.0 * planes.pixel());
        return amend(calibration, &amendment, is_far, true);
    }
    let Some(mut sample) = Sample::read(calibration) else { return Ok(()) };
    // Where the object leaves the view few rays may be measured twice, too few for a coarse slice.
    let degrees = calibration.state.degrees.as_ref().filter(|it| it.len() >= axis::FEWEST_VIEWS);
    let has_opposites =
        degrees.is_some_and(|it| angles::span(it) > 300.0) && calibration.is_circular();
    if has_opposites
        && sample.strip.is_cut()
        && let Some((amendment, distance)) = axis::by_opposite_rays(calibration)
    {
        let is_far = distance > (calibration.frame_size().1 / search::FINE[0]).max(2) as f64;
        let made = calibration.corrections.made.len();
        amend(calibration, &amendment, is_far, true)?;
        let is_amended = calibration.corrections.made.len() > made;
        let Some(again) = is_amended.then(|| Sample::read(calibration)).flatten() else {
            return Ok(());
        };
        sample = again;
    }
    let (steps, is_cut) = (sample.steps(), sample.strip.is_cut());
    let finding = search::search(&sample.strip, sample.stated, &sample.free, steps.as_ref());
    // A sample that lies along the rows fills them, and then fits any geometry.
    if calibration.is_sideways && (finding.is_some() || is_cut) {
        let text =
            "the frames lie on their side, which the geometry does not say: give --transpose";
        return refuse(calibration, text);
    }
    // Aligning blurs each frame a little, so it is not for less than a pixel.
    let aligned = |pixels: f64| Amendment { aligns: pixels > 1.0, ..Amendment::default() };
    let (text, is_far) = match finding {
        Some(Finding::Other { pose, jumps, is_far }) => {
            let mut amendment = sample.amendment(&calibration.state, &pose, &jumps);
            refine_axis(calibration, &sample, &mut amendment);
            return amend(calibration, &amendment, is_far, is_cut);
        }
        Some(Finding::Motion(columns)) => {
            return amend(calibration, &aligned(columns * sample.width as f64), false, is_cut);
        }
        _ if steps.is_some() && rise(calibration, &sample).is_some_and(|it| it > 1.0) => {
            return amend(calibration, &aligned(f64::MAX), false, is_cut);
        }
        None => return Ok(()),
        Some(Finding::Disorder) => {
            let text = "the frames do not follow one another as their angles do: if some are lost, \
                        repeated or out of order, list the angle of each with --angles, and if the \
                        sample moved, give --align";
            (text.into(), true)
        }
        Some(Finding::Unexplained(part)) => {
            let text = format!(
                "no image explains {:.0} % of the data in this geometry or any near it: check \
                 --angles, and give --align if the sample moved",
                100.0 * part
            );
            (text, part > HOPELESS && !is_cut)
        }
    };
    if is_far {
        refuse(calibration, &text)?;
    }
    warning!("{text}");
    Ok(())
}

/// Unless the scan is only looked at, or is to stay as it is stated.
fn refuse(calibration: &mut Calibration, why: &str) -> Result<()> {
    let refusal = format!(
        "{why}. The volume would be plainly wrong; --calibrate=false keeps the geometry as it is"
    );
    if calibration.may_correct() {
        let notes = &mut calibration.state.description.notes;
        if !notes.is_only_viewed {
            return Err(Error::input(refusal));
        }
        notes.refusal = Some(refusal);
    }
    Ok(())
}

/// How far the object lies higher or lower in the last frame than in the first, in pixels of the
/// strip. Its rows have the same sums from every side of a parallel beam, and after a whole turn of any.
fn rise(calibration: &Calibration, sample: &Sample) -> Option<f64> {
    let (state, (rows, columns)) = (&calibration.state, calibration.frame_size());
    let is_closed = (angles::span(state.degrees.as_ref()?) - 357.0).abs() <= 4.0;
    let is_parallel = state.geometry.beam == Beam::Parallel && !sample.strip.is_cut();
    let mut reader = (is_closed || is_parallel).then(|| calibration.reader().ok())??;
    let mut sums = |view: usize| {
        let mut frame = Array2::zeros((rows, columns));
        reader.read(view, 0..rows, frame.view_mut(), None).ok().map(|()| frame.sum_axis(Axis(1)))
    };
    // Two pairs must agree, so that one spoilt frame does not pass for it.
    let lags = [0, 1].map(|inward| {
        let ends = [inward, sample.views.len() - 1 - inward].map(|at| sums(sample.views[at]));
        lag(ends[0].as_ref()?.view(), ends[1].as_ref()?.view())
    });
    let [outer, inner] = [lags[0]?, lags[1]?];
    log::debug!("the object rises by {outer:.2} rows, or by {inner:.2}");
    ((outer - inner).abs() < outer.abs() / 3.0)
        .then(|| f64::from(outer.abs()) / sample.width as f64)
}

/// `is_cut` tells whether the object leaves the view.
fn amend(
    calibration: &mut Calibration,
    amendment: &Amendment,
    is_far: bool,
    is_cut: bool,
) -> Result<()> {
    let changes = changes(&calibration.state, amendment, is_cut)?;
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
    let options = match amendment.jumps.is_empty() {
        true => listed(|it| &it.option, " "),
        false => "--angles a file with the angle of each frame".into(),
    };
    if calibration.may_correct() && changes.iter().all(|change| change.is_allowed) {
        calibration.corrections.needs_weights |= amendment.aligns;
        calibration.state.amend(amendment)?;
        let settled = &mut calibration.state.settled;
        let flag = |option: &str| option.split(' ').next().map(str::to_owned);
        settled.retain(|old| changes.iter().all(|new| flag(old) != flag(&new.option)));
        settled.extend(changes.into_iter().map(|it| it.option).filter(|it| !it.is_empty()));
        calibration.note(Correction::new(
            "geometry",
            format_args!("{text}, so that is used"),
            "--calibrate=false",
        ));
        return Ok(());
    }
    if is_far {
        refuse(calibration, &format!("{text}; give {options}"))?;
    }
    warning!("{text}; if edges come out blurred or doubled, give {options}");
    Ok(())
}

/// The column of an axis that no opposite rays show, if the data do.
pub(super) fn axis(calibration: &Calibration) -> Option<f64> {
    if let Some(planes) = Planes::read(calibration) {
        return planes.axis();
    }
    // What lies outside the view can pass for a shift of the axis.
    let sample = Sample::read(calibration).filter(|it| !it.strip.is_cut())?;
    search::axis(&sample.strip, sample.stated).map(|axis| sample.column(axis))
}

/// Opposite rays, where there are any, show the axis at the detector's full resolution.
fn refine_axis(calibration: &Calibration, sample: &Sample, amendment: &mut Amendment) {
    let Some(rough) = amendment.axis else { return };
    let mut amended = calibration.state.clone();
    // One that cannot be is still reported, and needs no finer axis.
    let Ok(()) = amended.amend(amendment) else { return };
    let cell = calibration.frame_size().1 as f64 / search::FINE[0] as f64;
    let sighted = axis::sighted(calibration, &amended).filter(|it| (it - rough).abs() < cell);
    let column = (sighted.unwrap_or(rough) * 100.0).round() / 100.0;
    let moved = (column - sample.column(sample.stated[Part::Axis])).abs();
    amendment.axis = (moved > 2.0 * NEGLIGIBLE_SHIFT).then_some(column);
}

impl Sample {
    /// What makes the scan's geometry that of `pose`.
    fn amendment(&self, state: &Described, pose: &Pose, jumps: &[Jump]) -> Amendment {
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
        let jumps = self.jumps(state.degrees.as_deref().unwrap_or_default(), jumps);
        Amendment {
            axis: changed(Part::Axis).map(|axis| self.column(axis)),
            span: changed(Part::Span).map(|it| if jumps.is_empty() { rounded(it) } else { it }),
            reverses: spread < 0.0,
            distance,
            feed: feed.filter(|_| times != 1.0).map(|feed| rounded(feed * times)),
            jumps,
            aligns: false,
        }
    }

    /// As an amendment has them, for these stated angles.
    fn jumps(&self, degrees: &[f64], jumps: &[Jump]) -> Vec<[f64; 2]> {
        let of_jump = |jump: &Jump| {
            let [before, after] = [jump.after, jump.after + 1].map(|at| degrees[self.views[at]]);
            let step = self.strip.angles[jump.after + 1] - self.strip.angles[jump.after];
            [before.midpoint(after), jump.radians / step * (after - before)]
        };
        jumps.iter().map(of_jump).collect()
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
    if let Some([first, _]) = amendment.jumps.first() {
        let found = format!("frames that are lost or repeated (first at {first:.1}°)");
        // The span that was typed still holds.
        add([found, "even steps".into(), String::new()], true);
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
        let words = ["frames that move and are aligned", "steady ones", "--align"];
        // Aligning is safe only where the object stays in view.
        add(words.map(String::from), preprocessing.align.is_none() && !is_cut);
    }
    Ok(changes)
}
