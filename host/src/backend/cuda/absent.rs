//! Stands in for the CUDA back end in a build without cust. No GPU is ever opened.

use super::cpu::Cpu;
use super::{Model, Specification};
use crate::error::{Error, ErrorKind, Result};

/// The type of a back end that is never made.
pub(crate) type Cuda = Cpu;

#[derive(Clone, Debug)]
pub(crate) struct Gpu {
    pub number: u32,
    pub specification: Specification,
    pub room: u64,
    never: std::convert::Infallible,
}

impl Gpu {
    pub fn count() -> Result<u32> {
        Err(no_cuda())
    }

    pub fn survey(_: u32) -> Result<u64> {
        Err(no_cuda())
    }

    pub fn has_driver() -> bool {
        false
    }

    pub fn open(_: u32) -> Result<Self> {
        Err(no_cuda())
    }

    pub fn close_all() {}

    pub fn working_bytes(_: &Model) -> u64 {
        0
    }

    pub fn backend(&self) -> Cuda {
        match self.never {}
    }
}

fn no_cuda() -> Error {
    let reason = "this build has no CUDA support; for that, install pdfw from its repository";
    Error::new(ErrorKind::Device, reason)
}
