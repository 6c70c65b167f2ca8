//! What the Python package needs beyond the public interface. It may change in any release.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use clap::{ArgMatches, Args, Command, FromArgMatches};
use ndarray::{ArcArray, Array3, ArrayView3, ArrayViewMut3, Ix3};

use crate::api::{Projector, ScanOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::job::{self, Corrected};
use crate::options::Resources;
use crate::progress::{Progress, Watch};
use crate::scan::{Preparation, Scan};

/// Is told how far the work is, and may stop it.
pub type Follower<'a> = &'a mut dyn FnMut(Progress) -> ControlFlow<()>;

fn watch(follower: Follower<'_>) -> Watch<'_> {
    Watch::new(Box::new(follower))
}

/// Adds the flags that change how a scan is read.
pub fn with_reading_flags(command: Command) -> Command {
    Preparation::augment_args(command)
}

/// What the flags of [`with_reading_flags`] say.
pub fn scan_options(flags: &ArgMatches) -> Result<ScanOptions> {
    Preparation::from_arg_matches(flags).map(ScanOptions).map_err(Error::input)
}

/// The scan's rays alone, once its frames have decided what was left to them.
pub fn rays(scan: &Scan) -> Result<Scan> {
    scan.rays()
}

/// The same scan, whose arrays were copied from these files. No output replaces one.
pub fn copied_from(scan: Scan, files: &[PathBuf]) -> Scan {
    scan.copied_from(files)
}

/// What a series calls the scan at `path`, unless it passes over that.
pub fn series_name(path: &Path) -> Option<String> {
    crate::api::series_name(path)
}

/// An error of the caller's own, which fails one scan of a series or else `stops` them all.
pub fn failure(message: &str, stops: bool) -> Error {
    Error::new(if stops { ErrorKind::Interrupted } else { ErrorKind::Input }, message)
}

/// [`crate::correct`], which can be followed and stopped.
pub fn correct(
    scan: &Scan,
    output: &Path,
    resources: &Resources,
    follower: Follower,
) -> Result<Corrected> {
    crate::api::correct_watched(scan, output, resources, watch(follower))
}

/// The corrected projections, indexed `[view, row, column]`.
pub fn line_integrals(scan: &Scan, follower: Follower) -> Result<Array3<f32>> {
    scan.read_all(&mut watch(follower))
}

/// [`Projector::apply`], which can be followed and stopped.
pub fn apply(
    projector: &mut Projector,
    volume: ArrayView3<f32>,
    projections: ArrayViewMut3<f32>,
    follower: Follower,
) -> Result<()> {
    projector.0.project(volume, projections, &mut watch(follower))
}

/// [`Projector::apply_transposed`], which can be followed and stopped.
pub fn apply_transposed(
    projector: &mut Projector,
    projections: ArrayView3<f32>,
    volume: ArrayViewMut3<f32>,
    follower: Follower,
) -> Result<()> {
    projector.0.backproject(projections, volume, &mut watch(follower))
}

/// [`crate::project`], which can be followed and stopped.
pub fn project(
    scan: &Scan,
    volume: ArcArray<f32, Ix3>,
    resources: &Resources,
    follower: Follower,
) -> Result<Array3<f32>> {
    job::operators::project(&mut resources.runner(None, watch(follower))?, scan, &volume)
}

/// [`crate::backproject`], which can be followed and stopped.
pub fn backproject(scan: &Scan, resources: &Resources, follower: Follower) -> Result<Array3<f32>> {
    job::operators::backproject(&mut resources.runner(None, watch(follower))?, scan)
}

/// Makes every plan count the memory of the interpreter that runs the command line.
pub fn count_interpreter(bytes: u64) {
    crate::system::INTERPRETER_BYTES.get_or_init(|| bytes);
}

/// An array of zeros, or an error if there is no memory for it.
pub fn zeros(shape: [usize; 3]) -> Result<Array3<f32>> {
    job::zeros(shape)
}
