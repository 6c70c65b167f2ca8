//! Metal that would draw streaks.
//!
//! The line integrals of any object have the same sum in every view. Metal hardens the beam, so the
//! sum falls in the views that look along it, or through one piece at another. Those draw the streaks.
//! Something as dense that keeps its sum draws none, and is left alone.

use ndarray::{Array1, Array2};

use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::Result;
use crate::scan::frames::metal::excess;
use crate::statistics::spread;

/// The views that are looked at for any metal, and then for its sums.
const VIEWS: [usize; 2] = [3, 90];
/// The rest of the object must keep most of its rays.
const MOST_RAYS: f64 = 0.4;
/// The sum must fall with the metal's depth this closely, and by this part of the metal's own.
const CORRELATION: f64 = 0.6;
const HARMFUL: f64 = 0.015;

/// Sums over one frame.
#[derive(Default)]
struct Sums {
    all: f64,
    metal: f64,
    /// Of the squares of what metal adds.
    depth: f64,
    rays: [f64; 2],
}

pub(super) fn settle(calibration: &mut Calibration) -> Result<()> {
    if calibration.settings().bad_pixels != Some(true) || !calibration.is_circular() {
        return Ok(());
    }
    let mut views = calibration.views_in_order();
    views.retain(|view| !calibration.corrections.stand_ins.contains_key(view));
    let (mut reader, mut frame) = (calibration.reader()?, Array2::zeros(calibration.frame_size()));
    let mut sums_of = |at: usize| -> Result<Sums> {
        reader.read(views[at], 0..frame.nrows(), frame.view_mut(), None)?;
        let mut sums =
            Sums { all: frame.fold(0.0, |sum, it| sum + f64::from(*it)), ..Sums::default() };
        let air = 0.5 * (sums.all / frame.len() as f64) as f32;
        for row in frame.rows() {
            for (value, excess) in row.iter().zip(excess(row).into_iter().map(f64::from)) {
                (sums.metal, sums.depth) = (sums.metal + excess, sums.depth + excess * excess);
                sums.rays[0] += f64::from(u8::from(excess > 0.0));
                sums.rays[1] += f64::from(u8::from(*value > 0.2 * air));
            }
        }
        Ok(sums)
    };
    let mut taken =
        |count| spread(views.len(), count).map(&mut sums_of).collect::<Result<Vec<_>>>();
    if views.len() < 12 || taken(VIEWS[0])?.iter().all(|sums| sums.metal == 0.0) {
        return Ok(());
    }
    let sums = taken(VIEWS[1])?;
    // Layers are as dense only edge on, and no other view sees them.
    if 2 * sums.iter().filter(|it| it.metal > 0.0).count() < sums.len() {
        return Ok(());
    }
    let series = |of: fn(&Sums) -> f64| sums.iter().map(of).collect::<Array1<f64>>();
    let (mut all, mut depth) = (series(|it| it.all), series(|it| it.depth));
    // In a fan or a cone, all that is off the axis swells and shrinks once in a turn.
    let across = |axis: usize| {
        let of = |at: usize| calibration.state.geometry.views[views[at]].u[axis];
        spread(views.len(), VIEWS[1]).map(of).collect::<Array1<f64>>()
    };
    let mut usual = vec![Array1::ones(sums.len()), across(0), across(1)];
    while let Some(one) = usual.pop() {
        for other in usual.iter_mut().chain([&mut all, &mut depth]) {
            let along = other.dot(&one) / one.dot(&one).max(f64::MIN_POSITIVE);
            other.scaled_add(-along, &one);
        }
    }
    let fall = -all.dot(&depth) / depth.dot(&depth).sqrt();
    let part = fall * (sums.len() as f64).sqrt() / series(|it| it.metal).sum();
    let (correlation, share) = (
        fall / all.dot(&all).sqrt(),
        series(|it| it.rays[0]).sum() / series(|it| it.rays[1]).sum(),
    );
    log::debug!(
        "{share:.2} of the rays cross metal, which loses {part:.3}, correlating by {correlation:.2}"
    );
    if correlation > CORRELATION && part > HARMFUL && share < MOST_RAYS {
        (calibration.corrections.has_metal, calibration.corrections.needs_weights) = (true, true);
        let text = format!(
            "metal hardens the beam, so the {:.0} % of the object's rays that cross it count for \
             little, and its own values are too low",
            100.0 * share
        );
        calibration.note(Correction::new("metal", text, "--bad-pixels=false"));
    }
    Ok(())
}
