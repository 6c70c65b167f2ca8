//! The driver's errors, in words that say what to do.

use std::fmt::Display;

use super::cust::error::{CudaError, CudaResult};
use super::cust::sys::CUresult;
use super::driver;
use crate::error::{Error, ErrorKind, Result};

const OUT_OF_MEMORY: u32 = 2;
pub(super) const NO_DEVICE: u32 = 100;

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
        self.map_err(|error| match error {
            // cust refuses some sizes without asking the driver.
            CudaError::InvalidMemoryAllocation => failure(OUT_OF_MEMORY, doing),
            _ => failure(driver::last_failure(), doing),
        })
    }
}

impl Status<()> for CUresult {
    fn during(self, doing: impl Display) -> Result<()> {
        if self == Self::CUDA_SUCCESS {
            Ok(())
        } else {
            Err(failure(driver::last_failure(), doing))
        }
    }
}

fn failure(code: u32, doing: impl Display) -> Error {
    let kind = if code == OUT_OF_MEMORY { ErrorKind::Memory } else { ErrorKind::Device };
    let name = driver::name_of(code).map(|name| format!(", {name}")).unwrap_or_default();
    let cure = cure(code);
    Error::new(kind, format_args!("the GPU failed while {doing} (CUDA error {code}{name}); {cure}"))
}

/// The codes are those of `CUresult` in NVIDIA's `cuda.h`.
fn cure(code: u32) -> &'static str {
    match code {
        OUT_OF_MEMORY => {
            "another program may have taken its memory; free that, or give a smaller --memory"
        }
        3 => {
            "the driver cannot be used in a forked process; with Python's multiprocessing, use \
             the start method \"spawn\""
        }
        34 => {
            "libcuda is the CUDA toolkit's stub, not a driver; install the NVIDIA driver, and take \
             the stubs folder out of LD_LIBRARY_PATH"
        }
        36 | 222 => "the NVIDIA driver is too old for these kernels; update it",
        46 => {
            "it is busy, or reserved for one process; look at its users and its compute mode in \
             `nvidia-smi`, or choose another with --device cuda:N"
        }
        214 => "its memory has an uncorrectable error; reset or replace the GPU",
        221 => {
            "the driver's PTX compiler, libnvidia-ptxjitcompiler, is missing; reinstall the \
             driver, or give a container the driver capability \"compute\""
        }
        223 => "compiling PTX is switched off; unset CUDA_DISABLE_PTX_JIT",
        702 => {
            "a display's watchdog stopped it; set PDFW_CUDA_EFFORT=10000000 for shorter launches"
        }
        802 => "the system is not ready; with NVSwitch, start NVIDIA's fabric manager",
        803 => {
            "the NVIDIA driver's library and kernel module differ in version, as they do after an \
             update; restart the machine"
        }
        804 => {
            "CUDA's forward compatibility libraries do not support this GPU; take their compat \
             folder out of the library path"
        }
        _ => "check the device with `pdfw selftest`, or use --device cpu",
    }
}
