//! Launches, copies and waits.

use std::sync::Arc;

use super::{Driver, Handle, Object, wrong_handle};
use crate::ptx::{Kernel, Launch};
use crate::queue::{Clock, Engine};
use crate::status::{Result, require};

pub enum Work {
    Launch(Arc<Kernel>, Launch),
    Fill {
        to: u64,
        value: u8,
        size: usize,
    },
    /// From page-locked memory, which is read only when the copy runs.
    Upload {
        to: u64,
        from: usize,
        size: usize,
    },
    /// From pageable memory, which was read when the copy was queued.
    Staged {
        to: u64,
        bytes: Vec<u8>,
    },
    Download {
        to: usize,
        from: u64,
        size: usize,
        pinned: bool,
    },
}

impl Driver {
    pub fn create_stream(&mut self) -> Result<Handle> {
        let device = self.working()?;
        let stream = self.devices[device].queues.add_stream();
        self.create(Object::Stream(stream))
    }

    /// The default stream, with its implicit waits, is not simulated: its handle is refused.
    fn stream(&self, handle: Handle) -> Result<(usize, usize)> {
        let Object::Stream(stream) = self.object(handle)? else { return Err(wrong_handle(handle)) };
        Ok((self.working()?, stream))
    }

    fn event(&self, handle: Handle) -> Result<Clock> {
        let Object::Event(point) = self.object(handle)? else { return Err(wrong_handle(handle)) };
        Ok(point)
    }

    pub fn kernel(&self, handle: Handle) -> Result<Arc<Kernel>> {
        let Object::Function(kernel, _) = self.object(handle)? else {
            return Err(wrong_handle(handle));
        };
        Ok(kernel)
    }

    pub fn record(&mut self, event: Handle, stream: Handle) -> Result {
        let ((device, stream), _) = (self.stream(stream)?, self.event(event)?);
        let device = &mut self.devices[device];
        device.objects.insert(event, Object::Event(device.queues.end_of(stream)));
        Ok(())
    }

    pub fn wait_for_event(&mut self, stream: Handle, event: Handle) -> Result {
        let ((device, stream), point) = (self.stream(stream)?, self.event(event)?);
        self.devices[device].queues.hold(stream, &point);
        Ok(())
    }

    pub fn synchronise_event(&mut self, event: Handle) -> Result {
        self.run_until(&self.event(event)?)
    }

    pub fn synchronise_stream(&mut self, stream: Handle) -> Result {
        let (device, stream) = self.stream(stream)?;
        self.run_until(&self.devices[device].queues.end_of(stream))
    }

    pub fn synchronise_context(&mut self) -> Result {
        self.run_until(&self.devices[self.working()?].queues.end_of_all())
    }

    pub fn launch(&mut self, function: Handle, launch: Launch, stream: Handle) -> Result {
        let kernel = self.kernel(function)?;
        launch.check(&kernel)?;
        self.queue(stream, Engine::Compute, &[], Work::Launch(kernel, launch))
    }

    pub fn fill(&mut self, to: u64, value: u8, size: usize, stream: Handle) -> Result {
        self.queue(stream, Engine::Compute, &[(to, size)], Work::Fill { to, value, size })
    }

    /// # Safety
    /// `from` has `size` bytes, which stay for as long as they are page-locked.
    pub unsafe fn upload(
        &mut self,
        to: u64,
        from: *const u8,
        size: usize,
        stream: Handle,
    ) -> Result {
        self.report.add("uploaded_bytes", size as u64);
        let work = if self.is_pinned(from as usize, size) {
            Work::Upload { to, from: from as usize, size }
        } else {
            // A real driver may wait for the stream here, so nothing can be said to overlap.
            self.synchronise_stream(stream)?;
            // SAFETY: the caller's promise.
            Work::Staged { to, bytes: unsafe { std::slice::from_raw_parts(from, size) }.to_vec() }
        };
        let bytes = if matches!(work, Work::Upload { .. }) { size as u64 } else { 0 };
        self.queue(stream, Engine::Bus(bytes), &[(to, size)], work)
    }

    /// # Safety
    /// `to` has `size` bytes, which stay for as long as they are page-locked.
    pub unsafe fn download(
        &mut self,
        to: *mut u8,
        from: u64,
        size: usize,
        stream: Handle,
    ) -> Result {
        self.report.add("downloaded_bytes", size as u64);
        let pinned = self.is_pinned(to as usize, size);
        let work = Work::Download { to: to as usize, from, size, pinned };
        self.queue(
            stream,
            Engine::Bus(if pinned { size as u64 } else { 0 }),
            &[(from, size)],
            work,
        )?;
        if pinned { Ok(()) } else { self.synchronise_stream(stream) }
    }

    fn queue(&mut self, stream: Handle, on: Engine, spans: &[(u64, usize)], work: Work) -> Result {
        let (device, stream) = self.stream(stream)?;
        let device = &mut self.devices[device];
        for &(address, size) in spans {
            device.memory.span(address, size)?;
        }
        device.queues.push(stream, on, work);
        Ok(())
    }

    fn run_until(&mut self, point: &Clock) -> Result {
        let device = self.working()?;
        while let Some(work) =
            self.devices[device].queues.next_before(point, &mut self.settings.order)
        {
            self.run(device, work)
                .inspect_err(|fault| self.devices[device].broken = Some(fault.clone()))?;
        }
        Ok(())
    }

    fn run(&mut self, device: usize, work: Work) -> Result {
        match work {
            Work::Launch(..) => self.count_call("kernel")?,
            Work::Upload { from: host, size, .. }
            | Work::Download { to: host, size, pinned: true, .. } => {
                require!(self.is_pinned(host, size), ILLEGAL_ADDRESS, "a copy outlived its memory");
            }
            _ => {}
        }
        let memory = &mut self.devices[device].memory;
        let (to, bytes) = match work {
            Work::Launch(kernel, launch) => {
                std::thread::sleep(self.settings.pause);
                let counts = launch.run(&kernel, memory, &mut self.settings)?;
                counts.add_to(&mut self.report, &kernel, self.settings.sample.is_some());
                return Ok(());
            }
            Work::Download { to, from, size, .. } => {
                let (region, range) = memory.span(from, size)?;
                // SAFETY: the memory is still page-locked, or else `download` has not returned.
                unsafe { (to as *mut u8).copy_from(region.read(range)?.as_ptr(), size) };
                return Ok(());
            }
            Work::Fill { to, value, size } => {
                return memory.span(to, size).map(|(region, range)| region.fill(range, value));
            }
            Work::Upload { to, from, size } => {
                // SAFETY: the memory is still page-locked.
                (to, unsafe { std::slice::from_raw_parts(from as *const u8, size) }.to_vec())
            }
            Work::Staged { to, bytes } => (to, bytes),
        };
        let (region, range) = memory.span(to, bytes.len())?;
        region.write(range).copy_from_slice(&bytes);
        Ok(())
    }
}
