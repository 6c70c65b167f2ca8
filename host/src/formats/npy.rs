//! NumPy's `.npy`, versions 1 to 3. The `npyz` crate parses the header, and the values are read in
//! blocks like those of any uncompressed array.

use std::io::Read;
use std::path::Path;

use ndarray::{Array, ShapeBuilder};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::described::{Metadata, Scaling};
use super::element::{Element, Number};
use super::guard::guarded;
use super::layout::{Layout, read_at};
use super::list::{List, MAX_LIST_VALUES};
use super::raw::RawReader;
use super::record::Record;
use super::{ArrayReader, checked_shape, claim_memory, open_input, unreadable};
use crate::error::{Error, Result, ensure};

const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 1 << 20;
/// An array of numbers has one dictionary and one tuple. The parser recurses into each bracket.
const MAX_BRACKETS: usize = 4;

pub(super) fn open(path: &Path) -> Result<Box<dyn ArrayReader>> {
    let (layout, lengths) = read_header(path)?;
    let values = Box::new(RawReader::open(path, layout, lengths.len())?);
    let scaling = recorded_scaling(path, &layout);
    Ok(Metadata { scaling, ..Metadata::of_file(path) }.around(values))
}

pub(super) fn list(path: &Path) -> Result<List> {
    let (layout, lengths) = read_header(path)?;
    ensure!(
        lengths.iter().product::<u64>() <= MAX_LIST_VALUES,
        "the shape {lengths:?} is too large for a list"
    );
    claim_memory(layout.bytes() + 16 * lengths.iter().product::<u64>(), "this list")?;
    let mut bytes = vec![0; layout.bytes() as usize];
    read_at(&open_input(path)?.0, &mut bytes, layout.offset).map_err(unreadable)?;
    let stored = bytes.chunks(layout.element.bytes()).map(|value| layout.element.exact(value));
    let array = Array::from_shape_vec(layout.shape.set_f(layout.order[0] != 0), stored.collect());
    let values = array.map_err(Error::input)?.into_iter().collect();
    Ok(List { values, shape: lengths.iter().map(|&length| length as usize).collect(), unit: None })
}

/// Where the values lie, and the lengths of the array's own axes.
fn read_header(path: &Path) -> Result<(Layout, Vec<u64>)> {
    let (mut file, _) = open_input(path)?;
    let mut start = [0; 8];
    file.read_exact(&mut start).map_err(unreadable)?;
    ensure!(!start.starts_with(b"PK"), "this is a .npz archive; save one array with numpy.save");
    ensure!(start.starts_with(MAGIC), "this is not a .npy file; save the array with numpy.save");
    let version = start[6];
    ensure!((1..=3).contains(&version), "version {version} of .npy is unknown; 1 to 3 are read");
    // The crate would allocate whatever length the file claims, so that is checked here first.
    let mut length = [0; 4];
    let length_bytes = if version == 1 { 2 } else { 4 };
    file.read_exact(&mut length[..length_bytes]).map_err(unreadable)?;
    let text_bytes = u32::from_le_bytes(length) as usize;
    ensure!(text_bytes <= MAX_HEADER_BYTES, "the header claims {text_bytes} bytes; it is damaged");
    let mut text = vec![0; text_bytes];
    file.read_exact(&mut text).map_err(unreadable)?;
    if text.iter().filter(|byte| b"([{".contains(byte)).count() > MAX_BRACKETS {
        return Err(not_real("a record"));
    }
    // Python 2 wrote long integers as `3L`.
    for at in 1..text.len() {
        if text[at] == b'L' && text[at - 1].is_ascii_digit() {
            text[at] = b' ';
        }
    }
    let bytes = [&start, &length[..length_bytes], &text].concat();
    let header = guarded(|| NpyHeader::from_reader(&bytes[..])).map_err(|_| {
        Error::input(
            "the header is damaged, or its dtype is unknown; save it again with numpy.save",
        )
    })?;
    let layout = Layout {
        offset: bytes.len() as u64,
        shape: checked_shape(header.shape())?,
        order: if header.order() == Order::Fortran { [2, 1, 0] } else { [0, 1, 2] },
        element: element(&header.dtype())?,
    };
    Ok((layout, header.shape().into()))
}

fn element(dtype: &DType) -> Result<Element> {
    let DType::Plain(plain) = dtype else { return Err(not_real("a record")) };
    let kind = match plain.type_char() {
        TypeChar::Bool | TypeChar::Uint => 'u',
        TypeChar::Int => 'i',
        TypeChar::Float => 'f',
        _ => '?',
    };
    let number = Number::new(kind, plain.size_field() as usize).ok_or_else(|| not_real(plain))?;
    Ok(Element { number, big_endian: plain.endianness() == Endianness::Big })
}

fn not_real(dtype: impl std::fmt::Display) -> Error {
    Error::input(format_args!(
        "the dtype is {dtype}, not a real number of up to 64 bits; save array.astype('float32')"
    ))
}

/// A `.npy` header has no room for a scaling, so that of our own integers is in their record.
fn recorded_scaling(path: &Path, layout: &Layout) -> Option<Scaling> {
    let number = Some(layout.element.number).filter(|n| matches!(n, Number::U8 | Number::U16))?;
    let stored = Record::beside(path)?.stored;
    let is_of_this_array = stored["dtype"] == number.numpy_name()
        && stored["shape"] == serde_json::json!(layout.shape);
    Scaling::new(stored["slope"].as_f64()?, stored["intercept"].as_f64()?)
        .filter(|_| is_of_this_array)
}

/// What precedes the values of an array.
pub(super) fn header([planes, rows, columns]: [usize; 3], number: Number) -> Vec<u8> {
    // With the ten bytes before it and its newline, the text ends on a multiple of 64.
    const TEXT_BYTES: usize = 117;
    let text = format!(
        "{{'descr': '{}', 'fortran_order': False, 'shape': ({planes}, {rows}, {columns}), }}",
        number.numpy_name()
    );
    let text = format!("{text:TEXT_BYTES$}\n");
    [MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}
