//! Telling counts from line integrals, in files that do not say.

use ndarray::Array2;

use crate::error::Result;
use crate::scan::description::Values;
use crate::scan::stack::Stack;
use crate::scan::statistics::{quantile, spread};

/// No line integral is this large, unless it has been scaled.
const FEWEST_COUNTS: f32 = 50.0;
/// What air may read in frames that have been divided by their flat.
const TRANSMITTED: std::ops::Range<f32> = 0.85..1.15;

pub(super) struct Recognised {
    pub values: Values,
    /// Whether air reads far below 0, as in the signed integers of an electron microscope.
    pub has_pedestal: bool,
}

pub(super) fn recognise(stack: &Stack) -> Result<Recognised> {
    let look = Look::at(stack)?;
    let (values, is_sure) = look.verdict();
    let (name, other) = match values {
        Values::Counts => ("counts", "line-integrals"),
        _ => ("line integrals", "counts"),
    };
    if is_sure {
        log::info!("the frames look like {name} (--values {other} if they are not)");
    } else {
        log::warn!(
            "no air is seen beside the object, so it is a guess that the frames are {name}; if the \
             image comes out inverted, give --values {other}"
        );
    }
    let Look { dim_edge, low, high, .. } = look;
    let has_pedestal = dim_edge < -0.2 * (high - low) && dim_edge - low < 0.05 * (high - low);
    Ok(Recognised { values, has_pedestal })
}

/// For frames that are taken to be line integrals.
pub(super) fn warn_of_counts(stack: &Stack) -> Result<()> {
    let look = Look::at(stack)?;
    if look.verdict() == (Values::Counts, true) && look.dim_edge > 1.02 * look.mean {
        log::warn!(
            "{}: these are read as line integrals, but look like counts; if they are, give \
             --values counts, or values = \"counts\" under [projections]",
            stack.name()
        );
    }
    Ok(())
}

/// What some rows of a few frames read.
#[derive(Clone, Copy)]
struct Look {
    /// The means of the outer columns on the two sides, and of all.
    dim_edge: f32,
    bright_edge: f32,
    mean: f32,
    /// The 2nd and the 98th percentile.
    low: f32,
    high: f32,
    are_whole_numbers: bool,
}

impl Look {
    fn at(stack: &Stack) -> Result<Self> {
        let [frames, rows, columns] = stack.shape();
        let (mut reader, mut frame) = (stack.reader()?, Array2::zeros((rows, columns)));
        let (mut profile, mut probes) = (vec![0.0; columns], Vec::new());
        let share = 1.0 / (frames.min(8) * rows.min(32)) as f32;
        for index in spread(frames, 8) {
            reader.read(index, 0..rows, frame.view_mut())?;
            for row in spread(rows, 32).map(|row| frame.row(row)) {
                for (mean, value) in profile.iter_mut().zip(row).filter(|it| it.1.is_finite()) {
                    *mean += value * share;
                }
                probes.extend(spread(columns, 48).map(|at| row[at]).filter(|it| it.is_finite()));
            }
        }
        let mean = |part: &[f32]| part.iter().sum::<f32>() / part.len() as f32;
        let width = columns.div_ceil(16);
        let [left, right] = [mean(&profile[..width]), mean(&profile[columns - width..])];
        let [low, high] = [0.02, 0.98].map(|share| quantile(probes.iter().copied(), share));
        Ok(Self {
            dim_edge: left.min(right),
            bright_edge: left.max(right),
            mean: mean(&profile),
            low,
            high,
            are_whole_numbers: probes.iter().all(|value| value.fract() == 0.0),
        })
    }

    /// What the values are, and whether that is more than a guess. Air is at an edge of the frame,
    /// if anywhere: the brightest part of counts, and the lowest of line integrals.
    fn verdict(self) -> (Values, bool) {
        let Self { dim_edge, bright_edge, mean, low, high, are_whole_numbers } = self;
        let is_air_zero = dim_edge.abs() <= 0.05 * high && bright_edge < mean;
        if low < -0.05 * high.abs() || high <= 0.0 || is_air_zero {
            return (Values::LineIntegrals, true);
        }
        let is_large = high > FEWEST_COUNTS || are_whole_numbers;
        let (are_counts, is_sure) = if bright_edge >= mean {
            // The object may fill one edge, where the other then reads 1, many counts or about 0.
            let shows_zero = dim_edge <= 0.05 * bright_edge;
            let is_transmission = TRANSMITTED.contains(&bright_edge) && high < 1.3;
            // Below 1, frames that are highest at both edges and nowhere near 0 are more often
            // transmissions than the line integrals of a pipe.
            let may_be_transmission = dim_edge > mean && high < 1.3 && low > 0.03 * high;
            let is_plain = !shows_zero && (is_large || is_transmission);
            (is_plain || may_be_transmission, is_plain || !may_be_transmission)
        } else {
            // Either the object overfills the detector, or the beam fades towards the edges. A
            // detector counts in whole numbers, and a logarithm leaves none.
            let may_be_beam = is_large && dim_edge > 0.2 * mean;
            (may_be_beam && are_whole_numbers, !may_be_beam)
        };
        (if are_counts { Values::Counts } else { Values::LineIntegrals }, is_sure)
    }
}
