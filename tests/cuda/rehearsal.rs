//! `hardware.sh` at toy size, with stand-ins for NVIDIA's tools.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::{LIBRARY_PATH, Lab, SCAN};

/// It runs the program that follows its options, as the sanitizer and the profiler do.
const WRAPPER: &str = "#!/bin/sh\nwhile [ \"${1##*/}\" != pdfw ]; do shift; done\n\"$@\" && echo 'a stand-in ran it'\n";
const SMI: &str = "#!/bin/sh\ncase $* in *-lms*) echo '0, 1100';; *) echo '0, 100';; esac\n";

/// Whether it succeeds, and its report.
fn rehearse(options: &str, variables: &[(&str, &str)]) -> (bool, String) {
    let lab = Lab::with(&SCAN.replace("nx = 14", "nx = 6").replace("ny = 16", "ny = 6"));
    for (name, text) in [("compute-sanitizer", WRAPPER), ("ncu", WRAPPER), ("nvidia-smi", SMI)] {
        fs::write(lab.path(name), text).unwrap();
        fs::set_permissions(lab.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    }
    let path = format!("{}:{}", lab.0.path().display(), std::env::var("PATH").unwrap());
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/cuda/hardware.sh");
    let output = Command::new(script)
        .args([env!("CARGO_BIN_EXE_pdfw"), "--toy"])
        .args(options.split_whitespace())
        .envs([("PATH", &*path), ("LD_LIBRARY_PATH", &*LIBRARY_PATH)])
        .envs(variables.iter().copied())
        .current_dir(&lab.0)
        .output()
        .unwrap();
    let report = fs::read_to_string(lab.path("gpu-report.md"));
    (output.status.success(), report.unwrap_or_else(|_| panic!("{output:?}")))
}

#[test]
fn every_step_passes() {
    // The other programs need a real driver.
    let steps = "selftest scan defaults layouts sanitizer paper wheel transpose counters huge";
    let (succeeds, report) = rehearse(&format!("--scan scan.toml --only {steps}"), &[]);
    assert!(succeeds, "{report}");
    for step in steps.split(' ') {
        let outcome = if step == "wheel" { "skipped: no --wheel" } else { "passed" };
        assert!(report.contains(&format!("| {step} | {outcome}")), "{report}");
    }
    for words in ["| tilted |", "| racecheck | a stand-in ran it", "| 1.049 |", "| streamed |"] {
        assert!(report.contains(words), "{words} is not in {report}");
    }
}

#[test]
fn it_goes_on_after_a_wrong_result_and_after_a_hang() {
    let (succeeds, report) =
        rehearse("--only layouts transpose", &[("SIMULATED_CUDA_MISCOMPILE", "AdvanceT")]);
    assert!(!succeeds && report.contains("| resident **FAILED**"), "{report}");
    assert!(report.contains("| transpose | passed"), "{report}");

    let hang = [("SIMULATED_CUDA_PAUSE", "1000000")];
    let (succeeds, report) = rehearse("--only selftest transpose --seconds 2", &hang);
    assert!(!succeeds && report.contains("| selftest | FAILED"), "{report}");
    assert_eq!(report.matches("out of time").count(), 2, "{report}");
}
