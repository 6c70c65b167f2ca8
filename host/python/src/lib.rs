//! `pdfw._native`: the library, for the Python files beside this crate to call.
//!
//! Options arrive as command-line arguments and results leave as JSON, so both stay the same as
//! the command's without being listed here.

mod array;
mod caller;
mod flags;
mod projector;
mod scan;

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::OnceLock;

use array::Array;
use caller::Caller;
use numpy::{IntoPyArray, PyArray3, ToPyArray};
use pdfw::ndarray::ArrayView3;
use pdfw::{Job, Measurement, Options, Preview, Start, bindings};
use projector::Projector;
use pyo3::exceptions::PyStopIteration;
use pyo3::prelude::*;
use scan::Scan;
use serde_json::json;

/// Takes over a result's memory without copying it.
type Output<'py> = Bound<'py, PyArray3<f32>>;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::flags::describe_flags;
    #[pymodule_export]
    use super::{
        Array, Projector, Scan, backproject, line_integrals, main, plan, preview, project,
        reconstruct,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

/// `pdfw._jobs.Request`: what a reconstruction is given besides its scan.
#[derive(FromPyObject)]
struct Request {
    arguments: Vec<OsString>,
    init: Option<Array>,
    output: Option<PathBuf>,
    report: Option<PathBuf>,
    keeps_history: bool,
    /// Takes a measurement as JSON, and a copy of the image.
    on_image: Option<Py<PyAny>>,
    caller: Caller,
}

impl Request {
    fn options(&self) -> PyResult<Options> {
        let mut options: Options = flags::parse(self.arguments.clone())?;
        if let Some(Array(volume)) = &self.init {
            options.init = Start::Array(volume.clone());
        }
        Ok(options)
    }

    /// An exception in `on_image` ends the iterations, and is left in `raised`.
    fn job<'a>(&'a self, scan: &Scan, options: &Options, raised: &'a OnceLock<PyErr>) -> Job<'a> {
        let mut job = Job::new(&scan.0, options);
        if let Some(path) = &self.report {
            job = job.with_report(path);
        }
        if self.keeps_history {
            job = job.with_history();
        }
        let Some(callback) = &self.on_image else { return job };
        job.on_image(move |measurement: Measurement, image: ArrayView3<f32>| {
            Python::attach(|py| {
                let shown = (json!(measurement).to_string(), image.to_pyarray(py));
                let Err(error) = callback.call1(py, shown) else {
                    return ControlFlow::Continue(());
                };
                if !error.is_instance_of::<PyStopIteration>(py) {
                    raised.get_or_init(|| error);
                }
                ControlFlow::Break(())
            })
        })
    }
}

/// Returns the summary and the history as JSON, and the volume unless it went to a file.
#[pyfunction]
fn reconstruct<'py>(
    py: Python<'py>,
    scan: &Scan,
    request: Request,
) -> PyResult<(String, Option<Output<'py>>)> {
    let (options, mut raised) = (request.options()?, OnceLock::new());
    let outcome = request.caller.run(py, |follower| {
        // After an exception the job is abandoned, so that it replaces no earlier file.
        let follow = |progress| match raised.get() {
            Some(_) => ControlFlow::Break(()),
            None => follower(progress),
        };
        let job = request.job(scan, &options, &raised).on_progress(follow);
        match &request.output {
            Some(path) => job.write(path).map(|summary| (summary, None)),
            None => job.run().map(|result| (result.summary, Some(result.volume))),
        }
    });
    let (summary, volume) = raised.take().map_or(outcome, Err)?;
    Ok((json!([summary, summary.history]).to_string(), volume.map(|it| it.into_pyarray(py))))
}

/// Returns the plan as JSON and as a table.
#[pyfunction]
fn plan(py: Python<'_>, scan: &Scan, request: Request) -> PyResult<(String, String)> {
    let options = request.options()?;
    let plan = request.caller.run(py, |_| {
        let raised = OnceLock::new();
        let job = request.job(scan, &options, &raised);
        match &request.output {
            Some(path) => job.plan_write_to(Some(path)),
            None => job.plan_run(),
        }
    })?;
    Ok((json!(plan).to_string(), plan.to_string()))
}

/// Returns the findings as JSON. `reading` and `solving` are the arguments for those flags.
#[pyfunction]
fn preview(
    py: Python<'_>,
    scan: PathBuf,
    output: PathBuf,
    reading: Vec<OsString>,
    solving: Vec<OsString>,
    trial: Option<String>,
    caller: Caller,
) -> PyResult<String> {
    let (reading, options) = (flags::parse_reading(reading)?, flags::parse(solving)?);
    let findings = caller.run(py, |follower| {
        let preview = Preview::new(scan, &bindings::scan_options(&reading)?, &options);
        trial.iter().fold(preview, |it, what| it.trying(what)).on_progress(follower).write(output)
    })?;
    Ok(json!(findings).to_string())
}

#[pyfunction]
fn project<'py>(
    py: Python<'py>,
    scan: &Scan,
    volume: Array,
    arguments: Vec<OsString>,
    caller: Caller,
) -> PyResult<Output<'py>> {
    let resources = flags::parse(arguments)?;
    let work =
        |follower: bindings::Follower| bindings::project(&scan.0, volume.0, &resources, follower);
    Ok(caller.run(py, work)?.into_pyarray(py))
}

#[pyfunction]
fn backproject<'py>(
    py: Python<'py>,
    scan: &Scan,
    arguments: Vec<OsString>,
    caller: Caller,
) -> PyResult<Output<'py>> {
    let resources = flags::parse(arguments)?;
    let volume = caller.run(py, |follower| bindings::backproject(&scan.0, &resources, follower))?;
    Ok(volume.into_pyarray(py))
}

#[pyfunction]
fn line_integrals<'py>(py: Python<'py>, scan: &Scan, caller: Caller) -> PyResult<Output<'py>> {
    Ok(caller.run(py, |follower| bindings::line_integrals(&scan.0, follower))?.into_pyarray(py))
}

/// Runs the command line, and returns its exit status.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>, interpreter_bytes: u64) -> u8 {
    bindings::count_interpreter(interpreter_bytes);
    py.detach(|| pdfw::cli::main(arguments))
}
