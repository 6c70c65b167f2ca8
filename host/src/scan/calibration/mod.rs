//! Measuring from the pixels what a description leaves open.

use std::sync::Arc;

use super::State;
use super::exposure::Exposure;
use super::frames::Corrections;
use super::settings::Auto;
use crate::error::{Result, ensure};

pub(super) fn calibrate(state: &State) -> Result<State> {
    let mut state = state.clone();
    ensure!(
        state.description.detector.centre_column != Some(Auto::Auto),
        "finding the axis is not available yet; give centre_column"
    );
    let Ok(sources) = &state.sources else { return Ok(state) };
    let mut corrections = Corrections::default();
    if state.description.holds_counts() {
        corrections.exposure = Some(Arc::new(Exposure::measure(sources)?));
    }
    state.corrections = Some(corrections);
    Ok(state)
}

pub(super) fn working_bytes(_: &State) -> u64 {
    0
}

pub(super) fn kept_bytes(state: &State) -> u64 {
    if state.description.holds_counts() { 2 * state.frame_bytes() } else { 0 }
}
