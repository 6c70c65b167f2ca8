//! Zeiss Xradia's `.txrm`, `.xrm` and `.txm`: compound files with one stream for each frame.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use cfb::CompoundFile;

use super::chunked::{ChunkedReader, Chunking, Chunks};
use super::described::{Metadata, Scaling};
use super::element::{Element, Number};
use super::guard::guarded;
use super::list::MAX_LIST_VALUES;
use super::{ArrayReader, Format, checked_shape, open_input};
use crate::error::{Error, Result, ensure};

/// The storages that may hold flats: several taken during the scan, or one.
const REFERENCES: [&str; 2] = ["MultiReferenceData", "ReferenceData"];
const STREAM_BUFFER_BYTES: usize = 64 << 10;
/// What the crate holds for each stream in the file's directory.
const BYTES_PER_ENTRY: u64 = 256;

pub(crate) fn is_xradia(path: &Path) -> bool {
    Format::of(path) == Some(Format::Xradia)
}

/// An open file. The names of its streams ignore case.
pub(crate) struct Xradia {
    path: PathBuf,
    file: CompoundFile<File>,
    length: u64,
}

impl Xradia {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let (file, length) = open_input(path)?;
        let options = cfb::OpenOptions::new().max_buffer_size(STREAM_BUFFER_BYTES);
        Ok(Self { path: path.into(), file: guarded(|| options.open_with(file))?, length })
    }

    fn stream_bytes(&self, name: &str) -> Option<u64> {
        let entry = guarded(|| self.file.entry(name)).ok()?;
        entry.is_stream().then(|| entry.len())
    }

    /// The numbers in a stream. An absent stream has none.
    fn numbers(&mut self, name: &str, number: Number) -> Result<Vec<f64>> {
        let Some(length) = self.stream_bytes(name) else { return Ok(Vec::new()) };
        let mut bytes = vec![0; length.min(self.length).min(4 * MAX_LIST_VALUES) as usize];
        guarded(|| self.file.open_stream(name)?.read_exact(&mut bytes))?;
        let element = Element { number, big_endian: false };
        Ok(bytes.chunks_exact(number.bytes()).map(|value| element.exact(value)).collect())
    }

    pub(crate) fn floats(&mut self, name: &str) -> Result<Vec<f64>> {
        self.numbers(name, Number::F32)
    }

    pub(crate) fn integer(&mut self, name: &str) -> Result<Option<i32>> {
        Ok(self.numbers(name, Number::I32)?.first().map(|&value| value as i32))
    }

    fn required(&mut self, name: &str) -> Result<u64> {
        let value = self.integer(name)?.and_then(|value| u64::try_from(value).ok());
        value.ok_or_else(|| Error::input(format_args!("it has no valid {name}; is it Zeiss's?")))
    }

    /// `file.txrm:/ReferenceData` or the like, if the file holds flats.
    pub(crate) fn reference_location(&self) -> Option<PathBuf> {
        let storage = REFERENCES.iter().find(|name| !self.reference_streams(name).is_empty())?;
        let mut location = self.path.clone().into_os_string();
        location.push(format!(":/{storage}"));
        Some(location.into())
    }

    fn reference_streams(&self, storage: &str) -> Vec<String> {
        let exists = |name: &String| self.stream_bytes(name).is_some_and(|bytes| bytes > 0);
        let numbered = (1..).map(|number| format!("{storage}/Image{number}")).take_while(exists);
        Some(format!("{storage}/Image")).filter(exists).map_or(numbered.collect(), |one| vec![one])
    }

    fn frame_streams(&mut self) -> Result<Vec<String>> {
        let planned = self.required("ImageInfo/NoOfImages")?;
        // A scan that was stopped early has taken fewer frames than it planned.
        let taken = self.integer("ImageInfo/ImagesTaken")?.and_then(|n| u64::try_from(n).ok());
        let name = |number: u64| format!("ImageData{}/Image{number}", number.div_ceil(100));
        let streams: Vec<_> =
            (1..=planned).map(name).take_while(|name| self.stream_bytes(name).is_some()).collect();
        ensure!(
            streams.len() as u64 == planned || Some(streams.len() as u64) == taken,
            "it lists {planned} frames, but frame {} is missing; copy it again",
            streams.len() + 1
        );
        Ok(streams)
    }

    /// The factor that brings flats to the exposure time of the frames.
    fn exposure_ratio(&mut self, storage: &str) -> Result<Option<f64>> {
        let mut first_of = |names: &[String]| -> Result<Option<f64>> {
            let times = names.iter().map(|name| self.floats(name)).collect::<Result<Vec<_>>>()?;
            Ok(times.iter().filter_map(|times| times.first().copied()).find(|&time| time > 0.0))
        };
        let names = |storage: &str| {
            ["ImageInfo/ExpTimes", "ImageInfo/ExpTime", "ExpTime"].map(|n| format!("{storage}/{n}"))
        };
        let times = first_of(&names(""))?.zip(first_of(&names(storage))?);
        Ok(times.map(|(frames, flats)| frames / flats))
    }
}

/// Opens the frames, or with `storage` the flats in that storage.
pub(super) fn open(path: &Path, storage: Option<&str>) -> Result<Box<dyn ArrayReader>> {
    let mut xradia = Xradia::open(path)?;
    let mut metadata = Metadata::of_file(path);
    let (streams, type_name) = match storage.map(|name| name.trim_matches('/')) {
        None => (xradia.frame_streams()?, "ImageInfo/DataType".into()),
        Some(storage) => {
            let streams = xradia.reference_streams(storage);
            ensure!(!streams.is_empty(), "it holds no flat in {storage}; give one with --flat");
            let ratio = xradia.exposure_ratio(storage)?;
            metadata.scaling = ratio.and_then(|ratio| Scaling::new(ratio, 0.0));
            (streams, format!("{storage}/DataType"))
        }
    };
    let number = match xradia.required(&type_name)? {
        3 => Number::U8,
        5 => Number::U16,
        10 => Number::F32,
        code => {
            return Err(Error::input(format_args!(
                "{type_name} is {code}, which is not read; export the frames as TIFF"
            )));
        }
    };
    let rows = xradia.required("ImageInfo/ImageHeight")?;
    let columns = xradia.required("ImageInfo/ImageWidth")?;
    let shape = checked_shape(&[streams.len() as u64, rows, columns])?;
    let frame_bytes = rows * columns * number.bytes() as u64;
    for name in &streams {
        let bytes = xradia.stream_bytes(name).unwrap_or(0).min(xradia.length);
        // A flat of another binning would be longer or shorter by a factor.
        ensure!(
            bytes >= frame_bytes && (storage.is_none() || bytes < 2 * frame_bytes),
            "{name} has {bytes} bytes, but a frame of {rows} × {columns} pixels has {frame_bytes}; \
             copy the file again, or if it is a flat give another with --flat"
        );
    }
    let chunking = Chunking {
        shape,
        dimensions: if streams.len() == 1 { 2 } else { 3 },
        chunk: [1, 1, shape[2]],
        element: Element { number, big_endian: false },
    };
    let entries = guarded(|| Ok::<_, Error>(xradia.file.walk().count()))? as u64;
    let source = Source { xradia, streams, row_bytes: shape[2] * number.bytes(), entries };
    Ok(metadata.around(Box::new(ChunkedReader::new(path, source, chunking)?)))
}

struct Source {
    xradia: Xradia,
    /// The stream of each frame.
    streams: Vec<String>,
    row_bytes: usize,
    /// How many streams and storages the file has.
    entries: u64,
}

impl Chunks for Source {
    fn load(&mut self, origin: [usize; 3], size: [usize; 3], out: &mut [u8]) -> Result<()> {
        let frames = self.streams[origin[0]..].iter().zip(out.chunks_mut(size[1] * self.row_bytes));
        for (name, rows) in frames {
            guarded(|| {
                let mut stream = self.xradia.file.open_stream(name)?;
                stream.seek(SeekFrom::Start(origin[1] as u64 * self.row_bytes as u64))?;
                stream.read_exact(rows)
            })?;
        }
        Ok(())
    }

    fn loading_bytes(&self, _: u64) -> u64 {
        // The allocation table has four bytes for each sector, and is held twice while it is checked.
        let sectors = self.xradia.length / self.xradia.file.version().sector_len() as u64;
        12 * sectors + BYTES_PER_ENTRY * self.entries + STREAM_BUFFER_BYTES as u64
    }
}
