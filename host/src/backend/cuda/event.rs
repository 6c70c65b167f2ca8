//! A point in a stream's work. cust's own event can be waited for only by giving it up.

use super::cust::event::EventFlags;
use super::cust::stream::Stream;
use super::cust::sys::{CUevent, CUresult};
use super::driver::{
    cuEventCreate, cuEventDestroy_v2, cuEventRecord, cuEventSynchronize, cuStreamWaitEvent,
};
use super::status::Status;
use crate::error::Result;

pub(super) struct Event(CUevent);

// SAFETY: the driver's handles may be used from any thread.
unsafe impl Send for Event {}
// SAFETY: likewise.
unsafe impl Sync for Event {}

impl Event {
    pub fn new() -> Result<Self> {
        let mut handle = std::ptr::null_mut();
        // SAFETY: the pointer is to a live handle.
        unsafe { cuEventCreate(&mut handle, EventFlags::DISABLE_TIMING.bits()) }
            .during("creating an event")?;
        Ok(Self(handle))
    }

    /// Moves the event to the end of the work that the stream has been given.
    pub fn record(&self, stream: &Stream) -> CUresult {
        // SAFETY: both handles are alive.
        unsafe { cuEventRecord(self.0, stream.as_inner()) }
    }

    /// Makes the stream's later work wait for the event.
    pub fn delay(&self, stream: &Stream) -> CUresult {
        // SAFETY: both handles are alive.
        unsafe { cuStreamWaitEvent(stream.as_inner(), self.0, 0) }
    }

    /// Makes the calling thread wait for the event.
    pub fn wait(&self) -> CUresult {
        // SAFETY: the handle is alive.
        unsafe { cuEventSynchronize(self.0) }
    }
}

impl Drop for Event {
    fn drop(&mut self) {
        // SAFETY: the handle is alive, and is not used again.
        unsafe { cuEventDestroy_v2(self.0) };
    }
}
