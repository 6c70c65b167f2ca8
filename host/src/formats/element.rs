//! The number types that files hold.

use std::convert::identity;

use ndarray::{ArrayView3, ArrayViewMut1, ArrayViewMut3};

/// A type of number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F16,
    F32,
    F64,
}

impl Number {
    /// From NumPy's letter for the kind (`u`, `i` or `f`) and the size in bytes.
    pub(super) fn new(kind: char, bytes: usize) -> Option<Self> {
        Some(match (kind, bytes) {
            ('u', 1) => Self::U8,
            ('i', 1) => Self::I8,
            ('u', 2) => Self::U16,
            ('i', 2) => Self::I16,
            ('u', 4) => Self::U32,
            ('i', 4) => Self::I32,
            ('u', 8) => Self::U64,
            ('i', 8) => Self::I64,
            ('f', 2) => Self::F16,
            ('f', 4) => Self::F32,
            ('f', 8) => Self::F64,
            _ => return None,
        })
    }

    pub(super) fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    /// NumPy's name for one of the little-endian types that are written.
    pub(super) fn numpy_name(self) -> &'static str {
        match self {
            Self::U8 => "|u1",
            Self::I8 => "|i1",
            Self::U16 => "<u2",
            _ => "<f4",
        }
    }
}

/// A type of number and its byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Element {
    pub(super) number: Number,
    pub(super) big_endian: bool,
}

/// Evaluates `$body` with `$parse` bound to a function from an element's bytes to a `$float`.
/// Each type gets its own copy of the body, so that no loop in it has to ask for the type.
macro_rules! with_parser {
    ($element:expr, $float:ty, |$parse:ident| $body:expr) => {{
        macro_rules! of {
            ($type:ty, $widen:expr) => {
                if $element.big_endian {
                    let $parse = |bytes| $widen(<$type>::from_be_bytes(bytes)) as $float;
                    $body
                } else {
                    let $parse = |bytes| $widen(<$type>::from_le_bytes(bytes)) as $float;
                    $body
                }
            };
        }
        match $element.number {
            Number::U8 => of!(u8, identity),
            Number::I8 => of!(i8, identity),
            Number::U16 => of!(u16, identity),
            Number::I16 => of!(i16, identity),
            Number::U32 => of!(u32, identity),
            Number::I32 => of!(i32, identity),
            Number::U64 => of!(u64, identity),
            Number::I64 => of!(i64, identity),
            Number::F16 => of!(half::f16, half::f16::to_f32_const),
            Number::F32 => of!(f32, identity),
            Number::F64 => of!(f64, identity),
        }
    }};
}

impl Element {
    /// What working copies hold.
    pub(super) const FLOAT: Self = Self { number: Number::F32, big_endian: false };

    /// As decoders leave it.
    pub(super) fn native(number: Number) -> Self {
        Self { number, big_endian: cfg!(target_endian = "big") }
    }

    pub(super) fn bytes(self) -> usize {
        self.number.bytes()
    }

    /// Packs values that fit a little-endian float32, uint16, uint8 or int8 into `bytes`.
    pub(super) fn encode(self, values: ArrayView3<f32>, bytes: &mut [u8]) {
        match self.number {
            Number::U8 => pack(values, bytes, |value| [value as u8]),
            Number::I8 => pack(values, bytes, |value| (value as i8).to_le_bytes()),
            Number::U16 => pack(values, bytes, |value| (value as u16).to_le_bytes()),
            _ => pack(values, bytes, f32::to_le_bytes),
        }
    }

    /// Fills `out` from packed rows. `strides` are the bytes between its planes and its rows.
    pub(super) fn decode(self, bytes: &[u8], strides: [usize; 2], mut out: ArrayViewMut3<f32>) {
        for (plane, mut rows) in out.outer_iter_mut().enumerate() {
            for (row, values) in rows.outer_iter_mut().enumerate() {
                self.decode_row(&bytes[plane * strides[0] + row * strides[1]..], values);
            }
        }
    }

    fn decode_row(self, bytes: &[u8], out: ArrayViewMut1<f32>) {
        with_parser!(self, f32, |parse| convert(bytes, out, parse))
    }

    /// The first value in `bytes`, in double precision.
    pub(super) fn exact(self, bytes: &[u8]) -> f64 {
        with_parser!(self, f64, |parse| parse(bytes.as_chunks().0[0]))
    }
}

fn pack<const N: usize>(values: ArrayView3<f32>, bytes: &mut [u8], f: impl Fn(f32) -> [u8; N]) {
    let slots = &mut bytes.as_chunks_mut::<N>().0[..values.len()];
    let mut slots =
        ArrayViewMut3::from_shape(values.dim(), slots).expect("one slot for each value");
    slots.zip_mut_with(&values, |slot, &value| *slot = f(value));
}

fn convert<const N: usize>(bytes: &[u8], mut out: ArrayViewMut1<f32>, f: impl Fn([u8; N]) -> f32) {
    let values = bytes.as_chunks::<N>().0[..out.len()].iter();
    match out.as_slice_mut() {
        // A slice lets the loop vectorise.
        Some(out) => out.iter_mut().zip(values).for_each(|(out, &value)| *out = f(value)),
        None => out.iter_mut().zip(values).for_each(|(out, &value)| *out = f(value)),
    }
}
