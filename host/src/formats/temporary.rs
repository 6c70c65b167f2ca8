//! A file that is being written and does not have its name yet.

use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::{NamedTempFile, TempDir, TempPath};

use crate::error::{Error, Result};

/// The temporary files that have names, and so would outlast a process that ends abruptly.
static NAMED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// For a process that is about to end without unwinding.
pub(crate) fn remove_temporary_files() {
    for path in NAMED.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
        fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).ok();
    }
}

pub(super) struct Temporary {
    pub(super) file: File,
    /// On Linux the file has no name at all, so that even a killed process leaves nothing.
    name: Option<TempPath>,
}

impl Temporary {
    /// A file in `folder` with the permissions of any new file, where tempfile's are private.
    pub(super) fn new(folder: &Path) -> io::Result<Self> {
        if let Some(file) = system::unnamed(folder) {
            return Ok(Self { file, name: None });
        }
        let (file, name) = hidden(folder, |path| File::create_new(path))?.into_parts();
        Ok(Self { file, name: Some(name) })
    }

    /// Replaces `target`, which is in `folder`, in one step.
    pub(super) fn rename(self, folder: &Path, target: &Path) -> io::Result<()> {
        let name = match self.name {
            Some(name) => name,
            None => match hidden(folder, |path| system::link(&self.file, path)) {
                Ok(link) => link.into_temp_path(),
                // A sandbox may forbid links, and the work must not be lost for that.
                Err(_) => named_copy(self.file, folder)?,
            },
        };
        replace(name, target)
    }
}

/// Sets the length of a file in `folder`, and takes the room on the disk now where the system can.
pub(super) fn reserve(file: &File, folder: &Path, bytes: u64) -> Result<()> {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};

    // Asking for too much would fill the disk for a moment, to the harm of other programs.
    let is_full = crate::system::free_on_disk(folder).is_some_and(|free| free < bytes);
    let reserved =
        match if is_full { Err(StorageFull.into()) } else { fs4::FileExt::allocate(file, bytes) } {
            Err(error) if [StorageFull, QuotaExceeded, FileTooLarge].contains(&error.kind()) => {
                Err(error)
            }
            _ => file.set_len(bytes),
        };
    reserved.map_err(|error| {
        Error::input(format_args!(
            "there is no room for {bytes} bytes: {error}; choose another place"
        ))
    })
}

/// An empty hidden folder inside `folder`.
pub(super) fn hidden_folder(folder: &Path) -> io::Result<TempDir> {
    let mut named = NAMED.lock().unwrap_or_else(PoisonError::into_inner);
    let hidden = tempfile::Builder::new().prefix(".pdfw-").tempdir_in(folder)?;
    named.push(hidden.path().into());
    Ok(hidden)
}

/// Swaps two names in one step, where the system can.
pub(super) fn exchange(first: &Path, second: &Path) -> io::Result<()> {
    system::exchange(first, second)
}

/// Windows replaces no file that another program holds. A virus scanner soon lets go; a viewer does
/// not, and then the work is kept under another name.
fn replace(mut name: TempPath, target: &Path) -> io::Result<()> {
    let mut outcome = std::fs::rename(&name, target);
    for _ in 0..20 {
        if cfg!(windows) && outcome.is_err() {
            std::thread::sleep(std::time::Duration::from_millis(100));
            outcome = std::fs::rename(&name, target);
        }
    }
    let Err(error) = outcome else {
        name.disable_cleanup(true);
        return Ok(());
    };
    let mut spare = name.file_name().unwrap_or_default().to_string_lossy().replace(".pdfw", "new");
    spare.extend(["-".into(), target.file_name().unwrap_or_default().to_string_lossy()]);
    let spare = target.with_file_name(spare);
    Err(match name.persist_noclobber(&spare) {
        Ok(()) => io::Error::other(format!("{error}; the new file is kept as {}", spare.display())),
        Err(_) => error,
    })
}

fn named_copy(mut file: File, folder: &Path) -> io::Result<TempPath> {
    let mut copy = hidden(folder, |path| File::create_new(path))?;
    file.rewind()?;
    io::copy(&mut file, copy.as_file_mut())?;
    copy.as_file().set_permissions(file.metadata()?.permissions()).ok();
    copy.as_file().sync_all()?;
    Ok(copy.into_temp_path())
}

fn hidden<T>(
    folder: &Path,
    make: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<NamedTempFile<T>> {
    let mut named = NAMED.lock().unwrap_or_else(PoisonError::into_inner);
    let file = tempfile::Builder::new().prefix(".pdfw-").make_in(folder, make)?;
    named.retain(|path| path.exists());
    named.push(file.path().into());
    Ok(file)
}

#[cfg(target_os = "linux")]
mod system {
    use std::os::fd::AsRawFd;

    use rustix::fs::{self, AtFlags, CWD, Mode, OFlags, RenameFlags};

    use super::{File, Path, io};

    fn alias(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }

    /// `None` where the file system cannot do it, or the file could not be named later.
    pub(super) fn unnamed(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(fs::open(folder, flags, Mode::from(0o666)).ok()?);
        Path::new(&alias(&file)).exists().then_some(file)
    }

    pub(super) fn link(file: &File, path: &Path) -> io::Result<()> {
        Ok(fs::linkat(CWD, alias(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }

    pub(super) fn exchange(first: &Path, second: &Path) -> io::Result<()> {
        Ok(fs::renameat_with(CWD, first, CWD, second, RenameFlags::EXCHANGE)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::{File, Path, io};

    pub(super) fn unnamed(_: &Path) -> Option<File> {
        None
    }

    pub(super) fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn exchange(_: &Path, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
