//! Where the source, the detector and the voxels are.
//!
//! Every geometry is held as one [`View`] per projection, in ASTRA's 3D axes, however it was
//! described.

mod grid;
mod orbit;
mod rays;
mod view;
mod wedge;

use std::ops::Range;

pub use grid::Grid;
pub use orbit::{Detector, Orbit};

pub(crate) use view::View;
pub(crate) use wedge::Wedge;

use crate::error::{Result, ensure};

/// A point or a direction in the scan's length unit.
pub(crate) type Vector = glam::DVec3;

/// The most pixels or voxels along one axis. Single precision still resolves 1/16 of one there.
pub(crate) const MAX_AXIS: usize = 1 << 20;
/// The most views in a scan.
pub(crate) const MAX_VIEWS: usize = 1 << 22;

/// How the rays of one view spread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Beam {
    /// All rays of a view are parallel, as at a synchrotron.
    Parallel,
    /// The rays of each detector row fan out in a plane, which is a slice of its own.
    Fan,
    /// All rays of a view leave one point, the source.
    Cone,
}

/// The surface that the pixels lie on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DetectorShape {
    /// A plane.
    #[default]
    Flat,
    /// A cylinder centred on the source, with the pitch measured along it.
    Arc,
}

/// The rays of a scan.
#[derive(Clone, Debug, PartialEq)]
pub struct Geometry {
    pub(crate) beam: Beam,
    pub(crate) detector_shape: DetectorShape,
    pub(crate) rows: usize,
    pub(crate) columns: usize,
    pub(crate) views: Vec<View>,
}

impl Geometry {
    /// A geometry from ASTRA's twelve numbers per view: the source (for a parallel beam, the ray
    /// direction), the middle of the detector, and the steps to the next column and row.
    ///
    /// An arc is given by the plane that touches it at the central ray.
    pub fn from_vectors(
        beam: Beam,
        detector_shape: DetectorShape,
        [rows, columns]: [usize; 2],
        vectors: &[[f64; 12]],
    ) -> Result<Self> {
        let views = vectors.iter().map(View::from_numbers).collect();
        Self { beam, detector_shape, rows, columns, views }.checked()
    }

    /// The shape of the projections: views, rows, columns.
    pub fn shape(&self) -> [usize; 3] {
        [self.views.len(), self.rows, self.columns]
    }

    /// How the rays of a view spread.
    pub fn beam(&self) -> Beam {
        self.beam
    }

    /// The surface that the pixels lie on.
    pub fn detector_shape(&self) -> DetectorShape {
        self.detector_shape
    }

    /// The twelve numbers of each view, as [`from_vectors`](Self::from_vectors) takes them.
    pub fn vectors(&self) -> Vec<[f64; 12]> {
        self.views.iter().map(View::numbers).collect()
    }

    fn checked(self) -> Result<Self> {
        for (name, count, most) in [
            ("views", self.views.len(), MAX_VIEWS),
            ("rows", self.rows, MAX_AXIS),
            ("columns", self.columns, MAX_AXIS),
        ] {
            ensure!((1..=most).contains(&count), "the scan has {count} {name}; give 1 to {most}");
        }
        ensure!(
            self.beam != Beam::Parallel || self.detector_shape == DetectorShape::Flat,
            "an arc detector is centred on a source, and a parallel beam has none; use shape = \"flat\""
        );
        for (index, view) in self.views.iter().enumerate() {
            ensure!(
                view.is_proper(self.beam),
                "view {index} is degenerate: its numbers must be finite, its column and row steps \
                 must span a plane, and the rays must cross that plane"
            );
        }
        Ok(self)
    }

    /// The same scan with only these views, in this order.
    pub(crate) fn select(&self, views: impl IntoIterator<Item = usize>) -> Self {
        let views = views.into_iter().map(|index| self.views[index]).collect();
        Self { views, ..*self }
    }

    /// The geometry of a part of the detector, with `bin` = [rows, columns] pixels merged into one.
    /// Pixels left over at the far ends are dropped.
    pub(crate) fn window(
        &self,
        rows: Range<usize>,
        columns: Range<usize>,
        bin: [usize; 2],
    ) -> Self {
        let (new_rows, new_columns) = (rows.len() / bin[0], columns.len() / bin[1]);
        let shift = |start, kept, all| start as f64 + (kept as f64 - all as f64) / 2.0;
        let up = shift(rows.start, new_rows * bin[0], self.rows);
        let across = shift(columns.start, new_columns * bin[1], self.columns);
        let views = self.views.iter().map(|view| View {
            source: view.source,
            middle: view.middle + view.u * across + view.v * up,
            u: view.u * bin[1] as f64,
            v: view.v * bin[0] as f64,
        });
        Self { rows: new_rows, columns: new_columns, views: views.collect(), ..*self }
    }
}
