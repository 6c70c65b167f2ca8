//! What the environment asks of the simulation. The crate's page lists the variables.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use crate::status::Code;

#[derive(Clone, Debug)]
pub struct Settings {
    pub memory: Vec<u64>,
    pub lockable: usize,
    pub cache: u32,
    pub counts_misses: bool,
    pub multiprocessors: u32,
    pub capability: u32,
    pub driver: u32,
    pub order: Order,
    pub lanes_apart: bool,
    pub watchdog: u64,
    pub pause: Duration,
    pub foreign_context: bool,
    pub sample: Option<usize>,
    pub miscompiled: Option<String>,
    pub failure: Option<Failure>,
    pub ptx: Option<String>,
    pub report: Option<PathBuf>,
}

/// A call that is made to fail.
#[derive(Clone, Debug)]
pub struct Failure {
    pub function: String,
    pub call: u64,
    pub code: Code,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            memory: vec![2 << 30],
            lockable: usize::MAX,
            cache: 1 << 20,
            counts_misses: false,
            multiprocessors: 5,
            capability: 60,
            driver: 12090,
            order: Order::Forward,
            lanes_apart: false,
            watchdog: 10_000_000_000,
            pause: Duration::ZERO,
            foreign_context: false,
            sample: None,
            miscompiled: None,
            failure: None,
            ptx: None,
            report: None,
        }
    }
}

impl Settings {
    /// Panics at a mistake, which would otherwise leave a test checking nothing.
    pub fn from_environment() -> Self {
        let mut settings = Self::default();
        for (name, value) in std::env::vars_os() {
            let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
            let Some(name) = name.strip_prefix("SIMULATED_CUDA_") else { continue };
            let parts: Vec<_> = value.split_terminator([',', ':']).collect();
            match (name, &parts[..]) {
                ("MEMORY", sizes) => settings.memory = sizes.iter().map(|s| number(s)).collect(),
                ("LOCKABLE", [bytes]) => settings.lockable = number(bytes),
                ("PAUSE", [ms]) => settings.pause = Duration::from_millis(number(ms)),
                ("FOREIGN_CONTEXT", ["yes"]) => settings.foreign_context = true,
                ("CACHE", [bytes]) => settings.cache = number(bytes),
                ("MISSES", ["yes"]) => settings.counts_misses = true,
                ("MULTIPROCESSORS", [count]) => settings.multiprocessors = number(count),
                ("SAMPLE", [blocks]) => settings.sample = Some(number(blocks)),
                ("MISCOMPILE", [kernel]) => settings.miscompiled = Some(kernel.to_string()),
                ("CAPABILITY", [value]) => settings.capability = number(value),
                ("DRIVER", [value]) => settings.driver = number(value),
                ("ORDER", ["forward"]) => settings.order = Order::Forward,
                ("ORDER", ["reverse"]) => settings.order = Order::Reverse,
                ("ORDER", [seed]) => settings.order = Order::Random(number(seed)),
                ("LANES", [how @ ("apart" | "together")]) => settings.lanes_apart = *how == "apart",
                ("WATCHDOG", [value]) => settings.watchdog = number(value),
                ("FAIL", [function, call, code]) => {
                    let (call, code) = (number(call), number(code));
                    settings.failure = Some(Failure { function: function.to_string(), call, code });
                }
                ("PTX", _) => settings.ptx = Some(std::fs::read_to_string(&*value).unwrap()),
                ("REPORT", _) => settings.report = Some(value.as_ref().into()),
                _ => panic!("SIMULATED_CUDA_{name}={value} means nothing"),
            }
        }
        settings
    }
}

fn number<T: FromStr>(text: &str) -> T {
    text.parse().unwrap_or_else(|_| panic!("{text} is not a number"))
}

/// How to choose among things that may run in any order.
#[derive(Clone, Copy, Debug)]
pub enum Order {
    Forward,
    Reverse,
    Random(u64),
}

impl Order {
    /// One of `0..count`.
    pub fn pick(&mut self, count: usize) -> usize {
        match self {
            Self::Forward => 0,
            Self::Reverse => count - 1,
            Self::Random(state) => {
                *state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                (*state >> 33) as usize % count
            }
        }
    }

    /// All of `0..count`.
    pub fn arrange(&mut self, count: usize) -> Vec<usize> {
        let mut all: Vec<_> = (0..count).collect();
        match self {
            Self::Forward => {}
            Self::Reverse => all.reverse(),
            Self::Random(_) => (1..count).for_each(|last| all.swap(last, self.pick(last + 1))),
        }
        all
    }
}
