//! A quick look at a scan before the wait: an overview, or one slice for each value of an option.

mod coarse;
mod comparison;
mod overview;

use std::fmt::{self, Display};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use comparison::Comparison;
use overview::Overview;
use serde::Serialize;

use super::{Job, ScanOptions};
use crate::error::{Error, Result};
use crate::formats::{AtomicFile, Reads};
use crate::job::{self, Files, Output};
use crate::options::Options;
use crate::picture::Picture;
use crate::plan::Plan;
use crate::progress::{Callback, Progress, Watch};
use crate::report::Page;
use crate::scan::Scan;

/// What `pdfw preview` does: it shows what a reconstruction with these options would make of a
/// scan, from only a part of its frames if it is large.
pub struct Preview<'a> {
    path: PathBuf,
    reading: ScanOptions,
    options: Options,
    trial: Option<String>,
    follow: Callback<'a>,
    /// Gives the warnings so far, which the page repeats.
    pub(crate) warnings: fn() -> Vec<String>,
}

/// What a [`Preview`] found. It displays as a few lines.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Findings {
    /// What was decided or shown, a line for each thing.
    pub notes: Vec<String>,
    /// The memory of the whole run. A comparison of values has none.
    pub plan: Option<Plan>,
    /// Roughly how long the whole run would take here, from a short probe.
    pub estimated_seconds: Option<f64>,
    /// The option of each slice in a comparison.
    pub tried: Vec<String>,
}

impl Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.notes.iter().try_for_each(|note| writeln!(f, "{note}"))
    }
}

/// What can be drawn as a page or as one picture.
trait Sheet {
    fn findings(&self) -> Findings;
    /// Adds what goes below the notes.
    fn add_to(&self, page: &mut Page);
    fn picture(&self) -> Picture;
}

impl<'a> Preview<'a> {
    /// An overview of the scan at `path`: three planes, a frame, a sinogram, and what was decided.
    pub fn new(path: impl Into<PathBuf>, reading: &ScanOptions, options: &Options) -> Self {
        Self {
            path: path.into(),
            reading: reading.clone(),
            options: options.clone(),
            trial: None,
            follow: Box::new(|_| ControlFlow::Continue(())),
            warnings: Vec::new,
        }
    }

    /// Shows one slice for each of several values of an option instead, as `--try` does. `what` is
    /// `"centre"`, `"smoothing"`, `"beam-hardening"`, or any option with values, as in `"roll=0,0.5"`.
    pub fn trying(self, what: &str) -> Self {
        Self { trial: Some(what.into()), ..self }
    }

    /// As [`Job::on_progress`].
    pub fn on_progress(self, callback: impl FnMut(Progress) -> ControlFlow<()> + 'a) -> Self {
        Self { follow: Box::new(callback), ..self }
    }

    /// Writes a web page if `output` ends in `.html`, and a picture if it ends in `.png`.
    pub fn write(mut self, output: impl AsRef<Path>) -> Result<Findings> {
        let output = output.as_ref();
        let is_page = is_page(output)?;
        let (task, scan) = (
            self.options.validate()?,
            self.options
                .resources
                .opening(crate::ranks::Ranks::ALONE, || {
                    self.reading.open_like(&self.path, self.options.like.as_deref())
                })?
                .only_viewed(),
        );
        let files = Files::of_scan(&scan).with_inputs_of(&task).writing(Output::Plain, [output]);
        files.check()?;
        // Scratch files go where those of a volume written beside the preview would.
        let scratch = crate::plan::default_scratch(Some(output));
        self.options.resources.scratch.get_or_insert(scratch);
        self.options.resources.validate(crate::ranks::Ranks::ALONE, None)?.admit(&scan)?;

        // The values of a trial may name more files.
        let (sheet, reads) = Reads::during(|| -> Result<Box<dyn Sheet>> {
            Ok(match self.trial.take() {
                Some(what) => Box::new(Comparison::new(&mut self, &scan, &what)?),
                None => Box::new(Overview::new(&mut self, &scan)?),
            })
        });
        let (sheet, files) = (sheet?, files.having_read(&reads));
        files.check()?;
        let folders = files.folders(self.options.resources.scratch.as_deref().unwrap_or(output));
        let findings = sheet.findings();
        let warnings = (self.warnings)().into_iter().map(|warning| format!("Warning: {warning}"));
        let notes = findings.notes.iter().cloned().chain(warnings);
        let notes: Vec<_> = notes.map(|note| folders.hidden_in(&note)).collect();
        let bytes = if is_page {
            let mut page = Page::new(&format!("Preview of {}", self.path.display()));
            sheet.add_to(page.list(&notes));
            page.html(&folders).into_bytes()
        } else {
            sheet.picture().with_notes(&notes).png()?
        };
        AtomicFile::save(output, &bytes).map(|()| findings)
    }

    /// All of a small scan or some views of a large one, calibrated.
    fn sample(&mut self, scan: &Scan) -> Result<Scan> {
        let watch = Watch::new(Box::new(&mut self.follow));
        job::calibrated_sample(&mut self.options.resources.runner(None, watch)?, scan)
    }

    /// A job that is a part of the preview, and so reads and writes none of the run's own files.
    fn job(&mut self, scan: &Scan, options: &Options) -> Job<'_> {
        let (reference, history, residual, checkpoint) = (None, None, None, None);
        let options =
            Options { reference, history, residual, checkpoint, resume: false, ..options.clone() };
        Job::new(scan, &options).on_progress(&mut self.follow)
    }
}

fn is_page(output: &Path) -> Result<bool> {
    match output.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "html" || extension == "htm" => Ok(true),
        Some(extension) if extension == "png" => Ok(false),
        _ => Err(Error::input("a preview is a page or a picture; end its name in .html or .png")
            .in_file(output)),
    }
}
