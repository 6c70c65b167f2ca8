//! Geometries, and smooth objects whose line integrals are known.
//!
//! The rays are worked out here from the documented conventions, not by the library.

use glam::{DMat3, DVec3};
use pdfw::ndarray::Array3;
use pdfw::{Beam, Detector, DetectorShape, Geometry, Grid, Orbit, Scan};

pub struct Case {
    pub name: &'static str,
    pub geometry: Geometry,
    pub grid: Grid,
    orbit: Orbit,
    detector: Detector,
    /// Turns the source and the detector together, before they go round the axis.
    tilt: DMat3,
}

impl Case {
    fn new(name: &'static str, orbit: Orbit, detector: Detector, grid: Grid) -> Self {
        let geometry = Geometry::new(&orbit, &detector).unwrap();
        Self { name, geometry, grid, orbit, detector, tilt: DMat3::IDENTITY }
    }

    /// Nods the beam out of the plane, and rolls it about its central ray.
    fn tilted(mut self, nod: f64, roll: f64) -> Self {
        self.tilt =
            DMat3::from_rotation_x(nod.to_radians()) * DMat3::from_rotation_y(roll.to_radians());
        let flat = Self {
            detector: with(self.detector.clone(), |it| it.shape = DetectorShape::Flat),
            orbit: self.orbit.clone(),
            geometry: self.geometry.clone(),
            ..self
        };
        let [views, rows, columns] = self.geometry.shape();
        let (row, column) = ((rows - 1) as f64 / 2.0, (columns - 1) as f64 / 2.0);
        let vectors = |view| {
            let (source, middle) = flat.ends(view, row, column);
            let first = if self.orbit.beam == Beam::Parallel { middle - source } else { source };
            let (u, v) = (
                flat.ends(view, row, column + 1.0).1 - middle,
                flat.ends(view, row + 1.0, column).1 - middle,
            );
            [first, middle, u, v].map(|vector| vector.to_array()).as_flattened().try_into().unwrap()
        };
        let vectors: Vec<[f64; 12]> = (0..views).map(vectors).collect();
        let geometry =
            Geometry::from_vectors(self.orbit.beam, self.detector.shape, [rows, columns], &vectors);
        Self { geometry: geometry.unwrap(), ..self }
    }

    pub fn scan(&self, projections: Array3<f32>) -> Scan {
        Scan::from_array(self.geometry.clone(), projections.into()).unwrap().with_grid(self.grid)
    }

    /// Two points on a ray.
    fn ends(&self, view: usize, row: f64, column: f64) -> (DVec3, DVec3) {
        let Self { orbit, detector, .. } = self;
        let across = (column - detector.centre_column) * detector.column_pitch;
        let up = (row - detector.centre_row) * detector.row_pitch;
        let (near, far) = (orbit.source_to_axis, orbit.source_to_detector);
        let (source, pixel) = match (orbit.beam, detector.shape) {
            (Beam::Parallel, _) => (DVec3::new(across, -1.0, up), DVec3::new(across, 0.0, up)),
            (beam, shape) => {
                let (sin, cos) = (across / far).sin_cos();
                let (x, y) = if shape == DetectorShape::Arc {
                    (far * sin, far * cos)
                } else {
                    (across, far)
                };
                (
                    DVec3::new(0.0, -near, if beam == Beam::Fan { up } else { 0.0 }),
                    DVec3::new(x, y - near, up),
                )
            }
        };
        let middle = (orbit.angles[0] + orbit.angles[orbit.angles.len() - 1]) / 2.0;
        let rise = DVec3::Z * orbit.feed * (orbit.angles[view] - middle) / 360.0;
        let turn = DMat3::from_rotation_z(orbit.angles[view].to_radians()) * self.tilt;
        (turn * source + rise, turn * pixel + rise)
    }
}

/// Off-centre Gaussians, given by centre, widths and height.
pub struct Objects([(DVec3, DVec3, f64); 2]);

impl Objects {
    pub fn within(grid: &Grid) -> Self {
        let [z, y, x] = [0, 1, 2].map(|axis| grid.shape()[axis] as f64 * grid.spacing()[axis]);
        // A single slice is a cut through something long.
        let size = DVec3::new(x, y, if grid.shape()[0] == 1 { 1e6 } else { z });
        let object = |centre: [f64; 3], widths: [f64; 3], height| {
            (size * DVec3::from(centre), size * DVec3::from(widths), height)
        };
        Self([
            object([0.13, -0.08, 0.06], [0.09, 0.1, 0.11], 1.0),
            object([-0.15, 0.12, -0.08], [0.085, 0.08, 0.1], 0.6),
        ])
    }

    pub fn volume(&self, grid: &Grid) -> Array3<f32> {
        Array3::from_shape_fn(grid.shape(), |(k, j, i)| {
            let along = |axis: usize, index: usize| {
                (index as f64 - (grid.shape()[axis] - 1) as f64 / 2.0) * grid.spacing()[axis]
            };
            let point = DVec3::new(along(2, i), along(1, j), along(0, k));
            let value = |&(centre, widths, height): &(DVec3, DVec3, f64)| {
                height * (-0.5 * ((point - centre) / widths).length_squared()).exp()
            };
            self.0.iter().map(value).sum::<f64>() as f32
        })
    }

    /// Each pixel's mean over nine rays.
    pub fn integrals(&self, case: &Case) -> Array3<f32> {
        let along = |(start, end): (DVec3, DVec3)| {
            let integral = |&(centre, widths, height): &(DVec3, DVec3, f64)| {
                let (point, direction) =
                    ((start - centre) / widths, (end - start).normalize() / widths);
                let missed_by = point.reject_from(direction).length_squared();
                height * std::f64::consts::TAU.sqrt() / direction.length()
                    * (-0.5 * missed_by).exp()
            };
            self.0.iter().map(integral).sum::<f64>()
        };
        Array3::from_shape_fn(case.geometry.shape(), |(view, row, column)| {
            let ray = |n: i32| {
                case.ends(
                    view,
                    row as f64 + f64::from(n / 3 - 1) / 3.0,
                    column as f64 + f64::from(n % 3 - 1) / 3.0,
                )
            };
            ((0..9).map(ray).map(along).sum::<f64>() / 9.0) as f32
        })
    }
}

fn with<T>(mut value: T, change: impl FnOnce(&mut T)) -> T {
    change(&mut value);
    value
}

fn grid(shape: [usize; 3], spacing: [f64; 3]) -> Grid {
    Grid::new(shape, spacing).unwrap()
}

fn odd_angles() -> Vec<f64> {
    vec![-20.0, 0.0, 45.0, 33.3, 90.0, 181.0, 222.2, 400.0]
}

fn even_angles(count: usize, range: f64) -> Vec<f64> {
    (0..count).map(|view| 10.0 + range * view as f64 / count as f64).collect()
}

/// One case of each kind of geometry.
pub fn smooth() -> Vec<Case> {
    let (box_grid, flat_grid) =
        (grid([35, 41, 45], [0.9, 1.1, 1.0]), grid([1, 50, 43], [0.3, 0.9, 1.0]));
    let cone = || Orbit::cone(90.0, 160.0, odd_angles());
    let shifted = |rows, columns, pitch| {
        with(Detector::new(rows, columns, pitch), |it| {
            (it.centre_column, it.row_pitch) = (it.centre_column + 3.3, 0.8 * pitch);
            it.centre_row -= if rows > 1 { 1.7 } else { 0.0 };
        })
    };
    let panel = || shifted(47, 61, 1.6);
    let arc = |detector| with(detector, |it: &mut Detector| it.shape = DetectorShape::Arc);
    let helix = || with(Orbit::cone(90.0, 160.0, even_angles(11, 900.0)), |it| it.feed = -12.0);
    vec![
        Case::new("parallel", Orbit::parallel(odd_angles()), shifted(40, 57, 1.1), box_grid),
        Case::new(
            "parallel, one row",
            Orbit::parallel(odd_angles()),
            shifted(1, 71, 0.8),
            flat_grid,
        ),
        Case::new("fan", Orbit::fan(70.0, 130.0, odd_angles()), shifted(1, 90, 1.3), flat_grid),
        Case::new(
            "fan on an arc",
            Orbit::fan(70.0, 130.0, odd_angles()),
            arc(shifted(1, 90, 1.3)),
            flat_grid,
        ),
        Case::new(
            "stack of fans",
            Orbit::fan(70.0, 130.0, odd_angles()),
            Detector::new(35, 99, 0.9),
            box_grid,
        ),
        Case::new("cone", cone(), panel(), box_grid),
        Case::new("cone on an arc", cone(), arc(panel()), box_grid),
        Case::new("half a detector", cone(), with(panel(), |it| it.centre_column = 4.2), box_grid),
        Case::new("helix", helix(), arc(shifted(13, 61, 1.6)), box_grid),
        Case::new("slightly tilted", cone(), panel(), box_grid).tilted(3.0, 2.0),
        Case::new("barely tilted", cone(), panel(), box_grid).tilted(0.02, -0.05),
        Case::new("slightly tilted helix", helix(), shifted(17, 141, 1.6), box_grid)
            .tilted(-1.0, -3.0),
        Case::new(
            "slightly tilted parallel",
            Orbit::parallel(odd_angles()),
            shifted(40, 57, 1.1),
            box_grid,
        )
        .tilted(-2.0, 1.0),
        Case::new("tilted arc", cone(), arc(panel()), box_grid).tilted(-10.0, 5.0),
        Case::new("rolled", cone(), panel(), box_grid).tilted(0.0, 40.0),
        Case::new("upside down", cone(), panel(), box_grid).tilted(0.0, 180.0),
        Case::new("laminography", Orbit::parallel(odd_angles()), shifted(60, 57, 1.1), box_grid)
            .tilted(35.0, 0.0),
    ]
}

/// Pixels from a third of a voxel to seven voxels, so that every window is used.
pub fn ratios() -> Vec<Case> {
    let case = |pitch: f64| {
        let detector = Detector::new((130.0 / pitch) as usize, (150.0 / pitch) as usize, pitch);
        Case::new(
            "a ratio",
            Orbit::cone(200.0, 400.0, vec![10.0, 130.0]),
            detector,
            grid([84, 70, 72], [1.0; 3]),
        )
    };
    [0.7, 1.0, 1.5, 2.0, 2.8, 4.0, 6.0, 14.0].map(case).into()
}

/// Shapes and ratios at which the work is split differently.
pub fn extreme() -> Vec<Case> {
    let cone = || Orbit::cone(300.0, 450.0, vec![5.0, 100.0, 230.0]);
    let mut cases = vec![
        Case::new("tall", cone(), Detector::new(1500, 30, 0.15), grid([700, 18, 17], [0.2; 3])),
        Case::new("huge voxels", cone(), Detector::new(400, 330, 0.2), grid([3, 2, 2], [20.0; 3])),
        Case::new(
            "huge voxels, tilted",
            cone(),
            Detector::new(40, 33, 2.0),
            grid([3, 2, 2], [20.0; 3]),
        )
        .tilted(5.0, 5.0),
        Case::new(
            "huge voxels, one row",
            cone(),
            Detector::new(1, 330, 0.2),
            grid([1, 3, 2], [20.0; 3]),
        ),
        Case::new("huge pixels", cone(), Detector::new(2, 3, 30.0), grid([70, 33, 20], [0.5; 3])),
        Case::new(
            "one row of a cone",
            cone(),
            Detector::new(1, 40, 2.0),
            grid([5, 20, 20], [1.0; 3]),
        ),
        Case::new("one slice", cone(), Detector::new(5, 40, 1.0), grid([1, 20, 20], [2.0; 3])),
        Case::new("one voxel", cone(), Detector::new(1, 1, 1.0), grid([1, 1, 1], [1.0; 3])),
        Case::new(
            "near the source",
            Orbit::cone(15.0, 60.0, odd_angles()),
            Detector::new(50, 70, 2.0),
            grid([9, 20, 20], [1.0; 3]),
        ),
    ];
    cases.extend(ratios());
    cases
}

/// A fan over 300°, whose axis falls on this of 150 columns.
pub fn short_arc(centre_column: f64) -> Case {
    let detector = with(Detector::new(1, 150, 0.7), |it| it.centre_column = centre_column);
    let orbit = Orbit::fan(200.0, 250.0, even_angles(100, 300.0));
    Case::new("short arc", orbit, detector, grid([1, 64, 64], [0.7; 3]))
}

/// Scans with enough views for FBP, and the relative error that each may leave.
pub fn for_fbp() -> Vec<(Case, f64)> {
    let (box_grid, flat_grid) = (grid([30, 40, 40], [1.0; 3]), grid([1, 64, 64], [0.7; 3]));
    let row = || Detector::new(1, 150, 0.7);
    let panel = || Detector::new(44, 52, 1.5);
    let arc = |detector| with(detector, |it: &mut Detector| it.shape = DetectorShape::Arc);
    let fan = |count, range| Orbit::fan(60.0, 110.0, even_angles(count, range));
    let cone = |count, range| Orbit::cone(200.0, 330.0, even_angles(count, range));
    let uneven = (0..90).map(|view| f64::from(view) * 137.507_764).collect();
    let helix = |feed| with(cone(240, 4.0 * 360.0), |it| it.feed = feed);
    vec![
        (Case::new("parallel", Orbit::parallel(even_angles(60, 180.0)), row(), flat_grid), 0.015),
        (Case::new("parallel, uneven", Orbit::parallel(uneven), row(), flat_grid), 0.02),
        (
            Case::new("parallel, 270°", Orbit::parallel(even_angles(90, 270.0)), row(), flat_grid),
            0.015,
        ),
        (
            Case::new(
                "parallel, offset",
                Orbit::parallel(even_angles(120, 360.0)),
                with(row(), |it| it.centre_column = 12.3),
                flat_grid,
            ),
            0.02,
        ),
        (Case::new("fan", fan(100, 360.0), row(), flat_grid), 0.015),
        (Case::new("fan on an arc", fan(100, 360.0), arc(row()), flat_grid), 0.015),
        (Case::new("short fan", fan(90, 235.0), row(), flat_grid), 0.02),
        (Case::new("short fan, backwards", fan(90, -235.0), arc(row()), flat_grid), 0.02),
        (
            Case::new(
                "fan, offset left",
                fan(120, 360.0),
                with(row(), |it| it.centre_column = 15.0),
                flat_grid,
            ),
            0.02,
        ),
        (
            Case::new(
                "fan, offset right",
                fan(120, 360.0),
                with(arc(row()), |it| it.centre_column = 130.5),
                flat_grid,
            ),
            0.02,
        ),
        (Case::new("cone", cone(60, 360.0), panel(), box_grid), 0.04),
        (Case::new("short cone", cone(50, 210.0), arc(panel()), box_grid), 0.05),
        (Case::new("tilted cone", cone(60, 360.0), panel(), box_grid).tilted(2.0, 3.0), 0.05),
        (
            Case::new(
                "tilted parallel",
                Orbit::parallel(even_angles(60, 360.0)),
                Detector::new(36, 60, 1.0),
                box_grid,
            )
            .tilted(-1.0, 2.0),
            0.04,
        ),
        (
            Case::new(
                "tilted, offset",
                cone(90, 360.0),
                with(panel(), |it| it.centre_column = 6.0),
                box_grid,
            )
            .tilted(1.0, -2.0),
            0.05,
        ),
        (
            Case::new("tilted helix", helix(10.0), Detector::new(16, 52, 1.5), box_grid)
                .tilted(2.0, 1.0),
            0.06,
        ),
        (Case::new("helix", helix(10.0), arc(Detector::new(16, 52, 1.5)), box_grid), 0.06),
        (Case::new("tight helix", helix(-8.0), Detector::new(36, 52, 1.5), box_grid), 0.06),
    ]
}
