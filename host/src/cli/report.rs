//! `--report`, and what is printed of a finished job.

use std::path::PathBuf;

use super::console::Console;
use crate::api::Job;
use crate::error::Result;
use crate::job::Summary;
use crate::options::Options;
use crate::scan::Scan;

#[derive(clap::Args)]
pub(super) struct Reporting {
    /// Write a web page with slices, convergence, memory and settings. Measuring the cost of
    /// every iteration for it takes time
    #[arg(long, value_name = "FILE.html", help_heading = "Output")]
    pub report: Option<PathBuf>,
}

impl Reporting {
    /// A job that shows its progress, and writes a report if one is wanted.
    pub fn job(&self, scan: &Scan, options: &Options, console: &Console) -> Job<'static> {
        let mut job = Job::new(scan, options).on_progress(console.follower());
        (job.ranks, job.report) = (console.ranks, self.report.clone());
        job
    }
}

pub(super) fn announce(
    console: &Console,
    summary: &Summary,
    output: &std::path::Path,
) -> Result<()> {
    console.clear();
    log::info!("{summary}\nwrote {}", output.display());
    log::info!("to repeat this, or treat other scans alike, add: {}", summary.repeat);
    if summary.recipe.trials.is_some() {
        log::info!("trust: {}", summary.trust);
    }
    console.result(summary, "")
}
