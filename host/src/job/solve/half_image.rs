//! The image at half size, on its way from one workspace to the next.

use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use ndarray::{Array2, ArrayView1, Zip};
use tempfile::SpooledTempFile;

use super::driver::Driver;
use crate::error::{Error, Result};
use crate::geometry::Grid;
use crate::scan::cubic_shares;
use crate::solver::arrays::X;
use crate::workspace::Workspace;

/// A fine voxel lies a quarter of the way from the coarse one that holds it to the next.
const WEIGHTS: [f32; 4] = cubic_shares(0.25);

/// The norm at full size over that at half size, with a margin.
pub(super) const NORM_OF_DOUBLE: f64 = 0.56;

pub(crate) struct HalfImage {
    /// The voxels, `[y][x][z]`.
    file: SpooledTempFile,
    folder: PathBuf,
    shape: [usize; 3],
    norm: f64,
    pub fbp_seconds: f64,
}

impl HalfImage {
    /// What [`enlarge`](Self::enlarge) holds for an image on this grid.
    pub fn working_bytes(half: &Grid) -> u64 {
        4 * 7 * (half.nx * half.nz) as u64
    }

    /// Keeps `X` in memory, or else in a nameless file in `folder`.
    pub fn keep(
        space: &mut Workspace,
        driver: &Driver,
        folder: PathBuf,
        is_in_memory: bool,
    ) -> Result<Self> {
        let mut file =
            tempfile::spooled_tempfile_in(if is_in_memory { usize::MAX } else { 0 }, &folder);
        file.set_len(space.bytes_of(X)).map_err(failure(&folder))?;
        let shape = [space.model.nz, space.model.ny, space.model.nx];
        space.read_bytes(X, |plane| file.write_all(plane).map_err(failure(&folder)))?;
        file.rewind().map_err(failure(&folder))?;
        Ok(Self { file, folder, shape, norm: driver.run.norm, fbp_seconds: driver.fbp_seconds })
    }

    /// The norm at full size, of which a few steps have `measured` a part. Those find the peak of
    /// the fine detail, which is broad. That of the coarse shapes is narrow, but is known from half
    /// size, where it is about twice as high.
    pub fn norm_given(&self, measured: f64) -> f64 {
        (NORM_OF_DOUBLE * self.norm).max(1.3 * measured)
    }

    /// Sets `X` to it, by cubic interpolation.
    pub fn enlarge(mut self, space: &mut Workspace) -> Result<()> {
        let ([nz, ny, nx], slices) =
            (self.shape, space.model.share.as_ref().map_or(space.model.nz, |it| it.nz));
        // The last four planes that were read, each at its index modulo 4.
        let (mut planes, mut read) = (Array2::<f32>::zeros((4, nx * nz)), 0);
        let mut between = vec![0.0; nx * nz];
        let mut taller = Array2::zeros((nx, slices));
        let along_z: Vec<_> =
            (0..slices).map(|k| if nz == slices { [k; 4] } else { around(k, nz) }).collect();
        space.write_image(X, |first, block| {
            for (j, mut plane) in (first..).zip(block.permuted_axes([1, 2, 0]).outer_iter_mut()) {
                while read < ny.min(j.div_ceil(2) + 2) {
                    let values =
                        planes.row_mut(read % 4).into_slice().expect("a row is contiguous");
                    let bytes = bytemuck::cast_slice_mut(values);
                    self.file.read_exact(bytes).map_err(failure(&self.folder))?;
                    read += 1;
                }
                let near = around(j, ny).map(|at| planes.row(at % 4));
                spread_along_y_and_z(near, &along_z, &mut between, &mut taller);
                for (i, stack) in plane.outer_iter_mut().enumerate() {
                    let [a, b, c, d] = around(i, nx).map(|at| taller.row(at));
                    let stacks = Zip::from(stack).and(a).and(b).and(c).and(d);
                    stacks.for_each(|out, a, b, c, d| *out = mix([*a, *b, *c, *d]));
                }
            }
            Ok(())
        })
    }
}

/// Sets `out`, whose stacks are coarse along x alone, from the four coarse `planes` around it.
fn spread_along_y_and_z(
    [a, b, c, d]: [ArrayView1<f32>; 4],
    along_z: &[[usize; 4]],
    between: &mut [f32],
    out: &mut Array2<f32>,
) {
    let lines = Zip::from(&mut *between).and(a).and(b).and(c).and(d);
    lines.for_each(|out, a, b, c, d| *out = mix([*a, *b, *c, *d]));
    for (stack, mut out) in between.chunks(between.len() / out.nrows()).zip(out.rows_mut()) {
        for (value, slices) in out.iter_mut().zip(along_z) {
            *value = mix(slices.map(|at| stack[at]));
        }
    }
}

/// Of `count` coarse voxels, those that [`WEIGHTS`] apply to for a fine one. The second holds it.
fn around(fine: usize, count: usize) -> [usize; 4] {
    let side = if fine.is_multiple_of(2) { -1 } else { 1 };
    [-1, 0, 1, 2].map(|step| (fine / 2).saturating_add_signed(side * step).min(count - 1))
}

fn mix([a, b, c, d]: [f32; 4]) -> f32 {
    WEIGHTS[0] * a + WEIGHTS[1] * b + WEIGHTS[2] * c + WEIGHTS[3] * d
}

fn failure(folder: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::of_scratch_file(&error, folder)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parabola_is_enlarged_exactly() {
        let parabola = |place: f32| 3.0 + place * (0.5 - 0.25 * place);
        for fine in 4..16 {
            let found = mix(around(fine, 10).map(|coarse| parabola(2.0 * coarse as f32 + 1.0)));
            assert!((found - parabola(fine as f32 + 0.5)).abs() < 1e-4, "voxel {fine}");
        }
    }
}
