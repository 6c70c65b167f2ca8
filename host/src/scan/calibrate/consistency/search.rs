//! The search among a geometry's neighbours for one that explains the data.

use std::f64::consts::TAU;

use super::slice::Part::{self, Axis, Feed, Span, Spread};
use super::slice::{Jump, Pose, Slice, Strip, dot};
use super::steps::Steps;
use crate::statistics::LeastSquares;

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
/// What the frames' steps show is borne out if the stated angles leave this many times as much.
const BORNE_OUT: f64 = 1.25;
/// Wrong angles leave a misfit of which at least this part lasts from view to view.
const LASTING: f64 = 0.15;
/// More gaps than this are not measured.
const MOST_GAPS: usize = 12;
/// A value is known if a cell's error in it makes the misfit this many times as large.
const FIRMLY: f64 = 2.0;
/// An arc this many times as long as the stated one is no neighbour of it.
const LONGER: f64 = 1.2;
/// A geometry that leaves more than this, a sixth of the amplitude, explains nothing.
const UNEXPLAINED: f64 = 0.03;

/// What is wrong with the stated geometry.
#[derive(Debug)]
pub(super) enum Finding {
    /// This one explains the data. It is far if it moves the rim by a coarse cell, which is plain to see.
    Other { pose: Pose, jumps: Vec<Jump>, is_far: bool },
    /// The frames move sideways, by so many columns.
    Motion(f64),
    /// The frames do not follow one another as the angles do, and nothing was found to explain it.
    Disorder,
    /// No geometry near it explains this part of the data, although their frames are steady.
    Unexplained(f64),
}

/// `steps` are those of a circular scan in order of angle.
pub(super) fn search(
    strip: &Strip,
    stated: Pose,
    free: &[Part],
    steps: Option<&Steps>,
) -> Option<Finding> {
    let mut coarse = Slice::new(strip, COARSE[0], COARSE[1]);
    let misfit = Some(coarse.misfit(&stated)).filter(|it| !it.is_nan())?;
    log::debug!("the stated geometry leaves {misfit:.1e} of a coarse slice unexplained");
    if let Some(pose) = other_side(&coarse, stated) {
        return Some(Finding::Other { pose, jumps: Vec::new(), is_far: true });
    }
    let jumps = steps.map(Steps::jumps).unwrap_or_default();
    // The image bends to fit half a turn of almost any angles, and only its ends show that.
    let closing =
        steps.filter(|_| stated[Spread] == 0.0).and_then(|it| it.closing_span(stated[Axis]));
    if misfit < EXPLAINED && closing.is_none() && jumps.is_empty() {
        return None;
    }
    log::debug!("the steps jump by {jumps:.3?}, and close at a span of {closing:.3?}");
    let mut fine = Slice::new(strip, FINE[0], FINE[1]);
    let of_stated = fine.misfit(&stated);
    let closed = closing.map(|span| stated.with(Span, span));
    let other = (misfit >= EXPLAINED).then(|| neighbour([&coarse, &fine], stated, free)).flatten();
    let even = other.or(closed).map(|pose| (pose, Vec::new(), fine.misfit(&pose)));
    let uneven = steps
        .and_then(|steps| with_jumps(&mut fine, stated, &jumps, steps.step, closing.is_some()));
    let [changing, lasting] = fine.changing_misfit(&stated);
    let is_steady = CLEARLY * changing < of_stated;
    // Matter that enters the view makes sudden steps too, and the slice lacks some of it.
    let gain = if strip.is_cut() { CLEARLY } else { BORNE_OUT };
    let plain = UNEXPLAINED / 3.0 + 2.0 * steps.map_or(0.0, Steps::usually_unsteady);
    let fits = even.into_iter().chain(uneven).filter(|(pose, jumps, least)| {
        // Half a turn fits almost any angles, so there a plain run of repeats must do.
        let are_repeats =
            !strip.is_cut() && jumps.windows(4).any(|it| it[3].after == it[0].after + 3);
        fine.jumps.clone_from(jumps);
        let [left, lasts] = fine.changing_misfit(pose);
        log::debug!(
            "{pose:.3?} leaves {left:.1e} for {changing:.1e}; {lasts:.1e} for {lasting:.1e} lasts"
        );
        let is_borne_out = match jumps.is_empty() {
            true => BORNE_OUT * least < of_stated,
            false => gain * left < changing && lasting - 2.0 * lasts.max(0.0) > LASTING * changing,
        };
        // Other angles or distances also fit the detector's stripes, which no view changes, and
        // noise, which does not last, as they measure fewer rays twice.
        let fits_stripes = is_steady && (NOTICEABLY * left > changing || lasting < 0.0);
        let fits_noise = CLEARLY * lasting < changing
            && (CLEARLY.powi(2) * left > changing || changing < fine.noise());
        let is_idle = fits_stripes || fits_noise && pose[Span] <= 1.0;
        if jumps.is_empty() && *pose != stated.with(Axis, pose[Axis]) && is_idle {
            return false;
        }
        other == Some(*pose)
            || left < plain && (is_borne_out || are_repeats && 0.9 * left < changing)
    });
    let best = fits.filter(|it| it.2 < UNEXPLAINED).min_by(|a, b| a.2.total_cmp(&b.2));
    log::debug!("{best:.3?} is the best, where the stated geometry leaves {of_stated:.1e}");

    // Over half a turn, motion mimics a wrong axis, which is the likelier.
    coarse.jumps = best.as_ref().map_or(Vec::new(), |it| it.1.clone());
    let left = best.as_ref().map_or(misfit, |it| coarse.misfit(&it.0));
    coarse.jumps.clear();
    if steps.is_some() && misfit > EXPLAINED {
        let (least, columns) = coarse.moving(&stated);
        log::debug!("frames that move by {columns:.1} columns leave {least:.1e}");
        // Without an outline the views have less detail, of which a shift explains more by chance.
        let gain = if strip.is_cut() { CLEARLY } else { NOTICEABLY.powi(2) };
        if gain * least < left && least < UNEXPLAINED {
            return Some(Finding::Motion(columns));
        }
    }
    let are_far = |jumps: &[Jump]| {
        let radians: f64 = jumps.iter().map(|jump| jump.radians.abs()).sum();
        radians * strip.columns as f64 / 4.0 > coarse.cell
    };
    if let Some((pose, jumps, _)) = best {
        let cells = free.iter().map(|&it| (pose[it] - stated[it]).abs() / unit(&coarse, it));
        let is_far = cells.fold(0.0, f64::max) > 1.0 || are_far(&jumps);
        return Some(Finding::Other { pose, jumps, is_far });
    }
    let steps = steps.filter(|it| it.are_alike())?;
    let ([left, lasting], noise) = (coarse.changing_misfit(&stated), coarse.noise());
    log::debug!("{left:.1e} changes with the view, {lasting:.1e} lasts, and {noise:.1e} is noise");
    let is_broken =
        (left > plain.max(noise) || lasting > UNEXPLAINED / 3.0 + noise / 2.0) && are_far(&jumps);
    if is_broken && !is_steady || left > UNEXPLAINED + 2.0 * noise && steps.are_shuffled() {
        return Some(Finding::Disorder);
    }
    (left > UNEXPLAINED + 2.0 * steps.unsteady()).then_some(Finding::Unexplained(left))
}

/// The best fit with jumps where the frames show them, and its misfit. Either the span or the `step`
/// is as stated, and the step is likelier if half a turn `is_open`. Repeated frames are counted, but the length of a gap is only a guess.
fn with_jumps(
    slice: &mut Slice,
    stated: Pose,
    jumps: &[Jump],
    step: f64,
    is_open: bool,
) -> Option<(Pose, Vec<Jump>, f64)> {
    let gaps: Vec<_> = (0..jumps.len()).filter(|&at| jumps[at].radians / step > 0.0).collect();
    let fit = |keeps_steps: bool| {
        slice.jumps = jumps.to_vec();
        let pose = |slice: &Slice| {
            stated.with(Span, if keeps_steps { slice.span_with_jumps() } else { 1.0 })
        };
        let mut least = slice.misfit(&pose(slice));
        for &gap in gaps.iter().cycle().take(gaps.len() * gaps.len().min(2)) {
            let mut stride = (slice.jumps[gap].radians / step / 4.0).ceil();
            while stride >= 1.0 {
                let before = slice.jumps[gap].radians;
                let better = [-stride, stride].into_iter().find_map(|more| {
                    let radians = before + more * step;
                    slice.jumps[gap].radians = radians;
                    // A gap that is long enough crowds the views into an arc that fits any data.
                    (-0.5..2.0 * jumps[gap].radians / step + 2.5)
                        .contains(&(radians / step))
                        .then(|| slice.misfit(&pose(slice)))
                        .filter(|it| *it < least)
                });
                match better {
                    Some(misfit) => least = misfit,
                    None => (slice.jumps[gap].radians, stride) = (before, (stride / 2.0).floor()),
                }
            }
        }
        slice.jumps.retain(|jump| (jump.radians / step).abs() > 0.5);
        (pose(slice), std::mem::take(&mut slice.jumps), least)
    };
    let is_measurable = !jumps.is_empty() && gaps.len() <= MOST_GAPS;
    let fits = [is_open, !is_open].into_iter().filter(|_| is_measurable).map(fit);
    let fits = fits.filter(|it| !it.1.is_empty());
    fits.reduce(|likelier, other| if 1.1 * other.2 < likelier.2 { other } else { likelier })
}

/// The geometry that differs from the `stated` one in the fewest of its `free` parts, and fits
/// clearly better.
fn neighbour([coarse, fine]: [&Slice; 2], stated: Pose, free: &[Part]) -> Option<Pose> {
    let (strip, misfit) = (coarse.strip, coarse.misfit(&stated));
    // Wrong angles that leave so little are slight, and within reach of one descent.
    let is_gross = misfit > CLEARLY * EXPLAINED;
    // A shorter arc about another axis can fit as well as the truth, but only loosely.
    let judged = |start| {
        let (pose, least) = descend(coarse, start, free);
        log::debug!("{pose:?} leaves {least:.1e}");
        let is_better = least * if pose[Span] > LONGER { 1.0 } else { NOTICEABLY.powi(2) } < misfit;
        is_better.then(|| (pose, firmness(coarse, &pose, Axis)))
    };
    let fits = starts(coarse, stated, free, is_gross).into_iter().filter_map(judged);
    let best = fits.reduce(|best, next| if next.1 > NOTICEABLY * best.1 { next } else { best });
    let (pose, _) = best.filter(|it| it.1 > FIRMLY)?;

    let (mut pose, least) = plainest(fine, stated, descend(fine, pose, free), free);
    // On a short arc the other parts can stand in for the axis, and will have led it astray.
    if strip.arc() < 0.45 * TAU && pose == stated.with(Axis, pose[Axis]) {
        pose[Axis] = axis(strip, stated)?;
    }
    let gains = [misfit / coarse.misfit(&pose), fine.misfit(&stated) / least];
    log::debug!("on a finer slice {pose:?} leaves {least:.1e}; the gains are {gains:.1?}");
    // The coarse slice has less noise, and the fine one sees more.
    let [less, more] = [gains[0].min(gains[1]), gains[0].max(gains[1])];
    // A longer arc measures more rays twice, so there it is enough to fit better at all.
    let is_longer = pose[Span] > LONGER && firmness(coarse, &pose, Span) > CLEARLY;
    let is_clear = more > CLEARLY && less > NOTICEABLY || is_longer && less > 1.0;
    // No data show the span of half a turn firmly, so there the gain must speak for it.
    let mut changed = free.iter().filter(|&&part| pose[part] != stated[part]);
    let is_firm = less > CLEARLY.powi(2) || changed.all(|&it| firmness(coarse, &pose, it) > FIRMLY);
    // Under half a turn no ray is measured twice, and the detector's stripes fit too.
    let turns = pose[Span] * strip.arc() / TAU / (1.0 - (strip.angles.len() as f64).recip());
    let is_loose = pose[Span] < 0.9 && turns < 0.485;
    (is_clear && least < UNEXPLAINED && is_firm && !is_loose).then_some(pose)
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
        let spans = [0.5, 0.6, 0.75, 1.0, 2.0].map(|turns| turns * TAU / strip.arc());
        let spans = spans.into_iter().filter(|span| (span - 1.0).abs() > 0.05);
        // But a full turn passes fairly well for half of one about another axis.
        let spans = spans.filter(|&span| is_gross || (1.7..2.3).contains(&span));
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
            Axis => 1.0,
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
fn least_squares(columns: &[Vec<f32>], target: &[f32]) -> [f64; 4] {
    let mut sums = LeastSquares::default();
    for (at, &value) in target.iter().enumerate() {
        let terms = std::array::from_fn(|part| columns.get(part).map_or(0.0, |it| it[at].into()));
        sums.add(terms, value.into(), 1.0);
    }
    // A part that the data do not show stays where it is.
    let damping = 1e-2 * dot(target, target) + 1e-30;
    (0..4).for_each(|part| sums.add(std::array::from_fn(|it| f64::from(it == part)), 0.0, damping));
    sums.solve().unwrap_or_default()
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
