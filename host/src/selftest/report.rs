//! What `pdfw selftest` prints.

use std::fmt::{self, Display};

use serde::Serialize;

use crate::backend::Specification;

/// The largest error that passes, but for detectors so large that single precision cannot give it.
pub(super) const TOLERANCE: f64 = 1e-5;

#[derive(Serialize)]
pub(crate) struct Outcome {
    pub(super) version: &'static str,
    pub(super) system: String,
    pub(super) device: String,
    pub(super) gpu: Option<Specification>,
    pub(super) reference: String,
    pub(super) tolerance: f64,
    pub(super) checks: Vec<Check>,
}

#[derive(Serialize)]
pub(super) struct Check {
    pub kernel: &'static str,
    pub case: &'static str,
    /// The RMS of the difference over the RMS of the reference, in the worst array or sum.
    pub error: f64,
    /// The largest that passes.
    pub tolerance: f64,
    /// Until the device has finished.
    pub seconds: f64,
    pub reference_seconds: f64,
    /// The least time that the model allows this GPU, for the checks that are large enough to time.
    pub model_seconds: Option<f64>,
}

impl Check {
    pub fn passes(&self) -> bool {
        self.error <= self.tolerance
    }
}

impl Outcome {
    pub fn failures(&self) -> usize {
        self.checks.iter().filter(|check| !check.passes()).count()
    }
}

impl Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} against {}", self.device, self.reference)?;
        if let Some(gpu @ Specification { driver, compute_capability, .. }) = &self.gpu {
            writeln!(
                f,
                "driver for CUDA {driver}, compute capability {compute_capability}, {} \
                 multiprocessors at {:.2} GHz, memory at {:.0} GB/s",
                gpu.multiprocessors,
                gpu.clock_hertz / 1e9,
                gpu.memory_bytes_per_second / 1e9
            )?;
        }
        write!(
            f,
            "\n{:<16}{:<26}{:>8}{:>11}{:>14}",
            "kernel", "case", "error", "ms", "reference ms"
        )?;
        writeln!(f, "{}", if self.gpu.is_some() { "   model ms" } else { "" })?;
        for check @ Check { kernel, case, error, .. } in &self.checks {
            let [ms, reference_ms] =
                [check.seconds, check.reference_seconds].map(|time| 1e3 * time);
            write!(f, "{kernel:<16}{case:<26}{error:>8.1e}{ms:>11.3}{reference_ms:>14.3}")?;
            if let Some(seconds) = check.model_seconds {
                write!(f, "{:>11.3}", 1e3 * seconds)?;
            }
            writeln!(f, "{}", if check.passes() { "" } else { "  FAILED" })?;
        }
        let (all, passed) = (self.checks.len(), self.checks.len() - self.failures());
        writeln!(f, "\n{passed} of {all} checks agree")
    }
}
