//! The search among a geometry's neighbours for one that explains the data.

use std::f64::consts::TAU;

use super::slice::Part::{self, Axis, Drift, Feed, Span, Spread, Sway};
use super::slice::{Pose, Slice, Strip, dot};

/// The cells and the views of the slices that are searched on, and that values are measured on.
const COARSE: [usize; 2] = [24, 40];
pub(super) const FINE: [usize; 2] = [48, 96];
/// The coarse slice's own error is about a third of this, so a smaller misfit shows nothing.
const EXPLAINED: f64 = 6e-4;
/// Noise and faults of the frames spoil every geometry alike. One that leaves this many times less
/// has removed the main cause of the misfit, by more than half of its amplitude.
const CLEARLY: f64 = 5.0;
/// A stated value stays unless it makes the misfit this many times as large.
const NOTICEABLY: f64 = 1.5;
/// A value is known if a cell's error in it makes the misfit this many times as large.
const FIRMLY: f64 = 2.0;
/// An arc this many times as long as the stated one is no neighbour of it.
const LONGER: f64 = 1.2;
/// A geometry that leaves more than this, a sixth of the amplitude, explains nothing.
const UNEXPLAINED: f64 = 0.03;

/// A geometry that explains the data, where the stated one does not.
#[derive(Debug)]
pub(super) struct Finding {
    pub pose: Pose,
    /// Whether the stated one misplaces the rim by a coarse cell, which is plain to see.
    pub is_far: bool,
}

/// The geometry that differs from the `stated` one in the fewest of its `free` parts, and fits
/// clearly better.
pub(super) fn search(strip: &Strip, stated: Pose, free: &[Part]) -> Option<Finding> {
    let coarse = Slice::new(strip, COARSE[0], COARSE[1]);
    let misfit = coarse.misfit(&stated);
    log::debug!("the stated geometry leaves {misfit:.1e} of a coarse slice unexplained");
    if let Some(pose) = other_side(&coarse, stated) {
        return Some(Finding { pose, is_far: true });
    }
    if misfit.is_nan() || misfit < EXPLAINED {
        return None;
    }
    // Wrong angles or motion that leave so little are slight, and within reach of one descent.
    let is_gross = misfit > CLEARLY * EXPLAINED;
    let rigid: Vec<_> = free.iter().copied().filter(|it| ![Drift, Sway].contains(it)).collect();
    // A shorter arc about another axis can fit as well as the truth, but only loosely.
    let judged = |start, free| {
        let (pose, least) = descend(&coarse, start, free);
        log::debug!("{pose:?} leaves {least:.1e}");
        let is_better = least * if pose[Span] > LONGER { 1.0 } else { NOTICEABLY.powi(2) } < misfit;
        is_better.then(|| (pose, least, firmness(&coarse, &pose, Axis), free))
    };
    let fits =
        starts(&coarse, stated, free, is_gross).into_iter().filter_map(|it| judged(it, &rigid[..]));
    let still = fits.reduce(|best, next| if next.2 > NOTICEABLY * best.2 { next } else { best });
    // Over half a turn, motion mimics a wrong axis, which is the likelier.
    let moving =
        (is_gross && free.contains(&Drift)).then(|| judged(stated, &[Axis, Drift, Sway])).flatten();
    let moving = moving.filter(|it| still.is_none_or(|still| NOTICEABLY * it.1 < still.1));
    let (pose, _, _, free) = moving.or(still).filter(|it| it.2 > FIRMLY)?;

    let fine = Slice::new(strip, FINE[0], FINE[1]);
    let (mut pose, least) = plainest(&fine, stated, descend(&fine, pose, free), free);
    // On a short arc the other parts can stand in for the axis, and will have led it astray.
    if strip.arc() < 0.45 * TAU && pose == stated.with(Axis, pose[Axis]) {
        pose[Axis] = axis(strip, stated)?;
    }
    let gains = [misfit / coarse.misfit(&pose), fine.misfit(&stated) / least];
    log::debug!("on a finer slice {pose:?} leaves {least:.1e}; the gains are {gains:.1?}");
    // The coarse slice has less noise, and the fine one sees more.
    let [less, more] = [gains[0].min(gains[1]), gains[0].max(gains[1])];
    // A longer arc measures more rays twice, so there it is enough to fit better at all.
    let is_longer = pose[Span] > LONGER && firmness(&coarse, &pose, Span) > CLEARLY;
    let is_clear = more > CLEARLY && less > NOTICEABLY || is_longer && less > 1.0;
    let changed = || rigid.iter().filter(|&&part| pose[part] != stated[part]);
    let is_firm = || changed().all(|&part| firmness(&coarse, &pose, part) > FIRMLY);
    let cells = changed().map(|&part| (pose[part] - stated[part]).abs() / unit(&coarse, part));
    let is_far = cells.fold(0.0, f64::max) > 1.0;
    (is_clear && least < UNEXPLAINED && is_firm()).then_some(Finding { pose, is_far })
}

/// An axis beside the object's shadow leaves no ray that is measured twice, so it fits any data.
/// That is how an offset detector fits if it is stated on the wrong side.
fn other_side(slice: &Slice, stated: Pose) -> Option<Pose> {
    let last = slice.strip.columns as f64 - 1.0;
    let is_offset = (stated[Axis] / last - 0.5).abs() > 0.1 && slice.strip.arc() > 0.9 * TAU;
    let mirrored = stated.with(Axis, last - stated[Axis]);
    (is_offset
        && is_possible(slice.strip, &mirrored)
        && slice.misfit(&mirrored) < CLEARLY * EXPLAINED
        && firmness(slice, &mirrored, Axis) > CLEARLY * FIRMLY
        && firmness(slice, &stated, Axis) < FIRMLY)
        .then_some(mirrored)
}

/// A start for each of the usual mistakes, about the axis that suits it best.
fn starts(slice: &Slice, stated: Pose, free: &[Part], is_gross: bool) -> Vec<Pose> {
    let strip = slice.strip;
    let last = strip.columns as f64 - 1.0;
    let mut axes = vec![stated[Axis]];
    for axis in [last - stated[Axis], last / 2.0, strip.centre_of_mass()] {
        let is_new = axes.iter().all(|known| (known - axis).abs() > slice.cell);
        axes.extend(is_new.then_some(axis));
    }
    let mut kinds = vec![stated];
    if free.contains(&Span) {
        let spans = [0.5, 0.6, 0.75, 1.0].map(|turns| turns * TAU / strip.arc());
        let spans = spans.into_iter().filter(|span| (span - 1.0).abs() > 0.05);
        // But a full turn passes fairly well for half of one about another axis.
        let spans = spans.filter(|&span| is_gross || span > 1.7);
        kinds.extend(spans.map(|span| stated.with(Span, span)));
    }
    if is_gross && free.contains(&Feed) {
        kinds.extend([-1.0, 0.5, 2.0].map(|times| stated.with(Feed, times * stated[Feed])));
    }
    let best = |kind: Pose| {
        let poses = axes.iter().map(|&axis| kind.with(Axis, axis));
        let fits = poses.filter(|it| is_possible(strip, it)).map(|it| (it, slice.misfit(&it)));
        fits.min_by(|a, b| a.1.total_cmp(&b.1)).map(|fit| fit.0)
    };
    kinds.into_iter().filter_map(best).collect()
}

fn is_possible(strip: &Strip, pose: &Pose) -> bool {
    let columns = strip.columns as f64;
    (0.04..0.96).contains(&(pose[Axis] / columns))
        && pose[Spread].abs() * columns < 1.5
        // Almost any data fit some arc of less than half a turn.
        && (0.45 * TAU / strip.arc()).min(0.9) < pose[Span]
        && pose[Span] < 5.0
}

/// The change of a part that moves the rim of the object by about a cell.
fn unit(slice: &Slice, part: Part) -> f64 {
    let (radius, arc) = (slice.strip.columns as f64 / 2.0, slice.strip.arc());
    slice.cell
        * match part {
            Axis | Sway => 1.0,
            Drift => 2.0,
            Spread => 4.0 / radius.powi(2),
            Span => 4.0 / (radius * arc),
            Feed => 2.0 * TAU / arc,
        }
}

/// Gauss-Newton steps to the nearest least misfit.
fn descend(slice: &Slice, mut pose: Pose, free: &[Part]) -> (Pose, f64) {
    const NUDGE: f64 = 0.1;
    let mut left = slice.residual(&pose);
    let mut misfit = dot(&left, &left);
    for _ in 0..if free.is_empty() { 0 } else { 10 } {
        let slope = |&part: &Part| -> Vec<f32> {
            let nudged = slice.residual(&pose.with(part, pose[part] + NUDGE * unit(slice, part)));
            nudged.iter().zip(&left).map(|(new, old)| (new - old) / NUDGE as f32).collect()
        };
        let steps = least_squares(&free.iter().map(slope).collect::<Vec<_>>(), &left);
        let longest = steps.iter().fold(0.0, |most, step| step.abs().max(most));
        let tried = [1.0, 0.3].into_iter().filter_map(|share| {
            let mut next = pose;
            for (&part, step) in free.iter().zip(&steps) {
                next[part] -= share * step * (2.0 / longest).min(1.0) * unit(slice, part);
            }
            is_possible(slice.strip, &next).then(|| (next, slice.residual(&next)))
        });
        let Some(better) = tried.into_iter().find(|(_, left)| dot(left, left) < misfit) else {
            break;
        };
        let before = misfit;
        (pose, left) = better;
        misfit = dot(&left, &left);
        if misfit > 0.95 * before {
            break;
        }
    }
    (pose, misfit)
}

/// The multiples of a few `columns` that add up to the nearest to `target`.
fn least_squares(columns: &[Vec<f32>], target: &[f32]) -> Vec<f64> {
    let row = |own: &Vec<f32>| (columns.iter().map(|it| dot(own, it)).collect(), dot(own, target));
    let rows: Vec<(Vec<f64>, f64)> = columns.iter().map(row).collect();
    // A part that the data do not show stays where it is.
    let damping = 1e-2 * dot(target, target) + 1e-30;
    let mut multiples = vec![0.0; columns.len()];
    for (at, (row, wanted)) in rows.iter().enumerate().cycle().take(200 * rows.len()) {
        let given: f64 = row.iter().zip(&multiples).map(|(a, b)| a * b).sum();
        multiples[at] += (wanted - given - damping * multiples[at]) / (row[at] + damping);
    }
    multiples
}

/// Puts each part back to a stated or a usual value, if the others can make up for that.
fn plainest(slice: &Slice, stated: Pose, mut best: (Pose, f64), free: &[Part]) -> (Pose, f64) {
    let (mut free, allowed) = (free.to_vec(), NOTICEABLY * best.1);
    for part in [Feed, Span, Spread, Axis] {
        let others: Vec<_> = free.iter().copied().filter(|&it| it != part).collect();
        if others.len() == free.len() {
            continue;
        }
        let usual = match part {
            Axis => vec![slice.strip.columns as f64 - 1.0 - stated[Axis]],
            Span => vec![0.5, 2.0],
            _ => vec![-stated[part]],
        };
        let is_near = |value: &f64| (value - best.0[part]).abs() < 2.0 * unit(slice, part);
        let values =
            [stated[part]].into_iter().chain(usual.into_iter().filter(|&it| it != stated[part]));
        let mut fits =
            values.filter(is_near).map(|value| descend(slice, best.0.with(part, value), &others));
        if let Some(fit) = fits.find(|fit| fit.1 <= allowed) {
            (best, free) = (fit, others);
        }
    }
    best
}

/// How many times the misfit grows if a part is a cell out, either way. A geometry in which no rays
/// meet twice fits any data, and so does each of its neighbours.
fn firmness(slice: &Slice, pose: &Pose, part: Part) -> f64 {
    let aside = |side: f64| slice.misfit(&pose.with(part, pose[part] + side * unit(slice, part)));
    aside(-1.0).min(aside(1.0)) / slice.misfit(pose)
}

/// The column of the axis, if the data show it with all else as stated.
pub(super) fn axis(strip: &Strip, stated: Pose) -> Option<f64> {
    let [coarse, fine] = [COARSE, FINE].map(|[cells, views]| Slice::new(strip, cells, views));
    let starts = [stated, stated.with(Axis, strip.centre_of_mass())].into_iter();
    let fits = starts.filter(|it| is_possible(strip, it)).map(|it| descend(&coarse, it, &[Axis]));
    let (pose, _) = fits.min_by(|a, b| a.1.total_cmp(&b.1))?;
    let (pose, least) = descend(&fine, pose, &[Axis]);
    let firmness = firmness(&coarse, &pose, Axis);
    log::debug!("{pose:?} leaves {least:.1e}, and {firmness:.1} times as much a cell aside");
    // The middle of the detector is only a guess, so less will do than to overturn a stated axis.
    (least < UNEXPLAINED && firmness > NOTICEABLY).then_some(pose[Axis])
}
