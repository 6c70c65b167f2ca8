//! Suits the regulariser, the start and the stopping rule to a scan with a missing wedge.

use std::f64::consts::FRAC_PI_2;

use super::{Minimisation, Start};
use crate::correction::Correction;
use crate::geometry::{Geometry, Wedge};
use crate::solver::regulariser::Directions;
use crate::solver::{Density, Schedule, Solver, Stopping};

/// The weight across the wedge is this power of the part of the directions that is seen.
const STEEPNESS: f64 = 1.3;
const LEAST_WEIGHT: f64 = 0.05;
/// From this many degrees on each side of the wedge's axis, FBP is too smeared to start from, and
/// weights pay. With a narrower wedge, as in a tilt series, they did harm.
const WIDE: f64 = 35.0;
/// The wedge fills slowly, and an upper bound keeps filling it, so runs stop at these relative changes.
const TOLERANCE: f64 = 0.015;
const BOUNDED_TOLERANCE: f64 = 0.008;

/// Changes nothing if these views leave no wedge, or the options say to ignore it.
pub(super) fn adapt(
    minimisation: &mut Minimisation,
    start: &Start,
    geometry: &Geometry,
    views: &[usize],
) -> Option<Correction> {
    let Minimisation { objective, solver, stopping, .. } = minimisation;
    let asked = objective.wedge_weight;
    if asked == Some(1.0) {
        return None;
    }
    let Some(Wedge { axis, half_angle }) = Wedge::of(geometry, views) else {
        if asked.is_some() {
            log::warn!("these views leave no wedge of directions out, so --wedge has no effect");
        }
        return None;
    };
    let is_wide = half_angle.to_degrees() > WIDE;
    let constraints = &mut objective.constraints;
    let is_quick = matches!(solver, Solver::Pdfw { schedule: Schedule::Auto, .. });
    if let Stopping::WhenSettled { tolerance } = stopping
        && is_quick
    {
        if constraints.density == Density::Bounds || constraints.bounds.max.is_finite() {
            *tolerance = tolerance.or(Some(BOUNDED_TOLERANCE));
        } else if is_wide && matches!(start, Start::Fbp) {
            constraints.density = Density::ShapesStart;
        }
        *tolerance = tolerance.or(Some(TOLERANCE));
    }

    let suited = (1.0 - half_angle / FRAC_PI_2).powf(STEEPNESS).max(LEAST_WEIGHT);
    let weight = asked.or(is_wide.then(|| (100.0 * suited).round() / 100.0))?;
    objective.directions = Directions { axis, weight };
    let mut repeat = format!("--wedge {weight}");
    if let Some(isotropic) = objective.wedge_penalty.take() {
        objective.penalty = isotropic;
        repeat += " --isotropic";
    }
    let description = format!(
        "a wedge of {:.0}° is missing from the views, so differences across it have the weight {weight}",
        2.0 * half_angle.to_degrees()
    );
    Some(Correction::new("wedge", description, "--wedge 1").repeated_by(repeat))
}
