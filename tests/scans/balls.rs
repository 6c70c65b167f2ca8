//! Exact cone-beam frames of three balls, to put under scanners' headers.

use std::io::Cursor;
use std::path::{Path, PathBuf};

use ndarray::{Array2, Array3, s};
use tiff::encoder::{TiffEncoder, colortype::Gray16};

use crate::{Desk, axis_in, relative_error};

pub const ROWS: usize = 48;
pub const COLUMNS: usize = 96;
pub const PITCH: f64 = 0.5;
pub const SOURCE_TO_AXIS: f64 = 60.0;
pub const SOURCE_TO_DETECTOR: f64 = 150.0;
pub const AXIS: f64 = 50.8;
/// The centre, radius and attenuation of each. No mirror or turn maps them on to themselves.
pub const BALLS: [([f64; 3], f64, f64); 3] =
    [([0.5, 0.0, 0.0], 3.9, 0.05), ([-4.0, 4.0, 1.0], 1.8, 0.15), ([5.5, 1.5, -0.8], 1.4, 0.2)];

/// Where the source and the detector are in one view.
#[derive(Clone, Copy)]
pub struct Pose {
    pub degrees: f64,
    pub source_to_axis: f64,
    /// The row, from the bottom, and the column of the ray that is square to the detector.
    pub centre: [f64; 2],
    /// How far the axis stands beside that ray.
    pub sideways: f64,
    /// The degrees that the top of the axis leans away from the source.
    pub tilt: f64,
}

impl Pose {
    pub fn at(degrees: f64, centre_row: f64) -> Self {
        Self {
            degrees,
            source_to_axis: SOURCE_TO_AXIS,
            centre: [centre_row, AXIS],
            sideways: 0.0,
            tilt: 0.0,
        }
    }

    /// The share of the beam that the balls let through, with the bottom row first.
    pub fn transmission(self) -> Array2<f64> {
        let (sin, cos) = self.degrees.to_radians().sin_cos();
        let lean = glam::DQuat::from_rotation_x(-self.tilt.to_radians());
        Array2::from_shape_fn((ROWS, COLUMNS), |(row, column)| {
            let (across, up) = (column as f64 - self.centre[1], row as f64 - self.centre[0]);
            let ray = glam::dvec3(across * PITCH, SOURCE_TO_DETECTOR, up * PITCH).normalize();
            let chords = BALLS.map(|([x, y, z], radius, attenuation)| {
                let axis = glam::dvec3(self.sideways, self.source_to_axis, 0.0);
                let centre = axis + lean * glam::dvec3(x * cos + y * sin, y * cos - x * sin, z);
                let miss = centre.cross(ray).length_squared();
                attenuation * 2.0 * (radius * radius - miss).max(0.0).sqrt()
            });
            (-chords.iter().sum::<f64>()).exp()
        })
    }
}

/// Writes a 16-bit TIFF with the top row first.
pub fn write_tiff(desk: &Desk, name: &str, counts: Array2<f64>) {
    let (rows, columns) = counts.dim();
    let counts: Vec<_> =
        counts.slice(s![..;-1, ..]).iter().map(|count| count.round() as u16).collect();
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap();
    encoder.write_image::<Gray16>(columns as u32, rows as u32, &counts).unwrap();
    desk.write(name, file.into_inner());
}

/// Writes frames of the balls under a beam that is 5 % below `white`.
pub fn write_frames(
    desk: &Desk,
    name: impl Fn(usize) -> String,
    degrees: &[f64],
    white: f64,
    centre_row: f64,
) {
    for (view, &angle) in degrees.iter().enumerate() {
        write_tiff(desk, &name(view), Pose::at(angle, centre_row).transmission() * 0.95 * white);
    }
}

/// Checks what the data decide, that the scan file repeats it, and the volume against the balls.
pub fn assert_shows_the_balls(desk: &Desk, input: PathBuf, sign: f64) {
    let (record, messages) = desk.run("inspect", &input, "-o scan.toml");
    let direction = if sign < 0.0 { "reversed" } else { "forward" };
    assert!(messages.contains(&format!("direction of rotation is {direction}")), "{messages}");
    assert!((axis_in(&record) - AXIS).abs() < 0.25, "{messages}");
    assert!(desk.fbp(&input, "") == desk.fbp("scan.toml", ""));

    let error = error_in_the_balls(desk, &desk.scan_file(&input, [64, 64, 32], 0.25));
    assert!(error < 0.15, "{direction}: {error}");
}

/// The relative error of a scan's FBP, in voxels of 0.25.
pub fn error_in_the_balls(desk: &Desk, scan_file: &Path) -> f32 {
    error_when_turned(desk, scan_file, [1.0; 3])
}

/// The same, for a volume that has x, y and z multiplied by `signs`.
pub fn error_when_turned(desk: &Desk, scan_file: &Path, signs: [f64; 3]) -> f32 {
    assert!(signs.iter().product::<f64>() == 1.0, "that would be the mirror image");
    let image = desk.fbp(scan_file, "");
    let truth = Array3::from_shape_fn(image.values.dim(), |at| {
        let position = glam::DVec3::from(image.position(at)) * glam::DVec3::from(signs);
        let shares = BALLS.map(|(centre, radius, attenuation)| {
            attenuation * (0.5 + (radius - position.distance(centre.into())) / 0.25).clamp(0.0, 1.0)
        });
        shares.iter().sum::<f64>() as f32
    });
    relative_error(image.values.view(), truth.view())
}
