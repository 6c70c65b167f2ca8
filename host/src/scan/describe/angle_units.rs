//! Telling degrees from radians.

use super::description::AngleUnit;

pub(crate) fn unit_named(word: &str) -> Option<AngleUnit> {
    match word.trim().to_lowercase().as_str() {
        "deg" | "degree" | "degrees" | "°" => Some(AngleUnit::Degrees),
        "rad" | "radian" | "radians" => Some(AngleUnit::Radians),
        _ => None,
    }
}

/// Nobody scans over a few degrees, but 1.5 to 7 radians is a quarter of a turn to a whole one.
pub(crate) fn looks_like_radians(angles: &[f64]) -> bool {
    angles.len() >= 8 && (1.5..7.0).contains(&span(angles))
}

pub(crate) fn span(angles: &[f64]) -> f64 {
    let most = angles.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    most - angles.iter().copied().fold(f64::INFINITY, f64::min)
}
