//! Takes the first way to do a job that fits, or says what would.

use super::costing::Costing;
use super::{Allocation, Candidate, Layout, Plan, Request, search, table};
use crate::backend::Model;
use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result, ensure};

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
                    let plan = costing.plan(*layout, &refused, &allocation);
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
