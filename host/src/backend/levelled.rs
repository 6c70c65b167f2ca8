//! An upright detector that stands in for a slightly tilted one, which is several times slower.
//!
//! Both catch the same rays from the same source, so a pixel of the tilted one reads what the
//! upright one does where its ray crosses that. A is then the upright projection, interpolated.

use std::sync::Arc;

use glam::{DMat3, DVec2};

use super::{Model, Rays};
use crate::geometry::{Beam, DetectorShape, Geometry, Grid, Vector, View};

/// The pixels along a column that are interpolated together, at most.
pub(crate) const RUN: usize = 16;
/// Over such a run, their places may stray by less than this from a column of upright pixels.
const STRAY: f64 = 0.95;
/// The sine of the steepest tilt towards the source. Upright footprints leave out a ray's slant.
const STEEPEST: f64 = 0.06;
/// The upright pixels beyond the outermost place, which the interpolation reads.
const MARGIN: f64 = 4.0;

pub(crate) struct Levelled {
    pub model: Arc<Model>,
    /// For each view, the rows of the matrix from a tilted pixel's (column, row, 1) to its place on
    /// the upright detector, in homogeneous coordinates. A pixel's centre is at its index.
    pub places: Vec<[[f32; 3]; 3]>,
}

impl Levelled {
    /// `None` if the tilt is too large, or the scan too thin to interpolate.
    pub fn new(geometry: &Geometry, grid: &Grid) -> Option<Self> {
        if geometry.detector_shape != DetectorShape::Flat || geometry.rows.min(grid.nz) < RUN {
            return None;
        }
        let middle = [geometry.columns, geometry.rows].map(|count| (count - 1) as f64 / 2.0);
        let (mut views, mut maps, mut reach) = (Vec::new(), Vec::new(), DVec2::ZERO);
        for view in &geometry.views {
            let view = if geometry.beam == Beam::Parallel { from_afar(view, grid) } else { *view };
            let (upright, map) = stood_up(&view)?;
            for corner in [[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]] {
                let place = |up: f64| {
                    let at =
                        map * Vector::new(corner[0] * middle[0], corner[1] * middle[1] + up, 1.0);
                    at.truncate() / at.z
                };
                let stray = (place(1.0) - place(0.0) - DVec2::Y) * (RUN - 1) as f64;
                if !stray.abs().cmplt(DVec2::splat(STRAY)).all() {
                    return None;
                }
                reach = reach.max(place(0.0).abs());
            }
            views.push(upright);
            maps.push(map);
        }
        // It grows by whole pixels on each side, so that a tiny tilt needs next to no interpolation.
        let half = (reach + MARGIN - DVec2::from(middle)).ceil() + DVec2::from(middle);
        let [columns, rows] = [half.x, half.y].map(|half| (2.0 * half) as usize + 1);
        let upright = Geometry { beam: Beam::Cone, rows, columns, views, ..*geometry };
        let model = Model::exactly(&upright, grid).ok()?;
        let shift = |by: [f64; 2]| DMat3::from_translation(by.into());
        let indexed = |map: DMat3| {
            let map = shift(half.into()) * map * shift(middle.map(|it| -it));
            map.transpose().to_cols_array_2d().map(|row| row.map(|it| it as f32))
        };
        let places = maps.into_iter().map(indexed).collect();
        matches!(model.rays, Rays::Upright(_)).then(|| Self { model: model.into(), places })
    }
}

/// A parallel view as a cone, whose detector passes through the volume. At this distance the rays'
/// spread and the rounding of the source's height each move a voxel by under 1e-4 of the volume.
fn from_afar(view: &View, grid: &Grid) -> View {
    const DISTANCE: f64 = 1e4;
    let (ray, [nz, ny, nx], [dz, dy, dx]) = (view.source.normalize(), grid.shape(), grid.spacing());
    let size = Vector::new(nx as f64 * dx, ny as f64 * dy, nz as f64 * dz).length();
    let middle = view.middle + ray * (Vector::from(grid.centre) - view.middle).dot(ray);
    View { source: middle - ray * DISTANCE * size, middle, ..*view }
}

/// The upright detector with the same middle and pitches, and the map from pixels of the view to
/// its pixels, both counted from the middle.
fn stood_up(view: &View) -> Option<(View, DMat3)> {
    let (normal, central) = (view.normal_from_source().0, view.middle - view.source);
    if normal.z.abs() > STEEPEST || view.v.z <= 0.0 {
        return None;
    }
    let ahead = normal.with_z(0.0).normalize();
    let aside = view.u.reject_from_normalized(ahead).with_z(0.0).try_normalize()?;
    let (u, v) = (aside * view.u.length(), Vector::Z * view.v.length());
    // A pixel's ray is `rays × (column, row, 1)`, on either detector.
    let rays = |u, v| DMat3::from_cols(u, v, central);
    Some((View { u, v, ..*view }, rays(u, v).inverse() * rays(view.u, view.v)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Detector, Orbit};

    #[test]
    fn only_a_slight_tilt_is_levelled_and_each_pixel_keeps_its_ray() {
        let grid = Grid::new([20, 30, 30], [1.0; 3]).unwrap();
        let turned = |degrees: f64| {
            let orbit = Orbit::cone(80.0, 120.0, vec![0.0, 70.0]);
            let mut geometry = Geometry::new(&orbit, &Detector::new(24, 41, 1.5)).unwrap();
            let turn = DMat3::from_axis_angle(Vector::new(0.6, 0.8, 0.0), degrees.to_radians());
            for view in &mut geometry.views {
                (view.u, view.v) = (turn * view.u, turn * view.v);
            }
            geometry
        };
        assert!(Levelled::new(&turned(2.0), &grid).is_some());
        assert!(Levelled::new(&turned(8.0), &grid).is_none());

        let view = turned(2.0).views[1];
        let (upright, map) = stood_up(&view).unwrap();
        let ray = |view: View, at: Vector| {
            (view.middle + view.u * (at.x / at.z) + view.v * (at.y / at.z) - view.source)
                .normalize()
        };
        let pixel = Vector::new(-19.0, 11.5, 1.0);
        assert!(ray(view, pixel).distance(ray(upright, map * pixel)) < 1e-12);
        assert!(upright.u.z == 0.0 && upright.v.truncate() == DVec2::ZERO);
    }
}
