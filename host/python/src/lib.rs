//! `pdfw._native`: the library, for the Python files beside this crate to call.
//!
//! Options arrive as command-line arguments and results leave as JSON, so both stay the same as
//! the command's without being listed here.

mod array;
mod caller;
mod flags;
mod scan;

use std::ffi::OsString;
use std::path::PathBuf;

use array::Array;
use caller::Caller;
use numpy::{IntoPyArray, PyArray3};
use pdfw::{Job, Options, Start, bindings};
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
    use super::{Array, Scan, backproject, line_integrals, main, plan, project, reconstruct};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

fn options(arguments: Vec<OsString>, init: Option<Array>) -> PyResult<Options> {
    let mut options: Options = flags::parse(arguments)?;
    if let Some(Array(volume)) = init {
        options.init = Start::Array(volume);
    }
    Ok(options)
}

/// Returns the summary, and the volume unless it went to `output`.
#[pyfunction]
fn reconstruct<'py>(
    py: Python<'py>,
    scan: &Scan,
    arguments: Vec<OsString>,
    init: Option<Array>,
    output: Option<PathBuf>,
    caller: Caller,
) -> PyResult<(String, Option<Output<'py>>)> {
    let options = options(arguments, init)?;
    let (summary, volume) = caller.run(py, |follower| {
        let job = Job::new(&scan.0, &options).on_progress(follower);
        match output {
            Some(path) => job.write(path).map(|summary| (summary, None)),
            None => job.run().map(|result| (result.summary, Some(result.volume))),
        }
    })?;
    Ok((json!(summary).to_string(), volume.map(|volume| volume.into_pyarray(py))))
}

/// Returns the plan as JSON and as a table.
#[pyfunction]
fn plan(
    py: Python<'_>,
    scan: &Scan,
    arguments: Vec<OsString>,
    init: Option<Array>,
    output: Option<PathBuf>,
    caller: Caller,
) -> PyResult<(String, String)> {
    let options = options(arguments, init)?;
    let plan = caller.run(py, |_| match output {
        Some(path) => bindings::plan_write(&Job::new(&scan.0, &options), &path),
        None => Job::new(&scan.0, &options).plan_run(),
    })?;
    Ok((json!(plan).to_string(), plan.to_string()))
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
