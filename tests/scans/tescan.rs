//! Tescan, XRE and FleX-ray: simulated frames under their settings, and one real pair of files.

use ndarray::Array2;
use pdfw_test_support::shared_data;

use crate::Desk;
use crate::balls::{
    AXIS, COLUMNS, PITCH, Pose, ROWS, SOURCE_TO_AXIS, SOURCE_TO_DETECTOR, assert_shows_the_balls,
    error_in_the_balls, write_tiff,
};

/// Writes `views` frames 3° apart, with a dark and two flats. The ray that is square to the detector
/// meets it `offset` columns before the axis, 20 rows below the top edge.
fn write_scan(desk: &Desk, views: usize, sign: f64, offset: f64) {
    let flat = Array2::from_shape_fn((ROWS, COLUMNS), |(row, column)| {
        9000.0 + 40.0 * (row + column % 7) as f64
    });
    for (name, level) in
        [("di000000", &flat * 0.0), ("io000000", flat.clone()), ("io000001", flat.clone())]
    {
        write_tiff(desk, &format!("ct/{name}.tif"), level + 700.0);
    }
    let sideways = offset * PITCH * SOURCE_TO_AXIS / SOURCE_TO_DETECTOR;
    // The volume's axes follow the ray through the rotation axis.
    let first = (sideways / SOURCE_TO_AXIS).atan().to_degrees();
    for view in 0..views {
        let pose = Pose {
            centre: [27.5, AXIS - offset],
            sideways,
            ..Pose::at(first + sign * 3.0 * view as f64, 0.0)
        };
        write_tiff(desk, &format!("ct/scan_{view:06}.tif"), pose.transmission() * &flat + 700.0);
    }
}

#[test]
fn a_tescan_turn_ends_one_step_short_and_its_axis_may_stand_aside() {
    let desk = Desk::new();
    write_scan(&desk, 120, -1.0, 40.0);
    let settings = format!(
        "[Acquisition settings]\r\nprojs_per_360 = 120\r\n[Data set settings]\r\nnumber projections = \"7\"\r\n\
         [CT-parameters IN]\r\nStart angle = \"0.000000\"\r\nLast angle = \"360.000000\"\r\nSOD = \"{SOURCE_TO_AXIS}\"\r\n\
         SDD = \"{SOURCE_TO_DETECTOR}\"\r\nCOR = \"{}\"\r\nHC = \"{}\"\r\nVC = \"20.0\"\r\nPixel size = \"{PITCH}\"\r\n",
        AXIS + 0.5,
        AXIS + 0.5 - 40.0
    );
    desk.write("ct/Acquisition settings XRE.txt", settings);
    assert_shows_the_balls(&desk, desk.path("ct"), -1.0);
    let text = std::fs::read_to_string(desk.path("written.toml")).unwrap();
    let errors = [text.clone(), text.replace("yaw = ", "yaw = 0 # ")]
        .map(|text| error_in_the_balls(&desk, &desk.write("edited.toml", text)));
    assert!(errors[0] < errors[1], "{errors:?}");
}

#[test]
fn a_flex_ray_turn_has_a_view_at_its_last_angle() {
    let desk = Desk::new();
    write_scan(&desk, 121, 1.0, 0.0);
    let settings = format!(
        "SOD : {SOURCE_TO_AXIS}\nSDD : {SOURCE_TO_DETECTOR}\nVC : 20\nVoxel size : 200.0\n"
    );
    desk.write("ct/scan settings.txt", settings);
    assert_shows_the_balls(&desk, desk.path("ct"), 1.0);
    let (record, _) = desk.run("inspect", "ct", "");
    assert_eq!(record["geometry"]["angles"]["step"], 3.0);
    assert_eq!(record["projections"]["flat_views"], serde_json::json!([-0.5, 120.5]));
}

#[test]
fn a_scan_that_stopped_early_keeps_its_steps() {
    let desk = Desk::new();
    write_scan(&desk, 96, 1.0, 0.0);
    let settings = format!(
        "projs_per_360 = 120\nStart angle = 0\nLast angle = 360\nSOD = {SOURCE_TO_AXIS}\n\
         SDD = {SOURCE_TO_DETECTOR}\nVC = 20\nPixel size = {PITCH}\n"
    );
    desk.write("ct/Acquisition settings XRE.txt", settings);
    assert_shows_the_balls(&desk, desk.path("ct"), 1.0);
}

#[test_with::path(../shared/data)]
#[test]
fn each_real_file_alone_gives_the_scanner_s_own_figures() {
    for name in ["Acquisition settings XRE.txt", "scan settings.txt"] {
        let desk = Desk::new();
        let file = desk.write(name, std::fs::read(shared_data("tescan").join(name)).unwrap());
        let (record, _) = desk.run("inspect", file, "");
        assert_eq!(record["shape"], serde_json::json!([1440, 948, 960]));
        let (geometry, detector) = (&record["geometry"], &record["detector"]);
        for (found, expected) in [
            (&geometry["angles"]["step"], 0.25),
            (&geometry["source_to_axis"], 150.0),
            (&geometry["source_to_detector"], 600.0),
            (&detector["column_pitch"], 0.3),
            (&detector["centre_row"], 473.494),
        ] {
            assert!((found.as_f64().unwrap() - expected).abs() < 1e-3, "{name}: {found}");
        }
    }
}
