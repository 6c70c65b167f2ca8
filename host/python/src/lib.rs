//! `pdfw._native`: the library, for the Python files beside this crate to call.
//!
//! Options arrive as command-line arguments and results leave as JSON, so both stay the same as
//! the command's without being listed here.

mod array;
mod caller;
mod flags;
mod own;
mod projector;
mod scan;

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::PathBuf;

use array::Array;
use caller::Caller;
use numpy::{IntoPyArray, PyArray3, ToPyArray};
use own::{Operator, Products, Raised};
use pdfw::ndarray::ArrayView3;
use pdfw::{Job, Measurement, Options, Preview, Series, Start, bindings};
use projector::Projector;
use pyo3::exceptions::{PyException, PyStopIteration};
use pyo3::prelude::*;
use scan::{Scan, Source};
use serde_json::json;

/// Takes over a result's memory without copying it.
type Output<'py> = Bound<'py, PyArray3<f32>>;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::flags::describe_flags;
    #[pymodule_export]
    use super::{
        Array, Projector, Scan, backproject, correct, line_integrals, main, plan, preview, project,
        reconstruct, series, series_name, solve,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

/// `pdfw._request.Request`: what a reconstruction is given besides its scan.
#[derive(FromPyObject)]
struct Request {
    arguments: Vec<OsString>,
    init: Option<Array>,
    output: Option<PathBuf>,
    report: Option<PathBuf>,
    keeps_history: bool,
    /// Takes a measurement as JSON, and a copy of the image.
    on_image: Option<Py<PyAny>>,
    /// Takes the iteration and L.
    steps: Option<Py<PyAny>>,
    caller: Caller,
}

enum Subject<'a> {
    Scan(&'a Scan),
    /// With its data and any weights.
    Operator(Products, &'a Array, Option<&'a Array>),
}

impl Request {
    fn options(&self) -> PyResult<Options> {
        let mut options: Options = flags::parse(self.arguments.clone())?;
        if let Some(Array(volume)) = &self.init {
            options.init = Start::Array(volume.clone());
        }
        Ok(options)
    }

    /// Adds what was asked of `job`. Exceptions in the caller's functions are left in `raised`.
    fn fit<'a>(&'a self, mut job: Job<'a>, raised: &'a Raised) -> Job<'a> {
        if let Some(path) = &self.report {
            job = job.with_report(path);
        }
        if self.keeps_history {
            job = job.with_history();
        }
        if let Some(steps) = &self.steps {
            job = job.with_steps(raised.steps(Python::attach(|py| steps.clone_ref(py))));
        }
        let Some(callback) = &self.on_image else { return job };
        job.on_image(move |measurement: Measurement, image: ArrayView3<f32>| {
            let flow = raised.attempt(|py| {
                match callback.call1(py, (json!(measurement).to_string(), image.to_pyarray(py))) {
                    Err(error) if error.is_instance_of::<PyStopIteration>(py) => {
                        Ok(ControlFlow::Break(()))
                    }
                    outcome => outcome.map(|_| ControlFlow::Continue(())),
                }
            });
            flow.unwrap_or(ControlFlow::Break(()))
        })
    }

    /// Returns the summary and the history as JSON, and the volume unless it went to a file.
    fn run<'py>(
        &self,
        py: Python<'py>,
        subject: Subject,
    ) -> PyResult<(String, Option<Output<'py>>)> {
        let (options, raised) = (self.options()?, &Raised::default());
        let outcome = self.caller.run(py, |follower| {
            // After an exception the job is abandoned, so that it replaces no earlier file.
            let follow = |progress| match raised.has_failed() {
                true => ControlFlow::Break(()),
                false => follower(progress),
            };
            let job = match subject {
                Subject::Scan(scan) => Job::new(&scan.0, &options),
                Subject::Operator(products, data, weights) => {
                    let operator = Operator(products, raised.clone());
                    Job::with_operator(
                        operator,
                        data.0.view(),
                        weights.map(|it| it.0.view()),
                        &options,
                    )?
                }
            };
            let job = self.fit(job, raised).on_progress(follow);
            match &self.output {
                Some(path) => job.write(path).map(|summary| (summary, None)),
                None => job.run().map(|result| (result.summary, Some(result.volume))),
            }
        });
        let (summary, volume) = raised.or(py, outcome)?;
        Ok((json!([summary, summary.history]).to_string(), volume.map(|it| it.into_pyarray(py))))
    }
}

#[pyfunction]
fn reconstruct<'py>(
    py: Python<'py>,
    scan: &Scan,
    request: Request,
) -> PyResult<(String, Option<Output<'py>>)> {
    request.run(py, Subject::Scan(scan))
}

#[pyfunction]
fn solve<'py>(
    py: Python<'py>,
    products: Products,
    data: Array,
    weights: Option<Array>,
    request: Request,
) -> PyResult<(String, Option<Output<'py>>)> {
    request.run(py, Subject::Operator(products, &data, weights.as_ref()))
}

/// Returns how it went, as JSON and as a table. Each scan is a name, and a function that returns
/// its `Source`, so that only one is in memory at a time.
#[pyfunction]
fn series(
    py: Python<'_>,
    scans: Vec<(String, Py<PyAny>)>,
    reading: Vec<OsString>,
    decides_each: bool,
    request: Request,
) -> PyResult<(String, String)> {
    let (reading, options) = (flags::parse_reading(reading)?, request.options()?);
    let raised = Raised::default();
    let source = |make: &Py<PyAny>| {
        let made =
            raised.attempt(|py| match make.call0(py).and_then(|it| it.extract::<Source>(py)) {
                Err(error) if !error.is_instance_of::<PyException>(py) => Err(error),
                made => Ok(made.map_err(|error| bindings::failure(&error.to_string(), false))),
            });
        made.unwrap_or_else(|| Err(bindings::failure("interrupted", true)))
    };
    let outcome = request.caller.run(py, |follower| {
        let mut series =
            Series::new(&bindings::scan_options(&reading)?, &options).on_progress(follower);
        for (name, make) in &scans {
            series = series.with_scan(name, |reading, like| source(make)?.open(reading, like));
        }
        let series = request.report.iter().fold(series, Series::with_reports);
        if decides_each { series.each() } else { series }
            .write(request.output.clone().unwrap_or_default())
    });
    raised.or(py, outcome).map(|summary| (json!(summary.scans).to_string(), summary.to_string()))
}

/// What a series calls the scan at this path.
#[pyfunction]
fn series_name(path: PathBuf) -> Option<String> {
    bindings::series_name(&path)
}

/// Returns what was written, as JSON.
#[pyfunction]
fn correct(
    py: Python<'_>,
    scan: &Scan,
    output: PathBuf,
    arguments: Vec<OsString>,
    caller: Caller,
) -> PyResult<String> {
    let resources = flags::parse(arguments)?;
    let made =
        caller.run(py, |follower| bindings::correct(&scan.0, &output, &resources, follower))?;
    Ok(json!(made).to_string())
}

/// Returns the plan as JSON and as a table.
#[pyfunction]
fn plan(py: Python<'_>, scan: &Scan, request: Request) -> PyResult<(String, String)> {
    let options = request.options()?;
    let plan = request.caller.run(py, |_| {
        let raised = Raised::default();
        let job = request.fit(Job::new(&scan.0, &options), &raised);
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
