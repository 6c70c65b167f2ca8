//! The projectors for views in any position, with one thread for each voxel.

use super::cells::touched;
use super::hardware::{add_atomically, fetch};
use super::quick::Quick;
use crate::Real;
use crate::footprint::{Purpose, Tilted, VoxelFootprint};
use crate::gpu::Projection;

/// Calls `visit` with the address of each column that a voxel covers, a row, and the element of A.
#[inline(always)]
unsafe fn for_each_pixel(
    job: &Projection,
    purpose: &Purpose,
    [i, plane, k]: [u32; 3],
    mut visit: impl FnMut(u64, i64, f32),
) {
    for number in 0..job.views {
        let view = &*(job.table as *const Tilted).add(number as usize);
        let VoxelFootprint { columns, rows, gain } =
            view.footprint(i as f32, (job.first_plane + plane) as f32, Quick(k as f32), purpose);
        let touched_rows = touched(&rows, job.rows);
        for column in touched(&columns, job.columns) {
            let line = job.column(number, column as u32);
            let weight = gain * columns.share(Quick(column as f32));
            let mut below = rows.integral_to(Quick(touched_rows.start as f32));
            for row in touched_rows.clone() {
                let above = rows.integral_to(Quick((row + 1) as f32));
                visit(line, row.into(), (weight * (above - below)).0);
                below = above;
            }
        }
    }
}

/// Always adds. Here no footprint is shared, so gathering would work out each about ten times over;
/// this is the one kernel that scatters.
#[inline(always)]
pub unsafe fn project(job: &Projection) {
    let Some(voxel) = job.own_voxel() else { return };
    let value = fetch(job.stack(voxel[0], voxel[1]), voxel[2].into());
    if value != 0.0 && (job.slices[0]..job.slices[1]).contains(&voxel[2]) {
        for_each_pixel(job, &Purpose::MATCHED, voxel, |column, row, weight| {
            add_atomically(column, row, weight * value);
        });
    }
}

#[inline(always)]
pub unsafe fn backproject(job: &Projection) {
    let Some(voxel) = job.own_voxel() else { return };
    let mut sum = 0.0;
    for_each_pixel(job, &job.purpose, voxel, |column, row, weight| {
        sum = fetch(column, row).fma(weight, sum);
    });
    job.put_voxel(voxel, sum);
}
