//! Whole jobs on both back ends.
//!
//! sign() turns a difference in rounding into a difference of a whole step, so runs with the l1
//! potential are compared more loosely than the others. So are those that round to 16 bits.

use pdfw_test_support::shared_data;

use crate::{Lab, SCAN};

fn agree(lab: &Lab, options: &str, tolerance: f64) {
    let on = |device| {
        lab.succeed(&format!("reconstruct scan.toml {options} --device {device} -o {device}.npy"))
    };
    let (gpu, cpu) = (on("cuda"), on("cpu"));
    assert_eq!(gpu.json["device"], "cuda:0");
    for name in ["cost", "lambda", "operator_norm"] {
        assert!(
            cpu.json[name] == gpu.json[name] || gpu.departure(&cpu, name) < 1e-3,
            "{options}: {name}"
        );
    }
    let difference = lab.difference("cuda.npy", "cpu.npy");
    assert!(difference < tolerance, "{options}: {difference}");
}

#[test]
fn every_method_and_layout_agrees() {
    let lab = Lab::with(SCAN);
    agree(&lab, "--algorithm fbp", 1e-5);
    std::fs::rename(lab.path("cpu.npy"), lab.path("fbp.npy")).unwrap();
    for (options, tolerance) in [
        ("", 1e-3),
        ("--schedule s1 --neighbours 3", 1e-3),
        ("--schedule s2 --potential huber --delta 50 --max 1100", 1e-5),
        ("--schedule s2 --min none --layout lean --init zero", 1e-3),
        ("--potential fair --delta 50", 1e-5),
        ("--layout lean", 1e-3),
        ("--layout compact", 1e-3),
        ("--algorithm pdcp --neighbours 3", 1e-4),
        ("--algorithm lalm --neighbours 3 --subsets 2 --potential fair --delta 50", 1e-4),
        ("--differences second --by-distance --neighbours 3", 1e-3),
        ("--isotropic --potential huber --delta 50 --support auto --layout streamed", 1e-5),
        // The start is the prior itself, where the sign of a difference would be all rounding.
        ("--isotropic --prior fbp.npy --potential huber --delta 50", 1e-4),
        // It divides by the lengths of the rays, which are mostly rounding where they graze.
        ("--algorithm sirt --support auto", 1e-3),
        ("--algorithm cgls", 1e-4),
    ] {
        agree(&lab, &format!("--lambda 30 --iterations 5 {options}"), tolerance);
    }
}

#[test]
fn weights_and_a_streamed_bank_of_filters_agree() {
    let lab = Lab::with(SCAN);
    lab.succeed("simulate scan.toml -o weights.npy");
    let weighted = SCAN.replace("[geometry]", "weights = \"weights.npy\"\n[geometry]");
    std::fs::write(lab.path("scan.toml"), weighted).unwrap();
    let bank = "0 0 0 0 -1\n0 0 2 1 1\n1 0 0 0 1\n1 1 -1 0 -2\n1 2 -1 0 1\n";
    std::fs::write(lab.path("bank.txt"), bank).unwrap();
    let options = "--filters bank.txt --layout streamed --potential huber --delta 50";
    agree(&lab, &format!("--lambda 1e5 --iterations 3 {options}"), 1e-4);
}

#[test]
fn a_run_resumes_on_the_gpu() {
    let lab = Lab::with(SCAN);
    let job = "reconstruct scan.toml --device cuda --lambda 30";
    lab.succeed(&format!("{job} --iterations 4 -o unbroken.npy"));
    lab.succeed(&format!("{job} --iterations 2 --checkpoint state -o resumed.npy"));
    lab.succeed(&format!("{job} --iterations 4 --checkpoint state --resume -o resumed.npy"));
    assert_eq!(lab.floats("resumed.npy"), lab.floats("unbroken.npy"));
}

#[test]
fn helical_tilted_and_one_row_scans_agree() {
    let helix = SCAN.replace("count = 12 }", "count = 24 }\nfeed = 6.0");
    let helix = helix.replace("[detector]", "[detector]\nshape = \"arc\"");
    let one_row = SCAN.replace("rows = 16", "rows = 1").replace("nz = 12", "nz = 1");
    // It has more views than are levelled at a time.
    let tilted = SCAN.replace("[volume]", "roll = 1.0\n[volume]").replace("nz = 12", "nz = 16");
    let tilted = tilted.replace("30.0, count = 12", "24.0, count = 15");
    for scan in [helix, tilted, one_row] {
        agree(&Lab::with(&scan), "--lambda 30 --iterations 3 --potential huber --delta 50", 1e-5);
    }
}

#[test]
fn the_start_from_half_size_agrees() {
    let scan = "version = 1\n[projections]\nfile = 'projections.npy'\n\
        [geometry]\nbeam = 'parallel'\nangles = { step = 15.0, count = 12 }\n\
        [detector]\nrows = 1\ncolumns = 96\ncolumn_pitch = 1.0\nrow_pitch = 1.0\n";
    agree(&Lab::with(scan), "--lambda 3000 --iterations 2 --potential huber --delta 50", 1e-4);
}

#[test]
fn the_operators_agree() {
    let lab = Lab::with(SCAN);
    for device in ["cpu", "cuda"] {
        lab.succeed(&format!("backproject scan.toml --device {device} -o {device}.npy"));
        lab.succeed(&format!(
            "project cpu.npy --scan scan.toml --device {device} -o {device}-data.npy"
        ));
    }
    assert!(lab.difference("cuda.npy", "cpu.npy") < 1e-5);
    assert!(lab.difference("cuda-data.npy", "cpu-data.npy") < 1e-5);
}

#[test_with::path(../shared/data)]
#[test]
fn a_binned_walnut_agrees_with_no_options() {
    let lab = Lab::new();
    let scan = std::fs::read_to_string(shared_data("walnut/scan.toml")).unwrap();
    let (rays, grid) = scan.split_once("[volume]").unwrap();
    let scan = format!("{rays}[volume]{}", grid.replace("256", "16").replace("0.15", "2.4"));
    let file = format!("{:?}", shared_data("walnut/projections.npy"));
    std::fs::write(lab.path("scan.toml"), scan.replace("\"projections.npy\"", &file)).unwrap();
    // These two only make the scan small enough to simulate.
    let job = "reconstruct scan.toml --bin 16 --views ::8";
    let gpu = lab.succeed(&format!("{job} -o cuda.npy"));
    let cpu = lab.succeed(&format!("{job} --device cpu -o cpu.npy"));
    assert_eq!(gpu.json["device"], "cuda:0");
    assert!(
        gpu.departure(&cpu, "lambda") < 0.05,
        "{} and {}",
        gpu.json["lambda"],
        cpu.json["lambda"]
    );
    let difference = lab.difference("cuda.npy", "cpu.npy");
    assert!(difference < 0.02, "{difference}");
    // Agreement would mean little if the iterations hardly left their start.
    lab.succeed(&format!("{job} --device cpu --algorithm fbp -o fbp.npy"));
    assert!(lab.difference("fbp.npy", "cpu.npy") > 5.0 * difference);
}

/// The simulation runs kernels only once the host waits for them.
#[test]
fn the_reported_time_includes_the_kernels() {
    let lab = Lab::with(SCAN);
    let job = "PAUSE=20 reconstruct scan.toml --device cuda --lambda 30 --schedule s2 --init zero";
    let [one, two] =
        [1, 2].map(|count| lab.succeed(&format!("{job} --iterations {count} -o x.npy")));
    let launches = two.count("calls.cuLaunchKernel") - one.count("calls.cuLaunchKernel");
    assert!(launches >= 5 && one.number("iteration_seconds") >= 0.02 * launches as f64);
}
