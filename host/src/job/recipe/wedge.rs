//! Suits the regulariser and the start to a scan with a missing wedge.

use std::f64::consts::FRAC_PI_2;

use crate::correction::Correction;
use crate::geometry::Wedge;
use crate::solver::regulariser::Directions;
use crate::solver::{Density, Objective};

/// The weight across the wedge is this power of the part of the directions that is seen. Unseen
/// views cannot judge it, so it was chosen on the Helsinki training discs.
const STEEPNESS: f64 = 1.3;
/// With less, the regulariser no longer holds the noise along that direction.
const LEAST_WEIGHT: f64 = 0.05;
/// From this many degrees on each side of the wedge's axis, FBP is too smeared to start from, and
/// weights pay. With a narrower wedge, as in a tilt series, they did harm.
const WIDE: f64 = 35.0;

pub(crate) fn is_wide(wedge: Wedge) -> bool {
    wedge.half_angle.to_degrees() > WIDE
}

pub(super) fn allow_for(wedge: Wedge, objective: &mut Objective, may_shape_start: bool) {
    let (Wedge { axis, half_angle }, asked) = (wedge, objective.wedge_weight);
    if asked == Some(1.0) {
        return;
    }
    let (is_wide, constraints) = (is_wide(wedge), &mut objective.constraints);
    let is_bounded = constraints.density == Density::Bounds || constraints.bounds.max.is_finite();
    if is_wide && may_shape_start && !is_bounded {
        constraints.density = Density::ShapesStart;
    }
    let suited = (1.0 - half_angle / FRAC_PI_2).powf(STEEPNESS).max(LEAST_WEIGHT);
    if let Some(weight) = asked.or(is_wide.then(|| (100.0 * suited).round() / 100.0)) {
        objective.directions = Directions { axis, weight };
        objective.penalty = objective.wedge_penalty.clone().unwrap_or(objective.penalty.clone());
    }
}

impl super::Recipe {
    /// Says what is done about a missing wedge, if anything.
    pub fn wedge_correction(&self) -> Option<Correction> {
        let weight = self.objective.directions.weight;
        let description = format!(
            "a wedge of {:.0}° is missing from the views, so differences across it have the weight {weight}",
            2.0 * self.wedge.filter(|_| weight != 1.0)?.half_angle.to_degrees()
        );
        let isotropic = if self.objective.wedge_penalty.is_some() { " --isotropic" } else { "" };
        let correction = Correction::new("wedge", description, "--wedge 1");
        Some(correction.repeated_by(format_args!("--wedge {weight}{isotropic}")))
    }
}
