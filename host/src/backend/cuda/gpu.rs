//! Finds a GPU that works, and keeps it open for the process.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::Cuda;
use super::context::{self, Loaded};
use super::cust::CudaApiVersion;
use super::cust::CudaFlags;
use super::cust::device::{Device, DeviceAttribute};
use super::cust::memory::mem_get_info;
use super::driver::{self, DRIVER, LIBRARY};
use super::memory::Own;
use super::status::{NO_DEVICE, Status, unusable};
use crate::backend::{Model, Specification};
use crate::error::{Error, Result};

/// The first release that has `cuDevicePrimaryCtxRelease_v2`, the newest function that is used.
const LEAST_CUDA: i32 = 11;
/// What the PTX is compiled for.
const LEAST_CAPABILITY: (i32, i32) = (6, 0);

/// The part of the free memory that is left for the driver, which rounds allocations up.
const SPARED_PART: u64 = 16;
const MOST_SPARED: u64 = 256 << 20;

/// A GPU with its context and kernels, but no arrays.
#[derive(Clone, Debug)]
pub(crate) struct Gpu {
    pub number: u32,
    pub specification: Specification,
    /// The bytes that arrays could take when it was opened.
    pub room: u64,
    pub(super) loaded: Arc<Loaded>,
}

/// The GPUs that have been opened, by number. Creating a context and loading the kernels take far
/// longer than a small job does, so later jobs find both here.
fn kept_open() -> MutexGuard<'static, BTreeMap<u32, Arc<Loaded>>> {
    static OPEN: Mutex<BTreeMap<u32, Arc<Loaded>>> = Mutex::new(BTreeMap::new());
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Gpu {
    pub fn has_driver() -> bool {
        DRIVER.is_ok()
    }

    /// Loads and starts the driver. The result is at least 1.
    pub fn count() -> Result<u32> {
        DRIVER.as_ref().map_err(|error| {
            log::debug!("{error}");
            unusable(format_args!("there is no NVIDIA driver ({LIBRARY} cannot be loaded)"))
        })?;
        match super::cust::init(CudaFlags::empty()) {
            Err(_) if driver::last_failure() == NO_DEVICE => return Err(no_device()),
            status => status.during("its driver started")?,
        }
        let version = CudaApiVersion::get().during("its driver started")?;
        if version.major() < LEAST_CUDA {
            return Err(unusable(format_args!(
                "the NVIDIA driver is too old: it supports CUDA {}.{}, and {LEAST_CUDA}.0 is \
                 needed; update the driver",
                version.major(),
                version.minor()
            )));
        }
        let count = Device::num_devices().during("its driver started")?;
        if count == 0 { Err(no_device()) } else { Ok(count) }
    }

    /// The bytes that are free on this GPU, which is not kept open for that.
    pub fn survey(number: u32) -> Result<u64> {
        let opening = format!("opening cuda:{number}");
        context::free_bytes(Device::get_device(number).during(&opening)?, &opening)
    }

    pub fn open(number: u32) -> Result<Self> {
        let count = Self::count()?;
        if number >= count {
            let last = count - 1;
            return Err(unusable(format_args!(
                "there is no cuda:{number}; the last GPU is cuda:{last}"
            )));
        }
        let opening = format!("opening cuda:{number}");
        let device = Device::get_device(number).during(&opening)?;
        let name = device.name().during(&opening)?;
        let attribute = |attribute| device.get_attribute(attribute).during(&opening);
        let major = attribute(DeviceAttribute::ComputeCapabilityMajor)?;
        let minor = attribute(DeviceAttribute::ComputeCapabilityMinor)?;
        if (major, minor) < LEAST_CAPABILITY {
            let (least_major, least_minor) = LEAST_CAPABILITY;
            return Err(unusable(format_args!(
                "cuda:{number} ({name}) is too old: it has compute capability {major}.{minor}, and \
                 {least_major}.{least_minor} is needed; use another GPU, or --device cpu"
            )));
        }

        let hertz = |clock| attribute(clock).map(|kilohertz| 1e3 * f64::from(kilohertz));
        let bus_bytes = f64::from(attribute(DeviceAttribute::GlobalMemoryBusWidth)?) / 8.0;
        let driver = CudaApiVersion::get().during(&opening)?;
        let specification = Specification {
            name,
            driver: format!("{}.{}", driver.major(), driver.minor()),
            compute_capability: format!("{major}.{minor}"),
            multiprocessors: attribute(DeviceAttribute::MultiprocessorCount)? as u32,
            clock_hertz: hertz(DeviceAttribute::ClockRate)?,
            // The bus moves data twice in a cycle.
            memory_bytes_per_second: 2.0 * bus_bytes * hertz(DeviceAttribute::MemoryClockRate)?,
            cache_bytes: attribute(DeviceAttribute::L2CacheSize)? as usize,
            has_watchdog: attribute(DeviceAttribute::KernelExecTimeout)? != 0,
        };

        // A context that has failed is not put back, so the next job starts afresh.
        let mut open = kept_open();
        let loaded = match open.remove(&number) {
            Some(loaded) => loaded,
            None => Arc::new(Loaded::new(device, &opening)?),
        };
        let mut gpu = Self { number, specification, room: 0, loaded };
        let free = gpu.free_bytes()?;
        gpu.room = free - (free / SPARED_PART).min(MOST_SPARED);
        open.insert(number, Arc::clone(&gpu.loaded));
        Ok(gpu)
    }

    /// What its back end allocates besides the buffers that it is asked for.
    pub fn working_bytes(model: &Model) -> u64 {
        Own::sizes(model).iter().sum()
    }

    pub fn backend(&self) -> Cuda {
        Cuda { gpu: self.clone(), session: None }
    }

    /// Lets each context go as soon as no job uses it.
    pub fn close_all() {
        kept_open().clear();
    }

    pub(super) fn free_bytes(&self) -> Result<u64> {
        let _restore = self.loaded.enter()?;
        Ok(mem_get_info().during("counting its memory")?.0 as u64)
    }
}

fn no_device() -> Error {
    unusable("the NVIDIA driver finds no GPU; check `nvidia-smi` and CUDA_VISIBLE_DEVICES")
}
