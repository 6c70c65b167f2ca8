//! Streams and events: which queued work may run when.
//!
//! Nothing runs until the host waits, and then only until the wait is over. Among the streams that
//! are free to go on, [`Order`] chooses. A missing dependency therefore changes the result.

use std::collections::VecDeque;

use crate::settings::Order;

/// A point in the work: how many items of each stream come before it.
#[derive(Clone, Debug, Default)]
pub struct Clock(Vec<u64>);

impl Clock {
    fn of(&self, stream: usize) -> u64 {
        self.0.get(stream).copied().unwrap_or(0)
    }

    fn advance(&mut self, stream: usize) {
        self.0.resize(self.0.len().max(stream + 1), 0);
        self.0[stream] += 1;
    }

    fn join(&mut self, other: &Self) {
        let streams = self.0.len().max(other.0.len());
        self.0 = (0..streams).map(|stream| self.of(stream).max(other.of(stream))).collect();
    }

    fn includes(&self, other: &Self) -> bool {
        other.0.iter().enumerate().all(|(stream, &count)| self.of(stream) >= count)
    }
}

/// Which engine of the device an item of work keeps busy.
#[derive(Clone, Copy, PartialEq)]
pub enum Engine {
    Compute,
    /// The bus, for this many bytes.
    Bus(u64),
}

struct Stream<Work> {
    /// Each item, with what must have run before it.
    pending: VecDeque<(Clock, Work)>,
    end: Clock,
}

/// The streams of one context.
pub struct Queues<Work> {
    streams: Vec<Stream<Work>>,
    done: Clock,
    /// What the host has waited for.
    awaited: Clock,
    last_kernel: Clock,
    /// The ends and sizes of the copies that no kernel could have overlapped so far.
    lone_copies: Vec<(Clock, u64)>,
    /// The bytes of the copies that are free to run at the same time as some kernel.
    pub overlapped_bytes: u64,
}

impl<Work> Default for Queues<Work> {
    fn default() -> Self {
        Self {
            streams: vec![],
            done: Clock::default(),
            awaited: Clock::default(),
            last_kernel: Clock::default(),
            lone_copies: vec![],
            overlapped_bytes: 0,
        }
    }
}

impl<Work> Queues<Work> {
    pub fn add_stream(&mut self) -> usize {
        self.streams.push(Stream { pending: VecDeque::new(), end: Clock::default() });
        self.streams.len() - 1
    }

    /// The point after all that a stream has been given, which is what an event records.
    pub fn end_of(&self, stream: usize) -> Clock {
        self.streams[stream].end.clone()
    }

    pub fn end_of_all(&self) -> Clock {
        let mut end = Clock::default();
        self.streams.iter().for_each(|stream| end.join(&stream.end));
        end
    }

    /// Holds a stream's later work back until `point`.
    pub fn hold(&mut self, stream: usize, point: &Clock) {
        self.streams[stream].end.join(point);
    }

    pub fn push(&mut self, stream: usize, engine: Engine, work: Work) {
        let Stream { pending, end } = &mut self.streams[stream];
        end.join(&self.awaited);
        pending.push_back((end.clone(), work));
        end.advance(stream);
        match engine {
            Engine::Bus(bytes) if end.includes(&self.last_kernel) => {
                self.lone_copies.push((end.clone(), bytes));
            }
            Engine::Bus(bytes) => self.overlapped_bytes += bytes,
            Engine::Compute => {
                let beside = self.lone_copies.drain(..).filter(|(copy, _)| !end.includes(copy));
                self.overlapped_bytes += beside.map(|(_, bytes)| bytes).sum::<u64>();
                self.last_kernel = end.clone();
            }
        }
    }

    /// The next item to run while the host waits for `point`, or `None` once that has passed.
    pub fn next_before(&mut self, point: &Clock, order: &mut Order) -> Option<Work> {
        if self.done.includes(point) {
            self.awaited.join(point);
            return None;
        }
        let is_free = |stream: &usize| {
            self.streams[*stream]
                .pending
                .front()
                .is_some_and(|(after, _)| self.done.includes(after))
        };
        let free: Vec<_> = (0..self.streams.len()).filter(is_free).collect();
        let stream = free[order.pick(free.len())];
        self.done.advance(stream);
        self.streams[stream].pending.pop_front().map(|(_, work)| work)
    }
}
