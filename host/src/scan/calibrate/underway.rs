//! What every step of a calibration works on.

use crate::correction::Correction;
use crate::error::Result;
use crate::progress::Watch;
use crate::scan::describe::description::Preprocessing;
use crate::scan::describe::layout::Crop;
use crate::scan::frames::corrections::Corrections;
use crate::scan::frames::described::Described;
use crate::scan::frames::reader::FrameReader;
use crate::stripes::Shared;

/// How much calibration may change unasked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    /// Whatever the data call for.
    Automatic,
    /// Line integrals are left as they are stated, and get warnings only.
    AsStated,
}

/// A calibration under way.
pub(super) struct Calibration<'a, 'b> {
    pub state: Described,
    pub corrections: Corrections,
    /// What the survey found of stripes, until the axis is known.
    pub shared: Option<Shared>,
    /// Whether the frames seem to lie on their side, and were left so.
    pub is_sideways: bool,
    pub mode: Mode,
    pub threads: usize,
    pub watch: &'a mut Watch<'b>,
    /// How many of the corrections have been printed.
    pub announced: usize,
}

impl Calibration<'_, '_> {
    pub fn views(&self) -> usize {
        self.state.geometry.views.len()
    }

    pub fn settings(&self) -> Preprocessing {
        self.state.description.preprocessing_in_force()
    }

    /// Whether a fault may be corrected although nothing asks for it.
    pub fn may_correct(&self) -> bool {
        self.mode == Mode::Automatic
            || self.mode == Mode::AsStated && self.state.description.holds_counts()
    }

    pub fn note(&mut self, correction: Correction) {
        self.corrections.made.push(correction);
    }

    pub fn announce(&mut self) {
        self.corrections.made[self.announced..].iter().for_each(Correction::announce);
        self.announced = self.corrections.made.len();
    }

    /// A reader of the cropped but unbinned frames, with the corrections found so far.
    pub fn reader(&self) -> Result<FrameReader> {
        let window = Crop { bin: [1, 1], ..self.state.window.clone() };
        self.state.reader(self.corrections.clone(), window)
    }

    /// The rows and columns of those frames.
    pub fn frame_size(&self) -> (usize, usize) {
        (self.state.window.rows.len(), self.state.window.columns.len())
    }

    /// The views in order of angle, or of time where views at one angle need not be alike.
    pub fn views_in_order(&self) -> Vec<usize> {
        let mut views: Vec<usize> = (0..self.views()).collect();
        if let Some(degrees) = self.state.degrees.as_ref().filter(|_| self.is_circular()) {
            views.sort_by(|&a, &b| degrees[a].total_cmp(&degrees[b]));
        }
        views
    }

    pub fn is_circular(&self) -> bool {
        let feed = self.state.description.geometry.feed;
        self.state.degrees.is_some() && feed.is_none_or(|feed| feed == 0.0)
    }
}
