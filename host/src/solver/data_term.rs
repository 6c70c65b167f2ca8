//! The data term, Σ w ψ(Ax + offsets − b).

use pdfw_kernels::rules::{self, Offset, Residual, UpdateT};
use serde::{Deserialize, Serialize};

use super::Scale;
use super::arrays::{B, GROUP, NOWHERE, X};
use crate::error::Result;
use crate::ranges::split;
use crate::workspace::{Array, Extent, Units, Workspace};

/// What each pixel of the detector reads too much in every view, or NaN if it is ignored.
pub(crate) const PIXEL_OFFSETS: Array = Array::data("offsets of the pixels", Extent::Plane);

/// Is shown each group of views, when `GROUP` holds what the image in `X` predicts of it.
pub(crate) type Onlooker<'a> = &'a mut dyn FnMut(&mut Workspace, &Units) -> Result<()>;

/// The misfit ψ between a ray's line integral and its measurement.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Misfit {
    /// Huber's if the residual has outliers, and squares if not
    #[default]
    Auto,
    /// r²/2
    Squares,
    /// r²/2 within three times the residual's spread, and linear beyond
    Huber,
}

/// The faults of the measurements that the fit allows for. It is a part of the checkpoint format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Faults {
    /// Where Huber's misfit turns linear. `None` is least squares.
    pub threshold: Option<f32>,
    /// The rays that were outliers when the residual was last looked at.
    pub outliers: u64,
    /// How many of the [`PIXEL_OFFSETS`] are not 0.
    pub striped_pixels: u64,
    /// The passes that their rings take to leave the image.
    #[serde(default)]
    pub unringing: usize,
    /// What each view reads too much in every pixel, in the order of storage. Empty for none.
    pub view_offsets: Vec<f32>,
    /// Whether they are worth refining over further passes. Few or faint stripes are not.
    pub are_serious: bool,
}

#[derive(Clone)]
pub(crate) struct DataTerm {
    /// The array W, or the constant 1.
    pub weights: Array,
    /// The views that are fitted. Any after them are held out.
    pub views: Units,
    pub faults: Faults,
}

impl DataTerm {
    /// Sets one group of views in `out` to what the detector would read of `image`.
    pub fn predict(
        &self,
        space: &mut Workspace,
        image: Array,
        out: Array,
        group: &Units,
    ) -> Result<()> {
        space.project(image, out, group)?;
        for view in split(group, 1) {
            let is_striped = self.faults.striped_pixels > 0;
            let of_view = self.faults.view_offsets.get(view.start).copied();
            if is_striped {
                space.move_to(PIXEL_OFFSETS, &view);
            }
            if is_striped || of_view.is_some() {
                let of_pixels = if is_striped { PIXEL_OFFSETS } else { NOWHERE };
                space.map(
                    Offset { of_view: of_view.unwrap_or(0.0) },
                    [out, of_pixels, B],
                    &view,
                )?;
            }
        }
        Ok(())
    }

    /// The largest slope of ψ.
    pub fn threshold(&self) -> f32 {
        self.faults.threshold.unwrap_or(f32::MAX)
    }

    /// The proximal step of the dual t.
    pub fn dual_step(&self, sigma: f32) -> UpdateT {
        UpdateT { sigma, threshold: self.threshold() }
    }

    /// Its value in these views, for the image in `X`.
    pub fn value(&self, space: &mut Workspace, views: &Units) -> Result<f64> {
        let (misfit, mut value) = (rules::Misfit { threshold: self.threshold() }, 0.0);
        self.show_predictions(space, views, &mut |space, group| {
            space.map(misfit, [GROUP, B, self.weights], group).map(|more| value += more)
        })?;
        Ok(value)
    }

    pub fn show_predictions(
        &self,
        space: &mut Workspace,
        views: &Units,
        to: Onlooker,
    ) -> Result<()> {
        space.groups(views).try_for_each(|group| {
            self.predict(space, X, GROUP, &group)?;
            to(space, &group)
        })
    }

    /// Sets one group of views in `out` to Ax − b for the image in `X`, as far as the fit heeds it:
    /// less for rays of little weight, and cut off for outliers.
    pub fn residual(
        &self,
        space: &mut Workspace,
        scale: Scale,
        out: Array,
        group: &Units,
    ) -> Result<()> {
        self.predict(space, X, out, group)?;
        let (typical_weight, threshold) = (scale.weight as f32, self.threshold());
        let rule = Residual { typical_weight, threshold, gain: 1.0 };
        space.map(rule, [out, B, NOWHERE, self.weights], group).map(drop)
    }
}
