//! `pdfw reconstruct`, of one scan or of a series.

use std::path::PathBuf;

use super::arguments::Input;
use super::console::Console;
use super::report::{Reporting, announce};
use crate::api::{NAME, ScanOptions, Series};
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::options::Options;
use crate::scan::Preparation;

#[derive(clap::Args)]
pub(super) struct Reconstruct {
    /// A folder of frames, a scanner's own file, or a scan file; several make a series
    #[arg(value_name = "SCAN", required = true)]
    scans: Vec<PathBuf>,
    /// The volume to write: .npy, .tif, .mha, .mhd, .nii, .nii.gz, .mrc, .h5, .zarr, or FOLDER/
    /// for a TIFF of each slice. A series has 'out/{name}.tif', with each scan's name put in
    #[arg(short, long, value_name = "VOLUME")]
    output: PathBuf,
    /// Let each scan of a series decide its own recipe, in place of following the first
    #[arg(long, help_heading = "A series")]
    each: bool,
    #[command(flatten)]
    preparation: Preparation,
    #[command(flatten)]
    pub options: Options,
    #[command(flatten)]
    reporting: Reporting,
}

impl Reconstruct {
    pub fn run(mut self, console: &Console) -> Result<()> {
        if self.scans.len() > 1 || self.output.to_string_lossy().contains(NAME) {
            return self.run_series(console);
        }
        let input = Input { scan: self.scans.remove(0), preparation: self.preparation };
        let scan = input.open(&self.options.resources, self.options.like.as_deref(), console)?;
        let summary = self.reporting.job(&scan, &self.options, console).write(&self.output)?;
        announce(console, &summary, &self.output)
    }

    fn run_series(self, console: &Console) -> Result<()> {
        ensure!(
            console.ranks.count == 1,
            "a series runs in one process; start the ranks for each scan, and give the later ones --like"
        );
        let series = Series::new(&ScanOptions(self.preparation), &self.options);
        let series = series.with_files(self.scans).on_progress(console.follower());
        let series = self.reporting.report.into_iter().fold(series, Series::with_reports);
        let summary = if self.each { series.each() } else { series }.write(&self.output)?;
        console.clear();
        console.result(&summary, &summary)?;
        let kinds: Vec<_> =
            summary.scans.iter().flat_map(|it| &it.error).map(Error::kind).collect();
        let is_usage = |kind: &&ErrorKind| matches!(kind, ErrorKind::Input | ErrorKind::Memory);
        let Some(&kind) = kinds.iter().min_by_key(is_usage) else { return Ok(()) };
        let (failed, all) = (kinds.len(), summary.scans.len());
        let cure = "the same command tries only those again";
        Err(Error::new(kind, format_args!("{failed} of the {all} scans failed; {cure}")))
    }
}
