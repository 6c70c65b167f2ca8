//! The upright projectors for too few rows or slices to fill a warp, whose lanes then run across
//! the columns or along x.

use super::cells::{integrate, touched};
use super::hardware::{advance, fetch, lane, place, sum_lanes};
use super::quick::Quick;
use super::wedge::Wedge;
use crate::Real;
use crate::footprint::Purpose;
use crate::gpu::{Projection, THREADS_PER_RAY, WARP};

/// The grid's x runs over columns, y over rows and z over views.
///
/// A warp takes 8 columns and 4 steps at a time, so it reads a compact patch of the image
/// whichever way the rays run.
#[inline(always)]
pub unsafe fn project(job: &Projection) {
    const COLUMNS: u32 = WARP / THREADS_PER_RAY;
    let [thread, row, number] = place();
    let (column, phase) = (thread / WARP * COLUMNS + lane() % COLUMNS, lane() / COLUMNS);
    let view = job.upright(number);
    let mut sum = 0.0;
    if column < job.columns {
        let wedge = Wedge::new(&view, column..column + 1, job);
        let mut step = wedge.steps.start + phase as i32;
        while step < wedge.steps.end {
            for sideways in wedge.at(step, 1) {
                let [i, j] = wedge.stack(step, sideways);
                let footprint = view.footprint(Quick(i as f32), j as f32, &Purpose::MATCHED);
                let slices_per_row = Quick(1.0) / footprint.rows_per_slice;
                let start = (Quick(row as f32) - footprint.bottom) * slices_per_row;
                let stack = job.stack(i as u32, j as u32 - job.first_plane);
                let slices = job.slices[0] as i32..job.slices[1] as i32;
                let voxel = |k| fetch(advance(stack, k, 4), 0);
                let weight = footprint.gain * footprint.columns.share(Quick(column as f32));
                sum = integrate(start.0, slices_per_row.0, slices, voxel)
                    .fma((weight * footprint.rows_per_slice).0, sum);
            }
            step += THREADS_PER_RAY as i32;
        }
    }
    let sum = sum_lanes(sum, COLUMNS);
    if column < job.columns && phase == 0 {
        job.put_pixel(&view, [number, column, row], sum);
    }
}

/// The grid's x runs over a plane's voxels, and y over the planes.
#[inline(always)]
pub unsafe fn backproject(job: &Projection) {
    let Some([i, plane, slice]) = job.own_voxel() else { return };
    let (rows, is_fbp) = (job.rows as i32, job.purpose.is_fbp());
    let mut sum = 0.0;
    for number in 0..job.views {
        let view = job.upright(number);
        let footprint =
            view.footprint(Quick(i as f32), (job.first_plane + plane) as f32, &job.purpose);
        let (profile, columns) = (footprint.columns, touched(&footprint.columns, job.columns));
        let across = |row: i32| {
            let pixels = advance(job.column(number, 0), row.min(rows - 1).max(0), 4);
            let mut edge = Quick(columns.start as f32);
            let (mut before, mut sum) = (profile.integral_to(edge), Quick(0.0));
            for column in columns.clone() {
                let mut pixel = Quick(fetch(advance(pixels, column * rows, 4), 0));
                if view.is_cone() && !is_fbp {
                    pixel = pixel * view.secant(edge.0, Quick(row as f32));
                }
                edge = edge + 1.0;
                let integral = profile.integral_to(edge);
                (before, sum) = (integral, pixel.fma(integral - before, sum));
            }
            sum.0
        };
        let share = job.purpose.turns.weight(Quick(slice as f32 + 0.5), view.turns_slice);
        // In FDK, the first and last rows stand in for those beyond the detector.
        let beyond = if is_fbp && view.is_cone() { 1 << 29 } else { 0 };
        if share.0 > 0.0 {
            let start = Quick(slice as f32).fma(footprint.rows_per_slice, footprint.bottom);
            sum = integrate(start.0, footprint.height.0, -beyond..rows + beyond, across)
                .fma((share * footprint.gain).0, sum);
        }
    }
    job.put_voxel([i, plane, slice], sum);
}
