//! Checks that a scan can be read within the budget, before its first pixel is.

use super::Limits;
use super::costing::RUNTIME_BYTES;
use super::host::{Host, code_bytes};
use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::is_left_to_plan;
use crate::ranks::Ranks;
use crate::system::INTERPRETER_BYTES;

/// What the process takes before it has read or allocated anything.
pub(crate) fn program_bytes(ranks: Ranks) -> u64 {
    code_bytes() + RUNTIME_BYTES + ranks.library_bytes + INTERPRETER_BYTES.get().unwrap_or(&0)
}

/// Fails unless the program has room for `bytes` more. On a GPU the cap is not the host's.
pub(crate) fn check_reading(
    bytes: u64,
    limits: &Limits,
    is_on_gpu: bool,
    ranks: Ranks,
) -> Result<()> {
    let host = Host::survey(limits, ranks, 1);
    let program = ranks.most(program_bytes(ranks));
    let cap = limits.memory.filter(|&cap| !is_on_gpu && cap <= host.free.bytes);
    let (needed, budget) = (program.saturating_add(bytes), cap.unwrap_or(host.free.bytes));
    if needed <= budget || is_left_to_plan(bytes, budget, program) {
        return Ok(());
    }
    let limit = match cap {
        Some(cap) => format!("--memory {} is too little", Bytes(cap)),
        None => format!("only {} of memory is free {}", Bytes(budget), host.free.source),
    };
    let message = format!(
        "{limit}; reading this scan takes {} before any volume, as its frames are corrected at \
         their full size. Allow more memory, or store smaller frames",
        Bytes(needed)
    );
    let mut error = Error::new(ErrorKind::Memory, message);
    error.budget_to_read = cap.map(|_| needed);
    Err(error)
}
