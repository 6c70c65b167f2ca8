//! The directions that a scan is blind to.
//!
//! An edge shows in the data only if some ray runs along it. A limited arc, a tilt series and
//! laminography all leave edges that none does: those whose normals lie in the missing wedge.

use std::f64::consts::PI;

use super::{Geometry, Vector};

/// A narrower wedge than this, in degrees on each side of its axis, does no visible harm.
const NARROWEST: f64 = 10.0;
/// The views that are looked at.
const MOST_VIEWS: usize = 1000;

/// The missing wedge, or in laminography the missing cone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wedge {
    /// The unit normal of the edges that are furthest from being seen.
    pub axis: Vector,
    /// How far they are from it, in radians. An arc of 60° leaves 60° on each side.
    pub half_angle: f64,
}

impl Wedge {
    /// By the central rays of these views. The gaps between a few even views are no wedge.
    pub fn of(geometry: &Geometry, views: &[usize]) -> Option<Self> {
        let [row, column] = [geometry.rows, geometry.columns].map(|count| (count - 1) as f64 / 2.0);
        let sampled = views.iter().step_by(views.len().div_ceil(MOST_VIEWS)).chain(views.last());
        let rays: Vec<Vector> = sampled.map(|&view| geometry.ray(view, row, column).1).collect();
        let blindness = |normal: &Vector| {
            rays.iter().fold(1.0, |least: f64, ray| least.min(ray.dot(*normal).abs()))
        };

        // A search among ever closer directions, which begins with all of them.
        let mut axis = Vector::Z;
        for (reach, steps) in [(3.0, 8), (0.4, 4), (0.1, 4), (0.025, 4), (0.006, 4)] {
            let (across, up) = axis.any_orthonormal_pair();
            let offsets = || (-steps..=steps).map(|n| reach * f64::from(n) / f64::from(steps));
            let near = offsets().flat_map(|a| offsets().map(move |b| axis + across * a + up * b));
            let level = (0..36).map(|n| glam::DVec2::from_angle(PI * f64::from(n) / 36.0));
            let level = level.map(|direction| direction.extend(0.0));
            let scored = near.map(Vector::normalize).chain(level).map(|it| (blindness(&it), it));
            axis = scored.max_by(|a, b| a.0.total_cmp(&b.0))?.1;
        }
        let half_angle = blindness(&axis).asin();
        let least = NARROWEST.to_radians().max(2.0 * PI / views.len() as f64);
        (half_angle > least).then_some(Self { axis, half_angle })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Beam, Detector, DetectorShape, Orbit};

    fn of_arc(first: f64, step: f64, count: usize) -> Option<Wedge> {
        let degrees = (0..count).map(|view| first + step * view as f64).collect();
        let geometry = Geometry::new(&Orbit::cone(50.0, 90.0, degrees), &Detector::new(4, 9, 1.0));
        let geometry = geometry.unwrap();
        let wedge = Wedge::of(&geometry, &(0..count).collect::<Vec<_>>())?;
        assert!(wedge.axis.dot(geometry.ray(count / 2, 1.5, 4.0).1).abs() > 0.9999);
        Some(wedge)
    }

    #[test]
    fn an_arc_leaves_a_wedge_about_its_middle_ray() {
        for (first, step, count, expected) in
            [(0.0, 0.5, 61, 75.0), (203.0, -1.0, 91, 45.0), (-76.0, 2.0, 77, 14.0)]
        {
            let found = of_arc(first, step, count).unwrap().half_angle.to_degrees();
            assert!((found - expected).abs() < 0.3, "{found} for {expected}");
        }
    }

    #[test]
    fn half_turns_and_few_even_views_leave_none() {
        for (step, count) in [(1.0, 180), (1.0, 360), (36.0, 10), (90.0, 4), (30.0, 6), (1.0, 1)] {
            assert!(of_arc(7.0, step, count).is_none(), "{count} steps of {step}°");
        }
    }

    #[test]
    fn laminography_leaves_a_cone_about_the_axis() {
        let (rise, level) = 30_f64.to_radians().sin_cos();
        let view = |n: u32| {
            let (s, c) = (f64::from(n) * PI / 30.0).sin_cos();
            [c * level, s * level, rise, 0.0, 0.0, 0.0, -s, c, 0.0, -c * rise, -s * rise, level]
        };
        let vectors: Vec<_> = (0..60).map(view).collect();
        let geometry =
            Geometry::from_vectors(Beam::Parallel, DetectorShape::Flat, [5, 5], &vectors);
        let wedge = Wedge::of(&geometry.unwrap(), &(0..60).collect::<Vec<_>>()).unwrap();
        assert!(wedge.axis.z.abs() > 0.9999 && (wedge.half_angle.to_degrees() - 30.0).abs() < 0.3);
    }
}
