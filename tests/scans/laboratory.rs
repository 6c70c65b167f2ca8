//! Cone beams: the measured walnut, and simulated frames under Nikon's and SkyScan's headers.

use std::fs;

use ndarray::s;
use pdfw_test_support::shared_data;

use crate::balls::{
    COLUMNS, Pose, ROWS, SOURCE_TO_AXIS, SOURCE_TO_DETECTOR, assert_shows_the_balls,
    error_in_the_balls, write_frames, write_tiff,
};
use crate::{Desk, axis_in};

#[test_with::path(../shared/data)]
#[test]
fn a_walnut_shifted_by_a_known_amount_shows_it() {
    let desk = Desk::new();
    let walnut = shared_data("walnut/scan.toml");
    let (record, messages) = desk.run("inspect", &walnut, "");
    assert!(record["shape"][0] == 240 && messages.is_empty(), "{messages}");
    let reversed = desk.run("inspect", &walnut, "--direction reversed").1;
    assert!(reversed.contains("opposite direction"), "{reversed}");

    // Moving the whole array along by some values shifts every row, and wraps only air around.
    let mut bytes = fs::read(shared_data("walnut/projections.npy")).unwrap();
    let header = bytes.len() - 240 * 256 * 256 * 2;
    bytes[header..].rotate_right(9 * 2);
    desk.write("projections.npy", bytes);
    let text = fs::read_to_string(&walnut).unwrap().replace("step = 1.5", "step = -1.5");
    let scan = desk.write("scan.toml", text);
    let (record, messages) = desk.run("inspect", scan, "--centre auto --direction auto");
    assert!((axis_in(&record) - 136.5).abs() < 0.25, "{messages}");
    assert_eq!(record["geometry"]["direction"], "reversed");
}

/// As CIL has them, with pixel 0 at the top right as the source sees it.
fn write_nikon_frames(desk: &Desk, name: &str, poses: impl Iterator<Item = Pose>) {
    for (pose, number) in poses.zip(1..) {
        let counts = pose.transmission().slice_move(s![.., ..;-1]) * 57_000.0;
        write_tiff(desk, &format!("ct/{name}_{number:04}.tif"), counts);
    }
}

#[test]
fn nikon_s_axis_may_stand_aside_on_either_side_and_lean() {
    // CIL's x, along which the header's offset moves the axis backwards, runs with our columns.
    for (sideways, offset, tilt) in [(-2.5, 2.5, 0.0), (2.5, 2.5, 0.0), (-1.0, 1.0, 7.0)] {
        let desk = Desk::new();
        let yaw = f64::atan(sideways / SOURCE_TO_AXIS).to_degrees();
        let pose = |view: i32| {
            let degrees = yaw + 3.0 * f64::from(view);
            Pose { centre: [23.5, 47.5], sideways, tilt, ..Pose::at(degrees, 0.0) }
        };
        write_nikon_frames(&desk, "a", (0..120).map(pose));
        let header = format!(
            "Name=a\nSrcToObject={SOURCE_TO_AXIS}\nSrcToDetector={SOURCE_TO_DETECTOR}\n\
             DetectorPixelsX={COLUMNS}\nDetectorPixelsY={ROWS}\nDetectorPixelSizeX=0.5\n\
             DetectorPixelSizeY=0.5\nProjections=120\nAngularStep=3\nWhiteLevel=57000\n\
             ObjectOffsetX={offset}\nObjectTilt={tilt}"
        );
        let input = desk.write("ct/a.xtekct", header);
        let found = desk.run("inspect", &input, "").0["detector"]["yaw"].as_f64().unwrap_or(0.0);
        assert!((found - yaw).abs() < 1e-9, "{found}");
        let error = error_in_the_balls(&desk, &desk.scan_file(input, [64, 64, 32], 0.25));
        assert!(error < if tilt == 0.0 { 0.15 } else { 0.2 }, "{sideways}, {tilt}: {error}");
    }
}

#[test]
fn nikon_frames_reconstruct_whichever_way_the_stage_turns() {
    for (sign, angle_file) in [(1.0, "_ctdata.txt"), (-1.0, "Pièce 2.ang")] {
        let desk = Desk::new();
        // The stage runs unevenly, and the list has one angle more than there are frames.
        let listed: Vec<_> = (0..=120)
            .map(|view| 3.0 * f64::from(view) + 6.0 * (f64::from(view) / 9.0).sin())
            .collect();
        let degrees: Vec<_> = listed[..120].iter().map(|angle| sign * (angle + 40.0)).collect();
        write_nikon_frames(&desk, "Pièce 2", degrees.iter().map(|&angle| Pose::at(angle, 23.5)));
        let lines = listed.iter().zip(1..).map(|(angle, number)| match sign > 0.0 {
            true => format!("{number}\t{angle:08.4}\t002.8\r\n"),
            false => format!("{number}: {angle:.4}\r\n").replace('.', ","),
        });
        let title = match sign > 0.0 {
            true => {
                "Projections\tFrames\tExposure(ms)\r\n120\t1\t708.00\r\nProjection\tAngle(deg)\tTime(s)"
            }
            false => "Proj  Angle(deg)",
        };
        desk.write(
            &format!("ct/{angle_file}"),
            format!("{title}\r\n{}", lines.collect::<String>()),
        );
        let header = format!(
            "\u{feff}[XTekCT]\r\nName=Pièce 2\r\nInputFolderName=\r\nsrctoobject={SOURCE_TO_AXIS}\r\n\
             SrcToDetector={SOURCE_TO_DETECTOR}\r\nDetectorPixelsX={COLUMNS}\r\nDetectorPixelsY={ROWS}\r\n\
             DetectorPixelSizeX=0,5\r\nDetectorPixelSizeY=0,5\r\nProjections=120\r\nInitialAngle=40\r\n\
             AngularStep=3\r\nWhiteLevel=60000\r\n"
        );
        let utf16: Vec<_> = header.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let input = desk.write("ct/Pièce 2.xtekct", utf16);
        assert_shows_the_balls(&desk, input.clone(), sign);

        fs::remove_file(desk.path("ct/Pièce 2_0007.tif")).unwrap();
        let (status, _, messages) = desk.attempt("inspect", input, "");
        assert!(status == 2 && messages.contains("followed by frame 8"), "{messages}");
    }
}

#[test]
fn a_skyscan_short_scan_reconstructs_whichever_way_the_stage_turns() {
    for sign in [1.0, -1.0] {
        let desk = Desk::new();
        let degrees: Vec<_> = (0..135).map(|view| sign * 1.5 * f64::from(view)).collect();
        write_frames(&desk, |view| format!("ct/bone~00{view:08}.tif"), &degrees, 57_000.0, 25.5);
        for other in ["bone~00_arc.tif", "bone~00_rec0001.tif"] {
            desk.write(&format!("ct/{other}"), "not a projection");
        }
        let log = format!(
            "[Acquisition]\nFilename Prefix=bone~00\nNumber of Files=  135\nNumber Of Rows= {ROWS}\n\
             Number Of Columns= {COLUMNS}\nOptical Axis (line)= 26\nObject to Source (mm)={SOURCE_TO_AXIS}\n\
             Camera to Source (mm)={SOURCE_TO_DETECTOR}\nImage Pixel Size (um)=200\n\
             Reference Intensity=57000\nRotation Step (deg)=1.500\nUse 360 Rotation=NO\n"
        );
        desk.write("ct/bone~00.log", log);
        assert_shows_the_balls(&desk, desk.path("ct"), sign);
    }
}

#[test]
fn nikon_s_angle_file_is_passed_over_where_the_header_says_so() {
    let desk = Desk::new();
    desk.write("bolt.ang", "Proj Angle(deg)\n1: 0\n2: 50\n3: 100\n");
    for (is_used, step) in [("True", 50.0), ("False", 120.0)] {
        let header = format!(
            "Name=bolt\nSrcToObject=50\nSrcToDetector=150\nDetectorPixelsX=9\nDetectorPixelsY=9\n\
             DetectorPixelSizeX=1\nDetectorPixelSizeY=1\nProjections=3\nAngularStep=120\nCoefX1=0.5\nCoefX2=0.25\n\
             [CTPro]\nAngleFile_Use={is_used}"
        );
        let (record, messages) = desk.run("inspect", desk.write("bolt.xtekct", header), "");
        assert_eq!(record["geometry"]["angles"]["step"], step);
        assert_eq!(
            record["preprocessing"]["beam_hardening"],
            serde_json::json!([1.0, 0.5]),
            "{messages}"
        );
    }
}

#[test]
fn bare_frames_become_a_cone_by_its_distances() {
    let desk = Desk::new();
    let degrees: Vec<_> = (0..120).map(|view| -3.0 * f64::from(view)).collect();
    write_frames(&desk, |view| format!("ct/p{view:03}.tif"), &degrees, 60_000.0, 23.5);
    let cone =
        format!("--source-to-axis {SOURCE_TO_AXIS} --source-to-detector {SOURCE_TO_DETECTOR}");
    let options = format!("{cone} --pixel-size 0.2 --flip-rows --angles 0:360 -o cone.toml");
    desk.run("inspect", "ct", &options);
    let error = error_in_the_balls(&desk, &desk.scan_file("cone.toml", [64, 64, 32], 0.25));
    assert!(error < 0.15, "{error}");
    let (status, _, messages) = desk.attempt("inspect", "ct", "--source-to-axis 60");
    assert!(status == 2 && messages.contains("needs both"), "{messages}");
}

#[test_with::path(../shared/data)]
#[test]
fn the_walnut_of_2015_has_a_view_in_each_column() {
    let desk = Desk::new();
    let options =
        "--angles 0:360 --source-to-axis 110 --source-to-detector 300 --pixel-size 0.12833";
    let [png, tif] =
        ["png", "tif"].map(|end| shared_data(&format!("walnut-2015/walnut_sinogram.{end}")));
    assert_eq!(desk.run("inspect", &png, options).0["shape"], serde_json::json!([120, 1, 328]));
    assert!(desk.fbp(png, options) == desk.fbp(tif, &format!("{options} --transpose")));
}
