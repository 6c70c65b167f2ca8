//! Output that replaces an earlier file completely or not at all.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::write_failed;
use crate::error::{Error, Result, ensure};

/// As many symbolic links in a row as Linux follows.
const MAX_LINKS: usize = 40;

/// A file that takes its name on [`commit`](Self::commit), and vanishes if it is dropped before.
pub(crate) struct AtomicFile {
    temporary: NamedTempFile,
    target: PathBuf,
}

impl AtomicFile {
    /// Fails at once if `path` could not be written. A symbolic link is written through.
    pub(crate) fn create(path: &Path) -> Result<Self> {
        Self::beside(path).map_err(|error| error.in_file(path))
    }

    fn beside(path: &Path) -> Result<Self> {
        let earlier = match path.metadata() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            metadata => Some(metadata.map_err(unwritable)?),
        };
        let names_folder = path.to_string_lossy().ends_with(std::path::is_separator)
            || path.file_name().is_none()
            || path.is_dir();
        ensure!(!names_folder, "this is a folder; name a file in it");
        if let Some(earlier) = &earlier {
            ensure!(earlier.is_file(), "this is a pipe or a device; name an ordinary file");
            ensure!(
                !earlier.permissions().readonly(),
                "the file is read-only; make it writable or choose another name"
            );
        }
        let target = std::path::absolute(follow_links(path)).map_err(unwritable)?;
        let folder = target.parent().unwrap_or(&target);
        ensure!(folder.is_dir(), "the folder {} does not exist; create it", folder.display());
        // Unlike tempfile's own private files, this one gets the permissions of any new file.
        let create = |path: &Path| File::create_new(path);
        let temporary = tempfile::Builder::new().prefix(".pdfw-").make_in(folder, create);
        let temporary = temporary.map_err(unwritable)?;
        if let Some(earlier) = earlier {
            // Some file systems have no permissions to keep.
            temporary.as_file().set_permissions(earlier.permissions()).ok();
        }
        Ok(Self { temporary, target })
    }

    pub(crate) fn as_file_mut(&mut self) -> &mut File {
        self.temporary.as_file_mut()
    }

    /// Waits until the disk has the contents, which is when a full one may first say so.
    pub(super) fn sync(&self) -> Result<()> {
        let synced = self.temporary.as_file().sync_all();
        synced.map_err(|error| write_failed(error).in_file(&self.target))
    }

    /// Syncs the file and renames it into place.
    pub(crate) fn commit(self) -> Result<()> {
        self.sync()?;
        let renamed = self.temporary.persist(&self.target);
        renamed.map_err(|failure| write_failed(failure.error).in_file(&self.target))?;
        // This makes the new name last through a power cut, where folders can be synced.
        if let Some(Ok(folder)) = self.target.parent().map(File::open) {
            folder.sync_all().ok();
        }
        Ok(())
    }
}

fn unwritable(error: io::Error) -> Error {
    Error::input(format_args!("cannot be written: {error}; choose another place"))
}

/// Where a link leads, even if nothing is there yet.
fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(next) = fs::read_link(&path) else { break };
        path.pop();
        path.push(next);
    }
    path
}
