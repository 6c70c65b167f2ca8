//! How each scan of a series went.

use std::fmt::{self, Display};
use std::path::Path;

use serde::{Serialize, Serializer};

use super::finished::Finished;
use crate::error::Error;
use crate::job::Trust;

/// How a [`Series`](crate::Series) went. It displays as a table.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SeriesSummary {
    /// In the order in which they were given.
    pub scans: Vec<Outcome>,
}

/// How one scan of a series went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// What took the place of `{name}`.
    pub name: String,
    /// The scan, as it was given.
    pub scan: String,
    /// Where its volume is, or would have been.
    pub output: String,
    /// Whether it has a volume.
    pub status: Status,
    /// The weight of the regulariser.
    pub lambda: Option<f64>,
    /// How far to trust the volume.
    pub trust: Trust,
    /// Every warning and guess.
    pub warnings: Vec<String>,
    /// Why it failed.
    #[serde(serialize_with = "as_text")]
    pub error: Option<Error>,
}

/// What became of a scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    /// It was reconstructed.
    Done,
    /// An earlier run had finished it.
    Skipped,
    /// See [`Outcome::error`].
    Failed,
}

fn as_text<S: Serializer>(error: &Option<Error>, serializer: S) -> Result<S::Ok, S::Error> {
    error.as_ref().map(Error::to_string).serialize(serializer)
}

impl Outcome {
    pub(super) fn failed(name: &str, scan: &str, output: &Path, warnings: Vec<String>) -> Self {
        Self {
            name: name.into(),
            scan: scan.into(),
            output: output.display().to_string(),
            status: Status::Failed,
            lambda: None,
            trust: Trust::default(),
            warnings,
            error: None,
        }
    }

    pub(super) fn succeed(&mut self, status: Status, finished: &Finished) {
        let figures = &finished.result;
        (self.status, self.lambda, self.trust) = (status, figures.lambda, figures.trust);
        // Some come after the record is made, such as that of clipped values.
        self.warnings.retain(|it| status == Status::Done && !figures.warnings.contains(it));
        self.warnings.splice(..0, figures.warnings.clone());
    }
}

impl Display for SeriesSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.scans.iter().map(|it| printable(&it.name).chars().count());
        let width = names.fold("scan".len(), usize::max);
        let mut row = |[name, status, lambda, gain, unexplained, warnings]: [&str; 6]| {
            writeln!(
                f,
                "{name:width$}  {status:7}  {lambda:>9}  {gain:>13}  {unexplained:>11}  {warnings:>8}"
            )
        };
        row(["scan", "status", "λ", "gain over FBP", "unexplained", "warnings"])?;
        for Outcome { name, status, lambda, trust, warnings, .. } in &self.scans {
            let [lambda, gain, unexplained] = [
                lambda.map(|it| format!("{it:.3e}")),
                trust.gain_over_fbp.map(|it| format!("{it:.1} dB")),
                trust.unexplained.map(|it| format!("{it:.1}")),
            ]
            .map(|it| it.unwrap_or("-".into()));
            let status = format!("{status:?}").to_lowercase();
            row([
                &printable(name),
                &status,
                &lambda,
                &gain,
                &unexplained,
                &warnings.len().to_string(),
            ])?;
        }
        for Outcome { name, warnings, error, .. } in &self.scans {
            for line in error.iter().map(|it| format!("error: {it}")).chain(warnings.clone()) {
                writeln!(f, "{}: {}", printable(name), printable(&line))?;
            }
        }
        Ok(())
    }
}

/// A name may hold a line break, or a terminal's escape.
fn printable(text: &str) -> String {
    let shown =
        |it: char| if it.is_control() { it.escape_default().to_string() } else { it.into() };
    text.chars().map(shown).collect()
}
