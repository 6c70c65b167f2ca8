//! Has a scan calibrated as far as the task allows.

use super::prepare::Intent;
use super::{Lambda, Runner, Task, align, checkpoint};
use crate::error::Result;
use crate::scan::{Mode, Scan};

/// The scan with its corrections and its final geometry. Fails if its frames cannot be read.
pub(super) fn for_task(
    runner: &mut Runner,
    task: &Task,
    scan: &Scan,
    intent: Intent,
) -> Result<Scan> {
    let resumed = task.checkpointing.as_ref().filter(|checkpointing| checkpointing.resumes);
    if intent == Intent::Plan && resumed.is_none() && scan.sample_step() > 1 {
        return scan.stand_in(&scan.sample()?);
    }
    let lambda = task.minimisation.as_ref().map(|minimisation| minimisation.lambda);
    let mode = match (resumed, lambda) {
        (Some(it), _) if checkpoint::is_of_first_release(&it.path, runner.machine.ranks) => {
            Mode::FirstRelease
        }
        (_, Some(Lambda::Given(_))) => Mode::AsStated,
        _ => Mode::Automatic,
    };
    let scan = in_mode(runner, scan, mode)?;
    match intent {
        Intent::Run if scan.awaits_alignment() => align::aligned(runner, &scan),
        _ => Ok(scan),
    }
}

pub(super) fn in_mode(runner: &mut Runner, scan: &Scan, mode: Mode) -> Result<Scan> {
    let scan = scan.calibrated_as(mode, runner.machine.target.host_threads(), &mut runner.watch)?;
    scan.frames()?;
    Ok(scan)
}
