//! The projector pair and FBP, against exact answers in every geometry.

mod cases;

use cases::{Case, Objects};
use pdfw::ndarray::{Array3, Zip};
use pdfw::{Algorithm, Options, Resources, Scan};
use pdfw_test_support::{random_array, relative_error};

fn project(case: &Case, volume: &Array3<f32>, resources: &Resources) -> Array3<f32> {
    pdfw::project(&case.scan(Array3::zeros(case.geometry.shape())), volume.to_shared(), resources)
        .unwrap()
}

fn backproject(case: &Case, data: &Array3<f32>, resources: &Resources) -> Array3<f32> {
    pdfw::backproject(&case.scan(data.clone()), resources).unwrap()
}

fn dot(a: &Array3<f32>, b: &Array3<f32>) -> f64 {
    Zip::from(a).and(b).fold(0.0, |sum, a, b| sum + f64::from(*a) * f64::from(*b))
}

fn fbp(scan: &Scan) -> Array3<f32> {
    let mut options = Options::default();
    options.algorithm = Algorithm::Fbp;
    pdfw::reconstruct(scan, &options).unwrap().volume
}

#[test]
fn back_projection_is_the_transpose() {
    let resources = Resources::default();
    for (seed, case) in (0..).zip(cases::smooth().into_iter().chain(cases::extreme())) {
        // Signed values, so that an error in the pattern of weights cannot average out.
        let x = random_array(case.grid.shape(), seed) - 0.5;
        let ax = project(&case, &x, &resources);
        let size = ax.fold(0.0, |most, value| value.abs().max(most));
        let y = &ax + (random_array(case.geometry.shape(), seed + 100) - 0.5) * size;
        let (forward, back) = (dot(&ax, &y), dot(&x, &backproject(&case, &y, &resources)));
        assert!((forward - back).abs() < 1e-5 * forward, "{}: {forward} and {back}", case.name);
    }
}

#[test]
fn projections_are_the_exact_integrals() {
    for case in cases::smooth().into_iter().chain(cases::ratios()) {
        let objects = Objects::within(&case.grid);
        let found = project(&case, &objects.volume(&case.grid), &Resources::default());
        let error = relative_error(&found, &objects.integrals(&case));
        assert!(error < 0.015, "{}: {error}", case.name);
    }
}

#[test]
fn threads_do_not_change_a_bit() {
    for case in cases::smooth().into_iter().chain(cases::extreme()) {
        let (x, y) = (random_array(case.grid.shape(), 1), random_array(case.geometry.shape(), 2));
        let [one, five] = [1, 5].map(|threads| {
            let mut resources = Resources::default();
            resources.threads = Some(threads);
            (project(&case, &x, &resources), backproject(&case, &y, &resources))
        });
        assert!(one == five, "{}", case.name);
    }
}

#[test]
fn fbp_recovers_the_objects() {
    for (case, tolerance) in cases::for_fbp() {
        let objects = Objects::within(&case.grid);
        let (mut found, truth) =
            (fbp(&case.scan(objects.integrals(&case))), objects.volume(&case.grid));
        let [_, ny, nx] = case.grid.shape().map(|count| count as f32);
        for ((_, j, i), value) in found.indexed_iter_mut() {
            if ((2 * j + 1) as f32 / ny - 1.0).hypot((2 * i + 1) as f32 / nx - 1.0) > 0.95 {
                *value = 0.0;
            }
        }
        let error = relative_error(&found, &truth);
        assert!(error < tolerance, "{}: {error}", case.name);
        let mass = found.sum() / truth.sum();
        assert!((mass - 1.0).abs() < 0.03, "{}: {mass} of the mass", case.name);
    }
}

#[test]
fn fbp_refuses_an_object_that_an_offset_detector_sees_only_over_a_short_arc() {
    let run = |centre_column, algorithm| {
        let case = cases::short_arc(centre_column);
        let objects = Objects::within(&case.grid);
        let mut options = Options::default();
        options.algorithm = algorithm;
        if algorithm == Algorithm::Pdfw {
            (options.lambda, options.iterations) = (Some(0.01), Some(1));
        }
        let result = pdfw::reconstruct(&case.scan(objects.integrals(&case)), &options);
        result.map(|it| relative_error(&it.volume, &objects.volume(&case.grid)))
    };
    let refusal = run(12.0, Algorithm::Fbp).unwrap_err().to_string();
    assert!(refusal.contains("offset detector needs a full turn"), "{refusal}");
    // As a start it still serves, and it is right if the short side sees the whole object.
    run(12.0, Algorithm::Pdfw).unwrap();
    assert!(run(50.0, Algorithm::Fbp).unwrap() < 0.05);
}
