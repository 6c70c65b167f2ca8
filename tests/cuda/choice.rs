//! `--device`.

use crate::kernels::kernels;
use crate::{Lab, SCAN};

#[test]
fn auto_takes_a_gpu_and_says_so() {
    // A P100's.
    let run = Lab::with(SCAN).succeed("CAPABILITY=60 plan scan.toml");
    assert_eq!(run.json["device"], "cuda:0");
    assert!(run.stderr.contains("using cuda:0 (Simulated GPU"), "{}", run.stderr);
}

#[test]
fn each_obstacle_has_its_own_message() {
    let lab = Lab::with(SCAN);
    for (obstacle, words) in [
        ("MEMORY=", "finds no GPU"),
        ("DRIVER=10020", "driver is too old: it supports CUDA 10.2, and 11.0 is needed"),
        ("CAPABILITY=52", "compute capability 5.2"),
        ("FAIL=cuInit:1:34", "toolkit's stub"),
        ("FAIL=cuInit:1:803", "restart the machine"),
        ("FAIL=cuModuleLoadDataEx:1:218", "compiling the kernels"),
        ("FAIL=cuModuleLoadDataEx:1:221", "libnvidia-ptxjitcompiler"),
        ("FAIL=cuModuleLoadDataEx:1:222", "(CUDA error 222); the NVIDIA driver is too old"),
        ("FAIL=cuDevicePrimaryCtxRetain:1:46", "46, CUDA_ERROR_DEVICE_UNAVAILABLE); it is busy"),
        // No driver has this code yet.
        ("FAIL=cuDeviceGet:1:4321", "(CUDA error 4321)"),
    ] {
        lab.fail(&format!("{obstacle} plan scan.toml --device cuda"), 1, words);
        let run = lab.succeed(&format!("{obstacle} plan scan.toml"));
        assert_eq!(run.json["device"], "cpu");
        assert!(
            run.stderr.contains("using the CPU, as") && run.stderr.contains(words),
            "{}",
            run.stderr
        );
    }
}

#[test]
fn without_a_driver_the_program_starts_and_says_why_it_takes_the_cpu() {
    let lab = Lab::with(SCAN);
    // A broken library hides any real driver that this machine has.
    std::fs::write(lab.path("libcuda.so.1"), "").unwrap();
    let job = "LD_LIBRARY_PATH=. plan scan.toml";
    lab.fail(&format!("{job} --device cuda"), 1, "there is no NVIDIA driver");
    let run = lab.succeed(job);
    assert_eq!(run.json["device"], "cpu");
    assert!(!run.stderr.contains("NVIDIA"), "{}", run.stderr);
    let run = lab.succeed(&format!("{job} --verbose"));
    assert!(run.stderr.contains("as there is no NVIDIA driver"), "{}", run.stderr);
}

#[test]
fn a_number_chooses_among_several_gpus() {
    let lab = Lab::with(SCAN);
    let job = "MEMORY=1000000,1000000 backproject scan.toml -o x.npy";
    let used = |line: String| {
        let run = lab.succeed(&line);
        [0, 1].map(|device| run.count(&format!("device.{device}.peak_bytes")) > 0)
    };
    assert_eq!(used(format!("{job} --device cuda:1")), [false, true]);
    assert_eq!(used(format!("FAIL=cuDevicePrimaryCtxRetain:1:2 {job}")), [false, true]);
    lab.fail(&format!("{job} --device cuda:2"), 1, "the last GPU is cuda:1");
}

#[test]
fn auto_takes_the_gpu_with_most_free_memory() {
    let run = Lab::with(SCAN).succeed("MEMORY=1000000,9000000,5000000 plan scan.toml");
    assert_eq!(run.json["device"], "cuda:1");
    assert_eq!(run.count("calls.cuModuleLoadDataEx"), 1);
}

#[test]
fn auto_leaves_a_job_that_does_not_fit_to_the_cpu() {
    let wide = SCAN.replace("nx = 14", "nx = 2000").replace("dx = 1.0", "dx = 0.007");
    let lab = Lab::with(&wide.replace("ny = 16", "ny = 4"));
    let job = "reconstruct scan.toml --lambda 30 --iterations 1 -o x.npy";
    // The first GPU is too full for the check of its kernels, and the second only for the job.
    for (memory, cause) in [(1000, "has no room"), (300_000, "on cuda:0, which has room for")] {
        let run = lab.succeed(&format!("MEMORY={memory} {job}"));
        assert_eq!(run.json["device"], "cpu");
        let says_why = |line: &str| line.contains("using the CPU, as") && line.contains(cause);
        assert!(
            run.stderr.lines().any(says_why) && !run.stderr.contains("report"),
            "{}",
            run.stderr
        );
    }
    lab.fail(&format!("MEMORY=300000 {job} --device cuda"), 2, "which has room for");
    lab.fail(&format!("{job} --memory 1000"), 2, "the smallest budget");
}

#[test]
fn a_failed_compilation_shows_the_compilers_log() {
    let lab = Lab::with(SCAN);
    std::fs::write(lab.path("bad.ptx"), crate::PTX.replacen("add.s64", "odd.s64", 1)).unwrap();
    let run = lab.fail("PTX=bad.ptx plan scan.toml --device cuda", 1, "Its compiler says:");
    assert!(run.stderr.lines().last().unwrap().contains("odd.s64"), "{}", run.stderr);
}

#[test]
fn the_cpu_leaves_the_driver_alone() {
    assert!(Lab::with(SCAN).succeed("plan scan.toml --device cpu").counters.is_empty());
}

/// `Lab::run` checks that it is current again at the end.
#[test]
fn another_librarys_context_stays_current() {
    let lab = Lab::with(SCAN);
    let job = "FOREIGN_CONTEXT=yes reconstruct scan.toml --device cuda --lambda 30 --iterations 1";
    let run = lab.succeed(&format!("{job} -o x.npy"));
    for once in ["cuDevicePrimaryCtxRetain", "cuModuleLoadDataEx"] {
        assert_eq!(run.count(&format!("calls.{once}")), 1, "{once}");
    }
    lab.fail(&format!("FAIL=cuLaunchKernel:3:700 {job} -o x.npy"), 1, "CUDA error 700");
}

#[test]
fn auto_passes_over_a_gpu_that_computes_wrongly() {
    let lab = Lab::with(SCAN);
    let sound = lab.succeed("plan scan.toml");
    for (name, _) in kernels() {
        assert!(sound.count(&format!("kernel.{name}.launches")) > 0, "{name} is not checked");
    }
    let run = lab.succeed("MISCOMPILE=backproject_cone plan scan.toml");
    assert_eq!(run.json["device"], "cpu");
    let warning = "warning: cuda:0 is passed over: its kernel \"backproject\" differs";
    assert!(run.stderr.contains(warning), "{}", run.stderr);
    let run = lab.succeed("MEMORY=9000000,9000000 MISCOMPILE=update_z plan scan.toml");
    assert_eq!(run.json["device"], "cuda:1");
    // The user who is sent to the full test must get this GPU's report.
    let run = lab.fail("MISCOMPILE=update_z selftest --size 8", 1, "do not trust cuda:0");
    assert_eq!(run.json["gpu"]["name"], "Simulated GPU");
}
