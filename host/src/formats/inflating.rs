//! Values in one zlib or gzip stream, which can only be read from its start.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use flate2::bufread::{MultiGzDecoder, ZlibDecoder};
use ndarray::ArrayViewMut3;

use super::layout::Layout;
use super::raw::RawReader;
use super::scratch::Scratch;
use super::{ArrayReader, open_input, unreadable};
use crate::error::{Error, Result, ensure};

/// Deflate cannot shrink data by more than this.
const MAX_RATIO: u64 = 1032;
const GZIP_MAGIC: &[u8] = &[0x1F, 0x8B];

/// Inflates the stream into a scratch file when the first block is asked for.
pub(super) struct InflatingReader {
    path: PathBuf,
    /// Where the stream starts in the file.
    start: u64,
    /// The layout of what it inflates to.
    layout: Layout,
    dimensions: usize,
    inflated: Option<Box<dyn ArrayReader>>,
    scratch: Scratch,
}

impl InflatingReader {
    pub(super) fn open(path: &Path, start: u64, layout: Layout, dimensions: usize) -> Result<Self> {
        let stored = open_input(path)?.1.saturating_sub(start);
        ensure!(
            layout.end() / MAX_RATIO < stored,
            "the file is cut short: {stored} compressed bytes cannot hold an array of {:?}",
            layout.shape
        );
        Ok(Self {
            path: path.into(),
            start,
            layout,
            dimensions,
            inflated: None,
            scratch: Scratch::default(),
        })
    }

    fn inflate(&self) -> Result<Box<dyn ArrayReader>> {
        let mut stream = inflated(&self.path, self.start)?;
        let mut copy = self.scratch.file()?;
        let mut buffer = vec![0; 64 << 10];
        let mut left = self.layout.end();
        while left > 0 {
            let count = left.min(buffer.len() as u64) as usize;
            stream.read_exact(&mut buffer[..count]).map_err(damaged)?;
            copy.write_all(&buffer[..count]).map_err(|error| self.scratch.failed(error))?;
            left -= count as u64;
        }
        // The checksum is only compared at the end of the stream.
        let surplus = stream.read(&mut [0]).map_err(damaged)?;
        ensure!(
            surplus == 0,
            "it holds more than an array of {:?}; check its header",
            self.shape()
        );
        let reader = RawReader::new(&self.path, copy, self.layout, self.dimensions);
        Ok(self.scratch.pass_to(Box::new(reader)))
    }
}

/// What the stream at `start` inflates to.
pub(super) fn inflated(path: &Path, start: u64) -> Result<Box<dyn Read>> {
    let mut file = BufReader::new(open_input(path)?.0);
    file.seek(SeekFrom::Start(start)).map_err(unreadable)?;
    Ok(if file.fill_buf().map_err(unreadable)?.starts_with(GZIP_MAGIC) {
        Box::new(MultiGzDecoder::new(file))
    } else {
        Box::new(ZlibDecoder::new(file))
    })
}

fn damaged(error: io::Error) -> Error {
    Error::input(format_args!("the compressed data are cut or damaged ({error}); copy it again"))
}

impl ArrayReader for InflatingReader {
    fn shape(&self) -> [usize; 3] {
        self.layout.shape
    }

    fn dimensions(&self) -> usize {
        self.dimensions.min(3)
    }

    fn read(&mut self, origin: [usize; 3], out: ArrayViewMut3<f32>) -> Result<()> {
        let reader = match self.inflated.take() {
            Some(reader) => reader,
            None => self.inflate().map_err(|error| error.naming(&self.path))?,
        };
        self.inflated.insert(reader).read(origin, out)
    }

    fn buffer_bytes(&self) -> u64 {
        const INFLATING_BYTES: u64 = 128 << 10;
        RawReader::buffer_bytes_for(&self.layout).max(INFLATING_BYTES)
    }

    fn use_scratch(&mut self, folder: &Path) {
        self.scratch = Scratch::at(folder);
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.path.clone()]
    }
}
