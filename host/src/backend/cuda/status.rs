//! The driver's errors, in words that say what to do.

use std::fmt::Display;

use cust::error::{CudaError, CudaResult};
use cust::sys::CUresult;

use crate::error::{Error, ErrorKind, Result};

pub(super) fn unusable(reason: impl Display) -> Error {
    Error::new(ErrorKind::Device, reason)
}

/// The outcome of a call, through cust or straight to the driver.
pub(super) trait Status<T> {
    /// `doing` completes "the GPU failed while".
    fn during(self, doing: impl Display) -> Result<T>;
}

impl<T> Status<T> for CudaResult<T> {
    fn during(self, doing: impl Display) -> Result<T> {
        self.map_err(|error| failure(error as u32, &error, &doing))
    }
}

impl Status<()> for CUresult {
    fn during(self, doing: impl Display) -> Result<()> {
        match self {
            Self::CUDA_SUCCESS => Ok(()),
            error => Err(failure(error as u32, &error, &doing)),
        }
    }
}

fn failure(code: u32, name: &dyn std::fmt::Debug, doing: &dyn Display) -> Error {
    let is = |error: CudaError| code == error as u32;
    let cure = if is(CudaError::OutOfMemory) {
        "another program may have taken its memory; free that, or give a smaller --memory"
    } else if is(CudaError::LaunchTimeout) {
        "a display's watchdog stopped it; set PDFW_CUDA_EFFORT=10000000 for shorter launches"
    } else {
        "check the device with `pdfw selftest`, or use --device cpu"
    };
    let kind = if is(CudaError::OutOfMemory) { ErrorKind::Memory } else { ErrorKind::Device };
    Error::new(
        kind,
        format_args!("the GPU failed while {doing} (CUDA error {code}, {name:?}); {cure}"),
    )
}
