//! What a GPU says of itself, and how fast that lets it be.

use serde::Serialize;

/// A GPU's description, for its report and for the model of its speed.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Specification {
    pub name: String,
    /// The newest CUDA that its driver supports, such as "12.4".
    pub driver: String,
    pub compute_capability: String,
    pub multiprocessors: u32,
    pub clock_hertz: f64,
    pub memory_bytes_per_second: f64,
    pub cache_bytes: usize,
    /// Whether it drives a display, whose watchdog stops long launches.
    pub has_watchdog: bool,
}

/// What some work takes.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    /// Summed over all threads.
    pub instructions: f64,
    /// Read from and written to the device's memory.
    pub bytes: f64,
}

impl Specification {
    /// A multiprocessor starts at most this many threads' instructions in a cycle.
    const INSTRUCTIONS_PER_CYCLE: f64 = 128.0;

    /// The time of work that is held up only by its instructions or only by its bytes.
    pub fn least_seconds(&self, cost: Cost) -> f64 {
        let per_cycle = f64::from(self.multiprocessors) * Self::INSTRUCTIONS_PER_CYCLE;
        let computing = cost.instructions / (per_cycle * self.clock_hertz);
        computing.max(cost.bytes / self.memory_bytes_per_second)
    }
}
