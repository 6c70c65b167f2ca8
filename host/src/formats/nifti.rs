//! NIfTI-1 in one file, plain or gzipped.
//!
//! NIfTI's x and y point the other way from ITK's. They are negated here as ITK negates them, so
//! that a voxel has the same position there whichever format it came from.

use std::io::Read;
use std::path::Path;

use glam::{DMat3, DQuat, DVec3};
use nifti::{Endianness, NiftiHeader, Unit};

use super::described::{Metadata, Scaling};
use super::element::{Element, Number};
use super::encoding::Image;
use super::guard::guarded;
use super::inflating::{InflatingReader, inflated};
use super::layout::Layout;
use super::raw::RawReader;
use super::{ArrayReader, Placement, checked_shape, open_input, unreadable};
use crate::error::{Error, Result, ensure};

const HEADER_BYTES: usize = 348;
/// The header is followed by four bytes that say that it has no extensions.
const VALUES_OFFSET: usize = HEADER_BYTES + 4;
const FLIP: DVec3 = DVec3::new(-1.0, -1.0, 1.0);

// The positions of the fields that are written. The crate writes a header only with a whole array.
const DIM: usize = 40;
const DATATYPE: usize = 70;
const PIXDIM: usize = 76;
const VOX_OFFSET: usize = 108;
const SCL_SLOPE: usize = 112;
const XYZT_UNITS: usize = 123;
const DESCRIP: usize = 148;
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

fn placement(header: &NiftiHeader) -> Option<Placement> {
    let vector = |values: [f32; 3]| DVec3::from(values.map(f64::from));
    let (steps, origin) = if header.sform_code > 0 {
        let column = |at: usize| vector([header.srow_x[at], header.srow_y[at], header.srow_z[at]]);
        ([0, 1, 2].map(column), column(3))
    } else if header.qform_code > 0 {
        let turn = vector([header.quatern_b, header.quatern_c, header.quatern_d]);
        // The root would magnify single precision's rounding of half a turn.
        let square = 1.0 - turn.length_squared();
        let real = if square < 1e-7 { 0.0 } else { square.sqrt() };
        let turn = DMat3::from_quat(DQuat::from_vec4(turn.extend(real).normalize_or_zero()));
        let [hand, dx, dy, dz, ..] = header.pixdim;
        let spacing = vector([dx, dy, if hand < 0.0 { -dz } else { dz }]);
        let origin = vector([header.quatern_x, header.quatern_y, header.quatern_z]);
        ([0, 1, 2].map(|axis| turn.col(axis) * spacing[axis]), origin)
    } else {
        return None;
    };
    let unit = match header.xyzt_to_space() {
        Ok(Unit::Meter) => 1e3,
        Ok(Unit::Micron) => 1e-3,
        _ => 1.0,
    };
    let placement = Placement {
        spacing: steps.map(|step| step.length() * unit),
        origin: (origin * FLIP * unit).into(),
        direction: steps.map(|step| (step * FLIP / step.length()).into()),
        is_in_pixels: false,
    };
    placement.is_proper().then_some(placement)
}

pub(super) fn open(path: &Path, gzipped: bool) -> Result<Box<dyn ArrayReader>> {
    let mut bytes = [0; HEADER_BYTES];
    let mut stream = if gzipped { inflated(path, 0)? } else { Box::new(open_input(path)?.0) };
    stream.read_exact(&mut bytes).map_err(unreadable)?;
    ensure!(&bytes[MAGIC..] == b"n+1\0", "this is not a NIfTI-1 file; save it as one, or as .mha");
    let header = guarded(|| NiftiHeader::from_reader(&bytes[..]))?;

    let lengths: Vec<_> = guarded(|| header.dim())?.iter().rev().map(|&n| u64::from(n)).collect();
    let (shape, dimensions) = (checked_shape(&lengths)?, lengths.len());
    let code = header.datatype;
    let Some(&(_, number)) = TYPES.iter().find(|(known, _)| *known == code) else {
        return Err(Error::input(format_args!(
            "datatype {code} is no real number; save it as float32"
        )));
    };
    let offset = (header.vox_offset as u64).max(VALUES_OFFSET as u64);
    let element = Element { number, big_endian: header.endianness == Endianness::Big };
    let layout = Layout::new(offset, shape, element);
    let values: Box<dyn ArrayReader> = if gzipped {
        Box::new(InflatingReader::open(path, 0, layout, dimensions)?)
    } else {
        Box::new(RawReader::open(path, layout, dimensions)?)
    };
    let scaling = Scaling::new(header.scl_slope.into(), header.scl_inter.into());
    Ok(Metadata { placement: placement(&header), scaling, ..Metadata::of_file(path) }
        .around(values))
}

/// What precedes the values of an array whose axes are those of space.
pub(super) fn header(image: &Image) -> Result<Vec<u8>> {
    const MILLIMETRES: u8 = 2;
    const SCANNER_COORDINATES: i16 = 1;
    let (shape, placement) = (image.shape, image.placement.unwrap_or_default());
    let datatype =
        TYPES.iter().find(|(_, number)| *number == image.number).map_or(FLOAT32, |t| t.0);
    let scaling = image.scaling.map_or([1.0, 0.0], |scaling| [scaling.slope, scaling.intercept]);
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
        (DATATYPE, shorts(&[datatype, 8 * image.number.bytes() as i16])),
        (PIXDIM, floats(&[1.0, dx, dy, dz])),
        (VOX_OFFSET, floats(&[VALUES_OFFSET as f64])),
        (SCL_SLOPE, floats(&scaling)),
        (XYZT_UNITS, vec![if image.has_millimetres() { MILLIMETRES } else { 0 }]),
        (DESCRIP, format!("{:.79}", image.stamp.words).into()),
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
