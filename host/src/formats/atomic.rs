//! Output that replaces an earlier file or folder completely or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::temporary::{Temporary, exchange, hidden_folder, reserve};
use super::write_failed;
use crate::error::{Error, Result, ensure};

/// As many symbolic links in a row as Linux follows.
const MAX_LINKS: usize = 40;

/// A file that takes its name on [`commit`](Self::commit), and vanishes if it is dropped before.
pub(crate) struct AtomicFile {
    temporary: Temporary,
    folder: PathBuf,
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
            ensure!(
                !is_held(path),
                "another program has it open; close it there, or choose another name"
            );
        }
        let target = resolved(path)?;
        let folder = target.parent().unwrap_or(&target);
        let temporary = Temporary::new(folder).map_err(unwritable)?;
        if let Some(earlier) = earlier {
            // Some file systems have no permissions to keep.
            temporary.file.set_permissions(earlier.permissions()).ok();
        }
        Ok(Self { temporary, folder: folder.into(), target })
    }

    /// Writes a whole file at once.
    pub(crate) fn save(path: &Path, bytes: &[u8]) -> Result<()> {
        let mut file = Self::create(path)?;
        file.write_all(bytes)?;
        file.commit()
    }

    pub(crate) fn as_file_mut(&mut self) -> &mut File {
        &mut self.temporary.file
    }

    pub(crate) fn write_all(&mut self, bytes: &[u8]) -> Result<()> {
        let written = self.temporary.file.write_all(bytes);
        written.map_err(|error| write_failed(error).in_file(&self.target))
    }

    /// Sets the length, so that a disk without the room is found before the work.
    pub(crate) fn reserve(&mut self, bytes: u64) -> Result<()> {
        reserve(&self.temporary.file, &self.folder, bytes)
            .map_err(|error| error.in_file(&self.target))
    }

    /// Sends it to another folder on the same disk.
    pub(super) fn moved_to(self, folder: &Path) -> Self {
        Self { target: folder.join(self.target.file_name().unwrap_or_default()), ..self }
    }

    /// Waits until the disk has the contents, which is when a full one may first say so.
    pub(super) fn sync(&self) -> Result<()> {
        let synced = self.temporary.file.sync_all();
        synced.map_err(|error| write_failed(error).in_file(&self.target))
    }

    /// Syncs the file and renames it into place.
    pub(crate) fn commit(self) -> Result<()> {
        self.sync()?;
        let renamed = self.temporary.rename(&self.folder, &self.target);
        renamed.map_err(|error| write_failed(error).in_file(&self.target))?;
        // This makes the new name last through a power cut, where folders can be synced.
        if let Ok(folder) = File::open(&self.folder) {
            folder.sync_all().ok();
        }
        Ok(())
    }
}

/// A folder, or a file that a library has to create by name. It is built under a hidden name, takes
/// its own on [`commit`](Self::commit), and vanishes if it is dropped before.
pub(super) struct AtomicPath {
    holder: TempDir,
    target: PathBuf,
}

impl AtomicPath {
    pub(super) fn create(path: &Path) -> Result<Self> {
        let target = resolved(path)?;
        let holder = hidden_folder(target.parent().unwrap_or(&target)).map_err(unwritable)?;
        Ok(Self { holder, target })
    }

    /// Where to build it. Nothing is there yet.
    pub(super) fn path(&self) -> PathBuf {
        self.holder.path().join("new")
    }

    /// Sends it to another folder on the same disk.
    pub(super) fn moved_to(self, folder: &Path) -> Self {
        Self { target: folder.join(self.target.file_name().unwrap_or_default()), ..self }
    }

    /// Puts it in the place of whatever is there. Its contents must be on the disk already.
    pub(super) fn commit(self) -> io::Result<()> {
        let (new, old) = (self.path(), self.holder.path().join("old"));
        if let Ok(earlier) = self.target.metadata() {
            fs::set_permissions(&new, earlier.permissions()).ok();
        }
        if !self.target.is_dir() {
            fs::rename(&new, &self.target)?;
        } else if exchange(&new, &self.target).is_err() {
            fs::rename(&self.target, &old)?;
            fs::rename(&new, &self.target).inspect_err(|_| drop(fs::rename(&old, &self.target)))?;
        }
        Ok(())
    }
}

/// The absolute place that writing to `path` changes, in a folder that exists.
pub(super) fn resolved(path: &Path) -> Result<PathBuf> {
    let target =
        std::path::absolute(follow_links(path.components().as_path())).map_err(unwritable)?;
    let folder = target.parent().unwrap_or(&target);
    ensure!(folder.is_dir(), "the folder {} does not exist; create it", folder.display());
    Ok(target)
}

pub(super) fn unwritable(error: io::Error) -> Error {
    Error::input(format_args!("cannot be written: {error}; choose another place"))
}

/// Whether another program has opened the file in a way that forbids replacing it.
#[cfg(windows)]
fn is_held(path: &Path) -> bool {
    use std::os::windows::fs::OpenOptionsExt;

    const DELETE: u32 = 0x1_0000;
    const SHARING_VIOLATION: i32 = 32;
    let opened = File::options().access_mode(DELETE).open(path);
    opened.is_err_and(|error| error.raw_os_error() == Some(SHARING_VIOLATION))
}

#[cfg(not(windows))]
fn is_held(_: &Path) -> bool {
    false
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
