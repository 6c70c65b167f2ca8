//! What calibration measured, in the form that a frame reader applies it.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndarray::Array2;

use super::exposure::Exposure;
use super::phase::Paganin;
use super::polynomial::Polynomial;
use super::shift::Shift;
use super::spots::Spots;
use super::straighten::Straightening;
use crate::correction::Correction;

/// The fields are in the order that they are applied in.
#[derive(Clone, Default)]
pub(crate) struct Corrections {
    /// For each blank view, the nearest sound one, which is read in its place.
    pub stand_ins: Arc<BTreeMap<usize, usize>>,
    /// Present for counts.
    pub exposure: Option<Arc<Exposure>>,
    /// The pixels of the whole detector that are unlit, stuck or erratic.
    pub bad_pixels: Option<Arc<Array2<bool>>>,
    pub spots: Option<Spots>,
    /// What air reads in each view; empty for none.
    pub air: Vec<f32>,
    /// What each pixel of the cropped frame reads too much in every view.
    pub stripes: Option<Arc<Array2<f32>>>,
    pub straightening: Option<Straightening>,
    /// The line integral beyond which a ray has so few photons that its weight falls with them.
    pub starved_beyond: Option<f32>,
    /// Whether the rays that cross metal count for little.
    pub has_metal: bool,
    pub phase: Option<Paganin>,
    pub hardening: Option<Polynomial>,
    /// For each view, in unbinned pixels; empty for none.
    pub shifts: Arc<[Shift]>,
    /// Whether enough is filled in to be worth an array of weights, in which it has none.
    pub needs_weights: bool,

    /// Whether the line integrals show matter of negative density.
    pub has_negative_contrast: bool,
    /// What to tell the user of all this.
    pub made: Vec<Correction>,
    /// The warnings and guesses that went with it.
    pub said: Vec<String>,
}

impl Corrections {
    /// Has a roll taken out of the frames, and asks for weights if that leaves empty corners.
    pub fn straighten(&mut self, straightening: Straightening) {
        self.needs_weights |= straightening.loses_corners();
        self.straightening = Some(straightening);
    }
}
