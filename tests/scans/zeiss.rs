//! Zeiss: simulated frames in its container, and two real files.

use ndarray::{Array2, Array3, Axis};
use pdfw_test_support::scanners::Txrm;
use pdfw_test_support::shared_data;

use crate::Desk;
use crate::balls::{
    AXIS, COLUMNS, Pose, ROWS, SOURCE_TO_AXIS, SOURCE_TO_DETECTOR, assert_shows_the_balls,
};

fn flat() -> Array2<f64> {
    Array2::from_shape_fn((ROWS, COLUMNS), |(row, column)| {
        5000.0 + 90.0 * ((row + 3 * column) % 11) as f64
    })
}

/// Writes views whose detector had moved by `shift_sign` times the shifts that the file lists.
fn write(desk: &Desk, name: &str, views: std::ops::Range<usize>, shift_sign: f64) {
    let shift =
        |view: usize| [(view * 5 % 7) as f64 * 0.8 - 2.4, (view * 3 % 5) as f64 * 1.1 - 2.2];
    let pose = |view: usize| Pose {
        source_to_axis: SOURCE_TO_AXIS + 3.0 * (view as f64 / 19.0).sin().powi(3),
        centre: [23.5 - shift_sign * shift(view)[1], AXIS - shift_sign * shift(view)[0]],
        ..Pose::at(3.0 * view as f64 - 180.0, 0.0)
    };
    let mut frames = Array3::zeros((views.len(), ROWS, COLUMNS));
    for (mut frame, view) in frames.axis_iter_mut(Axis(0)).zip(views.clone()) {
        frame.assign(&(pose(view).transmission() * flat()));
    }
    let list =
        |of: &dyn Fn(usize) -> f64| views.clone().map(of).chain([0.0; 3]).collect::<Vec<_>>();
    Txrm::create(&desk.write(name, ""), &frames)
        .integer("ImageInfo/XrayGeometry", 1)
        .floats("ImageInfo/PixelSize", [200.0])
        .floats("ImageInfo/Angles", list(&|view| pose(view).degrees))
        .floats("ImageInfo/StoRADistance", list(&|view| -pose(view).source_to_axis))
        .floats(
            "ImageInfo/DtoRADistance",
            list(&|view| SOURCE_TO_DETECTOR - pose(view).source_to_axis),
        )
        .floats("Alignment/X-Shifts", list(&|view| shift(view)[0]))
        .floats("Alignment/Y-Shifts", list(&|view| shift(view)[1]))
        .reference(flat());
}

#[test]
fn a_txrm_reconstructs_with_its_reference_shifts_and_distances() {
    for shift_sign in [1.0, -1.0] {
        let desk = Desk::new();
        write(&desk, "ct/chip.txrm", 0..120, shift_sign);
        write(&desk, "ct/chip_Drift.txrm", 0..2, shift_sign);
        assert_shows_the_balls(&desk, desk.path("ct"), 1.0);
    }
}

#[test]
fn an_xrm_for_each_view_is_the_same_scan() {
    let desk = Desk::new();
    write(&desk, "whole.txrm", 0..12, 1.0);
    (0..12).for_each(|view| write(&desk, &format!("ct/view{view}.xrm"), view..view + 1, 1.0));
    assert!(desk.fbp("ct", "--bin 4") == desk.fbp("whole.txrm", "--bin 4"));
}

#[test_with::path(../shared/data)]
#[test]
fn real_files_give_their_angles_shifts_and_reference() {
    let desk = Desk::new();
    let (record, _) = desk.run("inspect", shared_data("zeiss"), "");
    assert_eq!(record["shape"], serde_json::json!([7, 256, 256]));
    assert_eq!(record["geometry"]["beam"], "parallel");
    let (angles, detector) = (&record["geometry"]["angles"], &record["detector"]);
    for (found, expected) in [
        (&angles[0], -45.02),
        (&detector["shifts"][1][0], -0.9437),
        (&detector["column_pitch"], 1.558e-4),
    ] {
        assert!((found.as_f64().unwrap() / expected - 1.0).abs() < 1e-3, "{found}");
    }
    let frame = shared_data("zeiss/test_chip00.xrm");
    let (record, _) = desk.run("inspect", &frame, "");
    assert!(record["projections"]["flat"].as_str().unwrap().ends_with(":/ReferenceData"));
}
