//! A library user's own operator.

use ndarray::{Array1, Array2, Array3, ArrayView3, ArrayViewMut3};
use pdfw::{ErrorKind, LinearOperator};
use pdfw_test_support::random_array;

use crate::optimum::METHODS;
use crate::{SHAPE, dense, options, vector};

const DATA: [usize; 3] = [2, 5, 7];

/// Random, with elements of both signs and fewer rows than columns.
#[derive(Clone)]
struct Matrix(Array2<f32>);

impl Matrix {
    fn new() -> Self {
        let shape = [1, DATA.iter().product(), SHAPE.iter().product()];
        Self((random_array(shape, 5) - 0.5).remove_axis(ndarray::Axis(0)))
    }
}

impl LinearOperator for Matrix {
    fn image_shape(&self) -> [usize; 3] {
        SHAPE
    }

    fn data_shape(&self) -> [usize; 3] {
        DATA
    }

    fn apply(&self, image: ArrayView3<f32>, mut data: ArrayViewMut3<f32>) {
        data += &self.0.dot(&Array1::from_iter(image.iter().copied())).to_shape(DATA).unwrap();
    }

    fn apply_transposed(&self, data: ArrayView3<f32>, mut image: ArrayViewMut3<f32>) {
        image += &data.flatten().dot(&self.0).to_shape(SHAPE).unwrap();
    }
}

#[test]
fn every_method_reaches_the_optimum_of_a_signed_matrix() {
    let (matrix, w) = (Matrix::new(), random_array(DATA, 7) + 0.5);
    let object = Array3::from_shape_fn(SHAPE, |(k, j, i)| f32::from(j > 2) + f32::from(i > k));
    let mut b = random_array(DATA, 6) - 0.5;
    matrix.apply(object.view(), b.view_mut());
    for settings in ["--lambda 0.1", "--lambda 0.1 --min none --differences second --neighbours 3"]
    {
        let d = dense::matrix(&dense::differences(&options(settings), [1.0; 3]));
        let a = matrix.0.mapv(f64::from);
        let problem =
            dense::Problem { a, b: vector(&b), w: vector(&w), d, options: options(settings) };
        let optimum = problem.optimum();
        for method in METHODS {
            let words = format!("{settings} {method} --iterations 1500");
            let result = pdfw::solve(matrix.clone(), b.view(), Some(w.view()), &options(&words));
            problem.assert_solved(optimum, &result.unwrap(), &words);
        }
    }
}

#[test]
fn what_needs_a_scan_is_refused() {
    let ones = Array3::ones(DATA);
    for (words, cause) in [
        ("", "set `lambda`"),
        ("--lambda 1 --algorithm fbp", "FBP"),
        ("--lambda 1 --views ::2", "`views`"),
        ("--lambda 1 --device cuda", "a GPU"),
        ("--lambda 1 --layout streamed", "`layout`"),
        ("--lambda 1 --memory 1kB", "too little"),
    ] {
        let error = pdfw::solve(Matrix::new(), ones.view(), None, &options(words)).unwrap_err();
        assert!(error.to_string().contains(cause), "{words}: {error}");
    }
}

#[test]
fn bad_arrays_and_operators_are_refused() {
    let (good, ones) = (Matrix::new(), Array3::ones(DATA));
    for (matrix, data, weights, cause) in [
        (good.clone(), Array3::ones(SHAPE), ones.clone(), "the data have the shape"),
        (good.clone(), ones.clone(), Array3::ones(SHAPE), "the weights have the shape"),
        (good.clone(), Array3::from_elem(DATA, f32::NAN), ones.clone(), "the data hold NaN"),
        (good.clone(), ones.clone(), Array3::from_elem(DATA, -1.0), "a weight is negative"),
        (Matrix(good.0 * f32::NAN), ones.clone(), ones.clone(), "the operator gives NaN"),
    ] {
        let error = pdfw::solve(matrix, data.view(), Some(weights.view()), &options("--lambda 1"))
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Input);
        assert!(error.to_string().contains(cause), "{error}");
    }
}
