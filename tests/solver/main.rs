//! The solvers against dense matrices and an interior-point solver, through the public API.

mod bare_metal;
mod baselines;
mod cones;
mod custom;
mod dense;
mod filters;
mod iterates;
mod knowledge;
mod library;
mod monitoring;
mod optimum;
mod rivals;

use clap::{Args, FromArgMatches};
use ndarray::{Array1, Array2, Array3};
use pdfw::{Detector, Geometry, Grid, Options, Orbit, Reconstruction, Resources, Scan};
use pdfw_test_support::random_array;

/// z, y and x.
const SHAPE: [usize; 3] = [3, 6, 5];
const SPACING: [f64; 3] = [1.5, 1.0, 1.1];

/// Options as the command line gives them, on one CPU thread.
fn options(words: &str) -> Options {
    let words = ["pdfw", "--device=cpu", "--threads=1"].into_iter().chain(words.split_whitespace());
    let command = Options::augment_args(clap::Command::new("pdfw")).args_override_self(true);
    Options::from_arg_matches(&command.get_matches_from(words)).unwrap()
}

fn vector(array: &Array3<f32>) -> Array1<f64> {
    array.iter().copied().map(f64::from).collect()
}

/// A tiny, noisy, weighted cone-beam scan, with its matrix.
#[derive(Clone)]
struct Tiny {
    geometry: Geometry,
    grid: Grid,
    a: Array2<f64>,
    b: Array3<f32>,
    w: Array3<f32>,
}

impl Tiny {
    fn new() -> Self {
        Self::in_units(1.0, 1.0)
    }

    /// With every length multiplied by `length`, and every voxel's value by `value`.
    fn in_units(length: f64, value: f64) -> Self {
        Self::build((0..8).map(|view| 10.0 + 43.0 * f64::from(view)).collect(), length, value)
    }

    fn with_angles(degrees: Vec<f64>) -> Self {
        Self::build(degrees, 1.0, 1.0)
    }

    fn build(angles: Vec<f64>, length: f64, value: f64) -> Self {
        let orbit = Orbit::cone(30.0 * length, 45.0 * length, angles);
        let geometry = Geometry::new(&orbit, &Detector::new(4, 7, 1.7 * length)).unwrap();
        let grid = Grid::new(SHAPE, SPACING.map(|size| size * length)).unwrap();
        let shape = geometry.shape();
        let scan = Scan::from_array(geometry.clone(), Array3::zeros(shape).into()).unwrap();
        let (scan, resources): (_, Resources) = (scan.with_grid(grid), options("").resources);

        let mut a = Array2::zeros((shape.iter().product(), SHAPE.iter().product()));
        for (index, mut column) in ndarray::indices(SHAPE).into_iter().zip(a.columns_mut()) {
            let mut voxel = Array3::zeros(SHAPE);
            voxel[index] = 1.0;
            column.assign(&vector(&pdfw::project(&scan, voxel.into(), &resources).unwrap()));
        }
        let object = |(k, j, i)| f32::from(i > 0 && j > 1) + 0.5 * f32::from(i + k > 3);
        let exact = pdfw::project(&scan, Array3::from_shape_fn(SHAPE, object).into(), &resources);
        let b = (exact.unwrap() + (random_array(shape, 1) - 0.5) * length as f32) * value as f32;
        Self { geometry, grid, a, b, w: random_array(shape, 2) * 1.5 + 0.25 }
    }

    fn unweighted_scan(&self) -> Scan {
        Scan::from_array(self.geometry.clone(), self.b.to_shared()).unwrap().with_grid(self.grid)
    }

    fn scan(&self) -> Scan {
        self.unweighted_scan().with_weights(self.w.to_shared()).unwrap()
    }

    #[track_caller]
    fn run(&self, options: &Options) -> Reconstruction {
        pdfw::reconstruct(&self.scan(), options).unwrap()
    }

    /// The problem that these options pose, unless they name a file of filters.
    fn dense(&self, options: &Options) -> dense::Problem {
        let d = dense::matrix(&dense::differences(options, self.grid.spacing()));
        let (a, b, w) = (self.a.clone(), vector(&self.b), vector(&self.w));
        dense::Problem { a, b, w, d, options: options.clone() }
    }
}

/// A `.npy` file of floats.
fn npy(array: &Array3<f32>) -> Vec<u8> {
    let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {:?}}}", array.dim());
    let mut bytes = b"\x93NUMPY\x01\x00\x76\x00".to_vec();
    bytes.extend(format!("{header:117}\n").bytes());
    bytes.extend(array.iter().flat_map(|value| value.to_le_bytes()));
    bytes
}
