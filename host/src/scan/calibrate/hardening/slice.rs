//! The path lengths through an object's main material, from a coarse image of one slice.
//!
//! The image is made flat wherever it shows that material or air, and is projected again. What the
//! rays would have read through the flat image, against what they did read, is the polynomial.

use crate::scan::frames::polynomial::{Polynomial, Sample};

/// How far from the main material's value a pixel may be and still count as it, round by round.
/// The cupping shrinks in each round, and other materials are then told apart better.
const TOLERANCES: [f32; 6] = [0.35, 0.3, 0.2, 0.15, 0.12, 0.1];
/// Pixels below this share of the main material's value are air.
const AIR: f32 = 0.25;

/// A line in the plane of the slice, with its line integral.
#[derive(Clone, Copy)]
pub(super) struct Ray {
    /// The line holds the points p with `normal · p = offset`. The normal has length 1.
    pub normal: [f32; 2],
    pub offset: f32,
    pub value: f32,
}

/// A polynomial, and how far it can be trusted.
pub(super) struct SliceFit {
    pub polynomial: Polynomial,
    /// The share of the rays' departure from a straight line that the polynomial explains.
    pub explained: f64,
}

/// Fits the rays of some views, whose offsets are in pixels of an image `size` wide. More `rounds`
/// are more exact.
pub(super) fn estimate(views: &[Vec<Ray>], size: usize, rounds: usize) -> Option<SliceFit> {
    let mut image = Image { size, values: vec![0.0; (size + 2) * (size + 2)] };
    image.fit(views, |value| value);
    let mut found: Option<SliceFit> = None;
    for tolerance in TOLERANCES.into_iter().take(rounds) {
        image.fit(views, |value| found.as_ref().map_or(value, |it| it.polynomial.at(value)));
        image.flatten(tolerance)?;
        let sample = |ray: &Ray| Sample { measured: ray.value, length: image.project(ray) };
        let samples: Vec<_> = views.iter().flatten().map(sample).collect();
        let polynomial = Polynomial::through(&samples)?;
        let straight = Polynomial::fit(&samples, 1, |_| 1.0)?;
        let explained = 1.0 - polynomial.misfit(&samples) / straight.misfit(&samples);
        // Later rounds fit an image that the polynomial has shaped, which proves nothing.
        let explained = found.map_or(explained, |first| first.explained);
        found = Some(SliceFit { polynomial, explained });
    }
    found
}

/// A square image within a border of one pixel, which spares the interpolation its bounds.
struct Image {
    size: usize,
    values: Vec<f32>,
}

impl Image {
    /// Joseph's method: calls `visit` with each pair of pixels that the ray passes between and the
    /// share of the second. Returns the ray's length in one step.
    fn trace(size: usize, ray: &Ray, mut visit: impl FnMut([usize; 2], f32)) -> f32 {
        let [x, y] = ray.normal;
        let (major, minor, across, along) =
            if x.abs() > y.abs() { (x, y, 1, size + 2) } else { (y, x, size + 2, 1) };
        let (middle, slope) = ((size + 1) as f32 / 2.0, minor / major);
        let start = middle + ray.offset / major + slope * middle;
        for step in 1..=size {
            let position = start - slope * step as f32;
            if position > 0.0 && position < (size + 1) as f32 {
                let before = position as u32;
                let first = step * along + before as usize * across;
                visit([first, first + across], position - before as f32);
            }
        }
        major.abs().recip()
    }

    fn project(&self, ray: &Ray) -> f32 {
        let mut sum = 0.0;
        let step = Self::trace(self.size, ray, |[first, second], share| {
            sum += self.values[first] + share * (self.values[second] - self.values[first]);
        });
        sum * step
    }

    /// One pass of the algebraic reconstruction technique, towards the `corrected` values.
    fn fit(&mut self, views: &[Vec<Ray>], corrected: impl Fn(f32) -> f32) {
        let relaxation = (40.0 / views.len() as f32).min(1.0);
        // Views far apart in turn converge much sooner than neighbours.
        let mut order: Vec<usize> = (0..views.len()).collect();
        order.sort_by_key(|&view| (view as u32).reverse_bits());
        for ray in order.into_iter().flat_map(|view| &views[view]) {
            let change = relaxation * (corrected(ray.value) - self.project(ray)) / self.size as f32;
            Self::trace(self.size, ray, |[first, second], share| {
                self.values[first] = (self.values[first] + change * (1.0 - share)).max(0.0);
                self.values[second] = (self.values[second] + change * share).max(0.0);
            });
        }
    }

    /// Gives the inside of the main material one value, and air none. Edges and other materials
    /// stay as they are. `None` if no material fills a fair part of the object.
    fn flatten(&mut self, tolerance: f32) -> Option<()> {
        let width = self.size + 2;
        let inner = || (1..width - 1).flat_map(|y| (1..width - 1).map(move |x| y * width + x));
        let around = |at: usize| [at - width, at, at + width].map(|at| [at - 1, at, at + 1]);
        let range = |at: usize| {
            let values = around(at).into_iter().flatten().map(|at| self.values[at]);
            values.fold([f32::MAX, 0.0], |[low, high], value| [low.min(value), value.max(high)])
        };
        let ranges: Vec<_> = inner().map(range).collect();

        // The value that half of the mass in even surroundings lies below.
        let even = inner().zip(&ranges).filter(|(_, [low, high])| *low > 0.6 * high);
        let mut values: Vec<f32> = even.map(|(at, _)| self.values[at]).collect();
        values.sort_unstable_by(f32::total_cmp);
        let mut mass = values.iter().sum::<f32>() / 2.0;
        let level = values.into_iter().find(|value| {
            mass -= value;
            mass <= 0.0
        })?;

        let (total, mut flattened) = (self.values.iter().sum::<f32>(), 0.0);
        for (at, [low, high]) in inner().zip(ranges) {
            if high < AIR * level {
                self.values[at] = 0.0;
            } else if low > (1.0 - tolerance) * level && high < (1.0 + tolerance) * level {
                self.values[at] = level;
                flattened += level;
            }
        }
        (flattened > 0.1 * total).then_some(())
    }
}
