//! Stripes of any width, found by their two edges.
//!
//! The image takes up most of a steady stripe as a ring, and leaves little of it in the residual. But
//! the measurements jump at each of its edges, between the same two columns in every view.

use std::ops::Range;

use super::median;
use super::profile::{Profile, TWIN};

/// An edge is a step this many times the noise, the row's typical step, and any next to it that
/// goes the same way.
const ABOVE_NOISE: f32 = 1.5;
const EVIDENT: f32 = 8.0;
const SHARP: f32 = 2.5;
/// It gets this part of the votes that a step of its size in every view would.
const UNANIMOUS: f32 = 0.7;
/// They are this many standard deviations from a tie.
const BEYOND_CHANCE: f32 = 4.0;
/// The fit fails to follow at least this part of a band's edges.
const UNEXPLAINED: f32 = 0.12;
/// The noise of a jump, as the views vote on it, over that of a pixel.
const JUMP_NOISE: f32 = 2.24;

/// The columns between each pair of opposite edges, and what they read too much beyond their
/// present `offsets`.
pub(super) fn find(profile: &Profile, offsets: &[f32]) -> Vec<(Range<usize>, f32)> {
    let Profile { predicted, residuals, votes, views, spread, .. } = profile;
    let columns = predicted.len();
    let measured = |at: usize| predicted[at] - residuals[at] - offsets[at];
    // Element n is about the boundary before column n.
    let slopes: Vec<f32> = (0..columns).map(|at| measured(at) - measured(at.max(1) - 1)).collect();
    let step = |at: usize| slopes[at] - median(&mut slopes[profile.around(at, 2)].to_vec());
    let steps: Vec<f32> =
        (0..columns).map(step).map(|it| if it.is_nan() { 0.0 } else { it }).collect();
    let typical = median(&mut steps.iter().map(|step| step.abs()).collect::<Vec<_>>());
    let is_edge = |&at: &usize| {
        // This is close to the mean sign of a step under Gaussian noise.
        let expected_votes = || (0.8 * steps[at] / (JUMP_NOISE * spread)).tanh();
        steps[at].abs() > (ABOVE_NOISE * spread).max(EVIDENT * typical)
            && votes[at].abs() * views.sqrt() > BEYOND_CHANCE
            && votes[at] / expected_votes() > UNANIMOUS
    };
    let is_sharp = |at: usize| {
        profile.around(at, 1).all(|other| other == at || SHARP * steps[other] / steps[at] < 1.0)
    };
    let has_twin = |at: usize| {
        profile.mirror(at as f64 - 1.0, 2).any(|other| -steps[other] / steps[at] > TWIN)
    };
    let unexplained = |at: usize| (residuals[at - 1] - residuals[at]) / steps[at];
    let is_fault = |&[start, end]: &[usize; 2]| {
        is_sharp(start)
            && is_sharp(end)
            && !(has_twin(start) && has_twin(end))
            && unexplained(start).midpoint(unexplained(end)) > UNEXPLAINED
    };
    let edges = (1..columns).filter(is_edge).collect();
    let band = |[start, end]: [usize; 2]| (start..end, steps[start].midpoint(-steps[end]));
    paired(edges, &steps).into_iter().filter(is_fault).map(band).collect()
}

/// Joins each edge, from the highest down, to the nearest that undoes it. All are paired before any
/// is judged, lest an edge that has lost its own partner take another's.
fn paired(mut edges: Vec<usize>, steps: &[f32]) -> Vec<[usize; 2]> {
    edges.sort_by(|&a, &b| steps[a].abs().total_cmp(&steps[b].abs()));
    let mut pairs = Vec::new();
    while let Some(edge) = edges.pop() {
        let undoes = |other: &&usize| {
            -steps[**other] / steps[edge] > 0.5 && edge.abs_diff(**other) <= steps.len() / 3
        };
        let nearest = edges.iter().filter(undoes).min_by_key(|other| other.abs_diff(edge));
        if let Some(&other) = nearest {
            edges.retain(|&rest| rest != other);
            pairs.push([edge.min(other), edge.max(other)]);
        }
    }
    pairs
}
