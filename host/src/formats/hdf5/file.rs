//! Opening an HDF5 file, with a plain message for one that is cut short or of another format.

use std::path::{Path, PathBuf};

use rust_hdf5::H5File;
use rust_hdf5::format::superblock::{SuperblockV0V1, SuperblockV2V3};

use crate::error::{Result, ensure};
use crate::formats::guard::guarded;
use crate::formats::layout::read_at;
use crate::formats::{open_input, unreadable};

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

pub(super) struct OpenFile {
    pub(super) path: PathBuf,
    pub(super) handle: H5File,
}

impl OpenFile {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let (bytes, length) = open_input(path)?;
        // The superblock is at 0 or, after a block of the user's own, at 512, 1024, 2048, ...
        let mut base = 0;
        let superblock = loop {
            ensure!(base < length, "this is not an HDF5 file; check the path and the extension");
            let mut start = vec![0; (length - base).min(256) as usize];
            read_at(&bytes, &mut start, base).map_err(unreadable)?;
            if start.starts_with(SIGNATURE) {
                break start;
            }
            base = (2 * base).max(512);
        };
        let end = guarded(|| match superblock.get(SIGNATURE.len()) {
            Some(0 | 1) => SuperblockV0V1::decode(&superblock).map(|s| s.end_of_file_address),
            _ => SuperblockV2V3::decode(&superblock).map(|s| s.end_of_file_address),
        })?;
        ensure!(
            length >= end,
            "the file is cut short: it has {length} of {end} bytes; copy it again"
        );
        // Locks fail on many network file systems, and on a file that a viewer has open.
        let handle = guarded(|| H5File::options().no_locking().open(path))?;
        Ok(Self { path: path.into(), handle })
    }
}
