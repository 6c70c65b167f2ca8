//! Scratch files, which hold the arrays that do not fit in memory.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use positioned_io::{RandomAccessFile, ReadAt, WriteAt};

use super::thread_pool::ThreadPool;
use crate::error::{Error, Result};
use crate::system::free_on_disk;

/// The bytes that one thread moves at a time.
const PIECE: usize = 1 << 20;

/// A file with no name, so that it disappears however the process ends.
pub(super) struct ScratchFile {
    file: RandomAccessFile,
    folder: PathBuf,
}

impl ScratchFile {
    /// Reserves the space at once, so that a small disk is found before the work starts.
    pub fn new(folder: &Path, bytes: u64) -> Result<Self> {
        let reserve = |file: File| {
            // Asking for too much would fill the disk for a moment, to the harm of other programs.
            if free_on_disk(folder).is_some_and(|free| free < bytes) {
                return Err(io::ErrorKind::StorageFull.into());
            }
            fs4::FileExt::allocate(&file, bytes).or_else(|error| match error.kind() {
                io::ErrorKind::Unsupported => file.set_len(bytes),
                _ => Err(error),
            })?;
            RandomAccessFile::try_new(file)
        };
        let file = tempfile::tempfile_in(folder).and_then(reserve).map_err(|error| {
            Error::input(format_args!(
                "cannot make a scratch file of {bytes} bytes here ({error}); name a roomier folder \
                 with --scratch, or allow more --memory"
            ))
            .in_file(folder)
        })?;
        Ok(Self { file, folder: folder.to_owned() })
    }

    pub fn read(&self, pool: &ThreadPool, at: u64, bytes: &mut [u8]) -> Result<()> {
        let (effort, failure) = (bytes.len(), OnceLock::new());
        pool.share_simply(effort, bytes.chunks_mut(PIECE).enumerate(), &|(index, piece)| {
            if let Err(error) = self.file.read_exact_at(at + (index * PIECE) as u64, piece) {
                failure.get_or_init(|| error);
            }
        });
        failure.get().map_or(Ok(()), |error| Err(Error::of_scratch_file(error, &self.folder)))
    }

    pub fn write(&mut self, at: u64, bytes: &[u8]) -> Result<()> {
        self.file
            .write_all_at(at, bytes)
            .map_err(|error| Error::of_scratch_file(&error, &self.folder))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(unix)]
    fn offsets_pass_two_to_the_32() {
        // The file is sparse: it grows by being written to.
        let mut file = ScratchFile::new(&std::env::temp_dir(), 8).unwrap();
        let (pool, far, mut found) = (ThreadPool::new(1).unwrap(), 4 << 31, [9; 4]);
        file.write(far, &[1, 2, 3, 4]).unwrap();
        file.read(&pool, far, &mut found).unwrap();
        assert_eq!(found, [1, 2, 3, 4]);
        file.read(&pool, 0, &mut found).unwrap();
        assert_eq!(found, [0; 4]);
    }
}
