//! A caller's own operator and steps.

use std::sync::{Arc, OnceLock};

use numpy::{PyReadonlyArray3, ToPyArray};
use pdfw::ndarray::{ArrayView3, ArrayViewMut3};
use pdfw::{LinearOperator, Steps};
use pyo3::prelude::*;

/// The first exception in any of the caller's functions. It ends the job, and is then its result.
#[derive(Clone, Default)]
pub struct Raised(Arc<OnceLock<PyErr>>);

impl Raised {
    /// Calls into Python, unless an earlier call has failed.
    pub fn attempt<T>(&self, call: impl FnOnce(Python<'_>) -> PyResult<T>) -> Option<T> {
        if self.has_failed() {
            return None;
        }
        Python::attach(|py| call(py).map_err(|error| self.0.set(error)).ok())
    }

    pub fn has_failed(&self) -> bool {
        self.0.get().is_some()
    }

    pub fn or<T>(&self, py: Python<'_>, outcome: PyResult<T>) -> PyResult<T> {
        self.0.get().map_or(outcome, |error| Err(error.clone_ref(py)))
    }

    /// After an exception they are NaN, which the solver refuses.
    pub fn steps(&self, function: Py<PyAny>) -> impl Fn(usize, f64) -> Steps + use<> {
        let raised = self.clone();
        move |k, norm| {
            let steps = raised.attempt(|py| function.call1(py, (k, norm))?.extract::<[f32; 4]>(py));
            let [tau, sigma, alpha, theta] = steps.unwrap_or([f32::NAN; 4]);
            Steps { tau, sigma, alpha, theta }
        }
    }
}

/// `pdfw._solve.Products`. Each function returns float32 of the other's shape.
#[derive(FromPyObject)]
pub struct Products {
    image_shape: [usize; 3],
    data_shape: [usize; 3],
    apply: Py<PyAny>,
    apply_transposed: Py<PyAny>,
}

pub struct Operator(pub Products, pub Raised);

impl Operator {
    fn call(&self, function: &Py<PyAny>, from: ArrayView3<f32>, mut to: ArrayViewMut3<f32>) {
        self.1.attempt(|py| {
            let result = function.bind(py).call1((from.to_pyarray(py),))?;
            to.assign(&result.extract::<PyReadonlyArray3<f32>>()?.as_array());
            Ok(())
        });
    }
}

impl LinearOperator for Operator {
    fn image_shape(&self) -> [usize; 3] {
        self.0.image_shape
    }

    fn data_shape(&self) -> [usize; 3] {
        self.0.data_shape
    }

    fn apply(&self, image: ArrayView3<f32>, data: ArrayViewMut3<f32>) {
        self.call(&self.0.apply, image, data);
    }

    fn apply_transposed(&self, data: ArrayView3<f32>, image: ArrayViewMut3<f32>) {
        self.call(&self.0.apply_transposed, data, image);
    }
}
