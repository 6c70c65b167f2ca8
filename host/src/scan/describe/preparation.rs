//! The command line's changes to a scan's description.

use std::str::FromStr;

use serde::Serialize;

use super::angles;
use super::description::{AngleUnit, Description, Direction, LengthUnit, Provenance, Values};
use super::settings::{
    Angles, Auto, Bin, Coefficients, EvenAngles, Exposures, Reference, Spans, Weights,
};
use crate::error::{Error, Result, ensure};
use crate::formats::open_array;
use crate::geometry::Beam;
use crate::journal;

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
    #[arg(long, value_name = "COLUMN|auto", allow_negative_numbers = true)]
    pub centre: Option<Auto<f64>>,
    /// The turn of the detector about the central ray
    #[arg(long, value_name = "DEGREES|auto", allow_negative_numbers = true)]
    pub roll: Option<Auto<f64>>,
    /// Check the geometry against the data, and correct it where another fits far better [default: true]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub calibrate: Option<bool>,
    /// The angle of an MRC tilt series' axis from the vertical, anticlockwise as IMOD shows it
    #[arg(long, value_name = "DEGREES", allow_negative_numbers = true)]
    pub tilt_axis: Option<f64>,
    /// The distance from the source to the axis, which makes the beam a cone
    #[arg(long, value_name = "LENGTH")]
    pub source_to_axis: Option<f64>,
    /// The distance from the source to the detector
    #[arg(long, value_name = "LENGTH")]
    pub source_to_detector: Option<f64>,
    /// Reverse the rows, for frames that have the top row first
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub flip_rows: Option<bool>,
    /// The size of a pixel at the axis, in millimetres; 1 counts lengths in pixels [default: as the file states]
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
    /// How far to trust each pixel: an array like the projections, or poisson for by its photons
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
    /// Remove phase fringes with Paganin's filter of this length; `auto` takes the least that does
    #[arg(long, value_name = "PIXELS|auto")]
    pub phase: Option<Auto<f64>>,
    /// The same filter for a material with this δ/β, at the energy and the distance that the scan states
    #[arg(long, value_name = "RATIO", conflicts_with = "phase")]
    pub delta_over_beta: Option<f64>,
    /// Replace each line integral b with C1 b + C2 b² + ...; `auto` fits that to the main material
    #[arg(long, value_name = "C1,C2,...|auto")]
    pub beam_hardening: Option<Auto<Coefficients>>,
    /// Find a shift for each frame, by matching it to the reprojection
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub align: Option<bool>,
    /// Exchange rows and columns, for a horizontal rotation axis or a sinogram with a view in each column [default for bare frames: as they look]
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
    #[arg(skip)]
    #[serde(skip)]
    pub arrays: super::description::Arrays,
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
    /// Those that were given.
    pub fn flags(&self) -> crate::flags::Flags {
        let mut flags = crate::flags::changed(self);
        if let Some(AngleSource::Range(start, stop)) = self.angles {
            flags.insert("angles".into(), format!("{start}:{stop}"));
        }
        flags
    }

    /// Makes every change that does not depend on the number of frames.
    pub(crate) fn apply(&self, description: &mut Description) -> Result<()> {
        match self.transpose {
            Some(true) => {
                let is_flat = |file| open_array(file).is_ok_and(|it| it.dimensions() < 3);
                description.notes.are_sinograms |=
                    description.projections.as_ref().is_some_and(|it| is_flat(&it.file));
                description.transpose();
            }
            Some(false) => _ = description.state_axes(),
            None => {}
        }
        self.set_distances(description)?;
        self.set_pixel_size(description)?;
        self.set_axis_and_direction(description);
        if self.delta_over_beta.is_some() {
            let stated = description.phase.as_mut().ok_or_else(|| {
                Error::input(
                    "--delta-over-beta needs the beam's energy and the detector's distance, and the \
                     scan lacks one; give them under [phase] in a scan file, or give --phase auto",
                )
            })?;
            (stated.delta_over_beta, description.preprocessing.phase) =
                (self.delta_over_beta, None);
        }
        let Description { projections, preprocessing, geometry, detector, .. } = description;
        if let Some(AngleSource::File(path)) = &self.angles {
            (geometry.angles, geometry.angle_unit) = (Some(Angles::File(path.clone())), None);
        }
        replace(&mut geometry.angle_unit, &self.angle_unit);
        replace(&mut detector.roll, &self.roll);
        replace(&mut preprocessing.dead_pixels, &self.dead_pixels);
        replace(&mut preprocessing.hot_pixels, &self.hot_pixels);
        replace(&mut preprocessing.bad_pixels, &self.bad_pixels);
        replace(&mut preprocessing.bright_spots, &self.bright_spots);
        replace(&mut preprocessing.blank_frames, &self.blank_frames);
        replace(&mut preprocessing.flat_drift, &self.flat_drift);
        replace(&mut preprocessing.beam_hardening, &self.beam_hardening);
        replace(&mut preprocessing.phase, &self.phase);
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
        projections.arrays.extend(self.arrays.clone());
        if self.flat.is_some() {
            projections.flat_views = None;
            projections.relative_exposure =
                projections.relative_exposure.take().and_then(Exposures::without_flats);
        }
        replace(&mut projections.flip_rows, &self.flip_rows);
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

    fn set_distances(&self, description: &mut Description) -> Result<()> {
        if self.source_to_axis.is_none() && self.source_to_detector.is_none() {
            return Ok(());
        }
        // A cone's pitch of 1 would pass for a millimetre.
        let unit = *description.length_unit.insert(description.length_unit());
        let geometry = &mut description.geometry;
        ensure!(
            geometry.vectors.is_none(),
            "vectors already place the source; leave out --source-to-axis and --source-to-detector"
        );
        replace(&mut geometry.source_to_axis, &self.source_to_axis);
        replace(&mut geometry.source_to_detector, &self.source_to_detector);
        ensure!(
            geometry.source_to_axis.is_some() && geometry.source_to_detector.is_some(),
            "a cone beam needs both --source-to-axis and --source-to-detector"
        );
        geometry.distances = None;
        if geometry.beam.is_none_or(|beam| beam == Beam::Parallel) {
            geometry.beam = Some(Beam::Cone);
        }
        if unit == LengthUnit::Pixel && self.pixel_size.is_none() {
            journal::warning!(
                "the size of a pixel is not known, so the distances count pixels of the detector; if \
                 they are millimetres, give --pixel-size"
            );
        }
        Ok(())
    }

    fn set_pixel_size(&self, description: &mut Description) -> Result<()> {
        let size = match (self.pixel_size, description.notes.pixel_at_sample) {
            (Some(Auto::Given(size)), _) => {
                let unit = match description.length_unit {
                    _ if size == 1.0 => LengthUnit::Pixel,
                    None | Some(LengthUnit::Pixel) => LengthUnit::Mm,
                    Some(stated) => stated,
                };
                description.length_unit = Some(unit);
                [size / unit.millimetres().unwrap_or(1.0); 2]
            }
            (_, Some(stated)) => stated,
            (wanted, None) => {
                ensure!(
                    wanted.is_none() || description.length_unit() != LengthUnit::Pixel,
                    "it states no pixel size; give --pixel-size a number"
                );
                return Ok(());
            }
        };
        let Description { geometry, detector, .. } = description;
        ensure!(
            size[1].is_normal() && size[1] > 0.0,
            "--pixel-size is {}; give a positive length",
            size[1]
        );
        ensure!(
            geometry.vectors.is_none(),
            "vectors already give the pixels' size; leave out --pixel-size"
        );
        let magnification = match geometry.source_to_detector.zip(geometry.source_to_axis) {
            Some((detector, axis)) if geometry.beam != Some(Beam::Parallel) => detector / axis,
            _ => 1.0,
        };
        [detector.row_pitch, detector.column_pitch] = size.map(|size| Some(size * magnification));
        Ok(())
    }

    /// Also notes who stated each.
    fn set_axis_and_direction(&self, description: &mut Description) {
        // No data show which way a parallel beam turns, so what its file says of that stands.
        let is_parallel = description.geometry.beam == Some(Beam::Parallel);
        let direction = self.direction.filter(|&it| !(it == Direction::Auto && is_parallel));
        replace(&mut description.geometry.direction, &direction);
        match self.centre {
            Some(Auto::Given(column)) => description.place_axis(column),
            centre => replace(&mut description.detector.centre_column, &centre),
        }
        let Description { geometry, detector, notes, .. } = description;
        notes.has_typed_angles = self.angles.is_some();
        notes.has_typed_distance = self.source_to_detector.is_some();
        notes.keeps_geometry = self.calibrate == Some(false);
        let has_axis = detector.centre_column.map(|it| it != Auto::Auto);
        let has_direction = geometry.direction.map(|it| it != Direction::Auto);
        for (provenance, is_stated, is_typed) in [
            (&mut notes.axis, has_axis, self.centre.is_some()),
            (&mut notes.direction, has_direction, direction.is_some()),
        ] {
            *provenance = match is_stated {
                Some(true) if is_typed => Provenance::CommandLine,
                Some(true) => Provenance::File,
                Some(false) => Provenance::Unstated,
                // A reader knows whether its format leaves no doubt of the default.
                None => *provenance,
            };
        }
    }

    /// Spreads `--angles START:STOP` over the frames.
    pub(crate) fn spread_angles(
        &self,
        description: &mut Description,
        frames: Option<usize>,
    ) -> Result<()> {
        let Some(AngleSource::Range(start, stop)) = self.angles else { return Ok(()) };
        let count = frames.ok_or_else(|| {
            Error::input("--angles START:STOP needs projections to count; give a file of angles")
        })?;
        let step = (stop - start) / count as f64;
        let even = Angles::Even(EvenAngles { start, step, count: frames });
        ensure!(
            self.angle_unit.is_some()
                || angles::doubtful_unit(&even, frames) != Some(AngleUnit::Radians),
            "--angles {start}:{stop} spans only a few degrees; say whether it is in radians or \
             degrees with --angle-unit"
        );
        description.geometry.angles = Some(even);
        description.geometry.angle_unit = self.angle_unit;
        Ok(())
    }
}
