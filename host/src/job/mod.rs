//! From a scan to a volume.
//!
//! Each module imports only from those listed before it:
//!
//! | | |
//! |---|---|
//! | `request` | What is wanted, with every option checked |
//! | `domain` | Which rays and voxels that takes |
//! | `recipe` | What is decided |
//! | `system` | Data and memory on a device |
//! | `checkpoint`, `files` | Saving a run, and checking its outputs |
//! | `solve` | The one solve |
//! | `stages` | What is measured first |
//! | `summary`, `effort`, `execute`, `split`, `prepare`, `custom`, `operators` | Whole jobs |

mod checkpoint;
mod custom;
mod domain;
mod effort;
mod execute;
mod files;
pub(crate) mod operators;
mod prepare;
mod recipe;
mod request;
mod solve;
mod split;
mod stages;
mod summary;
mod system;

use std::path::Path;

pub(crate) use custom::CustomSystem;
pub(crate) use domain::{Slab, output_grid};
use execute::Sink;
pub(crate) use files::{Files, Output};
use ndarray::{Array3, ArrayView3};
pub use operators::Corrected;
pub(crate) use operators::{Products, simulate};
use prepare::ScanJob;
pub use recipe::{RecipeRecord, Trust};
pub(crate) use request::{
    Checkpointing, Destination, Knowledge, Lambda, Minimisation, Task, Verdict,
};
pub use request::{Slices, Start, Support, ViewSlice};
pub use solve::Stop;
use stages::calibrate::Intent;
pub(crate) use stages::calibrate::sample as calibrated_sample;
pub use summary::{Reconstruction, Summary};
pub use system::Measurement;
pub(crate) use system::{ImageCallback, Machine, Runner, zeros};

use crate::error::{Result, ensure};
use crate::formats::{ArrayWriter, Encoding};
use crate::plan::Plan;
use crate::scan::Scan;

/// The memory that a reconstruction would take.
pub(crate) fn plan(runner: &mut Runner, task: &Task, scan: &Scan, to: Destination) -> Result<Plan> {
    Ok(ScanJob::new(runner, task, scan, Intent::Plan, to)?.prepared.setup.planned.plan)
}

/// The same for a file, with the time if it can be told.
pub(crate) fn forecast(runner: &mut Runner, task: &Task, scan: &Scan) -> Result<Plan> {
    let job = ScanJob::new(runner, task, scan, Intent::Plan, Destination::File)?;
    let is_here = !runner.machine.limits.is_elsewhere && runner.machine.ranks.count == 1;
    let forecast = is_here.then(|| job.forecast(runner, task));
    let forecast =
        forecast.and_then(|it| it.inspect_err(|error| log::debug!("no time: {error}")).ok());
    Ok(Plan { forecast, ..job.prepared.setup.planned.plan })
}

/// Reconstructs a scan into memory.
pub(crate) fn reconstruct(runner: &mut Runner, task: &Task, scan: &Scan) -> Result<Reconstruction> {
    ensure!(
        task.encoding == Encoding::default(),
        "dtype and range are for a file; a volume in memory is float32"
    );
    let job = ScanJob::new(runner, task, scan, Intent::Run, Destination::Memory)?;
    let mut volume: Array3<f32> = zeros(job.prepared.given.region.delivered().shape())?;
    let summary = job.run(runner, task, &mut volume)?;
    Ok(Reconstruction { volume, summary })
}

/// Reconstructs a scan into a file, which also records how.
pub(crate) fn write(runner: &mut Runner, task: &Task, scan: &Scan, path: &Path) -> Result<Summary> {
    let job = ScanJob::new(runner, task, scan, Intent::Run, Destination::File)?;
    let (grid, axes) =
        (job.prepared.given.region.delivered(), job.prepared.setup.system.scan.axes());
    let writer = runner.machine.ranks.is_first();
    let writer = writer.then(|| ArrayWriter::encoded_volume(path, &grid, axes, task.encoding));
    job.run(runner, task, VolumeFile { writer: writer.transpose()?, task })
}

/// Of several ranks, only the first has a writer.
struct VolumeFile<'a> {
    writer: Option<ArrayWriter>,
    task: &'a Task,
}

impl Sink for VolumeFile<'_> {
    fn take(&mut self, origin: [usize; 3], block: ArrayView3<f32>) -> Result<()> {
        self.writer.as_mut().map_or(Ok(()), |writer| writer.write(origin, block))
    }

    fn close(self, summary: &Summary) -> Result<()> {
        let Some(mut writer) = self.writer else { return Ok(()) };
        writer.stamp(&summary.recipe.to_string(), serde_json::json!(summary.recipe));
        writer.finish(&serde_json::json!({
            "scan": summary.scan,
            "options": self.task.record,
            "result": summary,
        }))
    }
}
