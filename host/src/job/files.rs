//! The one rule for what a command may replace. It is checked before any work.
//!
//! - Nothing that the command reads is replaced, however it is reached.
//! - A file that the user names is replaced, unless it holds a scan or a checkpoint.
//! - Anything else is replaced only if pdfw provably wrote it.

use std::path::{Path, PathBuf};

use super::checkpoint;
use super::request::{Start, Task};
use crate::error::{Error, Result, ensure};
use crate::formats::{ArrayWriter, AtomicFile, Content, Reads, Record, place, written_content};
use crate::ranks::Ranks;
use crate::report::Folders;
use crate::scan::{Scan, holds_scan};

/// What an output is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Output {
    /// In any format, with its record.
    Volume,
    /// The same. They may replace computed ones that the scan names as its own.
    Projections,
    /// One file with no record, such as a page or a table.
    Plain,
    /// One file whose earlier contents the caller judges itself, such as a checkpoint.
    Rewritten,
}

/// All that a command reads and writes.
#[derive(Default)]
pub(crate) struct Files {
    /// The file or folder that the scan was opened from.
    origin: Option<PathBuf>,
    scan: Reads,
    inputs: Reads,
    outputs: Vec<(Output, PathBuf)>,
}

impl Files {
    pub fn of_scan(scan: &Scan) -> Self {
        Self { origin: scan.origin().map(Path::to_owned), scan: scan.reads(), ..Self::default() }
    }

    /// Adds inputs, with whatever they lead to. A volume's record may replace one that is a record.
    pub fn reading(self, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        paths.into_iter().fold(self, |files, path| files.having_read(&Reads::of(path.as_ref())))
    }

    pub fn having_read(mut self, reads: &Reads) -> Self {
        self.inputs.add(reads);
        self
    }

    /// Adds outputs that the user has named.
    pub fn writing(
        mut self,
        kind: Output,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Self {
        self.outputs.extend(paths.into_iter().map(|path| (kind, path.as_ref().into())));
        self
    }

    /// Adds what the options of a reconstruction name to be read.
    pub fn with_inputs_of(self, task: &Task) -> Self {
        let start = if let Start::File(start) = &task.start { Some(start) } else { None };
        self.reading(task.inputs.iter().chain(&task.reference).chain(start))
    }

    /// Adds all that they name.
    pub fn with_task(self, task: &Task, ranks: Ranks) -> Self {
        let checkpoints =
            task.checkpointing.iter().flat_map(|it| checkpoint::files(&it.path, ranks));
        let mut checkpoints: Vec<_> = checkpoints.collect();
        checkpoints.dedup();
        self.with_inputs_of(task)
            .writing(Output::Volume, &task.residual)
            .writing(Output::Plain, &task.history)
            .writing(Output::Plain, &task.report)
            .writing(Output::Rewritten, checkpoints)
    }

    /// The same, checked. Each rank writes a checkpoint, and only the first anything else.
    pub fn checked_with(self, task: &Task, ranks: Ranks) -> Result<Self> {
        let files = self.with_task(task, ranks);
        if ranks.is_first() { files.check() } else { files.check_reads() }?;
        checkpoint::check_place(task, ranks).map(|()| files)
    }

    pub fn check(&self) -> Result<()> {
        self.check_reads().and_then(|()| self.check_places())
    }

    /// The folders that a page about this command leaves out.
    pub fn folders(&self, scratch: &Path) -> Folders {
        let outputs = self.outputs.iter().map(|(_, path)| path.as_path());
        let paths = self.scan.paths().chain(self.inputs.paths()).chain(outputs);
        Folders::around(self.origin.as_deref(), paths.chain([scratch]))
    }

    /// Refuses outputs that would replace an input, or each other.
    pub fn check_reads(&self) -> Result<()> {
        let mut taken: Vec<PathBuf> = Vec::new();
        for (kind, path) in &self.outputs {
            let is_array = matches!(kind, Output::Volume | Output::Projections);
            let is_recomputed =
                *kind == Output::Projections && written_content(path) == Some(Content::Projections);
            let reads = [&self.inputs].into_iter().chain((!is_recomputed).then_some(&self.scan));
            let own_record =
                (is_array && Record::beside(path).is_some()).then(|| Record::path_for(path));
            for file in if is_array { ArrayWriter::files(path) } else { vec![path.clone()] } {
                let refusal = |cause: String| {
                    Err(Error::input(format_args!("{cause}; choose another name")).in_file(&file))
                };
                let harmed = reads.clone().find_map(|reads| reads.harmed_by(&file));
                match harmed.filter(|_| own_record.as_ref() != Some(&file)) {
                    Some(read) if place(read) == place(&file) => {
                        return refusal("this job also reads that".into());
                    }
                    Some(read) => {
                        return refusal(format!(
                            "this would change {}, which this job also reads",
                            read.display()
                        ));
                    }
                    None => {}
                }
                // A volume's record keeps it out of later scans, and nothing else has such a record.
                let joined = reads.clone().find_map(|reads| reads.joined_by(&file));
                if let Some(frames) = joined.filter(|_| *kind != Output::Volume) {
                    return refusal(format!("it would be taken for one of {}", frames.display()));
                }
                let Some(place) = place(&file) else { continue };
                if taken.iter().any(|other| other.starts_with(&place) || place.starts_with(other)) {
                    return refusal("this job also writes that file or folder".into());
                }
                taken.push(place);
            }
        }
        Ok(())
    }

    /// Refuses outputs that cannot be written, or whose place holds something that must be kept.
    fn check_places(&self) -> Result<()> {
        for (kind, path) in self.outputs.iter().filter(|(kind, _)| *kind != Output::Rewritten) {
            let is_result = match written_content(path) {
                Some(Content::Projections) => *kind == Output::Projections,
                content => content.is_some(),
            };
            let name = path.display();
            ensure!(
                is_result || !holds_scan(path),
                "{name}: this holds a scan, or a part of one, which would be lost; choose another name"
            );
            ensure!(
                !checkpoint::is_checkpoint(path),
                "{name}: this is a checkpoint, which would be lost; choose another name"
            );
            match kind {
                Output::Plain => AtomicFile::create(path).map(drop)?,
                _ => ArrayWriter::check(path)?,
            }
        }
        Ok(())
    }
}
