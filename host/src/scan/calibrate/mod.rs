//! Measuring from the pixels what a description leaves open, and what is wrong with the frames.
//!
//! Only the survey reads every frame, and only if a correction needs it. All else works on a few
//! frames or a few rows. Nothing depends on the number of threads, so every rank finds the same.

mod air;
mod axis;
mod blank;
mod checks;
mod contrast;
mod defects;
mod hardening;
mod orientation;
mod rings;
mod shift_signs;
mod sinogram;
mod survey;
mod values;

use std::sync::Arc;

pub(super) use axis::{is_open, roll_correction};
pub(super) use hardening::{HARDENING, Polynomial};
pub(super) use orientation::TRANSPOSED;

use super::State;
use super::corrections::Corrections;
use super::description::Preprocessing;
use super::exposure::Exposure;
use super::frames::FrameReader;
use super::layout::{self, Views, Window};
use super::references::References;
use super::settings::Auto;
use super::straighten::Straightening;
use crate::correction::Correction;
use crate::error::Result;
use crate::progress::{Stage, Watch};

/// How much calibration may change unasked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    /// Whatever the data call for.
    Automatic,
    /// Line integrals are left as they are stated, and get warnings only.
    AsStated,
    /// Only what release 0.1.0 did, to the last bit, so that its checkpoints resume.
    FirstRelease,
}

/// A calibration under way.
struct Calibration<'a, 'b> {
    state: State,
    corrections: Corrections,
    mode: Mode,
    threads: usize,
    watch: &'a mut Watch<'b>,
    /// How many of the corrections have been printed.
    announced: usize,
}

type Step = fn(&mut Calibration) -> Result<()>;

pub(super) fn calibrate(
    state: &State,
    mode: Mode,
    threads: usize,
    watch: &mut Watch,
) -> Result<State> {
    if state.sources.is_err() && !is_open(&state.description) {
        return Ok(state.clone());
    }
    // What a shift brings in from beyond the frame has no weight.
    let needs_weights = state.description.preprocessing.align == Some(true);
    let (state, corrections) =
        (state.clone(), Corrections { needs_weights, ..Corrections::default() });
    let mut calibration = Calibration { state, corrections, mode, threads, watch, announced: 0 };
    let steps: [Step; 12] = [
        values::settle,
        orientation::stand_upright,
        measure_exposure,
        defects::find,
        survey::run,
        shift_signs::settle,
        axis::open_unstated,
        settle_geometry,
        rings::vet,
        contrast::check,
        straighten,
        hardening::settle,
    ];
    for step in steps {
        calibration.watch.report(Stage::Calibrating, 0, Some(calibration.views()))?;
        step(&mut calibration)?;
        calibration.announce();
    }
    Ok(State { corrections: Some(calibration.corrections), ..calibration.state })
}

impl Calibration<'_, '_> {
    fn views(&self) -> usize {
        self.state.geometry.views.len()
    }

    fn settings(&self) -> Preprocessing {
        self.state.description.preprocessing_in_force()
    }

    /// Whether a fault may be corrected although nothing asks for it.
    fn may_correct(&self) -> bool {
        self.mode == Mode::Automatic
            || self.mode == Mode::AsStated && self.state.description.holds_counts()
    }

    fn note(&mut self, correction: Correction) {
        self.corrections.made.push(correction);
    }

    fn announce(&mut self) {
        self.corrections.made[self.announced..].iter().for_each(Correction::announce);
        self.announced = self.corrections.made.len();
    }

    /// A reader of the cropped but unbinned frames, with the corrections found so far.
    fn reader(&self) -> Result<FrameReader> {
        let window = Window { bin: [1, 1], ..self.state.window.clone() };
        self.state.reader(self.corrections.clone(), window)
    }

    /// The rows and columns of those frames.
    fn frame_size(&self) -> (usize, usize) {
        (self.state.window.rows.len(), self.state.window.columns.len())
    }

    /// The views in order of angle, or of time where views at one angle need not be alike.
    fn views_in_order(&self) -> Vec<usize> {
        let mut views: Vec<usize> = (0..self.views()).collect();
        if let Some(degrees) = self.state.degrees.as_ref().filter(|_| self.is_circular()) {
            views.sort_by(|&a, &b| degrees[a].total_cmp(&degrees[b]));
        }
        views
    }

    fn is_circular(&self) -> bool {
        let feed = self.state.description.geometry.feed;
        self.state.degrees.is_some() && feed.is_none_or(|feed| feed == 0.0)
    }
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
    if !is_open(&calibration.state.description) {
        // Frames that are yet to be aligned fit no geometry.
        let is_aligned = calibration.settings().align != Some(true);
        return if is_aligned { checks::warn_of_misfit(calibration, &degrees) } else { Ok(()) };
    }
    let settled = axis::settle(calibration, &degrees)?;
    let state = &mut calibration.state;
    state.settled = axis::options_for(&state.description, &settled);
    let whole = layout::geometry(&settled, &Views::Degrees(degrees), state.frame_size)?;
    (state.description, state.geometry) = (settled, state.window.applied_to(&whole));
    Ok(())
}

fn straighten(calibration: &mut Calibration) -> Result<()> {
    let State { description, frame_size, window, .. } = &calibration.state;
    if let Some(roll) = description.straightened_roll() {
        let detector = layout::detector(&description.detector, *frame_size)?;
        let had_weights = calibration.corrections.needs_weights;
        calibration.corrections.straighten(Straightening::new(&detector, roll, window.clone()));
        // Checkpoints of the first release hold no such weights.
        calibration.corrections.needs_weights &=
            had_weights || calibration.mode != Mode::FirstRelease;
    }
    Ok(())
}

/// The most memory that calibration works in, beside a frame reader and what it keeps.
pub(super) fn working_bytes(state: &State) -> u64 {
    let frames = match state.description.holds_counts() {
        true => References::FRAMES.max(defects::FRAMES),
        false => 1,
    };
    [frames * state.frame_bytes(), survey::working_bytes(state), axis::working_bytes(state)]
        .into_iter()
        .fold(hardening::working_bytes(state), u64::max)
}

/// What calibration keeps: the flats, the dark, the stripes and the map of bad pixels.
pub(super) fn kept_bytes(state: &State) -> u64 {
    let frame = state.frame_bytes();
    let Some(found) = &state.corrections else {
        let has_rings =
            state.description.preprocessing_in_force().rings != Some(Auto::Given(false));
        return (2 * u64::from(state.description.holds_counts()) + u64::from(has_rings)) * frame;
    };
    let exposure = found.exposure.as_ref().map_or(0, |exposure| exposure.frames());
    let bad_pixels = found.bad_pixels.as_ref().map_or(0, |bad| bad.len() as u64);
    (exposure + u64::from(found.stripes.is_some())) * frame + bad_pixels
}
