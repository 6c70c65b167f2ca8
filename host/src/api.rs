//! The library's entry points. Each checks its options, and hands a typed task to the runner.

mod budget;
mod by_name;
mod like;
mod methods;
mod preview;
mod projector;
mod report;
mod scan;
mod series;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use budget::with_working_budget;
pub use by_name::ScanOptions;
use ndarray::{ArcArray, Array3, ArrayView3, Ix3};
use pdfw_kernels::schedule::Steps;
pub use preview::{Findings, Preview};
pub use projector::Projector;
pub(crate) use scan::correct_watched;
pub use scan::{correct, inspect, simulate};
pub(crate) use series::{NAME, series_name};
pub use series::{Outcome, Series, SeriesSummary, Status};

use crate::backend::{DeviceChoice, LinearOperator};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::Record;
use crate::job::{
    self, CustomSystem, Destination, Files, ImageCallback, Measurement, Output, Reconstruction,
    Runner, Summary, Task, Verdict,
};
use crate::journal;
use crate::options::{Options, Resources};
use crate::plan::Plan;
use crate::progress::{Progress, Watch};
use crate::ranks::Ranks;
use crate::report::{Allowance, Folders};
use crate::scan::Scan;
use crate::solver::OwnSteps;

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
    on_image: Option<ImageCallback<'a>>,
    returns_history: bool,
    pub(crate) ranks: Ranks,
    pub(crate) report: Option<PathBuf>,
    /// Whether the summary keeps the central slices of the FBP and the result, even with no report.
    pub(crate) keeps_preview: bool,
    /// What an earlier job's trials found, in place of its own.
    verdict: Option<Verdict>,
    steps: Option<OwnSteps>,
    /// What its record is to tell a second run of its series.
    series: Option<serde_json::Value>,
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
        Self {
            subject,
            options,
            watch: Watch::default(),
            on_image: None,
            returns_history: false,
            ranks: Ranks::ALONE,
            report: None,
            keeps_preview: false,
            verdict: None,
            steps: None,
            series: None,
        }
    }

    /// Calls `callback` between steps, on the calling thread. If it breaks, the job ends with an
    /// error of the kind [`Interrupted`](crate::ErrorKind::Interrupted), after saving any
    /// checkpoint.
    pub fn on_progress(mut self, callback: impl FnMut(Progress) -> ControlFlow<()> + 'a) -> Self {
        self.watch.callback = Some(Box::new(callback));
        self
    }

    /// Shows `callback` the starting image and that of every iteration, indexed `[z, y, x]`. If it
    /// breaks, that image is the result. The plan counts one more volume for it, and the history is
    /// kept as by [`with_history`](Self::with_history).
    pub fn on_image(
        mut self,
        callback: impl FnMut(Measurement, ArrayView3<f32>) -> ControlFlow<()> + 'a,
    ) -> Self {
        self.on_image = Some(Box::new(callback));
        self
    }

    /// Measures every iteration for [`Summary::history`], which takes one more projection in each.
    pub fn with_history(self) -> Self {
        Self { returns_history: true, ..self }
    }

    /// Runs Algorithm 1 with the steps that `steps(k, L)` gives, in place of a schedule. `k` counts
    /// iterations from 0, and L is the norm of the paper's stacked operator. [`Steps::s1`] and
    /// [`Steps::s2`] are such functions.
    pub fn with_steps(self, steps: impl Fn(usize, f64) -> Steps + 'static) -> Self {
        Self { steps: Some(Rc::new(steps)), ..self }
    }

    /// Also writes a web page about the reconstruction of a scan, as `--report` does.
    pub fn with_report(self, path: impl Into<PathBuf>) -> Self {
        Self { report: Some(path.into()), ..self }
    }

    /// The memory that [`run`](Self::run) takes, which includes the volume that it returns.
    pub fn plan_run(&self) -> Result<Plan> {
        let (task, mut runner) = self.validate(None, Watch::default())?;
        match &self.subject {
            Subject::Scan(scan) => runner
                .where_it_fits(|it| job::plan(it, &task, scan, Destination::Memory))
                .map_err(|error| {
                    with_working_budget(error, &mut runner, task, scan, Destination::Memory)
                }),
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
    pub fn plan_write_to(&self, output: Option<&Path>) -> Result<Plan> {
        let (task, mut runner) = self.validate(output, Watch::default())?;
        let scan = self.scan()?;
        runner
            .where_it_fits(|it| job::plan(it, &task, scan, Destination::File))
            .map_err(|error| with_working_budget(error, &mut runner, task, scan, Destination::File))
    }

    /// What `pdfw plan` gives: [`plan_write_to`](Self::plan_write_to), with the time that a short
    /// probe foretells. If this machine lacks the memory or the GPU that the options name, it plans
    /// for one that has them, and tells no time.
    pub fn forecast(&self, output: Option<&Path>) -> Result<Plan> {
        let machine = self.options.resources.imagine(self.ranks, output)?;
        let (task, mut runner) = (self.task(output)?, Runner::new(machine, Watch::default()));
        let scan = self.scan()?;
        runner
            .where_it_fits(|it| job::forecast(it, &task, scan))
            .map_err(|error| with_working_budget(error, &mut runner, task, scan, Destination::File))
    }

    /// Reconstructs into memory.
    pub fn run(self) -> Result<Reconstruction> {
        journal::during(|| self.into_memory()).0
    }

    fn into_memory(mut self) -> Result<Reconstruction> {
        let (task, mut runner, folders) = self.start(None)?;
        let result = match &self.subject {
            Subject::Scan(scan) => {
                runner.where_it_fits(|it| job::reconstruct(it, &task, scan)).map_err(|error| {
                    with_working_budget(error, &mut runner, task, scan, Destination::Memory)
                })?
            }
            Subject::Custom(system) => system.solve(&mut runner, &task)?,
        };
        drop(runner);
        // An error would throw the volume away.
        if let Err(error) = self.write_extras("Reconstruction", &result.summary, &folders) {
            journal::warning!("{error}; the volume is whole");
        }
        Ok(result)
    }

    /// Reconstructs into a file, whose extension chooses the format. An earlier file of that name
    /// survives any failure.
    pub fn write(self, path: impl AsRef<Path>) -> Result<Summary> {
        journal::during(|| self.into_file(path.as_ref())).0
    }

    fn into_file(mut self, path: &Path) -> Result<Summary> {
        let (task, mut runner, folders) = self.start(Some(path))?;
        let scan = self.scan()?;
        let summary =
            runner.where_it_fits(|it| job::write(it, &task, scan, path)).map_err(|error| {
                with_working_budget(error, &mut runner, task, scan, Destination::File)
            })?;
        drop(runner);
        let name = path.display().to_string();
        self.write_extras(&name, &summary, &folders).map(|()| summary).map_err(|error| {
            Error::new(ErrorKind::System, format_args!("{error}; the volume is saved in {name}"))
        })
    }

    /// What goes with a volume. It comes after the volume, so that a full disk cannot cost that.
    fn write_extras(&self, title: &str, summary: &Summary, folders: &Folders) -> Result<()> {
        if !self.ranks.is_first() {
            return Ok(());
        }
        let history = |path| report::write_history(path, &summary.history);
        let page = |path| {
            report::write(path, title, summary, &self.options, self.scan()?.axes().unit(), folders)
        };
        let written =
            [self.options.history.as_deref().map(history), self.report.as_deref().map(page)];
        written.into_iter().flatten().collect()
    }

    /// Checks the files, and hands the callbacks to a runner.
    fn start(&mut self, output: Option<&Path>) -> Result<(Task, Runner<'a>, Folders)> {
        let watch = std::mem::take(&mut self.watch);
        let (task, mut runner) = self.validate(output, watch)?;
        runner.on_image = self.on_image.take();
        let files = self.scan().map(Files::of_scan).unwrap_or_default();
        let files = files.writing(Output::Volume, output).checked_with(&task, self.ranks)?;
        let folders = files.folders(&runner.machine.limits.scratch);
        Ok((task, runner, folders))
    }

    fn validate(&self, output: Option<&Path>, watch: Watch<'a>) -> Result<(Task, Runner<'a>)> {
        let task = self.task(output)?;
        Ok((task, Runner::new(self.options.resources.validate(self.ranks, output)?, watch)))
    }

    fn task(&self, output: Option<&Path>) -> Result<Task> {
        let preview = match self.report {
            Some(_) => {
                self.scan().map(|_| Some(Allowance::within(self.options.resources.memory)))?
            }
            None => self.keeps_preview.then_some(Allowance::CENTRAL_SLICES),
        };
        let earlier = self.options.like.as_deref().map(like::Earlier::read).transpose()?;
        let options =
            earlier.as_ref().map(|it| it.under(&self.options, self.steps.is_some())).transpose()?;
        let record = output.map(|path| Record::path_for(path).display().to_string());
        let options = options.as_ref().unwrap_or(&self.options);
        let mut task = Task {
            like: earlier.and_then(|it| it.trials).or(self.verdict),
            repeat: record.map(|name| format!("--like {}", quoted(&name))).unwrap_or_default(),
            report: self.report.clone(),
            preview,
            returns_history: self.returns_history,
            shows_images: self.on_image.is_some(),
            ..match &self.steps {
                Some(steps) => options.validate_with_steps(steps.clone())?,
                None => options.validate()?,
            }
        };
        if let Some(series) = &self.series {
            task.record["series"] = series.clone();
        }
        Ok(task)
    }

    fn scan(&self) -> Result<&Scan> {
        match &self.subject {
            Subject::Scan(scan) => Ok(scan),
            Subject::Custom(_) => {
                Err(Error::input("only a scan gets a file or a report; call `run` alone"))
            }
        }
    }
}

/// As one word for a shell.
fn quoted(name: &str) -> String {
    let is_plain = name.chars().all(|it| it.is_alphanumeric() || "._-+/".contains(it));
    if is_plain { name.into() } else { format!("'{}'", name.replace('\'', r"'\''")) }
}
