//! Names and sizes every large buffer before any is allocated.

mod costing;
mod host;
mod limits;
mod reading;
mod search;
mod table;

use costing::Costing;
pub(crate) use costing::VIEW_BYTES;
pub use limits::Layout;
pub(crate) use limits::{Limits, default_scratch};
pub(crate) use reading::{check_reading, program_bytes};
pub(crate) use search::Allocation;
pub use table::{Buffer, Place, Plan};

use crate::backend::{Model, Target};
use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result, ensure};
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

impl Request<'_> {
    /// The first candidate that fits, and its plan.
    pub fn plan(&self, candidates: &[Candidate]) -> Result<(Plan, Allocation)> {
        // Ranks must work in the same pieces, so all plan for the largest part.
        let largest = self.model.share.as_ref().map(|share| share.largest());
        let largest = largest.map(|[nz, rows]| Model { nz, rows, ..self.model.clone() });
        let costing = Costing::new(self, largest.as_ref().unwrap_or(self.model));
        let asked = self.limits.layout;
        let allowed = |candidate: &&Candidate| asked == Layout::Auto || candidate.layout == asked;
        ensure!(
            candidates.iter().any(|candidate| allowed(&candidate)),
            "--layout {} does not suit these settings: lean needs PDFW with --schedule auto, or s2 \
             with --min none, and compact needs PDFW; leave --layout out",
            table::name(asked)
        );
        let mut refused = Vec::new();
        for Candidate { layout, needs, subsets } in candidates.iter().filter(allowed) {
            match search::fastest(&costing, needs, *subsets, *layout == Layout::Streamed) {
                Ok(allocation) => {
                    let buffers = costing.buffers(&allocation);
                    let plan = Plan::new(&costing, *layout, &refused, buffers, &allocation);
                    costing.host.check_memory(&plan)?;
                    costing.host.check_disk(&plan)?;
                    costing.check_agreement(&plan)?;
                    return Ok((plan, allocation));
                }
                Err(least) => refused.push((*layout, least)),
            }
        }
        let least = Bytes(refused.iter().map(|(_, least)| *least).min().unwrap_or(0));
        let cap = self.limits.memory.filter(|&cap| cap == costing.budget);
        let message = match cap {
            Some(cap) => {
                format!("--memory {} is too little; {}", Bytes(cap), working_budget(least.0))
            }
            _ if costing.gpu.is_some() => format!(
                "this needs at least {least} on {}, which has room for {}; stop other programs on \
                 it, bin the scan with --bin, or use --device cpu",
                self.target.name(),
                Bytes(costing.budget)
            ),
            _ => format!(
                "this needs at least {least} of memory, but {} is free {}; check the volume's \
                 size, bin the scan with --bin, or use a larger machine",
                Bytes(costing.budget),
                costing.host.free.source
            ),
        };
        let advice =
            if costing.gpu.is_none() { costing.host.scratch_advice() } else { String::new() };
        let mut error = Error::new(ErrorKind::Memory, message + &advice);
        error.least_budget = cap.map(|_| least.0);
        Err(error)
    }
}

fn working_budget(least: u64) -> String {
    format!("the smallest budget that works is --memory {} ({least} bytes)", Bytes(least))
}

/// The same refusal, naming another budget.
pub(crate) fn naming_budget(error: Error, least: u64) -> Error {
    let named = working_budget(error.least_budget.unwrap_or(least));
    Error::new(error.kind(), error.to_string().replace(&named, &working_budget(least)))
}
