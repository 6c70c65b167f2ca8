//! What the back end allocates on the device, all at once.

use std::ops::Range;

use pdfw_kernels::fixed::Fixed;
use pdfw_kernels::gpu::{Array, COLUMNS_PER_THREAD};
use pdfw_kernels::stencil::{MAX_TAPS, Tap};

use super::cust::memory::DeviceBuffer;
use super::history::Touch;
use super::status::Status;
use crate::backend::{Model, Rays, Span};
use crate::error::Result;

/// The buffers that the back end keeps for itself, after those that it is asked for.
#[derive(Clone, Copy)]
pub(super) enum Own {
    Views,
    Levellings,
    UprightFrames,
    RowTaps,
    StencilTaps,
    Sum,
}

impl Own {
    /// Where the tap that links a column to itself lies. Zeros pad the taps on both sides.
    pub fn middle_row_tap(model: &Model) -> usize {
        model.columns.next_multiple_of(COLUMNS_PER_THREAD as usize)
    }

    /// The upright frames that stand in for tilted ones at a time. Each batch costs a sweep through
    /// the image, which at a dozen views takes less time than their instructions.
    pub fn upright_frames(model: &Model) -> usize {
        if matches!(model.rays, Rays::Levelled(_)) { model.views.min(12) } else { 0 }
    }

    pub fn sizes(model: &Model) -> [u64; 6] {
        let ([views, maps], row_taps) = (model.rays.tables(), 2 * Self::middle_row_tap(model));
        let frames = Self::upright_frames(model) * model.projected().view_len();
        [
            views.len(),
            maps.len(),
            4 * frames,
            4 * row_taps,
            MAX_TAPS * size_of::<Tap>(),
            size_of::<f64>(),
        ]
        .map(|bytes| bytes as u64)
    }
}

pub(super) struct Memory {
    buffers: Vec<DeviceBuffer<u8>>,
}

impl Memory {
    /// The buffers are left for the caller to clear.
    pub fn new(buffers: &[u64]) -> Result<Self> {
        // SAFETY: any bytes are valid, and only the device reads them.
        let buffer = |&bytes: &u64| unsafe { DeviceBuffer::uninitialized(bytes as usize) };
        let buffers = buffers.iter().map(buffer).collect::<Result<_, _>>();
        Ok(Self { buffers: buffers.during("allocating its arrays")? })
    }

    /// Every buffer, whole.
    pub fn all(&self) -> impl Iterator<Item = Touch> {
        self.buffers.iter().map(|buffer| part(buffer, 0..buffer.len(), true))
    }

    pub fn own(&self, which: Own) -> Touch {
        let buffer = &self.buffers[self.index(which)];
        part(buffer, 0..buffer.len(), true)
    }

    fn index(&self, which: Own) -> usize {
        self.buffers.len() - 1 - (Own::Sum as usize - which as usize)
    }

    /// Room for these views of the `upright` model.
    pub fn frames(&self, upright: &Model, views: &Range<usize>) -> Span {
        let (buffer, unit) = (self.index(Own::UprightFrames), upright.view_len());
        Span { buffer, offset: 0, first: views.start, count: views.len(), unit, fixed: None }
    }

    pub fn reading(&self, span: Span) -> Touch {
        part(&self.buffers[span.buffer], span.bytes(), false)
    }

    pub fn writing(&self, span: Span) -> Touch {
        Touch { writes: true, ..self.reading(span) }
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
            period: 0,
        }
    }

    /// The address of one of the units of a span.
    pub fn unit(&self, span: Span, unit: usize) -> u64 {
        self.array(span, (unit - span.first) * span.unit).address
    }
}

fn part(buffer: &DeviceBuffer<u8>, bytes: Range<usize>, writes: bool) -> Touch {
    assert!(bytes.end <= buffer.len(), "a span lies within its buffer");
    let start = buffer.as_device_ptr().as_raw();
    Touch { addresses: start + bytes.start as u64..start + bytes.end as u64, writes }
}
