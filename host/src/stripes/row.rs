//! Telling the stripes in one row of the detector from the object's concentric parts.

use std::ops::Range;

use super::{STEADY, Shared};
use crate::statistics::{MEDIAN_DEVIATION, median};

/// The widest stripe that may have soft edges. Wider ones need a sharp edge on each side.
const NARROW: usize = 5;
/// Beside a thin tube's wall, the inner flank of its projection keeps about half of the wall's
/// height, and the edge of a solid rises on by 0.4 of its first step. A stripe stays under this.
const FLANK: f32 = 0.25;
/// Once one edge of a stripe stands out, the other need only do so by this part as much.
const PARTNER: f32 = 0.6;
/// The pixels fall differently on the two sides of the axis, which can leave a thin wall's twin
/// with only about this part of its step...
const TWIN: f32 = 0.35;
/// ...and it is looked for within this many columns, as nothing is mounted exactly on the axis.
const OFF_CENTRE: f32 = 2.5;
/// Faint detail is concentric if, over this many columns on each side, it correlates with its
/// mirror image by this much. Random stripes do so at about one column in a hundred.
const PATTERN: usize = 8;
const MIRRORED: f32 = 0.7;
/// If this part of a row does, all of it is taken to be concentric.
const LAYERED: f32 = 0.25;
/// The slope that a jump is measured from is disturbed by the stripes around it, by this part of
/// their jumps' variance.
const DISTURBED: f32 = 0.1;
/// The usual size of the jumps is measured on three runs of this many columns.
const RUN: usize = 16;

pub(super) struct Row {
    jumps: Vec<f32>,
    errors: Vec<f32>,
    /// The usual size of the jumps in each run, be they noise, faint stripes or the object's.
    usual: Vec<f32>,
    axis: Option<f32>,
    still: f32,
}

/// Jumps that stand out and belong together.
struct Feature {
    columns: Range<usize>,
    /// The column of the largest.
    peak: usize,
}

impl Row {
    pub fn new(shared: &Shared, row: usize, axis: Option<f64>) -> Self {
        let [jumps, errors] = [&shared.jumps, &shared.errors].map(|frame| frame.row(row).to_vec());
        let axis = axis.map(|axis| axis as f32);
        let mut own = Self { jumps, errors, usual: Vec::new(), axis, still: shared.still };
        let whole = spread(own.jumps.iter());
        let of_run = |start| spread(own.jumps[own.near(start + RUN / 2, 3 * RUN / 2)].iter());
        own.usual = (0..own.len()).step_by(RUN).map(|start| of_run(start).max(whole)).collect();
        own
    }

    fn len(&self) -> usize {
        self.jumps.len()
    }

    fn near(&self, column: usize, reach: usize) -> Range<usize> {
        let end = self.len().min(column + reach + 1);
        column.saturating_sub(reach).min(end)..end
    }

    /// What the jump at a column would be by chance. One error is uncertain, so nine are asked.
    fn chance(&self, column: usize) -> f32 {
        median(&mut self.errors[self.near(column, 4)].to_vec()).max(self.usual[column / RUN])
    }

    fn stands_out(&self, column: usize, bar: f32) -> bool {
        let size = self.jumps[column].abs();
        size > (bar * self.usual[column / RUN]).max(STEADY * self.errors[column])
            && size > bar * self.chance(column)
    }

    /// What each column reads too much. Jumps stand out from `bar` times chance on.
    pub fn stripes(&self, bar: f32, has_faint: bool) -> Vec<f32> {
        let (mut stripes, features) = (vec![0.0; self.len()], self.features(PARTNER * bar));
        // Where a twin can be asked, the flank is not the only witness.
        let narrow = |feature: &Feature| {
            let is_twinned = self.twinned().contains(&feature.peak);
            self.narrow(feature, if is_twinned { 2.0 * FLANK } else { FLANK })
        };
        let edges = features.iter().filter(|feature| self.narrow(feature, FLANK).is_none());
        let mut in_bands = Vec::new();
        for pair in self.paired(edges.collect()) {
            let [start, end] = pair.map(|edge| edge.peak);
            if pair.iter().any(|edge| self.stands_out(edge.peak, bar) && narrow(edge).is_none())
                && pair.iter().all(|edge| self.is_sharp(edge.peak))
                && !pair.iter().all(|edge| self.is_concentric(edge.peak))
            {
                let height = self.jumps[start].midpoint(-self.jumps[end]);
                stripes[start..end].iter_mut().for_each(|stripe| *stripe += height);
                in_bands.extend([start, end]);
            }
        }
        // The jumps that tell nothing of faint stripes.
        let mut are_taken = vec![false; self.len()];
        in_bands.iter().for_each(|&edge| are_taken[edge] = true);
        for feature in features.iter().filter(|feature| self.stands_out(feature.peak, bar)) {
            let Feature { columns, peak } = feature;
            are_taken[columns.start - 1..self.near(columns.end, 0).end].fill(true);
            let is_stripe = !in_bands.contains(peak) && !self.is_concentric(*peak);
            if let Some((start, heights)) = narrow(feature).filter(|_| is_stripe) {
                are_taken[start..=start + heights.len()].fill(true);
                stripes[start..].iter_mut().zip(heights).for_each(|(sum, height)| *sum += height);
            }
        }
        if has_faint {
            stripes.iter_mut().zip(self.faint(&are_taken)).for_each(|(sum, faint)| *sum += faint);
        }
        stripes
    }

    fn features(&self, bar: f32) -> Vec<Feature> {
        let mut features: Vec<Feature> = Vec::new();
        for column in (1..self.len()).filter(|&at| self.stands_out(at, bar)) {
            match features.last_mut() {
                Some(last) if column < last.columns.end + 3 => {
                    last.columns.end = column + 1;
                    if self.jumps[column].abs() > self.jumps[last.peak].abs() {
                        last.peak = column;
                    }
                }
                _ => features.push(Feature { columns: column..column + 1, peak: column }),
            }
        }
        features
    }

    /// The first column and the heights of the narrowest stripe that accounts for a feature: its
    /// jumps must lead back to the level that they left, but for the part `flank` of its height.
    fn narrow(&self, Feature { columns, peak }: &Feature, flank: f32) -> Option<(usize, Vec<f32>)> {
        let spans = (0..=NARROW).flat_map(|more| (0..=more).map(move |left| (left, more - left)));
        spans.into_iter().find_map(|(left, right)| {
            let span = columns.start.checked_sub(left)?..columns.end + right;
            let jumps = self
                .jumps
                .get(span.clone())
                .filter(|_| left + right == 0 || span.len() <= NARROW + 1)?;
            let mut heights: Vec<f32> = (jumps.iter())
                .scan(0.0, |height, jump| {
                    *height += jump;
                    Some(*height)
                })
                .collect();
            let left_over = heights.pop()?;
            let height = heights.iter().fold(0.0, |most: f32, height| most.max(height.abs()));
            heights.iter_mut().for_each(|height| *height -= left_over / 2.0);
            let returns = jumps.iter().any(|jump| -jump / self.jumps[*peak] > 1.0 - flank);
            // An edge must not be cut in two by the end of the span.
            let beyond = [span.start.wrapping_sub(1), span.end].map(|at| self.jumps.get(at));
            let wider = left_over + beyond.into_iter().flatten().sum::<f32>();
            (returns && left_over.abs().max(wider.abs() / 2.0) < flank * height)
                .then_some((span.start, heights))
        })
    }

    /// Whether the jump at a column lies where nothing moves, or has a twin across the axis.
    fn is_concentric(&self, column: usize) -> bool {
        let Some(axis) = self.axis else { return false };
        let (own, place) = (self.jumps[column], column as f32 - 0.5);
        let least = (TWIN * own.abs()).max(3.0 * self.usual[column / RUN]);
        let mirror = 2.0 * axis - place + 0.5;
        let twins = (mirror - OFF_CENTRE).ceil() as usize..(mirror + OFF_CENTRE + 1.0) as usize;
        let mut twins = twins.filter_map(|twin| self.jumps.get(twin));
        (place - axis).abs() < self.still || twins.any(|twin| -twin * own.signum() > least)
    }

    fn is_sharp(&self, edge: usize) -> bool {
        let allowed = (FLANK * self.jumps[edge].abs()).max(2.5 * self.chance(edge));
        self.near(edge, 1)
            .all(|other| other == edge || self.jumps[other] * self.jumps[edge].signum() < allowed)
    }

    /// Joins each edge, from the highest down, to the nearest that undoes it. All are paired before
    /// any is judged, lest an edge that has lost its own partner take another's.
    fn paired<'a>(&self, mut edges: Vec<&'a Feature>) -> Vec<[&'a Feature; 2]> {
        let jump = |edge: &Feature| self.jumps[edge.peak];
        edges.sort_by(|a, b| jump(a).abs().total_cmp(&jump(b).abs()));
        let mut pairs = Vec::new();
        while let Some(edge) = edges.pop() {
            let undoing = (0..edges.len()).filter(|&at| -jump(edges[at]) / jump(edge) > 0.5);
            if let Some(nearest) = undoing.min_by_key(|&at| edges[at].peak.abs_diff(edge.peak)) {
                let other = edges.remove(nearest);
                pairs.push(if edge.peak < other.peak { [edge, other] } else { [other, edge] });
            }
        }
        pairs
    }

    /// The columns whose mirror images are on the detector too, or all if those are too few to
    /// learn the size of faint stripes from.
    fn twinned(&self) -> Range<usize> {
        let both = self.axis.map(|axis| {
            let start = (2.0 * axis - (self.len() - 1) as f32).ceil() as usize;
            start..self.len().min((2.0 * axis + 1.0) as usize)
        });
        both.filter(|both| both.len() >= RUN).unwrap_or(0..self.len())
    }

    /// For each column, whether the jumps around it are those around its mirror image.
    fn mirrored(&self) -> Vec<bool> {
        let mut mirrored = vec![false; self.len()];
        let Some(axis) = self.axis else { return mirrored };
        // The sum of two jumps depends less on how the pixels fall.
        let slopes: Vec<f32> =
            self.jumps.windows(2).map(|pair| pair[0] + pair[1]).chain([0.0]).collect();
        for shift in [-1.0, -0.5, 0.0, 0.5, 1.0] {
            let mut sums = vec![[0.0; 3]];
            for (column, &own) in slopes.iter().enumerate() {
                let place = 2.0 * axis + shift - column as f32;
                let pair = slopes.get(place as usize..place as usize + 2);
                let twin = (pair.filter(|_| place >= 0.0))
                    .map_or(0.0, |pair| pair[0] + place.fract() * (pair[1] - pair[0]));
                let terms = [-own * twin, own * own, twin * twin];
                sums.push(std::array::from_fn(|n| sums[column][n] + f64::from(terms[n])));
            }
            for (column, is_mirrored) in mirrored.iter_mut().enumerate() {
                let Range { start, end } = self.near(column, PATTERN);
                let [both, own, twin] = [0, 1, 2].map(|n| sums[end][n] - sums[start][n]);
                *is_mirrored |=
                    both > 0.0 && both * both > f64::from(MIRRORED).powi(2) * own * twin;
            }
        }
        // Layers near the size of a pixel match their mirror image only here and there.
        let share = mirrored.iter().filter(|it| **it).count() as f32 / self.twinned().len() as f32;
        if share > LAYERED { vec![true; self.len()] } else { mirrored }
    }

    /// For each column that has a mirror image, the size of its stripe and its jump in standard
    /// errors. Both are 0 where the mirror image is alike.
    pub fn unmirrored(&self) -> Vec<(f32, f32)> {
        let mirrored = self.mirrored();
        let faint = self.faint(&vec![false; self.len()]);
        let sizes = |at: usize| match mirrored[at] {
            true => (0.0, 0.0),
            false => (faint[at].abs(), self.jumps[at].abs() / self.errors[at]),
        };
        self.twinned().map(sizes).collect()
    }

    /// The likeliest stripes s, if they are Gaussian: they minimise Σ s² + Σ w (Δs − jump)², where
    /// w is their variance over that of the jump's error.
    fn faint(&self, are_taken: &[bool]) -> Vec<f32> {
        let (mirrored, twinned) = (self.mirrored(), self.twinned());
        let plain = twinned.clone().filter(|&column| !mirrored[column]);
        let size = spread(plain.map(|column| &self.jumps[column]));
        let weight = |column: usize| {
            if column == 0 || column == self.len() || are_taken[column] || mirrored[column] {
                return 0.0;
            }
            // Where no twin can be asked, what is far rougher than the stripes is the object's.
            let is_rough = !twinned.contains(&column) && self.usual[column / RUN] > 2.0 * size;
            if is_rough || size == 0.0 {
                0.0
            } else {
                0.5 / (DISTURBED + (self.errors[column] / size).powi(2))
            }
        };
        // Thomas's algorithm: each stripe is a part of the next one, plus a rest.
        let (mut parts, mut stripes) = (vec![0.0; self.len()], vec![0.0; self.len()]);
        let (mut part, mut rest) = (0.0, 0.0);
        for column in 0..self.len() {
            let [before, after] = [column, column + 1].map(weight);
            let pull = before * (self.jumps[column] + rest)
                - after * self.jumps.get(column + 1).unwrap_or(&0.0);
            let diagonal = 1.0 + before * (1.0 - part) + after;
            (part, rest) = (after / diagonal, pull / diagonal);
            (parts[column], stripes[column]) = (part, rest);
        }
        (1..self.len()).rev().for_each(|at| stripes[at - 1] += parts[at - 1] * stripes[at]);
        stripes
    }
}

/// The standard deviation that the median magnitude implies.
fn spread<'a>(values: impl Iterator<Item = &'a f32>) -> f32 {
    let mut sizes: Vec<f32> = values.map(|value| value.abs()).collect();
    median(&mut sizes) / MEDIAN_DEVIATION
}
