//! How much of one slice's data no image at all can explain in a given geometry.
//!
//! The data are blurred to a few dozen cells and differenced along the detector, which hides what
//! a drifting beam or scatter adds to a whole view. A grid of points is fitted to them by least
//! squares. It has a projector of its own, so that the answer is the same on every device.

use std::ops::{Index, IndexMut};

use ndarray::{Array2, Axis};

use crate::statistics::{LeastSquares, quantile};

/// Points are projected onto this many places in each cell, and then blurred.
const FINE: usize = 4;
/// The blur is a Gaussian one cell wide, which a grid of one point a cell resolves. It is cut off here.
const REACH: usize = 4;
const TAPS: usize = 2 * REACH * FINE;
/// Differenced data are well conditioned, and this many steps of conjugate gradients fit them.
const STEPS: usize = 16;
/// An object that leaves the view is modelled out to this many times its radius.
const BEYOND: f64 = 1.4;

/// A part of the geometry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Part {
    /// The column of the axis.
    Axis,
    /// The radians that a column spans at the source. It is negative if the turn is reversed.
    Spread,
    /// What the angles are multiplied by.
    Span,
    /// The rows that a helix rises in a turn.
    Feed,
}

/// A step that the stage took beyond the stated one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Jump {
    /// The view of the strip before it.
    pub after: usize,
    pub radians: f64,
}

/// A value for each [`Part`], in the pixels of a [`Strip`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Pose([f64; 4]);

impl Pose {
    pub fn with(mut self, part: Part, value: f64) -> Self {
        self[part] = value;
        self
    }
}

impl Index<Part> for Pose {
    type Output = f64;

    fn index(&self, part: Part) -> &f64 {
        &self.0[part as usize]
    }
}

impl IndexMut<Part> for Pose {
    fn index_mut(&mut self, part: Part) -> &mut f64 {
        &mut self.0[part as usize]
    }
}

/// The binned rows in which some views see one slice. Only a helix has more than one.
pub(super) struct Strip {
    /// Indexed `[view][row][column]`.
    pub values: Vec<f32>,
    pub rows: usize,
    pub columns: usize,
    /// The row that sees the slice at angle 0.
    pub row: f64,
    /// In radians.
    pub angles: Vec<f64>,
    pub is_arc: bool,
}

impl Strip {
    /// The radians from the least angle to the greatest.
    pub fn arc(&self) -> f64 {
        let ends = |pick: fn(f64, f64) -> f64| self.angles.iter().copied().reduce(pick);
        ends(f64::max).zip(ends(f64::min)).map_or(0.0, |(most, least)| most - least)
    }

    /// The column of the mean centre of mass, which is near the axis if the object is in view.
    pub fn centre_of_mass(&self) -> f64 {
        let (mut mass, mut moment) = (0.0, 0.0);
        for line in self.values.chunks(self.columns) {
            let air = line.iter().copied().fold(f32::INFINITY, f32::min);
            for (column, value) in line.iter().map(|value| f64::from(value - air)).enumerate() {
                (mass, moment) = (mass + value, moment + value * column as f64);
            }
        }
        moment / mass
    }

    /// Whether the object reaches the sides, which then read unlike air or unlike each other.
    pub fn is_cut(&self) -> bool {
        let sides = self.values.chunks(self.columns).map(|line| {
            let (least, most) =
                line.iter().fold((line[0], line[0]), |(a, b), &it| (a.min(it), b.max(it)));
            let last = line.len() - 1;
            let slope = (line[2] - line[0]).abs().max((line[last - 2] - line[last]).abs());
            // The median bend is 1.65 times the noise, which the slope has 5.7 times over.
            let mut bends: Vec<_> =
                line.windows(3).map(|it| (it[0] - 2.0 * it[1] + it[2]).abs()).collect();
            let noise = *bends.select_nth_unstable_by(last / 2, f32::total_cmp).1;
            (line[0].max(line[last]) - least).max(4.0 * slope) > 0.1 * (most - least) + 6.0 * noise
        });
        20 * sides.filter(|&is_cut| is_cut).count() > self.angles.len() * self.rows
    }
}

/// A strip at one resolution.
pub(super) struct Slice<'a> {
    pub strip: &'a Strip,
    /// The columns in a cell, and the column of the first sample.
    pub cell: f64,
    first: f64,
    samples: usize,
    views: Vec<usize>,
    /// Indexed `[view][row][sample]`.
    slopes: Vec<f32>,
    taps: [f32; TAPS],
    is_cut: bool,
    /// The most radius that is modelled, in cells.
    widest: f64,
    /// The other steps shrink to make room for these, so that the angles keep their span.
    pub jumps: Vec<Jump>,
}

/// Where a point falls on a view's fine line, and what it adds there and to the next place.
type Footprint = (u32, [f32; 2]);

impl<'a> Slice<'a> {
    /// The most memory of a slice and of one fit.
    pub fn bytes(cells: usize, views: usize, rows: usize) -> usize {
        let points = (std::f64::consts::PI * (cells as f64 + 2.0).powi(2)) as usize;
        views * (points * size_of::<Footprint>() + (rows + 16) * cells * size_of::<f32>())
            + 48 * points
    }

    pub fn new(strip: &'a Strip, cells: usize, most_views: usize) -> Self {
        let (is_cut, cells) = (strip.is_cut(), cells.min(strip.columns / 2));
        let cell = strip.columns as f64 / cells as f64;
        // The blur must not reach for what lies beyond the detector, unless that is air.
        let margin = if is_cut { 2 } else { 0 };
        let (first, samples) = ((margin as f64 + 0.5) * cell - 0.5, cells - 2 * margin);
        let (all, kept) = (strip.angles.len(), strip.angles.len().min(most_views));
        let views: Vec<_> = (0..kept).map(|view| view * (all - 1) / (kept - 1)).collect();
        let bell = |sample: usize| {
            let from = move |column: usize| (column as f64 + 0.5 - first) / cell - sample as f64;
            (0..strip.columns - 1).map(move |column| (-0.5 * from(column).powi(2).min(60.0)).exp())
        };
        let bells: Vec<Vec<f32>> =
            (0..samples).map(|sample| bell(sample).map(|it| it as f32).collect()).collect();
        let mut slopes = Vec::new();
        for view in &views {
            let frame = &strip.values[view * strip.rows * strip.columns..];
            for line in frame.chunks(strip.columns).take(strip.rows) {
                let steps: Vec<_> = line.windows(2).map(|pair| pair[1] - pair[0]).collect();
                slopes.extend(bells.iter().map(|bell| dot(bell, &steps) as f32));
            }
        }
        let taps = std::array::from_fn(|tap| {
            let from = tap as f32 / FINE as f32 - REACH as f32;
            from * (-0.5 * from * from).exp()
        });
        let (widest, jumps) = (cells as f64, Vec::new());
        Self { strip, cell, first, samples, views, slopes, taps, is_cut, widest, jumps }
    }

    /// What the span is multiplied by if the other steps stay as they are stated.
    pub fn span_with_jumps(&self) -> f64 {
        let (angles, added) = (&self.strip.angles, self.added_before(usize::MAX));
        let count = angles.len() as f64;
        1.0 + added / ((angles[angles.len() - 1] - angles[0]) * count / (count - 1.0))
    }

    fn added_before(&self, view: usize) -> f64 {
        self.jumps.iter().filter(|jump| jump.after < view).map(|jump| jump.radians).sum()
    }

    fn angle(&self, view: usize, pose: &Pose) -> f64 {
        let added = self.added_before(view) - self.added_before(usize::MAX) / 2.0;
        let room = if self.jumps.is_empty() { 1.0 } else { self.span_with_jumps() };
        (self.strip.angles[view] + added) / room * pose[Part::Span]
    }

    /// What the best image leaves of the data, which are scaled to a sum of squares of 1.
    pub fn residual(&self, pose: &Pose) -> Vec<f32> {
        self.fit(pose, &mut [])
    }

    /// The misfit if each frame may move sideways, and the columns from one extreme of that to the
    /// other. What a displaced object or axis would do does not count.
    pub fn moving(&self, pose: &Pose) -> (f64, f64) {
        let mut shifts = vec![0.0; self.views.len()];
        let left = (0..4).fold(Vec::new(), |_, _| self.fit(pose, &mut shifts));
        let terms = |view: usize| {
            let (sin, cos) = self.angle(view, pose).sin_cos();
            [1.0, sin, cos]
        };
        let (mut sums, moved) = (LeastSquares::default(), || self.views.iter().zip(&shifts));
        moved().for_each(|(&view, &shift)| sums.add(terms(view), shift.into(), 1.0));
        let steady = sums.solve().unwrap_or_default();
        let rest = moved().map(|(&view, &shift)| {
            shift - terms(view).iter().zip(steady).map(|(a, b)| a * b).sum::<f64>() as f32
        });
        let [low, high] = [0.05, 0.95].map(|share| quantile(rest.clone(), share));
        (dot(&left, &left), f64::from(high - low) * self.cell)
    }

    /// If there are `shifts`, in cells for each view, it takes one step towards the best too.
    fn fit(&self, pose: &Pose, shifts: &mut [f32]) -> Vec<f32> {
        let (footprints, mut left) = (self.footprints(pose, shifts), self.data(pose));
        let sideways: Vec<_> =
            left.chunks(self.samples).take(shifts.len()).map(|it| self.derivative(it)).collect();
        // Takes out of each view what a shift explains, and returns those shifts.
        let unshift = |views: &mut [f32]| -> Vec<f32> {
            let of_view = |(view, way): (&mut [f32], &Vec<f32>)| {
                let part = (dot(view, way) / dot(way, way).max(1e-30)) as f32;
                view.iter_mut().zip(way).for_each(|(value, way)| *value -= part * way);
                -part
            };
            views.chunks_mut(self.samples).zip(&sideways).map(of_view).collect()
        };
        shifts.iter_mut().zip(unshift(&mut left)).for_each(|(shift, more)| *shift += more);
        let points = footprints.len() / self.views.len();
        let (mut gradient, mut direction) = (vec![0.0; points], vec![0.0; points]);
        let (mut change, mut before) = (vec![0.0; left.len()], f64::INFINITY);
        let mut line = vec![0.0; self.line()];
        for _ in 0..STEPS {
            gradient.fill(0.0);
            for (view, left) in footprints.chunks(points).zip(left.chunks(self.samples)) {
                line.fill(0.0);
                for (sample, left) in left.iter().enumerate() {
                    let places = line[sample * FINE..][..TAPS].iter_mut();
                    places.zip(&self.taps).for_each(|(place, tap)| *place += tap * left);
                }
                for (sum, &(at, [own, next])) in gradient.iter_mut().zip(view) {
                    let pair = &line[at as usize..at as usize + 2];
                    *sum += own * pair[0] + next * pair[1];
                }
            }
            let size = dot(&gradient, &gradient);
            let kept = (size / before) as f32;
            direction.iter_mut().zip(&gradient).for_each(|(old, new)| *old = new + kept * *old);
            for (view, change) in footprints.chunks(points).zip(change.chunks_mut(self.samples)) {
                line.fill(0.0);
                for (value, &(at, [own, next])) in direction.iter().zip(view) {
                    let pair = &mut line[at as usize..at as usize + 2];
                    pair[0] += own * value;
                    pair[1] += next * value;
                }
                for (sample, change) in change.iter_mut().enumerate() {
                    *change = dot(&line[sample * FINE..][..TAPS], &self.taps) as f32;
                }
                self.level(change);
            }
            let explained = unshift(&mut change);
            let step = (size / dot(&change, &change)) as f32;
            if !step.is_finite() {
                break;
            }
            left.iter_mut().zip(&change).for_each(|(left, change)| *left -= step * change);
            shifts.iter_mut().zip(explained).for_each(|(shift, less)| *shift -= step * less);
            before = size;
        }
        left
    }

    /// The share of the data's energy that no image explains.
    pub fn misfit(&self, pose: &Pose) -> f64 {
        let left = self.residual(pose);
        dot(&left, &left)
    }

    /// The same without what all views share, such as the detector's stripes, and the part of that
    /// which lasts from one view to the next. Noise has no such part, and wrong angles little else.
    pub fn changing_misfit(&self, pose: &Pose) -> [f64; 2] {
        let left = Array2::from_shape_vec((self.views.len(), self.samples), self.residual(pose));
        let left = left.expect("a line for each view");
        let (left, _) =
            (&left - left.mean_axis(Axis(0)).unwrap_or_default()).into_raw_vec_and_offset();
        [0, self.samples].map(|lag| dot(&left[..left.len() - lag], &left[lag..]))
    }

    /// The share of the data's energy that is noise, as far as neighbouring columns show that.
    pub fn noise(&self) -> f64 {
        let Strip { values, rows, columns, .. } = self.strip;
        let lines = self.views.iter().map(|view| &values[view * rows * columns..][..*columns]);
        let bends: Vec<Vec<f32>> = lines
            .map(|line| line.windows(3).map(|it| it[0] - 2.0 * it[1] + it[2]).collect())
            .collect();
        // Edges pass through a column, or stay in it. The median change is 2.34 times the noise.
        let variance = |column: usize| {
            let changes = bends.windows(2).map(|pair| (pair[1][column] - pair[0][column]).abs());
            f64::from(quantile(changes, 0.5) / 2.34).powi(2)
        };
        let mean = (0..columns - 2).map(variance).sum::<f64>() / (columns - 2) as f64;
        // A bell's slope has squares that add up to √π / 2 over its width.
        0.886 / self.cell * mean * self.samples as f64 / self.energy()
    }

    /// The blurred slopes of the first row in one of its views.
    pub fn slopes(&self, view: usize) -> &[f32] {
        &self.slopes[view * self.strip.rows * self.samples..][..self.samples]
    }

    /// Those as they would be half a turn later in a parallel beam, where the detector has them.
    pub fn mirrored(&self, view: usize, axis: f64) -> impl Iterator<Item = Option<f32>> {
        (0..self.samples).map(move |sample| {
            let place = 2.0 * (axis - self.first) / self.cell - sample as f64;
            let pair = self.slopes(view).get(place as usize..place as usize + 2)?;
            (place >= 0.0).then(|| -pair[0] - place.fract() as f32 * (pair[1] - pair[0]))
        })
    }

    /// In cells. A central difference has four fifths of the slope of detail that is so blurred.
    fn derivative(&self, view: &[f32]) -> Vec<f32> {
        let near = |at: usize| view[at.min(view.len() - 1)];
        let mut slopes: Vec<_> =
            (0..view.len()).map(|at| (near(at + 1) - near(at.saturating_sub(1))) / 1.6).collect();
        self.level(&mut slopes);
        slopes
    }

    /// Takes a straight line out of a view, which is about what matter far outside adds to it.
    fn level(&self, view: &mut [f32]) {
        if self.is_cut {
            let count = view.len() as f32;
            let from_middle = |at: usize| at as f32 - (count - 1.0) / 2.0;
            let mean = view.iter().sum::<f32>() / count;
            let moment: f32 = view.iter().enumerate().map(|(at, it)| from_middle(at) * it).sum();
            let slope = 12.0 * moment / (count * (count * count - 1.0));
            view.iter_mut().enumerate().for_each(|(at, it)| *it -= mean + slope * from_middle(at));
        }
    }

    fn line(&self) -> usize {
        self.samples * FINE + TAPS
    }

    fn data(&self, pose: &Pose) -> Vec<f32> {
        let Strip { rows, row, angles, .. } = self.strip;
        let mut data = Vec::with_capacity(self.views.len() * self.samples);
        for (&view, frame) in self.views.iter().zip(self.slopes.chunks(rows * self.samples)) {
            let row = row - pose[Part::Feed] * angles[view] / std::f64::consts::TAU;
            let row = row.clamp(0.0, (rows - 1) as f64);
            let [below, above] =
                [row.floor(), row.ceil()].map(|it| &frame[it as usize * self.samples..]);
            let between = |(a, b): (&f32, &f32)| a + row.fract() as f32 * (b - a);
            data.extend(below.iter().zip(above).take(self.samples).map(between));
        }
        data.chunks_mut(self.samples).for_each(|view| self.level(view));
        let size = dot(&data, &data).sqrt().max(1e-30) as f32;
        data.iter_mut().for_each(|value| *value /= size);
        data
    }

    /// The mean sum of squares of a view.
    pub fn energy(&self) -> f64 {
        let mut data = self.slopes.clone();
        data.chunks_mut(self.samples).for_each(|view| self.level(view));
        dot(&data, &data) * self.samples as f64 / data.len() as f64
    }

    /// Indexed `[view][point]`. Lengths are in cells.
    fn footprints(&self, pose: &Pose, shifts: &[f32]) -> Vec<Footprint> {
        let (axis, spread) = (pose[Part::Axis], (pose[Part::Spread] * self.cell) as f32);
        let reach = axis.max(self.strip.columns as f64 - 1.0 - axis) / self.cell;
        let seen = reach / (reach * f64::from(spread)).hypot(1.0);
        let radius = (seen * if self.is_cut { BEYOND } else { 1.0 }).min(self.widest) as f32 + 1.0;
        let across = || (-(radius as i32)..=radius as i32).map(|it| it as f32);
        // The rim fades, so that the misfit changes smoothly with the pose.
        let mut points: Vec<_> = across()
            .flat_map(|y| across().map(move |x| [x, y, (radius - x.hypot(y)).min(1.0)]))
            .filter(|point| point[2] > 0.0)
            .collect();
        // Neighbours would add to one place in turn, and each wait for the last.
        points = (0..7).flat_map(|start| points.iter().skip(start).step_by(7).copied()).collect();
        let (last, is_arc) = ((self.line() - 2) as f32, self.strip.is_arc && spread != 0.0);
        let mut footprints = Vec::with_capacity(self.views.len() * points.len());
        for (place, &view) in self.views.iter().enumerate() {
            let (sin, cos) = (self.angle(view, pose) as f32).sin_cos();
            let shift = shifts.get(place).unwrap_or(&0.0);
            let origin = ((axis - self.first) / self.cell) as f32 + shift + REACH as f32;
            footprints.extend(points.iter().map(|&[x, y, rim]| {
                let nearness = 1.0 / (1.0 + (y * cos - x * sin) * spread).max(0.2);
                let flat = (x * cos + y * sin) * nearness;
                let slant = (1.0 + (flat * spread).powi(2)).sqrt();
                let (column, weight) = match is_arc {
                    true => ((flat * spread).atan() / spread, nearness / slant),
                    false => (flat, nearness * slant),
                };
                let place = ((column + origin) * FINE as f32).clamp(0.0, last);
                let weight = if place > 0.0 && place < last { weight * rim } else { 0.0 };
                let next = weight * (place - (place as u32) as f32);
                (place as u32, [weight - next, next])
            }));
        }
        footprints
    }
}

pub(super) fn dot(a: &[f32], b: &[f32]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a * b);
    f64::from(sums.into_iter().chain(rest).sum::<f32>())
}
