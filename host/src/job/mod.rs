//! From a scan to a volume: scan → plan → buffers → solver → volume.

mod checkpoint;
mod custom;
mod decide;
mod driver;
mod execute;
pub(crate) mod files;
mod lambda;
mod load;
mod monitor;
mod operators;
mod region;
mod sample;
mod setup;
mod simulate;
mod summary;
mod volumes;

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

pub use custom::solve;
use decide::{Destination, Intent};
use ndarray::Array3;
pub use operators::{backproject, project};
pub(crate) use operators::{
    backproject_to_file, backproject_watched, project_file, project_watched,
};
pub(crate) use region::output_grid;
pub(crate) use simulate::simulate;
pub(crate) use summary::Preview;
pub use summary::{Reconstruction, Stop, Summary};
use volumes::filling;

use crate::error::{Error, ErrorKind, Result};
use crate::formats::ArrayWriter;
use crate::options::Options;
use crate::plan::{Buffer, Plan};
use crate::progress::{Progress, Watch};
use crate::ranks::Ranks;
use crate::scan::Scan;

/// Reconstructs a scan into memory. [`Job`] offers more.
pub fn reconstruct(scan: &Scan, options: &Options) -> Result<Reconstruction> {
    Job::new(scan, options).run()
}

/// A reconstruction that has not started yet.
pub struct Job<'a> {
    scan: Scan,
    options: Options,
    watch: Watch<'a>,
    wants_preview: bool,
    wants_history: bool,
}

impl<'a> Job<'a> {
    /// A job that will reconstruct this scan with these options.
    pub fn new(scan: &Scan, options: &Options) -> Self {
        let (scan, options) = (scan.clone(), options.clone());
        Self {
            scan,
            watch: Watch::default(),
            wants_preview: false,
            wants_history: options.history.is_some(),
            options,
        }
    }

    /// Calls `callback` between steps, on the calling thread. If it breaks, the job ends with an
    /// error of the kind [`ErrorKind::Interrupted`], after saving any checkpoint.
    pub fn on_progress(mut self, callback: impl FnMut(Progress) -> ControlFlow<()> + 'a) -> Self {
        self.watch.callback = Some(Box::new(callback));
        self
    }

    /// Keeps the central planes of the FBP and of the result, and with `history` every cost.
    pub(crate) fn with_preview(mut self, history: bool) -> Self {
        self.wants_preview = true;
        self.wants_history |= history;
        self
    }

    /// The memory that [`run`](Self::run) takes, which includes the volume that it returns.
    pub fn plan_run(&self) -> Result<Plan> {
        Ok(self.decide(Intent::Plan, Destination::Memory)?.setup.plan)
    }

    /// The memory that [`write`](Self::write) takes.
    ///
    /// The projections are read only if the size of the volume depends on them: when the scan gives
    /// none, or with [`Options::pad`].
    pub fn plan_write(&self) -> Result<Plan> {
        Ok(self.decide(Intent::Plan, Destination::File)?.setup.plan)
    }

    /// Reconstructs into memory.
    pub fn run(self) -> Result<Reconstruction> {
        let began = Instant::now();
        self.check_files(None)?;
        let decided = self.decide(Intent::Run, Destination::Memory)?;
        let mut volume = zeros(decided.region.output.shape())?;
        let summary = self.execute(decided, began, filling(&mut volume))?;
        Ok(Reconstruction { volume, summary })
    }

    /// Reconstructs into a file, whose extension chooses the format. An earlier file of that name
    /// survives any failure.
    pub fn write(mut self, path: impl AsRef<Path>) -> Result<Summary> {
        let (began, path) = (Instant::now(), path.as_ref());
        self.check_files(Some(path))?;
        let options = serde_json::json!(self.options);
        self.options.resources = self.options.resources.for_output(path);
        let decided = self.decide(Intent::Run, Destination::File)?;
        if !Ranks::world().is_first() {
            return self.execute(decided, began, |_, _| Ok(()));
        }
        let mut writer = ArrayWriter::volume(path, &decided.region.output, decided.scan.axes())?;
        let mut record = serde_json::json!({ "scan": decided.scan.record(), "options": options });
        let summary = self.execute(decided, began, |origin, block| writer.write(origin, block))?;
        record["pdfw"] = env!("CARGO_PKG_VERSION").into();
        record["result"] = serde_json::json!(summary);
        writer.finish(&record)?;
        Ok(summary)
    }

    fn check_files(&self, volume: Option<&Path>) -> Result<()> {
        files::check_job(&self.options, self.scan.input_files(), volume, None)?;
        let check = |path| checkpoint::check_place(path, Ranks::world(), self.options.resume);
        self.options.checkpoint.as_deref().map_or(Ok(()), check)
    }
}

/// What reading a scan holds on the host.
fn scan_buffers(scan: &Scan) -> Vec<Buffer> {
    let calibration = scan.calibration_bytes();
    vec![
        Buffer::on_host("reading the scan", scan.reading_bytes() - calibration),
        Buffer::before_arrays("calibration, beyond the arrays", calibration),
        Buffer::on_host("the scan's own arrays", scan.held_bytes()),
    ]
}

pub(crate) fn zeros(shape: [usize; 3]) -> Result<Array3<f32>> {
    let values = bytemuck::try_zeroed_vec(shape.iter().product()).ok();
    values.and_then(|values| Array3::from_shape_vec(shape, values).ok()).ok_or_else(|| {
        Error::new(
            ErrorKind::Memory,
            format_args!("an array of {shape:?} does not fit in memory; write it to a file"),
        )
    })
}
