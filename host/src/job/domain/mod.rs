//! Which rays and which voxels a job works on.

mod coarser;
mod coverage;
mod outline;
mod parts;
mod region;
mod slab;
mod window;

pub(crate) use coarser::Coarser;
pub(crate) use coverage::{Coverage, MARGIN, Padding};
pub(crate) use parts::{Part, Reaches, heights};
pub(crate) use region::{Object, Region, default_grid, field_radius, output_grid};
pub(crate) use slab::{NEIGHBOURS, Slab, slices_of};
pub(crate) use window::{Readout, ReadoutFrames};
