//! The axis and the direction of a scan that has no slice of its own, as in laminography.
//!
//! Each plane through the sources of two views is seen edge on in both. So the sum along its line
//! is the same in the two frames, if each ray is divided by the sine of its angle to the baseline.

use std::ops::Range;

use ndarray::{Array2, Zip};

use crate::error::Result;
use crate::geometry::{Beam, Geometry, Vector};
use crate::scan::calibrate::axis::FEWEST_VIEWS;
use crate::scan::calibrate::underway::Calibration;
use crate::scan::describe::amendment::Amendment;
use crate::scan::describe::layout::{self, Crop};
use crate::scan::frames::described::Described;
use crate::statistics::spread;

/// The views that are compared, and the most pixels along a side of each.
const VIEWS: usize = 24;
const PIXELS: usize = 64;
/// The planes to a pixel, and the blur of their sums in pixels.
const PLANES: f64 = 3.0;
const BLUR: f64 = 1.5;
/// Views that share less than this correlation show no geometry.
const AGREEING: f64 = 0.4;
/// Another geometry must leave under this part of the mismatch. What lies beyond the frames is in
/// both, so less can be asked than of a slice.
const BETTER: f64 = 0.7;

pub(super) fn suits(state: &Described) -> bool {
    let geometry = &state.description.geometry;
    geometry.tilt.is_some_and(|degrees| degrees != 0.0)
        && geometry.beam != Some(Beam::Fan)
        && state.degrees.as_ref().is_some_and(|degrees| degrees.len() >= FEWEST_VIEWS)
        && state.window.rows.len().min(state.window.columns.len()) >= PIXELS / 4
}

pub(super) fn working_bytes(state: &Described) -> u64 {
    let each = size_of::<f32>() + size_of::<Ray>();
    (VIEWS * PIXELS * PIXELS * each) as u64 + state.frame_bytes()
}

/// A point on a ray, and its direction.
type Ray = (Vector, Vector);

/// A few coarse frames of a scan.
pub(super) struct Planes<'a, 'b> {
    calibration: &'a Calibration<'a, 'b>,
    window: Crop,
    views: Vec<usize>,
    frames: Vec<Array2<f32>>,
}

impl<'a, 'b> Planes<'a, 'b> {
    pub fn read(calibration: &'a Calibration<'a, 'b>) -> Option<Self> {
        Self::within(calibration, suits(&calibration.state).then_some(&calibration.state.window)?)
    }

    fn within(calibration: &'a Calibration<'a, 'b>, part: &Crop) -> Option<Self> {
        let (state, Crop { rows, columns, .. }) = (&calibration.state, part.clone());
        let side = rows.len().max(columns.len()).div_ceil(PIXELS);
        let whole = |it: Range<usize>| it.start..it.end - it.len() % side;
        let window = Crop { rows: whole(rows), columns: whole(columns), bin: [side; 2] };
        let size = (window.rows.len() / side, window.columns.len() / side);
        let mut corrections = calibration.corrections.clone();
        let is_sound = |view: &usize| !calibration.corrections.stand_ins.contains_key(view);
        let views: Vec<_> = spread(calibration.views(), VIEWS).filter(is_sound).collect();
        corrections.stripes = None;
        let mut reader = state.reader(corrections, window.clone()).ok().filter(|_| size.0 > 7)?;
        // Each frame fades towards its edges, where a wide object is cut off.
        let fade = |at: usize, count: usize| {
            let inside = (at.min(count - 1 - at) as f32 + 0.5) / (count as f32 / 6.0);
            (inside.min(1.0) * std::f32::consts::FRAC_PI_2).sin().powi(2)
        };
        let fading = Array2::from_shape_fn(size, |at| fade(at.0, size.0) * fade(at.1, size.1));
        let frame = |&view: &usize| {
            let mut frame = Array2::zeros(size);
            reader.read(view, 0..size.0, frame.view_mut(), None).ok()?;
            Some(detail(&frame) * &fading)
        };
        let frames = views.iter().map(frame).collect::<Option<_>>()?;
        Some(Self { calibration, window, views, frames })
    }

    /// The geometry that the views agree in, if that is clearly not the stated one.
    pub fn search(&self) -> Option<Amendment> {
        let stated = self.mismatch(&Amendment::default()).ok()?;
        let [forward, reversed] = [false, true].map(|reverses| self.best_axis(reverses));
        let (forward, reversed) = (forward?, reversed?);
        log::debug!("the planes differ by {stated:.3}; at best {forward:.3?} and {reversed:.3?}");
        let reverses = reversed.1 < BETTER * forward.1;
        let (axis, least) = if reverses { reversed } else { forward };
        let kept = self.mismatch(&Amendment { reverses, ..Amendment::default() }).ok()?;
        let axis = (least < BETTER * kept).then(|| self.closer(axis, reverses));
        (least < 1.0 - AGREEING && (reverses || axis.is_some())).then(|| Amendment {
            axis,
            reverses,
            ..Amendment::default()
        })
    }

    /// The column of the axis, if the views agree in any with all else as stated.
    pub fn axis(&self) -> Option<f64> {
        self.best_axis(false).filter(|it| it.1 < 1.0 - AGREEING).map(|it| self.closer(it.0, false))
    }

    /// A better column for the axis, from ever smaller parts of the frames around it while they agree.
    fn closer(&self, axis: f64, reverses: bool) -> f64 {
        let Crop { rows, columns, bin: [side, _] } = &self.window;
        let around = |middle: usize, all: &Range<usize>| {
            let reach = PIXELS * (side / 2) / 2;
            middle.saturating_sub(reach).max(all.start)..all.end.min(middle + reach)
        };
        let (rows, columns) =
            (around(rows.start.midpoint(rows.end), rows), around(axis as usize, columns));
        let part = Some(Crop { rows, columns, bin: [1; 2] }).filter(|_| *side > 1);
        let closer = part.and_then(|part| {
            let planes = Self::within(self.calibration, &part)?;
            let (found, mismatch) = planes.best_axis(reverses)?;
            let agrees = mismatch < 1.0 - AGREEING && (found - axis).abs() < self.pixel();
            agrees.then(|| planes.closer(found, reverses))
        });
        closer.unwrap_or(axis)
    }

    /// The detector's columns in one of its pixels.
    pub fn pixel(&self) -> f64 {
        self.window.bin[1] as f64
    }

    /// With its mismatch.
    fn best_axis(&self, reverses: bool) -> Option<(f64, f64)> {
        let fit = |axis: f64| {
            let amendment = Amendment { axis: Some(axis), reverses, ..Amendment::default() };
            Some((axis, self.mismatch(&amendment).ok()?))
        };
        let least = |a: &(f64, f64), b: &(f64, f64)| a.1.total_cmp(&b.1);
        let (columns, mut step) = (&self.window.columns, BLUR * self.pixel());
        let middle = (columns.start + columns.end - 1) as f64 / 2.0;
        let reach = (columns.len() as f64 / 4.0 / step) as i32;
        let tried = (-reach..=reach).filter_map(|at| fit(middle + f64::from(at) * step));
        let mut best = tried.min_by(least)?;
        for _ in 0..5 {
            step /= 2.0;
            let beside = [-step, step].into_iter().filter_map(|more| fit(best.0 + more));
            best = beside.chain([best]).min_by(least)?;
        }
        Some(((best.0 * 100.0).round() / 100.0, best.1))
    }

    /// 0 where the views agree, and about 1 where they are unrelated.
    fn mismatch(&self, amendment: &Amendment) -> Result<f64> {
        let state = &self.calibration.state;
        let mut description = state.description.clone();
        let mut degrees = state.degrees.clone().unwrap_or_default();
        amendment.apply(&mut description, &mut degrees);
        let views = layout::Views::Degrees(degrees);
        let whole = layout::geometry(&description, &views, state.frame_size)?;
        let geometry = self.window.applied_to(&whole.select(self.views.iter().copied()));
        let rays = |(view, frame): (usize, &Array2<f32>)| {
            Array2::from_shape_fn(frame.dim(), |at| geometry.ray(view, at.0 as f64, at.1 as f64))
        };
        let rays: Vec<_> = self.frames.iter().enumerate().map(rays).collect();
        let (mut differences, mut squares, count) = (0.0, 0.0, self.views.len());
        // Neighbours share the most matter, and distant views show the most of the geometry.
        for (first, apart) in (0..count).map(|first| (first, [3, 5, 8][first % 3])) {
            let pair = [first, (first + apart) % count];
            let [a, b] = pair.map(|own| sums(&geometry, pair, &rays[own], &self.frames[own]));
            for (a, b) in a.into_iter().zip(b) {
                (differences, squares) = (differences + (a - b).powi(2), squares + a * a + b * b);
            }
        }
        Ok(differences / squares.max(f64::MIN_POSITIVE))
    }
}

/// The frame's Laplacian. Its sum along a line is the second derivative of the frame's own, and it
/// has no level or slope for the edges to cut off.
fn detail(frame: &Array2<f32>) -> Array2<f32> {
    let mut detail = Array2::zeros(frame.dim());
    let inner = ndarray::s![1..frame.nrows() - 1, 1..frame.ncols() - 1];
    Zip::from(detail.slice_mut(inner)).and(frame.windows((3, 3))).for_each(|to, it| {
        *to = it[[0, 1]] + it[[1, 0]] + it[[1, 2]] + it[[2, 1]] - 4.0 * it[[1, 1]]
    });
    detail
}

/// A frame's blurred sums over the planes that a `pair` of views shares.
fn sums(of: &Geometry, pair: [usize; 2], rays: &Array2<Ray>, frame: &Array2<f32>) -> Vec<f64> {
    let [first, second] = pair.map(|view| of.views[view].source);
    let (is_parallel, baseline) = (of.beam == Beam::Parallel, (second - first).normalize_or_zero());
    let (normal, inward) = (first.cross(second).normalize_or_zero(), -first.reject_from(baseline));
    let (per_length, distance) = (PLANES / of.pitch_at_axis()[1], inward.length());
    let mut sums = vec![0.0; 2 * PLANES as usize * PIXELS];
    let middle = sums.len() as f64 / 2.0;
    Zip::from(rays).and(frame).for_each(|(point, along), &value| {
        let (height, weight) = match is_parallel {
            true => (point.dot(normal), 1.0),
            false => {
                let slope = along.dot(normal) * distance / along.dot(inward);
                (slope * distance, (1.0 - along.dot(baseline).powi(2)).recip())
            }
        };
        let place = middle + height * per_length;
        if let Some([below, above]) = sums.get_mut(place as usize..place.max(1.0) as usize + 2) {
            *below += (1.0 - place.fract()) * weight * f64::from(value);
            *above += place.fract() * weight * f64::from(value);
        }
    });
    let reach = (3.0 * BLUR * PLANES) as usize;
    let bell = |at: usize| (-0.5 * (at.abs_diff(reach) as f64 / (BLUR * PLANES)).powi(2)).exp();
    let taps: Vec<f64> = (0..=2 * reach).map(bell).collect();
    let blurred = |near: &[f64]| near.iter().zip(&taps).map(|(sum, tap)| sum * tap).sum();
    sums.windows(taps.len()).step_by(PLANES as usize).map(blurred).collect()
}
