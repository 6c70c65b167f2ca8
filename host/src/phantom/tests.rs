use std::f64::consts::PI;

use ndarray::{Array2, Array3, Axis, s};

use super::*;
use crate::error::ErrorKind;
use crate::geometry::{Detector, DetectorShape, Orbit};

fn project(phantom: &Phantom, geometry: &Geometry, view: usize) -> Array2<f32> {
    let mut out = Array2::from_elem((geometry.rows, geometry.columns), f32::NAN);
    phantom.project(geometry, view, out.view_mut());
    out
}

fn voxelise(phantom: &Phantom, grid: &Grid) -> Array3<f32> {
    let mut out = Array3::from_elem(grid.shape(), f32::NAN);
    phantom.voxelise(grid, [0; 3], out.view_mut());
    out
}

fn parallel(angle: f64, rows: usize, columns: usize, pitch: f64) -> Geometry {
    Geometry::new(&Orbit::parallel(vec![angle]), &Detector::new(rows, columns, pitch)).unwrap()
}

fn shapes(entries: &str) -> Phantom {
    file::parse(&format!("shape = [{entries}]")).unwrap()
}

#[track_caller]
fn assert_close(found: f32, expected: f64, tolerance: f64) {
    assert!((f64::from(found) - expected).abs() <= tolerance, "{found} is not {expected}");
}

#[test]
fn small_balls_have_their_chords_in_every_geometry() {
    let balls = [[20.0, -9.0, 4.0, 6.0], [-14.0, 25.0, -8.0, 1.5], [3.0, 2.0, 11.0, 0.9]];
    let entries = balls.map(|[x, y, z, r]| {
        format!("{{kind='ellipsoid', centre=[{x},{y},{z}], semi_axes=[{r},{r},{r}], value=2}}")
    });
    let phantom = shapes(&entries.join(","));
    let angles = vec![10.0, 137.0];
    let cone = Orbit { feed: 9.0, ..Orbit::cone(70.0, 110.0, angles.clone()) };
    let fan = Orbit::fan(70.0, 110.0, angles.clone());
    let (flat, arc) = (DetectorShape::Flat, DetectorShape::Arc);
    let cases =
        [(&Orbit::parallel(angles), flat), (&cone, flat), (&cone, arc), (&fan, flat), (&fan, arc)];
    for (orbit, shape) in cases {
        let detector = Detector { shape, ..Detector::new(45, 101, 1.1) };
        let geometry = Geometry::new(orbit, &detector).unwrap();
        let found = project(&phantom, &geometry, 1);
        assert!(found.sum() > 1000.0);
        for ((row, column), &found) in found.indexed_iter() {
            let (point, direction) = geometry.ray(1, row as f64, column as f64);
            let chords = balls.map(|[x, y, z, radius]| {
                let miss = (Vector::new(x, y, z) - point).reject_from(direction).length();
                2.0 * (radius * radius - miss * miss).max(0.0).sqrt()
            });
            assert_close(found, 2.0 * chords.iter().sum::<f64>(), 1e-4);
        }
    }
}

#[test]
fn turned_shapes_keep_their_volume() {
    for (kind, volume) in [("ellipsoid", 4.0 / 3.0 * PI * 315.0), ("cylinder", 2.0 * PI * 315.0)] {
        let entry = format!("{{kind='{kind}', semi_axes=[5,7,9], tilt=25, rotation=70, value=1}}");
        let phantom = shapes(&entry).with_subrays(5);
        assert_close(project(&phantom, &parallel(20.0, 30, 30, 1.0), 0).sum(), volume, 2.0);
        let grid = Grid::new([30; 3], [1.0; 3]).unwrap();
        assert_close(voxelise(&phantom, &grid).sum(), volume, 2.0);
    }
}

#[test]
fn a_rod_points_where_it_is_turned() {
    let rod = shapes("{kind='cylinder', semi_axes=[1,1,20], tilt=90, rotation=30, value=1}");
    // At the angle θ, rays run at θ + 90° from x.
    assert_close(project(&rod, &parallel(-60.0, 1, 1, 1.0), 0)[[0, 0]], 40.0, 1e-5);
    assert_close(project(&rod, &parallel(30.0, 1, 1, 1.0), 0)[[0, 0]], 2.0, 1e-5);
}

#[test]
fn shapes_add_or_replace_and_rays_start_at_the_source() {
    let phantom = shapes(
        "{kind='cylinder', semi_axes=[10,10,1], value=1},
         {kind='ellipsoid', semi_axes=[4,4,4], centre=[0,8,0], value=10, replace=true},
         {kind='ellipsoid', semi_axes=[1,1,1], centre=[0,4,0], value=100}",
    );
    assert_close(project(&phantom, &parallel(0.0, 1, 1, 1.0), 0)[[0, 0]], 294.0, 1e-4);
    let inside = Geometry::new(&Orbit::cone(5.0, 20.0, vec![0.0]), &Detector::new(1, 1, 1.0));
    assert_close(project(&phantom, &inside.unwrap(), 0)[[0, 0]], 289.0, 1e-4);
}

#[test]
fn integrals_equal_sums_of_voxels() {
    let grid = Grid::new([2, 250, 250], [2.0; 3]).unwrap();
    for name in ["torso", "Shepp_Logan", "ball"] {
        for (angle, axis) in [(0.0, 1), (90.0, 2)] {
            let geometry = parallel(angle, 2, 250, 2.0);
            let phantom = Phantom::named_or_file(name).unwrap().fitted_to(&geometry, Some(grid));
            let sums = voxelise(&phantom, &grid).sum_axis(Axis(axis)) * 2.0;
            let exact = project(&phantom.with_subrays(4), &geometry, 0);
            let error = ((&sums - &exact).pow2().sum() / exact.pow2().sum()).sqrt();
            assert!(error < 2e-3, "{name} at {angle}°: {error}");
        }
    }
}

#[test]
fn a_block_of_voxels_equals_that_part_of_the_whole() {
    let grid = Grid::new([4, 40, 50], [5.0, 7.0, 8.0]).unwrap();
    let mut block = Array3::zeros((2, 21, 13));
    Phantom::torso().voxelise(&grid, [1, 5, 11], block.view_mut());
    assert_eq!(block, voxelise(&Phantom::torso(), &grid).slice(s![1..3, 5..26, 11..24]));
}

#[test]
fn fitting_scales_the_size_but_not_the_absorption() {
    let geometry = parallel(0.0, 1, 101, 0.01);
    let ball = Phantom::ball().fitted_to(&geometry, None);
    let diameter = project(&ball, &geometry, 0)[[0, 50]] / 1000.0;
    assert_close(diameter, 0.8 * 1.01, 1e-6);
    assert_close(diameter * 1000.0 * ball.attenuation as f32, 200.0 * 0.02, 1e-5);
}

fn measure(photons: f64, seed: u64, view: usize, integral: f32) -> (Array2<f32>, usize) {
    let mut integrals = Array2::from_elem((200, 200), integral);
    let noise = Noise::new(&Phantom::ball(), photons, seed).unwrap();
    let starved = noise.apply(view, integrals.view_mut());
    (integrals, starved)
}

#[test]
fn counts_follow_poisson() {
    // 100 mm of water lets e⁻² through.
    let (integrals, _) = measure(1e4, 1, 0, 1e5);
    let counts = integrals.mapv(|integral| 1e4 * (-2e-5 * f64::from(integral)).exp());
    let mean = 1e4 * (-2.0_f64).exp();
    assert_close(counts.mean().unwrap() as f32, mean, 1.0);
    assert_close(counts.var(1.0) as f32, mean, 0.03 * mean);
    assert_close(measure(2.0, 1, 0, 0.0).1 as f32 / 4e4, (-2.0_f64).exp(), 0.006);
}

#[test]
fn noise_is_finite_and_depends_only_on_seed_and_view() {
    for integral in [1e30, -1e30] {
        assert!(measure(10.0, 0, 0, integral).0.iter().all(|value| value.is_finite()));
    }
    assert_eq!(measure(1e3, 1, 1, 0.0), measure(1e3, 1, 1, 0.0));
    for (seed, view) in [(1, 0), (2, 0), (2, 1)] {
        assert_ne!(measure(1e3, 1, 1, 0.0), measure(1e3, seed, view, 0.0));
    }
    for photons in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert!(Noise::new(&Phantom::ball(), photons, 0).is_err());
    }
}

#[test]
fn mistakes_in_a_file_are_named() {
    let good = "[[shape]]\nkind = 'ellipsoid'\nsemi_axes = [1, 2, 3]\nvalue = 4\n";
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mine.toml");
    for (text, cause) in [
        (String::new(), "no shapes"),
        (good.replace("value", "valeu"), "valeu"),
        (good.replace("ellipsoid", "cube"), "cylinder"),
        (good.replace("2, 3", "0, 3"), "shape 1: semi_axes holds 0"),
        (good.replace("2, 3", "2, 3, 4"), "three numbers"),
        (good.replace("= 4", "= nan"), "value holds NaN"),
        (format!("attenuation = 0\n{good}"), "attenuation holds 0"),
    ] {
        std::fs::write(&path, text).unwrap();
        let error = Phantom::named_or_file(path.to_str().unwrap()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Input);
        let message = error.to_string();
        assert!(message.contains("mine.toml") && message.contains(cause), "{message}");
    }
    assert!(Phantom::named_or_file("torzo").unwrap_err().to_string().contains("give torso"));
}
