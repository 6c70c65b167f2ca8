//! What air reads beside the object, where the beam has changed since the flats.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

use super::underway::Calibration;
use crate::correction::Correction;
use crate::journal;
use crate::statistics::{LeastSquares, MEDIAN_DEVIATION, median, quantile};

/// An offset below this share of the object's attenuation is left alone.
const NEGLIGIBLE: f32 = 0.005;
/// Under a steady beam, a margin that strays by more than this share has the object in it.
const MOST_STRAY: f32 = 0.05;

/// One side of one frame.
#[derive(Clone, Copy)]
struct Margin {
    level: f32,
    /// How much more the columns further in read.
    rise: f32,
    /// The range of the middle 80 % of its pixels.
    range: f32,
}

/// Both sides of one frame.
#[derive(Clone, Copy)]
pub(super) struct Margins {
    sides: [Margin; 2],
    /// The frame's largest line integral.
    peak: f32,
    /// The mean of its line integrals.
    mean: f32,
    /// The pixels in one margin.
    pixels: usize,
}

impl Margins {
    /// `lit` holds each row's lit columns. `None` if there are too few.
    pub fn of(frame: ArrayView2<f32>, lit: &[Range<usize>], mean: f32) -> Option<Self> {
        let width = frame.ncols() / 32;
        let rows = frame.rows().into_iter().zip(lit).step_by(frame.nrows().div_ceil(128));
        let rows = rows.filter(|(_, lit)| lit.len() >= 8 * width);
        let rows: Vec<_> = rows.map(|(row, lit)| row.slice_move(s![lit.clone()])).collect();
        if width == 0 || rows.is_empty() {
            return None;
        }
        let mut pixels = Vec::with_capacity(rows.len() * width);
        let sides = [false, true].map(|is_right| {
            let [further_in, level] = [width, 0].map(|inset| {
                pixels.clear();
                for row in &rows {
                    let start = if is_right { row.len() - inset - width } else { inset };
                    pixels.extend((start..start + width).map(|column| row[column]));
                }
                median(&mut pixels)
            });
            let [low, high] = [0.1, 0.9].map(|share| quantile(pixels.iter().copied(), share));
            Margin { level, rise: further_in - level, range: high - low }
        });
        let peak = frame.fold(f32::MIN, |peak, &value| if value > peak { value } else { peak });
        Some(Self { sides, peak, mean, pixels: pixels.len() })
    }

    fn lower(&self) -> Margin {
        self.sides[usize::from(self.sides[1].level < self.sides[0].level)]
    }
}

/// Sets the level of each view, unless air reads zero or is nowhere to be seen.
pub(super) fn settle(calibration: &mut Calibration, views: &[Option<Margins>]) {
    warn_if_brighter_than_flats(views);
    let degrees = calibration.state.degrees.as_deref();
    let changing = changing(views, degrees);
    let (levels, text) = match changing {
        Some(levels) => {
            let [low, high] = [0.0, 1.0].map(|share| quantile(levels.iter().copied(), share));
            (levels, format!("the beam changes: air reads {low:.4} to {high:.4} beside the object"))
        }
        None => {
            let Some(levels) = steady(views) else { return };
            let text = format!("air reads {:.4} beside the object", median(&mut levels.clone()));
            (levels, text)
        }
    };
    let shown = Array2::from_shape_fn((1, levels.len()), |(_, view)| levels[view]);
    calibration.note(
        Correction::new("air", format_args!("{text}, which is subtracted"), "--air 0")
            .showing(shown.view(), "What air reads in each view"),
    );
    calibration.corrections.air = levels;
}

/// Margins that the object covers cannot be brighter than the open beam, and do not show its level.
fn warn_if_brighter_than_flats(views: &[Option<Margins>]) {
    let contrast = usual(views, |view| view.peak - view.lower().level);
    let rise = usual(views, |view| view.lower().rise);
    // Air just beside the object has a rise too, but is level itself.
    let is_object = rise > noise(views) + 0.02 * contrast
        && usual(views, |view| view.lower().range) > 0.25 * rise;
    let low = quantile(views.iter().flatten().map(|view| view.lower().level), 0.1);
    if is_object && -low > 5.0 * noise(views) + MOST_STRAY * contrast {
        crate::journal::warning!(
            "the frames are {:.0} % brighter than the flats where the object covers them, so their \
             exposure differs, and no air shows by how much; the values are too low unless \
             relative_exposure under [projections] or --air gives it",
            100.0 * (-low).exp_m1()
        );
    }
}

fn usual(views: &[Option<Margins>], of: impl Fn(&Margins) -> f32) -> f32 {
    median(&mut views.iter().flatten().map(of).collect::<Vec<_>>())
}

/// The noise of a margin's level. The beam drops out of a rise, which leaves that of two margins.
fn noise(views: &[Option<Margins>]) -> f32 {
    let rises: Vec<f32> = views.iter().flatten().map(|view| view.lower().rise).collect();
    let steps = rises.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    quantile(steps, 0.5) / (2.0 * MEDIAN_DEVIATION)
}

/// Whether it is the object that changes these views' margins. A block with flat faces fills them as
/// evenly as air does. But a change in the beam changes the whole frame as much as its margins,
/// whereas the object weighs the same from every side. Steps under `least` may be noise.
fn are_entered<'a>(views: impl Iterator<Item = &'a Margins>, least: f32) -> bool {
    let seen: Vec<_> = views.map(|view| [view.lower().level, view.mean]).collect();
    let steps = seen.windows(2).map(|pair| [0, 1].map(|at| pair[1][at] - pair[0][at]));
    let steps = steps.filter(|[margin, _]| margin.abs() > least);
    steps.map(|[margin, mean]| margin * (mean - margin / 2.0)).sum::<f32>() < 0.0
}

/// The levels under a beam that stays near one level.
fn steady(views: &[Option<Margins>]) -> Option<Vec<f32>> {
    let pixels = views.iter().flatten().next()?.pixels;
    let [left, right] = [0, 1].map(|side| usual(views, |view| view.sides[side].level));
    let (side, level) = if left <= right { (0, left) } else { (1, right) };
    let contrast = usual(views, |view| view.peak) - level;
    if level.abs() <= NEGLIGIBLE * contrast {
        return None;
    }
    // An object that overfills the detector thickens inwards, and leaves little contrast.
    let is_flat = usual(views, |view| view.sides[side].rise) < 0.005 * level + 0.001 * contrast;
    let least = 5.0 * noise(views) + 0.01 * contrast;
    let lowest = quantile(views.iter().flatten().map(|view| view.lower().level), 0.0);
    let is_covered = level - lowest > least && are_entered(views.iter().flatten(), least);
    if level > 0.0 && !(is_flat && contrast > level) || is_covered {
        journal::guess!("no air is seen beside the object, so the air level is left as it is");
        return None;
    }
    let is_clear = |own: &f32| (own - level).abs() < MOST_STRAY * contrast;
    let own = |view: &Option<Margins>| view.map(|it| it.sides[side].level).filter(is_clear);
    let each: Vec<_> = views.iter().map(|view| own(view).unwrap_or(level)).collect();
    // A margin of few pixels is noisy, so it borrows from the views around it.
    let reach = 128 / pixels;
    let around = |view: usize| view.saturating_sub(reach)..(view + reach + 1).min(each.len());
    Some((0..each.len()).map(|view| median(&mut each[around(view)].to_vec())).collect())
}

/// The levels under a beam that fades, drifts or flickers, or `None` if the margins show no such thing.
fn changing(views: &[Option<Margins>], degrees: Option<&[f64]>) -> Option<Vec<f32>> {
    let contrast = usual(views, |view| view.peak - view.lower().level);
    let noise = noise(views);
    let clear = |view: &Option<Margins>| {
        let (view, lower) = view.map(|view| (view, view.lower()))?;
        let [left, right] = view.sides.map(|side| side.level);
        let level =
            if (left - right).abs() < 4.0 * noise { left.midpoint(right) } else { lower.level };
        // An object in some of the rows leaves the margin uneven.
        let is_even = lower.range < 5.0 * noise * (view.pixels as f32).sqrt() + 0.05 * contrast;
        (is_even && lower.rise < 5.0 * noise + 0.003 * contrast).then_some(level)
    };
    let seen: Vec<(usize, f32)> =
        views.iter().enumerate().filter_map(|(at, view)| Some((at, clear(view)?))).collect();
    let [low, middle] = [0.25, 0.5].map(|share| quantile(seen.iter().map(|it| it.1), share));
    let rise = usual(views, |view| view.lower().rise);
    let is_flat = rise < noise + 0.005 * middle.abs() + 0.001 * contrast;
    let least = (5.0 * noise).max(0.01 * contrast);
    let changes = seen.iter().any(|it| (it.1 - middle).abs() > least)
        && !are_entered(seen.iter().flat_map(|it| &views[it.0]), least);
    if 2 * seen.len() < views.len().max(8) || !is_flat || low > contrast || !changes {
        return None;
    }
    // A fading beam starts near the flats, and a slab is never thinner than face on.
    if low > 0.62 * middle && degrees.is_some_and(|degrees| is_slab(&seen, degrees)) {
        return None;
    }
    // A view keeps its own level only if that differs from its neighbours' by more than noise.
    let smoothed = |at: usize| {
        let reach = 4.min(at).min(seen.len() - 1 - at);
        let near = quantile(seen[at - reach..=at + reach].iter().map(|it| it.1), 0.5);
        if (seen[at].1 - near).abs() > 2.5 * noise { seen[at].1 } else { near }
    };
    let between = |view: usize| {
        let after = seen.partition_point(|it| it.0 < view).min(seen.len() - 1);
        let before = after.saturating_sub(1);
        let span = (seen[after].0 - seen[before].0).max(1) as f32;
        let share = ((view as f32 - seen[before].0 as f32) / span).clamp(0.0, 1.0);
        smoothed(before) + share * (smoothed(after) - smoothed(before))
    };
    Some((0..views.len()).map(between).collect())
}

/// Whether the levels follow the thickness of a slab as it turns. That fills the margins as evenly
/// as air does. One over its square is a sinusoid of twice the angle.
fn is_slab(seen: &[(usize, f32)], degrees: &[f64]) -> bool {
    let terms = |&(view, level): &(usize, f32)| {
        let (sin, cos) = (2.0 * degrees[view].to_radians()).sin_cos();
        [1.0, cos, sin].map(|term| term * f64::from(level).powi(2))
    };
    let mut sums = LeastSquares::default();
    seen.iter().for_each(|view| sums.add(terms(view), 1.0, 1.0));
    let misfit = |unknowns: usize| {
        let fit = sums.solve_first(unknowns)?;
        let fitted =
            |view| terms(view).iter().zip(fit).map(|(term, factor)| term * factor).sum::<f64>();
        Some(quantile(seen.iter().map(|view| (fitted(view) - 1.0).abs() as f32), 0.5))
    };
    misfit(3).zip(misfit(1)).is_some_and(|(turning, constant)| turning < 0.25 * constant)
}
