//! The real binary, through cust, on the simulated driver.

#![cfg(all(gpu, target_os = "linux"))]

mod choice;
mod failures;
mod kernels;
mod memory;
mod rehearsal;
mod solvers;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;
use tempfile::TempDir;

const PTX: &str = include_str!("../../host/src/backend/cuda/kernels.ptx");

/// A cone beam that sees the whole volume.
const SCAN: &str = r#"version = 1
[projections]
file = "projections.npy"
values = "line-integrals"
[geometry]
beam = "cone"
source_to_axis = 60.0
source_to_detector = 90.0
angles = { start = 0.0, step = 30.0, count = 12 }
[detector]
columns = 20
rows = 16
column_pitch = 1.5
row_pitch = 1.5
[volume]
nx = 14
ny = 16
nz = 12
dx = 1.0
dy = 1.0
dz = 1.0
"#;

/// The library path that has the simulated driver, which is built on first use.
static LIBRARY_PATH: LazyLock<String> = LazyLock::new(|| {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/cuda/simulate.sh");
    let output = Command::new(script).args(["printenv", "LD_LIBRARY_PATH"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim_end().into()
});

/// A folder to work in.
struct Lab(TempDir);

/// How a command ended, with the simulated driver's counters.
struct Run {
    status: Option<i32>,
    stderr: String,
    json: Value,
    counters: BTreeMap<String, u64>,
}

impl Lab {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// With `scan.toml` and its simulated projections.
    fn with(scan: &str) -> Self {
        let lab = Self::new();
        fs::write(lab.path("scan.toml"), scan).unwrap();
        lab.succeed("simulate scan.toml --photons 1e5 -o projections.npy");
        lab
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    /// Leading words such as `MEMORY=1000` set the simulation's variables, or pdfw's own.
    /// Whatever the outcome, the program must not panic, leak, or leave another context current.
    fn run(&self, line: &str) -> Run {
        let report = self.path("report.json");
        fs::write(&report, "{}").unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_pdfw"));
        command.current_dir(&self.0).env("SIMULATED_CUDA_REPORT", &report);
        command.env("LD_LIBRARY_PATH", &*LIBRARY_PATH).env_remove("SIMULATED_CUDA_MEMORY");
        for word in line.split_whitespace() {
            match word.split_once('=') {
                Some((name, value)) if name.starts_with("PDFW") || name.starts_with("LD_") => {
                    command.env(name, value)
                }
                Some((name, value)) => command.env(format!("SIMULATED_CUDA_{name}"), value),
                None => command.arg(word),
            };
        }
        let output = command.arg("--json").output().unwrap();
        let run = Run {
            status: output.status.code(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
            json: serde_json::from_slice(&output.stdout).unwrap_or_default(),
            counters: serde_json::from_slice(&fs::read(report).unwrap()).unwrap(),
        };
        assert!(matches!(run.status, Some(0..=2)), "{line}: {}", run.stderr);
        for fault in ["leaked_bytes", "leaked_handles", "context_changed"] {
            assert_eq!(run.count(fault), 0, "{line}: {fault}");
        }
        run
    }

    fn succeed(&self, line: &str) -> Run {
        let run = self.run(line);
        assert_eq!(run.status, Some(0), "{line}: {}{:#}", run.stderr, run.json);
        run
    }

    /// Requires this exit status, and these words in the last line of the message.
    fn fail(&self, line: &str, status: i32, words: &str) -> Run {
        let run = self.run(line);
        assert_eq!(run.status, Some(status), "{line}: {}", run.stderr);
        assert!(run.stderr.lines().last().unwrap().contains(words), "{line}: {}", run.stderr);
        run
    }

    fn floats(&self, npy: &str) -> Vec<f64> {
        let bytes = fs::read(self.path(npy)).unwrap();
        let start = 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]));
        bytes[start..].as_chunks().0.iter().map(|&four| f32::from_le_bytes(four).into()).collect()
    }

    /// The RMS of the difference between two files, over the RMS of the second.
    fn difference(&self, found: &str, wanted: &str) -> f64 {
        let (found, wanted) = (self.floats(found), self.floats(wanted));
        assert_eq!(found.len(), wanted.len());
        let error: f64 = found.iter().zip(&wanted).map(|(a, b)| (a - b).powi(2)).sum();
        (error / wanted.iter().map(|b| b * b).sum::<f64>()).sqrt()
    }
}

impl Run {
    fn count(&self, name: &str) -> u64 {
        self.counters.get(name).copied().unwrap_or(0)
    }

    fn number(&self, name: &str) -> f64 {
        self.json[name].as_f64().unwrap_or_else(|| panic!("no {name} in {}", self.json))
    }

    /// The size of the difference in one number, as a part of the other run's.
    fn departure(&self, other: &Self, name: &str) -> f64 {
        (self.number(name) / other.number(name) - 1.0).abs()
    }
}
