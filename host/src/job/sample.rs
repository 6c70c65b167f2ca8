//! A thin part of a scan that behaves like the whole, for trying values of λ on.

use std::ops::Range;

use super::region::{Object, hull};
use super::selection::Selection;
use crate::error::Result;
use crate::geometry::{Geometry, Grid};

/// The slices that the sample's rows span at the axis, unless slanted rays call for more.
const SLICES: f64 = 8.0;
/// One view in this many is held out, but at least two and at most 16.
const HELD_OUT_ONE_IN: usize = 8;

/// The sample, with some of its views held out.
pub(super) fn take(whole: &Selection, object: &Object) -> Result<Selection> {
    let (geometry, grid) = (whole.scan.geometry(), &whole.grid);
    let mut views = whole.views.clone();
    views.sort_unstable();
    let row_pitch = geometry.pitch_at_axis()[0];
    let seen = geometry.rows as f64 * row_pitch;
    let radius =
        object.radius.min((grid.nx as f64 * grid.dx).hypot(grid.ny as f64 * grid.dy) / 2.0);

    let mut rows = whole.window.rows.clone();
    if whole.geometry.rise() > 0.25 * seen {
        // Of a helix, the turns that see the middle slices.
        let middle = geometry.central_height(views[views.len() / 2]);
        let near: Vec<_> = views
            .iter()
            .copied()
            .filter(|&view| (geometry.central_height(view) - middle).abs() <= seen)
            .collect();
        views = if near.len() >= 2 * HELD_OUT_ONE_IN { near } else { views };
    } else {
        let middle = most_telling_row(geometry, views[0], grid, object);
        let mut count = (SLICES * (grid.dz / row_pitch).max(1.0)) as usize;
        while count < rows.len() {
            let first = middle.saturating_sub(count / 2).clamp(rows.start, rows.end - count);
            let [bottom, top] = heights(geometry, &views, &(first..first + count), radius);
            if top - bottom <= 2.0 * count as f64 * row_pitch {
                rows = first..first + count;
                break;
            }
            count *= 2;
        }
    }

    let slices = if rows == whole.window.rows && whole.geometry.rise() == 0.0 {
        0..grid.nz
    } else if geometry.has_a_slice_per_row(grid) {
        rows.clone()
    } else {
        let floor = grid.heights()[0];
        let [bottom, top] =
            heights(geometry, &views, &rows, radius).map(|height| (height - floor) / grid.dz);
        let first = ((bottom + 0.01) as usize).min(grid.nz - 1);
        first..((top - 0.01).ceil() as usize).clamp(first + 1, grid.nz)
    };
    let grid = grid
        .grown([-(slices.start as isize), 0, 0], [slices.end as isize - grid.nz as isize, 0, 0])?;

    let held_out = views.len().div_ceil(HELD_OUT_ONE_IN).clamp(2, 16).min(views.len() / 3);
    // They lie unevenly, so that no two are opposite or at right angles.
    let count = views.len() as f64;
    let places = (0..held_out).map(|n| {
        ((n as f64 + 0.3 + 0.4 * (0.618 * n as f64).fract()) / held_out as f64 * count) as usize
    });
    let unseen: Vec<usize> = places.rev().map(|place| views.remove(place)).collect();
    views.extend(unseen);
    whole.part(views, held_out, rows, grid)
}

/// The row with the most level rays, among those that cross the volume and much of the object.
fn most_telling_row(geometry: &Geometry, view: usize, grid: &Grid, object: &Object) -> usize {
    let bands = object.energies.iter().map(|(rows, energy)| ((rows.start + rows.end) / 2, *energy));
    let above_middle =
        |row: usize| (geometry.height_at_axis(view, row as f64) - grid.centre[2]).abs();
    let inside = bands.filter(|&(row, _)| above_middle(row) <= grid.nz as f64 * grid.dz / 2.0);
    let most = inside.clone().fold(0.0, |most, (_, energy)| energy.max(most));
    let slant =
        |row: usize| geometry.ray(view, row as f64, (geometry.columns - 1) as f64 / 2.0).1.z.abs();
    let telling = inside.filter(|&(_, energy)| energy >= 0.3 * most).map(|(row, _)| row);
    let order = |a: &usize, b: &usize| {
        slant(*a).total_cmp(&slant(*b)).then(above_middle(*a).total_cmp(&above_middle(*b)))
    };
    telling.min_by(order).unwrap_or(geometry.rows / 2)
}

/// The heights that these rows' rays reach within `radius` of the axis.
fn heights(geometry: &Geometry, views: &[usize], rows: &Range<usize>, radius: f64) -> [f64; 2] {
    let last = (geometry.columns - 1) as f64;
    let rays = views.iter().flat_map(|&view| {
        let of_row = move |row: usize| {
            [0.0, last / 2.0, last].map(|column| geometry.ray(view, row as f64 - 0.5, column))
        };
        [rows.start, rows.end].into_iter().flat_map(of_row)
    });
    hull(rays.flat_map(|ray| Geometry::heights_of(ray, radius)))
}
