//! What the computer offers a job: its memory, and a folder for what does not fit.

use std::path::PathBuf;

use super::{Limits, Place, Plan};
use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result};
use crate::journal;
use crate::ranks::Ranks;
use crate::system::{self, Free};

/// The size of the program's code, where the system does not report it.
const USUAL_CODE_BYTES: u64 = 10_000_000;

pub(super) fn code_bytes() -> u64 {
    system::code_bytes().unwrap_or(USUAL_CODE_BYTES)
}

/// The computer's free memory and its scratch folder. With several ranks each figure is the worst
/// of any rank, so that all of them make the same plan.
pub(super) struct Host {
    pub free: Free,
    pub code_bytes: u64,
    ranks: Ranks,
    scratch: PathBuf,
    scratch_is_memory: bool,
}

impl Host {
    pub fn survey(limits: &Limits, ranks: Ranks, threads: usize) -> Self {
        let free = system::free_on_host(ranks.on_machine, threads);
        let free = Free { bytes: if limits.is_elsewhere { u64::MAX } else { free.bytes }, ..free };
        let scratch = limits.scratch.clone();
        Self {
            free: Free { bytes: ranks.least(free.bytes), ..free },
            code_bytes: ranks.most(code_bytes()),
            scratch_is_memory: ranks.any(system::is_ram_disk(&scratch)),
            scratch,
            ranks,
        }
    }

    /// Scratch files on a RAM disk take host memory, and are counted there.
    pub fn scratch_place(&self) -> Place {
        if self.scratch_is_memory { Place::Host } else { Place::Scratch }
    }

    /// The bytes that the process may take. A cap cannot make more of them free.
    pub fn budget(&self, cap: Option<u64>) -> u64 {
        let Free { bytes, source } = self.free;
        if let Some(cap) = cap.filter(|&cap| cap > bytes) {
            let (cap, free) = (Bytes(cap), Bytes(bytes));
            journal::warning!(
                "--memory is {cap}, but only {free} is free {source}; planning for that"
            );
        }
        cap.unwrap_or(bytes).min(bytes)
    }

    /// Advice to add to an out-of-memory error, if a scratch folder on a disk would help.
    pub fn scratch_advice(&self) -> String {
        if !self.scratch_is_memory {
            return String::new();
        }
        let folder = self.scratch.display();
        format!(
            "; {folder} is kept in memory, so --scratch with a folder on a disk would need less"
        )
    }

    /// Checks the host's part of a plan. On a GPU the budget covers only the device's part.
    pub fn check_memory(&self, plan: &Plan) -> Result<()> {
        if plan.host_bytes <= self.free.bytes {
            return Ok(());
        }
        let message = format!(
            "{} needs {} of the host's memory too, but {} is free {}; --device cpu can stream from disk",
            plan.device,
            Bytes(plan.host_bytes),
            Bytes(self.free.bytes),
            self.free.source
        );
        Err(Error::new(ErrorKind::Memory, message))
    }

    pub fn check_disk(&self, plan: &Plan) -> Result<()> {
        let needed = plan.scratch_bytes.saturating_mul(self.ranks.on_machine as u64);
        let is_short = |&free: &u64| free < needed && self.free.bytes < u64::MAX;
        let Some(free) = system::free_on_disk(&self.scratch).filter(is_short) else {
            return Ok(());
        };
        let message = format!(
            "what does not fit in memory needs {} of scratch files, but this disk has {} free; \
             check the volume's size, name a roomier folder with --scratch, or allow more memory",
            Bytes(needed),
            Bytes(free)
        );
        Err(Error::new(ErrorKind::Memory, message).in_file(&self.scratch))
    }
}
