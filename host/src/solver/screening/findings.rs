//! Tells the user what the fit allows for.

use ndarray::{ArrayView1, ArrayView2, Axis};

use crate::correction::Correction;
use crate::solver::Faults;

/// Frames of the detector, indexed `[row, column]`.
#[derive(Clone, Copy)]
pub(crate) struct Evidence<'a> {
    pub residual: ArrayView2<'a, f32>,
    pub pixel_offsets: ArrayView2<'a, f32>,
}

impl Faults {
    pub fn corrections(&self, evidence: Option<Evidence>) -> Vec<Correction> {
        let Self { threshold, outliers, striped_pixels, view_offsets, .. } = self;
        let nothing = ArrayView2::from_shape((0, 0), &[]).expect("it is empty");
        let Evidence { residual, pixel_offsets } =
            evidence.unwrap_or(Evidence { residual: nothing, pixel_offsets: nothing });
        let huber = threshold.map(|threshold| {
            let description = format!(
                "{outliers} rays are outliers; Huber's misfit caps every residual's effect at {threshold:.3e}"
            );
            Correction::new("outliers", description, "--misfit squares")
                .repeated_by("--misfit huber")
                .showing(residual, "The mean size of the residual of each pixel of the detector")
        });
        let stripes = (*striped_pixels > 0).then(|| {
            let description =
                format!("{striped_pixels} of the pixels would draw rings; each gets an offset, or is ignored if it is unsteady");
            Correction::new("stripes", description, "--offsets=false")
                .repeated_by("--offsets")
                .showing(pixel_offsets, "The offset of each pixel of the detector, with those ignored in white")
        });
        let drift = view_offsets.iter().map(|offset| offset.abs()).reduce(f32::max).map(|most| {
            let description =
                format!("the beam drifts; an offset of up to {most:.3} is fitted to each view");
            let mut correction = Correction::new("drift", description, "--offsets=false").showing(
                ArrayView1::from(view_offsets).insert_axis(Axis(0)),
                "The offset of each view, subset after subset",
            );
            correction.repeat = stripes.is_none().then(|| "--offsets".into());
            correction
        });
        [huber, stripes, drift].into_iter().flatten().collect()
    }
}
