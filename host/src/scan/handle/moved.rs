//! A calibrated scan whose frames are turned and shifted, as aligning them finds that they must be.

use super::calibration::roll_correction;
use super::settings::Auto;
use super::straighten::Straightening;
use super::{Scan, Shift, layout};
use crate::correction::Correction;
use crate::error::Result;

impl Scan {
    /// Whether `align` is asked for, and the frames have not been shifted yet.
    pub(crate) fn awaits_alignment(&self) -> bool {
        let is_shifted = self.0.corrections.as_ref().is_some_and(|it| !it.shifts.is_empty());
        self.0.description.preprocessing.align == Some(true) && !is_shifted
    }

    /// The same calibrated scan with each frame moved, by pixels of its [`geometry`](Self::geometry).
    pub(crate) fn shifted(&self, shifts: &[Shift], correction: Correction) -> Self {
        let (mut scan, [rows, columns]) = (self.clone(), self.0.window.bin.map(|bin| bin as f32));
        let unbinned = |it: &Shift| Shift { rows: it.rows * rows, columns: it.columns * columns };
        if let Some(corrections) = &mut scan.edit().corrections {
            corrections.shifts = shifts.iter().map(unbinned).collect();
            corrections.made.push(correction);
        }
        scan
    }

    /// Whether nothing states a roll, and one could be taken out of the frames.
    pub(crate) fn may_straighten(&self) -> bool {
        let description = &self.0.description;
        self.0.degrees.is_some()
            && description.detector.roll.is_none()
            && description.preprocessing.straighten != Some(false)
            && description.can_be_straightened()
    }

    /// The same calibrated scan with this roll taken out of its frames.
    pub(crate) fn straightened(&self, degrees: f64) -> Result<Self> {
        let mut scan = self.clone();
        let state = scan.edit();
        state.description.detector.roll = Some(Auto::Given(degrees));
        state.description.preprocessing.straighten = Some(true);
        let detector = layout::detector(&state.description.detector, state.frame_size)?;
        let correction =
            roll_correction(degrees).repeated_by(format_args!("--roll {degrees} --straighten"));
        correction.announce();
        if let Some(corrections) = &mut state.corrections {
            corrections.straighten(Straightening::new(&detector, degrees, state.window.clone()));
            corrections.made.push(correction);
        }
        Ok(scan)
    }
}
