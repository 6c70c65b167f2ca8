//! The driver's error codes.

/// A `CUresult`.
pub type Code = u32;

pub const INVALID_VALUE: Code = 1;
pub const OUT_OF_MEMORY: Code = 2;
pub const NOT_INITIALIZED: Code = 3;
pub const NO_DEVICE: Code = 100;
pub const INVALID_DEVICE: Code = 101;
pub const INVALID_CONTEXT: Code = 201;
pub const INVALID_PTX: Code = 218;
pub const UNSUPPORTED_PTX_VERSION: Code = 222;
pub const INVALID_HANDLE: Code = 400;
pub const NOT_FOUND: Code = 500;
pub const ILLEGAL_ADDRESS: Code = 700;
pub const LAUNCH_TIMEOUT: Code = 702;
pub const ILLEGAL_INSTRUCTION: Code = 715;
pub const MISALIGNED_ADDRESS: Code = 716;
pub const LAUNCH_FAILED: Code = 719;

/// Why a call failed.
#[derive(Clone, Debug)]
pub struct Fault {
    pub code: Code,
    pub reason: String,
}

pub type Result<T = ()> = std::result::Result<T, Fault>;

/// Returns a [`Fault`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $code:ident, $($reason:tt)+) => {
        if !$condition {
            return Err($crate::status::fault!($code, $($reason)+));
        }
    };
}

macro_rules! fault {
    ($code:ident, $($reason:tt)+) => {
        $crate::status::Fault { code: $crate::status::$code, reason: format!($($reason)+) }
    };
}

pub(crate) use {fault, require};
