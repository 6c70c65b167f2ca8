//! The fast projector, for detectors that stand parallel to the axis.
//!
//! Its vectors run along z in the image and along the rows on the detector. For each tile and
//! view it works on two aligned, zero-padded copies that stay in the cache: the tile's stacks, and
//! the strip of detector that they cover. Between the two, a stack is resampled from slices to
//! rows, and spread over a few columns. Where each slice falls on exactly one row, as in most
//! parallel beams, there is nothing to resample.

mod back;
mod footprints;
mod forward;
mod layer;
mod prefetch;
mod resample;
mod scratch;
mod strip;

pub(super) use back::backproject;
pub(super) use forward::project;
pub(super) use scratch::Scratch;
