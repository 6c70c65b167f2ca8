//! Phase fringes, and the length of the filter that removes them.
//!
//! No object that only absorbs makes the air at its edge brighter than the air further out.

use ndarray::Array2;

use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::{Error, Result, ensure};
use crate::geometry::Beam;
use crate::journal::{guess, warning};
use crate::scan::describe::description::{Description, Propagation};
use crate::scan::describe::settings::Auto;
use crate::scan::frames::phase::Paganin;
use crate::statistics::{MEDIAN_DEVIATION, median, quantile, spread};

/// The name of the correction.
pub(crate) const PHASE: &str = "phase";
/// The longest filter, in pixels.
const LONGEST: f64 = 1000.0;
/// A bright fringe lies within this many pixels of where the shadow starts.
const WIDTH: usize = 8;
/// It is at least this part of the shadow that its edge casts within as many.
const FAINTEST: f32 = 0.03;
/// The wavelength of a photon of 1 keV, in millimetres.
const WAVELENGTH_AT_1_KEV: f64 = 1.239_842e-6;

pub(super) fn settle(calibration: &mut Calibration) -> Result<()> {
    let description = &calibration.state.description;
    let asked = description.preprocessing.phase;
    let stated = description.phase.and_then(|it| Some((it, it.delta_over_beta?)));
    let length = match (asked, stated) {
        (Some(Auto::Given(length)), _) => length,
        (Some(Auto::Auto), _) => {
            let length = least_length(&edges(calibration)?).unwrap_or_else(|| {
                guess!(
                    "no fringes are seen in the air beside the object, so --phase auto filters \
                     nothing; if no air is in view, give --phase a length"
                );
                0.0
            });
            calibration.state.description.preprocessing.phase = Some(Auto::Given(length));
            length
        }
        (None, Some((propagation, ratio))) => length_of(propagation, ratio, description)?,
        (None, None) => {
            // A pixel that cannot be read is an error only if its view is used.
            if let Some(length) = least_length(&edges(calibration).unwrap_or_default()) {
                warning!(
                    "the object's edges have phase fringes, which draw bright and dark rims and \
                     false voids; --phase auto removes them with a filter of {length} pixels, and \
                     --phase 0 keeps them"
                );
            }
            0.0
        }
    };
    ensure!(
        (0.0..=LONGEST).contains(&length),
        "the phase filter's length is {length} pixels; give --phase 0 to {LONGEST}, or auto"
    );
    if length == 0.0 {
        return Ok(());
    }
    let state = &calibration.state;
    let pixels = &state.description.detector;
    // The rows of a fan beam are spaced at the axis, and its columns at the detector.
    let is_fan = state.description.geometry.beam == Some(Beam::Fan);
    let scale = if is_fan { magnification(&state.description) } else { 1.0 };
    let pitches = pixels.column_pitch.zip(pixels.row_pitch);
    let aspect = pitches.map_or(1.0, |(column, row)| column / scale / row);
    let filter = Paganin::new([length * aspect, length], state.frame_size, &state.window.columns);
    calibration.corrections.phase = Some(filter);
    let text = format!("phase fringes are removed by Paganin's filter of {length:.2} pixels");
    let made = Correction::new(PHASE, text, "--phase 0");
    calibration.note(match asked {
        Some(Auto::Auto) => made.repeated_by(format_args!("--{PHASE}={length}")),
        _ => made,
    });
    Ok(())
}

fn magnification(description: &Description) -> f64 {
    let geometry = &description.geometry;
    let distances = geometry.source_to_detector.zip(geometry.source_to_axis);
    distances
        .filter(|_| geometry.beam != Some(Beam::Parallel))
        .map_or(1.0, |(far, near)| far / near)
}

/// In columns. A cone acts as a parallel beam whose distance and pixels are less by its magnification.
fn length_of(
    propagation: Propagation,
    delta_over_beta: f64,
    description: &Description,
) -> Result<f64> {
    let Propagation { energy_kev, distance, .. } = propagation;
    ensure!(
        [energy_kev, distance, delta_over_beta].iter().all(|it| it.is_finite() && *it > 0.0),
        "energy_kev, distance and delta_over_beta under [phase] must be positive"
    );
    let sizes = description.length_unit().millimetres().zip(description.detector.column_pitch);
    let (unit, pitch) = sizes.ok_or_else(|| {
        Error::input("[phase] needs the size of a pixel; give --pixel-size, or --phase in pixels")
    })?;
    let (wavelength, times) = (WAVELENGTH_AT_1_KEV / energy_kev / unit, magnification(description));
    let area = wavelength * distance / times * delta_over_beta / (4.0 * std::f64::consts::PI);
    Ok(area.sqrt() * times / pitch)
}

/// One row of one view, from the air on one side inwards.
struct Edge {
    /// The share of the beam that each pixel lacks.
    shadow: Vec<f32>,
    /// The brightest pixel just before the shadow.
    brightest: usize,
    /// Whether that is brighter than noise and an uneven beam explain.
    has_fringe: bool,
}

impl Edge {
    /// `None` unless the row has level air and then an object.
    fn of(row: &[f32]) -> Option<Self> {
        let air = median(&mut row.get(..(row.len() / 32).max(3))?.to_vec());
        let peak = quantile(row.iter().copied(), 0.98) - air;
        let start = row.iter().position(|it| it - air > 0.1 * peak).filter(|&at| at > WIDTH / 2)?;
        // At a corner the shadow takes a while to deepen.
        let near = start.saturating_sub(WIDTH + row.len() / 64).max(3);
        let outside = &row[near.saturating_sub(4 * WIDTH)..near];
        let level = median(&mut outside.to_vec());
        let steps = outside.windows(2).map(|pair| (pair[1] - pair[0]).abs());
        let noise = quantile(steps, 0.5) / (MEDIAN_DEVIATION * std::f32::consts::SQRT_2);
        let brightest = (near..start).min_by(|&a, &b| row[a].total_cmp(&row[b]))?;
        // A fringe is in proportion to its own edge, however deep the shadow is further in.
        let rim = quantile(row[start..].iter().copied().take(WIDTH), 1.0);
        let has_fringe = level - row[brightest] > 4.0 * noise + FAINTEST * (rim - level)
            && row[brightest] < air - 4.0 * noise;
        let shadow = row.iter().map(|it| -(level - it).exp_m1()).collect();
        (peak > 10.0 * noise && level.abs() < 0.1 * peak).then_some(Self {
            shadow,
            brightest,
            has_fringe,
        })
    }

    /// A multiple of what the air just outside the fringe lacks after a filter of this length.
    /// A shorter filter than the right one leaves it negative, and a longer one smears the shadow
    /// over it.
    fn outside_after(&self, length: f64) -> f32 {
        let half = 1.0 + 0.5 / (length * length);
        let decay = (half - (half * half - 1.0).sqrt()) as f32;
        let (before, after) = self.shadow.split_at(self.brightest - 2);
        let fold = |sum: f32, value: &f32| sum * decay + value;
        decay * before.iter().fold(0.0, fold) + after.iter().rev().fold(0.0, fold)
    }
}

fn edges(calibration: &Calibration) -> Result<Vec<Edge>> {
    let (rows, columns) = calibration.frame_size();
    let (mut reader, mut line) = (calibration.reader()?, Array2::zeros((1, columns)));
    let mut edges = Vec::new();
    for view in spread(calibration.views(), 8) {
        for row in spread(rows, 3) {
            reader.read(view, row..row + 1, line.view_mut(), None)?;
            let mut values = line.row(0).to_vec();
            edges.extend(Edge::of(&values));
            values.reverse();
            edges.extend(Edge::of(&values));
        }
    }
    Ok(edges)
}

/// The least length that leaves no fringe at the usual edge. `None` unless over a third have one.
fn least_length(edges: &[Edge]) -> Option<f64> {
    let fringed: Vec<_> = edges.iter().filter(|edge| edge.has_fringe).collect();
    if fringed.len() < 4 || 3 * fringed.len() <= edges.len() {
        return None;
    }
    let is_left =
        |length: &f64| quantile(fringed.iter().map(|edge| edge.outside_after(*length)), 0.5) < 0.0;
    // Noise decides the sign under short filters, so the search comes down from a long one.
    let longest = (fringed[0].shadow.len() as f64 / 4.0).min(LONGEST);
    let lengths = std::iter::successors(Some(longest), |length| Some(length / 1.03));
    let length = lengths.take_while(|length| *length > 0.3).take_while(|it| !is_left(it)).last()?;
    Some((100.0 * length).round() / 100.0)
}
