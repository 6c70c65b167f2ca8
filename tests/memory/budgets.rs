//! The whole process keeps to its plan, and the plan to what there is.

use pdfw_test_support::lab::{Lab, Setting, result, with_peak};
use serde_json::Value;

use crate::{lab, named_budget};

const S2: &str =
    "scan.toml -o x.npy --device cpu --lambda 300 --schedule s2 --min none --iterations 1";

/// An image takes 17 MB. Few views keep it quick.
fn large() -> Lab {
    lab().scan(Setting::CONE, [2, 64, 128], [64, 256, 256])
}

fn host_bytes(plan: &Value) -> u64 {
    plan["host_bytes"].as_u64().unwrap()
}

/// The plan counts all 17 MB of code, of which a job touches half. In jobs this small it shows.
fn is_near_above(planned: u64, peak: u64) -> bool {
    (peak..=peak + peak * 15 / 100 + 8_000_000).contains(&planned)
}

#[test]
fn the_plan_is_never_below_the_peak_nor_far_above() {
    let lab = large().weighted();
    let other = "scan.toml -o x.npy --device cpu";
    for options in [
        format!("{S2} --checkpoint state"),
        format!("{S2} --layout lean --threads 16"),
        format!("{S2} --layout compact"),
        format!("{S2} --memory 36MB"),
        format!("{other} --iterations 1"),
        format!("{other} --algorithm fbp"),
    ] {
        let planned = host_bytes(&lab.run(&format!("plan {options}")));
        let (summary, peak) = with_peak(lab.command(&format!("pdfw reconstruct {options} --json")));
        assert_eq!(host_bytes(&summary["plan"]), planned, "{options}");
        assert!(is_near_above(planned, peak), "{options}: {planned}, {peak}");
    }
}

#[test_with::path(../shared/data)]
#[test]
fn so_it_is_for_a_scan_that_is_calibrated_first() {
    let lab = lab();
    let mut command = lab.command("pdfw reconstruct --device cpu --algorithm fbp -o x.tif --json");
    command.arg(pdfw_test_support::shared_data("diamond/scan.nx"));
    let (summary, peak) = with_peak(command);
    let planned = host_bytes(&summary["plan"]);
    assert!(is_near_above(planned, peak), "{planned}, {peak}");
}

#[test]
fn a_refusal_names_a_budget_that_is_then_kept() {
    let lab = lab().scan(Setting::CONE, [6, 32, 128], [32, 128, 128]);
    let other = "scan.toml --device cpu -o x.npy";
    for command in [
        format!("reconstruct {S2}"),
        format!("reconstruct {other} --lambda 300 --iterations 2 --pad"),
        format!("reconstruct {other} --schedule s1 --iterations 1 --views :2"),
        format!("backproject {other}"),
        "project x.npy --scan scan.toml --device cpu -o p.nii.gz".into(),
    ] {
        let message = lab.refusal(&format!("{command} --memory 3MB"));
        let budget = named_budget(&message);
        let bytes = budget.trim_end_matches("MB").parse::<f64>().unwrap() * 1e6;
        let (_, peak) = with_peak(lab.command(&format!("pdfw {command} --memory {budget} --json")));
        assert!(peak as f64 <= bytes, "{command}: {peak} in {budget}");
        lab.refusal(&format!("{command} --memory {}", bytes - 100_001.0));
    }
}

#[test]
fn limits_set_from_outside_are_kept_whatever_memory_says() {
    let lab = large();
    for (launcher, most) in [
        ("prlimit --as=64000000", 64_000_000),
        ("prlimit --data=40000000", 40_000_000),
        ("env SLURM_MEM_PER_NODE=40", 40 << 20),
    ] {
        let line = format!("{launcher} pdfw reconstruct {S2} --threads 2 --memory 1TB --json");
        let (summary, peak) = with_peak(lab.command(&line));
        assert_ne!(summary["plan"]["layout"], "resident", "{launcher}");
        assert!(peak < most, "{launcher}: {peak}");
    }
    let line = format!("env SLURM_MEM_PER_NODE=40 pdfw plan {S2} --json");
    assert!(host_bytes(&result(lab.command(&line).output().unwrap())) < 40 << 20);
}

#[test]
fn absurd_sizes_are_refused_before_any_work() {
    let lab = lab().small(Setting::PARALLEL);
    let before = lab.files();
    for (voxels, cause) in [([1 << 20; 3], "at least"), ([4096, 1 << 20, 4096], "scratch files")] {
        lab.describe(Setting::PARALLEL, [26, 14, 46], voxels);
        lab.edit("dx = ", "dx = 1.0 # ");
        lab.edit("dy = ", "dy = 1.0 # ");
        lab.edit("dz = ", "dz = 1.0 # ");
        for command in ["plan", "reconstruct"] {
            let message = lab.refusal(&format!("{command} {S2}"));
            assert!(message.contains(cause), "{message}");
        }
        lab.refusal("backproject scan.toml -o x.npy");
        assert_eq!(lab.files(), before);
    }
    std::fs::remove_file(lab.path("b.npy")).unwrap();
    lab.describe(Setting::PARALLEL, [1000, 1 << 14, 1 << 14], [1 << 20; 3]);
    assert!(lab.refusal(&format!("plan {S2}")).contains("at least"));
}

#[test_with::path(/dev/shm)]
#[test]
fn scratch_files_in_memory_count_as_memory() {
    let lab = lab();
    lab.describe(Setting::CONE, [4, 64, 256], [64, 256, 256]);
    let message = lab.refusal(&format!("plan {S2} --memory 30MB --scratch /dev/shm"));
    assert!(message.contains("/dev/shm is kept in memory"), "{message}");
    // Left to itself, it looks for a disk.
    let plan = lab.run(&format!("plan {S2} --memory 30MB -o /dev/shm/x.npy"));
    assert_eq!(plan["layout"], "streamed");
}

#[test]
fn frames_too_large_to_correct_are_refused_before_they_are_read() {
    let lab = lab();
    // The values are a hole in the file. Reading one frame would end the process.
    let header =
        "NDims = 3\nDimSize = 8000 8000 3\nElementType = MET_USHORT\nElementDataFile = b.raw\n";
    std::fs::write(lab.path("b.mhd"), header).unwrap();
    std::fs::File::create(lab.path("b.raw")).unwrap().set_len(384_000_000).unwrap();
    lab.describe(Setting::PARALLEL, [3, 8000, 8000], [8; 3]);
    lab.edit("'b.npy'", "'b.mhd'\nflat = 1000");
    for command in
        ["inspect", "reconstruct --device cpu -o x.npy", "backproject --device cpu -o x.npy"]
    {
        for (memory, cause) in [("--memory 100MB", "100.0MB is too little"), ("", "is free")] {
            let line =
                format!("prlimit --data=200000000 pdfw {command} scan.toml --bin 16 {memory}");
            let output = lab.command(&line).output().unwrap();
            let message = String::from_utf8_lossy(&output.stderr);
            assert!(
                output.status.code() == Some(2) && message.contains(cause),
                "{line}: {message}"
            );
        }
    }
}

#[test]
fn compressed_inputs_are_inflated_in_the_scratch_folder() {
    let lab = lab().small(Setting::PARALLEL);
    lab.run("simulate scan.toml -o b.nii.gz");
    lab.edit("b.npy", "b.nii.gz");
    for command in [
        "inspect scan.toml",
        "backproject scan.toml -o x.nii.gz",
        "reconstruct scan.toml --iterations 1 --lambda 1 --init x.nii.gz -o y.npy",
        "project x.nii.gz --scan scan.toml -o p.npy",
    ] {
        result(
            lab.command(&format!("env TMPDIR=absent pdfw {command} --scratch . --json"))
                .output()
                .unwrap(),
        );
    }
}
