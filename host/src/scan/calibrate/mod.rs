//! Measuring from the pixels what a description leaves open, and what is wrong with the frames.
//!
//! Only the survey reads every frame, and only if a correction needs it. All else works on a few
//! frames or a few rows. Nothing depends on the number of threads, so every rank finds the same.

mod air;
mod axis;
mod blank;
mod consistency;
mod contrast;
mod defects;
mod fringes;
mod hardening;
mod metal;
mod orientation;
mod rings;
mod shift_signs;
mod sinogram;
mod survey;
mod underway;
mod values;

use std::sync::Arc;

pub(super) use axis::{is_open, roll_correction};
pub(super) use consistency::{applies as is_to_be_checked, central_rows};
pub(crate) use fringes::PHASE;
pub(crate) use hardening::HARDENING;
pub(super) use orientation::TRANSPOSED;
use underway::Calibration;
pub(crate) use underway::Mode;

use super::describe::layout;
use super::describe::settings::Auto;
use super::frames::calibrated::Calibrated;
use super::frames::corrections::Corrections;
use super::frames::described::Described;
use super::frames::exposure::Exposure;
use super::frames::references::References;
use super::frames::straighten::Straightening;
use crate::error::Result;
use crate::progress::{Stage, Watch};

type Step = fn(&mut Calibration) -> Result<()>;

pub(super) fn calibrate(
    state: &Described,
    mode: Mode,
    threads: usize,
    watch: &mut Watch,
) -> Result<Calibrated> {
    // What a shift brings in from beyond the frame has no weight.
    let needs_weights = state.description.preprocessing.align == Some(true);
    let (state, corrections) =
        (state.clone(), Corrections { needs_weights, ..Corrections::default() });
    let mut calibration = Calibration {
        state,
        corrections,
        shared: None,
        is_sideways: false,
        mode,
        threads,
        watch,
        announced: 0,
    };
    let steps: [Step; 17] = [
        values::settle,
        orientation::stand_upright,
        measure_exposure,
        defects::find,
        survey::run,
        rings::subtract_roughly,
        shift_signs::settle,
        axis::open_unstated,
        settle_geometry,
        rings::subtract_about_axis,
        consistency::check,
        rings::subtract,
        fringes::settle,
        contrast::check,
        straighten,
        metal::settle,
        hardening::settle,
    ];
    for step in steps {
        calibration.watch.report(Stage::Calibrating, 0, Some(calibration.views()))?;
        step(&mut calibration)?;
        calibration.announce();
    }
    let Calibration { state: described, corrections, .. } = calibration;
    Ok(Calibrated { described, corrections, views_per_frame: 1 })
}

fn measure_exposure(calibration: &mut Calibration) -> Result<()> {
    if calibration.state.description.holds_counts() {
        let settings = calibration.settings();
        let measured = Exposure::measure(
            calibration.state.sources()?,
            &settings,
            &mut calibration.corrections.made,
        )?;
        calibration.corrections.exposure = Some(Arc::new(measured));
    }
    Ok(())
}

fn settle_geometry(calibration: &mut Calibration) -> Result<()> {
    let Some(degrees) = calibration.state.degrees.clone() else { return Ok(()) };
    if !is_open(&calibration.state.description) && !axis::leans(calibration, &degrees)? {
        return Ok(());
    }
    let settled = axis::settle(calibration, &degrees)?;
    let state = &mut calibration.state;
    state.settled = axis::options_for(&state.description, &settled);
    state.description = settled;
    state.lay_out()
}

fn straighten(calibration: &mut Calibration) -> Result<()> {
    let Described { description, frame_size, window, .. } = &calibration.state;
    if let Some(roll) = description.straightened_roll() {
        let detector = layout::detector(&description.detector, *frame_size)?;
        calibration.corrections.straighten(Straightening::new(&detector, roll, window.clone()));
    }
    Ok(())
}

/// The most memory that calibration works in, beside a frame reader and what it keeps.
pub(super) fn working_bytes(state: &Described) -> u64 {
    let frames = match state.description.holds_counts() {
        true => References::FRAMES.max(defects::FRAMES),
        false => 1,
    };
    let finding_axis = axis::working_bytes(state) + survey::left_bytes(state);
    [frames * state.frame_bytes(), survey::working_bytes(state), finding_axis]
        .into_iter()
        .fold(hardening::working_bytes(state).max(consistency::working_bytes(state)), u64::max)
}

/// What calibration keeps: the flats, the dark, the stripes and the map of bad pixels.
pub(super) fn kept_bytes(state: &Described, found: Option<&Corrections>) -> u64 {
    let frame = state.frame_bytes();
    let Some(found) = found else {
        let has_rings =
            state.description.preprocessing_in_force().rings != Some(Auto::Given(false));
        return (2 * u64::from(state.description.holds_counts()) + u64::from(has_rings)) * frame;
    };
    let exposure = found.exposure.as_ref().map_or(0, |exposure| exposure.frames());
    let bad_pixels = found.bad_pixels.as_ref().map_or(0, |bad| bad.len() as u64);
    (exposure + u64::from(found.stripes.is_some())) * frame + bad_pixels
}
