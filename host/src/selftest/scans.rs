//! One scan of each kind that the projectors treat differently. No count is a round number.

use std::sync::Arc;

use glam::DMat3;

use crate::backend::Model;
use crate::error::Result;
use crate::geometry::{Beam, Detector, DetectorShape, Geometry, Grid, Orbit};

pub(super) const HELICES: [&str; 2] = ["helix, arc, off centre", "helix, levelled"];
const LEVELLED: &str = "levelled cone";
/// The scans whose shapes the other kernels are tried on.
pub(super) const SHAPES: [&str; 2] = ["cone", "one row, fan"];

/// Between them, these run every projector.
pub(super) const QUICK: [&str; 4] = [HELICES[0], SHAPES[1], LEVELLED, "tilted cone"];
pub(super) const PAPER_SLICES: usize = 90;

pub(super) struct Scan {
    pub case: &'static str,
    pub model: Arc<Model>,
}

/// Lengths are in voxels.
#[derive(Clone, Copy)]
struct Kind {
    beam: Beam,
    shape: DetectorShape,
    views: u8,
    slices: usize,
    rows: usize,
    /// At the axis.
    pixel: f64,
    /// In widths of the volume.
    source_to_axis: f64,
    feed: f64,
    /// Of the whole orbit, in radians.
    tilt: f64,
    /// Of the detector in its plane, likewise.
    roll: f64,
}

pub(super) fn all(size: usize) -> Result<Vec<Scan>> {
    let slices = size / 2 + 27;
    let cone = Kind {
        beam: Beam::Cone,
        shape: DetectorShape::Flat,
        views: 10,
        slices,
        rows: slices - 2,
        pixel: 0.9,
        source_to_axis: 2.0,
        feed: 0.0,
        tilt: 0.0,
        roll: 0.0,
    };
    let (parallel, fan) = (Kind { beam: Beam::Parallel, ..cone }, Kind { beam: Beam::Fan, ..cone });
    let arc = Kind { shape: DetectorShape::Arc, ..cone };
    let kinds = [
        (SHAPES[0], Kind { views: 37, ..cone }),
        ("parallel", parallel),
        ("fan", Kind { rows: slices, ..fan }),
        (HELICES[0], Kind { feed: slices as f64 / 3.0, rows: 13, ..arc }),
        ("source close by", Kind { source_to_axis: 0.85, slices: 9, ..cone }),
        ("small pixels, arc", Kind { pixel: 0.23, slices: 9, source_to_axis: 0.9, ..arc }),
        (
            "tall, small pixels",
            Kind { views: 4, slices: 139, rows: 331, pixel: 0.4, source_to_axis: 9.0, ..cone },
        ),
        ("large pixels", Kind { pixel: 3.3, rows: 11, ..cone }),
        ("three rows, cone", Kind { slices: 5, rows: 3, ..cone }),
        (SHAPES[1], Kind { slices: 1, rows: 1, ..fan }),
        ("one row, parallel", Kind { slices: 1, rows: 1, ..parallel }),
        (LEVELLED, Kind { views: 4, tilt: 0.02, roll: -0.03, ..cone }),
        (HELICES[1], Kind { feed: slices as f64 / 3.0, rows: 17, tilt: -0.01, roll: 0.02, ..cone }),
        ("levelled parallel", Kind { views: 4, roll: 0.04, ..parallel }),
        ("tilted cone", Kind { tilt: 0.1, slices: 9, rows: 13, ..cone }),
        ("laminography", Kind { tilt: 0.6, slices: 5, ..parallel }),
    ];
    let scan = |(case, kind): (_, Kind)| Ok(Scan { case, model: Arc::new(kind.model(size)?) });
    kinds.into_iter().map(scan).collect()
}

/// One of the default method's subsets of the paper's scan, cropped to `width` of its 512 voxels.
/// It is tilted and rolled by so many `degrees`.
pub(super) fn paper(width: usize, shape: DetectorShape, degrees: f64) -> Result<Model> {
    let grid = Grid::new([PAPER_SLICES, width, width], [0.625, 0.9765625, 0.9765625])?;
    let angles = (0..12).map(|view| f64::from(view) * 30.0 + 12.0).collect();
    let mut detector = Detector::new(64, 888 * width / 512, 1.0239);
    (detector.shape, detector.row_pitch) = (shape, 1.096436);
    let mut geometry = Geometry::new(&Orbit::cone(541.0, 949.075, angles), &detector)?;
    lean(&mut geometry, degrees.to_radians(), degrees.to_radians());
    Model::new(&geometry, &grid)
}

/// A cone beam whose image is a cube of this `side`, and one whose data are.
pub(super) fn large(side: usize) -> Result<[Model; 2]> {
    let model = |voxels: usize, views: usize| {
        let width = side as f64;
        let angles = (0..views).map(|view| 12.0 + 360.0 * view as f64 / views as f64).collect();
        let geometry = Geometry::new(
            &Orbit::cone(3.0 * width, 4.5 * width, angles),
            &Detector::new(side, side, 1.5),
        )?;
        Model::new(&geometry, &Grid::new([voxels; 3], [width / voxels as f64; 3])?)
    };
    Ok([model(side, 12)?, model(side.div_ceil(8), side)?])
}

impl Kind {
    fn model(self, size: usize) -> Result<Model> {
        let grid = Grid::new([self.slices, size - 1, size + 1], [1.0, 1.0, 1.0])?;
        let magnification = if self.beam == Beam::Parallel { 1.0 } else { 1.5 };
        let distance = self.source_to_axis * size as f64;
        // Among these are rays along the grid's axes and along its diagonals.
        let angles = (0..self.views)
            .map(|view| f64::from(view) * 67.5 + f64::from(view / 5) * 3.7)
            .collect();
        let orbit = Orbit {
            beam: self.beam,
            feed: self.feed,
            ..Orbit::cone(distance, magnification * distance, angles)
        };

        let columns = (1.3 * size as f64 / self.pixel) as usize | 1;
        let mut detector = Detector::new(self.rows, columns, self.pixel * magnification);
        detector.shape = self.shape;
        detector.centre_column += if self.feed == 0.0 { 0.25 } else { columns as f64 / 5.0 };
        let mut geometry = Geometry::new(&orbit, &detector)?;
        lean(&mut geometry, self.tilt, self.roll);
        Model::new(&geometry, &grid)
    }
}

/// As [`Kind::tilt`] and [`Kind::roll`].
fn lean(geometry: &mut Geometry, tilt: f64, roll: f64) {
    for view in &mut geometry.views {
        let turn = DMat3::from_axis_angle(view.u.normalize(), tilt);
        for vector in [&mut view.source, &mut view.middle, &mut view.v] {
            *vector = turn * *vector;
        }
        let turn = DMat3::from_axis_angle(view.u.cross(view.v).normalize(), roll);
        (view.u, view.v) = (turn * view.u, turn * view.v);
    }
}
