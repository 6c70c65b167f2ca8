//! Writers of one output take turns, so that its files all come from the same run.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use same_file::Handle;

/// A lock on a hidden file beside the output, which the system frees if the process dies.
pub(super) struct Turn {
    path: PathBuf,
    _locked: Handle,
}

impl Turn {
    /// Waits for any other thread or process. `None` where the file system has no locks.
    pub(super) fn at(target: &Path) -> Option<Self> {
        // The output's own name may be as long as a name can be, and may differ only in case.
        let name = target.file_name()?.to_string_lossy().to_lowercase();
        let path =
            target.with_file_name(format!(".pdfw-{:08x}.lock", crc32fast::hash(name.as_bytes())));
        loop {
            let file = File::options().write(true).create(true).truncate(false).open(&path).ok()?;
            let is_locked = file.lock().is_ok();
            let own = Handle::from_file(file).ok()?;
            if !is_locked {
                fs::remove_file(&path).ok();
                return None;
            }
            // The writer before may have removed the file that this one was waiting on.
            match Handle::from_path(&path) {
                Ok(named) if named == own => return Some(Self { path, _locked: own }),
                Err(error) if error.kind() != std::io::ErrorKind::NotFound => return None,
                _ => {}
            }
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}
