//! A GPU's primary context, which other libraries in the process share, with the kernels in it.

use std::any::TypeId;
use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::ptr;

use pdfw_kernels::{for_each_rule, rules};

use super::cust::context::{Context, CurrentContext};
use super::cust::device::Device;
use super::cust::memory::mem_get_info;
use super::cust::module::Module;
use super::cust::sys::{CUcontext, CUfunction, CUjit_option, CUresult};
use super::driver::{cuCtxGetCurrent, cuCtxSetCurrent, cuModuleLoadDataEx, cuModuleUnload};
use super::status::Status;
use crate::error::{Error, Result};

const PTX: &str = include_str!("kernels.ptx");

/// Makes the thread's earlier context current again when it is dropped. PyTorch and CuPy rely on
/// finding the context that they left.
#[must_use]
pub(super) struct Restore(CUcontext);

impl Restore {
    fn current() -> Result<Self> {
        let mut context = ptr::null_mut();
        // SAFETY: the pointer is to a live handle.
        unsafe { cuCtxGetCurrent(&mut context) }.during("resuming its work")?;
        Ok(Self(context))
    }
}

impl Drop for Restore {
    fn drop(&mut self) {
        // SAFETY: the driver gave this handle, or null, on this thread.
        unsafe { cuCtxSetCurrent(self.0) };
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Kernel {
    pub handle: CUfunction,
    /// The size of its one argument, as the PTX declares it.
    pub argument_bytes: usize,
}

// SAFETY: the driver's handles may be used from any thread.
unsafe impl Send for Kernel {}
// SAFETY: likewise.
unsafe impl Sync for Kernel {}

#[derive(Debug)]
pub(super) struct Loaded {
    kernels: BTreeMap<&'static str, Kernel>,
    /// Taken only in `drop`, which unloads it while its context is current.
    module: Option<Module>,
    context: Context,
}

impl Loaded {
    /// `opening` says what is being done, for errors.
    pub fn new(device: Device, opening: &str) -> Result<Self> {
        let _restore = Restore::current()?;
        let context = Context::new(device).during(opening)?;
        CurrentContext::set_current(&context).during(opening)?;
        let module = Module::from_ptx(PTX, &[]).during("compiling the kernels");
        let module = module.map_err(|error| match compiler_log() {
            log if log.is_empty() => error,
            log => Error::new(error.kind(), format_args!("{error}. Its compiler says: {log}")),
        })?;
        // A driver may load a kernel only when it is asked for, and that takes memory too.
        let kernels = declarations().map(|(name, argument_bytes)| {
            let kernel = module.get_function(name).during(format_args!("loading {name}"))?;
            Ok((name, Kernel { handle: kernel.to_raw(), argument_bytes }))
        });
        Ok(Self { kernels: kernels.collect::<Result<_>>()?, module: Some(module), context })
    }

    /// Makes this the GPU that the calling thread talks to, until the result is dropped.
    pub fn enter(&self) -> Result<Restore> {
        let restore = Restore::current()?;
        CurrentContext::set_current(&self.context).during("resuming its work")?;
        Ok(restore)
    }

    pub fn kernel(&self, name: &str) -> Kernel {
        *self.kernels.get(name).unwrap_or_else(|| panic!("the PTX lacks {name}; run `cargo ptx`"))
    }
}

impl Drop for Loaded {
    fn drop(&mut self) {
        let _restore = self.enter();
        self.module = None;
    }
}

/// Why the driver refuses the kernels, on one line. cust cannot ask for that, so this tries again.
fn compiler_log() -> String {
    let (ptx, mut log) = (CString::new(PTX).expect("PTX is text"), [0_u8; 2048]);
    let mut keys =
        [CUjit_option::CU_JIT_ERROR_LOG_BUFFER, CUjit_option::CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES]
            .map(|key| key as u32);
    let mut values = [log.as_mut_ptr().cast(), ptr::without_provenance_mut(log.len() - 1)];
    let (mut module, keys, values) = (ptr::null_mut(), keys.as_mut_ptr(), values.as_mut_ptr());
    // SAFETY: there are two keys and values, and the log has the room that the second states.
    unsafe {
        if cuModuleLoadDataEx(&mut module, ptx.as_ptr().cast(), 2, keys, values)
            == CUresult::CUDA_SUCCESS
        {
            cuModuleUnload(module);
        }
    }
    let text = CStr::from_bytes_until_nul(&log).unwrap_or_default().to_string_lossy();
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The bytes that are free on a GPU, once it has a context. The kernels are not loaded.
pub(super) fn free_bytes(device: Device, opening: &str) -> Result<u64> {
    let _restore = Restore::current()?;
    let context = Context::new(device).during(opening)?;
    CurrentContext::set_current(&context).during(opening)?;
    Ok(mem_get_info().during(opening)?.0 as u64)
}

/// Each kernel's name and the size of its argument, from `.entry NAME(.param … NAME[SIZE])`.
fn declarations() -> impl Iterator<Item = (&'static str, usize)> {
    let declaration = |entry: &'static str| {
        let (name, rest) = entry.split_once('(')?;
        Some((name, rest.split_once('[')?.1.split_once(']')?.0.parse().ok()?))
    };
    let entries = PTX.split(".entry ").skip(1);
    entries.map(move |entry| declaration(entry).expect("every kernel takes one structure"))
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
