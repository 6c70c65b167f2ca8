//! The arrays of a described scan, and their correction frame by frame.

pub(super) mod calibrated;
mod cleaning;
pub(super) mod corrections;
pub(super) mod described;
pub(super) mod exposure;
pub(super) mod metal;
pub(super) mod phase;
pub(super) mod polynomial;
pub(super) mod reader;
pub(super) mod references;
pub(super) mod repair;
pub(super) mod saturation;
pub(super) mod shift;
pub(super) mod sources;
pub(super) mod spots;
pub(super) mod stack;
pub(super) mod straighten;
