//! Saves the whole state of a run between two iterations, and brings it back.
//!
//! With several ranks each has a file of its own. They first write beside it, and rename only once
//! all have written, so that whenever the job is killed every rank holds one same iteration.

mod file;
mod identity;
mod migrate;

use std::path::{Path, PathBuf};
use std::time::Instant;

use file::{Header, Kind, Stored};
pub(super) use file::{Saved, is_checkpoint};
pub(super) use identity::{Identity, Reach};

use super::domain::Coverage;
use super::recipe::{Recipe, Trust, Verdict};
use super::request::{Checkpointing, Lambda, Task};
use super::system::{Run, Selection};
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::geometry::Geometry;
use crate::plan::{Layout, Need};
use crate::ranks::Ranks;
use crate::solver::{Method, PIXEL_OFFSETS, Problem, Scale, Settling, Stopping};
use crate::workspace::{Array, Extent, Workspace};

/// What reading and writing checkpoints holds on the host.
pub(super) const BUFFER_BYTES: u64 = 2 * file::BUFFER_BYTES as u64;

/// A rank's checkpoint, and the file that a new one is written to.
pub(super) fn files(path: &Path, ranks: Ranks) -> [PathBuf; 2] {
    ["", ".next"].map(|ending| {
        let mut name = path.as_os_str().to_owned();
        if ranks.count > 1 {
            name.push(format!(".rank{}{ending}", ranks.own));
        }
        name.into()
    })
}

/// Finds a place that cannot take a checkpoint, before the work starts.
pub(super) fn check_place(task: &Task, ranks: Ranks) -> Result<()> {
    let Some(Checkpointing { path, resumes, .. }) = &task.checkpointing else { return Ok(()) };
    let [own, next] = files(path, ranks);
    crate::formats::AtomicFile::create(&own)?;
    for file in [&own, &next].into_iter().filter(|&file| !resumes || *file != own) {
        ensure!(
            is_checkpoint(file) || !file.metadata().is_ok_and(|it| it.len() > 0),
            "{}: this is not a checkpoint, and would be lost; choose another name",
            file.display()
        );
    }
    let wanted = task.minimisation.as_ref().and_then(|it| it.iterations);
    if !resumes && is_checkpoint(&own) {
        wanted.map_or(Ok(()), |iterations| keep_more_work(&own, iterations))?;
        crate::journal::warning!(
            "{}: this run starts afresh, and replaces that checkpoint once it has come as far; \
             --resume continues it",
            own.display()
        );
    }
    Ok(())
}

/// Fails if the checkpoint at `path` has had more than these iterations.
fn keep_more_work(path: &Path, iterations: usize) -> Result<()> {
    let done = Saved::open(path).map_or(0, |saved| saved.header.run.iterations);
    ensure!(
        done <= iterations,
        "{}: this checkpoint holds {done} iterations, and is not replaced by one of {iterations}; \
         add --resume to continue it, or choose another name",
        path.display()
    );
    Ok(())
}

/// The small arrays that are kept besides the method's.
fn planes(space: &Workspace) -> impl Iterator<Item = Array> {
    Settling::needs().map(|need| need.array).chain([PIXEL_OFFSETS]).filter(|it| space.holds(*it))
}

/// The arrays that a method keeps from one iteration to the next.
fn state_of(method: &dyn Method) -> impl Iterator<Item = Need> + use<> {
    method.needs().into_iter().filter(|need| need.array.extent == Extent::Whole)
}

/// A run that saves checkpoints, with the one that it continues, if any.
pub(super) struct Resumable {
    files: [PathBuf; 2],
    every_seconds: f64,
    identity: Identity,
    pub saved: Option<Saved>,
    /// What the trials found, which a resumed run does not repeat.
    pub trials: Option<Verdict>,
    pub trust: Option<Trust>,
    /// `Scan::raw_checksum`, and whether anything was corrected unasked.
    pub raw: (u32, bool),
    pub wedge: f64,
}

impl Resumable {
    /// Fails if the `saved` run is of another problem.
    pub fn new(
        checkpointing: &Checkpointing,
        identity: Identity,
        saved: Option<Saved>,
        ranks: Ranks,
    ) -> Result<Self> {
        let Checkpointing { path, every_seconds, unstated, .. } = checkpointing;
        if let Some(saved) = &saved {
            let checked = identity.check(&saved.header.identity, unstated);
            checked.map_err(|error| error.in_file(&saved.path))?;
        }
        let (files, every_seconds) = (files(path, ranks), *every_seconds);
        Ok(Self {
            files,
            every_seconds,
            identity,
            saved,
            trials: None,
            trust: None,
            raw: (0, false),
            wedge: 1.0,
        })
    }
}

impl Saved {
    pub fn find(path: &Path, ranks: Ranks) -> Result<Self> {
        let mut saved = Self::latest(path, ranks)?;
        saved.migrate_header();
        Ok(saved)
    }

    /// The latest iteration that every rank has.
    fn latest(path: &Path, ranks: Ranks) -> Result<Self> {
        let [own, next] = files(path, ranks);
        let saved = Self::open(&own);
        let age = |saved: &Result<Self>| {
            saved.as_ref().map_or(0, |saved| 1 + saved.header.run.iterations as u64)
        };
        let latest = ranks.most(age(&saved));
        if age(&saved) == latest {
            saved
        } else if age(&Self::open(&next)) == latest {
            rename(&next, &own).and_then(|()| Self::open(&own))
        } else {
            let cause = format!(
                "other ranks have iteration {}, and this one has not; start as many ranks as \
                 before, with the files of one run",
                latest - 1
            );
            Err(Error::input(cause).in_file(&own))
        }
    }

    /// Makes today's voxels and rays those of the run. `geometry` has its views.
    pub fn impose_extent(&self, coverage: &mut Coverage, geometry: &Geometry) {
        let stated = self.header.identity.extent.clone();
        if let Some(extent) = stated.or_else(|| self.find_extent(coverage, geometry)) {
            extent.impose(coverage, geometry);
        }
    }

    /// What the run's trials found. Older checkpoints hold only the λ that was `asked` for.
    pub fn trials(&self, asked: Lambda) -> (Verdict, Trust) {
        let smoothing = if let Lambda::Auto { smoothing } = asked { smoothing } else { 1.0 };
        let lambda = self.header.lambda / smoothing;
        let unrehearsed = Verdict { lambda, ..Verdict::default() };
        (self.header.trials.unwrap_or(unrehearsed), self.header.trust.unwrap_or_default())
    }

    /// Refuses other data. An older file tells them from other corrections only if there are none.
    fn check_data(&self, corrected: u32, (raw, has_corrections): (u32, bool)) -> Result<()> {
        let (Header { data_checksum, raw_checksum, .. }, path) =
            (&self.header, self.path.display());
        let is_unchanged = *data_checksum == corrected;
        ensure!(
            is_unchanged || raw_checksum.map_or(has_corrections, |saved| saved == raw),
            "{path}: this checkpoint is of another scan: the line integrals or their weights differ; \
             give the same scan and preprocessing, or leave out --resume to start afresh"
        );
        if !is_unchanged {
            let how = if raw_checksum.is_some() { "frames" } else { "geometry" };
            crate::journal::warning!(
                "{path}: the pdfw that wrote this checkpoint corrected the frames in another way; it \
                 matches by its {how} and settings, and goes on with today's corrections"
            );
        }
        Ok(())
    }

    /// The scale that the run's steps were made from.
    pub fn scale(&self) -> Scale {
        Scale { value: self.header.typical_value, weight: self.header.typical_weight }
    }

    /// The layouts in which the method keeps the arrays that were saved. A resumed run is held to
    /// these, even if more memory is free than when it began.
    pub fn layouts(
        &self,
        recipe: &Recipe,
        selection: &Selection,
        asked: Layout,
    ) -> Result<Vec<Layout>> {
        let (path, done) = (self.path.display(), self.header.run.iterations);
        ensure!(
            !matches!(recipe.stopping, Stopping::After(wanted) if wanted < done),
            "{path}: this checkpoint has already had {done} iterations; ask for as many or more"
        );
        let transform = recipe.objective.transform(&selection.grid)?;
        let suits = |layout: &Layout| {
            let method = recipe.method(&selection.model, &transform, *layout);
            method.is_some_and(|method| {
                self.has_retired_form() || self.suits(&*method, selection.views.len())
            })
        };
        let layouts: Vec<Layout> = Layout::ALL.into_iter().filter(suits).collect();
        ensure!(
            layouts.iter().any(|&layout| asked == Layout::Auto || asked == layout),
            "{path}: this checkpoint holds other arrays than the method keeps here; leave out \
             --layout, and use the pdfw that wrote it"
        );
        Ok(layouts)
    }

    /// Whether the method, on this many views, keeps just the arrays that were saved.
    fn suits(&self, method: &dyn Method, views: usize) -> bool {
        let stored = || self.header.arrays.iter().filter(|stored| stored.kind != Kind::Plane);
        let is_stored = |need: Need| {
            stored().any(|stored| stored.is(need.array) && stored.bound.is_some() == need.is_16_bit)
        };
        state_of(method).all(is_stored)
            && state_of(method).count() == stored().count()
            && method.subsets(views).count == self.header.subsets
    }
}

fn rename(from: &Path, to: &Path) -> Result<()> {
    std::fs::rename(from, to).map_err(|error| {
        Error::new(ErrorKind::System, format_args!("cannot be renamed: {error}")).in_file(from)
    })
}

/// Writes a run's checkpoints.
pub(super) struct CheckpointWriter {
    files: [PathBuf; 2],
    ranks: Ranks,
    header: Header,
    arrays: Vec<Array>,
    every_seconds: f64,
    last_tried: Instant,
    /// The iterations that the file holds.
    saved: Option<usize>,
    to_resume: Option<Saved>,
}

impl CheckpointWriter {
    /// Fails if the disk has no room for one checkpoint.
    pub fn new(
        run: Resumable,
        data_checksum: u32,
        method: &dyn Method,
        problem: &Problem,
        space: &Workspace,
    ) -> Result<Self> {
        let Resumable {
            files,
            every_seconds,
            identity,
            saved: to_resume,
            trials,
            trust,
            raw,
            wedge,
        } = run;
        let arrays: Vec<Array> =
            state_of(method).map(|need| need.array).chain(planes(space)).collect();
        to_resume.iter().try_for_each(|saved| saved.check_data(data_checksum, raw))?;
        let header = Header {
            identity,
            data_checksum,
            raw_checksum: Some(raw.0),
            wedge: Some(wedge),
            subsets: method.subsets(problem.data.views.len()).count,
            lambda: problem.regulariser.lambda,
            trials,
            trust,
            typical_value: problem.scale.value,
            typical_weight: problem.scale.weight,
            run: Run::default(),
            arrays: arrays.iter().map(|&array| Stored::of(space, array)).collect(),
        };
        header.reserve(&files[1])?;
        let (ranks, last_tried) = (space.model.ranks(), Instant::now());
        Ok(Self { files, ranks, header, arrays, every_seconds, last_tried, saved: None, to_resume })
    }

    /// If there is a checkpoint to resume, brings back its arrays and returns where the run stood.
    pub fn restore(
        &mut self,
        space: &mut Workspace,
        method: &dyn Method,
        problem: &Problem,
    ) -> Result<Option<Run>> {
        let Some(mut saved) = self.to_resume.take() else { return Ok(None) };
        if saved.has_retired_form() {
            saved.load_retired_form(space, method, problem)?;
        } else {
            saved.load(&self.arrays.iter().map(|&it| (it, it)).collect::<Vec<_>>(), space)?;
        }
        self.saved = Some(saved.header.run.iterations).filter(|_| !saved.is_old());
        log::info!("resuming after iteration {}", saved.header.run.iterations);
        Ok(Some(saved.header.run))
    }

    /// Between two iterations: saves if it is time to, or if the caller wants to stop.
    pub fn save_if_due(&mut self, space: &mut Workspace, run: &Run, must_stop: bool) -> Result<()> {
        let is_due = self.last_tried.elapsed().as_secs_f64() >= self.every_seconds;
        let wishes = self.ranks.most(if must_stop { 2 } else { is_due.into() });
        match wishes {
            0 => Ok(()),
            1 => self.save_or_warn(space, run),
            _ => {
                run.check_finite(space)?;
                // The interruption is what the caller must hear of, whatever became of the state.
                self.save(space, run).map_err(|error| Error::new(ErrorKind::Interrupted, error))?;
                let message = format!(
                    "interrupted after iteration {}, which is saved in {}; add --resume to go on",
                    run.iterations,
                    self.files[0].display()
                );
                Err(Error::new(ErrorKind::Interrupted, message))
            }
        }
    }

    /// A checkpoint that cannot be written is no reason to give up the run.
    pub fn save_or_warn(&mut self, space: &mut Workspace, run: &Run) -> Result<()> {
        // A diverged state must not replace a good one.
        run.check_finite(space)?;
        if let Err(error) = self.save(space, run) {
            crate::journal::warning!(
                "{error}; the run goes on, and any earlier checkpoint is kept"
            );
        }
        self.last_tried = Instant::now();
        Ok(())
    }

    fn save(&mut self, space: &mut Workspace, run: &Run) -> Result<()> {
        if self.saved == Some(run.iterations) {
            return Ok(());
        }
        let [own, next] = &self.files;
        self.header.run = run.clone();
        self.header.arrays = self.arrays.iter().map(|&array| Stored::of(space, array)).collect();
        let written = keep_more_work(own, run.iterations)
            .and_then(|()| self.header.write(next, &self.arrays, space));
        self.agree(written)?;
        self.agree(if own == next { Ok(()) } else { rename(next, own) })?;
        self.saved = Some(run.iterations);
        log::debug!("saved iteration {}", run.iterations);
        Ok(())
    }

    /// Fails on every rank if it failed on any.
    fn agree(&self, outcome: Result<()>) -> Result<()> {
        let failures = self.ranks.gather(u8::from(outcome.is_err()));
        outcome.map_err(|error| Error::new(ErrorKind::System, error))?;
        failures.iter().position(|&failed| failed != 0).map_or(Ok(()), |rank| {
            let message = format!("rank {rank} cannot write its checkpoint; check its disk");
            Err(Error::new(ErrorKind::System, message))
        })
    }
}
