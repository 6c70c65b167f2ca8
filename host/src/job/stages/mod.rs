//! The work that comes before the main solve, and measures what its recipe is made from.

mod align;
pub(super) mod calibrate;
pub(super) mod outside;
pub(super) mod referee;
