//! The balls in NXtomo, DXchange and bare frames. The source sees each frame with its top row first,
//! and the sample turns anticlockwise from above, as NeXus has it.

use ndarray::{Array2, Array3, Axis, s};
use rust_hdf5::{H5File, H5Group, VarLenUnicode};

use crate::Desk;
use crate::balls::{
    AXIS, BALLS, COLUMNS, PITCH, Pose, ROWS, SOURCE_TO_AXIS, SOURCE_TO_DETECTOR, error_when_turned,
    write_tiff,
};

const PIXEL: f64 = 0.2;
const VIEWS: usize = 120;
/// A parallel beam's volume is the sample turned over about x, and a cone's about y.
const ABOUT_X: [f64; 3] = [1.0, -1.0, -1.0];
const ABOUT_Y: [f64; 3] = [-1.0, 1.0, -1.0];

fn angles() -> Vec<f64> {
    (0..VIEWS).map(|view| 3.0 * view as f64).collect()
}

/// The share of a parallel beam that comes through, with the bottom row first.
fn shadow(degrees: f64) -> Array2<f64> {
    let (sin, cos) = degrees.to_radians().sin_cos();
    Array2::from_shape_fn((ROWS, COLUMNS), |(row, column)| {
        let (across, up) = ((column as f64 - AXIS) * PIXEL, (row as f64 - 23.5) * PIXEL);
        let chords = BALLS.map(|([x, y, z], radius, attenuation)| {
            let miss = (x * cos - y * sin - across).powi(2) + (z - up).powi(2);
            attenuation * 2.0 * (radius * radius - miss).max(0.0).sqrt()
        });
        (-chords.iter().sum::<f64>()).exp()
    })
}

fn frames(of_angle: impl Fn(f64) -> Array2<f64>) -> Array3<f64> {
    let frames: Vec<_> = angles().into_iter().map(of_angle).collect();
    let upright: Vec<_> = frames.iter().map(|frame| frame.slice(s![..;-1, ..])).collect();
    ndarray::stack(Axis(0), &upright).unwrap()
}

/// The group that holds `path`, which is made if need be, and the name in it.
fn parent<'a>(file: &H5File, path: &'a str) -> (H5Group, &'a str) {
    let (groups, name) = path.rsplit_once('/').unwrap();
    let enter =
        |group: H5Group, name| group.create_group(name).or_else(|_| group.group(name)).unwrap();
    (groups.split('/').fold(file.root_group(), enter), name)
}

fn put(file: &H5File, path: &str, shape: &[usize], values: &[f64], unit: &str) {
    let ((group, name), shape) =
        (parent(file, path), Vec::from_iter(shape.iter().map(|&n| n as u64)));
    let dataset = group.new_dataset::<f64>().shape(&shape[..]).create(name).unwrap();
    dataset.write_slice(&vec![0; shape.len()], &shape, values).unwrap();
    let attribute = dataset.new_attr::<VarLenUnicode>().shape(()).create("units").unwrap();
    attribute.write_string(unit).unwrap();
}

fn put_frames(file: &H5File, path: &str, frames: Array3<f64>) {
    put(file, path, frames.shape(), &Vec::from_iter(frames.iter().copied()), "counts");
}

#[track_caller]
fn assert_shows(desk: &Desk, input: &str, signs: [f64; 3]) {
    let scan = desk.scan_file(input, [64, 64, 32], 0.25);
    // Air would show a wrong exposure, and have it corrected.
    let text = std::fs::read_to_string(&scan).unwrap().replace("air = \"auto\"", "air = 0");
    let error = error_when_turned(desk, &desk.write("edited.toml", text), signs);
    assert!(error < 0.15, "{input}: {error}");
}

#[test]
fn nxtomo_keeps_the_sample_s_hand_and_each_frame_s_exposure() {
    for is_cone in [false, true] {
        let desk = Desk::new();
        let file = H5File::create(desk.path("scan.nx")).unwrap();
        let seen = if is_cone {
            frames(|angle| Pose::at(-angle, 23.5).transmission())
        } else {
            frames(shadow)
        };
        let flat = Array3::ones((1, ROWS, COLUMNS));
        let mut counts = ndarray::concatenate![Axis(0), flat, seen];
        let times: Vec<_> =
            (0..=VIEWS).map(|frame| [0.1, 0.2, 0.3][frame.min(1 + frame % 2)]).collect();
        counts.outer_iter_mut().zip(&times).for_each(|(mut frame, time)| frame *= 1e5 * time);
        put_frames(&file, "entry/instrument/detector/data", counts);
        let keys = [vec![1.0], vec![0.0; VIEWS]].concat();
        let mut lists = vec![
            ("instrument/detector/image_key", keys, ""),
            ("instrument/detector/count_time", times, "s"),
            ("instrument/detector/x_pixel_size", vec![if is_cone { PITCH } else { PIXEL }], "mm"),
            ("sample/rotation_angle", [vec![0.0], angles()].concat(), "degree"),
        ];
        if is_cone {
            lists.push(("instrument/source/distance", vec![-SOURCE_TO_AXIS], "mm"));
            lists.push((
                "instrument/detector/distance",
                vec![SOURCE_TO_DETECTOR - SOURCE_TO_AXIS],
                "mm",
            ));
        }
        for (path, values, unit) in lists {
            put(&file, &format!("entry/{path}"), &[values.len()], &values, unit);
        }
        file.close().unwrap();
        assert_shows(&desk, "scan.nx", if is_cone { ABOUT_Y } else { ABOUT_X });
    }
}

#[test]
fn dxchange_keeps_the_hand_and_what_tomoscan_notes_beside_the_frames() {
    let desk = Desk::new();
    let file = H5File::create(desk.path("scan.h5")).unwrap();
    put_frames(&file, "exchange/data", frames(shadow) * 9000.0 + 4000.0);
    put_frames(&file, "exchange/data_white", Array3::from_elem((1, ROWS, COLUMNS), 7000.0));
    put_frames(&file, "exchange/data_dark", Array3::zeros((1, ROWS, COLUMNS)));
    put(&file, "exchange/theta", &[VIEWS], &angles(), "degrees");
    for (path, value, unit) in [
        ("measurement/instrument/detector/actual_pixel_size_x", 1e3 * PIXEL, "um"),
        ("measurement/instrument/detector/exposure_time", 0.3, "s"),
        ("process/acquisition/flat_fields/flat_exposure_time", 0.1, "s"),
        ("process/acquisition/dark_fields/dark_field_value", 4000.0, "counts"),
    ] {
        put(&file, path, &[1], &[value], unit);
    }
    let (group, name) = parent(&file, "process/acquisition/flat_fields/different_flat_exposure");
    group.write_vlen_strings(name, &["Different"]).unwrap();
    file.close().unwrap();
    assert_shows(&desk, "scan.h5", ABOUT_X);
}

#[test]
fn bare_frames_and_sinograms_keep_the_hand_and_claim_no_length() {
    let desk = Desk::new();
    for (view, angle) in angles().into_iter().enumerate() {
        write_tiff(&desk, &format!("frames/p{view:03}.tif"), shadow(angle) * 5e4);
    }
    for (row, sinogram) in frames(shadow).axis_iter(Axis(1)).enumerate() {
        let first_view_last = sinogram.slice(s![..;-1, ..]);
        write_tiff(&desk, &format!("rows/sino_{row:03}.tif"), &first_view_last * 5e4);
    }
    for folder in ["frames", "rows"] {
        desk.run("inspect", folder, "--angles 0:360 --pixel-size 0.2 -o scan.toml");
        assert_shows(&desk, "scan.toml", ABOUT_X);
        std::fs::remove_file(desk.path("scan.toml")).unwrap();
    }
    for (size, unit) in [("", "unit=pixel"), ("--pixel-size 0.2", "unit=mm")] {
        let options = format!("--angles 0:360 --algorithm fbp --bin 4 -o v.tif {size}");
        desk.run("reconstruct", "frames", &options);
        assert!(
            String::from_utf8_lossy(&std::fs::read(desk.path("v.tif")).unwrap()).contains(unit)
        );
    }
}
