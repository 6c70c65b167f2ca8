//! The path lengths through a round object, from its outline alone.
//!
//! A short arc of views gives no image to measure lengths in, but a few degrees of tangents fix a
//! circle. Holes only shorten a path, so the rays that read most for their chord are those of
//! solid material.

use super::slice::Ray;
use crate::scan::frames::polynomial::{Polynomial, Sample};
use crate::statistics::LeastSquares;

/// The share of the largest line integral at which the object's shadow is taken to begin.
const EDGE: f32 = 0.12;
/// The most that the tangents may stray from the circle, as a share of its radius.
const OUT_OF_ROUND: f64 = 0.02;
/// The scatter of solid rays about the polynomial, as a share of the diameter.
const SCATTER: f64 = 0.01;

/// `None` unless the outline is a circle, with solid material behind a fair part of it.
pub(super) fn estimate(views: &[Vec<Ray>], largest: f32) -> Option<Polynomial> {
    let [x, y, radius] = circle(views, largest)?;
    let sample = |ray: &Ray| {
        let from_centre =
            f64::from(ray.offset) - x * f64::from(ray.normal[0]) - y * f64::from(ray.normal[1]);
        let length = (1.0 - (from_centre / radius).powi(2)).max(0.0).sqrt() as f32;
        // The shortest chords are at the mercy of the radius.
        (length > 0.2).then_some(Sample { measured: ray.value, length })
    };
    let samples: Vec<_> = views.iter().flatten().filter_map(sample).collect();
    let (mut fitted, mut scale) = (Polynomial::fit(&samples, 3, |_| 1.0)?, 0.3);
    for _ in 0..40 {
        scale = SCATTER.max(0.85 * scale);
        let weight =
            |sample: &Sample| (1.0 + (fitted.residual(sample).max(0.0) / scale).powi(2)).powi(-2);
        fitted = Polynomial::fit(&samples, 3, weight)?;
    }
    let solid = samples.iter().filter(|sample| fitted.residual(sample).abs() < 2.0 * SCATTER);
    (solid.count() * 12 > samples.len()).then_some(fitted)
}

/// The x and y of the centre, and the radius.
fn circle(views: &[Vec<Ray>], largest: f32) -> Option<[f64; 3]> {
    let mut tangents = Vec::new();
    for rays in views {
        let is_inside = |ray: &Ray| ray.value > EDGE * largest;
        let (first, last) = (rays.iter().position(is_inside)?, rays.iter().rposition(is_inside)?);
        if first == 0 || last + 1 == rays.len() || last - first < 8 {
            return None;
        }
        for (edge, inner) in [(&rays[first], &rays[first + 2]), (&rays[last], &rays[last - 2])] {
            // Near a tangent the square of the chord is linear in the offset.
            let (outer_square, inner_square) = (edge.value.powi(2), inner.value.powi(2));
            let beyond = (outer_square / (inner_square - outer_square).max(1e-12)).min(1.5);
            let carried = |edge: f32, inner: f32| f64::from(edge + beyond * (edge - inner));
            let [x, y] = [0, 1].map(|axis| carried(edge.normal[axis], inner.normal[axis]));
            let side = f64::from((edge.offset - inner.offset).signum());
            tangents.push(([x, y, side], carried(edge.offset, inner.offset)));
        }
    }
    let mut sums = LeastSquares::default();
    tangents.iter().for_each(|&(terms, offset)| sums.add(terms, offset, 1.0));
    let [x, y, radius] = sums.solve()?;
    let strays =
        tangents.iter().map(|([a, b, side], offset)| a * x + b * y + side * radius - offset);
    let rms = (strays.map(|stray| stray * stray).sum::<f64>() / tangents.len() as f64).sqrt();
    (rms < OUT_OF_ROUND * radius).then_some([x, y, radius])
}
