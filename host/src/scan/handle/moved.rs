//! A calibrated scan whose frames are turned and shifted, as aligning them finds that they must be.

use super::scan::{Scan, Stage};
use crate::correction::Correction;
use crate::error::Result;
use crate::scan::calibrate::roll_correction;
use crate::scan::describe::layout;
use crate::scan::describe::settings::Auto;
use crate::scan::frames::calibrated::Calibrated;
use crate::scan::frames::shift::Shift;
use crate::scan::frames::straighten::Straightening;

impl Scan {
    /// Whether `align` is asked for, and the frames have not been shifted yet.
    pub(crate) fn awaits_alignment(&self) -> bool {
        let is_shifted = self.found().is_some_and(|it| !it.shifts.is_empty());
        self.described().description.preprocessing.align == Some(true) && !is_shifted
    }

    /// The same calibrated scan with each frame moved, by pixels of its [`geometry`](Self::geometry).
    pub(crate) fn shifted(&self, shifts: &[Shift], correction: Correction) -> Self {
        let Stage::Calibrated(calibrated) = self.stage() else { return self.clone() };
        let mut calibrated = calibrated.clone();
        let [rows, columns] = calibrated.described.window.bin.map(|bin| bin as f32);
        let unbinned = |it: &Shift| Shift { rows: it.rows * rows, columns: it.columns * columns };
        calibrated.corrections.shifts = shifts.iter().map(unbinned).collect();
        calibrated.corrections.made.push(correction);
        Self::of(calibrated)
    }

    /// Whether nothing states a roll, and one could be taken out of the frames.
    pub(crate) fn may_straighten(&self) -> bool {
        let description = &self.described().description;
        self.described().degrees.is_some()
            && description.detector.roll.is_none()
            && description.preprocessing.straighten != Some(false)
            && description.can_be_straightened()
    }

    /// The same calibrated scan with this roll taken out of its frames.
    pub(crate) fn straightened(&self, degrees: f64) -> Result<Self> {
        let mut calibrated = self.to_calibrated()?;
        let Calibrated { described: state, corrections, .. } = &mut calibrated;
        state.description.detector.roll = Some(Auto::Given(degrees));
        state.description.preprocessing.straighten = Some(true);
        state.settled.push(format!("--roll {degrees}"));
        let detector = layout::detector(&state.description.detector, state.frame_size)?;
        let correction =
            roll_correction(degrees).repeated_by(format_args!("--roll {degrees} --straighten"));
        correction.announce();
        corrections.straighten(Straightening::new(&detector, degrees, state.window.clone()));
        corrections.made.push(correction);
        Ok(Self::of(calibrated))
    }
}
