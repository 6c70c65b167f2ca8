//! The page and the table about a finished reconstruction.

use std::fmt::Write;
use std::path::Path;

use serde_json::json;

use crate::error::Result;
use crate::formats::AtomicFile;
use crate::job::{Measurement, Summary};
use crate::options::Options;
use crate::report::{Difference, Folders, Page, Row, Viewer, number};

/// Writes the report of a job that kept its preview and its history.
pub(super) fn write(
    path: &Path,
    title: &str,
    summary: &Summary,
    options: &Options,
    unit: &'static str,
    folders: &Folders,
) -> Result<()> {
    let preview = summary.preview.as_ref().expect("the job was asked for a preview");
    let both = [("FBP", &preview.fbp), ("Result", &preview.result)];
    // Without iterations the result is the FBP.
    let volumes = &both[..if summary.history.is_empty() { 1 } else { 2 }];
    let [dz, dy, dx] = summary.grid.spacing().map(number);
    let history = summary.history.iter().map(|line| (line.iteration, line.seconds, line.cost));
    let mut result = json!(summary);
    // The buffers, the corrections and the warnings have sections of their own.
    result["plan"]["buffers"].take();
    result["corrections"].take();
    result["warnings"].take();
    // These name files in full.
    result["recipe"]["reading"].take();
    result["recipe"]["options"].take();
    result["repeat"].take();
    let (version, scan) = (env!("CARGO_PKG_VERSION"), &summary.scan);

    let mut page = Page::new(title);
    page.heading("Slices")
        .paragraph(&format!("A voxel is {dx} × {dy} × {dz} {unit} along x, y and z."))
        .viewer(&Viewer::new(Row::across_each_axis(volumes)).in_unit(unit))
        .heading("How far to trust it")
        .paragraph(&format!("Trust: {}.", summary.trust))
        .paragraph(&format!("Recipe: {}.", summary.recipe));
    if !summary.warnings.is_empty() {
        page.heading("Warnings and guesses").list(&summary.warnings);
    }
    if volumes.len() > 1 {
        let difference = Difference::new(&preview.fbp, &preview.result);
        let places = difference.places();
        page.heading("What differs from FBP")
            .paragraph("Noise, streaks and thin lines along edges belong here. A shape of the object is detail that the result has lost.")
            .viewer(&Viewer::new(vec![difference.row()]).in_unit(unit))
            .paragraph(if places.is_empty() { "No place stands out from the noise." } else { "These places stand out most. Compare them above." })
            .list(&places);
    }
    let settings = json!({ "pdfw": version, "scan": scan, "options": options, "result": result });
    page.corrections(&summary.corrections)
        .folded("For a paper's methods", |page| {
            super::methods::paragraphs(summary, unit)
                .iter()
                .fold(page, |page, it| page.paragraph(it))
        })
        .folded("Convergence", |page| page.convergence(&history.collect::<Vec<_>>()))
        .folded("Memory", |page| page.memory(&summary.plan))
        .folded("Settings", |page| page.settings(&settings));
    AtomicFile::save(path, page.html(folders).as_bytes())
}

/// Writes the table of `--history`.
pub(super) fn write_history(path: &Path, history: &[Measurement]) -> Result<()> {
    let has_rmsd = history.iter().any(|line| line.rmsd.is_some());
    let mut text = format!("iteration,seconds,cost{}\n", if has_rmsd { ",rmsd" } else { "" });
    for Measurement { iteration, seconds, cost, rmsd } in history {
        let rmsd = rmsd.map(|rmsd| format!(",{rmsd:e}")).unwrap_or_default();
        let _ = writeln!(text, "{iteration},{seconds:.6},{cost:e}{rmsd}");
    }
    AtomicFile::save(path, text.as_bytes())
}
