//! The arrays that stay on the host, and their way to and from the device.
//!
//! Copies overlap kernels only from page-locked memory. WSL and containers may allow less than a
//! gigabyte of that, and the arrays then pass through a few small page-locked buffers.

use std::collections::VecDeque;
use std::ops::Range;

use super::cust::memory::LockedBuffer;
use super::cust::stream::Stream;
use super::driver::{cuMemcpyDtoHAsync_v2, cuMemcpyHtoDAsync_v2};
use super::event::Event;
use super::history::Touch;
use super::status::Status;
use super::streams::{Engine, Streams};
use crate::error::Result;

const STAGING_BUFFERS: usize = 4;
/// Large enough for the bus's full speed. It is halved until the host allows it.
const STAGING_BYTES: usize = 8 << 20;
const LEAST_STAGING_BYTES: usize = 256;

const STREAMING: &str = "streaming an array";

pub(super) enum Stores {
    Locked(Vec<LockedBuffer<u8>>),
    Staged(Staging),
}

pub(super) struct Staging {
    stores: Vec<Vec<u8>>,
    /// The one that was used longest ago is first.
    buffers: VecDeque<StagingBuffer>,
}

struct StagingBuffer {
    bytes: LockedBuffer<u8>,
    /// Recorded after the last copy that used the buffer.
    copied: Event,
    /// The store, and the bytes of it, that a download in this buffer has still to reach.
    destination: Option<(usize, Range<usize>)>,
}

impl Stores {
    /// Zeroed stores of these sizes.
    pub fn new(sizes: &[u64]) -> Result<Self> {
        match sizes.iter().map(|&bytes| LockedBuffer::new(&0, bytes as usize)).collect() {
            Ok(locked) => Ok(Self::Locked(locked)),
            Err(_) => {
                let bytes: u64 = sizes.iter().sum();
                log::info!("the host cannot page-lock {bytes} bytes, so copies are staged");
                Staging::new(sizes).map(Self::Staged)
            }
        }
    }

    /// Queues a copy between `device` and a store from byte `at` on. It is an upload if `device`
    /// is written.
    ///
    /// # Safety
    /// `device` is allocated, and `streams` are waited for before it or the stores are freed.
    pub unsafe fn copy(
        &mut self,
        streams: &mut Streams,
        device: &Touch,
        store: usize,
        at: usize,
    ) -> Result<()> {
        let bytes = at..at + device.len();
        // SAFETY: the caller's promise. Only copies touch a page-locked store, and `streams`
        // orders those.
        unsafe {
            match self {
                Self::Locked(stores) => queue(streams, device, &mut stores[store][bytes], None),
                Self::Staged(staging) => staging.copy(streams, device, store, bytes),
            }
        }
    }
}

impl Staging {
    fn new(sizes: &[u64]) -> Result<Self> {
        let buffers = |size: usize| {
            let buffer = |_| {
                let bytes = LockedBuffer::new(&0, size).during("page-locking host memory")?;
                Ok(StagingBuffer { bytes, copied: Event::new()?, destination: None })
            };
            (0..STAGING_BUFFERS).map(buffer).collect::<Result<_>>()
        };
        let mut size = STAGING_BYTES;
        let buffers = loop {
            match buffers(size) {
                Err(_) if size > LEAST_STAGING_BYTES => size /= 2,
                outcome => break outcome?,
            }
        };
        Ok(Self { stores: sizes.iter().map(|&bytes| vec![0; bytes as usize]).collect(), buffers })
    }

    /// # Safety
    /// As for [`Stores::copy`].
    unsafe fn copy(
        &mut self,
        streams: &mut Streams,
        device: &Touch,
        store: usize,
        bytes: Range<usize>,
    ) -> Result<()> {
        if device.writes {
            // Downloads must arrive in their order, so all up to the last that matters are awaited.
            let last = self.buffers.iter().rposition(|buffer| buffer.overwrites(store, &bytes));
            for buffer in self.buffers.iter_mut().take(last.map_or(0, |last| last + 1)) {
                buffer.finish(&mut self.stores)?;
            }
        }
        let each = self.buffers[0].bytes.len();
        for start in bytes.clone().step_by(each) {
            let part = start..bytes.end.min(start + each);
            self.buffers.rotate_left(1);
            let buffer = &mut self.buffers[STAGING_BUFFERS - 1];
            buffer.finish(&mut self.stores)?;
            let staged = &mut buffer.bytes[..part.len()];
            let device = device.part(start - bytes.start..part.end - bytes.start);
            if device.writes {
                staged.copy_from_slice(&self.stores[store][part]);
            } else {
                buffer.destination = Some((store, part));
            }
            // SAFETY: the host next touches the buffer after `finish` has waited for this copy.
            unsafe { queue(streams, &device, staged, Some(&buffer.copied)) }?;
        }
        Ok(())
    }
}

impl StagingBuffer {
    fn overwrites(&self, store: usize, bytes: &Range<usize>) -> bool {
        self.destination.as_ref().is_some_and(|(own_store, own)| {
            *own_store == store && own.start < bytes.end && bytes.start < own.end
        })
    }

    /// Waits for its last copy, and passes a download on to its store.
    fn finish(&mut self, stores: &mut [Vec<u8>]) -> Result<()> {
        self.copied.wait().during(STREAMING)?;
        if let Some((store, bytes)) = self.destination.take() {
            let staged = &self.bytes[..bytes.len()];
            stores[store][bytes].copy_from_slice(staged);
        }
        Ok(())
    }
}

/// # Safety
/// `host` is page-locked and as long as `device`. Until the copy ends, both stay allocated and the
/// host does not touch them.
unsafe fn queue(
    streams: &mut Streams,
    device: &Touch,
    host: &mut [u8],
    copied: Option<&Event>,
) -> Result<()> {
    let (address, size, host) = (device.addresses.start, host.len(), host.as_mut_ptr());
    let on_host =
        Touch { addresses: host as u64..host as u64 + size as u64, writes: !device.writes };
    let engine = if device.writes { Engine::Upload } else { Engine::Download };
    streams.submit(engine, &[device.clone(), on_host], |stream: &Stream| {
        // SAFETY: the caller's promise.
        unsafe {
            match engine {
                Engine::Upload => {
                    cuMemcpyHtoDAsync_v2(address, host.cast(), size, stream.as_inner())
                }
                _ => cuMemcpyDtoHAsync_v2(host.cast(), address, size, stream.as_inner()),
            }
        }
        .during(STREAMING)?;
        copied.map_or(Ok(()), |event| event.record(stream).during(STREAMING))
    })
}
