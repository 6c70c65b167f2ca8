//! Finds outputs that cannot be written, or would replace something needed, before any work.

use std::path::{Path, PathBuf};

use super::{Start, Task, checkpoint};
use crate::error::{Result, ensure};
use crate::formats::{ArrayWriter, AtomicFile};
use crate::plan::folder_of;
use crate::ranks::Ranks;
use crate::scan::Scan;

/// Checks the files of a reconstruction that also reads `inputs`, and may write a `volume`. Only
/// the volume may replace the starting image.
pub(super) fn check_job(
    task: &Task,
    mut inputs: Vec<PathBuf>,
    volume: Option<&Path>,
    ranks: Ranks,
) -> Result<()> {
    inputs.extend(task.reference.iter().chain(&task.inputs).cloned());
    let mut others: Vec<_> = task.history.iter().chain(&task.report).cloned().collect();
    if ranks.is_first() {
        volume.map(ArrayWriter::check).transpose()?;
        others.iter().try_for_each(|path: &PathBuf| AtomicFile::create(path).map(drop))?;
    }
    let checkpointing = task.checkpointing.as_ref();
    others.extend(checkpointing.map(|it| checkpoint::files(&it.path, ranks)[0].clone()));
    if let Start::File(start) = &task.start {
        check_outputs(others.clone(), [start.clone()])?;
    }
    check_outputs(volume.into_iter().flat_map(ArrayWriter::files).chain(others), inputs)?;
    checkpointing.map_or(Ok(()), |checkpointing| checkpoint::check_place(checkpointing, ranks))
}

/// Checks the place for an array.
pub(super) fn check_array(output: &Path, inputs: Vec<PathBuf>) -> Result<()> {
    check_outputs(ArrayWriter::files(output), inputs)?;
    ArrayWriter::check(output)
}

/// Checks the place for computed projections. They may go where the scan looks for its own, as long
/// as that loses nothing that pdfw did not make.
pub(super) fn check_projections(
    output: &Path,
    scan: &Scan,
    inputs: impl IntoIterator<Item = PathBuf>,
) -> Result<()> {
    let is_replaceable = !output.exists() || ArrayWriter::has_written(output);
    let measured = scan.input_files().into_iter().filter(|_| !is_replaceable);
    check_array(output, measured.chain(inputs).collect())
}

/// Refuses outputs that would replace an input, or each other.
pub(crate) fn check_outputs(
    outputs: impl IntoIterator<Item = PathBuf>,
    inputs: impl IntoIterator<Item = PathBuf>,
) -> Result<()> {
    let place = |path: &Path| {
        let in_folder = || Some(folder_of(path).canonicalize().ok()?.join(path.file_name()?));
        path.canonicalize().ok().or_else(in_folder)
    };
    let mut taken: Vec<_> = inputs.into_iter().filter_map(|input| place(&input)).collect();
    for output in outputs {
        if let Some(place) = place(&output) {
            ensure!(
                !taken.contains(&place),
                "{}: this job also reads or writes that file; choose another name",
                output.display()
            );
            taken.push(place);
        }
    }
    Ok(())
}
