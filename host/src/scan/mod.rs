//! From a scan file, or a scanner's own files, to a geometry and line integrals.
//!
//! | Part | Makes |
//! |---|---|
//! | `describe` | A `Description`, which is what a scan file says, from any kind of input |
//! | `frames` | A `Described` scan, checked against the headers of its arrays, and its frames' readers |
//! | `calibrate` | A `Calibrated` one, by measuring what that leaves open and what is wrong with the frames |
//!
//! Each imports only from those above it. A [`Scan`] holds either kind.

mod calibrate;
mod describe;
mod frames;
mod handle;
#[cfg(test)]
mod tests;

pub(crate) use calibrate::{HARDENING, Mode, PHASE};
pub(crate) use describe::preparation::Preparation;
pub(crate) use describe::table;
pub(crate) use describe::vendors::holds_scan;
pub(crate) use frames::reader::FrameReader;
pub(crate) use frames::shift::{Shift, cubic_shares};
pub(crate) use handle::Inspection;
pub(crate) use handle::Reading;
pub use handle::Scan;
