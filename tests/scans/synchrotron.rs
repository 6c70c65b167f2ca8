//! Measured parallel beams, as raw counts.

use std::fs;

use ndarray::s;
use pdfw_test_support::shared_data;

use crate::{Desk, Image, axis_in, relative_error};

/// How far a volume dips below zero, which a misplaced axis makes worse.
fn undershoot(image: &Image) -> f32 {
    image.values.mapv(|value| value.min(0.0)).pow2().sum()
}

#[test_with::path(../shared/data)]
#[test]
fn the_tooth_needs_no_geometry() {
    let (desk, tooth) = (Desk::new(), shared_data("tooth/tooth.h5"));
    let (record, messages) = desk.run("inspect", &tooth, "-o scan.toml");
    assert!((295.5..=296.0).contains(&axis_in(&record)), "{messages}");
    assert!(messages.contains("rings are suppressed"), "{messages}");
    assert!(desk.fbp(&tooth, "--bin 4") == desk.fbp("scan.toml", "--bin 4"));

    let scan = desk.scan_file(&tooth, [320, 320, 1], 1.0);
    let found = undershoot(&desk.fbp(&scan, "--crop 0:1"));
    for wrong in ["--centre 293", "--centre 299"] {
        assert!(found < undershoot(&desk.fbp(&scan, &format!("--crop 0:1 {wrong}"))));
    }
}

#[test_with::path(../shared/data)]
#[test]
fn diamond_gives_one_volume_from_tiffs_and_from_nxtomo() {
    let desk = Desk::new();
    let (nxtomo, tiffs) = (shared_data("diamond/scan.nx"), shared_data("diamond/tiffs"));
    for input in [&nxtomo, &tiffs] {
        let (record, messages) = desk.run("inspect", input, "");
        assert!((axis_in(&record) - 86.0).abs() < 0.5, "{messages}");
        assert!(messages.contains("1 unlit") && messages.contains("air reads 0.36"), "{messages}");
    }
    let volume = desk.fbp(&nxtomo, "--bin 2");
    // The two lists of angles are rounded differently.
    assert!(relative_error(desk.fbp(&tiffs, "--bin 2").values.view(), volume.values.view()) < 1e-3);

    // The beam faded after the flat was taken, which would otherwise fill the air above the sample.
    let [_, ny, nx] = volume.values.dim().into();
    let air = volume.values.slice(s![2..8, ny / 4..ny * 3 / 4, nx / 4..nx * 3 / 4]).mean().unwrap();
    let densest = volume.values.fold(0.0, |most: f32, &value| most.max(value));
    assert!(air.abs() < 0.005 * densest, "{air} beside {densest}");
}

#[test_with::path(../shared/data)]
#[test]
fn diamond_s_own_angle_list_also_counts_its_flats_and_darks() {
    let desk = Desk::new();
    desk.write("all.txt", fs::read(shared_data("diamond/angles.txt")).unwrap());
    let (record, messages) = desk.run("inspect", shared_data("diamond/tiffs"), "--angles all.txt");
    assert!(
        (axis_in(&record) - 86.0).abs() < 0.5 && messages.contains("111 angles for 91"),
        "{messages}"
    );
}

#[test]
fn inspect_does_not_replace_another_scan_file() {
    let desk = Desk::new();
    let text = "# mine\n[geometry]\nbeam = 'parallel'\nangles = [0]\n[detector]\nrows = 1\ncolumns = 2\ncolumn_pitch = 1";
    desk.write("data/scan.toml", text);
    desk.write("other.toml", text);
    assert_eq!(desk.attempt("inspect", "other.toml", "-o data/scan.toml").0, 2);
    assert_eq!(fs::read_to_string(desk.path("data/scan.toml")).unwrap(), text);
}
