//! Finds the bottom of a curve of errors over a smoothing parameter, from a few of its values.

use super::judge::Score;
use crate::error::Result;

/// The most rungs on either side of the first.
const REACH: i32 = 8;
/// The points between two rungs at which the curve is interpolated.
const FINENESS: i32 = 32;

pub(super) struct Ladder {
    ratio: f64,
    /// The power of the ratio on the lowest rung, and the scores from there up.
    lowest: i32,
    scores: Vec<Score>,
}

impl Ladder {
    /// Scores factors that are powers of `ratio`, from 1: downwards while that gains more than half
    /// of `negligible` dB, and then, if it `may_rise`, upwards until that loses more than all of it.
    pub fn walk(
        ratio: f64,
        negligible: f64,
        may_rise: bool,
        mut score_at: impl FnMut(f64) -> Result<Score>,
    ) -> Result<Self> {
        let mut ladder = Self { ratio, lowest: 0, scores: vec![score_at(1.0)?] };
        while ladder.lowest > -REACH {
            ladder.lowest -= 1;
            ladder.scores.insert(0, score_at(ratio.powi(ladder.lowest))?);
            let errors = ladder.errors();
            if errors[1] - errors[0] <= negligible / 2.0 {
                break;
            }
        }
        let above = |ladder: &Self| ladder.lowest + ladder.scores.len() as i32;
        while may_rise && above(&ladder) <= REACH {
            if ladder.errors().last().is_some_and(|error| *error > negligible) {
                break;
            }
            ladder.scores.push(score_at(ratio.powi(above(&ladder)))?);
        }
        Ok(ladder)
    }

    /// The largest factor whose error is within this many dB of the least. It lies between the
    /// rungs, so that a near tie cannot make it jump.
    pub fn strongest_within(&self, slack: f64) -> f64 {
        let errors = self.errors();
        let places = 0..=FINENESS * (errors.len() as i32 - 1);
        let curve: Vec<f64> =
            places.map(|at| interpolate(&errors, f64::from(at) / f64::from(FINENESS))).collect();
        let allowed = curve.iter().copied().fold(f64::INFINITY, f64::min) + slack;
        let last = curve.iter().rposition(|error| *error <= allowed).unwrap_or(0);
        let beyond =
            curve.get(last + 1).map_or(0.0, |next| (allowed - curve[last]) / (next - curve[last]));
        self.ratio.powf(f64::from(self.lowest) + (last as f64 + beyond) / f64::from(FINENESS))
    }

    pub fn best(&self) -> Score {
        *self.scores.iter().min_by(|a, b| a.total().total_cmp(&b.total())).expect("it has a rung")
    }

    /// In dB above that of the best rung.
    fn errors(&self) -> Vec<f64> {
        let best = self.best();
        self.scores.iter().map(|it| best.decibels(it.total(), best.total())).collect()
    }
}

/// Between two values, with the lesser of the bends at them, so that it never swings beyond the data.
fn interpolate(values: &[f64], place: f64) -> f64 {
    let below = (place as usize).min(values.len() - 2);
    let bend =
        |at: usize| Some(values.get(at.checked_sub(1)?)? - 2.0 * values[at] + values.get(at + 1)?);
    let bend = [below, below + 1].into_iter().filter_map(bend).reduce(f64::min).unwrap_or(0.0);
    let part = place - below as f64;
    values[below] + part * (values[below + 1] - values[below] - 0.5 * (1.0 - part) * bend.max(0.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Over errors in dB, as a function of the factor's logarithm to the base 2.
    fn strongest(may_rise: bool, error: impl Fn(f64) -> f64) -> f64 {
        let score = |factor: f64| Score {
            unseen: 3.0 + 10_f64.powf(error(factor.log2()) / 10.0),
            noise: 3.0,
            ..Score::default()
        };
        Ladder::walk(2.0, 0.1, may_rise, |at| Ok(score(at))).unwrap().strongest_within(0.1).log2()
    }

    #[test]
    fn a_parabola_is_found_on_either_side_and_between_the_rungs() {
        for bottom in [-4.3, -0.5, 0.0, 0.49, 0.51, 3.2] {
            let found = strongest(true, |at| 0.4 * (at - bottom).powi(2));
            assert!((found - (bottom + 0.5)).abs() < 0.01, "{found} for {bottom}");
        }
    }

    #[test]
    fn a_flat_foot_gives_its_upper_end_and_the_ladder_has_ends() {
        let found = strongest(true, |at| (at - 2.0).max(0.0).powi(2));
        assert!((2.0..2.35).contains(&found), "{found}");
        assert!((strongest(true, |at| at) + 7.9).abs() < 1e-6);
        assert_eq!([true, false].map(|may_rise| strongest(may_rise, |at| -at)), [8.0, 0.0]);
    }
}
