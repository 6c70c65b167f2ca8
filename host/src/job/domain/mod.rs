//! Which rays and which voxels a job works on.

mod coverage;
mod outline;
mod region;
mod slab;
mod window;

pub(crate) use coverage::{Coverage, MARGIN, Padding};
pub(crate) use region::{Object, Region, default_grid, field_radius, hull, output_grid};
pub(crate) use slab::{Slab, slices_of};
pub(crate) use window::{Readout, ReadoutFrames};
