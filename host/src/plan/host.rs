//! What the computer offers a job: its memory, and a folder for what does not fit.

use std::path::{Path, PathBuf};

use super::budget::{self, Free};
use super::{Place, Plan};
use crate::error::{Error, ErrorKind, Result};
use crate::options::{Bytes, Resources};
use crate::ranks::Ranks;

/// Where `/tmp` is a RAM disk, this is still on a real one.
const LASTING_TEMPORARY: &str = "/var/tmp";

/// Where the system does not tell.
const USUAL_CODE_BYTES: u64 = 10_000_000;

/// As the tightest of the ranks has it, so that all make the same plan.
pub(super) struct Host {
    pub free: Free,
    pub code_bytes: u64,
    ranks: Ranks,
    scratch: PathBuf,
    scratch_is_memory: bool,
}

impl Host {
    pub fn survey(resources: &Resources, ranks: Ranks, threads: usize) -> Self {
        let free = budget::free_on_host(ranks.on_machine, threads);
        let scratch = resources.scratch_folder();
        Self {
            free: Free { bytes: ranks.least(free.bytes), ..free },
            code_bytes: ranks.most(budget::code_bytes().unwrap_or(USUAL_CODE_BYTES)),
            scratch_is_memory: ranks.any(budget::is_ram_disk(&scratch)),
            scratch,
            ranks,
        }
    }

    /// What scratch files count as.
    pub fn scratch_place(&self) -> Place {
        if self.scratch_is_memory { Place::Host } else { Place::Scratch }
    }

    /// The bytes that the process may take. A cap cannot make more of them free.
    pub fn budget(&self, cap: Option<u64>) -> u64 {
        let Free { bytes, source } = self.free;
        if let Some(cap) = cap.filter(|&cap| cap > bytes) {
            let (cap, free) = (Bytes(cap), Bytes(bytes));
            log::warn!("--memory is {cap}, but only {free} is free {source}; planning for that");
        }
        cap.unwrap_or(bytes).min(bytes)
    }

    /// What a refusal adds, if another folder would help.
    pub fn scratch_advice(&self) -> String {
        if !self.scratch_is_memory {
            return String::new();
        }
        let folder = self.scratch.display();
        format!(
            "; {folder} is kept in memory, so --scratch with a folder on a disk would need less"
        )
    }

    /// What a GPU leaves on the host must fit there.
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
        let Some(free) = budget::free_on_disk(&self.scratch).filter(|&free| free < needed) else {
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

impl Resources {
    /// With scratch files beside this output, unless a folder is named or that one is in memory.
    pub(crate) fn for_output(&self, output: &Path) -> Self {
        let beside = Some(folder_of(output)).filter(|folder| is_on_disk(folder));
        Self { scratch: self.scratch.clone().or(beside.map(Into::into)), ..self.clone() }
    }

    pub(crate) fn scratch_folder(&self) -> PathBuf {
        let on_disk = || {
            let usual = [std::env::temp_dir(), LASTING_TEMPORARY.into()];
            usual.into_iter().find(|folder| is_on_disk(folder))
        };
        self.scratch.clone().or_else(on_disk).unwrap_or_else(std::env::temp_dir)
    }
}

fn is_on_disk(folder: &Path) -> bool {
    folder.is_dir() && !budget::is_ram_disk(folder)
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
