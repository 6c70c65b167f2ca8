//! The processes that share one reconstruction, as `mpirun` starts them.
//!
//! This module only passes messages; the back end's `Share` says which slices and rows each rank
//! holds. Every call that communicates must be made by all the ranks that it concerns.

mod launch;
#[cfg(feature = "mpi")]
mod mpi;

use bytemuck::Pod;
pub(crate) use launch::Session;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// How messages travel. A failure ends the whole job.
trait Transport: Sync {
    /// Fills `all` with every rank's bytes, in the order of the ranks.
    fn gather(&self, own: &[u8], all: &mut [u8]);
    fn swap(&self, peer: usize, values: &mut [f32]);
    fn send(&self, peer: usize, values: &[f32]);
    fn receive(&self, peer: usize, values: &mut [f32]);
    fn abort(&self, status: u8) -> !;
}

/// This process's place among the others.
#[derive(Clone, Copy)]
pub(crate) struct Ranks {
    pub own: usize,
    pub count: usize,
    /// The same, among the ranks on this machine.
    pub own_on_machine: usize,
    pub on_machine: usize,
    /// The ranks that may run on the same cores as this one, itself included.
    pub on_same_cores: usize,
    /// The most memory that the MPI library takes in any rank.
    pub library_bytes: u64,
    transport: Option<&'static dyn Transport>,
}

impl Ranks {
    pub const ALONE: Self = Self {
        own: 0,
        count: 1,
        own_on_machine: 0,
        on_machine: 1,
        on_same_cores: 1,
        library_bytes: 0,
        transport: None,
    };

    /// Whether this is the rank that prints and writes the results.
    pub fn is_first(&self) -> bool {
        self.own == 0
    }

    /// Every rank's value, in the order of the ranks.
    pub fn gather<T: Pod>(&self, value: T) -> Vec<T> {
        let mut all = vec![value; self.count];
        if let Some(transport) = self.transport {
            transport.gather(bytemuck::bytes_of(&value), bytemuck::cast_slice_mut(&mut all));
        }
        all
    }

    /// Added in one order, so that every rank gets the same bits and takes the same decisions.
    pub fn sum(&self, value: f64) -> f64 {
        self.gather(value).into_iter().sum()
    }

    pub fn least(&self, value: u64) -> u64 {
        self.gather(value).into_iter().fold(value, u64::min)
    }

    pub fn most(&self, value: u64) -> u64 {
        self.gather(value).into_iter().fold(value, u64::max)
    }

    pub fn any(&self, holds: bool) -> bool {
        self.most(holds.into()) != 0
    }

    /// What the first rank finds, which must take no more than a kilobyte as JSON. The others wait.
    pub fn first_decides<T: Serialize + DeserializeOwned, E>(
        &self,
        find: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        if self.count == 1 {
            return find();
        }
        let mut text = [b' '; 1024];
        if self.is_first() {
            serde_json::to_writer(&mut text[..], &find()?).expect("it is short");
        }
        Ok(serde_json::from_slice(&self.gather(text)[0]).expect("the first rank wrote it"))
    }

    /// Trades `values` for as many of the peer's.
    pub fn swap(&self, peer: usize, values: &mut [f32]) {
        self.transport().swap(peer, values);
    }

    /// Waits for the peer to receive, so that no messages pile up in its memory.
    pub fn send(&self, peer: usize, values: &[f32]) {
        self.transport().send(peer, values);
    }

    pub fn receive(&self, peer: usize, values: &mut [f32]) {
        self.transport().receive(peer, values);
    }

    fn transport(&self) -> &dyn Transport {
        self.transport.expect("a process that is alone has no peers")
    }
}
