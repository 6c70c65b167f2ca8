//! Finds a GPU that works, and loads the kernels onto it.

use std::any::TypeId;
use std::sync::Arc;

use cust::CudaApiVersion;
use cust::context::{Context, CurrentContext};
use cust::device::{Device, DeviceAttribute};
use cust::function::Function;
use cust::module::Module;
use cust::sys::{CUresult, cuInit};
use pdfw_kernels::{for_each_rule, rules};

use super::status::{Status, unusable};
use crate::error::Result;

const PTX: &str = include_str!("kernels.ptx");
/// What the PTX is compiled for.
const LEAST_CUDA: i32 = 10;
const LEAST_CAPABILITY: (i32, i32) = (6, 1);

/// The part of the free memory that is left for the driver, which rounds allocations up.
const SPARED_PART: u64 = 16;
const MOST_SPARED: u64 = 256 << 20;

/// A GPU with its context and kernels, but no arrays.
#[derive(Clone, Debug)]
pub(crate) struct Gpu {
    pub number: u32,
    pub name: String,
    /// The bytes that arrays could take when it was opened.
    pub room: u64,
    loaded: Arc<Loaded>,
}

/// The module is dropped before its context.
#[derive(Debug)]
struct Loaded {
    module: Module,
    context: Context,
}

impl Drop for Loaded {
    fn drop(&mut self) {
        let _ = CurrentContext::set_current(&self.context);
    }
}

impl Gpu {
    /// Starts the driver. The result is at least 1.
    pub fn count() -> Result<u32> {
        // SAFETY: it takes no pointer. cust's own `init` would hide the codes told apart here.
        match unsafe { cuInit(0) } {
            CUresult::CUDA_ERROR_NO_DEVICE => return Err(no_device()),
            CUresult::CUDA_ERROR_STUB_LIBRARY => {
                return Err(unusable(
                    "libcuda is the CUDA toolkit's stub, not a driver; install the NVIDIA driver, \
                     and take the stubs folder out of LD_LIBRARY_PATH",
                ));
            }
            CUresult::CUDA_ERROR_SYSTEM_DRIVER_MISMATCH => {
                return Err(unusable(
                    "the NVIDIA driver's library and kernel module differ in version, as they do \
                     after an update; restart the machine",
                ));
            }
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

    /// The lowest-numbered GPU that works, or else what is wrong with the first.
    pub fn first() -> Result<Self> {
        let others = 1..Self::count()?;
        Self::open(0)
            .or_else(|error| others.into_iter().find_map(|n| Self::open(n).ok()).ok_or(error))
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
        let major =
            device.get_attribute(DeviceAttribute::ComputeCapabilityMajor).during(&opening)?;
        let minor =
            device.get_attribute(DeviceAttribute::ComputeCapabilityMinor).during(&opening)?;
        if (major, minor) < LEAST_CAPABILITY {
            let (least_major, least_minor) = LEAST_CAPABILITY;
            return Err(unusable(format_args!(
                "cuda:{number} ({name}) is too old: it has compute capability {major}.{minor}, and \
                 {least_major}.{least_minor} is needed; use another GPU, or --device cpu"
            )));
        }
        let context = Context::new(device).during(&opening)?;
        let module = Module::from_ptx(PTX, &[]).during("compiling the kernels")?;
        let mut gpu = Self { number, name, room: 0, loaded: Arc::new(Loaded { module, context }) };

        // A driver may load a kernel only when it is asked for, and that takes memory too.
        for entry in PTX.split(".entry ").skip(1) {
            gpu.kernel(entry.split('(').next().unwrap_or(entry))?;
        }
        let free = gpu.free_bytes()?;
        gpu.room = free - (free / SPARED_PART).min(MOST_SPARED);
        Ok(gpu)
    }

    /// Makes this the GPU that the calling thread talks to.
    pub(super) fn enter(&self) -> Result<()> {
        CurrentContext::set_current(&self.loaded.context).during("resuming its work")
    }

    pub(super) fn free_bytes(&self) -> Result<u64> {
        Ok(cust::memory::mem_get_info().during("counting its memory")?.0 as u64)
    }

    pub(super) fn kernel(&self, name: &str) -> Result<Function<'_>> {
        self.loaded.module.get_function(name).during(format_args!("loading the kernel {name}"))
    }
}

fn no_device() -> crate::Error {
    unusable("the NVIDIA driver finds no GPU; check `nvidia-smi` and CUDA_VISIBLE_DEVICES")
}

/// The name of a rule's kernel.
pub(super) fn kernel_of<R: 'static>() -> &'static str {
    macro_rules! try_rule {
        ($rule:ident, $arrays:literal) => {
            if TypeId::of::<R>() == TypeId::of::<rules::$rule>() {
                return stringify!($rule);
            }
        };
    }
    for_each_rule!(try_rule);
    panic!("{} is missing from for_each_rule", std::any::type_name::<R>())
}
