//! Looks at the residual between passes, and finds the measurements that no image can explain.
//!
//! | Fault | Shows as | Remedy |
//! |---|---|---|
//! | Bright spots, spoilt frames | Outliers that change their row's sum | Huber's misfit |
//! | Stripes | The same jumps in the measurements of every view | An offset for the pixel |
//! | Broad stripes | Opposite views that differ in the same way all through the scan | The same |
//! | Stripes that come and go | One pixel, and not the next, that stands out view after view | The pixel is ignored |
//! | A beam that drifts | The same residual all over one view, and in its air | An offset for the view |
//!
//! The residual also holds whatever detail the regulariser has lost, and that is never a fault. So
//! each test asks for something that no object does.

mod drift;
mod findings;
mod noise;
mod outliers;
mod pixels;
mod unsteady;

use drift::Drift;
use findings::Evidence;
use ndarray::{Array2, s};
use noise::Noise;
use outliers::Outliers;
use pdfw_kernels::rules::Distance;

use super::arrays::{B, GROUP, NOWHERE, W, X};
use super::{DataTerm, PIXEL_OFFSETS, Problem};
use crate::backend::Model;
use crate::correction::Correction;
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::ranges::split;
use crate::stripes::{Broad, SECTORS, Shared};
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
    /// A start from half size or from plenty of views has none.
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
        let frames =
            4 * (SECTORS as u64 + Broad::FRAMES + Shared::FRAMES + 1) * model.view_len() as u64;
        let sums = Noise::BYTES + Outliers::bytes(model) + Drift::bytes(model);
        if self.is_off() { 0 } else { frames + sums }
    }

    /// A scan with serious faults is looked at after every second pass, and any other once.
    pub fn is_due(&self, passes: usize, problem: &Problem) -> bool {
        let first = if problem.has_streaks { Self::FIRST } else { Self::FIRST_NEAR };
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
        let (shape, ranks) = ((model.columns, model.rows), model.ranks());
        let pixels = ranks.sum((model.columns * model.counted_rows().len()) as f64);
        let mut noise = Noise::new(typical_line_integral(space)?);
        // The first views as they are stored are of one subset, which is spread over the scan.
        let first = data.views.start..data.views.end.min(data.views.start + Noise::VIEWS);
        Frame::visit(space, data, &first, |_, frame| noise.add(frame, model.counted_rows()))?;
        noise.settle(ranks);
        log::debug!("the residual's spread is {:.3e}", noise.spread);

        let mut offsets = if data.faults.striped_pixels > 0 {
            let mut offsets = Array2::zeros(shape);
            space.move_to(PIXEL_OFFSETS, &(0..1));
            read(space, PIXEL_OFFSETS, &(0..1), &mut offsets, |offset, value| *offset = value)?;
            offsets
        } else if self.pixel_offsets == Remedy::Never || data.faults.are_serious {
            // The measurements do not change, so the first look has found all that there is.
            Array2::zeros(shape)
        } else {
            pixels::offsets(space, &data.views, &noise, axis, pixels)?
        };

        let views = data.views.len();
        let (mut outliers, mut drift) = (Outliers::new(&model, views), Drift::new(&model));
        let mut magnitudes = Array2::<f32>::zeros(shape);
        Frame::visit(space, data, &data.views, |view, frame| {
            outliers.add(view - data.views.start, frame, &noise);
            drift.add(frame);
            // `max` drops the NaN of a ray with no weight.
            magnitudes.zip_mut_with(&frame.residual, |sum, residual| {
                *sum += residual.abs().max(0.0) / views as f32;
            });
        })?;

        let faults = &mut data.faults;
        let (count, are_harmful) = outliers.judge(ranks);
        faults.outliers = count;
        faults.threshold =
            self.huber.is_used(are_harmful).then_some(outliers::THRESHOLD * noise.spread);
        suggest(self.huber, are_harmful, "outliers", "--misfit huber");

        let have_offsets = !faults.view_offsets.is_empty();
        let (drifts, excess) = drift.judge(&noise, have_offsets, ranks);
        suggest(self.view_offsets, drifts, "views that are too bright or too dark", "--offsets");
        if self.view_offsets.is_used(drifts || have_offsets) {
            faults.view_offsets.resize(views, 0.0);
            faults.view_offsets.iter_mut().zip(excess).for_each(|(offset, more)| *offset += more);
        }

        let counted = offsets.slice(s![.., model.counted_rows()]);
        let striped = ranks.sum(counted.iter().filter(|it| **it != 0.0).count() as f64);
        suggest(self.pixel_offsets, striped > 0.0, "stripes", "--offsets");
        if self.pixel_offsets.is_used(true) && striped > 0.0 {
            faults.striped_pixels = striped as u64;
            space.move_to(PIXEL_OFFSETS, &(0..1));
            space.write_views([PIXEL_OFFSETS, NOWHERE], &(0..1), |_, [mut stored, _]| {
                stored.assign(&offsets.t());
                Ok(())
            })?;
        }
        faults.are_serious |= faults.threshold.is_some()
            || !faults.view_offsets.is_empty()
            || faults.striped_pixels as f64 > Self::FEW_STRIPES * pixels;
        offsets.mapv_inplace(|offset| if offset.is_nan() { noise.typical } else { offset });
        let evidence = Evidence { residual: magnitudes.t(), pixel_offsets: offsets.t() };
        Ok(faults.corrections(Some(evidence)))
    }
}

impl Frame {
    /// Shows `look` each of these views in turn.
    fn visit(
        space: &mut Workspace,
        data: &DataTerm,
        views: &Units,
        mut look: impl FnMut(usize, &Self),
    ) -> Result<()> {
        let zeros = || Array2::zeros((space.model.columns, space.model.rows));
        let mut frame = Self { predicted: zeros(), residual: zeros() };
        for group in space.groups(views) {
            data.predict(space, X, GROUP, &group)?;
            for view in split(&group, 1) {
                frame.read(space, data.weights, &view)?;
                look(view.start, &frame);
            }
        }
        Ok(())
    }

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

fn suggest(remedy: Remedy, is_needed: bool, fault: &str, option: &str) {
    if remedy == Remedy::Suggested && is_needed {
        log::warn!("the data have {fault}, which spoil the image; {option} allows for them");
    }
}
