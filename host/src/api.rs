//! The library's entry points. Each checks its options, and hands a typed task to the runner.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use ndarray::{ArcArray, Array3, ArrayView3, Ix3};

use crate::backend::{DeviceChoice, LinearOperator};
use crate::error::{Error, Result};
use crate::job::{self, CustomSystem, Destination, Reconstruction, Runner, Summary, Task};
use crate::options::{Options, Resources};
use crate::plan::Plan;
use crate::progress::{Progress, Watch};
use crate::ranks::Ranks;
use crate::scan::Scan;

/// Reconstructs a scan into memory. [`Job`] offers more.
pub fn reconstruct(scan: &Scan, options: &Options) -> Result<Reconstruction> {
    Job::new(scan, options).run()
}

/// Minimises ½ ‖Ax − b‖²_W + λ Σ φ(Dx) for your own operator A, on the CPU.
///
/// `data` is b, and `weights` the diagonal of W. The options mean what they do for a scan, with
/// these differences:
///
/// - `lambda` must be given.
/// - The default start is the multiple of AᵀWb that fits the data best.
/// - The default schedule is S2 with its steps scaled to the data.
/// - Voxels are cubes, and every array stays in memory.
///
/// `examples/deblur.rs` is a whole program. [`Job::with_operator`] also reports progress.
pub fn solve(
    operator: impl LinearOperator + 'static,
    data: ArrayView3<f32>,
    weights: Option<ArrayView3<f32>>,
    options: &Options,
) -> Result<Reconstruction> {
    let weights = weights.as_ref().map(|weights| weights.view());
    Job::with_operator(operator, data.view(), weights, options)?.run()
}

/// Ax, indexed `[view, row, column]`, for a volume indexed `[z, y, x]`.
///
/// If the scan gives no volume, the voxels are as large as the pixels are at the axis.
pub fn project(
    scan: &Scan,
    volume: ArcArray<f32, Ix3>,
    resources: &Resources,
) -> Result<Array3<f32>> {
    job::operators::project(&mut resources.runner(None, Watch::default())?, scan, &volume)
}

/// Aᵀb, unfiltered and unweighted, indexed `[z, y, x]`.
pub fn backproject(scan: &Scan, resources: &Resources) -> Result<Array3<f32>> {
    job::operators::backproject(&mut resources.runner(None, Watch::default())?, scan)
}

impl Resources {
    /// A runner for work that this process does alone.
    pub(crate) fn runner<'a>(&self, output: Option<&Path>, watch: Watch<'a>) -> Result<Runner<'a>> {
        Ok(Runner::new(self.validate(Ranks::ALONE, output)?, watch))
    }
}

/// A reconstruction that has not started yet.
pub struct Job<'a> {
    subject: Subject<'a>,
    options: Options,
    watch: Watch<'a>,
    pub(crate) ranks: Ranks,
    /// See the fields of [`Task`].
    pub(crate) report: Option<PathBuf>,
    pub(crate) keeps_preview: bool,
}

enum Subject<'a> {
    Scan(Scan),
    Custom(CustomSystem<'a>),
}

impl<'a> Job<'a> {
    /// A job that will reconstruct this scan with these options.
    pub fn new(scan: &Scan, options: &Options) -> Self {
        Self::of(Subject::Scan(scan.clone()), options.clone())
    }

    /// A job that will do what [`solve`] does. Its result goes to memory, by [`run`](Self::run).
    pub fn with_operator(
        operator: impl LinearOperator + 'static,
        data: ArrayView3<'a, f32>,
        weights: Option<ArrayView3<'a, f32>>,
        options: &Options,
    ) -> Result<Self> {
        options.refuse_scan_options()?;
        let resources = Resources { device: DeviceChoice::Cpu, ..options.resources.clone() };
        let subject = Subject::Custom(CustomSystem::new(operator, data, weights)?);
        Ok(Self::of(subject, Options { resources, ..options.clone() }))
    }

    fn of(subject: Subject<'a>, options: Options) -> Self {
        let (watch, ranks) = (Watch::default(), Ranks::ALONE);
        Self { subject, options, watch, ranks, report: None, keeps_preview: false }
    }

    /// Calls `callback` between steps, on the calling thread. If it breaks, the job ends with an
    /// error of the kind [`Interrupted`](crate::ErrorKind::Interrupted), after saving any
    /// checkpoint.
    pub fn on_progress(mut self, callback: impl FnMut(Progress) -> ControlFlow<()> + 'a) -> Self {
        self.watch.callback = Some(Box::new(callback));
        self
    }

    /// The memory that [`run`](Self::run) takes, which includes the volume that it returns.
    pub fn plan_run(&self) -> Result<Plan> {
        let (task, mut runner) = self.validate(None, Watch::default())?;
        match &self.subject {
            Subject::Scan(scan) => job::plan(&mut runner, &task, scan, Destination::Memory),
            Subject::Custom(system) => system.plan(&runner, &task),
        }
    }

    /// The memory that [`write`](Self::write) takes.
    ///
    /// The projections are read only if the size of the volume depends on them: when the scan gives
    /// none, or with [`Options::pad`].
    pub fn plan_write(&self) -> Result<Plan> {
        self.plan_write_to(None)
    }

    /// [`plan_write`](Self::plan_write), with any scratch files beside this output.
    pub(crate) fn plan_write_to(&self, output: Option<&Path>) -> Result<Plan> {
        let (task, mut runner) = self.validate(output, Watch::default())?;
        job::plan(&mut runner, &task, self.scan()?, Destination::File)
    }

    /// Reconstructs into memory.
    pub fn run(mut self) -> Result<Reconstruction> {
        let watch = std::mem::take(&mut self.watch);
        let (task, mut runner) = self.validate(None, watch)?;
        match &self.subject {
            Subject::Scan(scan) => job::reconstruct(&mut runner, &task, scan),
            Subject::Custom(system) => system.solve(&mut runner, &task),
        }
    }

    /// Reconstructs into a file, whose extension chooses the format. An earlier file of that name
    /// survives any failure.
    pub fn write(mut self, path: impl AsRef<Path>) -> Result<Summary> {
        let (path, watch) = (path.as_ref(), std::mem::take(&mut self.watch));
        let (task, mut runner) = self.validate(Some(path), watch)?;
        job::write(&mut runner, &task, self.scan()?, path)
    }

    fn validate(&self, output: Option<&Path>, watch: Watch<'a>) -> Result<(Task, Runner<'a>)> {
        let keeps_preview = self.keeps_preview || self.report.is_some();
        let task = Task { report: self.report.clone(), keeps_preview, ..self.options.validate()? };
        Ok((task, Runner::new(self.options.resources.validate(self.ranks, output)?, watch)))
    }

    fn scan(&self) -> Result<&Scan> {
        match &self.subject {
            Subject::Scan(scan) => Ok(scan),
            Subject::Custom(_) => {
                Err(Error::input("only a scan's volume is written to a file; call `run`"))
            }
        }
    }
}
