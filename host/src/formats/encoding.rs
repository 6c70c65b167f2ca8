//! The type of number that an output is stored in, and how its values are scaled to fit.

use std::str::FromStr;

use ndarray::{ArrayView3, ArrayViewMut3, Axis};
use serde::Serialize;

use super::described::Scaling;
use super::{Number, Placement};
use crate::error::{Result, ensure};

/// How the values of an output are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Encoding {
    pub dtype: Dtype,
    pub range: Option<ValueRange>,
}

/// The type of number that a volume's file holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Dtype {
    /// 32-bit floats
    #[default]
    F32,
    /// Unsigned 16-bit integers
    U16,
    /// Unsigned 8-bit integers
    U8,
}

/// The values that the lowest and the highest integer of a file stand for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ValueRange {
    /// The volume's own minimum and maximum.
    Auto,
    /// These two. Values beyond them are clipped.
    #[serde(untagged)]
    Given {
        /// What 0 stands for.
        low: f64,
        /// What the highest integer stands for.
        high: f64,
    },
}

impl FromStr for ValueRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        let number = |word: &str| word.trim().parse().ok();
        let ends = text.split_once(':').and_then(|(low, high)| number(low).zip(number(high)));
        ends.map(|(low, high)| Self::Given { low, high })
            .ok_or("give LOW:HIGH, such as 0:0.05, or auto")
    }
}

impl Encoding {
    pub(crate) fn check(&self) -> Result<()> {
        ensure!(
            self.range.is_none() || self.dtype != Dtype::F32,
            "--range scales integers; add --dtype u16 or --dtype u8"
        );
        if let Some(ValueRange::Given { low, high }) = self.range {
            ensure!(
                high - low > 1e-30 && (low as f32).is_finite() && (high as f32).is_finite(),
                "--range is {low}:{high}; give finite numbers with LOW below HIGH"
            );
        }
        Ok(())
    }

    pub(super) fn number(&self) -> Number {
        match self.dtype {
            Dtype::F32 => Number::F32,
            Dtype::U16 => Number::U16,
            Dtype::U8 => Number::U8,
        }
    }

    /// The scaling that fits `values` into `number`. Floats need none.
    pub(super) fn scaling(&self, number: Number, values: &Statistics) -> Option<Scaling> {
        let [lowest, highest] = integer_limits(number)?;
        let (low, high) = match self.range {
            Some(ValueRange::Given { low, high }) => (low, high),
            _ => (values.min.into(), values.max.into()),
        };
        let slope = Some((high - low) / (highest - lowest)).filter(|s| (*s as f32).is_normal());
        let slope = slope.unwrap_or(1.0);
        Some(Scaling { slope, intercept: low - slope * lowest })
    }
}

fn integer_limits(number: Number) -> Option<[f64; 2]> {
    match number {
        Number::U8 => Some([0.0, 255.0]),
        Number::I8 => Some([-128.0, 127.0]),
        Number::U16 => Some([0.0, 65535.0]),
        _ => None,
    }
}

/// All that a header says of an array that is written.
#[derive(Clone)]
pub(super) struct Image {
    pub(super) shape: [usize; 3],
    pub(super) placement: Option<Placement>,
    pub(super) number: Number,
    pub(super) scaling: Option<Scaling>,
    /// Of the numbers as they are stored.
    pub(super) statistics: Statistics,
    pub(super) stamp: super::stamp::Stamp,
}

impl Image {
    pub(super) fn new(shape: [usize; 3], placement: Option<Placement>, number: Number) -> Self {
        Self {
            shape,
            placement,
            number,
            scaling: None,
            statistics: Statistics::default(),
            stamp: Default::default(),
        }
    }

    pub(super) fn has_millimetres(&self) -> bool {
        self.placement.is_some_and(|placement| !placement.is_in_pixels)
    }

    /// Replaces values with the numbers that are stored for them, and counts those that are clipped.
    pub(super) fn quantise(&self, mut values: ArrayViewMut3<f32>) -> u64 {
        let Some((scaling, [lowest, highest])) = self.scaling.zip(integer_limits(self.number))
        else {
            return 0;
        };
        let mut clipped = 0;
        values.map_inplace(|value| {
            let nearest = ((f64::from(*value) - scaling.intercept) / scaling.slope).round();
            clipped += u64::from(nearest < lowest || nearest > highest);
            *value = nearest.clamp(lowest, highest) as f32;
        });
        clipped
    }
}

/// The range, the mean and the spread of the values seen so far.
#[derive(Clone, Copy)]
pub(super) struct Statistics {
    pub(super) min: f32,
    pub(super) max: f32,
    count: u64,
    sum: f64,
    sum_of_squares: f64,
}

impl Default for Statistics {
    fn default() -> Self {
        Self { min: f32::INFINITY, max: f32::NEG_INFINITY, count: 0, sum: 0.0, sum_of_squares: 0.0 }
    }
}

impl Statistics {
    pub(super) fn include(&mut self, values: ArrayView3<f32>) {
        self.count += values.len() as u64;
        let fastest = (0..3).min_by_key(|&axis| values.strides()[axis].abs()).unwrap_or(2);
        for line in values.lanes(Axis(fastest)) {
            match line.as_slice() {
                Some(line) => self.include_line(line),
                None => line.for_each(|&value| self.add(value)),
            }
        }
    }

    /// Several sums at once do not wait for each other.
    fn include_line(&mut self, line: &[f32]) {
        const LANES: usize = 8;
        let (runs, rest) = line.as_chunks::<LANES>();
        let (mut least, mut most) = ([self.min; LANES], [self.max; LANES]);
        let (mut sums, mut squares) = ([0.0; LANES], [0.0; LANES]);
        for run in runs {
            for (lane, &value) in run.iter().enumerate() {
                least[lane] = if value < least[lane] { value } else { least[lane] };
                most[lane] = if value > most[lane] { value } else { most[lane] };
                sums[lane] += f64::from(value);
                squares[lane] += f64::from(value).powi(2);
            }
        }
        self.min = least.into_iter().fold(self.min, f32::min);
        self.max = most.into_iter().fold(self.max, f32::max);
        self.sum += sums.iter().sum::<f64>();
        self.sum_of_squares += squares.iter().sum::<f64>();
        rest.iter().for_each(|&value| self.add(value));
    }

    fn add(&mut self, value: f32) {
        (self.min, self.max) = (self.min.min(value), self.max.max(value));
        self.sum += f64::from(value);
        self.sum_of_squares += f64::from(value).powi(2);
    }

    pub(super) fn mean(&self) -> f64 {
        self.sum / self.count as f64
    }

    pub(super) fn deviation(&self) -> f64 {
        (self.sum_of_squares / self.count as f64 - self.mean().powi(2)).max(0.0).sqrt()
    }
}
