//! What a user can choose. The fields' descriptions are also the command line's help.

mod values;

use std::path::PathBuf;

use serde::Serialize;
pub(crate) use values::{Bytes, parse_bytes};
pub use values::{DeviceChoice, Start, ViewSlice};
use values::{auto_or, none_or, path_as_text};

use crate::error::{Result, ensure};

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
    /// The weight λ of the regulariser; auto finds it from the data
    #[arg(long, value_name = "X|auto", default_value = "auto", value_parser = auto_or::<f64>, allow_hyphen_values = true)]
    pub lambda: OrWord<f64>,
    /// Multiplies the λ that auto finds: 2 is smoother, 0.5 sharper
    #[arg(long, value_name = "X", default_value_t = 1.0, allow_hyphen_values = true)]
    pub smoothing: f64,
    /// Passes over all views; auto stops when the image has settled
    #[arg(long, value_name = "N|auto", default_value = "auto", value_parser = auto_or::<usize>, allow_hyphen_values = true)]
    pub iterations: OrWord<usize>,
    /// The starting image
    #[arg(long, value_name = "fbp|zero|FILE", default_value = "fbp")]
    pub init: Start,
    /// The lowest value that a voxel may take
    #[arg(long, value_name = "X|none", default_value = "0", value_parser = none_or, allow_hyphen_values = true)]
    pub min: OrWord<f64>,
    /// The highest value that a voxel may take
    #[arg(long, value_name = "X|none", default_value = "none", value_parser = none_or, allow_hyphen_values = true)]
    pub max: OrWord<f64>,
    /// How many of a voxel's neighbours it is compared with
    #[arg(long, alias = "neighbors", value_name = "3|13", default_value_t = 13)]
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
    /// Grow a given volume to hold all that the rays cross, and crop it on output
    #[arg(long)]
    pub pad: bool,
    /// A volume to measure the RMSD from, inside the cylinder that fits the volume
    #[arg(long, value_name = "VOLUME")]
    #[serde(serialize_with = "path_as_text")]
    pub reference: Option<PathBuf>,
    /// Write the time, the cost and any RMSD of every iteration
    #[arg(long, value_name = "FILE.csv")]
    #[serde(serialize_with = "path_as_text")]
    pub history: Option<PathBuf>,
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
    #[value(alias = "fdk")]
    Fbp,
    /// Chambolle and Pock's primal-dual method, which stores one array the size of Dx
    Pdcp,
    /// The linearised augmented Lagrangian method, which stores two
    Lalm,
}

/// The differences that the regulariser takes along the direction d of each neighbour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Differences {
    /// x(p + d) − x(p), which favours flat regions
    #[default]
    First,
    /// x(p + d) − 2 x(p) + x(p − d), which favours ramps
    Second,
}

/// The step sizes of PDFW.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Schedule {
    /// Filtered steps on subsets of the views, scaled to the data
    #[default]
    Auto,
    /// Shrinking steps and θ = 0, in two images
    S1,
    /// Constant steps and θ = 1
    S2,
}

/// The potential φ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Potential {
    /// |t|, which gives total variation
    #[default]
    L1,
    /// t²/2δ within δ, |t| − δ/2 beyond
    Huber,
    /// |t| − δ ln(1 + |t|/δ)
    Fair,
}

/// How the arrays are kept, from the most memory to the least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Layout {
    /// The first that fits
    #[default]
    Auto,
    /// Everything in memory
    Resident,
    /// Two images in place of three
    Lean,
    /// As few images as possible, and z in 16 bits
    Compact,
    /// Slabs and groups of views pass through fixed buffers
    Streamed,
}

impl Default for Options {
    fn default() -> Self {
        use clap::{Args, FromArgMatches};
        // The defaults are stated once, with the flags.
        let none = Self::augment_args(clap::Command::new("pdfw")).get_matches_from(["pdfw"]);
        Self::from_arg_matches(&none).expect("every option has a default")
    }
}

impl Options {
    pub(crate) fn check(&self) -> Result<()> {
        let fits = |value: f64| (value as f32).is_finite();
        if let Some(lambda) = self.lambda {
            ensure!(fits(lambda) && lambda >= 0.0, "--lambda is {lambda}; give 0 or more, or auto");
            ensure!(
                self.smoothing == 1.0,
                "--smoothing scales the λ that auto finds; leave out either it or --lambda"
            );
        }
        for (name, value) in [("smoothing", Some(self.smoothing)), ("delta", self.delta)] {
            if let Some(value) = value {
                ensure!(
                    fits(value) && value as f32 > 0.0,
                    "--{name} is {value}; give a positive number"
                );
            }
        }
        ensure!(
            self.delta.is_none() || self.potential != Potential::L1,
            "--delta belongs to a smooth potential; add --potential huber or --potential fair"
        );
        for (name, bound) in [("min", self.min), ("max", self.max)] {
            if let Some(bound) = bound {
                ensure!(fits(bound), "--{name} is {bound}; give a finite number, or none");
            }
        }
        if let Some((min, max)) = self.min.zip(self.max) {
            ensure!(
                min <= max,
                "--min ({min}) is above --max ({max}); lower it, or give --min none"
            );
        }
        let neighbours = self.neighbours;
        ensure!(matches!(neighbours, 3 | 13), "--neighbours is {neighbours}; give 3 or 13");
        ensure!(
            self.filters.is_none()
                || (neighbours, self.differences, self.by_distance)
                    == (13, Differences::First, false),
            "--filters replaces the differences to neighbours; leave out --neighbours, --differences and --by-distance"
        );
        ensure!(self.subsets != Some(0), "--subsets is 0; give 1 or more");
        ensure!(
            self.subsets.is_none() || self.algorithm == Algorithm::Lalm,
            "--subsets belongs to LALM; add --algorithm lalm, or leave it out"
        );
        self.check_checkpoint()?;
        self.resources.check()
    }

    /// The flags that were given, but mean nothing to the algorithm.
    pub(crate) fn unused(&self) -> Vec<String> {
        const FOR_FBP: [&str; 3] = ["algorithm", "views", "reference"];
        let [given, usual, machine] = [
            serde_json::json!(self),
            serde_json::json!(Self::default()),
            serde_json::json!(self.resources),
        ];
        let is_unused = |name: &str| match self.algorithm {
            Algorithm::Pdfw => false,
            Algorithm::Fbp => !FOR_FBP.contains(&name) && machine.get(name).is_none(),
            _ => name == "schedule",
        };
        let fields = given.as_object().into_iter().flatten();
        let unused = fields.filter(|(name, value)| is_unused(name) && usual[name] != **value);
        unused.map(|(name, _)| format!("--{}", name.replace('_', "-"))).collect()
    }

    fn check_checkpoint(&self) -> Result<()> {
        let (is_given, seconds) = (self.checkpoint.is_some(), self.checkpoint_every);
        ensure!(seconds >= 0.0, "--checkpoint-every is {seconds}; give 0 or more seconds");
        ensure!(is_given || !self.resume, "--resume needs the file: add --checkpoint PATH");
        ensure!(
            !is_given || self.algorithm != Algorithm::Fbp,
            "--algorithm fbp has no iterations to save; leave out --checkpoint"
        );
        Ok(())
    }
}

impl Resources {
    const MAX_THREADS: usize = 4096;

    pub(crate) fn check(&self) -> Result<()> {
        if let Some(threads) = self.threads {
            let most = Self::MAX_THREADS;
            ensure!((1..=most).contains(&threads), "--threads is {threads}; give 1 to {most}");
        }
        if let Some(folder) = &self.scratch {
            ensure!(folder.is_dir(), "{}: --scratch must be an existing folder", folder.display());
        }
        Ok(())
    }
}
