//! The recipe: that it depends on the scan alone, and that `--like` repeats it.

use pdfw_test_support::lab::{Lab, Setting};
use serde_json::Value;

use crate::lab;

fn noisy(setting: Setting, data: [usize; 3], voxels: [usize; 3]) -> Lab {
    let lab = lab();
    lab.describe(setting, data, voxels);
    lab.run("simulate scan.toml --photons 1e5 -o b.npy");
    lab
}

fn lambda(summary: &Value) -> f64 {
    summary["recipe"]["lambda"].as_f64().unwrap()
}

#[test]
fn like_gives_the_same_bits_from_a_record_or_from_what_was_printed() {
    let lab = noisy(Setting::CONE, [40, 14, 46], [14, 37, 35]);
    for options in [
        "",
        "--smoothing 2 --isotropic --views ::2 --bin 1,2 --centre 22.4 --crop 1:13,2:44",
        "--lambda 300 --min none --angles 0:360 --beam-hardening 1,1e-7",
        "--algorithm fbp --window hann --cutoff 0.7",
    ] {
        let first = lab.run(&format!("reconstruct scan.toml {options} -o first.npy"));
        std::fs::write(lab.path("printed.json"), first.to_string()).unwrap();
        let repeat = format!("{options} {}", first["repeat"].as_str().unwrap());
        for again in ["--like printed.json", &repeat] {
            let second = lab.run(&format!("reconstruct scan.toml {again} -o second.npy"));
            assert_eq!(lab.values("second.npy"), lab.values("first.npy"), "{options}, {again}");
            assert_eq!(second["recipe"], first["recipe"], "{options}, {again}");
        }
    }
    lab.run("reconstruct scan.toml --like first.npy.json -o first.npy");
    assert!(lab.refusal("reconstruct scan.toml --like scan.toml -o x.npy").contains("give --like"));
}

#[test]
fn another_scan_gets_the_shared_part_and_keeps_its_own_axis() {
    let lab = noisy(Setting::PARALLEL, [40, 4, 46], [4, 37, 35]);
    let first = lab.run("reconstruct scan.toml --centre 22.0 --neighbours 3 -o first.npy");
    std::fs::copy(lab.path("scan.toml"), lab.path("other.toml")).unwrap();
    lab.run("simulate scan.toml --photons 1e3 -o b.npy");
    let other = lab.run("reconstruct other.toml --like first.npy.json -o other.npy");
    assert_eq!(other["recipe"]["trials"], first["recipe"]["trials"]);
    assert_eq!(other["recipe"]["options"]["neighbours"], "3");
    assert!(other["warnings"].to_string().contains("--centre belonged to the earlier scan"));
    let smoother = lab.run("reconstruct other.toml --like first.npy.json --smoothing 4 -o x.npy");
    assert_eq!(lambda(&smoother), 4.0 * lambda(&first));
    assert!(
        lambda(&lab.run("reconstruct other.toml --neighbours 3 -o x.npy")) > 1.5 * lambda(&first)
    );
}

#[test]
fn neither_the_slices_nor_the_layout_change_it() {
    let lab = noisy(Setting::PARALLEL, [30, 36, 100], [36, 96, 96]);
    let whole = lab.run("reconstruct scan.toml -o whole.npy");
    for options in ["--layout streamed", "--layout lean", "--memory 30MB", "--slices 8"] {
        let other = lab.run(&format!("reconstruct scan.toml {options} -o other.npy"));
        assert!((lambda(&other) / lambda(&whole) - 1.0).abs() < 0.02, "{options}");
        assert_eq!(other["recipe"]["start"], "half size", "{options}");
    }
    let (all, slice) = (lab.values("whole.npy"), lab.values("other.npy"));
    let squares = |(a, b): (&f32, &f32)| [(a - b).powi(2), a.powi(2)];
    let sums = all[8 * slice.len()..].iter().zip(&slice).map(squares);
    let [apart, size] = sums.fold([0.0; 2], |[a, b], [c, d]| [a + c, b + d]);
    assert!((apart / size).sqrt() < 0.015, "{}", (apart / size).sqrt());
}

#[test]
fn iterations_change_only_the_iterations() {
    let lab = noisy(Setting::FAN, [120, 1, 64], [1, 40, 40]);
    for views in ["::3", ":20"] {
        let [mut default, mut counted] = ["", "--iterations 3"].map(|it| {
            lab.run(&format!("reconstruct scan.toml --views {views} {it} -o x.npy"))["recipe"]
                .take()
        });
        for recipe in [&mut default, &mut counted] {
            recipe["iterations"].take();
            recipe["options"].take();
        }
        assert_eq!(default, counted, "{views}");
    }
}

#[test]
fn warnings_reach_the_record_and_the_report() {
    let lab = noisy(Setting::CONE, [26, 14, 46], [14, 37, 35]);
    let summary =
        lab.run("reconstruct scan.toml --wedge 0.5 --window hann --report page.html -o x.npy");
    for name in ["x.npy.json", "page.html"] {
        let text = std::fs::read_to_string(lab.path(name)).unwrap();
        for warning in ["--wedge has no effect", "makes no use of --window"] {
            assert!(
                text.contains(warning) && summary["warnings"].to_string().contains(warning),
                "{name}"
            );
        }
    }
}
