//! What was read. The readers note each file as they open it, so that no output can replace one,
//! whatever header, link or pattern led to it.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use same_file::Handle;

use super::frames::would_match;
use super::open_array;

thread_local! {
    /// Headers are opened on the caller's thread, so jobs that run side by side keep apart.
    static OPEN: RefCell<Vec<Reads>> = const { RefCell::new(Vec::new()) };
}

/// Each path is kept as it was spelt and as an absolute one, as a program may change its folder.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reads {
    /// Files, and stores that are read whole.
    opened: BTreeSet<PathBuf>,
    /// Folders and patterns whose files were stacked.
    listed: BTreeSet<PathBuf>,
}

impl Reads {
    /// Runs `work`, and tells what it opened.
    pub fn during<T>(work: impl FnOnce() -> T) -> (T, Self) {
        /// Ends the watch, also if the work panics.
        struct Watching;
        impl Drop for Watching {
            fn drop(&mut self) {
                OPEN.with_borrow_mut(Vec::pop);
            }
        }
        OPEN.with_borrow_mut(|open| open.push(Self::default()));
        let _watching = Watching;
        let outcome = work();
        (
            outcome,
            OPEN.with_borrow_mut(|open| open.last_mut().map(std::mem::take)).unwrap_or_default(),
        )
    }

    /// The file at `path` and, if that is an array, all that it is read from.
    pub fn of(path: &Path) -> Self {
        let (_, mut reads) = Self::during(|| open_array(path));
        reads.opened.extend(spellings(path).filter(|path| !path.is_dir()));
        reads
    }

    pub fn add(&mut self, other: &Self) {
        self.opened.extend(other.opened.iter().cloned());
        self.listed.extend(other.listed.iter().cloned());
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.opened.iter().chain(&self.listed).map(PathBuf::as_path)
    }

    /// Something that was read, and that writing the file or folder `output` would change.
    pub fn harmed_by(&self, output: &Path) -> Option<&Path> {
        let place = place(output)?;
        let own = handle(&place);
        let is_output = |path: &Path| own.is_some() && handle(path) == own;
        let is_harmed = |read: &&PathBuf| {
            let is_inside = |read: &Path| read.ancestors().any(is_output);
            if place.is_dir()
                && (is_inside(read) || read.canonicalize().is_ok_and(|it| is_inside(&it)))
            {
                return true;
            }
            let store = read.is_dir().then(|| handle(read)).flatten();
            is_output(read) || store.is_some() && place.ancestors().any(|it| handle(it) == store)
        };
        self.opened.iter().find(is_harmed).map(PathBuf::as_path)
    }

    /// A folder or pattern of frames that would take in a new file at `output`.
    pub fn joined_by(&self, output: &Path) -> Option<&Path> {
        self.listed.iter().map(PathBuf::as_path).find(|listed| would_match(listed, output))
    }
}

/// Notes a file, or a store that is read whole.
pub(super) fn note_opened(path: &Path) {
    OPEN.with_borrow_mut(|open| open.iter_mut().for_each(|it| it.opened.extend(spellings(path))));
}

/// Notes a folder or a pattern of frames.
pub(super) fn note_listed(path: &Path) {
    OPEN.with_borrow_mut(|open| open.iter_mut().for_each(|it| it.listed.extend(spellings(path))));
}

fn spellings(path: &Path) -> impl Iterator<Item = PathBuf> {
    [path.into()].into_iter().chain(std::path::absolute(path))
}

/// Where writing to `path` puts a file, with every link followed. Nothing need be there yet.
pub(crate) fn place(path: &Path) -> Option<PathBuf> {
    let target = super::atomic::resolved(path).ok()?;
    let in_folder = || Some(target.parent()?.canonicalize().ok()?.join(target.file_name()?));
    target.canonicalize().ok().or_else(in_folder)
}

/// The same for every name of one file or folder. Opening a pipe would block.
fn handle(path: &Path) -> Option<Handle> {
    (path.is_file() || path.is_dir()).then(|| Handle::from_path(path).ok()).flatten()
}
