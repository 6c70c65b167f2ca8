//! The values of a dataset.

use std::path::PathBuf;

use bytemuck::cast_slice_mut;
use rust_hdf5::dataset::StorageLayout;
use rust_hdf5::{DatatypeMessage, H5Dataset};

use super::writing::{INTERCEPT, ORIGIN, SLOPE, SPACING};
use super::{Node, mosaic};
use crate::error::Result;
use crate::formats::chunked::{ChunkedReader, Chunking, Chunks};
use crate::formats::described::{Metadata, Scaling};
use crate::formats::element::{Element, Number};
use crate::formats::guard::guarded;
use crate::formats::list::MAX_LIST_VALUES;
use crate::formats::tiling::values;
use crate::formats::{ArrayReader, Placement, checked_shape, claim_memory};

/// The crate keeps this much of a dataset's decoded chunks.
const CHUNK_CACHE_BYTES: u64 = 1 << 20;
/// What opening a file adds to the process: its catalogue, and the pages of the crate's code.
const LIBRARY_BYTES: u64 = 2 << 20;
/// The crate keeps all of a chunk index that it has read, for as long as the file is open. So the
/// file is opened anew after this many chunks, which bounds that however small they are.
const INDEXED_CHUNKS: u64 = 4096;
/// What the crate holds for a chunk in its index, and while it is being read.
const BYTES_PER_CHUNK: u64 = 256;
/// Gzip, shuffle, Fletcher-32, SZIP, N-bit, scale-offset, bzip2, LZF, Blosc, LZ4, bitshuffle and
/// Zstandard.
const FILTERS: [u16; 12] = [1, 2, 3, 4, 5, 6, BZIP2, 32000, 32001, 32004, 32008, 32015];
const BZIP2: u16 = 307;
/// The tables of a bzip2 decoder.
const BZIP2_BYTES: u64 = 4 << 20;
/// A run of values that costs little more to read than one does.
const CONTIGUOUS_RUN: usize = 1024;

impl Node {
    /// The lengths of a dataset's axes. A scalar has none.
    pub(crate) fn shape(&self) -> Result<Vec<usize>> {
        let dataset = self.dataset()?;
        self.decode(|| dataset.shape()).map(to_lengths)
    }

    /// Every number of a small dataset, such as a list of angles.
    pub(crate) fn numbers(&self) -> Result<Vec<f64>> {
        let dataset = self.small_dataset()?;
        mosaic::check_sources(self, &dataset)?;
        let element = self.element(&dataset)?;
        let bytes = self.decode(|| dataset.read_raw_bytes())?;
        Ok(bytes.chunks_exact(element.bytes()).map(|value| element.exact(value)).collect())
    }

    /// The text of a dataset that holds a string.
    pub(crate) fn text(&self) -> Option<String> {
        let dataset = self.small_dataset().ok()?;
        Some(guarded(|| dataset.read_strings_lossy()).ok()?.first()?.trim().into())
    }

    /// A dataset of up to three axes, to be read block by block.
    pub(crate) fn array(&self) -> Result<Box<dyn ArrayReader>> {
        let dataset = self.dataset()?;
        if self.decode(|| dataset.storage_layout())? == StorageLayout::Virtual {
            return mosaic::open(self, &dataset);
        }
        self.stored_array(dataset)
    }

    pub(super) fn stored_array(&self, dataset: H5Dataset) -> Result<Box<dyn ArrayReader>> {
        let filters = self.decode(|| dataset.filters())?;
        if let Some(filter) = filters.iter().find(|filter| !FILTERS.contains(&filter.id)) {
            return Err(self.error(format_args!(
                "it is compressed with HDF5 filter {}, which is not read; \
                 convert it, as with `h5repack -f GZIP=1 old.h5 new.h5`",
                filter.id
            )));
        }
        let location = self.location();
        let (shape, dimensions) = (self.checked_shape(&dataset)?, self.decode(|| dataset.ndims())?);
        let element = Element::native(self.element(&dataset)?.number);
        let stored_chunk = dataset.chunk_dims().map(|chunk| last_three(&to_lengths(chunk), 1));
        let chunk = stored_chunk.unwrap_or([1, 1, CONTIGUOUS_RUN]);
        let has_bzip2 = filters.iter().any(|filter| filter.id == BZIP2);
        let chunks = values([0, 1, 2].map(|axis| shape[axis].div_ceil(chunk[axis].max(1))));
        let place = (self.file.path.clone(), self.path.clone());
        let source = Source {
            dataset,
            place,
            indexed: 0,
            chunks,
            dimensions,
            element,
            stored_chunk,
            has_bzip2,
        };
        let reader =
            ChunkedReader::new(&location, source, Chunking { shape, dimensions, chunk, element })
                .map_err(|error| error.in_file(&location))?;
        Ok(self.metadata().around(Box::new(reader)))
    }

    pub(super) fn checked_shape(&self, dataset: &H5Dataset) -> Result<[usize; 3]> {
        let lengths = self.decode(|| dataset.shape())?;
        checked_shape(&lengths).map_err(|error| self.error(error))
    }

    pub(super) fn element(&self, dataset: &H5Dataset) -> Result<Element> {
        let datatype = self.decode(|| dataset.datatype())?;
        let element = element_of(&datatype);
        element.ok_or_else(|| self.error(format_args!("it holds {datatype}, not real numbers")))
    }

    fn small_dataset(&self) -> Result<H5Dataset> {
        let dataset = self.dataset()?;
        let bytes = |shape: &[u64]| {
            shape.iter().fold(dataset.element_size() as u64, |all, &n| all.saturating_mul(n))
        };
        let shape = self.decode(|| dataset.shape())?;
        if bytes(&shape).max(bytes(&dataset.chunk_dims().unwrap_or_default())) > 8 * MAX_LIST_VALUES
        {
            return Err(self.error(format_args!("the shape {shape:?} is too large for a list")));
        }
        // As stored, as decoded, and as numbers of eight bytes.
        let values = bytes(&shape) / dataset.element_size().max(1) as u64;
        claim_memory(2 * bytes(&shape) + 8 * values, "this list")
            .map_err(|error| error.in_file(&self.location()))?;
        Ok(dataset)
    }

    /// The scaling and the position that the attributes of [`write`](super::write) give.
    fn metadata(&self) -> Metadata {
        let first =
            |name, default| self.numbers_attribute(name).first().copied().unwrap_or(default);
        let xyz = |name| {
            <[f64; 3]>::try_from(self.numbers_attribute(name)).ok().map(|[z, y, x]| [x, y, z])
        };
        let placement = xyz(SPACING).zip(xyz(ORIGIN));
        let placement = placement.map(|(spacing, origin)| Placement {
            spacing,
            origin,
            ..Placement::default()
        });
        Metadata {
            placement: placement.filter(Placement::is_proper),
            scaling: Scaling::new(first(SLOPE, 1.0), first(INTERCEPT, 0.0)),
            ..Metadata::of_file(&self.file.path)
        }
    }
}

pub(super) fn element_of(datatype: &DatatypeMessage) -> Option<Element> {
    let base = if let DatatypeMessage::Enum { base, .. } = datatype { base } else { datatype };
    let (kind, size, order) = match *base {
        DatatypeMessage::FixedPoint { signed, size, byte_order, .. } => {
            (if signed { 'i' } else { 'u' }, size, byte_order)
        }
        DatatypeMessage::FloatingPoint { size, byte_order, .. } => ('f', size, byte_order),
        _ => return None,
    };
    let number = Number::new(kind, size as usize)?;
    Some(Element { number, big_endian: order == rust_hdf5::ByteOrder::BigEndian })
}

fn to_lengths(numbers: Vec<u64>) -> Vec<usize> {
    numbers.into_iter().map(|number| usize::try_from(number).unwrap_or(usize::MAX)).collect()
}

/// The last three of some numbers, with `missing` before them if there are fewer.
pub(super) fn last_three<T: Copy>(numbers: &[T], missing: T) -> [T; 3] {
    [3, 2, 1].map(|back| numbers.len().checked_sub(back).map_or(missing, |index| numbers[index]))
}

struct Source {
    dataset: H5Dataset,
    /// Its file and its path there.
    place: (PathBuf, String),
    /// The chunks that have been read since it was opened.
    indexed: u64,
    chunks: u64,
    dimensions: usize,
    has_bzip2: bool,
    element: Element,
    stored_chunk: Option<[usize; 3]>,
}

impl Chunks for Source {
    fn load(&mut self, origin: [usize; 3], size: [usize; 3], out: &mut [u8]) -> Result<()> {
        if let Some(chunk) = self.stored_chunk {
            if self.indexed >= INDEXED_CHUNKS {
                let (file, path) = &self.place;
                (self.dataset, self.indexed) = (Node::open(file)?.at(path.clone()).dataset()?, 0);
            }
            self.indexed += values([0, 1, 2].map(|axis| size[axis].div_ceil(chunk[axis])));
        }
        let dataset = &self.dataset;
        let to_rank = |numbers: [usize; 3], missing| -> Vec<u64> {
            let back = (1..=self.dimensions).rev();
            back.map(|back| 3_usize.checked_sub(back).map_or(missing, |axis| numbers[axis] as u64))
                .collect()
        };
        let (starts, counts) = (to_rank(origin, 0), to_rank(size, 1));
        guarded(|| match self.element.bytes() {
            1 => dataset.read_slice_into::<u8>(out, &starts, &counts),
            2 => dataset.read_slice_into::<u16>(cast_slice_mut(out), &starts, &counts),
            4 => dataset.read_slice_into::<u32>(cast_slice_mut(out), &starts, &counts),
            _ => dataset.read_slice_into::<u64>(cast_slice_mut(out), &starts, &counts),
        })
    }

    fn loading_bytes(&self, bytes: u64) -> u64 {
        // A chunk is held as stored, inflated and unshuffled.
        let decoding = |chunk| 3 * bytes.max(values(chunk) * self.element.bytes() as u64);
        let index = |chunk| {
            let at_once = bytes / (values(chunk) * self.element.bytes() as u64).max(1);
            BYTES_PER_CHUNK * (INDEXED_CHUNKS + at_once).min(self.chunks)
        };
        LIBRARY_BYTES
            + u64::from(self.has_bzip2) * BZIP2_BYTES
            + self
                .stored_chunk
                .map_or(0, |chunk| decoding(chunk) + CHUNK_CACHE_BYTES + index(chunk))
    }
}
