use ndarray::Axis;

use super::*;
use crate::geometry::DetectorShape;

/// A scan file for 160 columns that just cover the test object, with more lines for each table.
fn scan_file(beam: &str, [step, count]: [f64; 2], geometry: &str, detector: &str) -> String {
    let pitch = if beam == "parallel" { 0.4 } else { 0.8 };
    format!(
        "[projections]\nfile = 'p.npy'\n[geometry]\nbeam = '{beam}'\nsource_to_axis = 150\n\
         source_to_detector = 300\nangles = {{ start = 17, step = {step}, count = {count} }}\n{geometry}\n\
         [detector]\ncolumns = 160\ncolumn_pitch = {pitch}\n{detector}"
    )
}

/// Noisy projections made by one scan file, then calibrated under another.
fn calibrated(truth: &str, stated: &str) -> (Scan, String) {
    let folder = Folder::new();
    folder.npy("p.npy", &noisy(project(folder.open(truth).unwrap().geometry()), 0.01));
    logged(|| folder.open(stated).unwrap().calibrated().unwrap())
}

fn found(scan: &Scan, key: &str) -> f64 {
    scan.record()["detector"][key].as_f64().unwrap_or(0.0)
}

#[test]
fn the_axis_and_the_direction_are_found() {
    for (beam, angles, centre, shape) in [
        ("parallel", [1.0, 180.0], 88.3, DetectorShape::Flat),
        ("parallel", [2.0, 91.0], 70.75, DetectorShape::Flat),
        ("parallel", [6.0, 30.0], 83.1, DetectorShape::Flat),
        ("parallel", [0.15, 1200.0], 40.4, DetectorShape::Flat),
        ("parallel", [3.0, 120.0], 12.6, DetectorShape::Flat),
        ("fan", [2.0, 180.0], 74.2, DetectorShape::Arc),
        ("fan", [2.0, 90.0], 81.4, DetectorShape::Flat),
        ("cone", [12.0, 30.0], 85.9, DetectorShape::Flat),
        ("cone", [0.8, 236.0], 77.3, DetectorShape::Flat),
        ("cone", [2.0, 181.0], 141.35, DetectorShape::Flat),
    ] {
        for direction in ["forward", "reversed"] {
            let file = |direction: &str, centre: &str| {
                let shape = format!("{shape:?}").to_lowercase();
                let detector = format!("rows = 3\nshape = '{shape}'\ncentre_column = {centre}");
                scan_file(beam, angles, &format!("direction = '{direction}'"), &detector)
            };
            let (scan, log) =
                calibrated(&file(direction, &centre.to_string()), &file("auto", "'auto'"));
            let case = format!("{beam} {angles:?} {direction} at {centre}: {log}");
            assert!((found(&scan, "centre_column") - centre).abs() < 0.3, "{case}");
            assert!(
                beam == "parallel" || scan.record()["geometry"]["direction"] == direction,
                "{case}"
            );
        }
    }
}

#[test]
fn shuffled_views_show_the_same_axis() {
    let folder = Folder::new();
    let file = |angles: &[f64], centre: &str| {
        let detector = format!("rows = 1\ncentre_column = {centre}");
        let even = scan_file("fan", [3.0, 120.0], "", &detector);
        even.replace("{ start = 17, step = 3, count = 120 }", &format!("{angles:?}"))
    };
    let angles: Vec<_> = (0..120).map(|view| f64::from(view * 49 % 120) * 3.0 - 180.0).collect();
    let frames = project(folder.open(&file(&angles, "84.4")).unwrap().geometry());
    folder.npy("p.npy", &frames.remove_axis(Axis(1)));
    let scan = folder.open(&file(&angles, "'auto'")).unwrap().calibrated().unwrap();
    assert!((found(&scan, "centre_column") - 84.4).abs() < 0.1);
}

#[test]
fn a_roll_is_found_with_its_sign() {
    for roll in [-0.7, 0.0, 0.4] {
        let file = |more: &str| scan_file("cone", [6.0, 60.0], "", &format!("rows = 100\n{more}"));
        let truth = file(&format!("roll = {roll}\ncentre_column = 77"));
        let (scan, log) = calibrated(&truth, &file("roll = 'auto'\ncentre_column = 'auto'"));
        assert!((found(&scan, "roll") - roll).abs() < 0.1, "{log}");
        assert!((found(&scan, "centre_column") - 77.0).abs() < 0.1, "{log}");
    }
}

#[test]
fn a_limited_angle_scan_says_that_it_shows_no_axis() {
    let file = |centre: &str| {
        scan_file("parallel", [2.0, 60.0], "", &format!("rows = 1\ncentre_column = {centre}"))
    };
    let (scan, log) = calibrated(&file("70"), &file("'auto'"));
    assert!(
        found(&scan, "centre_column") == 79.5 && log.contains("WARN: the rotation axis cannot"),
        "{log}"
    );
}

#[test]
fn a_stated_geometry_is_questioned_only_when_it_is_wrong() {
    for angles in [[3.0, 120.0], [2.0, 105.0], [15.0, 24.0], [7.0, 30.0], [2.0, 60.0]] {
        let truth = scan_file("cone", angles, "", "rows = 4\ncentre_column = 81.25");
        assert_eq!(calibrated(&truth, &truth).1, "");
    }
    let truth = scan_file("cone", [3.0, 120.0], "", "rows = 4\ncentre_column = 81.25");
    for (right, wrong, warning) in [
        ("step = 3", "step = -3", "opposite direction"),
        ("source_to_detector = 300", "source_to_detector = 150", "source_to_detector near 300"),
        ("81.25", "76", "axis near column 81"),
    ] {
        let log = calibrated(&truth, &truth.replace(right, wrong)).1;
        assert!(log.contains(warning), "{wrong}: {log}");
    }
}

#[test]
fn what_a_sample_decided_is_stated_for_the_rows_that_are_cut_out() {
    let file = |centre: &str| {
        scan_file("parallel", [1.0, 180.0], "", &format!("rows = 3\ncentre_column = {centre}"))
    };
    let folder = Folder::new();
    folder.npy("p.npy", &project(folder.open(&file("88.3")).unwrap().geometry()));
    let scan = folder.open(&file("'auto'")).unwrap();
    let aligned = scan.aligned_as(&scan.sample().calibrated().unwrap()).unwrap();
    let rows = aligned.cropped(1..2).calibrated().unwrap();
    let [option] = rows.settled_options() else { panic!("{:?}", rows.settled_options()) };
    let centre: f64 = option.strip_prefix("--centre ").unwrap().parse().unwrap();
    assert!((centre - 88.3).abs() < 0.3, "{option}");
}
