//! `--device`.

use crate::{Lab, SCAN};

#[test]
fn auto_takes_a_gpu_and_says_so() {
    let run = Lab::with(SCAN).succeed("plan scan.toml");
    assert_eq!(run.json["device"], "cuda:0");
    assert!(run.stderr.contains("using cuda:0 (Simulated GPU"), "{}", run.stderr);
}

#[test]
fn each_obstacle_has_its_own_message() {
    let lab = Lab::with(SCAN);
    for (obstacle, words) in [
        ("MEMORY=", "finds no GPU"),
        ("DRIVER=9020", "driver is too old: it supports CUDA 9.2"),
        ("CAPABILITY=52", "compute capability 5.2"),
        ("FAIL=cuInit:1:34", "toolkit's stub"),
        ("FAIL=cuInit:1:803", "restart the machine"),
        ("FAIL=cuModuleLoadDataEx:1:218", "compiling the kernels"),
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
fn the_cpu_leaves_the_driver_alone() {
    assert!(Lab::with(SCAN).succeed("plan scan.toml --device cpu").counters.is_empty());
}
