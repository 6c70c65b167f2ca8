//! Analytic objects, whose line integrals are known exactly.

mod file;
mod noise;
mod sample;
mod shape;
#[cfg(test)]
mod tests;
mod torso;

use std::path::Path;

pub(crate) use noise::Noise;

use crate::error::{Result, ensure};
use crate::geometry::{Geometry, Grid, Vector};
use shape::{Kind, Shape};

/// The attenuation per mm of one HU, where air is 0 and water 1000, at about 65 keV.
const ATTENUATION_OF_HU: f64 = 0.02 / 1000.0;

/// Ellipsoids and cylinders, each of which adds to or replaces those before it.
#[derive(Clone, Debug)]
pub(crate) struct Phantom {
    shapes: Vec<Shape>,
    /// The attenuation per length of the value 1.
    attenuation: f64,
    /// The width of the field of view that suits it. A file's phantom has none and keeps its size.
    field: Option<f64>,
    /// The rays averaged along each side of a pixel.
    subrays: usize,
}

impl Phantom {
    /// A built-in phantom, or the one that a TOML file describes.
    pub fn named_or_file(name: &str) -> Result<Self> {
        match name.to_lowercase().replace('_', "-").as_str() {
            "torso" => Ok(Self::torso()),
            "shepp-logan" => Ok(Self::shepp_logan()),
            "ball" => Ok(Self::ball()),
            _ => {
                let path = Path::new(name);
                ensure!(
                    path.exists(),
                    "there is no phantom or file named {name:?}; give torso, shepp-logan, ball or \
                     a TOML file of shapes"
                );
                file::parse(&crate::formats::read_text(path)?).map_err(|error| error.in_file(path))
            }
        }
    }

    /// A chest of about 360 × 250 × 340 mm, in HU with air at 0.
    pub fn torso() -> Self {
        Self::in_hu(torso::shapes(), 500.0)
    }

    /// The head of Shepp and Logan in three dimensions, with its original low contrast, in HU.
    fn shepp_logan() -> Self {
        const HALF_FIELD: f64 = 110.0;
        let ellipsoids = [
            ([0.0, 0.0, 0.0], [0.69, 0.92, 0.81], 0.0, 2000.0),
            ([0.0, -0.0184, 0.0], [0.6624, 0.874, 0.78], 0.0, -980.0),
            ([0.22, 0.0, 0.0], [0.11, 0.31, 0.22], -18.0, -20.0),
            ([-0.22, 0.0, 0.0], [0.16, 0.41, 0.28], 18.0, -20.0),
            ([0.0, 0.35, -0.15], [0.21, 0.25, 0.41], 0.0, 10.0),
            ([0.0, 0.1, 0.25], [0.046, 0.046, 0.05], 0.0, 10.0),
            ([0.0, -0.1, 0.25], [0.046, 0.046, 0.05], 0.0, 10.0),
            ([-0.08, -0.605, 0.0], [0.046, 0.023, 0.05], 0.0, 10.0),
            ([0.0, -0.606, 0.0], [0.023, 0.023, 0.02], 0.0, 10.0),
            ([0.06, -0.605, 0.0], [0.023, 0.046, 0.02], 0.0, 10.0),
        ];
        let shapes = ellipsoids.map(|(centre, semi_axes, rotation, value)| {
            let shape = Shape::new(Kind::Ellipsoid, centre, semi_axes, value);
            shape.turned(0.0, rotation).placed(HALF_FIELD, Vector::ZERO)
        });
        Self::in_hu(shapes.to_vec(), 2.0 * HALF_FIELD)
    }

    /// A ball of water, 200 mm across.
    fn ball() -> Self {
        Self::in_hu(vec![Shape::new(Kind::Ellipsoid, [0.0; 3], [100.0; 3], 1000.0)], 250.0)
    }

    fn in_hu(shapes: Vec<Shape>, field: f64) -> Self {
        Self { shapes, attenuation: ATTENUATION_OF_HU, field: Some(field), subrays: 1 }
    }

    /// Scales a built-in phantom to the width of the grid or, without one, of the field of view.
    /// It absorbs as many photons as at life size, so noise does not depend on the length unit.
    pub fn fitted_to(self, geometry: &Geometry, grid: Option<Grid>) -> Self {
        let Some(field) = self.field else { return self };
        let (width, centre) = match grid {
            Some(grid) => {
                ((grid.nx as f64 * grid.dx).min(grid.ny as f64 * grid.dy), grid.centre.into())
            }
            None => (field_of_view(geometry), Vector::ZERO),
        };
        let scale = width / field;
        Self {
            shapes: self.shapes.iter().map(|shape| shape.placed(scale, centre)).collect(),
            attenuation: self.attenuation / scale,
            field: Some(width),
            ..self
        }
    }

    /// Makes each pixel the mean of `count` × `count` rays across it instead of its middle ray.
    pub fn with_subrays(self, count: usize) -> Self {
        Self { subrays: count.max(1), ..self }
    }
}

/// The diameter of the circle that the outer edge of the detector sweeps about the axis.
fn field_of_view(geometry: &Geometry) -> f64 {
    let middle_row = (geometry.rows - 1) as f64 / 2.0;
    let from_axis = |view, column| {
        let (point, direction) = geometry.ray(view, middle_row, column);
        let across = direction.cross(Vector::Z).try_normalize();
        across.map_or(point.with_z(0.0).length(), |across| across.dot(point).abs())
    };
    let radius = |view| from_axis(view, -0.5).max(from_axis(view, geometry.columns as f64 - 0.5));
    2.0 * (0..geometry.views.len()).map(radius).fold(f64::INFINITY, f64::min)
}
