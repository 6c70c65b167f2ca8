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

use std::sync::Arc;

use drift::Drift;
use findings::Evidence;
use ndarray::{Array2, Zip, s};
use noise::Noise;
use outliers::Outliers;

use super::arrays::{B, GROUP, NOWHERE, W};
use super::{Beginning, DataTerm, PIXEL_OFFSETS, Problem};
use crate::backend::Model;
use crate::correction::Correction;
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::ranges::split;
use crate::stripes::{Broad, SECTORS, Shared, VISIBLE};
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

/// What the views that have been shown so far say.
pub(crate) struct Look {
    noise: Noise,
    offsets: Array2<f32>,
    outliers: Outliers,
    drift: Drift,
    /// The mean size of each pixel's residual.
    magnitudes: Array2<f32>,
    frame: Frame,
}

/// One view, indexed `[column, row]` as it is stored.
struct Frame {
    predicted: Array2<f32>,
    /// Predicted less measured, and NaN where the ray has no weight.
    residual: Array2<f32>,
}

impl Screening {
    /// From this pass on the data term stays as it is, so that the run converges. Plenty of views
    /// get there sooner.
    const LAST: [usize; 2] = [16, 8];
    /// The most passes that it takes to remove rings from the image.
    const UNRINGING: usize = 4;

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

    /// What a look holds on the host.
    pub fn host_bytes(&self, model: &Model) -> u64 {
        let frames =
            4 * (SECTORS as u64 + Broad::FRAMES + Shared::FRAMES + 3) * model.view_len() as u64;
        let sums = Noise::BYTES + Outliers::bytes(model) + Drift::bytes(model);
        if self.is_off() { 0 } else { frames + sums }
    }

    /// The passes before the first look, in which the streaks of the starting image go.
    fn first(problem: &Problem) -> usize {
        match problem.beginning {
            Beginning::Streaked => 4,
            Beginning::Near => 2,
            Beginning::Dense => 1,
        }
    }

    /// The last pass after which the remedies are refined, if any follow from the residual.
    fn last(problem: &Problem) -> Option<usize> {
        let faults = &problem.data.faults;
        (faults.threshold.is_some() || !faults.view_offsets.is_empty())
            .then(|| Self::LAST[usize::from(problem.beginning == Beginning::Dense)])
    }

    /// A scan with such remedies is looked at after every second pass, and any other once.
    pub fn is_due(&self, passes: usize, problem: &Problem) -> bool {
        let is_refining = Self::last(problem).is_some_and(|last| passes <= last);
        !self.is_off()
            && (passes == Self::first(problem) || is_refining && passes.is_multiple_of(2))
    }

    /// The fewest passes after which the faults of the data are known and allowed for.
    pub fn fewest(&self, problem: &Problem) -> usize {
        let more = problem.data.faults.unringing;
        let needed = if self.is_off() && more == 0 { 0 } else { Self::first(problem) + 1 + more };
        Self::last(problem).unwrap_or(needed)
    }

    /// Begins a look at the image in `X`, which is then to be shown every view. `axis` is the
    /// detector's column behind the axis of rotation.
    pub fn look(
        &self,
        space: &mut Workspace,
        data: &mut DataTerm,
        axis: Option<f64>,
    ) -> Result<Look> {
        let model = Arc::clone(&space.model);
        let shape = (model.columns, model.rows);
        let mut frame = Frame { predicted: Array2::zeros(shape), residual: Array2::zeros(shape) };
        let mut noise = Noise::new(typical_line_integral(space)?);
        // The first views as they are stored are of one subset, which is spread over the scan.
        let first = data.views.start..data.views.end.min(data.views.start + Noise::VIEWS);
        data.show_predictions(space, &first, &mut |space, group| {
            frame.visit(space, data, group, |_, frame| noise.add(frame, model.counted_rows()))
        })?;
        noise.settle(model.ranks());
        log::debug!("the residual's spread is {:.3e}", noise.spread);

        let mut offsets = Array2::zeros(shape);
        if data.faults.striped_pixels > 0 {
            space.move_to(PIXEL_OFFSETS, &(0..1));
            read(space, PIXEL_OFFSETS, &(0..1), &mut offsets, |offset, value| *offset = value)?;
        } else if self.pixel_offsets != Remedy::Never && !data.faults.are_serious {
            // The measurements do not change, so the first look finds all that there is.
            offsets = pixels::offsets(space, &data.views, &noise, axis, pixels(&model))?;
            self.allow_for_stripes(&offsets, &noise, space, data)?;
        }
        let views = data.views.len();
        let (outliers, drift) = (Outliers::new(&model, views), Drift::new(&model, views));
        Ok(Look { noise, offsets, outliers, drift, magnitudes: Array2::zeros(shape), frame })
    }

    fn allow_for_stripes(
        &self,
        offsets: &Array2<f32>,
        noise: &Noise,
        space: &mut Workspace,
        data: &mut DataTerm,
    ) -> Result<()> {
        let (model, faults) = (Arc::clone(&space.model), &mut data.faults);
        let (counted, pixels) = (offsets.slice(s![.., model.counted_rows()]), pixels(&model));
        let striped = model.ranks().sum(counted.iter().filter(|it| **it != 0.0).count() as f64);
        suggest(self.pixel_offsets, striped > 0.0, "stripes", "--offsets");
        if !self.pixel_offsets.is_used(true) || striped == 0.0 {
            return Ok(());
        }
        let square = |it: &f32| f64::from(if it.is_nan() { noise.typical } else { *it }).powi(2);
        let variance = model.ranks().sum(counted.iter().map(square).sum()) / pixels;
        let size = (variance * data.views.len() as f64).sqrt() as f32 / noise.spread;
        log::debug!("the stripes are {size:.2} times the noise of the mean view");
        faults.striped_pixels = striped as u64;
        if striped > Self::FEW_STRIPES * pixels {
            // λ may suit only a few passes, so there are two more for each doubling of the rings.
            let passes = (2.0 * (size / VISIBLE).log2()).round() as usize;
            faults.unringing = passes.min(Self::UNRINGING);
            faults.are_serious |= passes > 0;
        }
        space.move_to(PIXEL_OFFSETS, &(0..1));
        space.write_views([PIXEL_OFFSETS, NOWHERE], &(0..1), |_, [mut stored, _]| {
            stored.assign(&offsets.t());
            Ok(())
        })
    }

    /// Brings the faults up to date with what a look has seen.
    pub fn conclude(
        &self,
        look: Look,
        space: &mut Workspace,
        data: &mut DataTerm,
    ) -> Result<Vec<Correction>> {
        let Look { noise, mut offsets, outliers, drift, magnitudes, .. } = look;
        let (model, views) = (Arc::clone(&space.model), data.views.len());
        let (ranks, faults) = (model.ranks(), &mut data.faults);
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

        faults.are_serious |= faults.threshold.is_some() || !faults.view_offsets.is_empty();
        offsets.mapv_inplace(|offset| if offset.is_nan() { noise.typical } else { offset });
        let evidence = Evidence { residual: magnitudes.t(), pixel_offsets: offsets.t() };
        Ok(faults.corrections(Some(evidence)))
    }
}

impl Look {
    /// Takes in a group of views, whose prediction is in `GROUP`.
    pub fn add(&mut self, space: &mut Workspace, data: &DataTerm, group: &Units) -> Result<()> {
        let Self { noise, outliers, drift, magnitudes, frame, .. } = self;
        let share = (data.views.len() as f32).recip();
        frame.visit(space, data, group, |view, frame| {
            outliers.add(view - data.views.start, frame, noise);
            drift.add(view - data.views.start, frame);
            // `max` drops the NaN of a ray with no weight.
            magnitudes.zip_mut_with(&frame.residual, |sum, it| *sum += share * it.abs().max(0.0));
        })
    }
}

impl Frame {
    /// Shows `look` each view of a group in turn.
    fn visit(
        &mut self,
        space: &mut Workspace,
        data: &DataTerm,
        group: &Units,
        mut look: impl FnMut(usize, &Self),
    ) -> Result<()> {
        split(group, 1).try_for_each(|view| {
            self.read(space, data.weights, &view).map(|()| look(view.start, self))
        })
    }

    /// From one view of `GROUP`, `B` and the weights.
    fn read(&mut self, space: &mut Workspace, weights: Array, view: &Units) -> Result<()> {
        read(space, GROUP, view, &mut self.predicted, |predicted, value| *predicted = value)?;
        space.read_views(B, view, |_, measured| {
            let all = Zip::from(&mut self.residual).and(&self.predicted).and(measured.t());
            all.for_each(|residual, predicted, measured| *residual = predicted - measured);
            Ok(())
        })?;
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

/// Those of the whole detector.
fn pixels(model: &Model) -> f64 {
    model.ranks().sum((model.columns * model.counted_rows().len()) as f64)
}

/// The RMS of the measurements.
fn typical_line_integral(space: &mut Workspace) -> Result<f32> {
    let squares = space.squares(B)?;
    let model = &space.model;
    let rays = model.ranks().sum((model.views * model.columns * model.counted_rows().len()) as f64);
    Ok((squares / rays).sqrt() as f32)
}

fn suggest(remedy: Remedy, is_needed: bool, fault: &str, option: &str) {
    if remedy == Remedy::Suggested && is_needed {
        crate::journal::warning!(
            "the data have {fault}, which spoil the image; {option} allows for them"
        );
    }
}
