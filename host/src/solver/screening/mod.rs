//! Looks at the residual between passes, and finds the measurements that no image can explain.
//!
//! | Fault | Shows as | Remedy |
//! |---|---|---|
//! | Bright spots, spoilt frames | Outliers | Huber's misfit |
//! | Stripes | The same residual in one pixel of every view | An offset for the pixel |
//! | Stripes that come and go | A large residual in one pixel of many views | The pixel is ignored |
//! | A beam that drifts | The same residual in every pixel of one view | An offset for the view |
//!
//! Each remedy costs a clean scan some sharpness, so it is used only where its fault shows.

mod bands;
mod drift;
mod findings;
mod outliers;
mod profile;
mod stripes;

use drift::Drift;
use findings::Evidence;
use ndarray::Array2;
use outliers::Outliers;
use pdfw_kernels::rules::Distance;
use stripes::Stripes;

use super::arrays::{B, GROUP, NOWHERE, W, X};
use super::{DataTerm, PIXEL_OFFSETS, Problem};
use crate::backend::Model;
use crate::correction::Correction;
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::ranges::split;
use crate::statistics::median;
use crate::workspace::{Array, Units, Workspace};

/// When a remedy is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Remedy {
    Never,
    /// Never, but the user is told if it is needed.
    Suggested,
    WhereNeeded,
    Always,
}

impl Remedy {
    fn is_used(self, is_needed: bool) -> bool {
        self == Self::Always || self == Self::WhereNeeded && is_needed
    }
}

#[derive(Clone, Copy, Debug, serde::Serialize)]
pub(crate) struct Screening {
    pub huber: Remedy,
    pub pixel_offsets: Remedy,
    pub view_offsets: Remedy,
}

/// One view, indexed `[column, row]` as it is stored.
struct Frame {
    predicted: Array2<f32>,
    /// Predicted less measured, and NaN where the ray has no weight.
    residual: Array2<f32>,
}

impl Screening {
    /// The first look is after this many passes, when the streaks of the starting image have gone.
    const FIRST: usize = 4;
    /// A start from half size has none.
    const FIRST_NEAR: usize = 2;
    /// From this pass on the data term stays as it is, so that the run converges.
    pub const LAST: usize = 16;

    /// Up to this part of the pixels, one look at the stripes is enough.
    const FEW_STRIPES: f64 = 0.003;

    pub const NONE: Self =
        Self { huber: Remedy::Never, pixel_offsets: Remedy::Never, view_offsets: Remedy::Never };

    /// The same, with every remedy that is `old` made `new`.
    pub fn replacing(self, old: Remedy, new: Remedy) -> Self {
        let [huber, pixel_offsets, view_offsets] =
            [self.huber, self.pixel_offsets, self.view_offsets]
                .map(|remedy| if remedy == old { new } else { remedy });
        Self { huber, pixel_offsets, view_offsets }
    }

    fn is_off(&self) -> bool {
        [self.huber, self.pixel_offsets, self.view_offsets] == [Remedy::Never; 3]
    }

    pub fn needs(&self) -> Option<Need> {
        self.pixel_offsets.is_used(true).then(|| Need::new(PIXEL_OFFSETS, Use::Idle))
    }

    /// What [`run`](Self::run) holds on the host.
    pub fn host_bytes(&self, model: &Model) -> u64 {
        let frames = 4 * (2 + Stripes::FRAMES) * model.view_len() as u64;
        if self.is_off() { 0 } else { frames + Outliers::BYTES + 8 * model.views as u64 }
    }

    /// A scan with serious faults is looked at after every second pass, and any other once.
    pub fn is_due(&self, passes: usize, problem: &Problem) -> bool {
        let first = if problem.starts_near { Self::FIRST_NEAR } else { Self::FIRST };
        let is_refining =
            problem.data.faults.are_serious && passes <= Self::LAST && passes.is_multiple_of(2);
        !self.is_off() && (passes == first || is_refining)
    }

    /// Brings the faults up to date with the image in `X`. `axis` is the detector's column behind
    /// the axis of rotation.
    pub fn run(
        &self,
        space: &mut Workspace,
        data: &mut DataTerm,
        axis: Option<f64>,
    ) -> Result<Vec<Correction>> {
        let model = std::sync::Arc::clone(&space.model);
        let shape = (model.columns, model.rows);
        let level = typical_line_integral(space)?;
        let mut frame = Frame { predicted: Array2::zeros(shape), residual: Array2::zeros(shape) };
        let (mut outliers, mut drift) = (Outliers::new(level), Drift::new(&model));
        let mut stripes = Stripes::new(shape, level);
        for group in space.groups(&data.views) {
            data.predict(space, X, GROUP, &group)?;
            for view in split(&group, 1) {
                frame.read(space, data.weights, &view)?;
                outliers.add(&frame, model.counted_rows());
                drift.add(&frame, model.counted_rows());
                stripes.add(&frame);
            }
        }

        let found = outliers.judge(model.ranks());
        let faults = &mut data.faults;
        faults.outliers = found.count;
        faults.threshold = self.huber.is_used(found.are_harmful).then_some(found.threshold);
        suggest(self.huber, found.are_harmful, "outliers", "--misfit huber");

        let drifts = drift.is_evident(found.spread, model.ranks());
        suggest(self.view_offsets, drifts, "views that are too bright or too dark", "--offsets");
        if self.view_offsets.is_used(drifts || !faults.view_offsets.is_empty()) {
            drift.update(&mut faults.view_offsets);
        }

        let offsets = &mut frame.predicted;
        offsets.fill(0.0);
        if faults.striped_pixels > 0 {
            space.move_to(PIXEL_OFFSETS, &(0..1));
            read(space, PIXEL_OFFSETS, &(0..1), offsets, |offset, value| *offset = value)?;
        }
        let pixels = model.ranks().sum((model.columns * model.counted_rows().len()) as f64);
        stripes.update(offsets, found.spread, pixels as f32, axis);
        let counted = offsets.slice(ndarray::s![.., model.counted_rows()]);
        let striped = model.ranks().sum(counted.iter().filter(|it| **it != 0.0).count() as f64);
        suggest(self.pixel_offsets, striped > 0.0, "stripes", "--offsets");
        if self.pixel_offsets.is_used(true) && striped > 0.0 {
            faults.striped_pixels = striped as u64;
            space.write_views([PIXEL_OFFSETS, NOWHERE], &(0..1), |_, [mut stored, _]| {
                stored.assign(&offsets.t());
                Ok(())
            })?;
        }
        faults.are_serious |= faults.threshold.is_some()
            || !faults.view_offsets.is_empty()
            || faults.striped_pixels as f64 > Self::FEW_STRIPES * pixels;
        let residual = stripes.into_magnitudes();
        offsets.mapv_inplace(|offset| if offset.is_nan() { level } else { offset });
        Ok(faults
            .corrections(Some(Evidence { residual: residual.t(), pixel_offsets: offsets.t() })))
    }
}

impl Frame {
    /// From one view of `GROUP`, `B` and the weights.
    fn read(&mut self, space: &mut Workspace, weights: Array, view: &Units) -> Result<()> {
        read(space, GROUP, view, &mut self.predicted, |predicted, value| *predicted = value)?;
        self.residual.assign(&self.predicted);
        read(space, B, view, &mut self.residual, |residual, measured| *residual -= measured)?;
        if weights == W {
            read(space, W, view, &mut self.residual, |residual, weight| {
                *residual = if weight > 0.0 { *residual } else { f32::NAN };
            })?;
        }
        Ok(())
    }
}

fn read(
    space: &mut Workspace,
    array: Array,
    view: &Units,
    into: &mut Array2<f32>,
    merge: impl Fn(&mut f32, f32),
) -> Result<()> {
    space.read_views(array, view, |_, values| {
        into.zip_mut_with(&values.t(), |into, value| merge(into, *value));
        Ok(())
    })
}

/// The RMS of the measurements.
fn typical_line_integral(space: &mut Workspace) -> Result<f32> {
    let squares = space.map_all(Distance { scale: 1.0 }, [B, NOWHERE, Array::constant(1.0)])?;
    let model = &space.model;
    let rays = model.ranks().sum((model.views * model.columns * model.counted_rows().len()) as f64);
    Ok((squares / rays).sqrt() as f32)
}

/// How much a frame varies between a pixel and its neighbours. Voxels cannot follow an edge
/// exactly, so where this is large the residual is large on a clean scan too.
fn steepness(frame: &Array2<f32>, column: usize, row: usize) -> f32 {
    let (columns, rows) = frame.dim();
    let (left, right) = (column.saturating_sub(1), (column + 1).min(columns - 1));
    let (below, above) = (row.saturating_sub(1), (row + 1).min(rows - 1));
    let neighbours = [[left, row], [right, row], [column, below], [column, above]];
    neighbours.map(|at| (frame[at] - frame[[column, row]]).abs()).into_iter().fold(0.0, f32::max)
}

fn suggest(remedy: Remedy, is_needed: bool, fault: &str, option: &str) {
    if remedy == Remedy::Suggested && is_needed {
        log::warn!("the data have {fault}, which spoil the image; {option} allows for them");
    }
}
