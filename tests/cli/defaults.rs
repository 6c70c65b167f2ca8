//! With no options: λ, the stopping rule, the volume and its margin.

use pdfw::ndarray::{Array3, s};
use pdfw::{Algorithm, Detector, Geometry, Grid, Options, Orbit, Scan, Stop};
use pdfw_test_support::lab::Setting;
use pdfw_test_support::{random_array, relative_error};

use crate::lab;

fn angles(count: usize, range: f64) -> Vec<f64> {
    (0..count).map(|view| range * view as f64 / count as f64).collect()
}

/// A rod with a hole and an inlay, 80 units long and `2 radius` wide, in voxels of one unit.
fn rod(radius: f32) -> Array3<f32> {
    Array3::from_shape_fn((80, 60, 60), |(k, j, i)| {
        let (x, y, z) = (i as f32 - 29.5, j as f32 - 29.5, k as f32 - 39.5);
        let inlay = f32::from((x - 5.0).hypot(y + 2.0).hypot(z) < 4.0);
        f32::from(x.hypot(y) < radius && (x + 4.0).hypot(y - 4.0) > 3.0) + inlay
    })
}

/// The rod, scanned with lengths in units of `1 / length` and with a little noise.
fn scanned(volume: &Array3<f32>, orbit: &Orbit, length: f64) -> (Geometry, Array3<f32>) {
    let mut orbit = orbit.clone();
    orbit.source_to_axis *= length;
    orbit.source_to_detector *= length;
    orbit.feed *= length;
    let geometry = Geometry::new(&orbit, &Detector::new(16, 36, 1.5 * length)).unwrap();
    let empty = Scan::from_array(geometry.clone(), Array3::zeros(geometry.shape()).into()).unwrap();
    let scan = empty.with_grid(Grid::new(volume.dim().into(), [length; 3]).unwrap());
    let exact =
        pdfw::project(&scan, volume.to_shared(), &Default::default()).unwrap() / length as f32;
    let noisy = exact + (random_array(geometry.shape(), 3) - 0.5) * 0.5;
    (geometry, noisy)
}

fn cone() -> Orbit {
    Orbit::cone(100.0, 150.0, angles(24, 360.0))
}

fn scan_of((geometry, data): (Geometry, Array3<f32>)) -> Scan {
    Scan::from_array(geometry, data.into()).unwrap()
}

/// The part of the rod that a volume of this shape shows.
fn middle(volume: &Array3<f32>, (nz, ny, nx): (usize, usize, usize)) -> Array3<f32> {
    volume
        .slice(s![40 - nz / 2..40 + nz / 2, 30 - ny / 2..30 + ny / 2, 30 - nx / 2..30 + nx / 2])
        .to_owned()
}

#[test]
fn the_defaults_beat_fbp_on_circles_short_arcs_and_helices() {
    let mut helix = Orbit::cone(100.0, 150.0, angles(49, 735.0));
    helix.feed = 8.0;
    let truth = rod(14.0);
    for (name, orbit) in [
        ("circle", cone()),
        ("arc", Orbit::cone(100.0, 150.0, angles(20, 140.0))),
        ("helix", helix),
    ] {
        let scan = scan_of(scanned(&truth, &orbit, 1.0));
        let mut options = Options::default();
        let found = pdfw::reconstruct(&scan, &options).unwrap();
        assert_eq!(found.summary.stop, Stop::Settled, "{name}");
        options.algorithm = Algorithm::Fbp;
        let fbp = pdfw::reconstruct(&scan, &options).unwrap().volume;
        let truth = middle(&truth, fbp.dim());
        let errors = [&found.volume, &fbp].map(|volume| relative_error(volume, &truth));
        assert!(errors[0] < 0.5 * errors[1], "{name}: {errors:?}");
    }
}

#[test]
fn units_change_nothing() {
    let solve = |length: f64, value: f32| {
        let (geometry, data) = scanned(&rod(14.0), &cone(), length);
        let found =
            pdfw::reconstruct(&scan_of((geometry, data * value)), &Options::default()).unwrap();
        found.volume * (length as f32 / value)
    };
    let plain = solve(1.0, 1.0);
    for (length, value) in [(1e-3, 1.0), (1.0, 5e4), (1e-6, 1e-3), (1e3, 1e-6)] {
        let apart = relative_error(&solve(length, value), &plain);
        assert!(apart < 0.01, "{length}, {value}: {apart}");
    }
}

#[test]
fn zeros_give_zeros() {
    let (geometry, data) = scanned(&rod(14.0), &cone(), 1.0);
    let found = pdfw::reconstruct(&scan_of((geometry, data * 0.0)), &Options::default()).unwrap();
    assert!(found.volume.iter().all(|value| *value == 0.0));
    assert_eq!(found.summary.cost, Some(0.0));
}

#[test]
fn smoothing_scales_the_lambda_chosen() {
    let scan = scan_of(scanned(&rod(14.0), &cone(), 1.0));
    let [plain, smoother] = [1.0, 3.0].map(|smoothing| {
        let mut options = Options::default();
        (options.smoothing, options.iterations) = (smoothing, Some(0));
        pdfw::reconstruct(&scan, &options).unwrap().summary.lambda.unwrap()
    });
    assert!((smoother / plain - 3.0).abs() < 1e-9);
}

#[test]
fn a_margin_saves_the_ends_and_the_rim() {
    for (radius, shape, tolerance) in [(14.0, [12, 36, 36], 0.06), (25.0, [16, 26, 26], 0.15)] {
        let truth = rod(radius);
        let scan =
            scan_of(scanned(&truth, &cone(), 1.0)).with_grid(Grid::new(shape, [1.0; 3]).unwrap());
        let [as_given, padded] = [false, true].map(|pad| {
            let mut options = Options::default();
            options.pad = (!pad).then_some(false);
            let found = pdfw::reconstruct(&scan, &options).unwrap();
            assert_eq!(found.summary.plan.solved_shape != shape, pad);
            relative_error(&found.volume, &middle(&truth, shape.into()))
        });
        assert!(padded < tolerance && as_given > 3.0 * padded, "{radius}: {as_given} and {padded}");
    }
}

#[test]
fn a_volume_that_is_too_small_draws_a_warning_and_one_that_fits_does_not() {
    let warnings = |lab: &pdfw_test_support::lab::Lab| {
        let output =
            lab.command("pdfw reconstruct scan.toml --lambda 1 --iterations 0 -o x.npy").output();
        String::from_utf8(output.unwrap().stderr).unwrap()
    };
    let lab = crate::lab().small(pdfw_test_support::lab::Setting::CONE);
    lab.edit("nz = 14", "nz = 24");
    assert!(!warnings(&lab).contains("--pad"));
    lab.edit("nz = 24", "nz = 6");
    assert!(warnings(&lab).contains("longer than the volume"));
}

#[test]
fn a_volume_with_no_differences_is_fitted_to_the_data() {
    let geometry = Geometry::new(&Orbit::parallel(vec![0.0, 90.0]), &Detector::new(1, 1, 2.0));
    let scan = scan_of((geometry.unwrap(), Array3::from_elem((2, 1, 1), 3.0)));
    let found = pdfw::reconstruct(&scan, &Options::default()).unwrap().volume;
    assert!((found[[0, 0, 0]] - 1.5).abs() < 0.02, "{found}");
}

#[test]
fn a_binned_scan_is_solved_in_voxels_like_its_pixels_and_keeps_its_stated_volume() {
    let lab = lab().scan(Setting::CONE, [48, 24, 80], [24, 64, 64]);
    let fine = lab.run("reconstruct scan.toml --algorithm fbp --bin 2 -o fbp.npy");
    let binned = lab.run("reconstruct scan.toml --bin 2 -o x.npy");
    assert!(
        binned["grid"] == fine["grid"] && binned["plan"]["solved_shape"][2].as_u64() < Some(48)
    );
    lab.run("reconstruct scan.toml -o unbinned.npy");
    let [ours, of_fbp] = ["x.npy", "fbp.npy"].map(|it| lab.difference(it, "unbinned.npy"));
    assert!(ours < of_fbp, "{ours}, {of_fbp}");

    lab.run("reconstruct scan.toml --bin 2 --slices 11:14 -o few.npy");
    let (few, all) = (lab.values("few.npy"), lab.values("x.npy"));
    let [few, part] = [&few[..], &all[11 * 64 * 64..14 * 64 * 64]]
        .map(|it| pdfw::ndarray::Array3::from_shape_vec([3, 64, 64], it.to_vec()).unwrap());
    assert!(pdfw_test_support::relative_error(&few, &part) < 0.03);
}
