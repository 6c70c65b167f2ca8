//! Each kernel against the CPU, and how well it suits a GPU.

use crate::{Lab, PTX, Run, SCAN};

/// The name and text of each kernel.
pub fn kernels() -> impl Iterator<Item = (&'static str, &'static str)> {
    PTX.split(".entry ").skip(1).map(|entry| entry.split_once('(').unwrap())
}

fn agree(settings: &str, size: usize) -> Run {
    let run = Lab::new().succeed(&format!("{settings} selftest --device cuda --size {size}"));
    for check in run.json["checks"].as_array().unwrap() {
        assert!(check["error"].as_f64().unwrap() <= 1e-5, "{check}");
    }
    run
}

#[test]
fn every_kernel_agrees_in_every_geometry() {
    let run = agree("", 14);
    for (name, _) in kernels() {
        assert!(run.count(&format!("kernel.{name}.launches")) > 0, "{name} was not tried");
    }
    assert_eq!(run.json["gpu"]["driver"], "12.9");
    let checks = run.json["checks"].as_array().unwrap();
    let modelled = checks.iter().filter(|check| check["model_seconds"].as_f64() > Some(0.0));
    assert_eq!(modelled.count(), 5);
}

#[test]
fn they_agree_past_two_to_the_31st_elements_and_in_reverse_order() {
    assert!(agree("MEMORY=10000000000 ORDER=reverse", 8).count("peak_bytes") > 4 << 31);
}

#[test]
fn they_agree_in_short_launches_and_in_random_order() {
    let run = agree("PDFW_CUDA_EFFORT=1000 ORDER=7", 8);
    assert!(
        run.count("kernel.project.launches") > 3 * agree("", 8).count("kernel.project.launches")
    );
}

#[test]
fn no_result_depends_on_the_order_of_threads() {
    let lab = Lab::with(SCAN);
    let job = "reconstruct scan.toml --device cuda --lambda 30 --iterations 1 --views ::3";
    lab.succeed(&format!("{job} -o together.npy"));
    lab.succeed(&format!("LANES=apart ORDER=5 {job} -o apart.npy"));
    assert_eq!(lab.floats("apart.npy"), lab.floats("together.npy"));
}

#[test]
fn double_precision_serves_only_to_total_a_sum() {
    for (name, text) in kernels() {
        let doubles = text.lines().filter(|line| line.contains(".f64"));
        let opcodes: Vec<_> = doubles.filter_map(|line| line.split_whitespace().next()).collect();
        assert!(matches!(opcodes[..], [] | ["cvt.f64.f32", "red.global.add.f64"]), "{name}");
    }
}

/// 32 floats in a row touch four or five sectors of 32 bytes; scattered ones touch 32.
#[test]
fn warps_read_and_write_neighbouring_memory() {
    let tall = SCAN.replace("rows = 16", "rows = 64").replace("nz = 12", "nz = 64");
    let flat =
        SCAN.replace("rows = 16", "rows = 1").replace("nz = 12", "nz = 1").replace("cone", "fan");
    let flat = flat
        .replace("nx = 14", "nx = 64")
        .replace("ny = 16", "ny = 64")
        .replace("columns = 20", "columns = 128");
    for scan in [tall, flat.replace("60.0", "160.0").replace("90.0", "240.0")] {
        let run = Lab::with(&scan)
            .succeed("reconstruct scan.toml --device cuda --lambda 30 --iterations 1 -o x.npy");
        for (name, _) in kernels() {
            let count = |what| run.count(&format!("kernel.{name}.{what}"));
            let (sectors, requests) = (count("sectors"), count("requests"));
            // In one row, its lanes are four taps apart, in a table that stays in the cache.
            let most = if name == "filter_rows" { 10 } else { 8 };
            assert!(sectors <= most * requests, "{name}: {sectors} sectors in {requests} requests");
        }
    }
}
