//! The start from half size.

use pdfw::ndarray::{Array3, s};
use pdfw::{Algorithm, Detector, Geometry, Grid, Options, Orbit, Reconstruction, Scan, Start};
use pdfw_test_support::{random_array, relative_error};

/// A thin bright shell around a body with a hole and a grain, off the axis.
fn skull(shape: [usize; 3]) -> Array3<f32> {
    Array3::from_shape_fn(shape, |(k, j, i)| {
        let z = k as f32 - (shape[0] - 1) as f32 / 2.0;
        let (x, y) = (i as f32 - 50.0, j as f32 - 47.0);
        let radius = x.hypot(1.2 * y).hypot(3.5 * z);
        let (hole, grain) = ((x - 12.0).hypot(y).hypot(z) < 7.0, (x + 9.0).hypot(y - 14.0) < 2.0);
        match radius {
            42.0.. => 0.0,
            40.0.. => 3.0,
            _ => f32::from(!hole) + f32::from(grain),
        }
    })
}

/// The line integrals of a cone beam, or of a fan beam if `fan`, and the scan without them.
fn scanned(
    volume: &Array3<f32>,
    views: usize,
    fan: bool,
) -> (Array3<f32>, impl Fn(Array3<f32>) -> Scan + use<>) {
    let angles = (0..views).map(|view| 360.0 * view as f64 / views as f64).collect();
    let orbit = if fan { Orbit::fan } else { Orbit::cone }(500.0, 750.0, angles);
    let geometry = Geometry::new(&orbit, &Detector::new(volume.dim().0, 103, 1.5)).unwrap();
    let (grid, shape) = (Grid::new(volume.dim().into(), [1.0; 3]).unwrap(), geometry.shape());
    let scan = move |data: Array3<f32>| {
        Scan::from_array(geometry.clone(), data.into()).unwrap().with_grid(grid)
    };
    let data = pdfw::project(&scan(Array3::zeros(shape)), volume.to_shared(), &Default::default());
    (data.unwrap(), scan)
}

fn run(scan: &Scan, change: impl Fn(&mut Options)) -> Reconstruction {
    let mut options = Options::default();
    change(&mut options);
    pdfw::reconstruct(scan, &options).unwrap()
}

fn started_at_half_size(result: &Reconstruction) -> bool {
    result.summary.plan.buffers.iter().any(|buffer| buffer.name == "the image at half size")
}

#[test]
fn two_passes_from_half_size_beat_two_from_fbp_whatever_the_sizes() {
    for (shape, fan) in [([27, 97, 101], false), ([25, 96, 99], true), ([1, 98, 97], true)] {
        let truth = skull(shape);
        let (data, scan) = scanned(&truth, 15, fan);
        let scan = scan(data);
        let fbp = run(&scan, |it| it.algorithm = Algorithm::Fbp).volume.into_shared();
        let [near, far] = [Start::Fbp, Start::Array(fbp)].map(|start| {
            run(&scan, |it| {
                (it.lambda, it.iterations, it.init) = (Some(0.3), Some(2), start.clone())
            })
        });
        assert!(started_at_half_size(&near) && !started_at_half_size(&far));
        assert!(near.summary.fbp_seconds > 0.0);
        let errors = [near, far].map(|it| relative_error(&it.volume, &truth));
        // The shell is too thin for half size, so much of either error is still there.
        assert!(errors[0] < 0.95 * errors[1], "{shape:?}: {errors:?}");
    }
}

#[test]
fn it_reaches_the_minimiser_that_a_start_from_zero_does() {
    let (data, scan) = scanned(&skull([1, 96, 99]), 24, true);
    let scan = scan(data + random_array([24, 1, 103], 1));
    let [near, far] = [Start::Fbp, Start::Zero].map(|start| {
        run(&scan, |it| (it.lambda, it.iterations, it.init) = (Some(1.0), Some(600), start.clone()))
    });
    let ratio = near.summary.cost.unwrap() / far.summary.cost.unwrap();
    assert!(started_at_half_size(&near) && (ratio - 1.0).abs() < 1e-4, "{ratio}");
}

#[test]
fn noisy_data_stop_sooner_than_exact_ones_which_reach_the_finest_detail() {
    let truth = skull([1, 96, 99]);
    let (data, scan) = scanned(&truth, 31, true);
    let noisy = run(&scan(&data + (random_array([31, 1, 103], 2) - 0.5) * 12.0), |_| ());
    let exact = run(&scan(data), |_| ());
    assert!(noisy.summary.iterations < exact.summary.iterations);
    let error = relative_error(&exact.volume, &truth);
    assert!(error < 0.03, "{error}");
}

#[test]
fn a_ray_with_no_weight_does_not_reach_its_bin() {
    let (data, scan) = scanned(&skull([1, 96, 99]), 20, true);
    let mut weights = Array3::ones(data.dim());
    weights.slice_mut(s![.., .., 40]).fill(0.0);
    let [clean, spoilt] = [0.0, 60.0].map(|value| {
        let mut data = data.clone();
        data.slice_mut(s![.., .., 40]).fill(value);
        let scan = scan(data).with_weights(weights.to_shared()).unwrap();
        run(&scan, |it| (it.lambda, it.iterations) = (Some(0.3), Some(4))).volume
    });
    assert!(relative_error(&spoilt, &clean) < 0.02, "{}", relative_error(&spoilt, &clean));
}

#[test]
fn many_views_and_no_iterations_start_from_fbp() {
    let truth = skull([1, 96, 99]);
    let (data, scan) = scanned(&truth, 90, true);
    assert!(!started_at_half_size(
        &run(&scan(data), |it| (it.lambda, it.iterations) = (Some(1.0), Some(1)))
    ));
    let (data, scan) = scanned(&truth, 20, true);
    let scan = scan(data);
    let start = run(&scan, |it| (it.lambda, it.iterations, it.min) = (Some(1.0), Some(0), None));
    let fbp = run(&scan, |it| it.algorithm = Algorithm::Fbp);
    assert!(relative_error(&start.volume, &fbp.volume) < 1e-5);
}
