use ndarray::{Array2, Axis, s};

use super::*;
use crate::geometry::{Detector, Orbit};

fn line_integrals() -> Array3<f32> {
    let orbit = Orbit::parallel((0..90).map(|view| 2.0 * f64::from(view)).collect());
    project(&Geometry::new(&orbit, &Detector::new(6, 128, 0.5)).unwrap())
}

fn counts(line_integrals: &Array3<f32>) -> Array3<f32> {
    line_integrals.mapv(|b| 100.0 + 20_000.0 * (-b).exp())
}

const COUNTS: &str = "values = 'counts'\nflat = 20100\ndark = 100\n";

fn rms(array: &Array3<f32>) -> f32 {
    array.pow2().mean().unwrap().sqrt()
}

#[test]
fn sound_counts_pass_through_every_default_correction_unchanged() {
    let folder = Folder::new();
    for truth in [
        line_integrals(),
        noisy(line_integrals(), 0.02),
        noisy(line_integrals().slice_move(s![.., ..1, ..]), 0.02),
    ] {
        folder.npy("p.npy", &counts(&truth));
        assert_close(&read(&folder.parallel(COUNTS).unwrap()).unwrap(), &truth, 1e-5);
    }
}

#[test]
fn dead_and_hot_pixels_in_counts_are_repaired_and_counted() {
    let (folder, truth) = (Folder::new(), ramp([4, 7, 9]));
    let mut frames = counts(&truth);
    frames[[0, 3, 3]] = 0.0;
    frames[[1, 0, 0]] = f32::NAN;
    frames[[2, 6, 4]] = f32::INFINITY;
    frames[[3, 4, 2]] = 65_535.0;
    let mut flat = Array2::from_elem((7, 9), 20_100.0);
    flat[[1, 7]] = 100.0;
    folder.npy("p.npy", &frames);
    folder.npy("flat.npy", &flat);
    let scan = folder.parallel("flat = 'flat.npy'\ndark = 100").unwrap();
    let (whole, log) = logged(|| read(&scan).unwrap());
    assert_close(&whole, &truth, 0.031);
    assert!(log.contains("7 dead pixels") && log.contains("1 hot"), "{log}");
    assert_eq!(read_in_bands(&scan, 1).unwrap()[0], whole);
}

#[test]
fn wide_dead_bands_and_blank_frames_are_filled() {
    let (folder, truth) = (Folder::new(), ramp([4, 7, 20]));
    let mut frames = counts(&truth);
    frames.slice_mut(s![.., .., ..3]).fill(0.0);
    frames.slice_mut(s![.., .., 8..15]).fill(0.0);
    frames.slice_mut(s![0, .., ..]).fill(0.0);
    folder.npy("p.npy", &frames);
    let scan =
        folder.parallel(&format!("{COUNTS}[preprocessing]\nrings = false\nair = 0")).unwrap();
    let (whole, log) = logged(|| read(&scan).unwrap());
    let mut expected = truth.clone();
    expected.index_axis_mut(Axis(0), 0).assign(&truth.index_axis(Axis(0), 1));
    assert_close(&whole, &expected, 0.055);
    assert!(log.contains("are ignored: 1 in all, views 0:1"), "{log}");
    assert_eq!(read_in_bands(&scan, 1).unwrap()[0], whole);
}

#[test]
fn what_lies_under_a_weight_of_zero_is_never_seen() {
    let (folder, truth) = (Folder::new(), ramp([3, 4, 9]));
    let (mut stored, mut weights) = (truth.clone(), Array3::from_elem([3, 4, 9], 2.0));
    for (column, rubbish) in [(2, 50.0), (5, f32::NAN), (6, -1e30)] {
        stored.slice_mut(s![.., .., column]).fill(rubbish);
        weights.slice_mut(s![.., .., column]).fill(0.0);
    }
    folder.npy("p.npy", &stored);
    folder.npy("w.npy", &weights);
    let found = read_in_bands(&folder.parallel("weights = 'w.npy'").unwrap(), 3).unwrap();
    assert_close(&found[0], &truth, 1e-6);
    assert_eq!(found[1], weights);
}

#[test]
fn counts_that_are_not_declared_get_a_warning() {
    let folder = Folder::new();
    for (frames, warns) in [(counts(&line_integrals()), true), (line_integrals() * 5e4, false)] {
        folder.npy("p.npy", &frames);
        let (_, log) = logged(|| read(&folder.parallel("").unwrap()).unwrap());
        assert_eq!(log.contains("look like counts"), warns, "{log}");
    }
}

#[test]
fn a_shadow_that_no_photon_crosses_is_dark_but_finite() {
    let folder = Folder::new();
    folder.npy("p.npy", &Array3::zeros([2, 5, 5]));
    let values = read(&folder.parallel(COUNTS).unwrap()).unwrap();
    assert_close(&values, &Array3::from_elem([2, 5, 5], 40_000_f32.ln()), 1e-5);
}

#[test]
fn a_nan_line_integral_is_named_as_stored_or_repaired_on_request() {
    let (folder, truth) = (Folder::new(), ramp([3, 6, 7]));
    let mut stored = truth.slice(s![.., ..;-1, ..]).to_owned();
    stored[[2, 1, 4]] = f32::NAN;
    folder.npy("p.npy", &stored);
    let refused = read(&folder.parallel("flip_rows = true").unwrap());
    assert_refused(refused, &["p.npy", "view 2, row 1, column 4", "NaN", "--dead-pixels"]);
    let repaired = Scan::open_with(folder.0.path().join("scan.toml"), &flags("--dead-pixels"));
    assert_close(&read(&repaired.unwrap()).unwrap(), &truth, 1e-6);
}

#[test]
fn bad_weights_are_named() {
    let folder = Folder::new();
    folder.npy("p.npy", &ramp([3, 4, 5]));
    folder.npy("w.npy", &(0.35 - ramp([3, 4, 5])));
    assert_refused(read(&folder.parallel("weights = 'w.npy'").unwrap()), &["w.npy", "negative"]);
    folder.npy("w.npy", &ramp([3, 4, 6]));
    assert_refused(folder.parallel("weights = 'w.npy'"), &["w.npy", "[3, 4, 6]"]);
}

#[test]
fn a_drifting_beam_and_a_missing_flat_are_measured_beside_the_object() {
    let (folder, truth) = (Folder::new(), line_integrals());
    let drift = Array3::from_shape_fn([90, 1, 1], |(view, ..)| 0.2 + 0.0005 * view as f32);
    folder.npy("p.npy", &counts(&(&truth + &drift)));
    assert_close(&read(&folder.parallel(COUNTS).unwrap()).unwrap(), &truth, 0.002);
    let (values, log) = logged(|| {
        read(
            &folder
                .parallel("values = 'counts'\ndark = 100\n[preprocessing]\nair = 'auto'")
                .unwrap(),
        )
    });
    assert_close(&values.unwrap(), &truth, 0.025);
    assert!(log.contains("has no flat"), "{log}");
}

#[test]
fn an_object_that_overfills_the_detector_is_not_taken_for_air() {
    let (folder, truth) = (Folder::new(), line_integrals().slice_move(s![.., .., 30..98]));
    folder.npy("p.npy", &counts(&truth));
    assert_close(&read(&folder.parallel(COUNTS).unwrap()).unwrap(), &truth, 1e-5);
}

#[test]
fn stripes_are_found_and_reduced() {
    let (folder, truth) = (Folder::new(), noisy(line_integrals(), 0.005));
    let stripes = noisy(Array3::zeros([1, 6, 128]), 0.02);
    folder.npy("p.npy", &counts(&(&truth + &stripes)));
    let left = read(&folder.parallel(COUNTS).unwrap()).unwrap() - &truth;
    assert!(rms(&left) < 0.7 * rms(&stripes), "{} of {}", rms(&left), rms(&stripes));
    let kept =
        folder.parallel(&format!("{COUNTS}[preprocessing]\nrings = false\nair = 0")).unwrap();
    assert_close(&read(&kept).unwrap(), &(&truth + &stripes), 1e-5);
}

#[test]
fn cropped_and_binned_frames_match_their_geometry() {
    let folder = Folder::new();
    folder.npy("p.npy", &ramp([3, 9, 14]));
    let whole = folder.parallel("").unwrap();
    let part =
        Scan::open_with(folder.0.path().join("scan.toml"), &flags("--crop 1:8,2: --bin 2,5"))
            .unwrap();
    let [values, _] = read_in_bands(&part, 2).unwrap();
    assert_eq!(values.dim(), (3, 3, 2));
    for ((row, column), value) in values.index_axis(Axis(0), 1).indexed_iter() {
        let (fine_row, fine_column) = (1.5 + 2.0 * row as f64, 4.0 + 5.0 * column as f64);
        assert!((f64::from(*value) - (0.2 + 0.03 * fine_row + 0.007 * fine_column)).abs() < 1e-6);
        let ray = part.geometry().ray(1, row as f64, column as f64);
        assert!(ray.0.abs_diff_eq(whole.geometry().ray(1, fine_row, fine_column).0, 1e-12));
    }
    assert_refused(folder.parallel("[preprocessing]\ncrop_rows = '2:10'"), &["crop_rows", "0:9"]);
}

#[test]
fn rolled_counts_are_straightened_to_the_frames_of_a_level_detector() {
    let folder = Folder::new();
    let open = |keys: &str, roll: f64| {
        let text = format!(
            "[projections]\nfile = 'p.npy'\n{keys}\n[geometry]\nbeam = 'cone'\nsource_to_axis = 150\n\
             source_to_detector = 300\nangles = [0, 70]\n[detector]\nrows = 60\ncolumns = 200\n\
             column_pitch = 0.5\nrow_pitch = 0.7\ncentre_row = 20\nroll = {roll}"
        );
        folder.open(&text).unwrap()
    };
    let (level, rolled) = (open("", 0.0), open("", 1.8));
    let (truth, frames) = (project(level.geometry()), project(rolled.geometry()));
    folder.npy("p.npy", &counts(&frames));
    let scan = open(COUNTS, 1.8);
    assert_eq!(scan.geometry(), level.geometry());
    let straightened = read(&scan).unwrap();
    assert!(rms(&(&straightened - &truth)) < 0.25 * rms(&(&frames - &truth)));
    assert_eq!(read_in_bands(&scan, 7).unwrap()[0], straightened);
}
