//! Stripes of any width, found by their two edges.
//!
//! The image takes up most of a steady stripe as a ring, and leaves little of it in the residual. But
//! the measurements jump at each of its edges, between the same two columns in every view.

use std::ops::Range;

use super::median;
use super::profile::{Profile, TWIN};

/// An edge is a step this many times those next to it, and this many times the row's typical one.
const SHARP: f32 = 2.5;
const EVIDENT: f32 = 8.0;
/// The fit fails to follow at least this part of it.
const UNEXPLAINED: f32 = 0.1;
/// It gets this part of the votes that a step of its size in every view would.
const UNANIMOUS: f32 = 0.65;
/// The noise of a jump, as the views vote on it, over that of a pixel.
const JUMP_NOISE: f32 = 2.24;

/// The columns between each pair of opposite edges, and what they read too much beyond their
/// present `offsets`.
pub(super) fn find(profile: &Profile, offsets: &[f32]) -> Vec<(Range<usize>, f32)> {
    let Profile { predicted, residuals, votes, spread, .. } = profile;
    let columns = predicted.len();
    let measured = |at: usize| predicted[at] - residuals[at] - offsets[at];
    // Element n is about the boundary before column n.
    let slopes: Vec<f32> = (0..columns).map(|at| measured(at) - measured(at.max(1) - 1)).collect();
    let step = |at: usize| slopes[at] - median(&mut slopes[profile.around(at, 2)].to_vec());
    let steps: Vec<f32> =
        (0..columns).map(step).map(|it| if it.is_nan() { 0.0 } else { it }).collect();
    let typical = median(&mut steps.iter().map(|step| step.abs()).collect::<Vec<_>>());
    let are_opposite =
        |one: usize, other: usize| (0.5..2.0).contains(&(-steps[one] / steps[other]));
    let is_edge = |&at: &usize| {
        let own = steps[at];
        // This is close to the mean sign of a step under Gaussian noise.
        let expected_votes = || (0.8 * own / (JUMP_NOISE * spread)).tanh();
        own.abs() > spread.max(EVIDENT * typical)
            && votes[at] / expected_votes() > UNANIMOUS
            && (residuals[at - 1] - residuals[at]) / own > UNEXPLAINED
            && profile.around(at, 2).all(|other| {
                other == at || are_opposite(at, other) || SHARP * steps[other].abs() < own.abs()
            })
            && profile.mirror(at as f64 - 1.0, 2).all(|other| -steps[other] / own < TWIN)
    };
    let edges: Vec<usize> = (1..columns).filter(is_edge).collect();
    let mut bands: Vec<(Range<usize>, f32)> = Vec::new();
    for pair in edges.windows(2) {
        let (start, end) = (pair[0], pair[1]);
        let is_free = bands.last().is_none_or(|(last, _)| last.end < start);
        if is_free && end - start <= columns / 3 && are_opposite(start, end) {
            bands.push((start..end, steps[start].midpoint(-steps[end])));
        }
    }
    bands
}
