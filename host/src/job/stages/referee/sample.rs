//! Thin slabs of a scan that behave like the whole, with some of their views held out.

use std::f64::consts::PI;
use std::ops::Range;

use crate::error::Result;
use crate::geometry::Geometry;
use crate::job::domain::{heights, slices_of};
use crate::job::system::Selection;

/// The slices that a slab's rows span at the axis, if its rays are level and if they rise. With
/// those that rising rays reach besides, both fill the CPU's vectors.
pub(super) const SLICES: [f64; 2] = [8.0, 12.0];
/// A slab holds the object if its line integrals are this part of the largest slab's.
const FAINTEST: f64 = 0.05;
/// One direction in this many is held out, and at least two.
const ONE_IN: usize = 8;
/// Directions that are nearer than this part of the usual step are twins.
const TWINS: f64 = 0.25;

/// Up to two slabs, the lighter first. There are none if the views are too few to spare any.
pub(super) fn take(whole: &Selection, is_brief: bool) -> Result<Vec<Selection>> {
    let (geometry, grid, window) = (whole.scan.geometry(), &whole.grid, &whole.window.rows);
    let mut views = whole.views.clone();
    views.sort_unstable();
    let row_pitch = geometry.pitch_at_axis()[0];
    let seen = geometry.rows as f64 * row_pitch;
    let is_helix = whole.geometry.rise() > 0.25 * seen;
    if is_helix {
        // The turns that see the middle slices.
        let middle = geometry.central_height(views[views.len() / 2]);
        let mut near = views.clone();
        near.retain(|&view| (geometry.central_height(view) - middle).abs() <= seen);
        views = if near.len() >= 2 * ONE_IN { near } else { views };
    }
    let unseen = held_out(geometry, &views);
    if unseen.is_empty() {
        return Ok(Vec::new());
    }
    let reach = |rows: &Range<usize>| heights(geometry, &views, rows, grid);
    let bands = if is_helix { vec![window.clone()] } else { bands(whole, is_brief, &reach) };

    let mut ordered = views.clone();
    ordered.retain(|view| unseen.binary_search(view).is_err());
    ordered.extend(&unseen);
    let slab = |rows: Range<usize>| {
        let slices = if rows == *window && !is_helix {
            0..grid.nz
        } else if geometry.has_a_slice_per_row(grid) {
            rows.clone()
        } else {
            let [bottom, top] = reach(&rows).map(|height| (height - grid.heights()[0]) / grid.dz);
            let first = ((bottom + 0.01) as usize).min(grid.nz - 1);
            first..((top - 0.01).ceil() as usize).clamp(first + 1, grid.nz)
        };
        whole.part(ordered.clone(), unseen.len(), rows, slices_of(grid, &slices)?)
    };
    bands.into_iter().map(slab).collect()
}

/// Of the bands of rows whose rays stay about level and cross the object, those a quarter and three
/// quarters of the way from the lightest to the heaviest. `reach` gives the heights that rows see.
fn bands(
    whole: &Selection,
    is_brief: bool,
    reach: &dyn Fn(&Range<usize>) -> [f64; 2],
) -> Vec<Range<usize>> {
    let (window, grid) = (&whole.window.rows, &whole.grid);
    let row_pitch = whole.geometry.pitch_at_axis()[0];
    let is_stack = whole.geometry.has_a_slice_per_row(grid);
    let thickness = |rows: &Range<usize>| {
        let [bottom, top] = reach(rows);
        if is_stack { 1.0 } else { (top - bottom) / (rows.len() as f64 * row_pitch) }
    };
    let is_inside = |rows: &Range<usize>| {
        let ([bottom, top], [floor, ceiling]) = (reach(rows), grid.heights());
        is_stack || bottom > floor - row_pitch && top < ceiling + row_pitch
    };
    let energy = |rows: &Range<usize>| {
        whole.survey.energies[rows.start - window.start..rows.end - window.start]
            .iter()
            .sum::<f64>()
    };
    let rows_per_slice = if is_stack { 1.0 } else { (grid.dz / row_pitch).max(1.0) };
    let mut count = (SLICES[usize::from(thickness(window) > 1.001)] * rows_per_slice) as usize;
    while 2 * count <= window.len() {
        // One band lies in the middle, where a cone's rays are most level.
        let first = window.start + (window.len() - count) / 2 % count;
        let all = (first..=window.end - count).step_by(count).map(|start| start..start + count);
        let mut bands: Vec<_> = all.filter(is_inside).collect();
        let most = bands.iter().map(energy).fold(0.0, f64::max);
        bands.retain(|rows| energy(rows) >= FAINTEST.powi(2) * most && thickness(rows) <= 2.0);
        // Slices that overflow one vector double the time.
        let is_thin = |rows: &Range<usize>| thickness(rows) * SLICES[1] <= 15.0;
        if is_brief && bands.iter().any(is_thin) {
            bands.retain(is_thin);
        }
        bands.sort_by(|a, b| energy(a).total_cmp(&energy(b)));
        if let Some(last) = bands.len().checked_sub(1) {
            let mut taken = vec![bands[last / 4].clone(), bands[last - last / 4].clone()];
            // A slab whose line integrals are within a tenth of the other's would tell nothing new.
            taken.dedup_by(|heavier, lighter| energy(heavier) < 1.21 * energy(lighter));
            return taken;
        }
        count *= 2;
    }
    vec![window.clone()]
}

/// Some of these views, in order. A view with a twin at the same or the opposite angle is not
/// unseen, so twins are held out together.
fn held_out(geometry: &Geometry, views: &[usize]) -> Vec<usize> {
    let [row, column] = [geometry.rows, geometry.columns].map(|count| (count - 1) as f64 / 2.0);
    let turns_about_z = geometry.stands_along_z();
    let direction = |place: usize| match turns_about_z {
        true => geometry.ray(views[place], row, column).1.truncate().to_angle().rem_euclid(PI),
        false => PI * place as f64 / views.len() as f64,
    };
    let mut sorted: Vec<(f64, usize)> =
        (0..views.len()).map(|at| (direction(at), views[at])).collect();
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let gap = |from: f64, to: f64| (to - from).rem_euclid(PI);
    let before = |at: usize| gap(sorted[(at + sorted.len() - 1) % sorted.len()].0, sorted[at].0);
    let gaps: Vec<f64> = (0..sorted.len()).map(before).collect();
    // The widest gap may be a missing wedge. Near ties go to the first, whatever the rounding.
    let widest = gaps.iter().copied().fold(0.0, f64::max);
    let start = gaps.iter().position(|gap| *gap > 0.99 * widest).unwrap_or(0);
    sorted.rotate_left(start);
    // Weighted by their length, the gaps between twins do not count.
    let squares = gaps.iter().map(|gap| gap * gap).sum::<f64>() - widest * widest;
    let step = squares / (PI - widest);
    let directions: Vec<_> = sorted.chunk_by(|a, b| gap(a.0, b.0) < TWINS * step).collect();
    if directions.len() < ONE_IN || !step.is_normal() {
        return Vec::new();
    }
    let count = directions.len().div_ceil(ONE_IN).max(2);
    // They lie unevenly, so that a regular object cannot hide from all of them.
    let place = |n: usize| (n as f64 + 0.3 + 0.4 * (0.618 * n as f64).fract()) / count as f64;
    let chosen = (0..count).flat_map(|n| directions[(place(n) * directions.len() as f64) as usize]);
    let mut unseen: Vec<usize> = chosen.map(|(_, view)| *view).collect();
    unseen.sort_unstable();
    unseen
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Detector, Orbit};

    fn held_out_of(degrees: Vec<f64>) -> Vec<f64> {
        let geometry = Geometry::new(&Orbit::parallel(degrees.clone()), &Detector::new(1, 9, 1.0));
        let views: Vec<_> = (0..degrees.len()).collect();
        held_out(&geometry.unwrap(), &views).into_iter().map(|view| degrees[view]).collect()
    }

    #[test]
    fn twins_are_held_out_together() {
        let steps = |count: u32, step: f64| (0..count).map(move |n| f64::from(n) * step);
        let thrice = steps(32, 180.0 / 32.0).flat_map(|it| [it, it + 0.01, it]).collect();
        for (degrees, twins) in [(steps(64, 360.0 / 64.0).collect(), 2), (thrice, 3)] {
            let unseen = held_out_of(degrees);
            let near = |a: &f64| {
                unseen.iter().filter(|b| (a - *b).to_radians().sin().abs() < 1e-3).count()
            };
            assert!(
                unseen.len() == 4 * twins && unseen.iter().all(|it| near(it) == twins),
                "{unseen:?}"
            );
        }
        assert_eq!(held_out_of(steps(63, 360.0 / 63.0).collect()).len(), 8);
    }

    #[test]
    fn the_ends_of_an_arc_stay_and_few_directions_spare_none() {
        let unseen = held_out_of((0..61).map(|n| f64::from(2 * n - 60)).collect());
        assert!(unseen.len() == 8 && unseen.iter().all(|it| it.abs() < 60.0), "{unseen:?}");
        assert!(held_out_of(vec![5.0; 40]).is_empty());
        assert!(held_out_of((0..14).map(|n| f64::from(n) * 360.0 / 14.0).collect()).is_empty());
    }
}
