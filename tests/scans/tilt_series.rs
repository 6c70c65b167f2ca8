//! Electron tilt series: simulated ones with the axis at any angle, and two real files.

use ndarray::Array3;
use pdfw_test_support::scanners::fei_stack;
use pdfw_test_support::shared_data;

use crate::{Desk, relative_error};

const SIZE: usize = 40;
/// Blobs at x, y and z pixels from the middle, of a Gaussian profile 2.5 pixels wide.
const BLOBS: [[f64; 3]; 3] = [[6.0, -3.0, 5.0], [-7.0, 2.0, -4.0], [1.0, 6.0, 8.0]];

/// Not sorted, as in a scheme that spreads the dose.
fn tilts() -> Vec<f64> {
    (0..49).map(|view| f64::from((view + 1) / 2 * 3 * if view % 2 == 0 { 1 } else { -1 })).collect()
}

/// Dark-field frames whose axis is turned anticlockwise from the vertical, with row 0 at the bottom.
fn frames(axis: f64) -> Array3<f64> {
    let (tilts, (sin, cos)) = (tilts(), axis.to_radians().sin_cos());
    Array3::from_shape_fn((tilts.len(), SIZE, SIZE), |(view, row, column)| {
        let [right, up] = [column, row].map(|index| index as f64 - (SIZE - 1) as f64 / 2.0);
        let (across, along) = (right * cos + up * sin, up * cos - right * sin);
        let (sin, cos) = tilts[view].to_radians().sin_cos();
        // IMOD has its y along the axis, and projects right-handed (x, y, z) to x cos θ + z sin θ.
        let blob = |[x, y, z]: [f64; 3]| {
            let [x, y, z] = [x, z, -y];
            (-((across - x * cos - z * sin).powi(2) + (along - y).powi(2)) / 12.5).exp()
        };
        20_000.0 * BLOBS.map(blob).iter().sum::<f64>() - 31_000.0
    })
}

#[test]
fn the_volume_is_the_same_at_any_angle_of_the_axis() {
    let desk = Desk::new();
    let volume = |name: &str, options: &str| {
        std::fs::remove_file(desk.path("scan.toml")).ok();
        desk.run("inspect", name, &format!("-o scan.toml {options}"));
        desk.fbp(desk.scan_file("scan.toml", [24; 3], 2e-6), "").values
    };
    // FEI's own header has the tilts and the pitch, and a horizontal axis.
    desk.write("fei.mrc", fei_stack(&frames(90.0), &tilts(), 2e-9));
    let expected = volume("fei.mrc", "");
    let peak = expected.fold(0.0, |most: f32, &value| most.max(value));
    for [x, y, z] in BLOBS {
        assert!(expected[[z, y, x].map(|at| (at + 11.5) as usize)] > 0.8 * peak);
    }

    desk.write("upright/a.st", fei_stack(&frames(0.0), &[0.0], 2e-9));
    desk.write("upright/a.rawtlt", "0\n".repeat(49));
    desk.write(
        "upright/a.tlt",
        tilts().iter().map(|tilt| format!(" {tilt:.2}\r\n")).collect::<String>(),
    );
    assert!(relative_error(volume("upright", "--tilt-axis 0").view(), expected.view()) < 1e-3);

    for axis in [-90.0, 84.7, -12.5, 175.0] {
        desk.write("serial/b.mrc", fei_stack(&frames(axis), &[], 0.0));
        let sections = tilts().into_iter().enumerate().rev();
        let sections: String =
            sections.map(|(z, tilt)| format!("[ZValue = {z}]\nTiltAngle = {tilt}\n")).collect();
        let title = format!(
            "PixelSpacing = 10\nImageSize = 80 80\n[T =  Tilt axis angle = {axis}, binning = 1]\n"
        );
        desk.write("serial/b.mrc.mdoc", title + &sections);
        let error = relative_error(volume("serial", "").view(), expected.view());
        assert!(error < 0.05, "{axis}°: {error}");
    }

    // Each version of Thermo Fisher's title, for an axis at 84.7°.
    desk.write("thermo/c.mrc", fei_stack(&frames(84.7), &tilts(), 2e-9));
    for (titled, rotation) in [(-174.7, 84.7), (84.7, 174.7), (-84.7, 174.7)] {
        let sections = tilts().into_iter().enumerate().map(|(z, tilt)| {
            format!("[ZValue = {z}]\nTiltAngle = {tilt}\nRotationAngle = {rotation}\n")
        });
        let title = format!("[T = TiltAxisAngle = {titled}  Binning = 1]\n");
        desk.write("thermo/c.mrc.mdoc", title + &sections.collect::<String>());
        assert!(relative_error(volume("thermo", "").view(), expected.view()) < 0.05, "{titled}");
    }

    // Their stacks of MRC2014 have the top row first.
    for axis in [0.0, 90.0] {
        let mut stack = fei_stack(&frames(axis).slice_move(ndarray::s![.., ..;-1, ..]), &[], 0.0);
        stack[104..112].copy_from_slice(&[*b"FEI1", 20140_i32.to_le_bytes()].concat());
        desk.write("upright/a.st", stack);
        let found = volume("upright", &format!("--tilt-axis {axis} --pixel-size 2e-6"));
        assert!(relative_error(found.view(), expected.view()) < 1e-3, "{axis}°");
    }
}

#[test]
fn a_list_of_another_length_is_refused() {
    let desk = Desk::new();
    desk.write("a.mrc", fei_stack(&frames(0.0), &tilts(), 2e-9));
    let (status, _, messages) = desk.attempt("inspect", desk.write("a.tlt", "-3\n0\n3\n"), "");
    assert!(status == 2 && messages.contains("3 angles for 49 frames"), "{messages}");
}

#[test_with::path(../shared/data)]
#[test]
fn real_stacks_give_their_tilts_pitch_and_axis() {
    for (name, first, pitch) in
        [("tilt-series", -76.0, 3.36e-6), ("tilt-series/serialem", 5.00054, 7.88e-7)]
    {
        let (record, _) = Desk::new().run("inspect", shared_data(name), "");
        assert_eq!(record["geometry"]["angles"]["start"], first);
        assert!((record["detector"]["column_pitch"].as_f64().unwrap() / pitch - 1.0).abs() < 1e-5);
        assert_eq!(record["projections"]["axes"], serde_json::json!(["view", "column", "row"]));
        assert_eq!(record["projections"]["values"], "line-integrals");
    }
}
