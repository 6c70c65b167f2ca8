//! Many scans, reconstructed by one recipe so that their grey values compare.

mod finished;
mod outcome;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use finished::{Finished, Membership};
pub use outcome::{Outcome, SeriesSummary, Status};

use super::{Job, ScanOptions};
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::formats::{ArrayWriter, Dtype, Reads, Record, is_result, is_zarr, stem};
use crate::job::{Files, Output};
use crate::journal;
use crate::options::Options;
use crate::progress::Progress;
use crate::ranks::Ranks;
use crate::scan::{HARDENING, PHASE, Scan};

/// What stands for each scan's name in a path.
pub(crate) const NAME: &str = "{name}";

/// Opens a scan with these ways of reading, and like this record.
type Opener<'a> = Box<dyn Fn(&ScanOptions, Option<&Path>) -> Result<Scan> + 'a>;

/// Reconstructs many scans, as `pdfw reconstruct SCAN... -o 'out/{name}.tif'` does.
///
/// The first that succeeds decides the recipe. A scan that fails does not stop the others, and one
/// whose volume is already there, from the same data and options, is skipped.
pub struct Series<'a> {
    members: Vec<Member<'a>>,
    reading: ScanOptions,
    options: Options,
    report: Option<PathBuf>,
    decides_each: bool,
    on_progress: Box<dyn FnMut(Progress) -> ControlFlow<()> + 'a>,
}

struct Member<'a> {
    name: String,
    /// What the user called it.
    source: String,
    open: Opener<'a>,
}

/// A scan's own options and outputs.
struct Turn {
    options: Options,
    report: Option<PathBuf>,
    output: PathBuf,
}

impl<'a> Series<'a> {
    /// A series with no scans yet. Any outputs among the options need `{name}` in their paths.
    pub fn new(reading: &ScanOptions, options: &Options) -> Self {
        Self {
            members: Vec::new(),
            reading: reading.clone(),
            options: options.clone(),
            report: None,
            decides_each: false,
            on_progress: Box::new(|_| ControlFlow::Continue(())),
        }
    }

    /// Adds scans, each named as its file or folder is, less any extension. Volumes that pdfw
    /// wrote and their records are passed over, as a shell's pattern may take them in.
    pub fn with_files(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        for path in paths.into_iter().map(Into::into) {
            let Some(name) = series_name(&path) else { continue };
            let source = path.display().to_string();
            let open: Opener = Box::new(move |reading, like| reading.open_like(&path, like));
            self.members.push(Member { name, source, open });
        }
        self
    }

    /// Adds a scan that `open` makes when its turn comes, by [`ScanOptions::open_like`] or
    /// [`open_array_like`](ScanOptions::open_array_like) with the arguments that it is given.
    pub fn with_scan(
        mut self,
        name: &str,
        open: impl Fn(&ScanOptions, Option<&Path>) -> Result<Scan> + 'a,
    ) -> Self {
        self.members.push(Member { name: name.into(), source: name.into(), open: Box::new(open) });
        self
    }

    /// Lets each scan decide its own recipe, as `--each` does.
    pub fn each(self) -> Self {
        Self { decides_each: true, ..self }
    }

    /// Also writes a report of each scan, to this path with its name in place of `{name}`.
    pub fn with_reports(self, pattern: impl Into<PathBuf>) -> Self {
        Self { report: Some(pattern.into()), ..self }
    }

    /// As [`Job::on_progress`]. Breaking ends the whole series.
    pub fn on_progress(self, callback: impl FnMut(Progress) -> ControlFlow<()> + 'a) -> Self {
        Self { on_progress: Box::new(callback), ..self }
    }

    /// Writes each volume to `pattern`, with the scan's name in place of `{name}`, and makes any
    /// folders for that. It fails only if it cannot start, or is interrupted.
    pub fn write(mut self, pattern: impl AsRef<Path>) -> Result<SeriesSummary> {
        let members = std::mem::take(&mut self.members);
        check_names(&members)?;
        let turn = |member: &Member| self.turn(&member.name, pattern.as_ref(), members.len());
        let turns = members.iter().map(turn).collect::<Result<Vec<_>>>()?;
        self.check_files(&members, &turns)?;
        let asked = finished::asked(&self.reading, &self.options, self.decides_each)?;
        let earlier = |turn: &Turn| Finished::at(&turn.output).filter(|it| it.answers(&asked));
        let shares_recipe = !self.decides_each;
        let mut leader = turns.iter().filter(|_| shares_recipe).find_map(earlier);

        let mut scans = Vec::new();
        for (index, (member, turn)) in members.iter().zip(&turns).enumerate() {
            log::info!("scan {} of {}: {}", index + 1, members.len(), member.source.escape_debug());
            let (done, warnings) = journal::during(|| {
                self.take_turn(member, turn, &asked, earlier(turn), leader.as_ref())
            });
            crate::system::return_freed_memory();
            let mut outcome = Outcome::failed(&member.name, &member.source, &turn.output, warnings);
            match done {
                Ok((status, finished)) => outcome.succeed(status, &finished),
                Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
                Err(error) => {
                    log::error!("{error}");
                    outcome.error = Some(error);
                }
            }
            // A volume leads even if its report failed, as it would in a second run.
            leader = leader.or_else(|| earlier(turn).filter(|_| shares_recipe));
            scans.push(outcome);
        }
        Ok(SeriesSummary { scans })
    }

    fn take_turn(
        &mut self,
        member: &Member,
        turn: &Turn,
        asked: &serde_json::Value,
        earlier: Option<Finished>,
        leader: Option<&Finished>,
    ) -> Result<(Status, Finished)> {
        let (mut reading, mut options) = (self.reading.clone(), turn.options.clone());
        if let Some(leader) = leader {
            if options.like.is_none() {
                options.like = Some(Record::path_for(&leader.output));
                // The leader's fit takes its place.
                if reading.0.flags().get(HARDENING).is_some_and(|it| it == "auto") {
                    reading.0.beam_hardening = None;
                }
                if reading.0.flags().get(PHASE).is_some_and(|it| it == "auto") {
                    reading.0.phase = None;
                }
            }
            if let Some(range) = leader
                .range()
                .filter(|_| options.range.is_none() && options.dtype != Dtype::default())
            {
                log::info!("the integers stand for {range}, as in {}", leader.output.display());
                options.set("range", range)?;
            }
        }
        let open = || (member.open)(&reading, options.like.as_deref());
        let scan = options.resources.opening(Ranks::ALONE, open)?;
        let membership = Membership::new(asked, &scan, leader)?;
        let is_whole = turn.extras().all(|path| path.exists());
        if let Some(finished) = earlier.filter(|it| is_whole && *it.membership() == membership) {
            return Ok((Status::Skipped, finished));
        }
        for path in turn.extras().chain([&turn.output]).chain(&options.checkpoint) {
            let folder = path.parent().unwrap_or(Path::new(""));
            std::fs::create_dir_all(folder).map_err(|error| {
                Error::input(format_args!("this folder cannot be made: {error}")).in_file(folder)
            })?;
        }
        options.resume &= options.checkpoint.as_ref().is_none_or(|path| path.exists());
        let mut job = Job::new(&scan, &options).on_progress(&mut self.on_progress);
        (job.report, job.series) = (turn.report.clone(), Some(serde_json::json!(membership)));
        job.write(&turn.output)?;
        let gone = || Error::new(ErrorKind::System, "its record is gone").in_file(&turn.output);
        Ok((Status::Done, Finished::at(&turn.output).ok_or_else(gone)?))
    }

    fn turn(&self, name: &str, pattern: &Path, scans: usize) -> Result<Turn> {
        let named = |pattern: &Path| {
            match pattern.to_str().filter(|it| it.contains(NAME)) {
            Some(text) => Ok(PathBuf::from(text.replace(NAME, name))),
            None if scans == 1 => Ok(pattern.into()),
            None => Err(Error::input(format_args!(
                "{scans} scans cannot share this file; put {NAME} in its path, as in 'out/{NAME}.tif'. \
                 If they are the frames of one scan, name their folder"
            ))
            .in_file(pattern)),
        }
        };
        let (output, mut options, mut report) =
            (named(pattern)?, self.options.clone(), self.report.clone());
        let Options { history, residual, checkpoint, .. } = &mut options;
        for path in [history, residual, checkpoint, &mut report].into_iter().flatten() {
            *path = named(path)?;
        }
        Ok(Turn { options, report, output })
    }

    /// Each job checks its own files. This keeps it from replacing what another one reads.
    fn check_files(&self, members: &[Member], turns: &[Turn]) -> Result<()> {
        let task = self.options.validate()?;
        self.options.resources.validate(Ranks::ALONE, None)?;
        ArrayWriter::check_format(&turns[0].output)?;
        let writing = |files: Files, is_wanted: &dyn Fn(&&PathBuf) -> bool| {
            turns.iter().fold(files, |files, Turn { options, report, output }| {
                let volumes = options.residual.iter().chain([output]).filter(is_wanted);
                let others = report.iter().chain(&options.history).chain(&options.checkpoint);
                files
                    .writing(Output::Volume, volumes)
                    .writing(Output::Plain, others.filter(is_wanted))
            })
        };
        writing(Files::default().with_inputs_of(&task), &|_| true).check_reads()?;
        // No scan is read from a volume of ours, so most series need not open their scans twice.
        let may_be_read = |path: &&PathBuf| {
            path.exists() && !is_result(path) || path.ancestors().skip(1).any(is_zarr)
        };
        if !turns.iter().flat_map(|it| it.extras().chain([&it.output])).any(|it| may_be_read(&it)) {
            return Ok(());
        }
        members.iter().try_for_each(|member| {
            let open = || (member.open)(&self.reading, self.options.like.as_deref());
            let (scan, mut reads) =
                Reads::during(|| self.options.resources.opening(Ranks::ALONE, open));
            scan.iter().for_each(|scan| reads.add(&scan.reads()));
            writing(Files::default().having_read(&reads), &may_be_read).check_reads()
        })
    }
}

impl Turn {
    /// What a finished scan has besides its volume.
    fn extras(&self) -> impl Iterator<Item = &PathBuf> {
        self.report.iter().chain(&self.options.history).chain(&self.options.residual)
    }
}

/// What a series calls the scan at `path`. `None` for a volume of ours, or its record.
pub(crate) fn series_name(path: &Path) -> Option<String> {
    let is_record =
        path.extension().is_some_and(|it| it == "json") && is_result(&path.with_extension(""));
    // `.` has a name only when it is spelt out.
    let spelt = path.file_name().is_none().then(|| path.canonicalize().ok()).flatten();
    (!is_record && !is_result(path)).then(|| stem(spelt.as_deref().unwrap_or(path)))
}

fn check_names(members: &[Member]) -> Result<()> {
    ensure!(!members.is_empty(), "the series has no scans; volumes that pdfw wrote do not count");
    let mut taken = BTreeMap::new();
    for Member { name, source, .. } in members {
        ensure!(
            !["", ".", ".."].contains(&name.as_str()) && !name.contains(std::path::is_separator),
            "{source}: {name:?} cannot be a part of a file's name; rename the scan"
        );
        // Some file systems do not tell capitals apart.
        if let Some(other) = taken.insert(name.to_lowercase(), source) {
            return Err(Error::input(format_args!(
                "{other} and {source} would both get the name {name:?}; name their folders instead, \
                 or rename one"
            )));
        }
    }
    Ok(())
}
