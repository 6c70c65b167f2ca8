//! A geometry's own views, as the footprints take them.

use pdfw_kernels::footprint::{Tilted, Upright};

use crate::error::{Result, ensure};
use crate::geometry::{Beam, DetectorShape, Geometry, Grid, Vector, View};

/// Every view in the form that suits any position, and in the faster one if all are upright.
pub(super) fn views(
    geometry: &Geometry,
    grid: &Grid,
) -> Result<(Vec<Tilted>, Option<Vec<Upright>>)> {
    let views = geometry.views.len();
    let mut tilted = Vec::with_capacity(views);
    let mut upright = Some(Vec::with_capacity(views));
    for (index, view) in geometry.views.iter().enumerate() {
        let frame = Frame::new(geometry, grid, view);
        ensure!(
            frame.faces(grid),
            "the volume, {} by {} by {} across, reaches the source in view {index}; check that \
                 the voxel size and source_to_axis are in the same unit, or make the volume smaller",
            grid.nx as f64 * grid.dx,
            grid.ny as f64 * grid.dy,
            grid.nz as f64 * grid.dz
        );
        frame.check_scale(grid)?;
        match (&mut upright, frame.upright(geometry, grid, view)) {
            (Some(all), Some(one)) => all.push(one),
            _ => upright = None,
        }
        tilted.push(frame.tilted(geometry, grid));
    }
    ensure!(
        upright.is_some() || geometry.beam != Beam::Fan,
        "a fan beam needs level rows that rise along +z; for a tilted detector use beam = \"cone\""
    );
    if geometry.has_a_slice_per_row(grid) {
        for view in upright.iter_mut().flatten() {
            (view.centre_row, view.source_slice, view.turns_slice) = (0.0, 0.0, 0.0);
            (view.rows_per_slice, view.row_slope) = (1.0, 0.0);
        }
    }
    Ok((tilted, upright))
}

/// [`Tilted`] in double precision.
struct Frame {
    across: [f64; 4],
    up: [f64; 4],
    depth: [f64; 4],
    focal: f64,
    centre_column: f64,
    centre_row: f64,
    source_slice: f64,
    row_slope: f64,
}

impl Frame {
    /// Shifts of less than this many pixels, anywhere in the volume, are rounding in the input.
    const NEGLIGIBLE: f64 = 2e-3;

    fn new(geometry: &Geometry, grid: &Grid, view: &View) -> Self {
        let parallel = geometry.beam == Beam::Parallel;
        let (normal, distance) = view.normal_from_source();
        let ray = if parallel { view.source.normalize() } else { normal };
        // Dotted with a displacement, these give its columns and rows, whatever it has of `ray`.
        let volume = view.u.dot(view.v.cross(ray));
        let (to_columns, to_rows) = (view.v.cross(ray) / volume, ray.cross(view.u) / volume);

        let origin = if parallel { view.middle } else { view.source };
        let corner = grid.position([0.0; 3]) - origin;
        let on_grid = |along: Vector| {
            [along.x * grid.dx, along.y * grid.dy, along.z * grid.dz, along.dot(corner)]
        };
        let focal = if parallel { 1.0 } else { distance / view.u.length() };
        let at_axis = origin + ray * (Vector::from(grid.centre) - origin).dot(ray);
        let has_slope = geometry.beam == Beam::Cone;
        Self {
            across: on_grid(to_columns / focal),
            up: on_grid(to_rows),
            depth: if parallel { [0.0, 0.0, 0.0, 1.0] } else { on_grid(normal / distance) },
            focal,
            centre_column: geometry.columns as f64 / 2.0 + (origin - view.middle).dot(to_columns),
            centre_row: geometry.rows as f64 / 2.0 + (origin - view.middle).dot(to_rows),
            source_slice: (at_axis.z - grid.heights()[0]) / grid.dz,
            row_slope: if has_slope { view.v.length() / distance } else { 0.0 },
        }
    }

    /// Whether every voxel lies ahead of the source.
    fn faces(&self, grid: &Grid) -> bool {
        let nearest = |axis: usize, count: usize| {
            (self.depth[axis] * -0.5).min(self.depth[axis] * (count as f64 - 0.5))
        };
        nearest(0, grid.nx) + nearest(1, grid.ny) + nearest(2, grid.nz) + self.depth[3] > 0.0
    }

    /// Beyond this range single precision cannot place a footprint, and the units are surely mixed.
    fn check_scale(&self, grid: &Grid) -> Result<()> {
        let length = |factors: &[f64; 4]| Vector::from_slice(factors).length();
        let middle = Vector::new(grid.nx as f64, grid.ny as f64, grid.nz as f64) / 2.0 - 0.5;
        let depth = Vector::from_slice(&self.depth).dot(middle) + self.depth[3];
        let at_detector = [length(&self.across) * self.focal, length(&self.up)];
        for pixels in at_detector.into_iter().flat_map(|pixels| [pixels, pixels / depth]) {
            ensure!(
                (1e-5..1e5).contains(&pixels),
                "a voxel is {pixels:.1e} pixels across; give the voxel size, the pitch and the \
                 distances in the same unit"
            );
        }
        Ok(())
    }

    /// [`Tilted::ray`]. It is the cross product of the gradients of a footprint's column and row,
    /// without their powers of the magnification.
    fn ray(&self, grid: &Grid) -> [[f64; 2]; 3] {
        let [a, b, d] = [self.across, self.up, self.depth].map(|it| Vector::from_slice(&it));
        let at_first_voxel =
            a.cross(b) * self.depth[3] + b.cross(d) * self.across[3] + d.cross(a) * self.up[3];
        let (slope, sides) = (a.cross(b).dot(d), [grid.dx, grid.dy, grid.dz]);
        [0, 1, 2].map(|axis| [slope, at_first_voxel[axis]].map(|it| it * self.focal * sides[axis]))
    }

    fn tilted(&self, geometry: &Geometry, grid: &Grid) -> Tilted {
        Tilted {
            across: single(self.across),
            up: single(self.up),
            depth: single(self.depth),
            focal: self.focal as f32,
            centre_column: self.centre_column as f32,
            centre_row: self.centre_row as f32,
            source_slice: self.source_slice as f32,
            ray: self.ray(grid).map(single),
            all_slices: [0.0, (grid.nz - 1) as f32],
            cone_rows: if geometry.beam == Beam::Cone { geometry.rows as f32 } else { 0.0 },
            is_arc: u32::from(geometry.detector_shape == DetectorShape::Arc),
        }
    }

    fn upright(&self, geometry: &Geometry, grid: &Grid, view: &View) -> Option<Upright> {
        let Self { across: a, up: b, depth: d, .. } = *self;
        let (width, height) = (geometry.columns.max(geometry.rows) as f64, grid.nz as f64);
        let lean = (a[2].abs() * self.focal + d[2].abs() * width) * height;
        let slope = b[0].abs() * grid.nx as f64 + b[1].abs() * grid.ny as f64;
        if lean + slope > Self::NEGLIGIBLE || view.v.z <= 0.0 {
            return None;
        }
        let Tilted { focal, centre_column, centre_row, source_slice, is_arc, .. } =
            self.tilted(geometry, grid);
        Some(Upright {
            across: single([a[0], a[1], a[3]]),
            depth: single([d[0], d[1], d[3]]),
            focal,
            centre_column,
            centre_row,
            source_slice,
            turns_slice: source_slice,
            rows_per_slice: b[2] as f32,
            row_slope: self.row_slope as f32,
            voxel: single([grid.dx, grid.dy]),
            is_arc,
        })
    }
}

fn single<const N: usize>(numbers: [f64; N]) -> [f32; N] {
    numbers.map(|number| number as f32)
}
