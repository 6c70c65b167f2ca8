//! From a scan to a volume: scan → plan → buffers → solver → volume.

mod custom;
mod driver;
mod lambda;
mod load;
mod monitor;
mod operators;
mod region;
mod setup;
mod summary;
mod volumes;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Instant;

pub use custom::solve;
use driver::{Driver, Run};
use load::Selection;
use monitor::{HistoryFile, Reference};
use ndarray::{Array3, ArrayView3, s};
pub use operators::{backproject, project};
pub(crate) use operators::{backproject_to_file, project_file};
use region::{Object, Region, default_grid};
use setup::Setup;
pub(crate) use summary::Preview;
pub use summary::{Reconstruction, Stop, Summary};
use volumes::Source;

use crate::backend::Target;
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::formats::ArrayWriter;
use crate::options::{Algorithm, Layout, Options, Start};
use crate::plan::{Buffer, Plan};
use crate::progress::{Progress, Watch};
use crate::scan::Scan;
use crate::solver::arrays::{B, T, X};
use crate::workspace::Workspace;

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

/// A job with its volume, its method and its memory decided.
struct Decided {
    scan: Scan,
    target: Target,
    region: Region,
    object: Option<Object>,
    setup: Setup,
    start: Option<Source>,
    reference: Option<Source>,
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
    /// error of the kind [`ErrorKind::Interrupted`].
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
        Ok(self.decide(false, true)?.setup.plan)
    }

    /// The memory that [`write`](Self::write) takes.
    ///
    /// No projections are read, but for a few frames when the size of the volume depends on them.
    pub fn plan_write(&self) -> Result<Plan> {
        Ok(self.decide(false, false)?.setup.plan)
    }

    /// Reconstructs into memory.
    pub fn run(self) -> Result<Reconstruction> {
        let began = Instant::now();
        let decided = self.decide(true, true)?;
        let mut volume = zeros(decided.region.output.shape())?;
        let summary =
            self.execute(decided, &std::env::temp_dir(), began, |[_, first, _], block| {
                volume.slice_mut(s![.., first..first + block.dim().1, ..]).assign(&block);
                Ok(())
            })?;
        Ok(Reconstruction { volume, summary })
    }

    /// Reconstructs into a file, whose extension chooses the format. An earlier file of that name
    /// survives any failure.
    pub fn write(self, path: impl AsRef<Path>) -> Result<Summary> {
        let (began, path) = (Instant::now(), path.as_ref());
        let outputs = ArrayWriter::files(path).into_iter().chain(self.options.history.clone());
        check_outputs(
            outputs,
            self.scan
                .input_files()
                .into_iter()
                .chain(self.options.reference.clone())
                .chain(self.options.filters.clone()),
        )?;
        let decided = self.decide(true, false)?;
        let mut writer = ArrayWriter::volume(path, &decided.region.output, decided.scan.axes())?;
        let mut record =
            serde_json::json!({ "scan": decided.scan.record(), "options": self.options });
        let summary = self.execute(decided, folder_of(path), began, |origin, block| {
            writer.write(origin, block)
        })?;
        record["pdfw"] = env!("CARGO_PKG_VERSION").into();
        record["result"] = serde_json::json!(summary);
        writer.finish(&record)?;
        Ok(summary)
    }

    fn decide(&self, will_run: bool, in_memory: bool) -> Result<Decided> {
        let Self { scan, options, .. } = self;
        options.check()?;
        let target = Target::choose(&options.resources)?;
        let iterates = options.algorithm != Algorithm::Fbp;
        let pads = iterates && (options.pad || scan.grid().is_none());
        let (scan, has_pixels) = match (will_run || pads || scan.grid().is_none())
            .then(|| scan.frames().and(scan.calibrated()))
        {
            Some(Ok(calibrated)) => (calibrated, true),
            Some(Err(error)) if will_run => return Err(error),
            _ => (scan.clone(), false),
        };
        let geometry = scan.geometry();
        let views = options.views.pick(geometry.views.len())?;
        let output = scan.grid().map_or_else(|| default_grid(geometry), Ok)?;
        let object = (iterates && (will_run || pads))
            .then(|| Object::survey(&scan, &views, has_pixels))
            .transpose()?;
        let region = match &object {
            Some(object) if pads => Region::around(output, object, geometry)?,
            _ => Region::exactly(output),
        };

        let start = Source::open(&options.init, &output, scan.axes())?;
        let reference = options.reference.clone().map_or(Start::Zero, Start::File);
        let reference = Source::open(&reference, &output, scan.axes())?;
        let voxels = output.shape().iter().map(|&count| count as u64).product::<u64>();
        let [nz, ny, nx] = output.shape().map(|count| count as u64);
        let mut extras = scan_buffers(&scan);
        extras.extend([
            Buffer::on_host(
                "reading volumes",
                start.iter().chain(&reference).map(Source::buffer_bytes).sum(),
            ),
            Buffer::on_host(
                "the starting volume",
                4 * voxels * u64::from(matches!(options.init, Start::Array(_))),
            ),
            Buffer::on_host(
                "pictures",
                (24 * (nx * ny + nz * (nx + ny)) + crate::report::PAGE_BYTES)
                    * u64::from(self.wants_preview),
            ),
            if in_memory {
                Buffer::on_host("the result", 4 * voxels)
            } else {
                Buffer::on_host("writing", ArrayWriter::BUFFER_BYTES)
            },
        ]);

        let (fitted, selection) =
            (views.len(), Selection::new(&scan, views, 0..geometry.rows, region.solved)?);
        let layouts = [Layout::Resident, Layout::Lean, Layout::Compact, Layout::Streamed];
        let setup = Setup::new(&scan, selection, fitted, (options, &layouts), &target, extras)?;
        Ok(Decided { scan, target, region, object, setup, start, reference })
    }

    fn execute(
        mut self,
        decided: Decided,
        default_scratch: &Path,
        began: Instant,
        take: impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()>,
    ) -> Result<Summary> {
        let Decided { scan, target, region, object, mut setup, mut start, mut reference } = decided;
        let (options, watch) = (&self.options, &mut self.watch);
        let history_file = options.history.as_deref().map(HistoryFile::create).transpose()?;
        log::info!("{}", setup.plan.outline());
        if let Some(how) = object.as_ref().and_then(|object| {
            Region::around(region.solved, object, scan.geometry()).ok()?.overhang()
        }) {
            log::warn!(
                "the object seems {how} than the volume, which spoils its outermost voxels; --pad cures that"
            );
        }
        let mut device =
            target.open(options.resources.scratch.as_deref().unwrap_or(default_scratch))?;
        let lambda = match (&object, options.lambda) {
            (Some(object), None) => {
                Some(lambda::choose(&scan, options, &setup, object, (&target, &mut device), watch)?)
            }
            (_, given) => given.filter(|_| object.is_some()),
        };

        let space = &mut Workspace::new(
            &mut device,
            &setup.selection.model,
            &setup.allocation.homes,
            setup.allocation.pieces,
        )?;
        let totals = setup.selection.load(&scan, space, setup.weights, watch)?;
        let reference =
            reference.as_mut().map(|source| Reference::load(space, source, &region)).transpose()?;
        let problem = lambda.map(|lambda| setup.problem(options, lambda, &totals));
        let mut method = setup.method.take();
        let mut run = Run::default();
        if let Some((method, problem)) = method.as_mut().zip(problem.as_ref()) {
            run.norm = method.measure(space, problem, watch)?;
        }

        let fbp_began = Instant::now();
        if method.is_none() || self.wants_preview || matches!(options.init, Start::Fbp) {
            let fbp = setup.fbp();
            fbp.run(space, if method.is_some() || fbp.rereads() { T } else { B }, watch)?;
        }
        let fbp_seconds = fbp_began.elapsed().as_secs_f64();
        let fbp_planes =
            self.wants_preview.then(|| volumes::central_planes(space, &region)).transpose()?;

        let mut stop = Stop::Iterations;
        if let Some((method, problem)) = method.as_mut().zip(problem.as_ref()) {
            match &mut start {
                Some(source) => source.load(space, X, &region, |_, _| ())?,
                None if matches!(options.init, Start::Zero) => space.clear(X)?,
                None => {}
            }
            let (iterations, measures_always) = (options.iterations, self.wants_history);
            let mut driver = Driver {
                method: &mut **method,
                problem,
                reference: reference.as_ref(),
                iterations,
                measures_always,
            };
            driver.start(space)?;
            stop = driver.finish(space, &mut run, watch)?;
        }

        volumes::read_output(space, &region, take)?;
        history_file.map(|file| file.write(&run.history)).transpose()?;
        let preview = fbp_planes.map(|fbp| {
            volumes::central_planes(space, &region).map(|result| Preview { fbp, result })
        });
        Ok(Summary {
            iterations: run.iterations,
            stop,
            lambda,
            cost: run.history.last().map(|last| last.cost),
            rmsd: reference.map(|reference| reference.rmsd(space)).transpose()?,
            operator_norm: method
                .is_some_and(|method| method.measures_operator_norm())
                .then_some(run.norm),
            preview: preview.transpose()?,
            seconds: began.elapsed().as_secs_f64(),
            iteration_seconds: run.seconds,
            fbp_seconds,
            device: target.name(),
            grid: region.output,
            plan: setup.plan,
            history: run.history,
        })
    }
}

/// What reading a scan holds on the host.
fn scan_buffers(scan: &Scan) -> Vec<Buffer> {
    vec![
        Buffer::on_host("reading the scan", scan.reading_bytes()),
        Buffer::on_host("the scan's own arrays", scan.held_bytes()),
    ]
}

fn zeros(shape: [usize; 3]) -> Result<Array3<f32>> {
    let values = bytemuck::try_zeroed_vec(shape.iter().product()).ok();
    values.and_then(|values| Array3::from_shape_vec(shape, values).ok()).ok_or_else(|| {
        Error::new(
            ErrorKind::Memory,
            format_args!("an array of {shape:?} does not fit in memory; write it to a file"),
        )
    })
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Refuses outputs that would replace an input, or each other.
pub(crate) fn check_outputs(
    outputs: impl IntoIterator<Item = PathBuf>,
    inputs: impl IntoIterator<Item = PathBuf>,
) -> Result<()> {
    let place = |path: &Path| {
        let in_folder = || Some(folder_of(path).canonicalize().ok()?.join(path.file_name()?));
        path.canonicalize().ok().or_else(in_folder)
    };
    let mut taken: Vec<_> = inputs.into_iter().filter_map(|input| place(&input)).collect();
    for output in outputs {
        if let Some(place) = place(&output) {
            ensure!(
                !taken.contains(&place),
                "{}: this job also reads or writes that file; choose another name",
                output.display()
            );
            taken.push(place);
        }
    }
    Ok(())
}
