//! The lean of the rotation axis in frames that jump about, which opposite views cannot show.
//!
//! In a parallel beam, the moment Σ g(v) u b of a frame is a sinusoid of the angle, for any function
//! g of the height v. A roll ρ adds ρ Σ (g v − g′ u²) b to it, which is not.

use ndarray::{Array2, ArrayView2};

use super::profiles::angle;
use crate::error::Result;
use crate::geometry::Beam;
use crate::scan::{Scan, Shift};
use crate::statistics::{LeastSquares, spread};

const MOST_VIEWS: usize = 120;
/// The roll must move the object's ends by this many pixels, and be this many times its uncertainty.
const EVIDENT_SHIFT: f64 = 0.3;
const EVIDENT_ERRORS: f64 = 5.0;
/// Beyond this many degrees the first-order model is not to be trusted.
const MOST_DEGREES: f64 = 10.0;

/// The roll in degrees, if there is an evident one. The object must stay between the frames' sides.
pub(super) fn estimate(scan: &Scan, shifts: &[Shift]) -> Result<Option<f64>> {
    let geometry = scan.geometry();
    let [views, rows, columns] = geometry.shape();
    // Only the heights that every view sees are used.
    let lost = shifts.iter().fold(0.0, |most, shift| shift.rows.abs().max(most));
    let reach = (rows - 1) as f64 / 2.0 - f64::from(lost);
    if geometry.beam != Beam::Parallel || views < 12 || reach < 12.0 {
        return Ok(None);
    }
    let [row_pitch, column_pitch] = geometry.pitch_at_axis();
    let (mut reader, mut frame) = (scan.frames()?, Array2::zeros((rows, columns)));
    let (mut equations, mut height) = (Vec::new(), 0.0);
    for view in spread(views, MOST_VIEWS) {
        reader.read(view, 0..rows, frame.view_mut(), None)?;
        let middle = (rows - 1) as f64 / 2.0 - f64::from(shifts[view].rows);
        let moments = Moments::of(frame.view(), middle, reach, column_pitch / row_pitch);
        let (sin, cos) = angle(geometry, view).sin_cos();
        equations.push(Equation { terms: [cos, sin, moments.per_roll], lean: moments.lean });
        height = moments.height;
    }
    let fit = |value_of: &dyn Fn(&Equation) -> f64, unknowns: usize| {
        let mut sums = LeastSquares::default();
        equations.iter().for_each(|equation| sums.add(equation.terms, value_of(equation), 1.0));
        let fit = sums.solve_first(unknowns)?;
        let left = |it: &Equation| value_of(it) - (0..3).map(|k| it.terms[k] * fit[k]).sum::<f64>();
        Some((fit[2], equations.iter().map(|it| left(it).powi(2)).sum::<f64>()))
    };
    // The part of the roll's term that no sinusoid imitates is what measures it.
    let Some(((roll, misfit), (_, lever))) = fit(&|it| it.lean, 3).zip(fit(&|it| it.terms[2], 2))
    else {
        return Ok(None);
    };
    let error = (misfit / (equations.len() - 3) as f64 / lever).sqrt();
    let degrees = (roll.to_degrees() * 100.0).round() / 100.0;
    log::debug!("the axis leans by {degrees}° ± {:.2}°", error.to_degrees());
    let is_evident =
        2.0 * height * roll.abs() > EVIDENT_SHIFT && roll.abs() > EVIDENT_ERRORS * error;
    Ok((is_evident && degrees.abs() <= MOST_DEGREES).then_some(degrees))
}

struct Equation {
    terms: [f64; 3],
    lean: f64,
}

/// Of one frame, over its mass, with lengths in rows.
struct Moments {
    lean: f64,
    /// What a roll of one radian adds to that.
    per_roll: f64,
    /// The object's rms distance from its middle height.
    height: f64,
}

impl Moments {
    /// Of the rows within `reach` of `middle`. A column is `aspect` rows wide.
    fn of(frame: ArrayView2<f32>, middle: f64, reach: f64, aspect: f64) -> Self {
        let air = 0.03 * frame.fold(0.0, |peak, &value| value.max(peak));
        // Each row's height, window and slope of the window, and its sums of b, u b and u² b.
        let lines = frame.outer_iter().enumerate().map(|(row, line)| {
            let v = row as f64 - middle;
            let x = (v / reach).clamp(-1.0, 1.0);
            let mut sums = [0.0; 3];
            for (column, &value) in line.iter().enumerate() {
                let (u, b) =
                    (column as f64 * aspect, f64::from(value * (value / air).clamp(0.0, 1.0)));
                sums = [sums[0] + b, sums[1] + u * b, sums[2] + u * u * b];
            }
            let taper = 1.0 - x.powi(4);
            Line { v, window: taper * taper, slope: -8.0 * taper * x.powi(3) / reach, sums }
        });
        let lines: Vec<_> = lines.collect();
        let total = |of: &dyn Fn(&Line) -> f64| lines.iter().map(of).sum::<f64>();
        let mass = total(&|line| line.window * line.sums[0]);
        let v = total(&|line| line.window * line.v * line.sums[0]) / mass;
        let u = total(&|line| line.window * line.sums[1]) / mass;
        // g is the window times the height above v, which makes the moments blind to a shift.
        let spread = total(&|line| line.window * (line.v - v).powi(2) * line.sums[0]) / mass;
        let width = total(&|Line { v: own, window, slope, sums }| {
            (window + slope * (own - v)) * (sums[2] - 2.0 * u * sums[1] + u * u * sums[0])
        });
        Self {
            lean: total(&|line| line.window * (line.v - v) * line.sums[1]) / mass,
            per_roll: spread - width / mass,
            height: spread.sqrt(),
        }
    }
}

struct Line {
    v: f64,
    window: f64,
    slope: f64,
    sums: [f64; 3],
}
