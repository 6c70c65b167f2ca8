//! Beam hardening: a broad spectrum loses its soft part first, so thick material reads too little.
//!
//! The cure is a polynomial of the line integrals. `auto` fits it to the lengths of the rays in the
//! object's main material, in one slice.

mod outline;
mod slice;

use ndarray::{Array2, Axis};
use slice::Ray;

use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::Result;
use crate::geometry::Geometry;
use crate::journal;
use crate::scan::describe::settings::{Auto, Coefficients};
use crate::scan::frames::described::Described;
use crate::scan::frames::polynomial::{Polynomial, Sample};
use crate::statistics::{quantile, spread};

/// The name of the correction.
pub(crate) const HARDENING: &str = "beam-hardening";

/// How finely a slice is looked at.
struct Effort {
    views: usize,
    /// The most pixels across the image.
    pixels: usize,
    rounds: usize,
}

/// For `auto`, and for the warning, which every run pays for.
const THOROUGH: Effort = Effort { views: 90, pixels: 128, rounds: 6 };
const QUICK: Effort = Effort { views: 32, pixels: 56, rounds: 2 };
/// Cupping below the first is not corrected, and above the second it is warned of.
const NEGLIGIBLE: f64 = 0.03;
const EVIDENT: f64 = 0.1;
/// The share of the rays' departure from a straight line that hardening must explain for a warning.
const CONVINCING: f64 = 0.55;
/// Air that reads below 0 by this part of the largest line integral may hold scatter.
const HALO: f32 = 0.0025;
/// The widest gap between the directions of the views, in degrees, that leaves a true image.
const WIDEST_GAP: f32 = 30.0;

pub(super) fn working_bytes(state: &Described) -> u64 {
    let is_auto = state.description.preprocessing.beam_hardening == Some(Auto::Auto);
    let views = if is_auto { THOROUGH.views } else { QUICK.views }.min(state.geometry.views.len());
    // The rays at full resolution, and as much again for the binned ones and their samples.
    (2 * views * state.geometry.columns * size_of::<Ray>()) as u64
}

pub(super) fn settle(calibration: &mut Calibration) -> Result<()> {
    match calibration.settings().beam_hardening {
        Some(Auto::Given(Coefficients(given))) => {
            calibration.corrections.hardening = Some(Polynomial(given));
        }
        Some(Auto::Auto) => correct(calibration)?,
        None if calibration.settings().align == Some(true) => {}
        // A pixel that cannot be read is an error only if its view is used.
        None => warn_if_evident(calibration),
    }
    Ok(())
}

/// Whatever adds to the counts behind the object cups it too, and no polynomial is the cure for that.
fn warn_if_evident(calibration: &Calibration) {
    let slice = Slice::read(calibration, &QUICK).ok().flatten();
    let Some(slice) = slice.filter(|slice| slice.widest_gap() < WIDEST_GAP) else { return };
    let Some(estimate) = slice.estimate(&QUICK) else { return };
    let cupping = estimate.polynomial.cupping(slice.largest.into());
    log::debug!("beam hardening would cup by {cupping:.3}, and explains {:.2}", estimate.explained);
    let is_possible = estimate.polynomial.rises_to(slice.largest.into());
    let values = slice.views.iter().flatten().map(|ray| ray.value);
    let left = quantile(values.filter(|value| *value < 0.1 * slice.largest), 0.5);
    let air = &calibration.corrections.air;
    let has_halo = left + quantile(air.iter().copied(), 0.5) < -HALO * slice.largest;
    // A halo is evidence of its own, and scatter follows a polynomial less closely than hardening.
    let part = if has_halo { 0.5 } else { 1.0 };
    if !is_possible || cupping <= part * EVIDENT || estimate.explained <= part * CONVINCING {
        return;
    }
    let lacks_dark = calibration.corrections.exposure.is_some()
        && calibration.state.sources.as_ref().is_ok_and(|sources| sources.dark.is_none());
    let others = [
        (
            has_halo,
            ". The air beside it is brighter than the flats, so scatter may be the cause, which makes its values too low",
        ),
        (
            lacks_dark,
            ". No dark was subtracted, so the detector's offset may be the cause; give it with --dark",
        ),
    ];
    journal::warning!(
        "the object's rim reads denser than its middle, as under beam hardening; if it is of one \
         material, --beam-hardening auto corrects that{}",
        others.iter().filter(|it| it.0).map(|it| it.1).collect::<String>()
    );
}

fn correct(calibration: &mut Calibration) -> Result<()> {
    let slice = Slice::read(calibration, &THOROUGH)?;
    let Some((polynomial, slice)) = slice.and_then(|slice| Some((slice.polynomial()?, slice)))
    else {
        journal::warning!(
            "beam hardening cannot be measured, and is not corrected: that takes an object of mainly \
             one material that stays in view, and half a turn unless it is round; give \
             --beam-hardening the coefficients from another scan of that material"
        );
        return Ok(());
    };
    let cupping = polynomial.cupping(slice.largest.into());
    if cupping < NEGLIGIBLE {
        log::info!("no beam hardening is found, so none is corrected");
        return Ok(());
    }
    let coefficients = Coefficients(polynomial.0.clone());
    let text = format!(
        "beam hardening that cups by {:.0} % is corrected with the coefficients {coefficients}",
        100.0 * cupping
    );
    let added =
        Array2::from_shape_fn((slice.views.len(), slice.views[0].len()), |(view, column)| {
            let value = slice.views[view][column].value;
            polynomial.at(value) - value
        });
    calibration.note(
        Correction::new(HARDENING, text, "--beam-hardening 1")
            .repeated_by(format_args!("--beam-hardening={coefficients}"))
            .showing(added.view(), "What is added to one row, by column and view"),
    );
    calibration.state.description.preprocessing.beam_hardening = Some(Auto::Given(coefficients));
    calibration.corrections.hardening = Some(polynomial);
    Ok(())
}

/// The rays through one level slice of the object.
struct Slice {
    /// Offsets are in units of the distance between neighbouring rays at the axis.
    views: Vec<Vec<Ray>>,
    /// The largest line integral, but for a few.
    largest: f32,
}

impl Slice {
    /// `None` if the scan has too few level rays through the object.
    fn read(calibration: &Calibration, effort: &Effort) -> Result<Option<Self>> {
        let Described { geometry, window, .. } = &calibration.state;
        let [count, rows, columns] = geometry.shape();
        let mut views = calibration.views_in_order();
        views.retain(|view| !calibration.corrections.stand_ins.contains_key(view));
        if columns < 40 || count < 12 || !geometry.stands_along_z() {
            return Ok(None);
        }
        let mut reader =
            calibration.state.reader(calibration.corrections.clone(), window.clone())?;
        let (middle, mut frame) = (views[views.len() / 2], Array2::zeros((rows, columns)));
        reader.read(middle, 0..rows, frame.view_mut(), None)?;
        let Some(row) = level_row(geometry, middle, &frame) else { return Ok(None) };
        let height = geometry.height_at_axis(middle, row as f64);
        drop(frame);

        // The row at that height in each view, which a helix has in some views only.
        let row_in = |&view: &usize| {
            let [first, second] = [0.0, 1.0].map(|row| geometry.height_at_axis(view, row));
            let row = ((height - first) / (second - first)).round();
            (0.0..rows as f64).contains(&row).then_some((view, row as usize))
        };
        let seen: Vec<_> = views.iter().filter_map(row_in).collect();
        let thickness = (columns / effort.pixels).clamp(2, 8).min(rows);
        let (mut band, mut views) = (Array2::zeros((thickness, columns)), Vec::new());
        let pitch = geometry.pitch_at_axis()[1];
        for (view, row) in spread(seen.len(), effort.views).map(|at| seen[at]) {
            let first = row.saturating_sub(thickness / 2).min(rows - thickness);
            reader.read(view, first..first + thickness, band.view_mut(), None)?;
            let ray = |(column, &sum): (usize, &f32)| {
                let (point, direction) = geometry.ray(view, row as f64, column as f64);
                let normal = -direction.truncate().normalize_or_zero().perp();
                let offset = (normal.dot(point.truncate()) / pitch) as f32;
                Ray {
                    normal: normal.to_array().map(|part| part as f32),
                    offset,
                    value: sum / thickness as f32,
                }
            };
            views.push(band.sum_axis(Axis(0)).iter().enumerate().map(ray).collect::<Vec<_>>());
        }
        let largest = quantile(views.iter().flatten().map(|ray| ray.value), 0.998);
        Ok((views.len() >= 12 && largest > 0.0).then_some(Self { views, largest }))
    }

    /// In degrees.
    fn widest_gap(&self) -> f32 {
        let direction = |rays: &Vec<Ray>| {
            let [x, y] = rays[rays.len() / 2].normal;
            y.atan2(x).to_degrees().rem_euclid(180.0)
        };
        let mut degrees: Vec<f32> = self.views.iter().map(direction).collect();
        degrees.sort_unstable_by(f32::total_cmp);
        degrees.push(degrees[0] + 180.0);
        degrees.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f32::max)
    }

    /// From an image of the slice. `None` if the object leaves the view, which cups it too.
    fn estimate(&self, effort: &Effort) -> Option<slice::SliceFit> {
        let reach = |least: f32| {
            let inside = self.views.iter().flatten().filter(|ray| ray.value > least);
            inside.fold(0.0, |most, ray| ray.offset.abs().max(most))
        };
        let radius = reach(0.1 * self.largest) + 3.0;
        if radius > reach(f32::MIN) + 2.5 {
            return None;
        }
        let bin = (2.0 * radius / effort.pixels as f32).ceil() as usize;
        let merged = |rays: &[Ray]| {
            let mean = |of: fn(&Ray) -> f32| rays.iter().map(of).sum::<f32>() / bin as f32;
            let normal = [mean(|ray| ray.normal[0]), mean(|ray| ray.normal[1])];
            Ray {
                normal,
                offset: mean(|ray| ray.offset) / bin as f32,
                value: mean(|ray| ray.value),
            }
        };
        let half = (radius / bin as f32).ceil() + 1.0;
        let binned = |rays: &Vec<Ray>| {
            rays.chunks_exact(bin).map(merged).filter(|ray| ray.offset.abs() < half).collect()
        };
        let views: Vec<Vec<Ray>> = self.views.iter().map(binned).collect();
        slice::estimate(&views, 2 * half as usize, effort.rounds)
    }

    /// The best polynomial that the slice gives. It keeps the sum of the line integrals.
    fn polynomial(&self) -> Option<Polynomial> {
        let gap = self.widest_gap();
        let from_image =
            |widest: f32| Some((gap < widest).then(|| self.estimate(&THOROUGH))??.polynomial);
        let mut fitted = from_image(WIDEST_GAP)
            .or_else(|| outline::estimate(&self.views, self.largest))
            .or_else(|| from_image(2.5 * WIDEST_GAP))?;
        // Other slices may be thicker than this one, and a cubic must not turn over there.
        let reach = 1.5 * f64::from(self.largest);
        if !fitted.rises_to(reach) {
            let values = (1..=32).map(|step| self.largest * step as f32 / 32.0);
            let samples: Vec<_> =
                values.map(|measured| Sample { measured, length: fitted.at(measured) }).collect();
            fitted = Polynomial::fit(&samples, 2, |_| 1.0)?;
        }
        let sum = |of: &dyn Fn(f32) -> f32| {
            self.views.iter().flatten().map(|ray| f64::from(of(ray.value))).sum::<f64>()
        };
        let scale = sum(&|value| value) / sum(&|value| fitted.at(value));
        // Rounded, so that the coefficients that are printed give the very same result.
        let rounded = |coefficient: &f64| format!("{:.3e}", scale * coefficient).parse().ok();
        let fitted = Polynomial(fitted.0.iter().map(rounded).collect::<Option<_>>()?);
        fitted.rises_to(self.largest.into()).then_some(fitted)
    }
}

/// The row with the most level rays among those that cross much of the object, if they are level.
fn level_row(geometry: &Geometry, view: usize, frame: &Array2<f32>) -> Option<usize> {
    let sums = frame.sum_axis(Axis(1));
    let most = sums.fold(0.0, |most, &sum| sum.max(most));
    let middle = (geometry.columns - 1) as f64 / 2.0;
    let slant = |row: usize| geometry.ray(view, row as f64, middle).1.z.abs();
    let rows = (0..sums.len()).filter(|&row| sums[row] > 0.6 * most && slant(row) < 0.1);
    let from_middle = |row: usize| (2 * row + 1).abs_diff(sums.len());
    rows.min_by(|&a, &b| slant(a).total_cmp(&slant(b)).then(from_middle(a).cmp(&from_middle(b))))
}
