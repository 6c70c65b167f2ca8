//! `--align`: a shift for each frame.
//!
//! The frames' profiles give a first estimate, which copes with jumps of any size. Each frame is
//! then matched to the reprojection of a coarse volume, which holds in any geometry.

mod profiles;
mod reprojection;
mod roll;

use ndarray::Array2;

use crate::correction::Correction;
use crate::error::Result;
use crate::job::system::Runner;
use crate::scan::{Scan, Shift};

/// The most pixels along a side of the frames in each stage of matching, and its passes.
const STAGES: [Stage; 2] = [Stage { pixels: 48, passes: 12 }, Stage { pixels: 160, passes: 8 }];

#[derive(Clone, Copy)]
struct Stage {
    pixels: usize,
    passes: usize,
}

/// The calibrated `scan` with its frames aligned. The first rank finds the shifts for all.
pub(crate) fn aligned(runner: &mut Runner, scan: &Scan) -> Result<Scan> {
    let (ranks, [views, rows, columns]) = (runner.machine.ranks, scan.geometry().shape());
    let (mut shifts, mut degrees) = (vec![Shift::default(); views], None);
    if ranks.is_first() {
        let first = profiles::estimate(scan, &mut runner.watch)?;
        if first.is_in_view && scan.may_straighten() {
            degrees = roll::estimate(scan, &first.shifts)?;
        }
        shifts = first.shifts;
    }
    let degrees = ranks.gather(degrees.unwrap_or(0.0))[0];
    let scan = &if degrees == 0.0 { scan.clone() } else { scan.straightened(degrees)? };
    if ranks.is_first() {
        if degrees != 0.0 {
            shifts = profiles::estimate(scan, &mut runner.watch)?.shifts;
        }
        let bin = |stage: &Stage| rows.max(columns).div_ceil(stage.pixels);
        let mut stages = STAGES.to_vec();
        stages.dedup_by_key(|stage| bin(stage));
        for stage in stages {
            reprojection::refine(runner, scan, bin(&stage), stage.passes, &mut shifts)?;
        }
    }
    for shift in &mut shifts {
        // Rounded, so that the last bits of another processor seldom change the data.
        let rounded = [shift.columns, shift.rows].map(|pixels| (pixels * 64.0).round() / 64.0);
        [shift.columns, shift.rows] = ranks.gather(rounded)[0];
    }
    let correction = correction(&shifts);
    correction.announce();
    Ok(scan.shifted(&shifts, correction))
}

fn correction(shifts: &[Shift]) -> Correction {
    let sizes = shifts.iter().map(|shift| shift.columns.hypot(shift.rows));
    let rms = (sizes.clone().map(|size| size * size).sum::<f32>() / shifts.len() as f32).sqrt();
    let most = sizes.fold(0.0, f32::max);
    let text =
        format!("the frames are aligned, by shifts of {rms:.2} pixels rms and {most:.2} at most");
    let shown = Array2::from_shape_fn((2, shifts.len()), |(axis, view)| {
        [shifts[view].columns, shifts[view].rows][axis]
    });
    Correction::new("align", text, "--align=false")
        .showing(shown.view(), "Each view's shift, sideways (below) and upwards (above)")
}
