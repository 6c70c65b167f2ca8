//! The image at half size, on its way from one workspace to the next.

use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use ndarray::{Array2, ArrayView1, Zip};
use pdfw_kernels::Real;
use tempfile::SpooledTempFile;

use crate::error::{Error, Result};
use crate::geometry::Grid;
use crate::scan::cubic_shares;
use crate::solver::arrays::X;
use crate::workspace::Workspace;

/// A fine voxel lies a quarter of the way from the coarse one that holds it to the next.
const WEIGHTS: [f32; 4] = cubic_shares(0.25);
/// Sharp edges are steepened by this part.
const STEEPER: f64 = 0.25;

pub(super) struct HalfImage {
    /// The voxels, `[y][x][z]`.
    file: SpooledTempFile,
    folder: PathBuf,
    shape: [usize; 3],
    norm: f64,
}

impl HalfImage {
    /// What [`enlarge`](Self::enlarge) holds for an image on this grid.
    pub fn working_bytes(half: &Grid) -> u64 {
        4 * 11 * (half.nx * half.nz) as u64
    }

    /// Keeps `X` in memory, or else in a nameless file in `folder`. `norm` is behind its steps.
    pub fn keep(
        space: &mut Workspace,
        norm: f64,
        folder: PathBuf,
        is_in_memory: bool,
    ) -> Result<Self> {
        let mut file =
            tempfile::spooled_tempfile_in(if is_in_memory { usize::MAX } else { 0 }, &folder);
        file.set_len(space.bytes_of(X)).map_err(failure(&folder))?;
        let shape = [space.model.nz, space.model.ny, space.model.nx];
        space.read_bytes(X, |plane| file.write_all(plane).map_err(failure(&folder)))?;
        file.rewind().map_err(failure(&folder))?;
        Ok(Self { file, folder, shape, norm })
    }

    /// The norm at full size, of which a few steps have `measured` a part. Those find the peak of
    /// the fine detail, which is broad. That of the coarse shapes is narrow, but is known from half
    /// size, where it is about twice as high.
    pub fn norm_given(&self, measured: f64) -> f64 {
        (0.56 * self.norm).max(1.3 * measured)
    }

    /// Sets `X` to it. Cubic interpolation leaves the edges twice as
    /// wide as they should be, so they are steepened as far as the data's `sharpness` calls for.
    pub fn enlarge(mut self, space: &mut Workspace, sharpness: f64) -> Result<()> {
        let ([nz, ny, nx], slices) = (self.shape, space.model.nz);
        // The last four planes that were read, each at its index modulo 4.
        let (mut planes, mut read) = (Array2::<f32>::zeros((4, nx * nz)), 0);
        let mut between = vec![0.0; nx * nz];
        let [mut taller, mut least, mut most] = [(); 3].map(|()| Array2::zeros((nx, slices)));
        let along_z: Vec<_> =
            (0..slices).map(|k| if nz == slices { [k; 4] } else { around(k, nz) }).collect();
        let steepness = (1.0 + STEEPER * sharpness) as f32;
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
                spread_along_y_and_z(near, &along_z, mix, &mut between, &mut taller);
                // The next plane has the same three coarse ones around it.
                if j.is_multiple_of(2) {
                    spread_along_y_and_z(near, &along_z, lowest, &mut between, &mut least);
                    spread_along_y_and_z(near, &along_z, highest, &mut between, &mut most);
                }
                for (i, stack) in plane.outer_iter_mut().enumerate() {
                    let stack = stack.into_slice().expect("z is fastest");
                    let [values, lows, highs] = [&taller, &least, &most].map(|all| {
                        around(i, nx)
                            .map(|at| &all.row(at).to_slice().expect("z is fastest")[..slices])
                    });
                    for (k, voxel) in stack[..slices].iter_mut().enumerate() {
                        let at = |[a, b, c, d]: [&[f32]; 4]| [a[k], b[k], c[k], d[k]];
                        *voxel = steepen(
                            mix(at(values)),
                            [lowest(at(lows)), highest(at(highs))],
                            steepness,
                        );
                    }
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
    combine: impl Fn([f32; 4]) -> f32,
    between: &mut [f32],
    out: &mut Array2<f32>,
) {
    let lines = Zip::from(&mut *between).and(a).and(b).and(c).and(d);
    lines.for_each(|out, a, b, c, d| *out = combine([*a, *b, *c, *d]));
    for (stack, mut out) in between.chunks(between.len() / out.nrows()).zip(out.rows_mut()) {
        for (value, slices) in out.iter_mut().zip(along_z) {
            *value = combine(slices.map(|at| stack[at]));
        }
    }
}

/// Moves a value away from the middle of its neighbours' range, but not out of it.
fn steepen(value: f32, [low, high]: [f32; 2], steepness: f32) -> f32 {
    let middle = 0.5 * (low + high);
    (middle + steepness * (value - middle)).limit(low, high)
}

/// Of a coarse voxel and its two neighbours.
fn lowest([a, b, c, _]: [f32; 4]) -> f32 {
    a.lesser(b).lesser(c)
}

fn highest([a, b, c, _]: [f32; 4]) -> f32 {
    a.greater(b).greater(c)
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

    #[test]
    fn steepening_narrows_an_edge_and_leaves_a_ramp_near_itself() {
        let enlarged = |coarse: [f32; 6], steepness: f32| {
            [4, 5, 6, 7].map(|fine| {
                let near = around(fine, 6).map(|at| coarse[at]);
                steepen(mix(near), [lowest(near), highest(near)], steepness)
            })
        };
        let [soft, steep] = [1.0, 1.25].map(|it| enlarged([0.0, 0.0, 0.0, 1.0, 1.0, 1.0], it));
        assert!(steep[0] == 0.0 && steep[1] < 0.7 * soft[1] && steep[2] == 1.0 - steep[1]);
        assert_eq!(
            enlarged([0.0, 1.0, 2.0, 3.0, 4.0, 5.0], 1.25),
            [1.6875, 2.3125, 2.6875, 3.3125]
        );
    }
}
