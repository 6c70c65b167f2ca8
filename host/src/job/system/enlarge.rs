//! Interpolates an image that was solved in coarser voxels than the user stated.

use ndarray::{Array2, Array3, ArrayView3, Axis};

use crate::error::Result;
use crate::geometry::Grid;
use crate::solver::arrays::X;
use crate::workspace::Workspace;

/// What [`read_enlarged`] holds.
pub(crate) fn enlarging_bytes(fine: &Grid) -> u64 {
    4 * 3 * (fine.nx * fine.nz) as u64
}

/// Shows `take` each plane of the `fine` grid, from the image in `X` on the `coarse` one.
pub(super) fn read_enlarged(
    space: &mut Workspace,
    [coarse, fine]: [&Grid; 2],
    mut take: impl FnMut([usize; 3], ArrayView3<f32>) -> Result<()>,
) -> Result<()> {
    let [along_z, along_y, along_x] = [0, 1, 2].map(|axis| between(coarse, fine, axis));
    let mut planes = [(); 2].map(|()| Array2::<f32>::zeros((fine.nz, fine.nx)));
    let (mut mixed, mut next) = (Array3::zeros((fine.nz, 1, fine.nx)), 0);
    space.read_image(X, |first, block| {
        for (j, plane) in (first..).zip(block.axis_iter(Axis(1))) {
            for ((k, i), value) in planes[j % 2].indexed_iter_mut() {
                let in_slice = |k| mix(along_x[i], |i| plane[[k, i]]);
                *value = mix(along_z[k], in_slice);
            }
            while let Some(&(near, share)) = along_y.get(next).filter(|it| it.0[1] <= j) {
                let [below, above] = near.map(|j| &planes[j % 2]);
                let lines =
                    ndarray::Zip::from(mixed.index_axis_mut(Axis(1), 0)).and(below).and(above);
                lines.for_each(|value, below, above| *value = below + share * (above - below));
                take([0, next, 0], mixed.view())?;
                next += 1;
            }
        }
        Ok(())
    })
}

/// The two coarse voxels around a fine one, and the share of the second.
type Between = ([usize; 2], f32);

fn between(coarse: &Grid, fine: &Grid, axis: usize) -> Vec<Between> {
    let [(last, size, centre), (fine_last, fine_size, fine_centre)] = [coarse, fine]
        .map(|grid| ((grid.shape()[axis] - 1) as f64, grid.spacing()[axis], grid.centre()[axis]));
    let around = |index: usize| {
        let place = fine_centre - centre + (index as f64 - fine_last / 2.0) * fine_size;
        let place = (place / size + last / 2.0).clamp(0.0, last);
        ([place.floor(), place.ceil()].map(|it| it as usize), place.fract() as f32)
    };
    (0..fine.shape()[axis]).map(around).collect()
}

fn mix(([below, above], share): Between, value: impl Fn(usize) -> f32) -> f32 {
    value(below) + share * (value(above) - value(below))
}
