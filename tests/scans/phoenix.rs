//! GE phoenix: simulated frames under its headers, and one real set of headers.

use pdfw_test_support::shared_data;

use crate::Desk;
use crate::balls::{
    AXIS, COLUMNS, Pose, ROWS, SOURCE_TO_AXIS, SOURCE_TO_DETECTOR, assert_shows_the_balls,
    write_tiff,
};

#[test]
fn frames_reconstruct_with_the_angles_and_shifts_of_the_table() {
    // The detector's shifts are in the frames if these have all its columns, and have either sign.
    for (sign, shift_sign, right) in [(1.0, 0.0, COLUMNS + 5), (-1.0, -1.0, COLUMNS - 1)] {
        let desk = Desk::new();
        let mut table = String::from("datos|x 2\r\nImgNr\tRotPos\tUse\tXDShift\tTime\r\n");
        for view in 0..=120 {
            let (angle, shift) =
                (3.0 * view as f64 + 6.0 * (view as f64 / 9.0).sin(), (view * 5 % 7) as f64 - 3.0);
            let pose =
                Pose { centre: [26.0, AXIS - shift_sign * shift], ..Pose::at(sign * angle, 0.0) };
            // The table marks one frame as spoilt.
            let is_used = u8::from(view != 70);
            write_tiff(
                &desk,
                &format!("ct/gear_7{:05}.tif", view + 1),
                pose.transmission() * 4793.0 * f64::from(is_used),
            );
            table +=
                &format!("{}\t{angle:.3}\t{is_used}\t{shift}\t2023-05-30 15:25:07\r\n", view + 1);
        }
        desk.write("ct/gear_7.pcp", table);
        let header = format!(
            "[CalibValue]\r\nNumberImages=18\r\n[Geometry]\r\nFDD={SOURCE_TO_DETECTOR}\r\nFOD={SOURCE_TO_AXIS}\r\n\
             VoxelSizeX=0.2\r\nVoxelSizeY=0.2\r\ncy=21.0\r\n[CT]\r\nNumberImages=120\r\nRotationSector=360\r\n\
             [Image]\r\nLeft=0\r\nRight={right}\r\nDimX={COLUMNS}\r\nDimY={ROWS}\r\nFreeRay=4793\r\n\
             [Detector]\r\nPixelsizeX=0.25\r\n"
        );
        desk.write("ct/gear_7.pca", header);
        assert_shows_the_balls(&desk, desk.path("ct"), sign);
    }
}

#[test_with::path(../shared/data)]
#[test]
fn real_headers_give_the_scanner_s_own_figures() {
    let (record, _) = Desk::new().run("inspect", shared_data("ge"), "");
    let (geometry, detector) = (&record["geometry"], &record["detector"]);
    assert_eq!(record["shape"], serde_json::json!([900, 2024, 2014]));
    assert_eq!(
        [&geometry["angles"]["step"], &geometry["source_to_axis"], &detector["centre_row"]],
        [0.4, 81.199, 1011.5]
    );
    assert!(
        (detector["column_pitch"].as_f64().unwrap() - 0.2).abs() < 1e-6
            && detector["shifts"].is_null()
    );
    assert_eq!(record["projections"]["flat"], 4793.0);
}
