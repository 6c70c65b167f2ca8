//! What a scan file says. Each vendor's reader produces the same thing.

use std::collections::BTreeMap;
use std::path::PathBuf;

use ndarray::{ArcArray, Ix3};
use serde::{Deserialize, Serialize};

use super::amendment::Amendment;
use super::settings::{
    Angles, Auto, Bin, Coefficients, Exposures, Reference, Spans, Vectors, Weights,
};
use crate::formats::Reads;
use crate::geometry::{Beam, DetectorShape};

/// The only version of the scan file so far.
pub(crate) const VERSION: i64 = 1;
/// Up to this many degrees so little comes in from beyond the frame that its edge can stand in.
pub(crate) const SLIGHT_ROLL: f64 = 2.0;
/// Beyond this tilt in degrees, as in laminography, no two rays are opposite enough to show the axis.
pub(crate) const SLIGHT_TILT: f64 = 5.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Description {
    pub volume_axes: Option<VolumeAxes>,
    pub length_unit: Option<LengthUnit>,
    pub projections: Option<Projections>,
    pub preprocessing: Preprocessing,
    pub phase: Option<Propagation>,
    pub geometry: Trajectory,
    pub detector: Pixels,
    pub volume: Option<Volume>,
    #[serde(skip)]
    pub notes: Notes,
}

/// What was learnt in reading a scan that no scan file holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Notes {
    pub axis: Provenance,
    pub direction: Provenance,
    pub has_typed_angles: bool,
    pub has_typed_distance: bool,
    /// Whether the geometry is not to be checked against the data, or has been.
    pub keeps_geometry: bool,
    /// What that check changed.
    pub amendment: Option<Amendment>,
    /// Whether the scan is only looked at, so that the check does not refuse it, and why it would.
    pub is_only_viewed: bool,
    pub refusal: Option<String>,
    /// The height and the width of a pixel at the sample in millimetres, where a file states them.
    pub pixel_at_sample: Option<[f64; 2]>,
    /// Whether each file is a sinogram.
    pub are_sinograms: bool,
    /// The column where the beam is square to the detector, if the header's `yaw` has no sure sign.
    pub square_column: Option<f64>,
    /// Why the volume would be plainly wrong, each with its cure. The scan can only be inspected.
    pub obstacles: Vec<String>,
}

/// Who gave a value, which decides how freely the data may change it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Provenance {
    /// Nobody, so it is to be found.
    #[default]
    Unstated,
    File,
    CommandLine,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum VolumeAxes {
    Astra,
    Rtk,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LengthUnit {
    Pixel,
    Nm,
    #[serde(alias = "µm")]
    Um,
    Mm,
    Cm,
    M,
}

impl LengthUnit {
    pub fn millimetres(self) -> Option<f64> {
        Some(match self {
            Self::Pixel => return None,
            Self::Nm => 1e-6,
            Self::Um => 1e-3,
            Self::Mm => 1.0,
            Self::Cm => 10.0,
            Self::M => 1e3,
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Projections {
    pub file: PathBuf,
    pub frames: Option<Spans>,
    pub values: Option<Values>,
    /// Whether line integrals were made from counts, and are to be reconstructed as those are.
    pub from_counts: Option<bool>,
    pub flat: Option<Reference>,
    pub flat_frames: Option<Spans>,
    /// For each flat frame, the view at which it was taken: -0.5 is just before the first.
    pub flat_views: Option<Vec<f64>>,
    /// The projections' exposure time over the flats'.
    pub relative_exposure: Option<Exposures>,
    pub dark: Option<Reference>,
    pub dark_frames: Option<Spans>,
    pub flip_rows: Option<bool>,
    pub flip_columns: Option<bool>,
    pub axes: Option<Vec<Dimension>>,
    pub weights: Option<Weights>,
    #[serde(skip)]
    pub arrays: Arrays,
}

/// A program's arrays, each under the name that stands for it in place of a file's.
pub(crate) type Arrays = BTreeMap<PathBuf, ArcArray<f32, Ix3>>;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Values {
    LineIntegrals,
    Counts,
    /// Whichever the frames look like
    Auto,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Dimension {
    View,
    Row,
    Column,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Preprocessing {
    pub dead_pixels: Option<bool>,
    pub hot_pixels: Option<bool>,
    pub bad_pixels: Option<bool>,
    pub bright_spots: Option<bool>,
    pub blank_frames: Option<bool>,
    pub flat_drift: Option<bool>,
    pub air: Option<Auto<f64>>,
    pub rings: Option<Auto<bool>>,
    pub phase: Option<Auto<f64>>,
    pub beam_hardening: Option<Auto<Coefficients>>,
    pub align: Option<bool>,
    pub straighten: Option<bool>,
    pub crop_rows: Option<Spans>,
    pub crop_columns: Option<Spans>,
    pub bin: Option<Bin>,
}

/// The `[phase]` table, from which the length of Paganin's filter follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Propagation {
    pub energy_kev: f64,
    /// From the object to the detector.
    pub distance: f64,
    /// Without it nothing is filtered. Scanners record the other two, but cannot know this.
    pub delta_over_beta: Option<f64>,
}

/// The `[geometry]` table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Trajectory {
    pub beam: Option<Beam>,
    pub source_to_axis: Option<f64>,
    pub source_to_detector: Option<f64>,
    pub feed: Option<f64>,
    /// The degrees that the top of the axis leans away from the source.
    pub tilt: Option<f64>,
    pub direction: Option<Direction>,
    pub angle_unit: Option<AngleUnit>,
    pub angles: Option<Angles>,
    /// For each view, its own `source_to_axis` and `source_to_detector`.
    pub distances: Option<Vec<[f64; 2]>>,
    pub vectors: Option<Vectors>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Direction {
    /// The angles as they are given
    Forward,
    /// The angles negated
    Reversed,
    /// Whichever fits the data
    Auto,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum AngleUnit {
    Degrees,
    Radians,
}

/// The `[detector]` table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pixels {
    pub shape: Option<DetectorShape>,
    pub columns: Option<usize>,
    pub rows: Option<usize>,
    pub column_pitch: Option<f64>,
    pub row_pitch: Option<f64>,
    pub centre_column: Option<Auto<f64>>,
    pub centre_row: Option<f64>,
    pub roll: Option<Auto<f64>>,
    pub yaw: Option<f64>,
    /// What the `shifts` along the columns and along the rows are multiplied by.
    pub shift_factors: Option<Auto<[f64; 2]>>,
    /// For each view, how many columns and rows the detector had moved.
    pub shifts: Option<Vec<[f64; 2]>>,
}

impl Trajectory {
    pub fn is_reversed(&self) -> bool {
        self.direction == Some(Direction::Reversed)
    }
}

impl Pixels {
    /// How many columns and rows the detector had moved in a view.
    pub fn shift(&self, view: usize) -> [f64; 2] {
        let factors = self.shift_factors.and_then(Auto::given).unwrap_or([1.0; 2]);
        let listed = self.shifts.as_ref().map_or([0.0; 2], |shifts| shifts[view]);
        [0, 1].map(|axis| listed[axis] * factors[axis])
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Volume {
    pub nx: usize,
    pub ny: usize,
    pub nz: usize,
    pub dx: f64,
    pub dy: f64,
    pub dz: f64,
    pub centre: Option<[f64; 3]>,
}

impl Description {
    /// Every file, folder and pattern that the description names.
    pub fn paths_mut(&mut self) -> Vec<&mut PathBuf> {
        let mut paths = Vec::new();
        if let Some(projections) = &mut self.projections {
            paths.push(&mut projections.file);
            for reference in [&mut projections.flat, &mut projections.dark] {
                match reference {
                    Some(Reference::File(path)) => paths.push(path),
                    Some(Reference::Files(several)) => paths.extend(several),
                    _ => {}
                }
            }
            if let Some(Weights::File(path)) = &mut projections.weights {
                paths.push(path);
            }
        }
        if let Some(Angles::File(path)) = &mut self.geometry.angles {
            paths.push(path);
        }
        if let Some(Vectors::File(path)) = &mut self.geometry.vectors {
            paths.push(path);
        }
        paths
    }

    /// All that those lead to.
    pub fn reads(&self) -> Reads {
        let mut reads = Reads::default();
        self.clone().paths_mut().iter().for_each(|path| reads.add(&Reads::of(path)));
        reads
    }

    /// A pitch of exactly 1 is what everyone writes who does not know theirs.
    pub fn length_unit(&self) -> LengthUnit {
        let is_unknown =
            self.geometry.beam == Some(Beam::Parallel) && self.detector.column_pitch == Some(1.0);
        self.length_unit.unwrap_or(if is_unknown { LengthUnit::Pixel } else { LengthUnit::Mm })
    }

    /// Whether the frames are, or may be, intensities. A flat or a dark implies that they are.
    pub fn holds_counts(&self) -> bool {
        self.projections.as_ref().is_some_and(|projections| match projections.values {
            Some(values) => values != Values::LineIntegrals,
            None => projections.flat.is_some() || projections.dark.is_some(),
        })
    }

    pub fn may_filter_phase(&self) -> bool {
        self.preprocessing
            .phase
            .map_or(self.phase.is_some_and(|it| it.delta_over_beta.is_some()), |it| {
                it != Auto::Given(0.0)
            })
    }

    /// Exchanges the frames' rows and columns, or the sinograms' views and columns.
    pub fn transpose(&mut self) {
        let other = if self.notes.are_sinograms { Dimension::View } else { Dimension::Row };
        for axis in self.state_axes() {
            if [other, Dimension::Column].contains(axis) {
                *axis = if *axis == other { Dimension::Column } else { other };
            }
        }
    }

    /// Puts the axis at a column. If it stands beside the beam, that also shows on which side.
    pub fn place_axis(&mut self, column: f64) {
        self.detector.centre_column = Some(Auto::Given(column));
        if let Some((yaw, square)) = self.detector.yaw.as_mut().zip(self.notes.square_column) {
            *yaw = yaw.copysign(column - square);
        }
    }

    /// The same for a column that opposite rays show. They are compared as if there were no yaw,
    /// which moves a pixel by up to `reach` and the axis by up to a third of that. Within that,
    /// the header knows better.
    pub fn place_found_axis(&mut self, found: f64) {
        self.place_axis(found);
        let (geometry, pixels) = (&self.geometry, &self.detector);
        let stated = || {
            let (yaw, square) = (pixels.yaw?.to_radians(), self.notes.square_column?);
            let distance = geometry.source_to_detector? / pixels.column_pitch?;
            let reach = yaw.abs() * square.powi(2) / distance;
            Some(square + distance * yaw.sin()).filter(|it| (it - found).abs() < reach / 3.0)
        };
        self.place_axis(stated().unwrap_or(found));
    }

    /// Notes something in a scanner's files that cannot be allowed for, and would spoil the volume.
    pub fn cannot_allow_for(&mut self, what: impl std::fmt::Display) {
        self.notes.obstacles.push(format!(
            "{what}. `pdfw inspect -o scan.toml` writes a scan file without that, to edit or to \
             reconstruct as it is"
        ));
    }

    /// Writes down the order of the file's axes, so that the data do not decide it.
    pub fn state_axes(&mut self) -> &mut [Dimension] {
        let usual = || vec![Dimension::View, Dimension::Row, Dimension::Column];
        self.projections.as_mut().map_or(&mut [], |given| given.axes.get_or_insert_with(usual))
    }

    /// The roll that is taken out of the frames instead of being put into the geometry.
    pub fn straightened_roll(&self) -> Option<f64> {
        let roll = self.detector.roll?.given().filter(|&roll| roll != 0.0)?;
        let is_wanted = self
            .preprocessing
            .straighten
            .unwrap_or(self.holds_counts() && roll.abs() <= SLIGHT_ROLL);
        (self.can_be_straightened() && is_wanted).then_some(roll)
    }

    /// An arc does not turn into itself, and given weights belong to the pixels as they are.
    pub fn can_be_straightened(&self) -> bool {
        let weights = self.projections.as_ref().and_then(|given| given.weights.as_ref());
        self.detector.shape != Some(DetectorShape::Arc)
            && !matches!(weights, Some(Weights::File(_)))
    }

    /// What its lists take, in its own copies and in those of the record of a run.
    pub fn listed_bytes(&self) -> u64 {
        /// As a value of TOML, in three trees of JSON, and as text.
        const BYTES_PER_NUMBER: u64 = 250;
        let Trajectory { angles, distances, vectors, .. } = &self.geometry;
        let pairs = [distances, &self.detector.shifts].into_iter().flatten();
        let mut numbers: usize = pairs.map(|list| 3 * list.len()).sum();
        if let Some(Angles::List(list)) = angles {
            numbers += list.len();
        }
        if let Some(Vectors::List(rows)) = vectors {
            numbers += 13 * rows.len();
        }
        BYTES_PER_NUMBER * numbers as u64
    }

    /// Everything in force, for the record of a run.
    pub fn record(&self) -> serde_json::Value {
        let in_force = Self { preprocessing: self.preprocessing_in_force(), ..self.clone() };
        // TOML leaves out what is not set.
        serde_json::json!(toml::Table::try_from(in_force).unwrap_or_default())
    }

    /// The preprocessing in force: counts are cleaned, and line integrals are left alone.
    pub fn preprocessing_in_force(&self) -> Preprocessing {
        let (given, counts) = (&self.preprocessing, self.holds_counts());
        let [dead, hot] = [given.dead_pixels, given.hot_pixels].map(|it| it.unwrap_or(counts));
        Preprocessing {
            dead_pixels: Some(dead),
            hot_pixels: Some(hot),
            bad_pixels: given.bad_pixels.or(Some(counts && dead)),
            bright_spots: given.bright_spots.or(Some(counts && hot)),
            blank_frames: given.blank_frames.or(Some(counts && dead)),
            flat_drift: given.flat_drift.or(Some(counts)),
            air: given.air.or(counts.then_some(Auto::Auto)),
            rings: given.rings.or(Some(if counts { Auto::Auto } else { Auto::Given(false) })),
            ..given.clone()
        }
    }
}
