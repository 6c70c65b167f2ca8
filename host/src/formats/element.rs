//! The number types that files hold.

use ndarray::ArrayViewMut1;

/// A type of number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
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
}

/// A type of number and its byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Element {
    pub(super) number: Number,
    pub(super) big_endian: bool,
}

impl Element {
    /// What every writer stores.
    pub(super) const WRITTEN: Self = Self { number: Number::F32, big_endian: false };

    pub(super) fn bytes(self) -> usize {
        match self.number {
            Number::U8 | Number::I8 => 1,
            Number::U16 | Number::I16 | Number::F16 => 2,
            Number::U32 | Number::I32 | Number::F32 => 4,
            Number::U64 | Number::I64 | Number::F64 => 8,
        }
    }

    /// Fills `out` from the first of the packed values in `bytes`.
    pub(super) fn decode(self, bytes: &[u8], out: ArrayViewMut1<f32>) {
        macro_rules! decode {
            ($type:ty, $convert:expr) => {
                if self.big_endian {
                    convert(bytes, out, |value| $convert(<$type>::from_be_bytes(value)))
                } else {
                    convert(bytes, out, |value| $convert(<$type>::from_le_bytes(value)))
                }
            };
        }
        match self.number {
            Number::U8 => decode!(u8, f32::from),
            Number::I8 => decode!(i8, f32::from),
            Number::U16 => decode!(u16, f32::from),
            Number::I16 => decode!(i16, f32::from),
            Number::U32 => decode!(u32, |value| value as f32),
            Number::I32 => decode!(i32, |value| value as f32),
            Number::U64 => decode!(u64, |value| value as f32),
            Number::I64 => decode!(i64, |value| value as f32),
            Number::F16 => decode!(half::f16, half::f16::to_f32_const),
            Number::F32 => decode!(f32, f32::from),
            Number::F64 => decode!(f64, |value| value as f32),
        }
    }
}

fn convert<const N: usize>(bytes: &[u8], mut out: ArrayViewMut1<f32>, f: impl Fn([u8; N]) -> f32) {
    let values = bytes.as_chunks::<N>().0[..out.len()].iter();
    match out.as_slice_mut() {
        // A slice lets the loop vectorise.
        Some(out) => out.iter_mut().zip(values).for_each(|(out, &value)| *out = f(value)),
        None => out.iter_mut().zip(values).for_each(|(out, &value)| *out = f(value)),
    }
}
