//! A phantom's projections and voxels.
//!
//! Both are made in small tiles, each of which first picks the few shapes that can reach it.

use ndarray::{ArrayViewMut2, ArrayViewMut3, Axis};
use rayon::prelude::*;

use super::Phantom;
use super::shape::{Ray, Shape};
use crate::geometry::{Beam, Geometry, Grid, Vector};

/// The rays or voxels along each side of a tile.
const TILE: usize = 8;
/// The samples along each side of a voxel that a surface may cross.
const EDGE_SAMPLES: usize = 4;

impl Phantom {
    /// Fills `out[[row, column]]` with the exact line integrals of one view.
    pub fn project(&self, geometry: &Geometry, view: usize, out: ArrayViewMut2<f32>) {
        let start = if geometry.beam == Beam::Parallel { f64::NEG_INFINITY } else { 0.0 };
        for_each_tile(out, TILE.div_ceil(self.subrays), |[top, left], mut tile| {
            let ray = |row, column| geometry.ray(view, top as f64 + row, left as f64 + column);
            let shapes = self.shapes_in_beam(ray, [tile.nrows() as f64, tile.ncols() as f64]);
            if shapes.is_empty() {
                return tile.fill(0.0);
            }
            let mut hidden = Vec::new();
            for ((row, column), pixel) in tile.indexed_iter_mut() {
                let mut sum = 0.0;
                for row in samples(row as f64, self.subrays) {
                    for column in samples(column as f64, self.subrays) {
                        sum += integral(&shapes, ray(row, column), start, &mut hidden);
                    }
                }
                *pixel = (sum / self.subrays.pow(2) as f64) as f32;
            }
        });
    }

    /// Every shape that a ray through a tile of this size may meet.
    fn shapes_in_beam(
        &self,
        ray: impl Fn(f64, f64) -> Ray,
        [rows, columns]: [f64; 2],
    ) -> Vec<&Shape> {
        let middle @ (point, direction) = ray((rows - 1.0) / 2.0, (columns - 1.0) / 2.0);
        let (mut apart, mut spread) = (0.0, 0.0);
        for row in [-0.5, rows - 0.5] {
            for column in [-0.5, columns - 0.5] {
                let corner = ray(row, column);
                apart = corner.0.distance(point).max(apart);
                spread = corner.1.distance(direction).max(spread);
            }
        }
        let in_beam = |shape: &&Shape| {
            let farthest = shape.centre.distance(point) + shape.outer + apart;
            shape.is_near(middle, apart + spread * farthest)
        };
        self.shapes.iter().filter(in_beam).collect()
    }

    /// Fills `out[[z, y, x]]` with the mean values of the grid's voxels from `origin` on.
    pub fn voxelise(&self, grid: &Grid, origin: [usize; 3], mut out: ArrayViewMut3<f32>) {
        let voxel = Vector::new(grid.dx, grid.dy, grid.dz);
        let half_tile = voxel * Vector::new(TILE as f64, TILE as f64, 1.0) / 2.0;
        for (slice, plane) in out.outer_iter_mut().enumerate() {
            for_each_tile(plane, TILE, |[top, left], mut tile| {
                let first = [origin[0] + slice, origin[1] + top, origin[2] + left];
                let first = grid.position(first.map(|index| index as f64));
                let middle = first - voxel / 2.0 + half_tile;
                let reach = half_tile.length();
                let near_tile: Vec<_> = (self.shapes.iter())
                    .filter(|shape| shape.centre.distance(middle) <= shape.outer + reach)
                    .filter(|shape| shape.level(middle) <= 1.0 + shape.level_change(half_tile))
                    .map(|shape| (shape, shape.level_change(voxel / 2.0)))
                    .collect();
                let mut near_voxel = Vec::new();
                for ((y, x), value) in tile.indexed_iter_mut() {
                    let point = first + voxel * Vector::new(x as f64, y as f64, 0.0);
                    *value = voxel_mean(&near_tile, point, voxel, &mut near_voxel) as f32;
                }
            });
        }
    }
}

/// Calls `fill` in parallel with each tile and the index of its first element.
fn for_each_tile(
    mut array: ArrayViewMut2<f32>,
    side: usize,
    fill: impl Fn([usize; 2], ArrayViewMut2<f32>) + Sync,
) {
    let bands: Vec<_> = array.axis_chunks_iter_mut(Axis(0), side).collect();
    bands.into_par_iter().enumerate().for_each(|(down, mut band)| {
        let tiles: Vec<_> = band.axis_chunks_iter_mut(Axis(1), side).collect();
        let tiles = tiles.into_par_iter().enumerate();
        tiles.for_each(|(across, tile)| fill([down * side, across * side], tile));
    });
}

/// The middles of `count` equal parts of the unit interval about `middle`.
fn samples(middle: f64, count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |part| middle + (part as f64 + 0.5) / count as f64 - 0.5)
}

/// The integral along a ray from the distance `start` on. It takes the last shape first, and keeps
/// in `hidden` the disjoint stretches where earlier ones are replaced.
fn integral(shapes: &[&Shape], ray: Ray, start: f64, hidden: &mut Vec<[f64; 2]>) -> f64 {
    hidden.clear();
    let mut sum = 0.0;
    for shape in shapes.iter().rev() {
        let Some(chord) = shape.chord(ray) else { continue };
        let [enter, leave] = chord.map(|distance| distance.max(start));
        let (mut visible, mut merged) = (leave - enter, [enter, leave]);
        hidden.retain(|&[from, to]| {
            let overlap = to.min(leave) - from.max(enter);
            if overlap > 0.0 {
                visible -= overlap;
                merged = [merged[0].min(from), merged[1].max(to)];
            }
            overlap <= 0.0 || !shape.replaces
        });
        if shape.replaces {
            hidden.push(merged);
        }
        sum += shape.value * visible;
    }
    sum
}

/// The mean over a voxel. Each shape comes with its `level_change` over half a voxel.
fn voxel_mean<'a>(
    shapes: &[(&'a Shape, f64)],
    middle: Vector,
    voxel: Vector,
    near: &mut Vec<&'a Shape>,
) -> f64 {
    near.clear();
    let mut count = 1;
    for &(shape, change) in shapes {
        let level = shape.level(middle);
        if level > 1.0 + change {
            continue;
        } else if level > 1.0 - change {
            count = EDGE_SAMPLES;
        } else if shape.replaces {
            near.clear();
            count = 1;
        }
        near.push(shape);
    }
    let mut sum = 0.0;
    for z in samples(0.0, count) {
        for y in samples(0.0, count) {
            for x in samples(0.0, count) {
                sum += value_at(near, middle + voxel * Vector::new(x, y, z));
            }
        }
    }
    sum / count.pow(3) as f64
}

fn value_at(shapes: &[&Shape], point: Vector) -> f64 {
    let mut value = 0.0;
    for shape in shapes.iter().rev().filter(|shape| shape.level(point) <= 1.0) {
        value += shape.value;
        if shape.replaces {
            break;
        }
    }
    value
}
