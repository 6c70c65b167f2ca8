//! What the back end allocates, all at once.

use cust::memory::{DeviceBuffer, LockedBuffer};
use pdfw_kernels::fixed::Fixed;
use pdfw_kernels::gpu::{Array, COLUMNS_PER_THREAD};
use pdfw_kernels::stencil::{MAX_TAPS, Tap};

use super::history::Touch;
use super::status::Status;
use crate::backend::{Model, Span};
use crate::error::{Error, ErrorKind, Result};

/// The small buffers that the back end keeps for itself, after those that it is asked for.
#[derive(Clone, Copy)]
pub(super) enum Own {
    Views,
    RowTaps,
    StencilTaps,
    Sum,
}

impl Own {
    pub fn sizes(model: &Model) -> [u64; 4] {
        let row_taps = 2 * model.columns + COLUMNS_PER_THREAD as usize;
        [model.table().len(), 4 * row_taps, MAX_TAPS * size_of::<Tap>(), size_of::<f64>()]
            .map(|bytes| bytes as u64)
    }
}

pub(super) struct Memory {
    buffers: Vec<DeviceBuffer<u8>>,
    /// Page-locked, or copies could not overlap kernels.
    stores: Vec<LockedBuffer<u8>>,
}

impl Memory {
    /// The buffers are left for the caller to clear.
    pub fn new(buffers: &[u64], stores: &[u64]) -> Result<Self> {
        // SAFETY: any bytes are valid, and only the device reads them.
        let buffer = |&bytes: &u64| unsafe { DeviceBuffer::uninitialized(bytes as usize) };
        let buffers = buffers.iter().map(buffer).collect::<Result<_, _>>();
        let buffers = buffers.during("allocating its arrays")?;
        let locked = stores.iter().map(|&bytes| LockedBuffer::new(&0, bytes as usize));
        let stores = locked.collect::<Result<_, _>>().map_err(|error| {
            let message = format!(
                "the host cannot page-lock the {} bytes that are streamed through the GPU \
                 ({error:?}); allow more --memory, or use --device cpu",
                stores.iter().sum::<u64>()
            );
            Error::new(ErrorKind::Memory, message)
        })?;
        Ok(Self { buffers, stores })
    }

    /// Every buffer, whole.
    pub fn all(&self) -> impl Iterator<Item = Touch> {
        self.buffers.iter().map(|buffer| part(buffer, 0..buffer.len(), true))
    }

    pub fn own(&self, which: Own) -> Touch {
        let buffer = &self.buffers[self.buffers.len() - 1 - (Own::Sum as usize - which as usize)];
        part(buffer, 0..buffer.len(), true)
    }

    pub fn reading(&self, span: Span) -> Touch {
        part(&self.buffers[span.buffer], span.bytes(), false)
    }

    pub fn writing(&self, span: Span) -> Touch {
        Touch { writes: true, ..self.reading(span) }
    }

    /// The part of a store that a span is copied from or to.
    pub fn stored(&mut self, store: usize, at: u64, span: Span, writes: bool) -> Touch {
        let bytes = self.stores[store][at as usize..][..span.bytes().len()].as_mut_ptr_range();
        Touch { addresses: bytes.start as u64..bytes.end as u64, writes }
    }

    /// A span as a kernel takes it, less its first `skipped` elements.
    pub fn array(&self, span: Span, skipped: usize) -> Array {
        let rest = Span { offset: span.offset + skipped, count: 0, ..span };
        Array {
            address: self.reading(rest).addresses.start,
            constant: 0.0,
            is_fixed: span.fixed.is_some().into(),
            fixed: span.fixed.unwrap_or(Fixed::within(0.0)),
            first: (span.first * span.unit + skipped) as u32,
        }
    }

    /// The address of one of the units of a span.
    pub fn unit(&self, span: Span, unit: usize) -> u64 {
        self.array(span, (unit - span.first) * span.unit).address
    }
}

fn part(buffer: &DeviceBuffer<u8>, bytes: std::ops::Range<usize>, writes: bool) -> Touch {
    assert!(bytes.end <= buffer.len(), "a span lies within its buffer");
    let start = buffer.as_device_ptr().as_raw();
    Touch { addresses: start + bytes.start as u64..start + bytes.end as u64, writes }
}
