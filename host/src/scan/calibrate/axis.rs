//! Finding the axis, the direction of rotation and the detector's roll from opposite rays.

use std::ops::{Range, RangeInclusive};

use super::consistency;
use super::sinogram::{Sampling, Sinogram};
use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::{Result, ensure};
use crate::geometry::{Beam, Detector, Orbit};
use crate::journal::warning;
use crate::scan::describe::amendment::Amendment;
use crate::scan::describe::angles;
use crate::scan::describe::description::{Description, Direction, Provenance, SLIGHT_TILT};
use crate::scan::describe::layout::{self, NEGLIGIBLE_SHIFT};
use crate::scan::describe::settings::Auto;
use crate::scan::frames::described::Described;

const BANDS: usize = 5;
const MOST_VIEWS: usize = 360;
/// With fewer views, interpolating between them hides a misfit or mimics one.
pub(super) const FEWEST_VIEWS: usize = 24;
/// Every position of the axis is tried on a sinogram of at most this many columns.
const COARSE_COLUMNS: usize = 128;
/// A band whose best mismatch is above this shows no axis.
const WORST_MATCH: f64 = 0.3;
/// Below this, opposite rays agree.
const SMALL_MISMATCH: f64 = 0.02;
/// The blur leaves too few independent columns in less than this to overturn a stated axis.
const LEAST_OVERLAP: usize = 9;
/// Keeps a band that matches exactly from silencing the others.
const BEST_MATCH: f64 = 1e-5;

/// A lean is measured again until it changes by less than this many columns over the frame.
const SETTLED_SHIFT: f64 = 0.05;
const MOST_READINGS: usize = 6;

/// A roll that nobody asked about is looked for in frames of this many rows, in this many views.
const FEWEST_ROWS: usize = 24;
const CHECKED_VIEWS: usize = 48;
/// It must move the axis by this many columns from the middle row to the last, and be this many
/// times its own uncertainty.
const EVIDENT_SHIFT: f64 = 0.3;
const EVIDENT_ERRORS: f64 = 5.0;

pub(in crate::scan) fn is_open(description: &Description) -> bool {
    let detector = &description.detector;
    [detector.centre_column, detector.roll].contains(&Some(Auto::Auto))
        || description.geometry.direction == Some(Direction::Auto)
        || detector.shift_factors == Some(Auto::Auto)
}

pub(super) fn working_bytes(state: &Described) -> u64 {
    let (rows, columns) = (state.window.rows.len(), state.window.columns.len());
    // The bands, their coarser copies, and two more while one is being blurred.
    let band = columns * state.geometry.views.len().min(MOST_VIEWS);
    let may_roll = state.description.detector.roll.is_none() && rows >= FEWEST_ROWS;
    let is_sought = is_open(&state.description) || unstated(state).contains(&true) || may_roll;
    let sinograms = match is_sought {
        true => (2 * BANDS.min(rows) + 2) * band,
        false => usize::from(consistency::applies(state)) * 4 * band,
    };
    // A band that leans may cross all rows.
    let read =
        if is_sought { rows } else { thickness(rows).max(consistency::central_rows(state).len()) };
    ((sinograms + read * columns) * size_of::<f32>()) as u64
}

/// Whether one mismatch of opposite rays is small, and far below another.
fn is_far_better(mismatch: f64, other: f64) -> bool {
    mismatch < SMALL_MISMATCH && mismatch < 0.4 * other
}

fn thickness(rows: usize) -> usize {
    rows.div_ceil(48)
}

/// The band of the cropped frame around a row of the detector.
fn band_at(state: &Described, row: f64) -> Range<usize> {
    let rows = &state.window.rows;
    let thickness = thickness(rows.len());
    let start = (row - rows.start as f64 - (thickness as f64 - 1.0) / 2.0).round() as usize;
    let start = start.min(rows.len() - thickness);
    start..start + thickness
}

/// Bands spread over the frame. One is in the plane of the source, where a cone beam's rays agree.
fn bands(state: &Described, detector: &Detector) -> Vec<Range<usize>> {
    let rows = &state.window.rows;
    let spread = (0..BANDS).map(|band| (band as f64 + 0.5) / BANDS as f64 * rows.len() as f64);
    let mut middles: Vec<_> = spread.map(|row| rows.start as f64 + row - 0.5).collect();
    let from_centre = |row: &f64| (row - detector.centre_row).abs();
    middles.sort_by(|a, b| from_centre(a).total_cmp(&from_centre(b)));
    middles[0] = detector.centre_row;
    let mut bands: Vec<_> = middles.into_iter().map(|row| band_at(state, row)).collect();
    bands.sort_by_key(|band| band.start);
    bands.dedup();
    bands
}

/// Whether nobody has stated the axis, and the direction, of a scan whose opposite rays show them.
fn unstated(state: &Described) -> [bool; 2] {
    let Description { geometry, detector, notes, .. } = &state.description;
    let is_circle = geometry.feed.is_none_or(|feed| feed == 0.0) && geometry.tilt.is_none();
    let can_tell = state.degrees.as_ref().is_some_and(|it| is_circle && it.len() >= FEWEST_VIEWS);
    let has_fan = geometry.beam != Some(Beam::Parallel);
    [
        notes.axis == Provenance::Unstated && detector.centre_column.is_none(),
        notes.direction == Provenance::Unstated && geometry.direction.is_none() && has_fan,
    ]
    .map(|is_unstated| is_unstated && can_tell && !notes.keeps_geometry)
}

/// Leaves an unstated axis or direction to the data, if they fit another far better than the middle
/// and the angles as given. A scan that those suit is not changed by a bit.
pub(super) fn open_unstated(calibration: &mut Calibration) -> Result<()> {
    let state = &calibration.state;
    let [axis, direction] = unstated(state);
    // Frames that are yet to be aligned fit no geometry.
    let may_search = calibration.may_correct() && calibration.settings().align != Some(true);
    let Some(degrees) = state.degrees.as_ref().filter(|_| may_search && (axis || direction)) else {
        return Ok(());
    };
    let orbit = layout::orbit(&state.description, degrees)?;
    let detector = layout::detector(&state.description.detector, state.frame_size)?;
    let (band, sampling) = (
        [band_at(state, detector.centre_row)],
        Sampling { most_views: MOST_VIEWS, width: 1, lean: 0.0 },
    );
    // A pixel that cannot be read is an error only if its view is used.
    let Ok(mut sinograms) = Sinogram::read(calibration, &orbit, &detector, &band, sampling) else {
        return Ok(());
    };
    let pyramids = [pyramid(sinograms.remove(0))];
    let is_axis_open = state.description.detector.centre_column == Some(Auto::Auto);
    let known_axis = (!axis && !is_axis_open).then_some(detector.centre_column);
    let finest = &pyramids[0][0];
    let mismatch = |column: f64, sign: f64| cost(finest, finest.fold_at(column), sign);
    let fit = |sign: f64| {
        let column = Fit::best(&pyramids, known_axis, sign).bands.first()?.column;
        Some((column, mismatch(column, sign), sign))
    };
    let sign_is_open = direction || state.description.geometry.direction == Some(Direction::Auto);
    let (forward, reversed) = (fit(1.0), sign_is_open.then(|| fit(-1.0)).flatten());
    let best = forward.into_iter().chain(reversed).min_by(|a, b| a.1.total_cmp(&b.1));
    let Some((column, least, sign)) = best else { return Ok(()) };
    let Description { geometry, detector: pixels, .. } = &mut calibration.state.description;
    if direction && is_far_better(least, forward.map_or(1.0, |fit| fit.1)) {
        geometry.direction = Some(Direction::Auto);
    }
    let is_aside = (column - detector.centre_column).abs() > 2.0 * NEGLIGIBLE_SHIFT;
    if axis && is_aside && is_far_better(least, mismatch(detector.centre_column, sign)) {
        log::info!(
            "no axis is stated, and the middle does not fit (--centre {} keeps it)",
            detector.centre_column
        );
        pixels.centre_column = Some(Auto::Auto);
    }
    Ok(())
}

/// The description with each "auto" of its geometry replaced by what the data show.
pub(super) fn settle(calibration: &mut Calibration, degrees: &[f64]) -> Result<Description> {
    let state = &calibration.state;
    let (frame_size, rows) = (state.frame_size, state.window.rows.len());
    let will_align = calibration.settings().align == Some(true);
    let mut description = state.description.clone();
    let orbit = layout::orbit(&description, degrees)?;
    let detector = layout::detector(&description.detector, state.frame_size)?;
    let is_only_axis = description.detector.roll != Some(Auto::Auto)
        && description.geometry.direction != Some(Direction::Auto);
    let is_tilted = description.geometry.tilt.is_some_and(|it| it.abs() > SLIGHT_TILT);
    if (orbit.feed != 0.0 || is_tilted)
        && is_only_axis
        && let Some(axis) = consistency::axis(calibration).map(to_hundredths)
    {
        log::info!("the rotation axis is found at column {axis}");
        description.place_axis(axis);
        return Ok(description);
    }
    ensure!(
        orbit.feed == 0.0,
        "the opposite rays of a helical scan are at other heights, so they cannot settle \"auto\"; \
         give centre_column, direction and roll"
    );
    let bands = bands(state, &detector);
    let sampling = Sampling { most_views: MOST_VIEWS, width: 1, lean: 0.0 };
    let sinograms = Sinogram::read(calibration, &orbit, &detector, &bands, sampling)?;
    let pyramids: Vec<_> = sinograms.into_iter().map(pyramid).collect();

    let Description { geometry, detector: pixels, .. } = &mut description;
    let known_axis = (pixels.centre_column != Some(Auto::Auto)).then_some(detector.centre_column);
    let mut fit = Fit::best(&pyramids, known_axis, 1.0);
    let was_open = geometry.direction == Some(Direction::Auto);
    if was_open {
        geometry.direction = Some(Direction::Forward);
        // A parallel beam turned the other way only mirrors the volume.
        if orbit.beam != Beam::Parallel {
            let reversed = Fit::best(&pyramids, known_axis, -1.0);
            if prefers_reversed(&fit, &reversed) {
                (geometry.direction, fit) = (Some(Direction::Reversed), reversed);
            }
        }
    }
    drop(pyramids);
    let sign = if geometry.direction == Some(Direction::Reversed) && was_open { -1.0 } else { 1.0 };
    let is_free = known_axis.is_none() || !state.description.notes.keeps_geometry;
    let may_roll = is_free && calibration.may_correct() && !will_align;
    let is_evident = fit.evident_roll(&orbit, &detector, rows);
    if pixels.roll == Some(Auto::Auto) || pixels.roll.is_none() && may_roll && is_evident.is_some()
    {
        // The bands must stay within the frame.
        let aspect = (detector.row_pitch / detector.column_pitch).powi(2);
        let steepest = aspect * rows as f64 / (BANDS * state.window.columns.len()) as f64;
        let steepest = if rows < FEWEST_ROWS { 0.0 } else { steepest };
        let squared = fit.squared(rows, steepest, |column, lean| {
            let detector = Detector { centre_column: column, ..detector };
            let sinograms = Sinogram::read(
                calibration,
                &orbit,
                &detector,
                &bands,
                Sampling { lean, ..sampling },
            )?;
            let pyramids: Vec<_> = sinograms.into_iter().map(pyramid).collect();
            Ok(Fit::best(&pyramids, Some(column), sign))
        });
        fit = squared.unwrap_or(fit);
    }
    let columns_per_row = detector.row_pitch / detector.column_pitch;
    if pixels.roll == Some(Auto::Auto) {
        let roll = fit.lean().map(|lean| (lean / columns_per_row).atan().to_degrees());
        pixels.roll = settled_roll(roll, frame_size).map(Auto::Given);
    } else if pixels.roll.is_none()
        && !will_align
        && let Some(roll) = fit.evident_roll(&orbit, &detector, rows).or(is_evident)
    {
        if may_roll {
            pixels.roll = Some(Auto::Given(roll));
            calibration.note(roll_correction(roll));
        } else {
            warn_of_roll(roll);
        }
    }
    if known_axis.is_none() {
        let roll = pixels.roll.and_then(Auto::given).unwrap_or(0.0);
        let axis = fit.axis_at(detector.centre_row, roll.to_radians().tan() * columns_per_row);
        // Frames that jump about show their axis only on average, over a full turn.
        let axis = axis.filter(|_| !will_align || angles::span(degrees) > 300.0);
        let axis = axis.or_else(|| (!will_align).then(|| consistency::axis(calibration))?);
        let axis = axis.map(to_hundredths);
        match axis {
            // The shifts of the frames take up whatever is wrong with it.
            _ if will_align => {}
            Some(axis) => log::info!("the rotation axis is found at column {axis}"),
            None => warning!(
                "the rotation axis cannot be found, as that takes about 180° of views that show \
                 the object; the middle of the detector is used, so give --centre if it is elsewhere"
            ),
        }
        description.place_found_axis(axis.unwrap_or(detector.centre_column));
    }
    Ok(description)
}

fn to_hundredths(column: f64) -> f64 {
    (column * 100.0).round() / 100.0
}

/// The rays nearest to the plane of the source, with the angles and the axis of `state`.
fn central_band(calibration: &Calibration, state: &Described) -> Option<([Vec<Sinogram>; 1], f64)> {
    let orbit = layout::orbit(&state.description, state.degrees.as_ref()?).ok()?;
    let detector = layout::detector(&state.description.detector, state.frame_size).ok()?;
    let band = [consistency::central_rows(state)];
    let sampling = Sampling { most_views: MOST_VIEWS, width: 1, lean: 0.0 };
    let read = || Sinogram::read(calibration, &orbit, &detector, &band, sampling).ok();
    Some(([pyramid((orbit.feed == 0.0).then(read)??.remove(0))], detector.centre_column))
}

/// The column near the axis of `state`, another geometry for the same frames, that opposite rays show.
pub(super) fn sighted(calibration: &Calibration, state: &Described) -> Option<f64> {
    let (pyramids, stated) = central_band(calibration, state)?;
    Some(Fit::best(&pyramids, Some(stated), 1.0).bands.first()?.column)
}

/// The axis and the direction in which a full turn's opposite rays agree far better than in the stated
/// ones, and the columns between the two axes.
pub(super) fn by_opposite_rays(calibration: &Calibration) -> Option<(Amendment, f64)> {
    let (pyramids, stated) = central_band(calibration, &calibration.state)?;
    let finest = Some(&pyramids[0][0]).filter(|it| it.is_full_turn)?;
    let mismatch = |column: f64, sign: f64| cost(finest, finest.fold_at(column), sign);
    let fit = |sign: f64| {
        let column = to_hundredths(Fit::best(&pyramids, None, sign).bands.first()?.column);
        let fold = finest.fold_at(column);
        let overlap = 1 + fold.min((2 * finest.columns() - 2).saturating_sub(fold));
        (overlap >= LEAST_OVERLAP).then(|| (column, mismatch(column, sign)))
    };
    let (forward, of_stated) = (fit(1.0), mismatch(stated, 1.0));
    let reversed = (calibration.state.geometry.beam != Beam::Parallel).then(|| fit(-1.0)).flatten();
    log::debug!(
        "opposite rays differ by {of_stated:.1e}, or {forward:.4?}, or reversed {reversed:.4?}"
    );
    let reversed = reversed.filter(|it| is_far_better(it.1, forward.map_or(1.0, |fit| fit.1)));
    let (column, least) = reversed.or(forward)?;
    // Folds lie half a column apart, so a nearer axis wins by their rounding.
    let (distance, reverses) = ((column - stated).abs(), reversed.is_some());
    let axis = (distance > 0.5).then_some(column);
    // The detector's stripes spoil every fold a little, and some by chance much less.
    let is_aside = axis.is_some() && of_stated > SMALL_MISMATCH.max(5.0 * least);
    ((reverses || is_aside) && is_far_better(least, of_stated))
        .then(|| (Amendment { axis, reverses, ..Amendment::default() }, distance))
}

/// Whether the axis of a stated geometry, which says nothing of a roll, leans in the frames.
pub(super) fn leans(calibration: &Calibration, degrees: &[f64]) -> Result<bool> {
    let (state, (rows, columns)) = (&calibration.state, calibration.frame_size());
    let can_tell =
        calibration.is_circular() && degrees.len() >= FEWEST_VIEWS && rows >= FEWEST_ROWS;
    // Frames that are yet to be aligned fit no geometry.
    let is_aligned = calibration.settings().align != Some(true);
    if state.description.detector.roll.is_some() || !can_tell || !is_aligned {
        return Ok(false);
    }
    let orbit = &layout::orbit(&state.description, degrees)?;
    let detector = &layout::detector(&state.description.detector, state.frame_size)?;
    let sampling = Sampling { most_views: CHECKED_VIEWS, width: columns.div_ceil(256), lean: 0.0 };
    // A pixel that cannot be read is an error only if its view is used.
    let Ok(sinograms) =
        Sinogram::read(calibration, orbit, detector, &bands(state, detector), sampling)
    else {
        return Ok(false);
    };
    let pyramids: Vec<_> = sinograms.into_iter().map(pyramid).collect();
    let fit = Fit::best(&pyramids, Some(detector.centre_column), 1.0);
    Ok(fit.evident_roll(orbit, detector, rows).is_some())
}

pub(in crate::scan) fn roll_correction(degrees: f64) -> Correction {
    let text = format!("the rotation axis leans by {degrees}° in the frames, which is allowed for");
    Correction::new("roll", text, "--roll 0")
}

fn warn_of_roll(degrees: f64) {
    warning!(
        "the rotation axis seems to lean by {degrees}° in the frames, which blurs the top and the \
         bottom of the volume; --roll auto corrects that"
    );
}

/// The options that state what `open` left to the data and `settled` says.
pub(super) fn options_for(open: &Description, settled: &Description) -> Vec<String> {
    let mut options = Vec::new();
    for (flag, before, after) in [
        ("centre", open.detector.centre_column, settled.detector.centre_column),
        ("roll", open.detector.roll, settled.detector.roll),
    ] {
        if before != after {
            options.push(format!("--{flag} {}", after.and_then(Auto::given).unwrap_or(0.0)));
        }
    }
    if open.geometry.direction != settled.geometry.direction {
        let is_reversed = settled.geometry.direction == Some(Direction::Reversed);
        options.push(format!("--direction {}", if is_reversed { "reversed" } else { "forward" }));
    }
    options
}

fn prefers_reversed(forward: &Fit, reversed: &Fit) -> bool {
    let ratio = (forward.cost - reversed.cost).exp();
    let is_clear = !(0.8..1.25).contains(&ratio) && forward.bands.len() + reversed.bands.len() > 0;
    match (is_clear, ratio > 1.0) {
        (true, true) => {
            log::info!("the direction of rotation is reversed: the data fit that better")
        }
        (true, false) => {
            log::info!("the direction of rotation is forward: the data fit that better")
        }
        (false, _) => warning!(
            "the data do not show the direction of rotation, so the angles are taken as they are; \
             if edges come out doubled, give --direction reversed"
        ),
    }
    is_clear && ratio > 1.0
}

fn settled_roll(degrees: Option<f64>, size: [usize; 2]) -> Option<f64> {
    match degrees {
        Some(roll) if layout::corner_shift(roll, size) > NEGLIGIBLE_SHIFT => {
            let roll = (roll * 1e4).round() / 1e4;
            log::info!("the detector is found to be rolled by {roll}° (--roll 0 ignores that)");
            return Some(roll);
        }
        Some(_) => log::info!("the detector is found to be level"),
        None => warning!("the data do not show the detector's roll; give --roll if it has any"),
    }
    None
}

/// A sinogram and ever coarser copies of it.
fn pyramid(sinogram: Sinogram) -> Vec<Sinogram> {
    let coarser = |finer: &Sinogram| (finer.columns() > COARSE_COLUMNS).then(|| finer.halved());
    std::iter::successors(Some(sinogram), coarser).collect()
}

/// The axis as one band shows it.
struct Sighting {
    row: f64,
    column: f64,
    /// The sharpness of the best match over its mismatch, which goes as one over the variance.
    weight: f64,
}

/// The best match for one direction of rotation.
struct Fit {
    /// The sum of the logarithms of the bands' mismatches, in which each counts as its noise allows.
    cost: f64,
    bands: Vec<Sighting>,
}

fn cost(sinogram: &Sinogram, fold: usize, sign: f64) -> f64 {
    sinogram.mismatch(fold, sign).unwrap_or(1.0) + BEST_MATCH
}

/// The folds that leave enough of the detector overlapping. Only a full turn allows an offset one.
fn folds(sinogram: &Sinogram) -> RangeInclusive<usize> {
    let columns = sinogram.columns();
    let overlap = (columns / if sinogram.is_full_turn { 24 } else { 4 }).max(3);
    overlap..=(2 * columns - 2).saturating_sub(overlap)
}

impl Fit {
    fn best(pyramids: &[Vec<Sinogram>], known_axis: Option<f64>, sign: f64) -> Self {
        let coarse = || pyramids.iter().filter_map(|pyramid| pyramid.last());
        let searched = || {
            let any = coarse().next()?;
            let rough = |band: &Sinogram, fold| band.rough_mismatch(fold, sign).unwrap_or(1.0);
            let total =
                |fold| coarse().map(|band| (rough(band, fold) + BEST_MATCH).ln()).sum::<f64>();
            let best =
                folds(any).map(|fold| (fold, total(fold))).min_by(|a, b| a.1.total_cmp(&b.1));
            best.map(|(fold, _)| any.axis_of(fold as f64))
        };
        let mut fit = Self { cost: 0.0, bands: Vec::new() };
        let Some(start) = known_axis.or_else(searched) else { return fit };
        for pyramid in pyramids {
            let (mut column, mut least, mut sharpness) = (start, 1.0, 0.0);
            for sinogram in pyramid.iter().rev() {
                (column, least, sharpness) = descend(sinogram, column, sign);
            }
            // A band that has wandered off has locked on to something else, such as the beam.
            let is_near = (column - start).abs() < (pyramid[0].columns() as f64 / 32.0).max(3.0);
            if is_near && least < WORST_MATCH && sharpness > 0.0 {
                fit.cost += (least / WORST_MATCH).ln();
                fit.bands.push(Sighting { row: pyramid[0].row, column, weight: sharpness / least });
            }
        }
        fit
    }

    /// Bands that are not at right angles to the axis pair rays of different heights, and show only a
    /// part of its lean. So they are read `anew` about a column, for a lean, until they show that one.
    /// `None` if that is not needed, or does not settle on a lean below `steepest`.
    fn squared(
        &self,
        rows: usize,
        steepest: f64,
        anew: impl Fn(f64, f64) -> Result<Self>,
    ) -> Option<Self> {
        let (mut shown, column) = (self.lean()?, self.mean(|band| band.column)?);
        let (mut fit, mut tried, mut gain) = (None, 0.0, 1.0);
        for _ in 0..MOST_READINGS {
            let step = gain * (shown - tried);
            if step.abs() * (rows as f64) < SETTLED_SHIFT {
                return fit;
            }
            tried = Some(tried + step).filter(|lean| lean.abs() < steepest)?;
            let next = anew(column, tried).ok()?;
            let lean = next.lean()?;
            // The secant method. A ball shows the lean that it is read for, whatever that is.
            gain = (step / (step - (lean - shown))).clamp(0.5, 8.0);
            (fit, shown) = (Some(next), lean);
        }
        None
    }

    fn mean(&self, of: impl Fn(&Sighting) -> f64) -> Option<f64> {
        let total: f64 = self.bands.iter().map(|band| band.weight).sum();
        (total > 0.0)
            .then(|| self.bands.iter().map(|band| band.weight * of(band)).sum::<f64>() / total)
    }

    /// The axis' column at a row, if it leans by this many columns a row.
    fn axis_at(&self, row: f64, lean: f64) -> Option<f64> {
        self.mean(|band| band.column + lean * (row - band.row))
    }

    /// The roll in degrees, if the bands of a frame of this many `rows` lie on a line that clearly leans.
    fn evident_roll(&self, orbit: &Orbit, detector: &Detector, rows: usize) -> Option<f64> {
        let lean = self.lean().filter(|_| self.bands.len() >= 4 && rows >= FEWEST_ROWS)?;
        let (row, column) = (self.mean(|band| band.row)?, self.mean(|band| band.column)?);
        let scatter = self.mean(|band| (band.column - column - lean * (band.row - row)).powi(2))?;
        let spread = self.mean(|band| (band.row - row).powi(2))?;
        let error = (scatter / spread / (self.bands.len() - 2) as f64).sqrt();
        // Away from its central plane a cone's opposite rays differ, which only a full turn evens out.
        let is_biased = orbit.beam == Beam::Cone && angles::span(&orbit.angles) < 300.0;
        let least = EVIDENT_SHIFT * if is_biased { 4.0 } else { 1.0 };
        let degrees = (lean * detector.column_pitch / detector.row_pitch).atan().to_degrees();
        log::debug!("the axis leans by {lean:.5} ± {error:.5} columns in a row");
        (lean.abs() * rows as f64 / 2.0 > least && lean.abs() > EVIDENT_ERRORS * error)
            .then_some((degrees * 1e3).round() / 1e3)
    }

    /// How many columns the axis moves in a row.
    fn lean(&self) -> Option<f64> {
        let (row, column) = (self.mean(|band| band.row)?, self.mean(|band| band.column)?);
        let spread = self.mean(|band| (band.row - row).powi(2)).filter(|_| self.bands.len() > 1)?;
        Some(self.mean(|band| (band.row - row) * (band.column - column))? / spread)
    }
}

/// Walks from `axis` down to the nearest best match: its column, its mismatch and its curvature.
fn descend(sinogram: &Sinogram, axis: f64, sign: f64) -> (f64, f64, f64) {
    let allowed = folds(sinogram);
    let mut fold = sinogram.fold_at(axis);
    while allowed.contains(&fold) {
        let [left, here, right] = [fold - 1, fold, fold + 1].map(|fold| cost(sinogram, fold, sign));
        if left.min(right) < here {
            fold = if left < right { fold - 1 } else { fold + 1 };
            continue;
        }
        let curvature = left - 2.0 * here + right;
        let between = if curvature > 0.0 { (left - right) / (2.0 * curvature) } else { 0.0 };
        return (sinogram.axis_of(fold as f64 + between), here, curvature);
    }
    (axis, 1.0, 0.0)
}
