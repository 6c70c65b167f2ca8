//! Which earlier work a new piece of work must wait for.

use std::collections::VecDeque;
use std::ops::Range;

/// The pieces of work that are remembered on each stream.
pub(super) const REMEMBERED: usize = 64;

/// Addresses that a piece of work reads or writes. Host and device share one address space.
#[derive(Clone, Debug)]
pub(super) struct Touch {
    pub addresses: Range<u64>,
    pub writes: bool,
}

impl Touch {
    pub fn len(&self) -> usize {
        (self.addresses.end - self.addresses.start) as usize
    }

    /// Some of its bytes, counted from its start.
    pub fn part(&self, bytes: Range<usize>) -> Self {
        assert!(bytes.end <= self.len(), "a part lies within the whole");
        let start = self.addresses.start;
        Self { addresses: start + bytes.start as u64..start + bytes.end as u64, ..*self }
    }

    fn conflicts_with(&self, other: &Self) -> bool {
        let (a, b) = (&self.addresses, &other.addresses);
        (self.writes || other.writes) && a.start < b.end && b.start < a.end
    }
}

/// The latest work of one stream.
#[derive(Default)]
pub(super) struct History {
    /// How many pieces it has been given.
    pub count: usize,
    /// What the remembered ones touch, each with its number, counted from 1.
    touches: VecDeque<(usize, Touch)>,
}

impl History {
    pub fn push(&mut self, touches: &[Touch]) {
        self.count += 1;
        self.touches.extend(touches.iter().map(|touch| (self.count, touch.clone())));
        let forgotten = self.forgotten();
        self.touches.retain(|(number, _)| *number > forgotten);
    }

    /// How many of the stream's pieces must have ended before work with these touches starts.
    /// What has been forgotten is assumed to conflict.
    pub fn needed_by(&self, touches: &[Touch]) -> usize {
        let conflicts = |earlier: &Touch| touches.iter().any(|touch| touch.conflicts_with(earlier));
        let latest = self.touches.iter().rev().find(|(_, earlier)| conflicts(earlier));
        latest.map_or(self.forgotten(), |(number, _)| *number)
    }

    fn forgotten(&self) -> usize {
        self.count.saturating_sub(REMEMBERED - 1)
    }
}
