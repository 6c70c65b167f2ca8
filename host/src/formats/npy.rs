//! NumPy's `.npy`, versions 1 to 3.

use std::io::Read;
use std::path::Path;

use super::element::{Element, Number};
use super::layout::Layout;
use super::raw::RawReader;
use super::{ArrayReader, checked_shape, open_input, unreadable};
use crate::error::{Error, Result, ensure};

const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 1 << 20;

pub(super) fn open(path: &Path) -> Result<Box<dyn ArrayReader>> {
    let (mut file, _) = open_input(path)?;
    let mut start = [0; 8];
    file.read_exact(&mut start).map_err(unreadable)?;
    ensure!(!start.starts_with(b"PK"), "this is a .npz archive; save one array with numpy.save");
    ensure!(start.starts_with(MAGIC), "this is not a .npy file; save the array with numpy.save");
    let version = start[6];
    ensure!((1..=3).contains(&version), "version {version} of .npy is unknown; 1 to 3 are read");
    let mut length = [0; 4];
    let length_bytes = if version == 1 { 2 } else { 4 };
    file.read_exact(&mut length[..length_bytes]).map_err(unreadable)?;
    let length = u32::from_le_bytes(length) as usize;
    ensure!(length <= MAX_HEADER_BYTES, "the header claims {length} bytes; the file is damaged");
    let mut header = vec![0; length];
    file.read_exact(&mut header).map_err(unreadable)?;

    let header = String::from_utf8_lossy(&header).replace('"', "'").replace([' ', '\t', '\n'], "");
    let lengths = lengths(&header).ok_or_else(|| damaged("shape"))?;
    let order = match value(&header, "fortran_order") {
        Some(text) if text.starts_with("True") => [2, 1, 0],
        Some(text) if text.starts_with("False") => [0, 1, 2],
        _ => return Err(damaged("fortran_order")),
    };
    let offset = (start.len() + length_bytes + length) as u64;
    let layout =
        Layout { offset, order, element: element(&header)?, shape: checked_shape(&lengths)? };
    Ok(Box::new(RawReader::open(path, layout, lengths.len())?))
}

fn damaged(key: &str) -> Error {
    Error::input(format_args!("the header has no valid `{key}`; save it again with numpy.save"))
}

/// What follows a key of the header's dictionary.
fn value<'a>(header: &'a str, key: &str) -> Option<&'a str> {
    Some(header.split_once(&format!("'{key}':"))?.1)
}

fn lengths(header: &str) -> Option<Vec<u64>> {
    let (tuple, _) = value(header, "shape")?.strip_prefix('(')?.split_once(')')?;
    // Python 2 wrote long integers as `3L`.
    tuple.split_terminator(',').map(|length| length.trim_end_matches('L').parse().ok()).collect()
}

fn element(header: &str) -> Result<Element> {
    let text = value(header, "descr").ok_or_else(|| damaged("descr"))?;
    let name = text.strip_prefix('\'').and_then(|text| text.split('\'').next()).unwrap_or("record");
    let mut letters = name.trim_start_matches(['<', '>', '|', '=']).chars();
    let kind = letters.next().map(|kind| if kind == 'b' { 'u' } else { kind });
    let number = kind.and_then(|kind| Number::new(kind, letters.as_str().parse().ok()?));
    let number = number.ok_or_else(|| {
        Error::input(format_args!(
            "the dtype {name:?} is not a real number of up to 64 bits; save array.astype('float32')"
        ))
    })?;
    Ok(Element { number, big_endian: name.starts_with('>') })
}

/// What precedes the values of a float32 array.
pub(super) fn header([planes, rows, columns]: [usize; 3]) -> Vec<u8> {
    // With the ten bytes before it and its newline, the text ends on a multiple of 64.
    const TEXT_BYTES: usize = 117;
    let text = format!(
        "{{'descr': '<f4', 'fortran_order': False, 'shape': ({planes}, {rows}, {columns}), }}"
    );
    let text = format!("{text:TEXT_BYTES$}\n");
    [MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}
