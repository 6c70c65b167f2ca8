//! The projectors for views in any position, with one thread for each voxel.

use super::cells::touched;
use super::hardware::{add_atomically, element, fetch};
use crate::Real;
use crate::footprint::{Purpose, Tilted};
use crate::gpu::Projection;

/// Calls `visit` with the address of each column that a voxel shades, a row, and the element of A.
#[inline(always)]
unsafe fn for_each_pixel(
    job: &Projection,
    purpose: &Purpose,
    [i, plane, k]: [u32; 3],
    mut visit: impl FnMut(u64, i64, f32),
) {
    for number in 0..job.views {
        let view = &*(job.table as *const Tilted).add(number as usize);
        let patch = view.footprint(i as f32, (job.first_plane + plane) as f32, k as f32, purpose);
        let rows = touched(patch.rows.start(), patch.rows.end(), 0..job.rows as i32);
        for column in touched(patch.columns.start(), patch.columns.end(), 0..job.columns as i32) {
            let line = i64::from(number * job.columns + column as u32) * i64::from(job.rows);
            let weight = patch.gain * patch.columns.share(column as f32);
            let mut below = patch.rows.integral_to(rows.start as f32);
            for row in rows.clone() {
                let above = patch.rows.integral_to((row + 1) as f32);
                visit(element(job.data, line), row.into(), weight * (above - below));
                below = above;
            }
        }
    }
}

/// Always adds. Here no shadow is shared, so gathering would work out each about ten times over;
/// this is the one kernel that scatters.
#[inline(always)]
pub unsafe fn project(job: &Projection) {
    let Some(voxel) = job.own_voxel() else { return };
    let value = fetch(job.image, job.voxel_index(voxel));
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
