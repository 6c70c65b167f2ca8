//! What the differences between consecutive frames show of the stage's steps.
//!
//! An object turns gradually. A frame that is far from the one before follows lost frames or a
//! slip, and one that is the same follows no step at all.

use std::f64::consts::PI;

use super::slice::{Jump, Slice, dot};
use crate::statistics::{median, spread};

/// One lost frame makes a squared difference four times as large, or three times at sharp edges.
const SUDDEN: f64 = 2.2;
/// A frame is out of place if another differs from it by under this part as much as the next.
const NEARER: f64 = 0.25;
/// Steps tell nothing if more than this part of a frame is not in the next.
const MOSTLY_NOISE: f64 = 0.25;
/// A detector's blur hides all but one part in this many of its noise from neighbouring columns.
const SMOOTHED: f64 = 30.0;
/// The steps on each side that tell what is usual there.
const AROUND: usize = 5;
/// Interpolating a mirrored view errs by up to this part of its energy.
const MIRRORING: f64 = 1e-3;

/// The frames of a circular scan in their order.
pub(super) struct Steps<'a> {
    slice: Slice<'a>,
    /// The stated radians of a usual step.
    pub step: f64,
    /// The squared difference from each view to the next.
    differences: Vec<f64>,
}

fn distance(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(a, b)| f64::from(a - b).powi(2)).sum()
}

impl<'a> Steps<'a> {
    /// The `slice` holds every view of its strip.
    pub fn new(slice: Slice<'a>) -> Self {
        let angles = &slice.strip.angles;
        let step = median(&mut angles.windows(2).map(|it| it[1] - it[0]).collect::<Vec<_>>());
        let apart = |view| distance(slice.slopes(view - 1), slice.slopes(view));
        Self { differences: (1..angles.len()).map(apart).collect(), step, slice }
    }

    fn apart(&self, first: usize, second: usize) -> f64 {
        distance(self.slice.slopes(first), self.slice.slopes(second))
    }

    fn sizes(&self) -> impl Iterator<Item = f64> {
        (0..=self.differences.len()).map(|view| self.slice.slopes(view)).map(|it| dot(it, it))
    }

    /// Whether every frame shows the object, and none is blank or spoilt all over.
    pub fn are_alike(&self) -> bool {
        let mut sizes: Vec<_> = self.sizes().collect();
        let usual = median(&mut sizes);
        sizes.iter().all(|size| (0.1..10.0).contains(&(size / usual)))
    }

    /// The most of the data's energy that noise and stray spots can be, as no two frames share them.
    pub fn unsteady(&self) -> f64 {
        self.differences.iter().sum::<f64>()
            / (2 * self.differences.len()) as f64
            / self.slice.energy()
    }

    /// The same without the few steps that are sudden.
    pub fn usually_unsteady(&self) -> f64 {
        median(&mut self.differences.clone()) / 2.0 / self.slice.energy()
    }

    /// The usual squared difference over `lag` steps, just before this one and just after it.
    fn usual(&self, step: usize, lag: usize) -> [Option<f64>; 2] {
        let before = (0..AROUND).filter_map(|more| step.checked_sub(lag + more)).collect();
        let after = (step + 1..=self.differences.len().saturating_sub(lag)).take(AROUND).collect();
        [before, after].map(|firsts: Vec<usize>| {
            let mut sizes: Vec<_> = firsts.iter().map(|&it| self.apart(it, it + lag)).collect();
            (sizes.len() > 2).then(|| median(&mut sizes))
        })
    }

    /// Where the stage seems to have turned by more or less than is stated.
    pub fn jumps(&self) -> Vec<Jump> {
        let (angles, differences) = (&self.slice.strip.angles, &self.differences);
        let is_even = |at: usize| ((angles[at + 1] - angles[at]) / self.step - 1.0).abs() < 0.3;
        // Uneven steps, or frames that are mostly noise, have no usual difference.
        let even = (0..differences.len()).filter(|&at| is_even(at)).count();
        if 10 * even < 9 * differences.len() || self.unsteady() > MOSTLY_NOISE {
            return Vec::new();
        }
        let lost = (0..differences.len()).filter_map(|at| Some((at, self.lost_after(at)?)));
        let mut steps: Vec<_> = lost.collect();
        let mut start = 0;
        while start < differences.len() {
            let repeats = self.repeats_from(start);
            steps.extend((start..start + repeats).map(|at| (at, -1.0)));
            start += repeats.max(1);
        }
        steps.retain(|&(after, _)| is_even(after));
        steps.into_iter().map(|(after, count)| Jump { after, radians: count * self.step }).collect()
    }

    /// How many steps from this one on were not taken. Their frames differ by noise alone, and that
    /// begins and ends suddenly.
    fn repeats_from(&self, start: usize) -> usize {
        let (before, rest) = self.differences.split_at(start);
        let mut most = rest[0];
        let is_alike = |it: &&f64| {
            let is_alike = **it <= SUDDEN * most;
            most = most.max(**it);
            is_alike
        };
        let count = rest.iter().take_while(is_alike).count();
        let (run, after) = rest.split_at(count);
        let mean = run.iter().sum::<f64>() / count as f64;
        // Noise makes a step look short now and then, and a few in a row more seldom.
        let sudden = SUDDEN.powf(1.0 + 0.5 / count as f64);
        let stands_out = |side: Vec<f64>, end: f64| {
            side.iter().take(2).all(|it| *it > SUDDEN * end)
                && (side.is_empty() || side.iter().sum::<f64>() > sudden * mean * side.len() as f64)
        };
        let is_sudden = stands_out(before.iter().rev().take(AROUND).copied().collect(), run[0])
            && stands_out(after[..after.len().min(AROUND)].to_vec(), run[count - 1]);
        let is_still = self.apart(start, start + count) <= SUDDEN * mean;
        let is_noise = || mean <= 2.0 * SMOOTHED * self.slice.noise() * self.slice.energy();
        let is_short = 4 * count < self.differences.len();
        if is_sudden && is_still && is_short && is_noise() { count } else { 0 }
    }

    /// How many more steps than one it takes to part the views around it so far.
    fn lost_after(&self, step: usize) -> Option<f64> {
        let own = self.differences[step];
        let usual = self.usual(step, 1).into_iter().flatten().reduce(f64::max)?;
        // A spoilt frame differs from both its neighbours, which are alike.
        let around = [step.checked_sub(1), Some(step).filter(|it| it + 1 < self.differences.len())];
        let is_spoilt = around.into_iter().flatten().any(|it| self.apart(it, it + 2) < own / 2.0);
        // The frames beyond have noise of their own. Four steps for three make 16/9.
        let is_chance = around[0].zip(around[1]).is_some_and(|(before, _)| {
            let usual = self.usual(step, 3).into_iter().flatten().reduce(f64::min);
            usual.is_some_and(|it| self.apart(before, before + 3) < 1.3 * it)
        });
        if own <= SUDDEN * usual || is_spoilt || is_chance {
            return None;
        }
        Some((self.lag_for(step, own).round() - 1.0).max(1.0))
    }

    /// The steps over which the views around this `step` come to differ by so much.
    fn lag_for(&self, step: usize, difference: f64) -> f64 {
        let at_lag = |lag| {
            let sides: Vec<_> = self.usual(step, lag).into_iter().flatten().collect();
            sides.iter().map(|it| it.sqrt()).sum::<f64>() / sides.len() as f64
        };
        let most = self.differences.len() / 4;
        let lag = (2..most).find(|&lag| at_lag(lag) >= difference.sqrt()).unwrap_or(most);
        let [below, above] = [lag - 1, lag].map(at_lag);
        (lag - 1) as f64 + ((difference.sqrt() - below) / (above - below)).clamp(0.0, 1.0).max(0.0)
    }

    /// If half a turn of a parallel beam does not end as it began, mirrored about this column: what
    /// to multiply the angles by so that it does.
    pub fn closing_span(&self, axis: f64) -> Option<f64> {
        let (last, step) = (self.differences.len(), self.step.abs());
        let stated =
            Some((PI - self.slice.strip.arc()) / step).filter(|it| (-0.5..3.0).contains(it))?;
        let from_first = |view: usize| -> f64 {
            let pairs = self.slice.mirrored(0, axis).zip(self.slice.slopes(view));
            pairs.filter_map(|(a, b)| Some(f64::from(a? - b).powi(2))).sum()
        };
        let usual = self.usual(last, stated.round().max(1.0) as usize)[0]?;
        let allowed = SUDDEN * usual + MIRRORING * self.slice.energy();
        let at_end = Some(from_first(last)).filter(|it| *it > allowed)?;
        let nearest =
            (last - last / 4..=last).min_by(|&a, &b| from_first(a).total_cmp(&from_first(b)))?;
        let half_turn = if nearest == last {
            // The first view must lie ahead on the way that the last ones take.
            let lag = self.lag_for(last, at_end);
            let earlier = last - lag.ceil() as usize;
            let is_ahead = from_first(earlier) > 1.7 * (at_end + self.apart(earlier, last));
            is_ahead.then_some(last as f64 + lag)?
        } else {
            let [before, least, after] = [nearest - 1, nearest, nearest + 1].map(from_first);
            let between = (before - after) / (2.0 * (before - 2.0 * least + after));
            (least < allowed.min(at_end / SUDDEN))
                .then_some(nearest as f64 + between.clamp(-0.5, 0.5))?
        };
        Some(PI / (half_turn * step))
    }

    /// Whether most frames are far more like one at another stated angle than like the next.
    pub fn are_shuffled(&self) -> bool {
        let angles = &self.slice.strip.angles;
        let is_out_of_place = |&view: &usize| {
            let is_elsewhere = |other: &usize| {
                (angles[*other] - angles[view]).sin().abs() > (2.0 * self.step.abs()).min(0.5)
            };
            let mut others = (0..angles.len()).filter(is_elsewhere);
            others.any(|other| self.apart(view, other) < NEARER * self.differences[view])
        };
        let looked_at = spread(self.differences.len(), 32);
        2 * looked_at.clone().filter(is_out_of_place).count() > looked_at.len()
    }
}
