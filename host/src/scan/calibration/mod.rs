//! Measuring from the pixels what a description leaves open.

mod air;
mod alignment;
mod checks;
mod rings;
mod sinogram;
mod values;

use std::sync::Arc;

use ndarray::Array2;

use super::State;
use super::description::Values;
use super::exposure::Exposure;
use super::frames::{Corrections, FrameReader};
use super::layout::{self, Views, Window};
use super::settings::Auto;
use super::straighten::Straightening;
use crate::error::Result;
pub(super) use alignment::is_open;

pub(super) fn calibrate(state: &State) -> Result<State> {
    let mut state = state.clone();
    if state.sources.is_err() && !alignment::is_open(&state.description) {
        return Ok(state);
    }
    let stack = state.sources()?.projections.clone();
    if let Some(given) = &mut state.description.projections
        && given.values == Some(Values::Auto)
    {
        given.values = Some(values::recognise(&stack)?);
    } else if state.description.projections.is_some() && !state.description.holds_counts() {
        values::warn_of_counts(&stack)?;
    }
    let mut corrections = Corrections::default();
    if state.description.holds_counts() {
        corrections.exposure = Some(Arc::new(Exposure::measure(state.sources()?)?));
    }
    survey(&state, &mut corrections)?;
    if let Some(degrees) = state.degrees.clone() {
        if alignment::is_open(&state.description) {
            let settled = alignment::settle(&state, &corrections, &degrees)?;
            corrections.settled = alignment::options_for(&state.description, &settled);
            state.description = settled;
            let whole =
                layout::geometry(&state.description, &Views::Degrees(degrees), state.frame_size)?;
            state.geometry = state.window.applied_to(&whole);
        } else {
            checks::warn_of_misfit(&state, &corrections, &degrees)?;
        }
    }
    if let Some(roll) = state.description.straightened_roll() {
        let detector = layout::detector(&state.description.detector, state.frame_size)?;
        corrections.straightening = Some(Straightening::new(&detector, roll, state.window.clone()));
    }
    state.corrections = Some(corrections);
    Ok(state)
}

/// A reader of the cropped but unbinned frames.
fn fine_reader(state: &State, corrections: Corrections) -> Result<FrameReader> {
    state.reader(corrections, Window { bin: [1, 1], ..state.window.clone() })
}

/// The same for reading only a part of the scan, whose repairs are not worth reporting.
fn quiet_reader(state: &State, corrections: &Corrections) -> Result<FrameReader> {
    fine_reader(state, Corrections { reported: Arc::new(true.into()), ..corrections.clone() })
}

/// Whether the air level, and the stripes, are to be measured.
fn surveyed(state: &State) -> [bool; 2] {
    let settings = state.description.preprocessing_in_force();
    [settings.air == Some(Auto::Auto), settings.rings != Some(Auto::Given(false))]
}

/// Finds the air level and the stripes in one pass over the frames.
fn survey(state: &State, corrections: &mut Corrections) -> Result<()> {
    let settings = state.description.preprocessing_in_force();
    let views = state.geometry.views.len();
    if let Some(Auto::Given(level)) = settings.air {
        corrections.air = vec![level as f32; views];
    }
    let [air, rings] = surveyed(state);
    if !air && !rings {
        return Ok(());
    }
    let size = (state.window.rows.len(), state.window.columns.len());
    let mut margins = air.then(air::Margins::default);
    let mut means = rings.then(|| rings::Means::new(size, views));
    let (mut reader, mut frame) = (fine_reader(state, corrections.clone())?, Array2::zeros(size));
    for view in 0..views {
        reader.read(view, 0..size.0, frame.view_mut(), None)?;
        margins.iter_mut().for_each(|margins| margins.add(frame.view()));
        means.iter_mut().for_each(|means| means.add(view, frame.view()));
    }
    drop((reader, frame));
    if let Some(margins) = margins {
        corrections.air = margins.levels();
    }
    let always = settings.rings == Some(Auto::Given(true));
    if let Some(means) = means.filter(|means| always || means.show_stripes()) {
        let stripes = means.into_stripes();
        corrections.made.push(rings::correction(stripes.view()));
        corrections.made.iter().for_each(crate::Correction::announce);
        corrections.stripes = Some(Arc::new(stripes));
    }
    Ok(())
}

/// The most memory that calibration works in, beside a frame reader and what it keeps.
pub(super) fn working_bytes(state: &State) -> u64 {
    // One frame to read into, and one of the two mean frames; the other becomes the stripes.
    let [air, rings] = surveyed(state);
    let survey = (u64::from(air || rings) + u64::from(rings)) * state.frame_bytes();
    survey.max(alignment::working_bytes(state))
}

/// What calibration keeps: the flat, the dark and the stripes.
pub(super) fn kept_bytes(state: &State) -> u64 {
    let frames = 2 * u64::from(state.description.holds_counts()) + u64::from(surveyed(state)[1]);
    frames * state.frame_bytes()
}
