//! A scan whose frames have been looked at, and can be read as line integrals.

use super::corrections::Corrections;
use super::described::Described;
use super::reader::FrameReader;
use crate::error::Result;

#[derive(Clone)]
pub(crate) struct Calibrated {
    /// With all that it left to the data filled in.
    pub described: Described,
    pub corrections: Corrections,
    /// More than 1 only in a stand-in for planning, whose frames are a sample of its views.
    pub views_per_frame: usize,
}

impl Calibrated {
    pub fn reader(&self) -> Result<FrameReader> {
        let Self { described, corrections, views_per_frame } = self;
        let mut reader = described.reader(corrections.clone(), described.window.clone())?;
        reader.views_per_frame = *views_per_frame;
        Ok(reader)
    }
}
