//! Divides the volume along z into parts that can each be solved alone.

use std::ops::Range;

use super::region::{field_radius, hull};
use crate::geometry::{Geometry, Grid};

/// Some slices, and the rows and slices that are solved for their sake.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Part {
    pub wanted: Range<usize>,
    /// The rows that cross the axis within those. Each belongs to one part.
    pub own_rows: Range<usize>,
    pub rows: Range<usize>,
    pub slices: Range<usize>,
}

/// For each row of a detector, the lowest and the highest that its rays reach, in slices.
pub(crate) struct Reaches {
    rows: Vec<[f64; 2]>,
    slices: usize,
}

impl Reaches {
    /// A ray that reaches no further into a slice than this does so by rounding.
    const GRAZING: f64 = 0.01;

    pub fn new(geometry: &Geometry, grid: &Grid) -> Self {
        let views: Vec<_> = (0..geometry.views.len()).collect();
        let of_row = |row: usize| match geometry.has_a_slice_per_row(grid) {
            true => [row as f64, row as f64 + 1.0],
            false => heights(geometry, &views, &(row..row + 1), grid)
                .map(|height| (height - grid.heights()[0]) / grid.dz),
        };
        Self { rows: (0..geometry.rows).map(of_row).collect(), slices: grid.nz }
    }

    /// For the `wanted` slices and this many neighbours on each side. `None` if no row sees them.
    pub fn part(&self, wanted: Range<usize>, neighbours: usize) -> Option<Part> {
        // Beyond the volume's ends too, as FBP interpolates from the rows there.
        let spare = neighbours as f64 - Self::GRAZING;
        let [bottom, top] = [wanted.start as f64 - spare, wanted.end as f64 + spare];
        let rows = self.rows_where(|[low, high]| low < top && high > bottom)?;
        let [low, high] =
            hull(self.rows[rows.clone()].iter().flatten().copied().chain([bottom, top]));
        let slices = (low + Self::GRAZING) as usize..(high - Self::GRAZING).ceil() as usize;
        let is_own = |[low, high]: [f64; 2]| {
            wanted.contains(&(low.midpoint(high) as usize).min(self.slices - 1))
        };
        let own_rows = self.rows_where(is_own).unwrap_or(rows.start..rows.start);
        Some(Part { wanted, own_rows, rows, slices: slices.start..slices.end.min(self.slices) })
    }

    /// The same rows, but of the slices only the wanted and their neighbours. The rays cross others.
    pub fn open_part(&self, wanted: Range<usize>, neighbours: usize) -> Option<Part> {
        let slices =
            wanted.start.saturating_sub(neighbours)..self.slices.min(wanted.end + neighbours);
        Some(Part { slices, ..self.part(wanted, neighbours)? })
    }

    /// The part for these slices, if each has a row whose rays cross no other.
    pub fn level(&self, slices: Range<usize>) -> Option<Part> {
        let is_thin = |[low, high]: &[f64; 2]| high - low < 1.0 + Self::GRAZING;
        let part = self.part(slices, 0).filter(|_| self.rows.iter().all(is_thin));
        part.filter(|it| it.slices == it.wanted && it.rows.len() == it.slices.len())
    }

    fn rows_where(&self, is_taken: impl Fn([f64; 2]) -> bool) -> Option<Range<usize>> {
        let is_taken = |reach: &[f64; 2]| is_taken(*reach);
        Some(self.rows.iter().position(is_taken)?..self.rows.iter().rposition(is_taken)? + 1)
    }
}

/// The heights that these rows' rays reach within the field of view or the grid, in some of the views.
pub(crate) fn heights(
    geometry: &Geometry,
    views: &[usize],
    rows: &Range<usize>,
    grid: &Grid,
) -> [f64; 2] {
    let width = (grid.nx as f64 * grid.dx).max(grid.ny as f64 * grid.dy);
    let (last, radius) = ((geometry.columns - 1) as f64, field_radius(geometry).max(width / 2.0));
    let rays =
        views.iter().step_by(views.len().div_ceil(64)).chain(views.last()).flat_map(|&view| {
            let of_row = move |row: usize| {
                [0.0, last / 2.0, last].map(|column| geometry.ray(view, row as f64 - 0.5, column))
            };
            [rows.start, rows.end].into_iter().flat_map(of_row)
        });
    hull(rays.flat_map(|ray| Geometry::heights_of(ray, radius)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Detector, Orbit};

    #[test]
    fn level_rays_need_only_the_neighbours_and_rising_ones_what_they_cross() {
        let (degrees, grid) = (vec![0.0, 60.0, 120.0], Grid::new([100, 40, 40], [1.0; 3]).unwrap());
        let part = |orbit: Orbit, pitch: f64| {
            let geometry = Geometry::new(&orbit, &Detector::new(100, 40, pitch)).unwrap();
            Reaches::new(&geometry, &grid).part(70..80, 4).unwrap()
        };
        let level = part(Orbit::parallel(degrees.clone()), 1.0);
        assert_eq!([level.own_rows, level.rows, level.slices], [70..80, 66..84, 66..84]);
        // Heights of 16 to 34 are seen by rays that cross the axis at 16 / 1.1 to 34 / 0.9.
        let rising = part(Orbit::cone(200.0, 400.0, degrees), 2.0);
        assert_eq!([rising.own_rows, rising.rows, rising.slices], [70..80, 64..88, 62..92]);
    }
}
