//! ITK's MetaImage: `.mha` in one file, or `.mhd` with its values in others.

mod header;

use std::path::{Path, PathBuf};

use self::header::Header;
use super::described::{Metadata, Scaling};
use super::encoding::Image;
use super::inflating::InflatingReader;
use super::layout::Layout;
use super::raw::RawReader;
use super::{ArrayReader, checked_shape, find_beside, frames, open_input};
use crate::error::{Error, Result, ensure};

pub(super) fn open(path: &Path) -> Result<Box<dyn ArrayReader>> {
    let header = Header::read(path)?;
    let lengths = header.lengths()?;
    let [frames, rows, columns] = checked_shape(&lengths)?;
    let placement = header.placement(lengths.len())?;
    let mut files = match header.local {
        Some(_) => vec![path.to_owned()],
        None => data_files(path, &header, frames)?,
    };
    let skipped = header.numbers(&["HeaderSize"], 1)?.map_or(0_i64, |numbers| numbers[0]);
    ensure!(skipped >= -1, "HeaderSize is {skipped}; give the bytes before the values, or -1");
    let compressed = header.flag(&["CompressedData"])?.unwrap_or(false);
    let storage = Storage {
        layout: Layout::new(0, [frames / files.len(), rows, columns], header.element()?),
        dimensions: lengths.len(),
        start: if skipped == 0 { header.local.or(Some(0)) } else { skipped.try_into().ok() },
        compressed,
        compressed_bytes: match files.len() {
            1 => header.numbers(&["CompressedDataSize"], 1)?.map(|numbers| numbers[0]),
            _ => None,
        },
    };
    let caveat = match (&files[..], storage.start, compressed) {
        ([file], Some(start), false) => storage.surplus(file, start),
        _ => None,
    };
    let open = move |file: &Path| storage.open(file).map_err(|error| error.naming(file));
    let values = frames::stack(files.clone(), open)?;
    if header.local.is_none() {
        files.insert(0, path.into());
    }
    let metadata = Metadata {
        placement: Some(placement),
        files,
        scaling: header.scaling()?,
        number: Some(storage.layout.element.number),
        remarks: caveat.into_iter().map(super::Remark::Doubt).collect(),
        ..Metadata::default()
    };
    Ok(metadata.around(values))
}

/// How each data file holds its share of the values.
#[derive(Clone, Copy)]
struct Storage {
    layout: Layout,
    dimensions: usize,
    /// Where the values start. `None` means that they end with the file.
    start: Option<u64>,
    compressed: bool,
    compressed_bytes: Option<u64>,
}

impl Storage {
    fn open(&self, file: &Path) -> Result<Box<dyn ArrayReader>> {
        let (_, length) = open_input(file)?;
        if !self.compressed {
            let offset = self.start.unwrap_or(length.saturating_sub(self.layout.bytes()));
            let layout = Layout { offset, ..self.layout };
            return Ok(Box::new(RawReader::open(file, layout, self.dimensions)?));
        }
        let start =
            self.start.unwrap_or(length.saturating_sub(self.compressed_bytes.unwrap_or(length)));
        let end = start.saturating_add(self.compressed_bytes.unwrap_or(0));
        ensure!(
            length >= end,
            "the file is cut short: it has {length} of {end} bytes; copy it again"
        );
        Ok(Box::new(InflatingReader::open(file, start, self.layout, self.dimensions)?))
    }

    /// Headers are often typed by hand, and a wrong size or type would scramble the image.
    fn surplus(&self, file: &Path, start: u64) -> Option<String> {
        let length = file.metadata().map_or(0, |metadata| metadata.len());
        let surplus = length.saturating_sub(start).saturating_sub(self.layout.bytes());
        (surplus > 0).then(|| {
            format!(
                "{surplus} bytes are left over after the values; check DimSize, ElementType and \
                 HeaderSize"
            )
        })
    }
}

/// One file for all frames, or one for each.
fn data_files(path: &Path, header: &Header, frames: usize) -> Result<Vec<PathBuf>> {
    let value = header.data_file()?;
    let (count, names): (_, Box<dyn Iterator<Item = String>>) = match numbered_names(value, frames)
    {
        _ if !header.list.is_empty() => (header.list.len(), Box::new(header.list.iter().cloned())),
        Some(names) => (names.len(), Box::new(names)),
        None => (frames, Box::new([value.into()].into_iter())),
    };
    ensure!(
        count == frames,
        "ElementDataFile does not name one file for each of the {frames} slices in DimSize"
    );
    // A header may claim millions, so each name is made only once the file before it is found.
    let find = |(index, name): (usize, String)| {
        frames::claim_files(index)?;
        find_beside(path, &name).ok_or_else(|| {
            Error::input(format_args!(
                "its data file {name:?} is missing; put it in the same folder"
            ))
        })
    };
    names.enumerate().map(find).collect()
}

/// The names that `slice%03d.raw first last step` stands for.
fn numbered_names(value: &str, frames: usize) -> Option<impl ExactSizeIterator<Item = String>> {
    let (before, rest) = value.split_once('%')?;
    let (width, mut after) = rest.split_once(['d', 'i'])?;
    let padded = width.starts_with(['0', '.']);
    let width =
        if width.is_empty() { 0 } else { width.trim_start_matches('.').parse::<u8>().ok()? };
    let mut numbers = Vec::new();
    while let Some((head, Ok(number))) =
        after.rsplit_once(' ').map(|(head, word)| (head, word.parse::<u32>()))
    {
        numbers.insert(0, number as usize);
        after = head.trim_end();
    }
    let (first, last, step) = match numbers[..] {
        [] => (1, frames, 1),
        [first] => (first, first + frames - 1, 1),
        [first, last] => (first, last, 1),
        [first, last, step @ (1..)] => (first, last, step),
        _ => return None,
    };
    let width = usize::from(width);
    let name = move |index| match padded {
        true => format!("{before}{index:0width$}{after}"),
        false => format!("{before}{index:width$}{after}"),
    };
    Some((first..last.saturating_add(1)).step_by(step).map(name))
}

/// The header of an array whose values follow it, or lie in `data_file`.
pub(super) fn header(image: &Image, data_file: Option<&Path>) -> Vec<u8> {
    let placement = image.placement.unwrap_or_default();
    let element = header::type_name(image.number);
    let scaling = image.scaling.map_or(String::new(), |Scaling { slope, intercept }| {
        format!("{} = {slope}\n{} = {intercept}\n", header::SLOPE_KEY, header::INTERCEPT_KEY)
    });
    let words = |numbers: &[f64]| numbers.iter().map(f64::to_string).collect::<Vec<_>>().join(" ");
    let [nz, ny, nx] = image.shape;
    let data_file =
        data_file.and_then(Path::file_name).map_or("LOCAL".into(), |name| name.to_string_lossy());
    // The values' place is fixed before the stamp is known. Older readers hold 499 letters a line.
    let stamp = &image.stamp.words;
    format!(
        "ObjectType = Image\nNDims = 3\nBinaryData = True\nBinaryDataByteOrderMSB = False\n\
         CompressedData = False\nTransformMatrix = {}\nOffset = {}\nElementSpacing = {}\n\
         DimSize = {nx} {ny} {nz}\n{scaling}pdfw = {stamp:400.400}\n\
         ElementType = {element}\nElementDataFile = {data_file}\n",
        words(placement.direction.as_flattened()),
        words(&placement.origin),
        words(&placement.spacing),
    )
    .into()
}
