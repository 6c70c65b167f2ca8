//! An upright detector that stands in for a slightly tilted one, which is several times slower.
//!
//! Both catch the same rays from the same source, so a pixel of the tilted one reads what the
//! upright one does where its ray crosses that. A is then the upright projection, interpolated.
//! Aᵀ and FBP spread each tilted pixel with the same weights, and back project the upright frame.

use std::ops::Range;
use std::sync::Arc;

use glam::{DMat3, DVec2};
use pdfw_kernels::footprint::{Levelling, Tilted, Upright};

use super::exact;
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
    /// Of the upright detector.
    pub views: Arc<[Upright]>,
    pub rows: usize,
    pub columns: usize,
    pub maps: Vec<Levelling>,
    /// FBP of an offset detector also takes the frames that lie this many columns further on.
    beside: f64,
}

impl Levelled {
    /// `None` if the tilt is too large, or the scan too thin to interpolate.
    pub(super) fn new(geometry: &Geometry, grid: &Grid, tilted: &[Tilted]) -> Option<Self> {
        if geometry.detector_shape != DetectorShape::Flat || geometry.rows.min(grid.nz) < RUN {
            return None;
        }
        let middle = DVec2::new(geometry.columns as f64 - 1.0, geometry.rows as f64 - 1.0) / 2.0;
        let beside = geometry.short_side().unwrap_or(0) as f64 * geometry.columns as f64;
        let (mut views, mut maps, mut reach) = (Vec::new(), Vec::new(), DVec2::ZERO);
        for view in &geometry.views {
            let view = if geometry.beam == Beam::Parallel { from_afar(view, grid) } else { *view };
            let (upright, map) = stood_up(&view)?;
            for shift in [DVec2::ZERO, DVec2::X * beside] {
                for corner in corners(shift - middle, shift + middle) {
                    let place = mapped(map, corner);
                    let stray = (mapped(map, corner + DVec2::Y) - place - DVec2::Y).abs();
                    if !(stray * (RUN - 1) as f64).cmplt(DVec2::splat(STRAY)).all() {
                        return None;
                    }
                    reach = reach.max((place - shift).abs());
                }
            }
            views.push(upright);
            maps.push(map);
        }
        // It grows by whole pixels on each side, so that a tiny tilt needs next to no interpolation.
        let half = (reach + MARGIN - middle).ceil() + middle;
        let [columns, rows] = [half.x, half.y].map(|half| (2.0 * half) as usize + 1);
        let upright = Geometry { beam: Beam::Cone, rows, columns, views, ..*geometry };
        let views = exact::views(&upright, grid).ok()?.1?.into_iter().zip(tilted);
        let views = views.map(|(view, own)| Upright { turns_slice: own.source_slice, ..view });
        let is_cone = u32::from(geometry.beam == Beam::Cone);
        let maps = maps.into_iter().map(|map| levelling(map, -middle, half, is_cone)).collect();
        Some(Self { views: views.collect(), rows, columns, maps, beside })
    }

    /// The least and greatest row of the tilted pixels that read these upright rows.
    pub fn rows_reading(&self, rows: &Range<usize>) -> [f64; 2] {
        self.rows_across(|it| it.to_tilted, self.columns, rows, Levelling::RADIUS.into())
    }

    /// The upright rows that these tilted ones read, on a detector of so many `columns`.
    pub fn rows_read(&self, rows: &Range<usize>, columns: usize) -> Range<usize> {
        let [low, high] = self.rows_across(|it| it.to_upright, columns, rows, 0.0);
        (low - MARGIN) as usize..self.rows.min((high + MARGIN).ceil() as usize + 1)
    }

    /// The least and greatest row on one detector, in any view, of a band of rows on the other.
    fn rows_across(
        &self,
        matrix: impl Fn(&Levelling) -> [[f32; 3]; 3],
        columns: usize,
        rows: &Range<usize>,
        widening: f64,
    ) -> [f64; 2] {
        let first = DVec2::new(self.beside.min(0.0), rows.start as f64);
        let last = DVec2::new(self.beside.max(0.0) + columns as f64, rows.end as f64) - 1.0;
        let maps = self.maps.iter().map(|view| double(matrix(view)));
        let corners = corners(first - widening, last + widening);
        let found = maps.flat_map(|map| corners.map(|corner| mapped(map, corner).y));
        found.fold([f64::MAX, f64::MIN], |[low, high], row| [low.min(row), high.max(row)])
    }

    /// For the tilted rows from `first_row` on, and these upright `rows`, whose `views` are given.
    pub fn part(&self, first_row: usize, rows: Range<usize>, views: Arc<[Upright]>) -> Self {
        let (before, after) = (DVec2::Y * first_row as f64, DVec2::NEG_Y * rows.start as f64);
        let map = |it: &Levelling| levelling(double(it.to_upright), before, after, it.is_cone);
        Self { views, rows: rows.len(), maps: self.maps.iter().map(map).collect(), ..*self }
    }
}

fn corners(low: DVec2, high: DVec2) -> [DVec2; 4] {
    [low, low.with_x(high.x), low.with_y(high.y), high]
}

fn mapped(map: DMat3, pixel: DVec2) -> DVec2 {
    let place = map * pixel.extend(1.0);
    place.truncate() / place.z
}

fn double(rows: [[f32; 3]; 3]) -> DMat3 {
    DMat3::from_cols_array_2d(&rows.map(|row| row.map(f64::from))).transpose()
}

/// The map to the upright detector, with a shift `before` and `after` it.
fn levelling(map: DMat3, before: DVec2, after: DVec2, is_cone: u32) -> Levelling {
    let map = DMat3::from_translation(after) * map * DMat3::from_translation(before);
    let [to_upright, to_tilted] = [map, map.inverse()]
        .map(|map| map.transpose().to_cols_array_2d().map(|row| row.map(|it| it as f32)));
    Levelling { to_upright, to_tilted, determinant: map.determinant() as f32, is_cone }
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
        let levels = |it| Levelled::new(it, &grid, &exact::views(it, &grid).unwrap().0).is_some();
        let (slight, steep) = (turned(2.0), turned(8.0));
        assert!(levels(&slight));
        assert!(!levels(&steep));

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
