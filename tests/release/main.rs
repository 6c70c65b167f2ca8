//! What users stored with earlier releases still opens. See `README.md`.

use std::fs;
use std::path::Path;

use pdfw_test_support::lab::{Lab, result};

/// A command's arguments, the volume that the release made of them, and how far ours may be from it.
const SCAN_FILES: &[(&str, &str, f64)] = &[
    ("cone.toml --lambda 0.01 --iterations 300", "cone", 0.02),
    ("vectors.toml --lambda 0.01 --iterations 300", "weights", 0.02),
    ("listed-vectors.toml --lambda 0.01 --iterations 300", "poisson", 0.02),
    ("rtk-axes.toml --lambda 0.01 --iterations 300", "rtk-axes", 0.02),
    ("fan.toml --lambda 0.01 --iterations 300", "fan", 0.02),
    ("helix.toml --lambda 0.01 --iterations 100", "helix", 0.02),
    ("small-volume.toml --lambda 0.01 --iterations 300", "small-volume", 0.02),
    ("counts.toml --lambda 0.01 --iterations 100", "counts", 0.3),
    ("every-correction.toml --lambda 0.01 --iterations 100", "every-correction", 0.3),
    ("every-auto.toml --lambda 0.01 --iterations 100", "every-auto", 0.3),
    ("inspected.toml --lambda 0.01 --iterations 100", "inspected", 0.3),
    ("no-volume.toml --lambda 0.01 --iterations 100", "no-volume", 0.3),
    ("region.toml --pad --lambda 0.01 --iterations 100", "padded", 0.3),
];

/// A checkpoint, its arguments and its passes, and the passes after which the release had a volume.
const CHECKPOINTS: &[(&str, &str, usize, usize, &str)] = &[
    ("default-cone", "cone.toml", 7, 300, "default-cone-resumed"),
    ("default-no-volume", "no-volume.toml", 7, 300, "default-no-volume-resumed"),
    ("default-small-volume", "small-volume.toml", 7, 300, "default-small-volume-resumed"),
    ("default-counts", "counts.toml", 7, 300, "default-counts-resumed"),
    ("counts", "every-correction.toml --lambda 0.01", 5, 300, "counts-resumed"),
    ("padded", "region.toml --lambda 0.01 --pad", 5, 300, "padded-resumed"),
    ("long", "slice.toml --pad", 5, 300, "long-resumed"),
    ("wide", "no-volume.toml --lambda 0.01 --crop :,5:11", 5, 300, "wide-resumed"),
    ("small-volume", "small-volume.toml --lambda 0.01", 5, 300, "small-volume-resumed"),
    ("filters", "cone.toml --lambda 0.01 --filters filters.txt", 5, 300, "filters-resumed"),
    (
        "weights",
        "cone.toml --lambda 0.01 --weights weights.npy --potential huber --views 1::2",
        5,
        300,
        "weights-resumed",
    ),
    ("resident", "cone.toml --lambda 0.01 --layout resident", 5, 300, "cone"),
    ("lean", "cone.toml --lambda 0.01 --layout lean", 5, 300, "cone"),
    ("compact", "cone.toml --lambda 0.01 --layout compact", 5, 300, "cone"),
    ("streamed", "cone.toml --lambda 0.01 --layout streamed", 5, 300, "cone"),
    ("s1", "cone.toml --lambda 0.01 --schedule s1", 5, 100, "s1-resumed"),
    ("s2", "cone.toml --lambda 0.01 --schedule s2", 5, 1000, "cone"),
    (
        "s2-lean",
        "cone.toml --lambda 0.01 --schedule s2 --min none --layout lean",
        5,
        1000,
        "s2-lean-resumed",
    ),
    (
        "s2-compact",
        "cone.toml --lambda 0.01 --schedule s2 --min none --layout compact",
        5,
        1000,
        "s2-compact-resumed",
    ),
    ("pdcp", "cone.toml --lambda 0.01 --algorithm pdcp --neighbours 3", 5, 1000, "pdcp-resumed"),
    ("lalm", "cone.toml --lambda 0.01 --algorithm lalm --neighbours 3", 5, 1000, "lalm-resumed"),
    (
        "lalm-subsets",
        "fan.toml --lambda 0.01 --algorithm lalm --subsets 2",
        5,
        300,
        "lalm-subsets-resumed",
    ),
    ("6f3cb54-half-size", "sparse.toml", 4, 300, "6f3cb54-half-size-resumed"),
    ("6f3cb54-short-arc", "sparse.toml --views :5", 4, 300, "6f3cb54-short-arc-resumed"),
    ("6f3cb54-counts", "counts.toml", 6, 300, "6f3cb54-counts-resumed"),
    ("6f3cb54-margin", "slice.toml", 5, 300, "6f3cb54-margin-resumed"),
    ("6f3cb54-lean", "cone.toml --layout lean", 5, 300, "6f3cb54-lean-resumed"),
    ("6f3cb54-offsets", "cone.toml --offsets --misfit huber", 6, 300, "6f3cb54-offsets-resumed"),
];

/// A scratch folder with a copy of the stored files.
fn lab() -> Lab {
    let lab = Lab::new(env!("CARGO_BIN_EXE_pdfw"), env!("CARGO_TARGET_TMPDIR"));
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/release/stored");
    for folder in ["", "checkpoints", "expected"] {
        fs::create_dir_all(lab.path(folder)).unwrap();
        let entries = stored.join(folder).read_dir().unwrap().map(Result::unwrap);
        for file in entries.filter(|entry| entry.path().is_file()) {
            fs::copy(file.path(), lab.path(folder).join(file.file_name())).unwrap();
        }
    }
    lab
}

#[test]
fn scan_files_keep_their_meaning() {
    let lab = lab();
    for (arguments, expected, tolerance) in SCAN_FILES {
        lab.run(&format!("reconstruct {arguments} --threads 1 -o x.npy"));
        let apart = lab.difference("x.npy", &format!("expected/{expected}.npy"));
        assert!(apart < *tolerance, "{arguments}: {apart}");
    }
}

#[test]
fn a_checkpoint_keeps_its_image_and_its_passes_and_resumes_twice_to_its_minimiser() {
    let lab = lab();
    for &(name, arguments, done, all, minimiser) in CHECKPOINTS {
        let state = format!("checkpoints/{name}.checkpoint");
        let resume = |from: usize, to: usize, expected: &str| {
            let line = format!(
                "pdfw reconstruct {arguments} --checkpoint {state} --resume --iterations {to} --threads 1 -o x.npy --json"
            );
            let output = lab.command(&line).output().unwrap();
            let said = String::from_utf8_lossy(&output.stderr).into_owned();
            assert!(said.contains(&format!("resuming after iteration {from}\n")), "{name}: {said}");
            assert_eq!(result(output)["iterations"], to, "{name}");
            (lab.difference("x.npy", &format!("expected/{expected}.npy")), said)
        };
        let (apart, said) = resume(done, done, &format!("{name}-saved"));
        assert!(apart < 1e-5, "{name}: {apart}");
        resume(done, done + 1, minimiser);
        let tolerance = if said.contains("today's corrections") { 0.3 } else { 0.02 };
        let (apart, _) = resume(done + 1, all, minimiser);
        assert!(apart < tolerance, "{name}: {apart}");
    }
}

#[test]
fn a_short_arc_of_the_first_release_resumes_twice_with_its_own_regulariser() {
    let lab = lab();
    let resume = "reconstruct sparse.toml --views :5 --checkpoint checkpoints/short-arc.checkpoint --resume -o x.npy";
    for iterations in [4, 5, 6] {
        let summary = lab.run(&format!("{resume} --iterations {iterations}"));
        assert_eq!(
            (&summary["iterations"], &summary["recipe"]["wedge"]),
            (&iterations.into(), &1.0.into())
        );
    }
}

#[test]
fn a_checkpoint_of_another_problem_is_refused() {
    let lab = lab();
    let resume = "--checkpoint checkpoints/resident.checkpoint --resume -o x.npy";
    for (arguments, cause) in [
        ("cone.toml --lambda 0.02", "--lambda was 0.01"),
        ("cone.toml --lambda 0.01 --weights poisson", "weights differ"),
        ("cone.toml --lambda 0.01 --centre 7.9", "geometry differs"),
        ("small-volume.toml --lambda 0.01", "volume differs"),
    ] {
        let said = lab.refusal(&format!("reconstruct {arguments} {resume}"));
        assert!(said.contains(cause), "{arguments}: {said}");
    }
}
