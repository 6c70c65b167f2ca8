//! Redundancy weights, which share each line through the object among the rays that measured it.
//!
//! A ray's weight is the angle that its view stands for, times a smooth fraction: a Parker weight
//! on a short scan, or a Wang weight on an offset detector. The fractions of a ray and of its
//! conjugate, which runs the other way, add up to 1.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use pdfw_kernels::footprint::Turns;

use crate::geometry::{Beam, Geometry, Grid, Vector};

/// A gap between views that is no wider than this does not make a short scan.
const BRIDGED_DEGREES: f64 = 5.0;

pub(super) struct Redundancy {
    /// Each view's direction from the axis to the source, and the angle that it stands for.
    azimuths: Vec<f64>,
    angular_steps: Vec<f64>,
    coverage: Coverage,
    /// For a widely offset detector, −1 if its first column is the nearer to the axis, else 1.
    pub short_side: Option<isize>,
    /// For such a detector, the signed distance from the axis to the ray at that edge.
    pub short_edge: f64,
    pub turns: Turns,
}

enum Coverage {
    /// Each line is measured once, as opposite parallel views are merged.
    Once,
    Twice,
    /// From `start` over less than a turn, fading in and out over `fade`.
    Short {
        start: f64,
        length: f64,
        fade: f64,
    },
}

impl Redundancy {
    pub fn new(geometry: &Geometry, views: usize, grid: &Grid) -> Self {
        let towards_source = if geometry.beam == Beam::Parallel { -1.0 } else { 1.0 };
        let azimuth =
            |view: usize| (geometry.views[view].source * towards_source).truncate().to_angle();
        let azimuths: Vec<f64> = (0..views).map(azimuth).collect();

        // An offset detector is of no use short of a full turn, so it bridges a wider gap.
        let bridged = if geometry.short_side().is_some() { 30.0 } else { BRIDGED_DEGREES };
        let (mut angular_steps, mut coverage) = around(&azimuths, TAU, bridged);
        let mut turns = Turns::ALL;
        if let Some(helix) = along_helix(geometry, &azimuths, grid) {
            (angular_steps, turns) = helix;
            coverage = Coverage::Twice;
        }
        let [first, last] = geometry.edge_offsets(0);
        let (short, long) = if first.abs() < last.abs() { (first, last) } else { (last, first) };
        let short_side = geometry.short_side().filter(|_| matches!(coverage, Coverage::Twice));
        if geometry.beam == Beam::Parallel && short_side.is_none() && turns == Turns::ALL {
            // Opposite views are the same view.
            (angular_steps, coverage) = (around(&azimuths, PI, BRIDGED_DEGREES).0, Coverage::Once);
        }
        // If the axis lies off the detector, nothing is measured twice.
        let short_edge = if short * long < 0.0 { short } else { -1e-9 * long };
        Self { azimuths, angular_steps, coverage, short_side, short_edge, turns }
    }

    /// The angle that one ray of a view stands for.
    pub fn share(&self, view: usize, point: Vector, direction: Vector) -> f64 {
        let fraction = match self.coverage {
            Coverage::Once => 1.0,
            Coverage::Twice if self.short_side.is_none() => 0.5,
            // Wang weights, across the overlap of an offset detector.
            Coverage::Twice => {
                smooth_step(0.5 - 0.5 * Geometry::offset_of(point, direction) / self.short_edge)
            }
            // Parker weights, in a form that suits any length of arc.
            Coverage::Short { start, length, fade } => {
                let window = |azimuth: f64| {
                    let along = (azimuth - start).rem_euclid(TAU);
                    smooth_step(along / fade) * smooth_step((length - along) / fade)
                };
                let own = self.azimuths[view];
                let conjugate = 2.0 * direction.truncate().to_angle() + PI - own;
                window(own) / (window(own) + window(conjugate)).max(f64::MIN_POSITIVE)
            }
        };
        self.angular_steps[view] * fraction
    }
}

/// Rises from 0 at 0 to 1 at 1, so that a step and its mirror image add up to 1.
fn smooth_step(at: f64) -> f64 {
    (FRAC_PI_2 * at.clamp(0.0, 1.0)).sin().powi(2)
}

/// Gives each view the directions nearer to it than to any other, but for one wide gap.
fn around(azimuths: &[f64], period: f64, bridged_degrees: f64) -> (Vec<f64>, Coverage) {
    let count = azimuths.len();
    let folded = |view: usize| azimuths[view].rem_euclid(period);
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| folded(a).total_cmp(&folded(b)));
    let after = |place: usize| {
        if place + 1 < count { folded(order[place + 1]) } else { folded(order[0]) + period }
    };
    let mut gaps: Vec<f64> = (0..count).map(|place| after(place) - folded(order[place])).collect();

    let widest = (0..count).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b])).unwrap_or(0);
    let others = (0..count).filter(|&place| place != widest).map(|place| gaps[place]);
    let usual = others.fold(0.0, f64::max);
    let mut coverage = Coverage::Twice;
    if usual > 0.0 && gaps[widest] > (2.5 * usual).max(bridged_degrees.to_radians()) {
        let length = period - gaps[widest] + usual;
        let fade = (length - PI).clamp(10_f64.to_radians(), 45_f64.to_radians());
        coverage = Coverage::Short { start: after(widest) - usual / 2.0, length, fade };
        gaps[widest] = usual;
    }
    let mut angular_steps = vec![0.0; count];
    for (place, &view) in order.iter().enumerate() {
        angular_steps[view] = (gaps[place] + gaps[(place + count - 1) % count]) / 2.0;
    }
    (angular_steps, coverage)
}

/// For a helix of more than a turn: the angular steps, and the turns that each slice takes.
fn along_helix(geometry: &Geometry, azimuths: &[f64], grid: &Grid) -> Option<(Vec<f64>, Turns)> {
    const FADE_TURNS: f64 = 0.1;
    let height = |view: usize| geometry.central_height(view);
    let mut order: Vec<usize> = (0..azimuths.len()).collect();
    order.sort_by(|&a, &b| height(a).total_cmp(&height(b)));
    let (lowest, highest) = (height(order[0]), height(order[order.len() - 1]));
    // Voxels towards the source leave the cone before those on the axis do.
    let seen = 0.7 * geometry.rows as f64 * geometry.pitch_at_axis()[0];
    if highest - lowest < 0.25 * seen {
        return None;
    }
    let apart =
        |pair: &[usize]| ((azimuths[pair[1]] - azimuths[pair[0]] + PI).rem_euclid(TAU) - PI).abs();
    let gaps: Vec<f64> = order.windows(2).map(apart).collect();
    let scanned = gaps.iter().sum::<f64>() / TAU;
    if scanned < 1.0 + FADE_TURNS {
        return None;
    }
    let feed = (highest - lowest) / scanned;
    let count = ((seen / feed).min(scanned) - FADE_TURNS).floor().max(1.0);
    let mut angular_steps = vec![0.0; order.len()];
    for (pair, gap) in order.windows(2).zip(gaps) {
        pair.iter().for_each(|&view| angular_steps[view] += gap / 2.0 / count);
    }
    let slices = |length: f64| (length / grid.dz) as f32;
    let (floor, margin) = (grid.position([-0.5; 3]).z, (count + FADE_TURNS) * feed / 2.0);
    let turns = Turns {
        length: slices(count * feed),
        fade: slices(FADE_TURNS * feed),
        lowest: slices(lowest + margin - floor),
        highest: slices(highest - margin - floor),
    };
    Some((angular_steps, turns))
}
