//! Devices, their primary contexts, and the objects that those own.

mod work;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::memory::Memory;
use crate::ptx::{Kernel, Module};
use crate::queue::{Clock, Queues};
use crate::report::Report;
use crate::settings::Settings;
use crate::status::{Fault, Result, fault, require};

/// A stream, event, module, function or context, as a program sees it.
pub type Handle = usize;

thread_local! {
    /// The device whose context is current on this thread.
    static CURRENT: Cell<Option<usize>> = const { Cell::new(None) };
}

#[derive(Clone)]
pub enum Object {
    Stream(usize),
    Event(Clock),
    Module(Arc<Module>),
    /// With the module that it came from.
    Function(Arc<Kernel>, Handle),
}

struct Device {
    memory: Memory,
    queues: Queues<work::Work>,
    objects: BTreeMap<Handle, Object>,
    /// How often the primary context is retained.
    users: u64,
    /// A failure of queued work, after which the context can only be taken apart.
    broken: Option<Fault>,
}

pub struct Driver {
    pub settings: Settings,
    pub report: Report,
    started: bool,
    devices: Vec<Device>,
    last_handle: Handle,
    /// The sizes of page-locked host memory, by address.
    pinned: BTreeMap<usize, usize>,
}

impl Driver {
    pub fn new(settings: Settings) -> Self {
        let devices = (0..settings.memory.len()).map(|number| Device {
            memory: Memory::new(number),
            queues: Queues::default(),
            objects: BTreeMap::new(),
            users: 0,
            broken: None,
        });
        let (devices, report, pinned) = (devices.collect(), Report::default(), BTreeMap::new());
        Self { settings, report, started: false, devices, last_handle: 0x1000, pinned }
    }

    /// Counts a call, and fails it if the settings say so.
    pub fn count_call(&mut self, function: &str) -> Result {
        let call = self.report.add(&format!("calls.{function}"), 1);
        match &self.settings.failure {
            Some(failure) if failure.function == function && [0, call].contains(&failure.call) => {
                Err(Fault { code: failure.code, reason: "an injected failure".into() })
            }
            _ => Ok(()),
        }
    }

    pub fn start(&mut self, flags: u32) -> Result {
        require!(flags == 0, INVALID_VALUE, "flags must be 0");
        require!(!self.devices.is_empty(), NO_DEVICE, "there is no device");
        if !self.started {
            CURRENT.set(self.first_context().checked_sub(1));
        }
        self.started = true;
        Ok(())
    }

    pub fn device_count(&self) -> Result<usize> {
        require!(self.started, NOT_INITIALIZED, "cuInit has not succeeded");
        Ok(self.devices.len())
    }

    pub fn device(&self, ordinal: i32) -> Result<usize> {
        require!((ordinal as usize) < self.device_count()?, INVALID_DEVICE, "no device {ordinal}");
        Ok(ordinal as usize)
    }

    pub fn retain(&mut self, ordinal: i32) -> Result<Handle> {
        let device = self.device(ordinal)?;
        self.devices[device].users += 1;
        Ok(device + 1)
    }

    /// Unlike a real driver this frees nothing, so that leaks stay in the report.
    pub fn release(&mut self, ordinal: i32) -> Result {
        let device = self.device(ordinal)?;
        require!(self.devices[device].users > 0, INVALID_CONTEXT, "the context is not retained");
        self.devices[device].users -= 1;
        Ok(())
    }

    pub fn set_current(&mut self, context: Handle) -> Result {
        let exists = context <= self.device_count()? || context == self.first_context();
        require!(exists, INVALID_CONTEXT, "{context} is not a context");
        CURRENT.set(context.checked_sub(1));
        Ok(())
    }

    /// What the program finds current, and must leave so.
    fn first_context(&self) -> Handle {
        if self.settings.foreign_context { 0xf00 } else { 0 }
    }

    /// The calling thread's context, or 0.
    pub fn current_context(&self) -> Handle {
        CURRENT.get().map_or(0, |device| device + 1)
    }

    /// The device of the current context, even if that is broken.
    fn current(&self) -> Result<usize> {
        self.device_count()?;
        let retained = |device: &usize| self.devices.get(*device).is_some_and(|d| d.users > 0);
        CURRENT.get().filter(retained).ok_or_else(|| fault!(INVALID_CONTEXT, "no current context"))
    }

    /// The device of the current context, if that can still work.
    fn working(&self) -> Result<usize> {
        let device = self.current()?;
        self.devices[device].broken.clone().map_or(Ok(device), Err)
    }

    pub fn create(&mut self, object: Object) -> Result<Handle> {
        let device = self.working()?;
        self.last_handle += 1;
        self.devices[device].objects.insert(self.last_handle, object);
        Ok(self.last_handle)
    }

    fn object(&self, handle: Handle) -> Result<Object> {
        let object = self.devices[self.current()?].objects.get(&handle);
        object.cloned().ok_or_else(|| wrong_handle(handle))
    }

    pub fn destroy(&mut self, handle: Handle) -> Result {
        self.object(handle)?;
        let device = self.current()?;
        self.devices[device].objects.retain(|&key, object| {
            key != handle && !matches!(object, Object::Function(_, module) if *module == handle)
        });
        self.working().map(drop)
    }

    pub fn load_module(&mut self, text: &str) -> Result<Handle> {
        let text = self.settings.ptx.as_deref().unwrap_or(text);
        let module = match (self.working()?, &self.settings.miscompiled) {
            (0, Some(kernel)) => Module::parse(&miscompile(text, kernel))?,
            _ => Module::parse(text)?,
        };
        let Settings { capability, driver, .. } = self.settings;
        let (target, needed) = (module.target, module.cuda_version());
        require!(needed <= driver, UNSUPPORTED_PTX_VERSION, "the PTX needs CUDA {needed}");
        require!(target <= capability, INVALID_PTX, "sm_{capability} cannot run sm_{target}");
        self.create(Object::Module(Arc::new(module)))
    }

    pub fn function(&mut self, handle: Handle, name: &str) -> Result<Handle> {
        let Object::Module(module) = self.object(handle)? else { return Err(wrong_handle(handle)) };
        let kernel = module.kernels.iter().find(|kernel| kernel.name == name);
        let kernel = kernel.ok_or_else(|| fault!(NOT_FOUND, "no kernel is called {name}"))?;
        let is_same = |object: &Object| matches!(object, Object::Function(known, _) if Arc::ptr_eq(known, kernel));
        match self.devices[self.working()?].objects.iter().find(|(_, object)| is_same(object)) {
            Some((&known, _)) => Ok(known),
            None => self.create(Object::Function(kernel.clone(), handle)),
        }
    }

    /// Free and total bytes.
    pub fn memory_info(&self) -> Result<(u64, u64)> {
        let device = self.working()?;
        let total = self.settings.memory[device];
        Ok((total - self.devices[device].memory.used, total))
    }

    pub fn allocate(&mut self, size: usize) -> Result<u64> {
        let (device, (free, _)) = (self.working()?, self.memory_info()?);
        require!(size > 0, INVALID_VALUE, "an allocation of no bytes");
        require!(size as u64 <= free, OUT_OF_MEMORY, "{size} bytes wanted, {free} free");
        let memory = &mut self.devices[device].memory;
        let address = memory.allocate(size);
        self.report.raise("peak_bytes", memory.used);
        self.report.raise(&format!("device.{device}.peak_bytes"), memory.used);
        self.report
            .raise("launches_before_last_allocation", self.report.get("calls.cuLaunchKernel"));
        Ok(address)
    }

    pub fn free(&mut self, address: u64) -> Result {
        let (device, finished) = (self.current()?, self.synchronise_context());
        self.devices[device].memory.free(address).and(finished)
    }

    pub fn check_lockable(&self, size: usize) -> Result {
        let room = self.settings.lockable - self.pinned.values().sum::<usize>();
        require!(size <= room, OUT_OF_MEMORY, "only {room} more bytes can be page-locked");
        Ok(())
    }

    pub fn pin(&mut self, address: usize, size: usize) -> Result {
        self.working()?;
        require!(address != 0, OUT_OF_MEMORY, "{size} bytes cannot be page-locked");
        self.pinned.insert(address, size);
        self.report.raise("peak_pinned_bytes", self.pinned.values().sum::<usize>() as u64);
        Ok(())
    }

    /// Returns the size that was locked. A copy that is still queued for it will fail.
    pub fn unpin(&mut self, address: usize) -> Result<usize> {
        self.current()?;
        self.pinned.remove(&address).ok_or_else(|| fault!(INVALID_VALUE, "not page-locked"))
    }

    fn is_pinned(&self, address: usize, size: usize) -> bool {
        let before = self.pinned.range(..=address).next_back();
        before.is_some_and(|(start, locked)| address + size <= start + locked)
    }

    /// Adds to the report what the program has not given back.
    pub fn close_report(&mut self) {
        self.report.add("leaked_bytes", self.pinned.values().sum::<usize>() as u64);
        self.report.add("context_changed", (self.current_context() != self.first_context()).into());
        for device in &self.devices {
            self.report.add("leaked_bytes", device.memory.used);
            self.report.add("leaked_handles", device.users + device.objects.len() as u64);
            self.report.add("overlapped_bytes", device.queues.overlapped_bytes);
        }
    }
}

fn miscompile(module: &str, kernel: &str) -> String {
    let entries = module.split_inclusive(".entry ").map(|entry| {
        let is_it = entry.starts_with(&format!("{kernel}("));
        if is_it { entry.replace("add.rn.f32", "sub.rn.f32") } else { entry.into() }
    });
    entries.collect()
}

fn wrong_handle(handle: Handle) -> Fault {
    fault!(INVALID_HANDLE, "{handle:#x} is no such object of the current context")
}
