//! The command line's changes to a scan's description.

use std::str::FromStr;

use serde::Serialize;

use super::description::{AngleUnit, Description, Direction, Values};
use super::settings::{Angles, Auto, Bin, Coefficients, EvenAngles, Reference, Spans, Weights};
use crate::error::{Error, Result, ensure};

/// Settings that take the place of those in a scan file or a scanner's header.
#[derive(Clone, Debug, Default, Serialize, clap::Args)]
#[command(next_help_heading = "Reading the scan")]
pub(crate) struct Preparation {
    /// RTK's geometry for a MetaImage, where it is not the one beside it
    #[arg(long, value_name = "FILE.xml")]
    pub geometry: Option<std::path::PathBuf>,
    /// A file of angles (text, .npy or FILE.h5:/dataset), or START:STOP in degrees for even steps that leave out STOP
    #[arg(long, value_name = "FILE|START:STOP", allow_hyphen_values = true)]
    pub angles: Option<AngleSource>,
    /// The unit of listed angles, where their file does not say
    #[arg(long, value_name = "UNIT")]
    pub angle_unit: Option<AngleUnit>,
    /// The direction of rotation
    #[arg(long)]
    pub direction: Option<Direction>,
    /// The 0-based column of the rotation axis, before cropping and binning
    #[arg(long, alias = "center", value_name = "COLUMN|auto", allow_negative_numbers = true)]
    pub centre: Option<Auto<f64>>,
    /// The turn of the detector about the central ray
    #[arg(long, value_name = "DEGREES|auto", allow_negative_numbers = true)]
    pub roll: Option<Auto<f64>>,
    /// The angle of an MRC tilt series' axis from the vertical, anticlockwise as IMOD shows it
    #[arg(long, value_name = "DEGREES", allow_negative_numbers = true)]
    pub tilt_axis: Option<f64>,
    /// The size of a pixel at the axis, in millimetres; `auto` takes the one that the file states
    #[arg(long, value_name = "SIZE|auto")]
    pub pixel_size: Option<Auto<f64>>,
    /// What the frames hold
    #[arg(long)]
    pub values: Option<Values>,
    /// Frames with the beam on and no object, or their level
    #[arg(long, value_name = "FILE|LEVEL")]
    pub flat: Option<Reference>,
    /// Frames with the beam off, or their level
    #[arg(long, value_name = "FILE|LEVEL")]
    pub dark: Option<Reference>,
    /// The diagonal of W
    #[arg(long, value_name = "FILE|poisson")]
    pub weights: Option<Weights>,
    /// Fill NaN, zero counts and pixels with flat ≤ dark from their neighbours [default for counts]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub dead_pixels: Option<bool>,
    /// Replace lone pixels that stand far out from their neighbours [default for counts]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub hot_pixels: Option<bool>,
    /// Ignore unlit, stuck, erratic and saturated pixels, and rays with no photons [default for counts]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub bad_pixels: Option<bool>,
    /// Ignore clusters of bright pixels in frames, flats and darks [default for counts]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub bright_spots: Option<bool>,
    /// Ignore frames with no beam or no object, and spoilt flats [default for counts]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub blank_frames: Option<bool>,
    /// Use flats from before and after the scan in turn, not their mean [default for counts]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub flat_drift: Option<bool>,
    /// The line integral that air reads, to subtract; `auto` measures it beside the object
    #[arg(long, value_name = "LEVEL|auto", allow_negative_numbers = true)]
    pub air: Option<Auto<f64>>,
    /// Suppress rings; `auto` does so if it finds any [default for counts: auto]
    #[arg(long, value_name = "BOOL|auto", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub rings: Option<Auto<bool>>,
    /// Replace each line integral b with C1 b + C2 b² + ...; `auto` fits that to the main material
    #[arg(long, value_name = "C1,C2,...|auto")]
    pub beam_hardening: Option<Auto<Coefficients>>,
    /// Find a shift for each frame, by matching it to the reprojection
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub align: Option<bool>,
    /// Exchange rows and columns, for a horizontal rotation axis [default for bare frames: as they look]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub transpose: Option<bool>,
    /// Take a roll out of the frames, which keeps the fast projector [default for counts, up to 2°]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub straighten: Option<bool>,
    /// Keep these rows and columns, each START:STOP, such as 100:200,: or :,20:620
    #[arg(long, value_name = "ROWS[,COLUMNS]", value_parser = |text: &str| Spans::try_from(text.to_owned()))]
    pub crop: Option<Spans>,
    /// Average blocks of N × N pixels
    #[arg(long, value_name = "N|ROWS,COLUMNS")]
    pub bin: Option<Bin>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum AngleSource {
    Range(f64, f64),
    File(std::path::PathBuf),
}

impl FromStr for AngleSource {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let range = text.split_once(':').and_then(|(start, stop)| {
            Some(Self::Range(start.trim().parse().ok()?, stop.trim().parse().ok()?))
        });
        Ok(range.unwrap_or_else(|| Self::File(text.into())))
    }
}

fn replace<T: Clone>(setting: &mut Option<T>, given: &Option<T>) {
    if given.is_some() {
        setting.clone_from(given);
    }
}

impl Preparation {
    /// Makes every change that does not depend on the number of frames.
    pub(super) fn apply(&self, description: &mut Description) -> Result<()> {
        match self.transpose {
            Some(true) => description.transpose(),
            Some(false) => _ = description.state_axes(),
            None => {}
        }
        let Description { projections, preprocessing, geometry, detector, .. } = description;
        if let Some(AngleSource::File(path)) = &self.angles {
            (geometry.angles, geometry.angle_unit) = (Some(Angles::File(path.clone())), None);
        }
        replace(&mut geometry.angle_unit, &self.angle_unit);
        replace(&mut geometry.direction, &self.direction);
        replace(&mut detector.centre_column, &self.centre);
        replace(&mut detector.roll, &self.roll);
        replace(&mut preprocessing.dead_pixels, &self.dead_pixels);
        replace(&mut preprocessing.hot_pixels, &self.hot_pixels);
        replace(&mut preprocessing.bad_pixels, &self.bad_pixels);
        replace(&mut preprocessing.bright_spots, &self.bright_spots);
        replace(&mut preprocessing.blank_frames, &self.blank_frames);
        replace(&mut preprocessing.flat_drift, &self.flat_drift);
        replace(&mut preprocessing.beam_hardening, &self.beam_hardening);
        replace(&mut preprocessing.align, &self.align);
        replace(&mut preprocessing.air, &self.air);
        replace(&mut preprocessing.rings, &self.rings);
        replace(&mut preprocessing.straighten, &self.straighten);
        replace(&mut preprocessing.bin, &self.bin);
        if let Some(Spans(spans)) = &self.crop {
            ensure!(spans.len() <= 2, "--crop takes rows and columns, such as 100:200,20:620");
            let [rows, columns] = [0, 1].map(|axis| spans.get(axis).map(|&span| Spans(vec![span])));
            (preprocessing.crop_rows, preprocessing.crop_columns) = (rows, columns);
        }
        let Some(projections) = projections else { return Ok(()) };
        if self.flat.is_some() {
            projections.flat_views = None;
        }
        if self.values == Some(Values::LineIntegrals) {
            (projections.flat, projections.dark) = (None, None);
        }
        for (given, reference, frames) in [
            (&self.flat, &mut projections.flat, &mut projections.flat_frames),
            (&self.dark, &mut projections.dark, &mut projections.dark_frames),
        ] {
            if given.is_some() {
                (*reference, *frames) = (given.clone(), None);
                projections.values = Some(Values::Counts);
            }
        }
        replace(&mut projections.values, &self.values);
        replace(&mut projections.weights, &self.weights);
        Ok(())
    }

    /// Spreads `--angles START:STOP` over the frames.
    pub(super) fn spread_angles(
        &self,
        description: &mut Description,
        frames: Option<usize>,
    ) -> Result<()> {
        let Some(AngleSource::Range(start, stop)) = self.angles else { return Ok(()) };
        let count = frames.ok_or_else(|| {
            Error::input("--angles START:STOP needs projections to count; give a file of angles")
        })?;
        let step = (stop - start) / count as f64;
        description.geometry.angles = Some(Angles::Even(EvenAngles { start, step, count: frames }));
        description.geometry.angle_unit = self.angle_unit;
        Ok(())
    }
}
