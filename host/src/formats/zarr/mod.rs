//! Zarr, a folder with one file for each chunk of an array, and OME's pyramids of such arrays.

mod metadata;
mod writing;

use std::fs::File;
use std::io::{BufReader, ErrorKind};
use std::path::{Path, PathBuf};

use self::metadata::Stored;
pub(super) use self::writing::{is_part_of_store, room_needed, write};
use super::chunked::{ChunkedReader, Chunks, copy_chunk};
use super::tiling::{tiles, values};
use super::{ArrayReader, Format, unreadable};
use crate::error::Result;

/// Whether a folder is a Zarr group or array.
pub(crate) fn is_store(path: &Path) -> bool {
    let has = |name: &&str| path.join(name).is_file();
    path.is_dir()
        && (Format::of(path) == Some(Format::Zarr) || [".zarray", "zarr.json"].iter().any(has))
}

/// Opens an array, or the finest level of a pyramid.
pub(super) fn open(path: &Path) -> Result<Box<dyn ArrayReader>> {
    let (folder, metadata) = metadata::finest_level(path)?;
    [path, &folder].into_iter().for_each(super::reads::note_opened);
    let stored = Stored::read(&folder)?;
    let chunking = stored.chunking;
    let source = Source { folder, stored, chunk: Vec::new() };
    Ok(metadata.around(Box::new(ChunkedReader::new(path, source, chunking)?)))
}

struct Source {
    folder: PathBuf,
    stored: Stored,
    chunk: Vec<u8>,
}

impl Source {
    fn chunk_bytes(&self) -> u64 {
        values(self.stored.chunking.chunk) * self.stored.chunking.element.bytes() as u64
    }
}

impl Chunks for Source {
    fn load(&mut self, origin: [usize; 3], size: [usize; 3], out: &mut [u8]) -> Result<()> {
        let chunk = self.stored.chunking.chunk;
        self.chunk.resize(self.chunk_bytes() as usize, 0);
        for (start, _) in tiles(size, chunk) {
            let index = [0, 1, 2].map(|axis| (origin[axis] + start[axis]) / chunk[axis]);
            let path = self.folder.join(self.stored.chunk_name(index));
            match File::open(&path) {
                // Writers leave out a chunk that holds nothing but the fill value.
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    let fill = &self.stored.fill;
                    self.chunk.chunks_mut(fill.len()).for_each(|value| value.copy_from_slice(fill));
                }
                file => {
                    let file = BufReader::new(file.map_err(unreadable)?);
                    let decoded = self.stored.codec.decode(file, &mut self.chunk);
                    decoded.map_err(|error| error.in_file(&path))?;
                }
            }
            copy_chunk(&self.chunk, chunk, out, size, start);
        }
        Ok(())
    }

    fn loading_bytes(&self, _: u64) -> u64 {
        self.chunk_bytes() + self.stored.codec.working_bytes(self.chunk_bytes())
    }
}
