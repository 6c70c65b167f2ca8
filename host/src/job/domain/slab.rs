//! `--slices`: a few slices of the volume, from no more of the scan than they need.

use std::ops::Range;

use super::parts::Reaches;
use super::region::{Region, field_radius, hull};
use crate::error::Result;
use crate::geometry::{Geometry, Grid};
use crate::job::request::Slices;
use crate::scan::Scan;

/// The regulariser ties a slice to its neighbours, so this many more are solved on each side.
pub(crate) const NEIGHBOURS: usize = 4;
/// The detector rows that are kept beyond those that see the slices.
const SPARE_ROWS: usize = 2;

/// A scan whose volume is the wanted slices and their neighbours.
#[derive(Clone)]
pub(crate) struct Slab {
    pub scan: Scan,
    /// Which of its slices are the wanted ones.
    pub wanted: Range<usize>,
}

impl Slab {
    /// For slices of the volume `whole`. `scan` has its final geometry. Only a regularised solve
    /// needs the neighbours.
    pub fn new(scan: &Scan, whole: &Grid, slices: Slices, is_regularised: bool) -> Result<Self> {
        let (wanted, reach) = (slices.within(whole.nz)?, NEIGHBOURS * usize::from(is_regularised));
        let solved = wanted.start.saturating_sub(reach)..whole.nz.min(wanted.end + reach);
        let (grid, geometry) = (slices_of(whole, &solved)?, scan.geometry());
        let level = Reaches::new(geometry, whole).level(solved.clone());
        let is_straight = geometry.has_a_slice_per_row(whole) || scan.straightening_reach() == 0;
        let part = if let Some(level) = level.filter(|_| is_straight && solved.len() < whole.nz) {
            scan.clone().cropped(level.rows)
        } else if scan.sample_step() > 1 {
            let rows = rows_through(geometry, &grid, SPARE_ROWS + scan.straightening_reach());
            log::info!("only rows {}:{} of each view see these slices", rows.start, rows.end);
            scan.clone().cropped(rows)
        } else {
            // A small scan is calibrated whole, and so gets the very corrections of a whole run.
            scan.clone()
        };
        let wanted = wanted.start - solved.start..wanted.end - solved.start;
        Ok(Self { scan: part.with_grid(grid), wanted })
    }

    /// The same voxels are solved for, and the neighbours are left out of the output.
    pub(crate) fn narrow(&self, mut region: Region) -> Result<Region> {
        region.output = slices_of(&region.output, &self.wanted)?;
        region.offset[0] += self.wanted.start;
        Ok(region)
    }
}

pub(crate) fn slices_of(grid: &Grid, slices: &Range<usize>) -> Result<Grid> {
    grid.grown([-(slices.start as isize), 0, 0], [slices.end as isize - grid.nz as isize, 0, 0])
}

/// The detector rows whose rays may cross the grid in some view, and `spare` more on each side.
fn rows_through(geometry: &Geometry, grid: &Grid, spare: usize) -> Range<usize> {
    let [low, high] = grid.heights();
    let corners = (grid.nx as f64 * grid.dx).hypot(grid.ny as f64 * grid.dy) / 2.0;
    let radius = field_radius(geometry).max(corners + grid.centre[0].hypot(grid.centre[1]));
    let (views, last) = (geometry.views.len(), (geometry.columns - 1) as f64);
    let crosses = |row: &usize| {
        let rays = (0..views).step_by(views.div_ceil(64)).chain([views - 1]).flat_map(|view| {
            [0.0, last / 2.0, last].map(|column| geometry.ray(view, *row as f64, column))
        });
        let [bottom, top] = hull(rays.flat_map(|ray| Geometry::heights_of(ray, radius)));
        let half_row = geometry.views[0].v.length() / 2.0;
        bottom - half_row <= high && top + half_row >= low
    };
    let rows = 0..geometry.rows;
    match rows.clone().find(crosses).zip(rows.clone().rfind(crosses)) {
        Some((first, last)) => first.saturating_sub(spare)..rows.end.min(last + 1 + spare),
        None => rows,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Detector, Orbit};

    #[test]
    fn the_rows_of_a_slab_are_those_that_its_near_and_far_edges_land_on() -> Result<()> {
        let degrees = (0..90).map(|view| 4.0 * f64::from(view)).collect();
        let cone =
            Geometry::new(&Orbit::cone(100.0, 200.0, degrees), &Detector::new(201, 41, 1.0))?;
        // Its corners are 25 from the axis, so z = 19.5 to 20.5 is magnified 1.6 to 2.67 times.
        let grid = Grid::new([1, 30, 40], [1.0; 3])?.with_centre([20.0, 0.0, 0.0])?;
        // That is rows 131 to 155. The next is kept too, as a row is given its height on the detector.
        assert_eq!(rows_through(&cone, &grid, 0), 131..157);
        Ok(())
    }
}
