//! A and Aᵀ on the caller's own arrays.

use std::ffi::OsString;
use std::sync::{Mutex, PoisonError};

use numpy::{PyReadonlyArray3, PyReadwriteArray3};
use pdfw::bindings::{self, Follower};
use pyo3::prelude::*;

use crate::caller::Caller;
use crate::flags;
use crate::scan::Scan;

#[pyclass(frozen, module = "pdfw._native")]
pub struct Projector(Mutex<pdfw::Projector>);

#[pymethods]
impl Projector {
    #[new]
    fn new(py: Python<'_>, scan: &Scan, words: Vec<OsString>, caller: Caller) -> PyResult<Self> {
        let resources = flags::parse(words)?;
        caller.run(py, |_| pdfw::Projector::new(&scan.0, &resources)).map(|it| Self(it.into()))
    }

    fn project(
        &self,
        py: Python<'_>,
        volume: PyReadonlyArray3<f32>,
        mut out: PyReadwriteArray3<f32>,
        caller: Caller,
    ) -> PyResult<()> {
        let (volume, out) = (volume.as_array(), out.as_array_mut());
        self.run(py, &caller, |projector, follower| {
            bindings::apply(projector, volume, out, follower)
        })
    }

    fn backproject(
        &self,
        py: Python<'_>,
        projections: PyReadonlyArray3<f32>,
        mut out: PyReadwriteArray3<f32>,
        caller: Caller,
    ) -> PyResult<()> {
        let (projections, out) = (projections.as_array(), out.as_array_mut());
        self.run(py, &caller, |projector, follower| {
            bindings::apply_transposed(projector, projections, out, follower)
        })
    }
}

impl Projector {
    /// The lock is awaited without the GIL, which its holder needs in order to report progress.
    fn run(
        &self,
        py: Python<'_>,
        caller: &Caller,
        work: impl FnOnce(&mut pdfw::Projector, Follower) -> pdfw::Result<()> + Send,
    ) -> PyResult<()> {
        // Each product overwrites all that it uses, so one that panicked leaves nothing harmful.
        caller.run(py, |follower| {
            work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), follower)
        })
    }
}
