//! Keeps two promises of `--memory`: it holds from the first file that is opened, and the budget
//! that a refusal names works.

use crate::backend::Target;
use crate::bytes::{Bytes, parse_bytes};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::{Cap, claiming};
use crate::job::{self, Destination, Runner, Task};
use crate::options::Resources;
use crate::plan::{naming_budget, program_bytes};
use crate::ranks::Ranks;
use crate::report::Allowance;
use crate::scan::Scan;

/// Each round names a larger budget, and all that grows with a budget takes a small part of it.
const MOST_ROUNDS: usize = 20;

impl Resources {
    /// Opens a scan within the budget.
    pub(crate) fn opening<T>(&self, ranks: Ranks, open: impl Fn() -> Result<T>) -> Result<T> {
        let cap = self.memory.map(|budget| Cap { budget, program: program_bytes(ranks) });
        let is_on_gpu = || {
            let machine = self.validate(Ranks::ALONE, None);
            machine.is_ok_and(|it| !matches!(it.target, Target::Cpu { .. }))
        };
        match claiming(cap, &open) {
            // There the budget is the device's. Finding the device takes time, so it is put off.
            Err(error) if error.kind() == ErrorKind::Memory && is_on_gpu() => open(),
            opened => opened.map(|(opened, _)| opened),
        }
    }
}

/// A refusal names what one step needs under the budget that was given. Later steps may need more,
/// and pictures grow with the budget, so the job is planned again until it fits.
pub(super) fn with_working_budget(
    error: Error,
    runner: &mut Runner,
    mut task: Task,
    scan: &Scan,
    to: Destination,
) -> Error {
    // Planning is a joint step, and the other ranks may not have failed.
    let Some(mut least) = error.least_budget.filter(|_| runner.machine.ranks.count == 1) else {
        return error;
    };
    let mut needs_more = |budget: u64| {
        runner.machine.limits.memory = Some(budget);
        if task.report.is_some() {
            task.preview = Some(Allowance::within(Some(budget)));
        }
        let error = job::plan(runner, &task, scan, to).err()?;
        error.least_budget.or(error.budget_to_read)
    };
    for _ in 0..MOST_ROUNDS {
        let as_shown = parse_bytes(&Bytes(least).to_string()).unwrap_or(least);
        match needs_more(least).or_else(|| needs_more(as_shown)) {
            Some(more) => least = more,
            None => break,
        }
    }
    naming_budget(error, least)
}
