//! Frames that show no object: the beam was off, the shutter closed, or the sample out of the way.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2, s};

use super::underway::Calibration;
use crate::correction::Correction;
use crate::scan::describe::settings::Spans;
use crate::statistics::quantile;

/// A frame with less than this share of the usual beam, or of the usual contrast, is suspect.
const FAINT: f32 = 0.25;
/// It is blank if it got so from one view to the next, by this factor. An object turns gradually.
const SUDDEN: f32 = 3.0;

/// The line integrals of the brightest and of the darkest part of a frame, and their mean.
#[derive(Clone, Copy)]
pub(super) struct Brightness {
    least: f32,
    most: f32,
    pub mean: f32,
    /// How many of its pixels had no counts, and were filled from their neighbours.
    filled: u64,
}

impl Brightness {
    /// Of a frame with no counts.
    pub const NONE: Self = Self { least: f32::MAX, most: f32::MAX, mean: f32::MAX, filled: 0 };

    /// `lit` holds each row's lit columns.
    pub fn of(frame: ArrayView2<f32>, lit: &[Range<usize>], filled: u64) -> Self {
        let rows = frame.rows().into_iter().zip(lit).step_by(frame.nrows().div_ceil(8));
        let probes: Vec<f32> =
            rows.flat_map(|(row, lit)| row.slice_move(s![lit.clone()])).copied().collect();
        let mean = probes.iter().sum::<f32>() / probes.len().max(1) as f32;
        let most = frame.fold(f32::MIN, |most, &value| if value > most { value } else { most });
        Self { least: quantile(probes, 0.05), most, mean, filled }
    }
}

/// Gives the blank views stand-ins and no weight, and lists them in order.
pub(super) fn ignore(calibration: &mut Calibration, views: &[Brightness]) -> Vec<usize> {
    let beam: Vec<f32> = views.iter().map(|view| (-view.least).exp()).collect();
    // A plate that turns to cover the detector darkens its brightest part suddenly too. But the
    // object weighs the same from every side, so only a loss of beam darkens the frame as a whole.
    let mut blank = sudden_lows(&beam, 0.9, |inside, outside| {
        let [inside, outside] = [views[inside], views[outside]];
        inside.mean - outside.mean > (inside.least - outside.least) / 2.0
    });
    let contrast: Vec<f32> = views.iter().map(|view| view.most - view.least).collect();
    // An empty frame is as bright as air, which a plate that fills the view is not.
    let air = quantile(views.iter().map(|view| view.least), 0.5);
    // One that is opaque edge on leaves no counts, and only the air that is filled in for them.
    let filled = quantile(views.iter().map(|view| view.filled as f32), 0.5);
    let is_bright = |view: &usize| {
        let view = views[*view];
        view.least < air + 0.05 && view.most < 0.5 && view.filled as f32 <= 2.0 * filled
    };
    let has_lost_mass = |inside: usize, outside: usize| {
        let [inside, outside] = [views[inside], views[outside]];
        inside.mean - outside.least < (outside.mean - outside.least) / 2.0
    };
    blank.extend(sudden_lows(&contrast, 0.5, has_lost_mass).into_iter().filter(is_bright));
    blank.sort_unstable();
    blank.dedup();
    if blank.is_empty() || blank.len() == views.len() {
        return Vec::new();
    }

    let order = calibration.views_in_order();
    let is_blank = |place: usize| blank.binary_search(&order[place]).is_ok();
    let sound: Vec<usize> = (0..order.len()).filter(|&place| !is_blank(place)).collect();
    let stand_in = |place: usize| {
        let after = sound.partition_point(|&other| other < place);
        let around = &sound[after.saturating_sub(1)..(after + 1).min(sound.len())];
        let nearest = around.iter().min_by_key(|other| other.abs_diff(place));
        (order[place], order[*nearest.expect("some view is sound")])
    };
    let stand_ins: BTreeMap<_, _> =
        (0..order.len()).filter(|&at| is_blank(at)).map(stand_in).collect();
    calibration.corrections.stand_ins = Arc::new(stand_ins);
    calibration.corrections.needs_weights = true;

    let mut runs = Spans::of(blank.iter().copied());
    let more = if runs.0.len() > 6 { ", …" } else { "" };
    runs.0.truncate(6);
    let text = format!(
        "frames with no beam or no object are ignored: {} in all, views {runs}{more}",
        blank.len()
    );
    let shown = Array2::from_shape_fn((1, beam.len()), |(_, view)| beam[view]);
    calibration.note(
        Correction::new("blank-frames", text, "--blank-frames=false")
            .showing(shown.view(), "The transmission of each view's brightest part"),
    );
    blank
}

/// The runs of views that lie far below the `usual` quantile, and begin or end suddenly.
/// `confirms` is asked of the views inside and outside such a step.
fn sudden_lows(series: &[f32], usual: f32, confirms: impl Fn(usize, usize) -> bool) -> Vec<usize> {
    let limit = FAINT * quantile(series.iter().copied(), usual);
    let (mut lows, mut start) = (Vec::new(), 0);
    for run in series.chunk_by(|a, b| (*a < limit) == (*b < limit)) {
        let end = start + run.len();
        // The view beside the run may have had the beam for a part of its exposure.
        let is_sudden = |inside: usize, outside: [usize; 2]| {
            let is_higher =
                |at: usize| series.get(at).is_some_and(|&it| it > SUDDEN * series[inside]);
            outside.iter().any(|&at| is_higher(at) && confirms(inside, at))
        };
        let has_step = is_sudden(start, [start.wrapping_sub(1), start.wrapping_sub(2)])
            || is_sudden(end - 1, [end, end + 1]);
        if run[0] < limit && has_step {
            lows.extend(start..end);
        }
        start = end;
    }
    lows
}
