//! The functions of the driver API that pdfw calls.

use std::alloc::{Layout, alloc, dealloc};
use std::ffi::{CStr, c_char, c_void};
use std::sync::{LazyLock, Mutex};

use crate::driver::{Driver, Handle, Object};
use crate::ptx::Launch;
use crate::queue::Clock;
use crate::settings::Settings;
use crate::status::{Code, Result, fault, require};

/// Two of `CUjit_option`.
const ERROR_LOG_AND_SIZE: [u32; 2] = [5, 6];

static DRIVER: LazyLock<Mutex<Driver>> = LazyLock::new(|| {
    unsafe extern "C" {
        safe fn atexit(callback: extern "C" fn()) -> i32;
    }
    atexit(write_report);
    Mutex::new(Driver::new(Settings::from_environment()))
});

extern "C" fn write_report() {
    let mut driver = DRIVER.lock().unwrap();
    driver.close_report();
    if let Some(path) = &driver.settings.report {
        std::fs::write(path, driver.report.to_json()).expect("the report can be written");
    }
}

fn call(function: &str, body: impl FnOnce(&mut Driver) -> Result) -> Code {
    let mut driver = DRIVER.lock().unwrap();
    let Err(fault) = driver.count_call(function).and_then(|()| body(&mut driver)) else { return 0 };
    if driver.report.add(&format!("errors.{}", fault.code), 1) == 1 {
        eprintln!("simulated CUDA: {function}: {}", fault.reason);
    }
    fault.code
}

/// Where a function puts a result.
#[repr(transparent)]
pub struct Out<T>(*mut T);

impl<T> Out<T> {
    fn set(self, value: T) -> Result {
        require!(!self.0.is_null(), INVALID_VALUE, "a null pointer");
        // SAFETY: only a C caller can make an `Out`, and the API requires it to be writable.
        unsafe { self.0.write(value) };
        Ok(())
    }
}

macro_rules! api {
    ($driver:ident; $($name:ident($($argument:ident: $type:ty),*) $body:block)*) => {$(
        /// # Safety
        /// As NVIDIA documents for the function of this name.
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name($($argument: $type),*) -> Code {
            call(stringify!($name), |#[allow(unused_variables)] $driver| $body)
        }
    )*};
}

fn pages(size: usize) -> Result<Layout> {
    require!(size > 0, INVALID_VALUE, "an allocation of no bytes");
    Layout::from_size_align(size, 4096).map_err(|_| fault!(OUT_OF_MEMORY, "{size} bytes"))
}

api! { driver;
    cuInit(flags: u32) { driver.start(flags) }
    cuDriverGetVersion(version: Out<u32>) { version.set(driver.settings.driver) }
    cuGetErrorName(code: Code, name: Out<*const c_char>) {
        name.set(match code {
            46 => c"CUDA_ERROR_DEVICE_UNAVAILABLE".as_ptr(),
            _ => return Err(fault!(INVALID_VALUE, "the name of {code} is not simulated")),
        })
    }
    cuDeviceGetCount(count: Out<i32>) { count.set(driver.device_count()? as i32) }
    cuDeviceGet(device: Out<i32>, ordinal: i32) { device.set(driver.device(ordinal)? as i32) }
    cuDeviceGetName(name: Out<[u8; 14]>, room: i32, device: i32) {
        driver.device(device)?;
        require!(room >= 14, INVALID_VALUE, "no room for the name");
        name.set(*b"Simulated GPU\0")
    }
    cuDeviceGetAttribute(value: Out<u32>, attribute: u32, device: i32) {
        driver.device(device)?;
        value.set(match attribute {
            // A small GPU: its kilohertz, multiprocessors and watchdog, and its memory's kilohertz,
            // bus width and cache.
            13 => 1_455_000,
            16 => driver.settings.multiprocessors,
            17 => 1,
            36 => 3_504_000,
            37 => 128,
            38 => driver.settings.cache,
            75 => driver.settings.capability / 10,
            76 => driver.settings.capability % 10,
            _ => return Err(fault!(INVALID_VALUE, "attribute {attribute} is not simulated")),
        })
    }

    cuDevicePrimaryCtxRetain(context: Out<Handle>, device: i32) { context.set(driver.retain(device)?) }
    cuDevicePrimaryCtxRelease_v2(device: i32) { driver.release(device) }
    cuCtxGetCurrent(context: Out<Handle>) { context.set(driver.current_context()) }
    cuCtxSetCurrent(context: Handle) { driver.set_current(context) }
    cuCtxSynchronize() { driver.synchronise_context() }

    cuModuleLoadDataEx(module: Out<Handle>, image: *const c_char, options: u32, keys: *const [u32; 2], values: *const [*mut u8; 2]) {
        // SAFETY: there is a key for each option.
        let has_log = options == 2 && unsafe { *keys } == ERROR_LOG_AND_SIZE;
        require!(options == 0 || has_log, INVALID_VALUE, "only the error log is simulated");
        // SAFETY: PTX is passed as a C string.
        let loaded = driver.load_module(&unsafe { CStr::from_ptr(image) }.to_string_lossy());
        if let (Err(fault), true) = (&loaded, has_log) {
            // SAFETY: the values are the log's address and its size.
            let log = unsafe { std::slice::from_raw_parts_mut((*values)[0], (*values)[1].addr()) };
            let text = fault.reason.bytes().take(log.len() - 1).chain([0]);
            log.iter_mut().zip(text).for_each(|(to, byte)| *to = byte);
        }
        module.set(loaded?)
    }
    cuModuleGetFunction(function: Out<Handle>, module: Handle, name: *const c_char) {
        // SAFETY: the name is a C string.
        function.set(driver.function(module, &unsafe { CStr::from_ptr(name) }.to_string_lossy())?)
    }
    cuModuleUnload(module: Handle) { driver.destroy(module) }
    cuLaunchKernel(
        function: Handle, grid_x: u32, grid_y: u32, grid_z: u32, x: u32, y: u32, z: u32,
        shared_bytes: u32, stream: Handle, arguments: *const *const u8, extra: *const c_void
    ) {
        require!(extra.is_null(), INVALID_VALUE, "packed arguments are not simulated");
        let kernel = driver.kernel(function)?;
        let mut parameters = vec![];
        for (index, place) in kernel.parameters.iter().enumerate() {
            parameters.resize(place.start, 0);
            // SAFETY: there is one pointer to each of the kernel's parameters.
            parameters.extend(unsafe { std::slice::from_raw_parts(*arguments.add(index), place.len()) });
        }
        let (grid, block) = ([grid_x, grid_y, grid_z], [x, y, z]);
        driver.launch(function, Launch { grid, block, shared_bytes, parameters }, stream)
    }

    cuMemGetInfo_v2(free: Out<u64>, total: Out<u64>) {
        let bytes = driver.memory_info()?;
        free.set(bytes.0).and(total.set(bytes.1))
    }
    cuMemAlloc_v2(address: Out<u64>, size: usize) { address.set(driver.allocate(size)?) }
    cuMemFree_v2(address: u64) { driver.free(address) }
    cuMemAllocHost_v2(address: Out<*mut u8>, size: usize) {
        driver.check_lockable(size)?;
        // SAFETY: `pages` refuses a size of 0.
        let memory = unsafe { alloc(pages(size)?) };
        driver.pin(memory as usize, size)?;
        address.set(memory)
    }
    cuMemFreeHost(address: *mut u8) {
        let finished = driver.synchronise_context();
        // SAFETY: it came from `cuMemAllocHost_v2`, with the size that was locked.
        unsafe { dealloc(address, pages(driver.unpin(address as usize)?)?) };
        finished
    }

    cuMemcpyHtoDAsync_v2(to: u64, from: *const u8, size: usize, stream: Handle) {
        // SAFETY: the API makes the same demand.
        unsafe { driver.upload(to, from, size, stream) }
    }
    cuMemcpyDtoHAsync_v2(to: *mut u8, from: u64, size: usize, stream: Handle) {
        // SAFETY: the API makes the same demand.
        unsafe { driver.download(to, from, size, stream) }
    }
    cuMemsetD8Async(to: u64, value: u8, count: usize, stream: Handle) { driver.fill(to, value, count, stream) }

    cuStreamCreateWithPriority(stream: Out<Handle>, _flags: u32, _priority: i32) { stream.set(driver.create_stream()?) }
    cuStreamWaitEvent(stream: Handle, event: Handle, _flags: u32) { driver.wait_for_event(stream, event) }
    cuStreamSynchronize(stream: Handle) { driver.synchronise_stream(stream) }
    cuStreamDestroy_v2(stream: Handle) { driver.destroy(stream) }
    cuEventCreate(event: Out<Handle>, _flags: u32) { event.set(driver.create(Object::Event(Clock::default()))?) }
    cuEventRecord(event: Handle, stream: Handle) { driver.record(event, stream) }
    cuEventSynchronize(event: Handle) { driver.synchronise_event(event) }
    cuEventDestroy_v2(event: Handle) { driver.destroy(event) }
}
