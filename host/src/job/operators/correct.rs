//! A scan's corrected line integrals, as a scan of their own.

use std::path::Path;

use ndarray::{Array2, Axis};
use serde::Serialize;

use crate::correction::Correction;
use crate::error::{Result, ensure};
use crate::formats::{
    ArrayWriter, AtomicFile, Content, Record, place, read_text, stem, written_content,
};
use crate::job::files::{Files, Output};
use crate::job::request::Task;
use crate::job::stages::calibrate::{self, Intent};
use crate::job::system::Runner;
use crate::journal;
use crate::progress::Stage;
use crate::scan::Scan;

/// What [`correct`](crate::correct) wrote.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Corrected {
    /// The line integrals.
    pub output: String,
    /// The scan file for them.
    pub scan_file: String,
    /// The weight of each pixel, unless all count alike.
    pub weights: Option<String>,
    /// The faults that were corrected.
    pub corrections: Vec<Correction>,
    /// Every warning and guess.
    pub warnings: Vec<String>,
}

/// Writes the frames as `task` would reconstruct from them, holding one at a time.
pub(crate) fn correct(
    runner: &mut Runner,
    task: &Task,
    scan: &Scan,
    output: &Path,
) -> Result<Corrected> {
    let beside = |end: &str| output.with_file_name(stem(output) + end);
    let (scan_file, weights_file) = (beside(".toml"), beside(".weights.npy"));
    let check = || check_files(task, scan, output, &scan_file, &weights_file);
    check()?;
    runner.machine.admit(scan)?;
    let scan = calibrate::for_task(runner, task, scan, Intent::Run)?;
    journal::recall(scan.warnings());

    let (mut frames, shape @ [views, rows, columns]) = (scan.frames()?, scan.geometry().shape());
    let mut writer = ArrayWriter::projections(output, shape)?;
    let weigher = scan.has_weights().then(|| ArrayWriter::projections(&weights_file, shape));
    let (mut weigher, mut are_even) = (weigher.transpose()?, true);
    let mut values = Array2::zeros((rows, columns));
    let mut weights = weigher.as_ref().map(|_| values.clone());
    for view in 0..views {
        runner.watch.report(Stage::Reading, view, Some(views))?;
        frames.read(view, 0..rows, values.view_mut(), weights.as_mut().map(|it| it.view_mut()))?;
        writer.write([view, 0, 0], values.view().insert_axis(Axis(0)))?;
        if let Some((weigher, weights)) = weigher.as_mut().zip(weights.as_ref()) {
            are_even &= weights.iter().all(|&weight| weight == 1.0);
            weigher.write([view, 0, 0], weights.view().insert_axis(Axis(0)))?;
        }
    }
    weigher.take_if(|_| are_even);

    // Reading may have been long, and files of the user's may have arrived meanwhile.
    check()?;
    let weights = weigher.as_ref().map(|_| weights_file.as_path());
    let text = scan.scan_file_for(output, weights, output.parent().unwrap_or(Path::new("")))?;
    let shown = |path: &Path| path.display().to_string();
    let corrected = Corrected {
        output: shown(output),
        scan_file: shown(&scan_file),
        weights: weights.map(shown),
        corrections: scan.corrections().into(),
        warnings: journal::so_far(),
    };
    let record = serde_json::json!({
        "corrected_from": scan.record(),
        "scan_file": crc32fast::hash(text.as_bytes()),
        "result": corrected,
    });
    weigher.into_iter().chain([writer]).try_for_each(|it| it.finish(&record))?;
    AtomicFile::save(&scan_file, text.as_bytes()).map(|()| corrected)
}

/// The user names only the `output`, so what goes with it replaces only what pdfw wrote with it.
fn check_files(
    task: &Task,
    scan: &Scan,
    output: &Path,
    scan_file: &Path,
    weights: &Path,
) -> Result<()> {
    // Unlike `simulate`, this reads the scan's projections, even if they were computed.
    let files = Files::of_scan(scan).having_read(&scan.reads()).with_inputs_of(task);
    let files = files.writing(Output::Projections, [output, weights]);
    files.writing(Output::Rewritten, [scan_file]).check()?;
    let checksum = read_text(scan_file).ok().map(|text| crc32fast::hash(text.as_bytes()));
    let written = |array: &Path| Record::beside(array)?.scan_file;
    for (file, is_ours) in [
        (scan_file, checksum.is_some() && checksum == written(output)),
        (
            weights,
            written_content(weights) == Some(Content::Projections) && written(weights).is_some(),
        ),
    ] {
        ensure!(
            is_ours || !file.exists(),
            "{}: this would replace {}, which is not as pdfw wrote it; choose another name",
            output.display(),
            file.display()
        );
    }
    let folder = place(scan_file).and_then(|it| Some(it.parent()?.to_owned()));
    ensure!(
        folder.is_none() || folder != scan.reading().scan,
        "{}: this scan file would be taken for that of its folder; write to another folder",
        scan_file.display()
    );
    Ok(())
}
