//! A device that fails leaks nothing, which every run checks, and damages no file.

use std::fs;

use crate::{Lab, SCAN};

const JOB: &str =
    "reconstruct scan.toml --device cuda --lambda 30 --iterations 1 --views ::4 -o x.npy";

#[test]
fn a_failure_of_any_call_leaves_the_earlier_output() {
    let lab = Lab::with(SCAN);
    let job = format!("{JOB} --layout streamed");
    let whole = lab.succeed(&job);
    let files = || fs::read_dir(&lab.0).unwrap().count();
    let before = (fs::read(lab.path("x.npy")).unwrap(), files());

    // A job does not depend on these: they give things back, or have a way round them.
    let is_dispensable = |name: &&str| {
        ["Free", "Destroy", "Unload", "Release", "SetCurrent", "AllocHost"]
            .iter()
            .any(|word| name.contains(word))
    };
    let calls = whole.counters.keys().filter_map(|name| name.strip_prefix("calls."));
    for function in calls.filter(|name| !is_dispensable(name)) {
        let call = whole.count(&format!("calls.{function}")).div_ceil(2);
        let run = lab.run(&format!("FAIL={function}:{call}:999 {job}"));
        assert_ne!(run.status, Some(0), "{function}");
        assert!(run.stderr.lines().last().unwrap().contains("GPU"), "{function}: {}", run.stderr);
        assert!(before == (fs::read(lab.path("x.npy")).unwrap(), files()), "{function}");
    }
}

#[test]
fn failures_say_what_to_do() {
    let lab = Lab::with(SCAN);
    for (failure, status, words) in [
        ("FAIL=cuLaunchKernel:1:701", 1, "launching the kernel"),
        ("FAIL=kernel:9:719", 1, "pdfw selftest"),
        ("WATCHDOG=1000", 1, "watchdog"),
        ("FAIL=cuMemAlloc_v2:3:2", 2, "smaller --memory"),
    ] {
        lab.fail(&format!("{failure} {JOB}"), status, words);
        assert!(!lab.path("x.npy").exists());
    }
}
