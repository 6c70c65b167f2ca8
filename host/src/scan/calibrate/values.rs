//! What the frames hold where their files do not say: counts or line integrals, and what air reads.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::underway::{Calibration, Mode};
use crate::correction::Correction;
use crate::error::{Result, ensure};
use crate::journal;
use crate::scan::describe::description::Values;
use crate::scan::describe::settings::Auto;
use crate::scan::frames::stack::Stack;
use crate::statistics::{MEDIAN_DEVIATION, quantile, spread};

/// No line integral is this large, unless it has been scaled.
const FEWEST_COUNTS: f32 = 50.0;
/// What air may read in frames that have been divided by their flat.
const TRANSMITTED: std::ops::Range<f32> = 0.85..1.15;

/// Air that reads less than this share of the object's attenuation is within what scatter and a
/// flat of another day leave in any measured scan, and is not worth changing stated values for.
const NOTABLE_AIR: f32 = 0.05;

pub(super) fn settle(calibration: &mut Calibration) -> Result<()> {
    let (stack, mode) = (calibration.state.sources()?.projections.clone(), calibration.mode);
    let description = &mut calibration.state.description;
    let holds_counts = description.holds_counts();
    let Some(given) = description
        .projections
        .as_mut()
        .filter(|it| it.flat.is_none() || it.values == Some(Values::Auto))
    else {
        return Ok(());
    };
    let (look, air) = (Look::at(&stack)?, &mut description.preprocessing.air);
    match given.values {
        Some(Values::Auto) => {
            given.values = Some(recognise(look));
            if look.has_pedestal() && mode == Mode::Automatic {
                air.get_or_insert(Auto::Auto);
            }
        }
        _ if holds_counts || !look.shows_counts() => {}
        None => {
            ensure!(
                mode == Mode::Automatic,
                "{}: these look like counts, and nothing says what they are; give --values counts, \
                 or --values line-integrals to take them as they are",
                stack.name()
            );
            given.values = Some(recognise(look));
        }
        _ => journal::warning!(
            "{}: these are read as line integrals, but look like counts; if they are, give \
             --values counts, or values = \"counts\" under [projections]",
            stack.name()
        ),
    }
    let lacks_flat = given.flat.is_none();
    if description.holds_counts() {
        let is_air_given = matches!(description.preprocessing.air, Some(Auto::Given(_)));
        ensure!(
            !lacks_flat || is_air_given || !look.is_filled_by_object(),
            "{}: there is no flat, and the object fills the view, so nothing shows what air reads; \
             give flats, or their level, with --flat",
            stack.name()
        );
    } else if let (None, Some(level), Mode::Automatic) =
        (description.preprocessing.air, look.air(), mode)
    {
        description.preprocessing.air = Some(Auto::Given(level.into()));
        let text = format!("air reads {level:.4} beside the object, which is subtracted");
        calibration.note(Correction::new("air", text, "--air 0"));
    }
    Ok(())
}

fn recognise(look: Look) -> Values {
    let (values, is_sure) = look.verdict();
    let (name, other) = match values {
        Values::Counts => ("counts", "line-integrals"),
        _ => ("line integrals", "counts"),
    };
    if is_sure {
        journal::guess!("the frames look like {name} (--values {other} if they are not)");
    } else {
        journal::warning!(
            "no air is seen beside the object, so it is a guess that the frames are {name}; if the \
             image comes out inverted, give --values {other}"
        );
    }
    values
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
    sides: [Side; 2],
    /// How much more than its brighter edge a usual view reads at its highest.
    peak_over_edge: f32,
    /// Whether some view falls steeply from the highest level at an edge, as counts do from air.
    has_outline: bool,
}

/// The outermost three strips on one side of the frames, each a thirty-second of their width. All
/// figures are those of a usual view, as the object may reach the edge in a few.
#[derive(Clone, Copy, Default)]
struct Side {
    /// The mean of the outermost strip, and how much more that is than each of the next two.
    level: f32,
    rises: [f32; 2],
    /// The uncertainty of those.
    noise: f32,
    /// How far that mean is from the usual one.
    sway: f32,
}

impl Side {
    /// `profiles` has each view's mean row, from this side's edge on.
    fn of(profiles: ArrayView2<f32>) -> Self {
        let (views, width) = (profiles.nrows(), profiles.ncols() / 32);
        if width == 0 {
            return Self::default();
        }
        let strip = |at: usize| {
            profiles.slice(s![.., at * width..(at + 1) * width]).sum_axis(Axis(1)) / width as f32
        };
        let usual = |values: Array1<f32>| quantile(values, 0.5);
        let (outer, strips) = (strip(0), profiles.slice(s![.., ..3 * width]));
        let bends = strips.windows((1, 3)).into_iter();
        let bends = bends.map(|it| (it[[0, 0]] - 2.0 * it[[0, 1]] + it[[0, 2]]).abs());
        let deviation = quantile(bends, 0.5) / (MEDIAN_DEVIATION * 6.0_f32.sqrt());
        let level = usual(outer.clone());
        Self {
            level,
            rises: [1, 2].map(|at| usual(&outer - strip(at))),
            // A median varies π/2 times as much as a mean, and a difference twice as much.
            noise: deviation * (std::f32::consts::PI / (views * width) as f32).sqrt(),
            sway: usual((outer - level).abs()),
        }
    }
}

impl Look {
    fn at(stack: &Stack) -> Result<Self> {
        let [frames, rows, columns] = stack.shape();
        let (mut reader, mut frame) = (stack.reader()?, Array2::zeros((rows, columns)));
        let (mut profiles, mut probes) =
            (Array2::<f32>::zeros((frames.min(8), columns)), Vec::new());
        let mut peaks_over_edge = Vec::new();
        for (index, mut profile) in spread(frames, 8).zip(profiles.rows_mut()) {
            reader.read(index, 0..rows, frame.view_mut())?;
            let first_probe = probes.len();
            for row in spread(rows, 32).map(|row| frame.row(row)) {
                for (mean, value) in profile.iter_mut().zip(row).filter(|it| it.1.is_finite()) {
                    *mean += value / rows.min(32) as f32;
                }
                probes.extend(spread(columns, 48).map(|at| row[at]).filter(|it| it.is_finite()));
            }
            let peak = quantile(probes[first_probe..].iter().copied(), 0.98);
            peaks_over_edge.push(peak - profile[0].max(profile[columns - 1]));
        }
        let profile = (profiles.sum_axis(Axis(0)) / profiles.nrows() as f32).to_vec();
        let mean = |part: &[f32]| part.iter().sum::<f32>() / part.len() as f32;
        let width = columns.div_ceil(16);
        let [left, right] = [mean(&profile[..width]), mean(&profile[columns - width..])];
        let [low, high] = [0.02, 0.98].map(|share| quantile(probes.iter().copied(), share));
        let (span, inside) = (high - low, columns / 8);
        // An eighth of the way into a rod, a ray crosses two thirds of its thickness.
        let falls =
            |edge: f32, within: f32| edge > high - 0.05 * span && edge - within > 0.4 * span;
        let has_outline = profiles.rows().into_iter().any(|view| {
            falls(view[0], view[inside]) || falls(view[columns - 1], view[columns - 1 - inside])
        });
        Ok(Self {
            has_outline,
            dim_edge: left.min(right),
            bright_edge: left.max(right),
            mean: mean(&profile),
            low,
            high,
            are_whole_numbers: probes.iter().all(|value| value.fract() == 0.0),
            peak_over_edge: quantile(peaks_over_edge, 0.5),
            sides: [1, -1].map(|step| Side::of(profiles.slice(s![.., ..;step]))),
        })
    }

    fn shows_counts(self) -> bool {
        self.verdict() == (Values::Counts, true) && self.dim_edge > 1.02 * self.mean
    }

    /// Whether air reads far below 0, as in the signed integers of an electron microscope.
    fn has_pedestal(self) -> bool {
        let Self { dim_edge, low, high, .. } = self;
        dim_edge < -0.2 * (high - low) && dim_edge - low < 0.05 * (high - low)
    }

    /// For counts: whether they are brightest at both edges, and still brighten steadily there.
    /// Air is level, slopes one way under a tube's heel, or dims outwards.
    fn is_filled_by_object(self) -> bool {
        let contrast = self.high - self.low;
        let brightens = |&Side { rises: [first, both], noise, .. }: &Side| {
            // Where the object ends just inside the frame, the rise is a leap.
            let steady = (3.0 * noise).max(0.02 * contrast)..0.25 * contrast;
            steady.contains(&both) && first > 0.25 * both
        };
        // Air above or below the object would be far brighter than these edges.
        self.sides.iter().all(brightens)
            && self.peak_over_edge < 0.25 * contrast
            && !self.has_outline
    }

    /// For line integrals: what air reads, if that is far from 0. It is level, the same in most
    /// views, and the least of all. No object that fills the view is all of those.
    fn air(self) -> Option<f32> {
        let [left, right] = self.sides;
        let Side { level, rises, noise, sway } =
            if left.level <= right.level { left } else { right };
        let contrast = self.high - level;
        let leeway = 3.0 * noise + 0.001 * contrast;
        // Without contrast well beyond the noise, any slope would pass for level.
        let is_air = contrast > 10.0 * leeway
            && rises[0].abs() < leeway
            && sway < 2.0 * leeway + 0.005 * contrast
            && level - self.low < 0.25 * contrast;
        (is_air && level.abs() > NOTABLE_AIR * contrast).then_some(level)
    }

    /// What the values are, and whether that is more than a guess. Air is at an edge of the frame,
    /// if anywhere: the brightest part of counts, and the lowest of line integrals.
    fn verdict(self) -> (Values, bool) {
        let Self { dim_edge, bright_edge, mean, low, high, are_whole_numbers, .. } = self;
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
