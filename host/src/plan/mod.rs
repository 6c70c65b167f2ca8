//! Names and sizes every large buffer before any is allocated.

mod choice;
mod costing;
mod host;
mod limits;
mod reading;
mod search;
mod table;

pub(crate) use choice::naming_budget;
pub(crate) use costing::{Allocation, VIEW_BYTES};
pub use limits::Layout;
pub(crate) use limits::{Limits, default_scratch};
pub(crate) use reading::{check_reading, program_bytes};
pub use table::{Buffer, Forecast, Place, Plan};

use crate::backend::{Model, Target};
use crate::workspace::Array;

/// An array that a solver needs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Need {
    pub array: Array,
    pub usage: Use,
    pub is_16_bit: bool,
}

impl Need {
    pub fn new(array: Array, usage: Use) -> Self {
        Self { array, usage, is_16_bit: false }
    }
}

/// The heaviest use that an iteration makes of an array, which decides what is streamed first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    Idle,
    Read,
    Updated,
    /// Read once for each group of views.
    Projected,
    /// Read once for each slab.
    Backprojected,
}

/// One way to do the job.
pub(crate) struct Candidate {
    pub layout: Layout,
    pub needs: Vec<Need>,
    pub subsets: usize,
}

/// All that a plan is made from.
pub(crate) struct Request<'a> {
    pub model: &'a Model,
    pub target: &'a Target,
    pub limits: &'a Limits,
    /// The memory that the MPI library takes.
    pub library_bytes: u64,
    /// The planes that the regulariser reaches.
    pub halo: usize,
    /// What the host holds besides: readers, writers and the caller's arrays.
    pub extras: Vec<Buffer>,
}
