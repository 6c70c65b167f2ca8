//! The detector's own faults, which a few frames show: pixels that are unlit, stuck or erratic, the
//! level at which it saturates, and how often it is hit by stray photons.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Array3, ArrayView1, ArrayView2, ArrayViewMut1, Axis, s};

use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::Result;
use crate::ranges::split;
use crate::scan::frames::exposure::{Exposure, bright_level};
use crate::scan::frames::saturation::full_scale;
use crate::scan::frames::sources::Field;
use crate::scan::frames::spots::{Dips, Spots};
use crate::statistics::{MEDIAN_DEVIATION, quantile, spread};
use crate::stripes::beyond_chance;

/// The memory that this works in, in frames.
pub(super) const FRAMES: u64 = 3;
/// The views that are looked at, and the fewest in which a still pixel is remarkable.
const VIEWS: usize = 24;
const FEWEST_VIEWS: usize = 8;
/// A pixel that gets less than this share of the beam is unlit.
const UNLIT: f32 = 0.02;
/// A stuck pixel varies this many times less than those on both sides of it.
const STILLER: f32 = 8.0;
/// The least logarithm by which a spot in a lone flat stands out.
const FAINTEST_IN_FLAT: f32 = 0.15;
/// The widest band of stuck pixels that is found.
const WIDEST_STUCK: usize = 32;

pub(super) fn find(calibration: &mut Calibration) -> Result<()> {
    let settings = calibration.settings();
    if settings.bad_pixels == Some(true) {
        find_bad_pixels(calibration)?;
    }
    if settings.bright_spots == Some(true) && calibration.views() >= 3 {
        find_spots(calibration)?;
    }
    Ok(())
}

fn find_bad_pixels(calibration: &mut Calibration) -> Result<()> {
    let sources = calibration.state.sources()?;
    let [views, rows, columns] = sources.projections.shape();
    let exposure = calibration.corrections.exposure.as_deref();
    let has_flat = matches!(sources.flat, Some(Field::Frames(_)));
    let has_lone_flat = matches!(&sources.flat, Some(Field::Frames(it)) if it.shape()[0] == 1);
    let mut bad = match exposure {
        Some(exposure) if has_flat => unlit_in_flat(exposure.gain()),
        _ => Array2::from_elem((rows, columns), false),
    };
    let (mut unlit, mut saturated) = (count(bad.view()), None);

    let (mut reader, sampled) = (sources.projections.reader()?, spread(views, VIEWS));
    // Small frames are read whole, and large ones in bands that together fill a few frames.
    let height = (2 * rows).div_ceil(sampled.len()).max(4096 / columns).clamp(1, rows);
    let mut band = Array3::zeros((sampled.len(), height, columns));
    for rows in split(&(0..rows), height) {
        for (view, frame) in sampled.clone().zip(band.outer_iter_mut()) {
            let mut frame = frame.slice_move(s![..rows.len(), ..]);
            reader.read(view, rows.clone(), frame.view_mut())?;
            saturated = saturated.or_else(|| full_scale(frame.view()));
        }
        for (row, lines) in rows.zip(band.axis_iter(Axis(1))).filter(|_| views >= FEWEST_VIEWS) {
            let mut bad = bad.row_mut(row);
            let [lowest, highest] = [f32::min, f32::max]
                .map(|extreme| lines.fold_axis(Axis(0), f32::NAN, |a, b| extreme(*a, *b)));
            if let Some(exposure) = exposure {
                let transmitted = |counts: ArrayView1<f32>| {
                    (&counts - &exposure.dark().row(row)) / exposure.gain().row(row)
                };
                if !has_flat {
                    unlit += mark_shade(transmitted(highest.view()).view(), bad.view_mut());
                }
                if has_lone_flat {
                    mark_spots_in_flat(lines, exposure, row, bad.view_mut());
                }
                mark_erratic(lines, lowest.view(), exposure, row, bad.view_mut());
            }
            let is_clipped = |column: usize| {
                let flat = exposure.map(|it| it.gain()[[row, column]] + it.dark()[[row, column]]);
                saturated.zip(flat).is_some_and(|(top, flat)| lowest[column] >= top && flat > top)
            };
            for run in stuck_runs(lines, (&highest - &lowest).view()) {
                run.filter(|&column| !is_clipped(column)).for_each(|column| bad[column] = true);
            }
        }
    }

    if let Some(exposure) = calibration.corrections.exposure.as_mut().and_then(Arc::get_mut) {
        exposure.full_scale = exposure.full_scale.or(saturated);
    }
    let all = count(bad.view());
    // A detector that is unlit all over shows an opaque object, or no beam.
    if all == 0 || all == bad.len() {
        return Ok(());
    }
    let kinds = [(unlit, "unlit"), (all - unlit, "stuck, erratic or spoilt in the flat")];
    let kinds = kinds.iter().filter(|kind| kind.0 > 0).map(|(count, how)| format!("{count} {how}"));
    let text = format!(
        "bad pixels of the detector are ignored: {}",
        kinds.collect::<Vec<_>>().join(" and ")
    );
    let shown = bad.mapv(f32::from);
    calibration.note(
        Correction::new("bad-pixels", text, "--bad-pixels=false")
            .showing(shown.view(), "The ignored pixels, by detector column and row"),
    );
    calibration.corrections.bad_pixels = Some(Arc::new(bad));
    Ok(())
}

fn count(marks: ArrayView2<bool>) -> usize {
    marks.iter().filter(|&&is_marked| is_marked).count()
}

fn unlit_in_flat(gain: ArrayView2<f32>) -> Array2<bool> {
    let least = UNLIT * bright_level(gain);
    let is_lit = |row: usize, column: usize| gain.get((row, column)).is_some_and(|&it| it > least);
    Array2::from_shape_fn(gain.dim(), |(row, column)| {
        // A lone dead pixel is better filled from all its neighbours, as dead pixels are.
        let is_lone = || is_lit(row, column.wrapping_sub(1)) && is_lit(row, column + 1);
        !(is_lit(row, column) || gain[[row, column]].is_nan() && is_lone())
    })
}

/// Without a flat, a collimator shows as an end of the row that is dark in every view and ends
/// sharply. Marks such ends, given each pixel's `highest` transmission, and counts their pixels.
fn mark_shade(highest: ArrayView1<f32>, mut bad: ArrayViewMut1<bool>) -> usize {
    const PENUMBRA: usize = 3;
    if highest.iter().all(|&share| share < UNLIT / 2.0) {
        bad.fill(true);
    }
    for step in [1, -1] {
        let highest = highest.slice(s![..;step]);
        let dark = highest.iter().take_while(|&&share| share < UNLIT).count();
        if dark > 0 && highest.get(dark + PENUMBRA).is_some_and(|&share| share > 0.25) {
            bad.slice_mut(s![..;step]).slice_mut(s![..dark + PENUMBRA]).fill(true);
        }
    }
    bad.iter().filter(|&&is_bad| is_bad).count()
}

/// A lone flat has no other to show up its bright spots, but the frames do not have them.
fn mark_spots_in_flat(
    lines: ArrayView2<f32>,
    exposure: &Exposure,
    row: usize,
    mut bad: ArrayViewMut1<bool>,
) {
    let flat = exposure.gain().row(row).mapv(|gain| -gain.ln());
    let steps = flat.windows(2).into_iter().map(|pair| (pair[1] - pair[0]).abs());
    let (least, mut in_flat) = (FAINTEST_IN_FLAT.max(8.0 * quantile(steps, 0.5)), Dips::default());
    in_flat.measure(flat.view());
    if (0..flat.len()).all(|column| in_flat.depth(column) < least) {
        return;
    }
    let usual = lines.map_axis(Axis(0), |counts| quantile(counts.iter().copied(), 0.5));
    let mut in_frames = Dips::default();
    in_frames.measure((usual - exposure.dark().row(row)).mapv(|signal| -signal.ln()).view());
    for (column, is_bad) in bad.iter_mut().enumerate() {
        *is_bad |= in_flat.depth(column) > least + in_frames.depth(column);
    }
}

/// Marks the pixels that read nothing in some views while those around them are well lit. What they
/// read in the other views is not to be trusted either.
fn mark_erratic(
    lines: ArrayView2<f32>,
    lowest: ArrayView1<f32>,
    exposure: &Exposure,
    row: usize,
    mut bad: ArrayViewMut1<bool>,
) {
    let (dark, gain) = (exposure.dark(), exposure.gain());
    let (dark, gain) = (dark.row(row), gain.row(row));
    let well_lit = 200.0 * (-exposure.opaque()).exp();
    for column in (1..lowest.len().saturating_sub(1)).filter(|&at| lowest[at] <= dark[at]) {
        let is_lit =
            |line: &ArrayView1<f32>, at: usize| (line[at] - dark[at]) / gain[at] > well_lit;
        let failures = lines.rows().into_iter().filter(|line| {
            line[column] <= dark[column] && is_lit(line, column - 1) && is_lit(line, column + 1)
        });
        // One that never reads anything is dead, and is filled in as such.
        let failures = failures.count();
        bad[column] |= failures >= 2 && lines.column(column).iter().any(|&it| it > dark[column]);
    }
}

/// The runs of a row that stay still from view to view, between pixels that do not. Whatever stands
/// in the beam, noise and the rest of the object still show through it. `range` is each pixel's.
fn stuck_runs(lines: ArrayView2<f32>, range: ArrayView1<f32>) -> Vec<Range<usize>> {
    // A range that one bright spot or one blank frame does not widen.
    let usual_range = |column: usize| {
        let [low, high] = [0.15, 0.85].map(|at| quantile(lines.column(column).iter().copied(), at));
        high - low
    };
    let (mut runs, mut start) = (Vec::new(), 1);
    while start < range.len() {
        let (before, mut most) = (range[start - 1] / STILLER, 0.0_f32);
        let candidates = (start..range.len() - 1).take(WIDEST_STUCK);
        let last = candidates.take_while(|&column| range[column] < before).find(|&column| {
            most = most.max(range[column]);
            let flanks =
                (start.saturating_sub(2)..start).chain(column + 1..range.len().min(column + 3));
            range[column + 1] > STILLER * most
                && flanks.into_iter().all(|at| usual_range(at) > STILLER / 2.0 * most)
        });
        // The shadow of something opaque is still too, but is far darker than its surroundings.
        let level = |column: usize| quantile(lines.column(column).iter().copied(), 0.5);
        if let Some(last) = last.filter(|_| most == 0.0 || level(start) > 0.1 * level(start - 1)) {
            runs.push(start..last + 1);
        }
        start = last.unwrap_or(start) + 1;
    }
    runs
}

/// Measures the noise, and tries the search for spots on a few frames to see how common they are.
fn find_spots(calibration: &mut Calibration) -> Result<()> {
    let (order, (rows, columns)) = (calibration.views_in_order(), calibration.frame_size());
    let mut neighbours = vec![[0; 2]; order.len()];
    for (place, &view) in order.iter().enumerate() {
        let middle = place.clamp(1, order.len() - 2);
        let mut others = (middle - 1..=middle + 1).filter(|&other| other != place);
        neighbours[view] = [(); 2].map(|()| order[others.next().expect("two of three")]);
    }
    let step = calibration.state.degrees.as_ref().map_or(1.0, |degrees| {
        quantile(
            order.windows(2).map(|pair| (degrees[pair[1]] - degrees[pair[0]]).abs() as f32),
            0.5,
        )
    });
    let movement = ((step.to_radians() * columns as f32 / 2.0).ceil() as usize).clamp(1, 8);

    let sampled = spread(order.len(), 8);
    let band = rows / 2 - rows.min(64) / 2..rows / 2 + rows.min(64).div_ceil(2);
    let (mut reader, mut frame) = (calibration.reader()?, Array2::zeros((band.len(), columns)));
    let mut noises = Vec::new();
    for view in sampled.clone().step_by(2) {
        reader.read(view, band.clone(), frame.view_mut(), None)?;
        noises.push(noise_in_air(frame.view()));
    }
    let noise = quantile(noises, 0.4);
    let chance = beyond_chance((order.len() * rows * columns) as f64);
    let spots = Spots { noise, chance, are_common: false, neighbours: neighbours.into(), movement };
    calibration.corrections.spots = Some(spots.clone());

    drop(reader);
    let (mut reader, mut spotted) = (calibration.reader()?, 0);
    for view in sampled.clone() {
        reader.read(view, band.clone(), frame.view_mut(), None)?;
        spotted += usize::from(reader.take_tally().spots > 0);
    }
    calibration.corrections.spots =
        Some(Spots { are_common: 2 * spotted >= sampled.len(), ..spots });
    Ok(())
}

/// The standard deviation that a line integral of 0 would have, if the noise is that of photons.
fn noise_in_air(frame: ArrayView2<f32>) -> f32 {
    // Neighbouring pixels share their noise through the scintillator, so every other one is taken.
    let rows = frame.slice(s![..;frame.nrows().div_ceil(8), ..;2]);
    let bends = rows.windows((1, 3)).into_iter().map(|three| {
        let [left, middle, right] = [0, 1, 2].map(|column| three[[0, column]]);
        (left - 2.0 * middle + right).abs() * (-middle / 2.0).exp()
    });
    quantile(bends, 0.5) / (MEDIAN_DEVIATION * 6.0_f32.sqrt())
}
