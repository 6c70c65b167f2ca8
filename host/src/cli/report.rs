//! `--report`.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::Console;
use crate::api::Job;
use crate::error::Result;
use crate::formats::AtomicFile;
use crate::job::Summary;
use crate::options::Options;
use crate::plan::{Buffer, Place};
use crate::report::Report;
use crate::scan::Scan;

#[derive(clap::Args)]
pub(super) struct Reporting {
    /// Write a web page with slices, convergence, memory and settings. Measuring the cost of
    /// every iteration for it takes time
    #[arg(long, value_name = "FILE.html", help_heading = "Output")]
    report: Option<PathBuf>,
}

impl Reporting {
    /// A job that shows its progress, and keeps what a report needs if one is wanted.
    pub fn job(&self, scan: &Scan, options: &Options, console: &Console) -> Job<'static> {
        let mut job = Job::new(scan, options).on_progress(console.follower());
        (job.ranks, job.report) = (console.ranks, self.report.clone());
        job
    }

    /// Runs a [`job`](Self::job) into `volume`, and then writes any report.
    pub fn write(
        &self,
        job: Job,
        scan: &Scan,
        options: &Options,
        volume: &Path,
    ) -> Result<Summary> {
        let Some(path) = self.report.as_ref().filter(|_| job.ranks.is_first()) else {
            return job.write(volume);
        };
        let summary = job.write(volume)?;
        let mut file = AtomicFile::create(path)?;
        let record = scan.calibrated()?.record();
        file.write_all(report(&summary, record, options, volume).html().as_bytes())?;
        file.commit().map(|()| summary)
    }
}

fn report<'a>(summary: &'a Summary, scan: Value, options: &Options, volume: &Path) -> Report<'a> {
    let preview = summary.preview.as_ref().expect("the job was asked for a preview");
    let Summary { plan, grid, history, .. } = summary;
    let name = |buffer: &Buffer| match buffer.place {
        Place::Host => buffer.name.clone(),
        Place::Device => format!("{}, on the device", buffer.name),
        Place::Scratch => format!("{}, in a scratch file", buffer.name),
    };
    let mut result = json!(summary);
    // The buffers and the corrections have sections of their own.
    result["plan"]["buffers"].take();
    result["corrections"].take();
    Report {
        title: volume.display().to_string(),
        fbp: &preview.fbp,
        result: &preview.result,
        corrections: &summary.corrections,
        spacing: grid.spacing(),
        history: history.iter().map(|line| (line.iteration, line.seconds, line.cost)).collect(),
        buffers: plan.buffers.iter().map(|buffer| (name(buffer), buffer.bytes)).collect(),
        peak_bytes: plan.host_bytes,
        settings: json!({ "pdfw": env!("CARGO_PKG_VERSION"), "scan": scan, "options": options, "result": result }),
    }
}
