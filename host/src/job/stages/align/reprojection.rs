//! Matching each frame to the projection of a coarse volume, while that volume is being fitted.
//!
//! The volume is fitted by SART. A subset of the views is matched just before it is used, when the
//! volume holds the least of it and the most of all the others.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, Zip};
use pdfw_kernels::rules::{Bounds, ScaledDescend};

use crate::backend::Model;
use crate::error::Result;
use crate::geometry::{Beam, Geometry, Grid};
use crate::job::domain::default_grid;
use crate::job::system::Runner;
use crate::plan::{Buffer, Candidate, Layout, Need, Use};
use crate::progress::Stage;
use crate::scan::{FrameReader, Scan, Shift};
use crate::solver::Subsets;
use crate::solver::arrays::{GROUP, NOWHERE, SLAB, T, X};
use crate::statistics::{LeastSquares, quantile};

const VIEWS_IN_SUBSET: usize = 4;
/// The passes that only fit the volume, before it is fit to be matched to.
const FIRST_PASSES: usize = 2;
/// The coarse frames are kept in memory up to this size, and are otherwise read in every pass.
const MOST_KEPT_BYTES: u64 = 32 << 20;
/// Keeps a frame from wandering along a direction in which the object has no detail.
const DAMPING: f64 = 0.01;

/// Improves the `shifts`, on frames whose pixels are merged by `bin` each way.
pub(super) fn refine(
    runner: &mut Runner,
    scan: &Scan,
    bin: usize,
    passes: usize,
    shifts: &mut [Shift],
) -> Result<()> {
    let [views, rows, columns] = scan.geometry().shape();
    let bin = [bin.min(rows.div_ceil(8)), bin.min(columns)];
    let coarse = scan.clone().binned(bin);
    let subsets = Subsets::new(views, views.div_ceil(VIEWS_IN_SUBSET));
    let order = subsets.arrange(&(0..views).collect::<Vec<_>>());
    let geometry = coarse.geometry().select(order.iter().copied());

    let frame_bytes = 4 * (geometry.rows * geometry.columns) as u64;
    let room =
        runner.machine.limits.memory.map_or(MOST_KEPT_BYTES, |it| MOST_KEPT_BYTES.min(it / 8));
    let kept = views.min((room / frame_bytes) as usize);
    let mut frames = Frames {
        reader: coarse.frames()?,
        size: (geometry.rows, geometry.columns),
        kept: vec![None; kept],
    };
    let grid = volume(&geometry, frames.are_truncated(views, geometry.short_side())?)?;
    let model = Arc::new(Model::new(&geometry, &grid)?);
    let needs =
        [(X, Use::Projected), (T, Use::Backprojected), (GROUP, Use::Updated), (SLAB, Use::Updated)];
    let needs = needs.map(|(array, usage)| Need::new(array, usage));
    let candidate = |layout| Candidate { layout, needs: needs.into(), subsets: 1 };
    let held = (kept + VIEWS_IN_SUBSET + 3) as u64 * frame_bytes + scan.reading_bytes()
        - scan.calibration_bytes()
        + scan.held_bytes();
    let limits = crate::plan::Limits { layout: Layout::Auto, ..runner.machine.limits.clone() };
    let candidates = [Layout::Resident, Layout::Streamed].map(candidate);
    let planned =
        runner.plan(&model, 0, &candidates, &limits, vec![Buffer::on_host("aligning", held)])?;

    // What projecting a voxel of 1 in one view and back gives, summed over the voxels on its ray.
    let [row_pitch, column_pitch] = geometry.pitch_at_axis();
    let curvature =
        grid.nx as f64 * grid.dx * grid.dx * grid.dy * grid.dz / (row_pitch * column_pitch);
    let bounds =
        Bounds { min: if scan.has_negative_contrast() { f32::MIN } else { 0.0 }, max: f32::MAX };
    let scaled = |shift: Shift, [rows, columns]: [f32; 2]| Shift {
        rows: shift.rows * rows,
        columns: shift.columns * columns,
    };
    runner.run(&model, &planned, |space, watch| {
        space.clear(X)?;
        let steps = (0..passes).flat_map(|pass| subsets.spread().map(move |subset| (pass, subset)));
        for (step, (pass, subset)) in steps.enumerate() {
            watch.report(Stage::Aligning, step, Some(passes * subsets.count))?;
            for group in space.groups(&subset) {
                let mut residuals = Vec::new();
                space.project(X, GROUP, &group)?;
                space.read_views(GROUP, &group, |place, projection| {
                    let (view, frame) = (order[place], frames.read(order[place])?);
                    let mut shift = scaled(shifts[view], bin.map(|bin| (bin as f32).recip()));
                    for _ in (0..2).filter(|_| pass >= FIRST_PASSES) {
                        shift = matched(&frame, shift, projection);
                    }
                    shifts[view] = scaled(shift, bin.map(|bin| bin as f32));
                    let Frame { values, weights } = frame.moved(shift);
                    residuals.push((&projection - values) * weights);
                    Ok(())
                })?;
                space.write_views([T, NOWHERE], &group, |place, [mut residual, _]| {
                    residual.assign(&residuals[place - group.start]);
                    Ok(())
                })?;
            }
            let descend =
                ScaledDescend { rho: 0.0, floor: (curvature * subset.len() as f64) as f32, bounds };
            for slab in space.slabs() {
                space.backproject(T, &subset, SLAB, &slab)?;
                space.map(descend, [X, SLAB, NOWHERE], &slab)?;
            }
        }
        Ok(())
    })
}

/// What the detector sees, with room for what the rays cross beyond that.
fn volume(geometry: &Geometry, is_truncated: bool) -> Result<Grid> {
    let grid = default_grid(geometry)?;
    let clear_of_source =
        ((1.3 * geometry.source_radius() / grid.dx) as usize).saturating_sub(grid.nx) / 2;
    let across = if is_truncated { (grid.nx / 2).min(clear_of_source) as isize } else { 0 };
    let up = if geometry.beam == Beam::Cone { grid.nz.div_ceil(8) as isize } else { 0 };
    grid.grown([up, across, across], [up, across, across])
}

#[derive(Clone)]
struct Frame {
    values: Array2<f32>,
    /// 1 for the pixels that were measured, and 0 for the others.
    weights: Array2<f32>,
}

impl Frame {
    fn moved(&self, shift: Shift) -> Self {
        let (rows, count) = (0..self.values.nrows(), self.values.nrows());
        let (needed, mut moved) = (ndarray::s![shift.rows_for(&rows, count), ..], self.clone());
        shift.apply(self.values.slice(needed), rows.clone(), count, moved.values.view_mut());
        shift.apply_to_weights(self.weights.slice(needed), rows, count, moved.weights.view_mut());
        moved
    }
}

/// The coarse frames, unshifted.
struct Frames {
    reader: FrameReader,
    size: (usize, usize),
    /// The first views, once they have been read.
    kept: Vec<Option<Array2<f32>>>,
}

impl Frames {
    fn read(&mut self, view: usize) -> Result<Frame> {
        if let Some(Some(values)) = self.kept.get(view) {
            return Ok(Frame { values: values.clone(), weights: Array2::ones(self.size) });
        }
        let (mut values, mut weights) = (Array2::zeros(self.size), Array2::zeros(self.size));
        self.reader.read(view, 0..self.size.0, values.view_mut(), Some(weights.view_mut()))?;
        // Single pixels are filled in well enough for this; a frame with none of its own is not.
        let is_blank = weights.iter().all(|&weight| weight == 0.0);
        weights.fill(if is_blank { 0.0 } else { 1.0 });
        if let Some(slot) = self.kept.get_mut(view).filter(|_| !is_blank) {
            *slot = Some(values.clone());
        }
        Ok(Frame { values, weights })
    }

    /// Whether the object reaches the sides of the first, the middle or the last of the views. The
    /// `short_side` of an offset detector always ends inside it.
    fn are_truncated(&mut self, views: usize, short_side: Option<isize>) -> Result<bool> {
        let mut are_truncated = false;
        for view in [0, views / 2, views - 1] {
            let sums = self.read(view)?.values.sum_axis(ndarray::Axis(0));
            let ends = [(-1, sums[0]), (1, sums[sums.len() - 1])];
            let mut ends = ends.into_iter().filter(|(side, _)| Some(*side) != short_side);
            are_truncated |= ends.any(|(_, end)| end > 0.1 * quantile(sums.iter().copied(), 1.0));
        }
        Ok(are_truncated)
    }
}

/// One Gauss-Newton step from `shift` towards laying the frame on the `projection`.
fn matched(frame: &Frame, shift: Shift, projection: ArrayView2<f32>) -> Shift {
    let Frame { values, weights } = frame.moved(shift);
    // A frame of a row or two can only be matched sideways.
    let window = (if values.nrows() >= 3 { 3 } else { 1 }, 3);
    let (middle, last) = (window.0 / 2, window.0 - 1);
    let (mut sums, mut detail) = (LeastSquares::default(), 0.0);
    let both = Zip::from(values.windows(window)).and(projection.windows(window));
    both.and(weights.windows(window)).for_each(|own, other, weights| {
        let mean =
            |row: usize, column: usize| f64::from(own[[row, column]] + other[[row, column]]) / 2.0;
        let slopes =
            [mean(middle, 2) - mean(middle, 0), mean(last, 1) - mean(0, 1)].map(|it| it / 2.0);
        let weight = f64::from(weights[[0, 0]] * weights[[last, 2]]);
        // The third unknown is a level, which the volume may not have reached yet.
        sums.add(
            [slopes[0], slopes[1], 1.0],
            f64::from(own[[middle, 1]] - other[[middle, 1]]),
            weight,
        );
        detail += weight * (slopes[0].powi(2) + slopes[1].powi(2));
    });
    sums.add([1.0, 0.0, 0.0], 0.0, DAMPING * detail);
    sums.add([0.0, 1.0, 0.0], 0.0, DAMPING * detail);
    let [columns, rows, _] =
        sums.solve().unwrap_or_default().map(|step| step.clamp(-1.0, 1.0) as f32);
    Shift { columns: shift.columns + columns, rows: shift.rows + rows }
}
