//! TIFF and BigTIFF with one grey frame on each page, on the `tiff` crate.

mod chunks;
mod description;
mod ome;
mod page;
mod writing;

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use self::chunks::Source;
use self::description::Description;
use self::page::Page;
pub(super) use self::writing::{Flavour, TiffStack};
use super::chunked::{ChunkedReader, Chunking};
use super::described::{Metadata, Remark};
use super::guard::guarded;
use super::layout::Layout;
use super::raw::RawReader;
use super::{ArrayReader, checked_shape, open_input};
use crate::error::{Result, ensure};

type Decoder = tiff::decoder::Decoder<BufReader<File>>;

pub(super) fn open(path: &Path) -> Result<Box<dyn ArrayReader>> {
    let (file, length) = open_input(path)?;
    let mut decoder = guarded(|| Decoder::new(BufReader::new(file)))?;
    let description = Description::read(&mut decoder);
    let first = Page::read(&mut decoder, length)?;
    let mut metadata = Metadata {
        placement: description.placement(&mut decoder),
        // ImageJ calibrates integers only.
        scaling: if first.element.bytes() <= 2 { description.scaling()? } else { None },
        number: Some(first.element.number),
        remarks: description.hyperstack().into_iter().collect(),
        ..Metadata::of_file(path)
    };
    first.stand_upright(&mut metadata);
    // ImageJ keeps its display's colours in these tags, and leaves the values as they were.
    if !description.is_from_imagej() {
        first.read_as_brightness(&mut decoder, &mut metadata)?;
    }
    let frame = Layout::new(0, checked_shape(&first.size.map(|n| n as u64))?, first.element);
    let mut pages = vec![0];
    let mut one_run = first.run;
    for index in 1.. {
        if !decoder.more_images() {
            break;
        }
        guarded(|| decoder.next_image())?;
        if page::is_thumbnail(&mut decoder) {
            continue;
        }
        let page = Page::read(&mut decoder, length)?;
        ensure!(
            page.is_like(&first),
            "page {} differs from the first in its size, type, strips or orientation; save frames that are alike",
            index + 1
        );
        let follows =
            |start: &u64| page.run == start.checked_add(pages.len() as u64 * frame.bytes());
        one_run = one_run.filter(follows);
        pages.push(index);
    }

    // Beyond 4 GB ImageJ writes the first page's directory only, and the frames run on from there.
    let claimed = description.frames().filter(|_| pages.len() == 1 && one_run.is_some());
    let listed = description.frames().filter(|_| claimed.is_none() && pages.len() > 1);
    if let Some(listed) = listed.filter(|&listed| listed != pages.len() as u64) {
        let found = pages.len();
        let text = format!("it lists {listed} images but holds {found}; is it complete?");
        metadata.remarks.push(Remark::Doubt(text));
    }
    let frames = claimed.unwrap_or(pages.len() as u64);
    let shape = checked_shape(&[frames, first.size[0] as u64, first.size[1] as u64])?;
    let dimensions = if frames == 1 { 2 } else { 3 };
    let values: Box<dyn ArrayReader> = match one_run {
        Some(offset) => {
            Box::new(RawReader::open(path, Layout { offset, shape, ..frame }, dimensions)?)
        }
        None => {
            let element = first.element;
            let chunk = [1, first.chunk[0], first.chunk[1]];
            let source = Source::new(decoder, pages, first);
            Box::new(ChunkedReader::new(
                path,
                source,
                Chunking { shape, dimensions, chunk, element },
            )?)
        }
    };
    Ok(metadata.around(values))
}
