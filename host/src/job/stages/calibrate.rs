//! Has a scan calibrated as far as the task allows.

use super::align;
use crate::error::{ErrorKind, Result};
use crate::job::request::{Lambda, Task};
use crate::job::system::Runner;
use crate::scan::{Mode, Scan};

/// Whether the job is about to run, or is only planned.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Intent {
    Plan,
    Run,
}

/// The scan with its corrections and its final geometry. Fails if its frames cannot be read.
pub(crate) fn for_task(
    runner: &mut Runner,
    task: &Task,
    scan: &Scan,
    intent: Intent,
) -> Result<Scan> {
    let resumed = task.checkpointing.as_ref().filter(|checkpointing| checkpointing.resumes);
    if intent == Intent::Plan && resumed.is_none() && scan.sample_step() > 1 {
        return scan.stand_in(&sample(runner, scan)?);
    }
    let scan = in_mode(runner, scan, mode_of(task))?;
    match intent {
        Intent::Run if scan.awaits_alignment() => align::aligned(runner, &scan),
        _ => Ok(scan),
    }
}

fn mode_of(task: &Task) -> Mode {
    let lambda = task.minimisation.as_ref().map(|minimisation| minimisation.lambda);
    if matches!(lambda, Some(Lambda::Given(_))) { Mode::AsStated } else { Mode::Automatic }
}

/// The scan with its final geometry, for a task that wants only some slices. A large scan is left
/// uncalibrated, so that only their rows need be read, unless trials are to look at others.
pub(crate) fn for_slices(
    runner: &mut Runner,
    task: &Task,
    scan: &Scan,
    intent: Intent,
    has_trials: bool,
) -> Result<Scan> {
    if scan.sample_step() > 1 && !scan.awaits_alignment() && !has_trials {
        if scan.needs_all_rows() {
            return scan.aligned_as(&sample(runner, scan)?);
        }
        // Rows that are not wanted need not be readable.
        return match scan.checked_part().map(|part| in_mode(runner, &part, mode_of(task))) {
            Some(Ok(part)) => scan.heed(&part).and_then(|()| scan.aligned_as(&part)),
            Some(Err(error)) if error.kind() != ErrorKind::Input => Err(error),
            _ => Ok(scan.clone()),
        };
    }
    match for_task(runner, task, scan, intent) {
        // A run can be planned before its projections exist.
        Err(error) if intent == Intent::Plan && error.kind() == ErrorKind::Input => {
            Ok(scan.clone())
        }
        outcome => outcome,
    }
}

/// The calibrated [`Scan::sample`].
pub(crate) fn sample(runner: &mut Runner, scan: &Scan) -> Result<Scan> {
    let sample = scan.sample();
    let [looked_at, all] = [&sample, scan].map(|scan| scan.geometry().views.len());
    if looked_at < all {
        log::info!("looking at {looked_at} of the {all} views");
    }
    in_mode(runner, &sample, Mode::Automatic)
}

pub(crate) fn in_mode(runner: &mut Runner, scan: &Scan, mode: Mode) -> Result<Scan> {
    let scan = scan.calibrated_as(mode, runner.machine.threads, &mut runner.watch)?;
    scan.frames()?;
    Ok(scan)
}

/// The scan with its final geometry, for which its pixels may have to be read.
pub(crate) fn aligned(runner: &Runner, scan: &Scan) -> Result<Scan> {
    if scan.leaves_geometry_to_data() {
        runner.machine.admit(scan)?;
    }
    scan.aligned()
}
