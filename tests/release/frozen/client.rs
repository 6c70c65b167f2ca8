//! A program written against pdfw 0.1.0. It uses every public item, with its type spelled out.

use std::error::Error as StdError;
use std::fmt::{Debug, Display};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use pdfw::ndarray::{ArcArray, Array3, ArrayView3, ArrayViewMut3, Ix3};
use pdfw::{
    Algorithm, Beam, Buffer, Detector, DetectorShape, DeviceChoice, Differences, Error, ErrorKind,
    Geometry, Grid, Job, Layout, LinearOperator, Options, Orbit, Place, Plan, Potential, Progress,
    Reconstruction, Resources, Result, Scan, Schedule, Stage, Start, Stop, Summary, ViewSlice,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

fn shared<T: Clone + Debug + Send + Sync + Unpin + 'static>() {}
fn compared<T: Clone + Debug + Send + Sync + PartialEq>() {}
fn plain<T: Copy + Debug + Send + Sync + Eq>() {}
fn copied<T: Copy>() {}
fn has_default<T: Default>() {}
fn written<T: Serialize>() {}
fn read<T: DeserializeOwned>() {}
fn shown<T: Display>() {}
fn parsed<T: FromStr<Err = Error>>() {}
fn error<T: StdError>() {}

macro_rules! all {
    ($check:ident: $($name:ty),+) => { $($check::<$name>();)+ };
}

/// The types have their traits, and the variants have their names in JSON.
pub fn traits_and_variants() {
    all!(shared: Error, Options, Resources, Start, Scan, Plan, Buffer, Summary, Reconstruction);
    all!(compared: Geometry, Grid, Orbit, Detector);
    all!(plain: ErrorKind, Beam, DetectorShape, Algorithm, Differences, Schedule, Potential, Layout);
    all!(plain: DeviceChoice, ViewSlice, Place, Stage, Progress, Stop);
    all!(copied: Grid);
    all!(has_default: Options, Resources, Start, DetectorShape, Algorithm, Differences, Schedule);
    all!(has_default: Potential, Layout, DeviceChoice, ViewSlice);
    all!(written: Options, Resources, Start, ViewSlice, Grid, Plan, Buffer, Progress, Summary);
    all!(read: Beam, DetectorShape);
    all!(shown: Error, ViewSlice, Plan, Summary);
    all!(parsed: DeviceChoice, ViewSlice);
    all!(error: Error);

    assert_eq!(json!([Beam::Parallel, Beam::Fan, Beam::Cone]), json!(["parallel", "fan", "cone"]));
    assert_eq!(json!([DetectorShape::Flat, DetectorShape::Arc]), json!(["flat", "arc"]));
    assert_eq!(
        json!([Algorithm::Pdfw, Algorithm::Fbp, Algorithm::Pdcp, Algorithm::Lalm]),
        json!(["pdfw", "fbp", "pdcp", "lalm"])
    );
    assert_eq!(json!([Differences::First, Differences::Second]), json!(["first", "second"]));
    assert_eq!(json!([Schedule::Auto, Schedule::S1, Schedule::S2]), json!(["auto", "s1", "s2"]));
    assert_eq!(
        json!([Potential::L1, Potential::Huber, Potential::Fair]),
        json!(["l1", "huber", "fair"])
    );
    assert_eq!(
        json!([Layout::Auto, Layout::Resident, Layout::Lean, Layout::Compact, Layout::Streamed]),
        json!(["auto", "resident", "lean", "compact", "streamed"])
    );
    assert_eq!(
        json!([DeviceChoice::Auto, DeviceChoice::Cpu, DeviceChoice::Cuda(1_u32)]),
        json!(["auto", "cpu", "cuda:1"])
    );
    assert_eq!(
        json!([Place::Host, Place::Device, Place::Scratch]),
        json!(["host", "device", "scratch"])
    );
    assert_eq!(
        json!([Stop::Iterations, Stop::Settled, Stop::Limit]),
        json!(["iterations", "settled", "limit"])
    );
    assert_eq!(
        json!([Stage::ChoosingLambda, Stage::Reading, Stage::Measuring]),
        json!(["choosing-lambda", "reading", "measuring"])
    );
    assert_eq!(
        json!([Stage::Fbp, Stage::Iterating, Stage::Projecting]),
        json!(["fbp", "iterating", "projecting"])
    );
    let kinds = [
        ErrorKind::Input,
        ErrorKind::Memory,
        ErrorKind::Device,
        ErrorKind::Diverged,
        ErrorKind::Interrupted,
        ErrorKind::System,
    ];
    assert!(kinds.windows(2).all(|pair| pair[0] != pair[1]));

    assert_eq!("cuda:2".parse::<DeviceChoice>().unwrap(), DeviceChoice::Cuda(2));
    assert_eq!("1:9:2".parse::<ViewSlice>().unwrap().to_string(), "1:9:2");
    assert!(matches!(Start::default(), Start::Fbp));
    assert!(matches!(Start::from(std::ffi::OsString::from("zero")), Start::Zero));
    assert!(matches!(Start::from(std::ffi::OsString::from("x.npy")), Start::File(_)));
}

/// Every field of the options, with its type and its default.
pub fn option_fields() {
    let options = Options::default();
    let Options { algorithm, schedule, differences, potential, views, .. } = options.clone();
    assert_eq!((algorithm, schedule), (Algorithm::Pdfw, Schedule::Auto));
    assert_eq!((differences, potential), (Differences::First, Potential::L1));
    assert_eq!(views, ViewSlice::default());
    let counts: [Option<usize>; 2] = [options.subsets, options.iterations];
    assert_eq!(counts, [None; 2]);
    let numbers: [Option<f64>; 4] = [options.lambda, options.min, options.max.given(), options.delta];
    assert_eq!(numbers, [None, Some(0.0), None, None]);
    let numbers: [f64; 2] = [options.smoothing, options.checkpoint_every];
    assert_eq!(numbers, [1.0, 600.0]);
    let neighbours: usize = options.neighbours;
    assert_eq!(neighbours, 13);
    let switches: [bool; 3] = [options.by_distance, options.pad.is_some(), options.resume];
    assert_eq!(switches[0] || switches[2], false);
    let start: Start = options.init;
    assert!(matches!(start, Start::Fbp));
    let files: [Option<PathBuf>; 4] =
        [options.filters, options.reference, options.history, options.checkpoint];
    assert!(files.iter().all(Option::is_none));

    let resources: Resources = options.resources;
    let Resources { device, threads, memory, layout, scratch, .. } = resources;
    assert_eq!((device, layout), (DeviceChoice::Auto, Layout::Auto));
    assert_eq!((threads, memory, scratch), (None::<usize>, None::<u64>, None::<PathBuf>));
}

/// The geometry and the volume of `cone.toml`.
fn cone() -> Result<(Geometry, Grid)> {
    let degrees: Vec<f64> = (0..16).map(|view| 5.0 + 22.5 * f64::from(view)).collect();
    let geometry = Geometry::new(&Orbit::cone(60.0, 90.0, degrees), &Detector::new(6, 16, 1.5))?;
    Ok((geometry, Grid::new([4, 10, 12], [1.25, 1.2, 1.1])?))
}

pub fn geometries() -> Result<()> {
    let angles = || vec![0.0, 90.0];
    assert_eq!(Orbit::parallel(angles()).beam, Beam::Parallel);
    assert_eq!(Orbit::fan(60.0, 90.0, angles()).beam, Beam::Fan);
    let mut orbit = Orbit::cone(60.0, 90.0, angles());
    let lengths: [f64; 3] = [orbit.source_to_axis, orbit.source_to_detector, orbit.feed];
    assert_eq!((lengths, &orbit.angles), ([60.0, 90.0, 0.0], &angles()));
    orbit.angles.truncate(1);

    let mut detector = Detector::new(3, 5, 1.5);
    let counts: [usize; 2] = [detector.rows, detector.columns];
    let Detector { row_pitch, column_pitch, centre_row, centre_column, .. } = detector;
    let numbers: [f64; 4] = [row_pitch, column_pitch, centre_row, centre_column];
    assert_eq!((counts, numbers), ([3, 5], [1.5, 1.5, 1.0, 2.0]));
    assert_eq!(detector.shape, DetectorShape::default());
    detector.shape = DetectorShape::Arc;

    let view = [0.0, -60.0, 0.0, 0.0, 30.0, 0.0, 1.5, 0.0, 0.0, 0.0, 0.0, 1.5];
    let listed = Geometry::from_vectors(Beam::Cone, DetectorShape::Arc, [3, 5], &[view])?;
    assert_eq!(listed, Geometry::new(&orbit, &detector)?);
    assert_eq!(listed.shape(), [1_usize, 3, 5]);

    let grid = Grid::new([2, 3, 4], [0.5, 1.0, 2.0])?.with_centre([7.0, 8.0, 9.0])?;
    assert_eq!((grid.shape(), grid.spacing()), ([2_usize, 3, 4], [0.5_f64, 1.0, 2.0]));
    assert_eq!(grid.centre(), [7.0_f64, 8.0, 9.0]);
    assert_eq!(json!(grid)["centre"], json!([9.0, 8.0, 7.0]));

    let refused: Result<Grid, Error> = Grid::new([0, 1, 1], [1.0; 3]);
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::Input);
    Ok(())
}

fn load(path: &Path, shape: [usize; 3]) -> Array3<f32> {
    let bytes = std::fs::read(path).unwrap();
    let elements = &bytes[bytes.len() - 4 * shape.iter().product::<usize>()..];
    let values = elements.chunks(4).map(|word| f32::from_le_bytes(word.try_into().unwrap()));
    Array3::from_shape_vec(shape, values.collect()).unwrap()
}

#[track_caller]
fn assert_near(found: &Array3<f32>, expected: &Array3<f32>, tolerance: f32) {
    let apart = ((found - expected).pow2().sum() / expected.pow2().sum()).sqrt();
    assert!(apart < tolerance, "{apart}");
}

fn settings(iterations: usize) -> Options {
    let mut options = Options::default();
    options.lambda = Some(0.01);
    options.iterations = Some(iterations);
    options.resources.device = DeviceChoice::Cpu;
    options.resources.threads = Some(1);
    options
}

/// `folder` holds a copy of the frozen files.
pub fn operators(folder: &Path) -> Result<()> {
    let (geometry, grid) = cone()?;
    let resources: Resources = settings(0).resources;
    let volume: ArcArray<f32, Ix3> = load(&folder.join("expected/cone.npy"), grid.shape()).into();
    let scanner = Scan::from_geometry(geometry.clone())?;
    assert_eq!((scanner.geometry(), scanner.grid()), (&geometry, None));
    let projected: Array3<f32> = pdfw::project(&scanner.with_grid(grid), volume, &resources)?;
    assert_near(&projected, &load(&folder.join("expected/projected.npy"), geometry.shape()), 1e-3);

    let scan = Scan::open(folder.join("cone.toml"))?;
    assert_eq!((scan.geometry().shape(), scan.grid()), (geometry.shape(), Some(grid)));
    let back: Array3<f32> = pdfw::backproject(&scan, &resources)?;
    assert_near(&back, &load(&folder.join("expected/back.npy"), grid.shape()), 1e-3);
    Ok(())
}

pub fn reconstructions(folder: &Path) -> Result<()> {
    let (geometry, grid) = cone()?;
    let array = |name: &str| load(&folder.join(name), geometry.shape()).into_shared();
    let expected = |name: &str| load(&folder.join("expected").join(name), grid.shape());
    let scan = Scan::from_array(geometry.clone(), array("cone.npy"))?.with_grid(grid);

    let mut options = settings(300);
    options.reference = Some(folder.join("expected/cone.npy"));
    let Reconstruction { volume, summary, .. } = pdfw::reconstruct(&scan, &options)?;
    assert_near(&volume, &expected("cone.npy"), 0.02);
    let iterations: usize = summary.iterations;
    assert_eq!((iterations, summary.stop, summary.grid), (300, Stop::Iterations, grid));
    let numbers: [Option<f64>; 4] =
        [summary.lambda, summary.cost, summary.rmsd, summary.operator_norm];
    assert!(matches!(numbers, [Some(0.01), Some(_), Some(_), _]));
    let seconds: [f64; 3] = [summary.seconds, summary.iteration_seconds, summary.fbp_seconds];
    assert!(seconds.iter().all(|seconds| *seconds >= 0.0));
    assert!(!summary.to_string().is_empty());
    let (device, plan): (String, Plan) = (summary.device, summary.plan);
    assert_eq!((&*device, &*plan.device), ("cpu", "cpu"));

    let weighted = scan.clone().with_weights(array("weights.npy"))?;
    let result = pdfw::reconstruct(&weighted, &settings(300))?;
    assert_near(&result.volume, &expected("weights.npy"), 0.02);
    let result = pdfw::reconstruct(&scan.clone().with_poisson_weights(), &settings(300))?;
    assert_near(&result.volume, &expected("poisson.npy"), 0.02);

    let file = Start::File(folder.join("expected/cone.npy"));
    for start in [file, Start::Array(expected("cone.npy").into_shared())] {
        let mut options = settings(0);
        options.init = start;
        assert_near(&pdfw::reconstruct(&scan, &options)?.volume, &expected("cone.npy"), 1e-6);
    }
    Ok(())
}

pub fn jobs(folder: &Path) -> Result<()> {
    let (scan, mut options) = (Scan::open(folder.join("cone.toml"))?, settings(4));
    let job: Job<'_> = Job::new(&scan, &options);
    let plans: [Plan; 2] = [job.plan_run()?, job.plan_write()?];
    for plan in plans {
        assert!(!plan.to_string().is_empty());
        let counts: [usize; 3] = [plan.ranks, plan.slab_planes, plan.group_views];
        let shapes: [[usize; 3]; 2] = [plan.solved_shape, plan.data_shape];
        let bytes: [u64; 3] = [plan.host_bytes, plan.device_bytes, plan.scratch_bytes];
        let (layout, _reason): (Layout, String) = (plan.layout, plan.reason);
        assert!(counts[0] == 1 && shapes[1] == [16, 6, 16] && layout != Layout::Auto);
        assert!(bytes[0] > 0 && bytes[1] == 0);
        let buffers: Vec<Buffer> = plan.buffers;
        let Buffer { name, bytes, place, .. } = buffers[0].clone();
        let _: (String, u64, Place) = (name, bytes, place);
    }

    // The callback may borrow, and need not be `Send`.
    let seen = std::rc::Rc::new(std::cell::RefCell::new(Vec::new()));
    let follow = |progress: Progress| {
        let Progress { stage, done, total, .. } = progress;
        seen.borrow_mut().push((stage, done, total));
        ControlFlow::Continue(())
    };
    let summary: Summary = job.on_progress(follow).write(folder.join("job.npy"))?;
    assert!(seen.borrow().contains(&(Stage::Iterating, 2_usize, Some(4_usize))));
    let result: Reconstruction = Job::new(&scan, &options).run()?;
    assert_near(&load(&folder.join("job.npy"), summary.grid.shape()), &result.volume, 1e-6);

    let stopped = Job::new(&scan, &options).on_progress(|_| ControlFlow::Break(())).run();
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
    options.resources.memory = Some(1000);
    assert_eq!(Job::new(&scan, &options).run().unwrap_err().kind(), ErrorKind::Memory);
    Ok(())
}

/// Only the four methods that the trait had.
struct Identity;

impl LinearOperator for Identity {
    fn image_shape(&self) -> [usize; 3] {
        [1, 1, 2]
    }

    fn data_shape(&self) -> [usize; 3] {
        [1, 1, 2]
    }

    fn apply(&self, image: ArrayView3<f32>, mut data: ArrayViewMut3<f32>) {
        data.assign(&image);
    }

    fn apply_transposed(&self, data: ArrayView3<f32>, mut image: ArrayViewMut3<f32>) {
        image.assign(&data);
    }
}

/// The minimiser moves each of two values towards the other by λ over its weight.
pub fn own_operator() -> Result<()> {
    let _: &dyn LinearOperator = &Identity;
    let pair = |values: [f32; 2]| Array3::from_shape_vec([1, 1, 2], values.to_vec()).unwrap();
    let (data, weights, mut options) = (pair([1.0, 3.0]), pair([1.0, 2.0]), settings(500));
    options.lambda = Some(0.5);
    let result = pdfw::solve(Identity, data.view(), None, &options)?;
    assert_near(&result.volume, &pair([1.5, 2.5]), 0.01);
    let result = pdfw::solve(Identity, data.view(), Some(weights.view()), &options)?;
    assert_near(&result.volume, &pair([1.5, 2.75]), 0.01);
    Ok(())
}
