//! A GPU's primary context, which other libraries in the process share, with the kernels in it.

use std::any::TypeId;
use std::collections::BTreeMap;
use std::ptr;

use pdfw_kernels::{for_each_rule, rules};

use super::cust::context::{Context, CurrentContext};
use super::cust::device::Device;
use super::cust::module::Module;
use super::cust::sys::{CUcontext, CUfunction};
use super::driver::{cuCtxGetCurrent, cuCtxSetCurrent};
use super::status::Status;
use crate::error::Result;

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
        let module = Module::from_ptx(PTX, &[]).during("compiling the kernels")?;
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
