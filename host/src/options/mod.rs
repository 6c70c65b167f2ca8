//! What a user can choose. The fields' descriptions are also the command line's help.

mod filter_file;
mod regulariser;
mod validate;
mod values;

use std::path::PathBuf;

use serde::Serialize;
pub use values::Highest;
use values::{AUTO_MIN, auto_or, lowest, path_as_text};

use crate::backend::DeviceChoice;
use crate::bytes::parse_bytes;
use crate::fbp::Window;
use crate::formats::{Dtype, ValueRange};
use crate::job::{Slices, Start, Support, ViewSlice};
use crate::plan::Layout;
use crate::solver::regulariser::{Differences, Potential};
use crate::solver::{Misfit, Schedule};

/// The key by which a recipe says that a program gave the steps.
pub(crate) const OWN_STEPS: &str = "steps";

// Written out, `Option` would tell clap that the flag may be absent, not that it may say "none".
type OrWord<T> = Option<T>;

/// The settings of a reconstruction. Start from [`Options::default`], which needs no tuning.
#[derive(Clone, Debug, Serialize, clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "The reconstruction")]
#[non_exhaustive]
pub struct Options {
    /// The method; fbp is FDK on a cone beam
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub algorithm: Algorithm,
    /// PDFW's step sizes; s1 and s2 are the paper's, as printed
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub schedule: Schedule,
    /// The ordered subsets of the views that lalm takes in turn [default: 1]
    #[arg(long, value_name = "N")]
    pub subsets: Option<usize>,
    /// The window on FBP's ramp filter
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub window: Window,
    /// The frequency at which that window ends, as a part of the highest that the detector holds
    #[arg(long, value_name = "X", default_value_t = 1.0, allow_hyphen_values = true)]
    pub cutoff: f64,
    /// The weight λ of the regulariser; auto finds it from the data
    #[arg(long, value_name = "X|auto", default_value = "auto", value_parser = auto_or::<f64>, allow_hyphen_values = true)]
    pub lambda: OrWord<f64>,
    /// Multiplies the λ that auto finds: 2 is smoother, 0.5 sharper
    #[arg(long, value_name = "X", default_value_t = 1.0, allow_hyphen_values = true)]
    pub smoothing: f64,
    /// Passes over all views; auto stops when unseen views are predicted no better
    #[arg(long, value_name = "N|auto", default_value = "auto", value_parser = auto_or::<usize>, allow_hyphen_values = true)]
    pub iterations: OrWord<usize>,
    /// Stop when the image changes by less than this part [default with --lambda: 0.01]
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    pub tolerance: Option<f64>,
    /// Take the recipe from an earlier run's record or --json, and decide nothing anew. Another scan
    /// still gets its own geometry, flats and bad pixels
    #[arg(long, value_name = "RESULT.json")]
    #[serde(serialize_with = "path_as_text")]
    pub like: Option<PathBuf>,
    /// The starting image. From few views, the default schedule first improves the FBP at half size
    #[arg(long, value_name = "fbp|zero|FILE", default_value = "fbp")]
    pub init: Start,
    /// The lowest value that a voxel may take; auto is 0, or none if the line integrals are negative
    #[arg(long, value_name = "X|auto|none", default_value = "auto", value_parser = lowest, allow_hyphen_values = true)]
    pub min: OrWord<f64>,
    /// The highest value that a voxel may take; auto finds the density of an object of one material
    #[arg(long, value_name = "X|auto|none", default_value = "none", allow_hyphen_values = true)]
    pub max: Highest,
    /// Where the object lies, as a volume that is 0 outside it, the hull that the views carve, or a
    /// fitted cylinder
    #[arg(long, value_name = "FILE|auto|disc")]
    pub support: Option<Support>,
    /// An earlier volume of the same object; changes from it are penalised too
    #[arg(long, value_name = "VOLUME")]
    #[serde(serialize_with = "path_as_text")]
    pub prior: Option<PathBuf>,
    /// The part of the regulariser that is on the change from --prior, from 0 to 1 [default: 0.5]
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    pub prior_weight: Option<f64>,
    /// Penalise the length of each voxel's gradient, in place of each difference alone
    #[arg(long)]
    pub isotropic: bool,
    /// The weight of differences across a missing wedge of angles; 1 treats all directions alike, as
    /// auto does if --lambda is given
    #[arg(long, value_name = "X|auto", default_value = "auto", value_parser = auto_or::<f64>, allow_hyphen_values = true)]
    pub wedge: OrWord<f64>,
    /// How many of a voxel's neighbours it is compared with
    #[arg(long, value_name = "3|13", default_value_t = 13)]
    pub neighbours: usize,
    /// The differences that are taken towards each neighbour
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub differences: Differences,
    /// Divide each difference by the distance to the neighbour, for voxels that are not cubes
    #[arg(long)]
    pub by_distance: bool,
    /// A bank of sparsifying filters to use in place of differences: a table of taps, or an array
    #[arg(long, value_name = "FILE")]
    #[serde(serialize_with = "path_as_text")]
    pub filters: Option<PathBuf>,
    /// The penalty on each difference
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub potential: Potential,
    /// The difference at which huber and fair turn from quadratic to linear [default: 1 % of the
    /// object's typical value]
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    pub delta: Option<f64>,
    /// The views to use, as a Python slice such as ::8
    #[arg(long, value_name = "START:STOP:STEP", default_value = "::", allow_hyphen_values = true)]
    pub views: ViewSlice,
    /// Reconstruct only these slices of the volume, counted along z from 0
    #[arg(long, value_name = "START:STOP", allow_hyphen_values = true)]
    pub slices: Option<Slices>,
    /// Model what the rays cross outside the volume [default: true, but for line integrals with a
    /// given volume and --lambda]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub pad: Option<bool>,
    /// How a ray's misfit counts
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub misfit: Misfit,
    /// Fit an offset to each pixel that draws a ring, and to each view if the beam drifts [default:
    /// true, but for line integrals with --lambda]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub offsets: Option<bool>,
    /// A volume to measure the RMSD from, inside the cylinder that fits the volume
    #[arg(long, value_name = "VOLUME")]
    #[serde(serialize_with = "path_as_text")]
    pub reference: Option<PathBuf>,
    /// The type of number in the volume's file; integers are scaled, and the file records how
    #[arg(long, value_name = "TYPE", value_enum, default_value_t, ignore_case = true)]
    pub dtype: Dtype,
    /// The values that the lowest and the highest integer stand for [default: the volume's own]
    #[arg(long, value_name = "LOW:HIGH|auto", allow_hyphen_values = true)]
    pub range: Option<ValueRange>,
    /// Write the time, the cost and any RMSD of every iteration
    #[arg(long, value_name = "FILE.csv")]
    #[serde(serialize_with = "path_as_text")]
    pub history: Option<PathBuf>,
    /// Also write the FBP of what the volume leaves unexplained: noise, and any detail that was lost
    #[arg(long, value_name = "VOLUME")]
    #[serde(serialize_with = "path_as_text")]
    pub residual: Option<PathBuf>,
    /// Save the solver's state here: at intervals, on Ctrl-C or SIGTERM, and at the end
    #[arg(long, value_name = "PATH")]
    #[serde(serialize_with = "path_as_text")]
    pub checkpoint: Option<PathBuf>,
    /// The time between checkpoints; 0 saves every iteration
    #[arg(long, value_name = "SECONDS", default_value_t = 600.0, allow_hyphen_values = true)]
    pub checkpoint_every: f64,
    /// Continue from the checkpoint, which must be of the same scan and settings
    #[arg(long)]
    pub resume: bool,
    /// Where the work is done, and in how much memory.
    #[command(flatten)]
    #[serde(flatten)]
    pub resources: Resources,
}

/// Where the work is done, and in how much memory.
#[derive(Clone, Debug, Default, Serialize, clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "The machine")]
#[non_exhaustive]
pub struct Resources {
    /// The processor that computes
    #[arg(long, value_name = "auto|cpu|cuda[:N]", default_value = "auto")]
    pub device: DeviceChoice,
    /// CPU threads [default: all]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// A hard cap on the device's memory, such as 300MB or 2GiB; on the CPU, on the whole process
    /// [default: what is free]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    pub memory: Option<u64>,
    /// How the arrays are kept; auto takes the first of the others that fits
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub layout: Layout,
    /// The folder for arrays that do not fit in memory [default: the output's]
    #[arg(long, value_name = "DIR")]
    #[serde(serialize_with = "path_as_text")]
    pub scratch: Option<PathBuf>,
}

/// The method of reconstruction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// Primal-dual Frank-Wolfe
    #[default]
    Pdfw,
    /// Filtered back projection
    Fbp,
    /// Chambolle and Pock's primal-dual method, which stores one array the size of Dx
    Pdcp,
    /// The linearised augmented Lagrangian method, which stores two
    Lalm,
    /// The simultaneous iterative reconstruction technique, with no regulariser
    Sirt,
    /// Conjugate gradients for least squares, with no regulariser and no bounds
    Cgls,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::default(),
            schedule: Schedule::default(),
            subsets: None,
            window: Window::default(),
            cutoff: 1.0,
            lambda: None,
            smoothing: 1.0,
            iterations: None,
            tolerance: None,
            like: None,
            init: Start::default(),
            min: Some(AUTO_MIN),
            max: Highest::None,
            support: None,
            prior: None,
            prior_weight: None,
            isotropic: false,
            wedge: None,
            neighbours: 13,
            differences: Differences::default(),
            by_distance: false,
            filters: None,
            potential: Potential::default(),
            delta: None,
            views: ViewSlice::default(),
            slices: None,
            pad: None,
            misfit: Misfit::default(),
            offsets: None,
            reference: None,
            dtype: Dtype::default(),
            range: None,
            history: None,
            residual: None,
            checkpoint: None,
            checkpoint_every: 600.0,
            resume: false,
            resources: Resources::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    #[test]
    fn the_library_and_the_command_line_have_the_same_defaults() {
        let no_flags = Options::augment_args(Command::new("pdfw")).get_matches_from(["pdfw"]);
        let parsed = Options::from_arg_matches(&no_flags).unwrap();
        assert_eq!(format!("{parsed:?}"), format!("{:?}", Options::default()));
    }
}
