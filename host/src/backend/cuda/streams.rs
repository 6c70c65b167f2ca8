//! Kernels, uploads and downloads each have a stream, so that they overlap. Events order only the
//! work that touches the same memory.

use cust::event::{Event, EventFlags};
use cust::stream::{Stream, StreamFlags};
use cust::sys::{CUevent, cuStreamWaitEvent};

use super::history::{History, REMEMBERED, Touch};
use super::status::Status;
use crate::error::Result;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Engine {
    Compute,
    Upload,
    Download,
}

struct Queue {
    stream: Stream,
    /// The event after piece n is at n modulo their number.
    events: Vec<Event>,
    history: History,
    /// How many pieces of each queue it has been told to wait for.
    awaited: [usize; 3],
}

pub(super) struct Streams(Vec<Queue>);

impl Streams {
    /// Without `copies` there is one stream, and no events.
    pub fn new(copies: bool) -> Result<Self> {
        let (streams, events) = if copies { (3, REMEMBERED) } else { (1, 0) };
        let queue = |_| {
            let events = (0..events).map(|_| Event::new(EventFlags::DISABLE_TIMING));
            Ok(Queue {
                stream: Stream::new(StreamFlags::DEFAULT, None)?,
                events: events.collect::<Result<_, _>>()?,
                history: History::default(),
                awaited: [0; 3],
            })
        };
        (0..streams).map(queue).collect::<Result<_, _>>().map(Self).during("creating streams")
    }

    /// Queues one piece of work, after all earlier work that it conflicts with.
    pub fn submit(
        &mut self,
        engine: Engine,
        touches: &[Touch],
        work: impl FnOnce(&Stream) -> Result<()>,
    ) -> Result<()> {
        let own = engine as usize;
        for other in (0..self.0.len()).filter(|&other| other != own) {
            let needed = self.0[other].history.needed_by(touches);
            if needed > self.0[own].awaited[other] {
                wait(&self.0[own].stream, &self.0[other].events[needed % REMEMBERED])?;
                self.0[own].awaited[other] = needed;
            }
        }
        let Queue { stream, events, history, .. } = &mut self.0[own];
        work(stream)?;
        if !events.is_empty() {
            history.push(touches);
            events[history.count % REMEMBERED].record(stream).during("working")?;
        }
        Ok(())
    }

    /// Waits for all work. Copies may use host memory, so each stream is tried even after an error.
    pub fn finish(&self) -> Result<()> {
        self.0
            .iter()
            .map(|queue| queue.stream.synchronize())
            .fold(Ok(()), Result::and)
            .during("working")
    }
}

/// cust's own `wait_event` destroys the event, and hides its handle.
fn wait(stream: &Stream, event: &Event) -> Result<()> {
    const { assert!(size_of::<Event>() == size_of::<CUevent>()) };
    // SAFETY: an `Event` is one field, its handle, and both objects are alive.
    unsafe { cuStreamWaitEvent(stream.as_inner(), std::mem::transmute_copy(event), 0) }
        .during("working")
}
