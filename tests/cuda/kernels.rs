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
fn they_agree_in_reverse_order() {
    agree("ORDER=reverse", 8);
}

#[test]
fn the_large_test_has_real_arrays_and_finds_a_wrong_kernel() {
    let (lab, job) = (Lab::new(), "selftest --device cuda --large 20000");
    let run = lab.succeed(job);
    assert!(
        run.count("peak_bytes") > 4 * 20000 && run.json["checks"].as_array().unwrap().len() == 4
    );
    lab.fail(&format!("MISCOMPILE=project {job}"), 1, "do not trust");
    lab.fail(&format!("MEMORY=50000 {job}"), 2, "are free");
}

/// A scan of this many voxels along x, y and z, whose pixels are as large as those at the axis.
fn wide(beam: &str, [nx, ny, nz]: [usize; 3], distance: f64, detector: &str) -> Lab {
    let (pitch, distances) = match beam {
        "parallel" => (1.0, String::new()),
        _ => (
            1.5,
            format!("source_to_axis = {distance:?}\nsource_to_detector = {:?}", 1.5 * distance),
        ),
    };
    let lab = Lab::with(&format!(
        "[projections]\nfile = 'projections.npy'\nvalues = 'line-integrals'\n\
         [geometry]\nbeam = '{beam}'\n{distances}\nangles = {{ step = 45.0, count = 7 }}\n\
         [detector]\nrows = {nz}\ncolumns = {nx}\ncolumn_pitch = {pitch:?}\nrow_pitch = {pitch:?}\n{detector}\n\
         [volume]\nnx = {nx}\nny = {ny}\nnz = {nz}\ndx = 1.0\ndy = 1.0\ndz = 1.0\n"
    ));
    lab.succeed("backproject scan.toml --device cpu -o x.npy");
    lab
}

const PROJECT: &str = "project x.npy --scan scan.toml --device";

#[test]
fn views_share_their_reads_of_a_volume_that_outgrows_the_cache() {
    for (beam, distance, detector) in [
        ("cone", 400.0, ""),
        ("parallel", 0.0, "centre_column = 20.0"),
        ("cone", 79.0, "shape = 'arc'"),
    ] {
        let (voxels, pixels) = (135 * 67 * 8, 7 * 135 * 8);
        let lab = wide(beam, [135, 67, 8], distance, detector);
        lab.succeed(&format!("{PROJECT} cpu -o cpu.npy"));
        let run = lab.succeed(&format!(
            "CACHE=200000 MISSES=yes MULTIPROCESSORS=1 {PROJECT} cuda -o gpu.npy"
        ));
        assert_eq!(run.count("kernel.project.launches"), 6, "{beam} from {distance}");
        assert!(lab.difference("gpu.npy", "cpu.npy") < 1e-5, "{beam} from {distance}");
        let missed = run.count("kernel.project.missed_bytes");
        assert!((4 * voxels..6 * voxels + 24 * pixels).contains(&missed), "{beam}: {missed}");
    }
}

#[test]
fn a_slight_tilt_costs_less_than_twice_upright() {
    let [upright, tilted] = ["", "roll = 1.0"].map(|detector| {
        let lab = wide("cone", [128, 128, 64], 400.0, detector);
        let fbp = "reconstruct scan.toml --algorithm fbp --device";
        [PROJECT, "backproject scan.toml --device", fbp].map(|job| {
            let run = lab.succeed(&format!("SAMPLE=40 {job} cuda -o gpu.npy"));
            let each = kernels().map(|(name, _)| run.count(&format!("kernel.{name}.instructions")));
            each.sum::<u64>()
        })
    });
    assert!((0..3).all(|job| tilted[job] < 2 * upright[job]), "{tilted:?} for {upright:?}");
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
