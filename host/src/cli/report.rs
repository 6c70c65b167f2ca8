//! `--report`.

use std::path::PathBuf;

use super::Console;
use crate::api::Job;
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
