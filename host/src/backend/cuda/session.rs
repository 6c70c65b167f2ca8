//! A GPU with its arrays, and the few ways of giving it work.

use std::sync::Arc;

use cust::sys::{cuMemcpyDtoHAsync_v2, cuMemcpyHtoDAsync_v2, cuMemsetD8Async};
use pdfw_kernels::gpu::BLOCK;

use super::gpu::Gpu;
use super::grids::{self, Effort, Grid};
use super::history::Touch;
use super::memory::{Memory, Own};
use super::status::Status;
use super::streams::{Engine, Streams};
use crate::backend::Model;
use crate::error::{Error, ErrorKind, Result, ensure};

/// The fields are dropped in this order, the context last.
pub(super) struct Session {
    pub model: Arc<Model>,
    pub memory: Memory,
    pub effort: Effort,
    streams: Streams,
    gpu: Gpu,
}

impl Session {
    pub fn new(gpu: &Gpu, model: &Arc<Model>, buffers: &[u64], stores: &[u64]) -> Result<Self> {
        ensure!(
            model.plane_len().max(model.view_len()) <= 1 << 30,
            "on a GPU, neither nx × nz nor rows × columns may pass 2^30; use --device cpu"
        );
        let effort = Effort::choose()?;
        gpu.enter()?;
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
        let (memory, streams) = (Memory::new(&buffers, stores)?, Streams::new(!stores.is_empty())?);
        let mut session =
            Self { model: Arc::clone(model), memory, effort, streams, gpu: gpu.clone() };
        for buffer in session.memory.all().collect::<Vec<_>>() {
            session.clear(buffer)?;
        }
        session.write(session.memory.own(Own::Views), model.table())?;
        Ok(session)
    }

    /// `argument` is of the type that the kernel takes, and describes only memory in `touches` or
    /// the back end's own.
    pub fn launch<T: Copy>(
        &mut self,
        (name, grid): Grid,
        mut argument: T,
        touches: &[Touch],
    ) -> Result<()> {
        let kernel = self.gpu.kernel(name)?;
        self.streams.submit(Engine::Compute, touches, |stream| {
            // SAFETY: every kernel takes one argument, which the driver copies before it returns.
            unsafe {
                stream.launch(&kernel, grids::blocks(grid), BLOCK, 0, &[(&raw mut argument).cast()])
            }
            .during(format_args!("launching the kernel {name}"))
        })
    }

    pub fn clear(&mut self, device: Touch) -> Result<()> {
        let (to, size) = extent(&device);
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
        let (to, room) = extent(&device);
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
        let (from, size) = extent(&device);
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

    /// Queues a copy between a buffer and a store, towards whichever is written.
    pub fn stream(&mut self, device: Touch, store: Touch) -> Result<()> {
        let ((address, size), host) = (extent(&device), store.addresses.start as *mut _);
        let engine = if device.writes { Engine::Upload } else { Engine::Download };
        self.streams.submit(engine, &[device, store], |stream| {
            // SAFETY: both have `size` bytes. Only copies touch a store, and it is freed only
            // after they have all ended.
            unsafe {
                match engine {
                    Engine::Upload => cuMemcpyHtoDAsync_v2(address, host, size, stream.as_inner()),
                    _ => cuMemcpyDtoHAsync_v2(host, address, size, stream.as_inner()),
                }
            }
            .during("streaming an array")
        })
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // Any error has been reported already, or concerns a result that nobody has read.
        let _ = self.gpu.enter().and_then(|()| self.streams.finish());
    }
}

fn extent(touch: &Touch) -> (u64, usize) {
    (touch.addresses.start, (touch.addresses.end - touch.addresses.start) as usize)
}
