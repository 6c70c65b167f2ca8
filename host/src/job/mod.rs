//! From a scan to a volume: prepare → plan → load → iterate → save.
//!
//! A [`Task`] says what is wanted, with every option checked. The [`Runner`] plans and opens the
//! workspace for each piece of work, whether a reconstruction, a trial of λ or one projection.

mod align;
mod calibrate;
mod checkpoint;
mod coarse;
mod coverage;
mod custom;
mod driver;
mod estimate;
mod execute;
mod files;
mod half_image;
mod half_size;
mod knowledge;
mod lambda;
mod limited_angle;
mod monitor;
mod observer;
pub(crate) mod operators;
mod outside;
mod prepare;
mod products;
mod region;
mod roughness;
mod runner;
mod sample;
mod selection;
mod setup;
mod simulate;
mod slices;
mod start;
mod summary;
mod task;
mod totals;
mod views;
mod volumes;
mod window;

use std::path::Path;

pub(crate) use calibrate::sample as calibrated_sample;
pub(crate) use custom::CustomSystem;
pub(crate) use files::{Files, Output};
pub(crate) use half_size::starts_at_half_size;
pub(crate) use knowledge::Knowledge;
pub use knowledge::Support;
pub use monitor::Measurement;
use ndarray::Array3;
pub(crate) use observer::ImageCallback;
use prepare::{Intent, ScanJob};
pub(crate) use products::Products;
pub(crate) use region::output_grid;
pub(crate) use runner::{Machine, Runner};
pub(crate) use simulate::simulate;
pub(crate) use slices::Slab;
pub use slices::Slices;
pub use start::Start;
pub(crate) use summary::Preview;
pub use summary::{Reconstruction, Stop, Summary};
pub(crate) use task::{Checkpointing, Lambda, Minimisation, Task};
pub use views::ViewSlice;
use volumes::filling;
pub(crate) use volumes::zeros;

use crate::error::{Result, ensure};
use crate::formats::{ArrayWriter, Encoding};
use crate::plan::Plan;
use crate::scan::Scan;

/// Where the volume goes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Destination {
    Memory,
    File,
}

/// The memory that a reconstruction would take.
pub(crate) fn plan(runner: &mut Runner, task: &Task, scan: &Scan, to: Destination) -> Result<Plan> {
    Ok(ScanJob::new(runner, task, scan, Intent::Plan, to)?.prepared.setup.planned.plan)
}

/// Reconstructs a scan into memory.
pub(crate) fn reconstruct(runner: &mut Runner, task: &Task, scan: &Scan) -> Result<Reconstruction> {
    ensure!(
        task.encoding == Encoding::default(),
        "dtype and range are for a file; a volume in memory is float32"
    );
    let job = ScanJob::new(runner, task, scan, Intent::Run, Destination::Memory)?;
    let mut volume: Array3<f32> = zeros(job.prepared.region.output.shape())?;
    let summary = job.run(runner, task, filling(&mut volume))?;
    Ok(Reconstruction { volume, summary })
}

/// Reconstructs a scan into a file, which also records how.
pub(crate) fn write(runner: &mut Runner, task: &Task, scan: &Scan, path: &Path) -> Result<Summary> {
    let job = ScanJob::new(runner, task, scan, Intent::Run, Destination::File)?;
    if !runner.machine.ranks.is_first() {
        return job.run(runner, task, |_, _| Ok(()));
    }
    let scan = job.prepared.setup.system.scan.clone();
    let mut writer =
        ArrayWriter::encoded_volume(path, &job.prepared.region.output, scan.axes(), task.encoding)?;
    let summary = job.run(runner, task, |origin, block| writer.write(origin, block))?;
    writer.finish(&serde_json::json!({
        "scan": scan.record(),
        "options": task.record,
        "result": summary,
    }))?;
    Ok(summary)
}
