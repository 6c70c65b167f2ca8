//! The library's own copy of a caller's array.

use numpy::PyReadonlyArray2;
use pdfw::bindings;
use pdfw::ndarray::{ArcArray, Ix3};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::caller::exception;

/// Other Python threads run during a job, so the job cannot share an array with them.
#[pyclass(frozen, from_py_object, module = "pdfw._native")]
#[derive(Clone)]
pub struct Array(pub ArcArray<f32, Ix3>);

#[pymethods]
impl Array {
    /// Takes one plane at a time, so that a change of type or order needs no second copy.
    #[new]
    fn new(shape: [usize; 3], planes: &Bound<'_, PyAny>) -> PyResult<Self> {
        let mut array = bindings::zeros(shape).map_err(exception)?;
        for (mut to, plane) in array.outer_iter_mut().zip(planes.try_iter()?) {
            let plane: PyReadonlyArray2<f32> = plane?.extract()?;
            let plane = plane.as_array();
            if plane.dim() != to.dim() {
                return Err(PyValueError::new_err("the planes of the array differ in shape"));
            }
            to.assign(&plane);
        }
        Ok(Self(array.into_shared()))
    }
}
