//! What has to be read from an HDF5 file below the crate's own interface.

use std::fs::File;
use std::path::{Path, PathBuf};

use rust_hdf5::format::FormatContext;
use rust_hdf5::format::global_heap::{
    GlobalHeapCollection, decode_vlen_reference, vlen_reference_size,
};
use rust_hdf5::format::superblock::{SuperblockV0V1, SuperblockV2V3};
use rust_hdf5::{DatatypeMessage, H5Attribute, H5File};

use crate::error::{Result, ensure};
use crate::formats::guard::guarded;
use crate::formats::layout::read_at;
use crate::formats::{open_input, unreadable};

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// The most bytes in a heap of strings.
const MAX_HEAP_BYTES: usize = 16 << 20;

pub(super) struct OpenFile {
    pub(super) path: PathBuf,
    pub(super) handle: H5File,
    bytes: File,
    /// The position that the file's addresses count from.
    base: u64,
    sizes: FormatContext,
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
        let (end, sizeof_addr, sizeof_size) = guarded(|| match superblock.get(SIGNATURE.len()) {
            Some(0 | 1) => SuperblockV0V1::decode(&superblock)
                .map(|s| (s.end_of_file_address, s.sizeof_offsets, s.sizeof_lengths)),
            _ => SuperblockV2V3::decode(&superblock)
                .map(|s| (s.end_of_file_address, s.sizeof_offsets, s.sizeof_lengths)),
        })?;
        ensure!(
            length >= end,
            "the file is cut short: it has {length} of {end} bytes; copy it again"
        );
        // Locks fail on many network file systems, and on a file that a viewer has open.
        let handle = guarded(|| H5File::options().no_locking().open(path))?;
        let sizes = FormatContext { sizeof_addr, sizeof_size };
        Ok(Self { path: path.into(), handle, bytes, base, sizes })
    }

    /// Every string of an attribute, where the crate gives only the first.
    pub(super) fn strings(&self, attribute: &H5Attribute) -> Result<Vec<String>> {
        let raw = guarded(|| attribute.read_raw())?;
        match guarded(|| attribute.datatype())? {
            DatatypeMessage::FixedString { size: size @ 1.., .. } => {
                Ok(raw.chunks(size as usize).map(trimmed).collect())
            }
            DatatypeMessage::VarLenString { .. } => {
                let references = raw.chunks(vlen_reference_size(&self.sizes));
                references.map(|reference| self.heap_string(reference)).collect()
            }
            _ => guarded(|| Err("it is not text")),
        }
    }

    fn heap_string(&self, reference: &[u8]) -> Result<String> {
        let (length, address, index) = guarded(|| decode_vlen_reference(reference, &self.sizes))?;
        if length == 0 {
            return Ok(String::new());
        }
        let read = |length| {
            let mut bytes = vec![0; length];
            read_at(&self.bytes, &mut bytes, self.base.saturating_add(address))
                .map_err(unreadable)?;
            Ok(bytes)
        };
        let header = read(32)?;
        let size = guarded(|| GlobalHeapCollection::decode_size(&header, &self.sizes))?;
        ensure!(size <= MAX_HEAP_BYTES, "a heap of strings claims {size} bytes");
        let bytes = read(size)?;
        let (heap, _) = guarded(|| GlobalHeapCollection::decode(&bytes, &self.sizes))?;
        Ok(heap.get_object(index as u16).map(trimmed).unwrap_or_default())
    }
}

fn trimmed(bytes: &[u8]) -> String {
    let text = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    String::from_utf8_lossy(text).trim().into()
}
