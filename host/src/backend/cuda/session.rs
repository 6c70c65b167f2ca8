//! A GPU with its arrays, and the few ways of giving it work.

use std::sync::Arc;

use pdfw_kernels::gpu::BLOCK;

use super::driver::{cuLaunchKernel, cuMemcpyDtoHAsync_v2, cuMemcpyHtoDAsync_v2, cuMemsetD8Async};
use super::gpu::Gpu;
use super::grids::{Effort, Grid};
use super::history::Touch;
use super::memory::{Memory, Own};
use super::status::Status;
use super::stores::Stores;
use super::streams::{Engine, Streams};
use crate::backend::Model;
use crate::error::{Error, ErrorKind, Result, ensure};

/// It is made, used and dropped while its GPU's context is current.
pub(super) struct Session {
    pub model: Arc<Model>,
    /// What the projection kernels work on.
    pub projected: Model,
    pub memory: Memory,
    pub effort: Effort,
    stores: Stores,
    streams: Streams,
    pub gpu: Gpu,
}

impl Session {
    pub fn new(gpu: &Gpu, model: &Arc<Model>, buffers: &[u64], stores: &[u64]) -> Result<Self> {
        let projected = model.projected();
        ensure!(
            model.plane_len().max(model.view_len()).max(projected.view_len()) <= 1 << 30,
            "on a GPU, neither nx × nz nor rows × columns may pass 2^30; use --device cpu"
        );
        let effort = Effort::choose()?;
        let buffers = [buffers, &Own::sizes(model)].concat();
        let (needed, free) = (buffers.iter().sum::<u64>(), gpu.free_bytes()?);
        if needed > free {
            let message = format!(
                "the plan needs {needed} bytes on cuda:{}, but only {free} are free; stop other \
                 programs on it, or give a smaller --memory",
                gpu.number
            );
            return Err(Error::new(ErrorKind::Memory, message));
        }
        let (memory, streams) = (Memory::new(&buffers)?, Streams::new(!stores.is_empty())?);
        let taken = free.saturating_sub(gpu.free_bytes()?);
        log::debug!("the driver counts {taken} bytes for the {needed} that were planned");
        let stores = Stores::new(stores)?;
        let mut session = Self {
            model: Arc::clone(model),
            projected,
            memory,
            effort,
            stores,
            streams,
            gpu: gpu.clone(),
        };
        for buffer in session.memory.all().collect::<Vec<_>>() {
            session.clear(buffer)?;
        }
        for (own, table) in [Own::Views, Own::Levellings].into_iter().zip(model.rays.tables()) {
            if !table.is_empty() {
                session.write(session.memory.own(own), table)?;
            }
        }
        Ok(session)
    }

    /// # Safety
    /// `argument` is of the type that the kernel takes, and the grid is the one that the kernel
    /// documents for it. It describes only memory in `touches` or the back end's own.
    pub unsafe fn launch<T: Copy>(
        &mut self,
        grid: Grid,
        mut argument: T,
        touches: &[Touch],
    ) -> Result<()> {
        let (name, [x, y, z]) = (grid.kernel, grid.blocks.map(|blocks| blocks as u32));
        let kernel = self.gpu.loaded.kernel(name);
        assert_eq!(size_of::<T>(), kernel.argument_bytes, "{name}'s PTX is old; run `cargo ptx`");
        let (mut arguments, no_extras) = ([(&raw mut argument).cast()], std::ptr::null_mut());
        self.streams.submit(Engine::Compute, touches, |stream| {
            let (arguments, stream) = (arguments.as_mut_ptr(), stream.as_inner());
            // SAFETY: the caller's promise. The driver copies the argument before it returns.
            unsafe {
                cuLaunchKernel(kernel.handle, x, y, z, BLOCK, 1, 1, 0, stream, arguments, no_extras)
            }
            .during(format_args!("launching the kernel {name}"))
        })
    }

    /// Waits for all the work that has been queued.
    pub fn finish(&self) -> Result<()> {
        self.streams.finish()
    }

    pub fn clear(&mut self, device: Touch) -> Result<()> {
        let (to, size) = (device.addresses.start, device.len());
        if size == 0 {
            return Ok(());
        }
        self.streams.submit(Engine::Compute, &[device], |stream| {
            // SAFETY: a `Touch` lies within a buffer.
            unsafe { cuMemsetD8Async(to, 0, size, stream.as_inner()) }.during("clearing an array")
        })
    }

    /// Copies to the start of `device`, and waits until that is done.
    pub fn write(&mut self, device: Touch, bytes: &[u8]) -> Result<()> {
        let (to, room) = (device.addresses.start, device.len());
        assert!(bytes.len() <= room, "what is written fits");
        self.streams.submit(Engine::Compute, &[device], |stream| {
            // SAFETY: both have that many bytes, and the copy ends before `bytes` can change.
            unsafe {
                cuMemcpyHtoDAsync_v2(to, bytes.as_ptr().cast(), bytes.len(), stream.as_inner())
            }
            .during("working")?;
            stream.synchronize().during("working")
        })
    }

    pub fn read(&mut self, device: Touch, bytes: &mut [u8]) -> Result<()> {
        let (from, size) = (device.addresses.start, device.len());
        assert_eq!(bytes.len(), size, "what is read fits");
        self.streams.submit(Engine::Compute, &[device], |stream| {
            // SAFETY: both have that many bytes, and the copy ends while `bytes` is borrowed.
            unsafe {
                cuMemcpyDtoHAsync_v2(bytes.as_mut_ptr().cast(), from, size, stream.as_inner())
            }
            .during("working")?;
            stream.synchronize().during("working")
        })
    }

    /// Queues a copy between a buffer and a store from byte `at` on, towards the buffer if that is
    /// written.
    pub fn stream(&mut self, device: Touch, store: usize, at: u64) -> Result<()> {
        // SAFETY: a `Touch` lies within a buffer, and `drop` waits before anything is freed.
        unsafe { self.stores.copy(&mut self.streams, &device, store, at as usize) }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // Any error has been reported already, or concerns a result that nobody has read.
        let _ = self.finish();
    }
}
