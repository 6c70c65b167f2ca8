//! Broad, soft stripes, which have no edges to be told by.
//!
//! An object looks the same from opposite sides, mirrored about the axis, and a stripe does not. So
//! what breaks that symmetry is a stripe for certain, and shows how large stripes are, scale by
//! scale. The symmetric part is removed only as far as it is no larger, and stays through the scan.
//! Concentric structure that stands out from the stripes is kept.

use std::array::from_fn;
use std::f64::consts::{PI, TAU};

use ndarray::{Array2, ArrayView2, ShapeBuilder};

use super::{SECTORS, Sectors};
use crate::statistics::median;

/// The sums of frames that show the asymmetry: it, and three that show how large it is by chance.
const WITNESSES: usize = 4;
/// The symmetric and the other part of each sector, and then the witnesses.
const LANES: usize = 2 * SECTORS + WITNESSES;
/// The symmetric part of stripes has up to this many times the power of the other, here and there.
const ALIKE: f32 = 6.0;
/// The axis may be out by this many columns, or the object have moved by as much.
const MISPLACED: f32 = 0.6;
/// A ring must be this part of the object's usual value to be worth removing.
const FAINTEST: f32 = 0.05;

/// The evidence of one scan.
pub(crate) struct Broad {
    is_full_turn: bool,
    /// For each view, what it counts in each witness or, over a full turn, in each quarter of the views.
    shares: Vec<[f32; WITNESSES]>,
    /// Indexed `[row, column]`.
    witnesses: [Array2<f32>; WITNESSES],
}

impl Broad {
    pub const FRAMES: u64 = WITNESSES as u64;

    /// `None` unless the views go evenly round a whole circle, or half of one in a parallel beam.
    pub fn new(sectors: &Sectors, is_parallel: bool, shape: (usize, usize)) -> Option<Self> {
        let count = sectors.order.len();
        let step = sectors.arc / (count - 1) as f64;
        let lacks = |arc: f64| (-0.5..2.5).contains(&((arc - sectors.arc) / step));
        let (is_full_turn, mut shares) = (lacks(TAU), vec![[0.0; WITNESSES]; count]);
        if is_full_turn {
            for (at, &view) in sectors.order.iter().enumerate() {
                shares[view][at % 4] = ((count - at % 4).div_ceil(4) as f32).recip();
            }
        } else if is_parallel && lacks(PI) {
            // The last views lead on to the first, mirrored, as any two pairs that far apart do.
            let gap = ((PI - sectors.arc) / step).round().max(1.0) as usize;
            let pairs = |first: usize| [first, first + 1, first + 1 + gap, first + 2 + gap];
            let all =
                [[count - 2, count - 1, 0, 1], pairs(0), pairs(count / 2), pairs(count - 3 - gap)];
            for (witness, places) in all.into_iter().enumerate() {
                let is_mirrored = |at: usize| witness == 0 && at < 2;
                let angle = |at: usize| sectors.along[places[at]] - PI * f64::from(is_mirrored(at));
                for (at, weight) in mismatch(from_fn(angle), step)?.into_iter().enumerate() {
                    let weight = if is_mirrored(at) { -weight } else { weight };
                    shares[sectors.order[places[at]]][witness] = weight as f32;
                }
            }
        } else {
            return None;
        }
        Some(Self { is_full_turn, shares, witnesses: from_fn(|_| Array2::zeros(shape.f())) })
    }

    pub fn add(&mut self, view: usize, frame: ArrayView2<f32>) {
        for (sum, share) in self.witnesses.iter_mut().zip(self.shares[view]) {
            if share != 0.0 {
                sum.scaled_add(share, &frame);
            }
        }
    }

    /// Adds to the narrow `stripes`, given the sectors' sums and counts. Evidence counts from `bar`
    /// standard errors on.
    pub fn add_to(
        &self,
        stripes: &mut Array2<f32>,
        sums: &[(Array2<f32>, usize)],
        axis: f64,
        bar: f32,
    ) {
        let last = stripes.ncols() as f64 - 1.0;
        let twinned = (2.0 * axis - last).ceil() as usize..(2.0 * axis).min(last) as usize + 1;
        // Most scans have none, which a row in four shows.
        let (count, mut has_any) = (if twinned.len() > 32 { stripes.nrows() } else { 0 }, false);
        let (probed, rest): (Vec<_>, Vec<_>) =
            (0..count).partition(|row| row % 4 == count.min(4) / 2);
        for (place, &row) in probed.iter().chain(&rest).enumerate() {
            if place == probed.len() && !has_any {
                break;
            }
            let mut stripes = stripes.row_mut(row);
            let at = |column: usize| -> [f32; SECTORS + WITNESSES] {
                let mut witnesses @ [a, b, c, d] =
                    self.witnesses.each_ref().map(|it| it[[row, column]]);
                if self.is_full_turn {
                    // The mean of every fourth view is symmetric, and the four differ by chance.
                    witnesses = [a + b + c + d, a - b + c - d, a + b - c - d, a - b - c + d]
                        .map(|it| it / 4.0);
                }
                witnesses[0] -= stripes[column];
                from_fn(|lane| match sums.get(lane) {
                    Some((sum, count)) => sum[[row, column]] / *count as f32 - stripes[column],
                    None => witnesses[lane - SECTORS],
                })
            };
            let parts = |column: usize| {
                let place = (2.0 * axis - column as f64).clamp(0.0, last);
                let [own, below, above] = [column, place as usize, place.ceil() as usize].map(at);
                let twin =
                    |lane: usize| below[lane] + place.fract() as f32 * (above[lane] - below[lane]);
                from_fn(|lane| match lane.checked_sub(SECTORS) {
                    None => own[lane].midpoint(twin(lane)),
                    Some(lane) => own[lane].midpoint(-twin(lane)),
                })
            };
            let found = self.in_row(twinned.clone().map(parts).collect(), bar);
            has_any |= !found.is_empty();
            stripes.iter_mut().skip(twinned.start).zip(found).for_each(|(sum, more)| *sum += more);
        }
    }

    /// Nothing, unless the row has a stripe for certain.
    fn in_row(&self, line: Vec<[f32; LANES]>, bar: f32) -> Vec<f32> {
        let (low, high) = (line.iter())
            .fold((f32::MAX, f32::MIN), |(low, high), it| (low.min(it[0]), high.max(it[0])));
        let (mut stripes, mut is_certain) = (vec![0.0; line.len()], false);
        let mut finer = blurred(&line, 1);
        for width in (1..).map(|scale| 1 << scale).take_while(|width| 8 * width < line.len()) {
            let coarser = blurred(&finer, width);
            let band = finer.iter().zip(&coarser).map(|(a, b)| from_fn(|lane| a[lane] - b[lane]));
            let faintest = FAINTEST * (high - low) / line.len() as f32 * width as f32 / 2.0;
            is_certain |=
                self.add_band(&band.collect::<Vec<_>>(), width, faintest, bar, &mut stripes);
            finer = coarser;
        }
        if is_certain { stripes } else { Vec::new() }
    }

    /// Adds the likeliest stripes of one width, and returns whether they are beyond doubt.
    fn add_band(
        &self,
        band: &[[f32; LANES]],
        width: usize,
        faintest: f32,
        bar: f32,
        stripes: &mut [f32],
    ) -> bool {
        let means: Vec<[f32; 3]> = band.iter().map(|it| self.means(it)).collect();
        let powers = |(at, (lanes, &[even, odd, seen])): (usize, (&[f32; LANES], &[f32; 3]))| {
            let spread = |part: &[f32], mean: f32| {
                part.iter().map(|it| (it - mean).powi(2)).sum::<f32>() / (SECTORS - 1) as f32
            };
            let slope = (means[(at + 1).min(band.len() - 1)][0] - means[at.max(1) - 1][0]) / 2.0;
            let chance = lanes[2 * SECTORS + 1..].iter().map(|it| it * it).sum::<f32>() / 3.0;
            // Neighbouring sectors are alike, so the errors of their means are those of fewer.
            let [of_even, of_odd] =
                [spread(&lanes[..SECTORS], even), spread(&lanes[SECTORS..2 * SECTORS], odd)];
            let least = ((MISPLACED * slope).powi(2) + faintest * faintest) / (bar * bar);
            [
                even * even,
                seen * seen,
                (seen - odd).powi(2),
                of_even / 4.0,
                of_odd / 2.0,
                chance,
                least,
            ]
        };
        let powers: Vec<_> = band.iter().zip(&means).enumerate().map(powers).collect();
        let powers = (0..=width.ilog2()).fold(powers, |finer, scale| blurred(&finer, 1 << scale));
        let usual = median(&mut powers.iter().map(|it| it[5]).collect::<Vec<_>>());
        // The variances of the witness and of the sectors' asymmetry.
        let errors = |&[.., of_odd, chance, least]: &[f32; 7]| {
            let of_seen = f64::from(chance.max(usual) + least).max(1e-30);
            [
                of_seen,
                if self.is_full_turn { of_seen } else { f64::from(of_odd + least).max(1e-30) },
            ]
        };

        // Stripes all along the row are what the two agree in.
        let (mut sum, mut weights) = (0.0, 0.0);
        for (&[_, odd, seen], [of_seen, of_odd]) in means.iter().zip(powers.iter().map(errors)) {
            let shared = f64::from(seen * odd) - if self.is_full_turn { of_seen } else { 0.0 };
            (sum, weights) =
                (sum + shared / (of_seen * of_odd), weights + 1.0 / (of_seen * of_odd));
        }
        let (common, error, bar) =
            (sum / weights, (4.0 * width as f64 / weights).sqrt(), f64::from(bar));
        let mut is_certain = common > 1.5 * bar * error && common > f64::from(faintest).powi(2);
        let common = if common > 2.0 * error { common } else { 0.0 };

        for ((stripe, means), powers) in stripes.iter_mut().zip(means).zip(&powers) {
            let ([even, odd, seen], [of_seen, of_odd]) = (means.map(f64::from), errors(powers));
            let [of_all, witnessed, apart, of_even, ..] = powers.map(f64::from);
            // An object that changed between the ends of the scan left no mark in the sectors.
            let here = witnessed - (apart - 4.0 * (of_seen + of_odd)).max(0.0);
            is_certain |= here > bar * bar * of_seen;
            let power = (here - 3.0 * of_seen).max(common).max(1e-30);
            let both = of_seen + of_odd;
            let (odd, of_odd) = ((seen * of_odd + odd * of_seen) / both, of_seen * of_odd / both);
            let alike = (f64::from(ALIKE) * power / of_all).min(1.0);
            *stripe += (power * (odd / (power + of_odd) + alike * even / (power + of_even))) as f32;
        }
        is_certain
    }

    /// The symmetric part of the sectors, the other, and that as the witness has it.
    fn means(&self, lanes: &[f32; LANES]) -> [f32; 3] {
        let mean =
            |part: usize| lanes[part * SECTORS..][..SECTORS].iter().sum::<f32>() / SECTORS as f32;
        let seen = lanes[2 * SECTORS];
        [mean(0), if self.is_full_turn { seen } else { mean(1) }, seen]
    }
}

/// The weights of two pairs of views that give half of any step between the pairs, and nothing for
/// a parabola in their `angles`. `None` if a pair is too close to tell a slope.
fn mismatch(mut angles: [f64; 4], step: f64) -> Option<[f64; 4]> {
    angles[1] = angles[1].min(angles[2] - 1e-3 * step);
    let others = |at: usize| (0..4).filter(move |other| *other != at);
    let weights: [f64; 4] =
        from_fn(|at| others(at).map(|other| (angles[at] - angles[other]).recip()).product());
    let are_apart = (angles[1] - angles[0]).min(angles[3] - angles[2]) > step / 4.0;
    are_apart.then(|| weights.map(|it| it / (2.0 * (weights[2] + weights[3]))))
}

/// By a binomial kernel whose taps are `width` apart, which is its standard deviation too.
fn blurred<const N: usize>(line: &[[f32; N]], width: usize) -> Vec<[f32; N]> {
    let at_column = |column: usize| {
        let [a, b, c, d, e] = from_fn(|tap| {
            &line[(column + tap * width).saturating_sub(2 * width).min(line.len() - 1)]
        });
        from_fn(|lane| (a[lane] + e[lane] + 4.0 * (b[lane] + d[lane]) + 6.0 * c[lane]) / 16.0)
    };
    (0..line.len()).map(at_column).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_half_turn_closes_whether_its_last_view_is_missing_or_repeats_the_first() {
        for count in [59, 60, 61] {
            let angles = || (0..count).map(|view| f64::from(view) * PI / 60.0);
            let mut broad = Broad::new(&Sectors::new(angles()).unwrap(), true, (1, 1)).unwrap();
            // What a mirror turns over changes its sign in half a turn, and a stripe does not.
            for (view, angle) in angles().enumerate() {
                broad.add(view, Array2::from_elem((1, 1), 0.2 + (angle + 0.3).sin() as f32).view());
            }
            let [seen, chance @ ..] = broad.witnesses.map(|it| it[[0, 0]]);
            assert!((seen - 0.2).abs() < 1e-3 && chance.iter().all(|it| it.abs() < 1e-3), "{seen}");
        }
    }
}
