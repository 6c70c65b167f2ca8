//! Kernels, uploads and downloads each have a stream, so that they overlap. Events order only the
//! work that touches the same memory.

use super::cust::stream::{Stream, StreamFlags};
use super::event::Event;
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
            Ok(Queue {
                stream: Stream::new(StreamFlags::DEFAULT, None).during("creating a stream")?,
                events: (0..events).map(|_| Event::new()).collect::<Result<_>>()?,
                history: History::default(),
                awaited: [0; 3],
            })
        };
        (0..streams).map(queue).collect::<Result<_>>().map(Self)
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
                let event = &self.0[other].events[needed % REMEMBERED];
                event.delay(&self.0[own].stream).during("working")?;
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
