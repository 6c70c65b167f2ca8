//! NIfTI-1 in one file, plain or gzipped.
//!
//! NIfTI's x and y point the other way from ITK's. They are negated here as ITK negates them, so
//! that a voxel has the same position there whichever format it came from.

use std::io::Read;
use std::path::Path;

use glam::{DMat3, DQuat, DVec3};

use super::described::Described;
use super::element::{Element, Number};
use super::inflating::{InflatingReader, inflated};
use super::layout::Layout;
use super::raw::RawReader;
use super::{ArrayReader, Placement, checked_shape, open_input, unreadable};
use crate::error::{Error, Result, ensure};

const HEADER_BYTES: usize = 348;
/// The header is followed by four bytes that say that it has no extensions.
const VALUES_OFFSET: usize = HEADER_BYTES + 4;
const FLIP: DVec3 = DVec3::new(-1.0, -1.0, 1.0);

// The positions of the header's fields.
const DIM: usize = 40;
const DATATYPE: usize = 70;
const PIXDIM: usize = 76;
const VOX_OFFSET: usize = 108;
const SCL_SLOPE: usize = 112;
const XYZT_UNITS: usize = 123;
const QFORM_CODE: usize = 252;
const SFORM_CODE: usize = 254;
const QUATERN: usize = 256;
const QOFFSET: usize = 268;
const SROW: usize = 280;
const MAGIC: usize = 344;

const FLOAT32: i16 = 16;
const TYPES: &[(i16, Number)] = &[
    (2, Number::U8),
    (4, Number::I16),
    (8, Number::I32),
    (FLOAT32, Number::F32),
    (64, Number::F64),
    (256, Number::I8),
    (512, Number::U16),
    (768, Number::U32),
    (1024, Number::I64),
    (1280, Number::U64),
];

struct Header {
    bytes: [u8; HEADER_BYTES],
    big_endian: bool,
}

impl Header {
    fn field(&self, number: Number, position: usize, index: usize) -> f64 {
        let element = Element { number, big_endian: self.big_endian };
        element.exact(&self.bytes[position + index * element.bytes()..])
    }

    fn short(&self, position: usize, index: usize) -> i16 {
        self.field(Number::I16, position, index) as i16
    }

    fn float(&self, position: usize, index: usize) -> f64 {
        self.field(Number::F32, position, index)
    }

    fn vector(&self, position: usize, first: usize, step: usize) -> DVec3 {
        [0, 1, 2].map(|index| self.float(position, first + index * step)).into()
    }

    fn placement(&self) -> Option<Placement> {
        let (steps, origin) = if self.short(SFORM_CODE, 0) > 0 {
            ([0, 1, 2].map(|axis| self.vector(SROW, axis, 4)), self.vector(SROW, 3, 4))
        } else if self.short(QFORM_CODE, 0) > 0 {
            let turn = self.vector(QUATERN, 0, 1);
            // The root would magnify single precision's rounding of half a turn.
            let square = 1.0 - turn.length_squared();
            let real = if square < 1e-7 { 0.0 } else { square.sqrt() };
            let turn = DMat3::from_quat(DQuat::from_vec4(turn.extend(real).normalize_or_zero()));
            let hand = if self.float(PIXDIM, 0) < 0.0 { -1.0 } else { 1.0 };
            let spacing = self.vector(PIXDIM, 1, 1) * DVec3::new(1.0, 1.0, hand);
            ([0, 1, 2].map(|axis| turn.col(axis) * spacing[axis]), self.vector(QOFFSET, 0, 1))
        } else {
            return None;
        };
        let placement = Placement {
            spacing: steps.map(DVec3::length),
            origin: (origin * FLIP).into(),
            direction: steps.map(|step| (step * FLIP / step.length()).into()),
        };
        placement.is_proper().then_some(placement)
    }
}

pub(super) fn open(path: &Path, gzipped: bool) -> Result<Box<dyn ArrayReader>> {
    let mut bytes = [0; HEADER_BYTES];
    let mut stream = if gzipped { inflated(path, 0)? } else { Box::new(open_input(path)?.0) };
    stream.read_exact(&mut bytes).map_err(unreadable)?;
    ensure!(&bytes[MAGIC..] == b"n+1\0", "this is not a NIfTI-1 file; save it as one, or as .mha");
    let header = Header { bytes, big_endian: bytes[0] == 0 };

    let dimensions = header.short(DIM, 0).clamp(0, 7) as usize;
    let length = |axis| header.short(DIM, axis).max(0) as u64;
    let shape = checked_shape(&(1..=dimensions).rev().map(length).collect::<Vec<_>>())?;
    let code = header.short(DATATYPE, 0);
    let Some(&(_, number)) = TYPES.iter().find(|(known, _)| *known == code) else {
        return Err(Error::input(format_args!(
            "datatype {code} is no real number; save it as float32"
        )));
    };
    let offset = (header.float(VOX_OFFSET, 0) as u64).max(VALUES_OFFSET as u64);
    let layout = Layout::new(offset, shape, Element { number, big_endian: header.big_endian });
    let values: Box<dyn ArrayReader> = if gzipped {
        Box::new(InflatingReader::open(path, 0, layout, dimensions)?)
    } else {
        Box::new(RawReader::open(path, layout, dimensions)?)
    };
    let [slope, intercept] = [0, 1].map(|index| header.float(SCL_SLOPE, index) as f32);
    // A slope of 0 or NaN means that the values are stored as they are.
    let scale = (slope.is_normal() && intercept.is_finite()).then_some([slope, intercept]);
    Ok(Described::scaled(values, header.placement(), vec![path.into()], scale))
}

/// What precedes the values of a float32 array whose axes are those of space.
pub(super) fn header(shape: [usize; 3], placement: &Placement) -> Result<Vec<u8>> {
    const MILLIMETRES: u8 = 2;
    const SCANNER_COORDINATES: i16 = 1;
    let most = i16::MAX as usize;
    ensure!(
        shape.iter().all(|&length| length <= most),
        "NIfTI holds up to {most} values along an axis, and this array is {shape:?}; use .mha"
    );
    let [nz, ny, nx] = shape.map(|length| length as i16);
    let [dx, dy, dz] = placement.spacing;
    let [x, y, z] = (DVec3::from(placement.origin) * FLIP).into();
    let shorts = |values: &[i16]| values.iter().flat_map(|v| v.to_le_bytes()).collect();
    let floats = |values: &[f64]| values.iter().flat_map(|&v| (v as f32).to_le_bytes()).collect();
    let fields: [(usize, Vec<u8>); _] = [
        (0, (HEADER_BYTES as i32).to_le_bytes().into()),
        (DIM, shorts(&[3, nx, ny, nz, 1, 1, 1, 1])),
        (DATATYPE, shorts(&[FLOAT32, 32])),
        (PIXDIM, floats(&[1.0, dx, dy, dz])),
        (VOX_OFFSET, floats(&[VALUES_OFFSET as f64])),
        (SCL_SLOPE, floats(&[1.0, 0.0])),
        (XYZT_UNITS, vec![MILLIMETRES]),
        (QFORM_CODE, shorts(&[SCANNER_COORDINATES])),
        (SFORM_CODE, shorts(&[SCANNER_COORDINATES])),
        // Half a turn about z.
        (QUATERN, floats(&[0.0, 0.0, 1.0])),
        (QOFFSET, floats(&[x, y, z])),
        (SROW, floats(&[-dx, 0.0, 0.0, x, 0.0, -dy, 0.0, y, 0.0, 0.0, dz, z])),
        (MAGIC, b"n+1\0".into()),
    ];
    let mut header = vec![0; VALUES_OFFSET];
    for (position, bytes) in fields {
        header[position..][..bytes.len()].copy_from_slice(&bytes);
    }
    Ok(header)
}
