//! Bad input ends with status 2 and a message that names the cause, and harms no file.

use std::fs;

use pdfw::ndarray::Array3;
use pdfw::{Beam, DetectorShape, Geometry, Options, Scan};
use pdfw_test_support::lab::Setting;

use crate::lab;

#[test]
fn faults_in_the_scan_file_are_named() {
    for (old, new, message) in [
        ("column_pitch", "colum_pitch", "column_pitch"),
        ("rows = 14", "rows = 15", "15"),
        ("count = 26", "count = 25", "25"),
        ("= 900.0", "= 400.0", "nearer than the axis"),
        ("= 500.0", "= 100.0", "reaches the source"),
        ("= 500.0", "= nan", "source_to_axis"),
        ("nx = 35", "nx = 0", "nx is 0"),
        ("nz = 14", "nz = 99999999999", "nz is 99999999999"),
        ("'b.npy'", "'lost.npy'", "lost.npy"),
    ] {
        let lab = lab().small(Setting::CONE);
        lab.edit(old, new);
        let said = lab.refusal("reconstruct scan.toml -o x.npy");
        assert!(said.contains(message), "{new}: {said}");
        assert!(!lab.path("x.npy").exists());
    }
}

#[test]
fn faults_in_the_options_are_named() {
    let lab = lab().small(Setting::CONE);
    std::fs::write(lab.path("f.txt"), "0 0 0 0 -1\n0 1 0 0 1\n").unwrap();
    for (options, message) in [
        ("--lambda -1", "--lambda is -1"),
        ("--lambda nan", "--lambda is NaN"),
        ("--lambda 1 --smoothing 2", "--smoothing"),
        ("--min 2 --max 1", "above --max"),
        ("--neighbours 4", "3 or 13"),
        ("--delta 1", "--potential"),
        ("--views 30:", "none of the scan's 26 views"),
        ("--threads 0", "--threads is 0"),
        ("--memory 1MB", "the smallest budget that works"),
        ("--init b.npy", "b.npy: the volume has the shape"),
        ("-o nowhere/x.npy", "nowhere"),
        ("--history nowhere/h.csv", "nowhere"),
        ("-o x.doc", "x.doc"),
        ("-o b.npy", "also reads"),
        ("--init v.npy --history v.npy", "v.npy"),
        ("--filters f.txt --report f.txt", "also reads"),
    ] {
        // So many iterations would never end, were the fault found after the work.
        let said = lab
            .refusal(&format!("reconstruct scan.toml --iterations 1000000000 -o x.npy {options}"));
        assert!(said.contains(message), "{options}: {said}");
    }
    assert_eq!(lab.files(), ["b.npy", "b.npy.json", "f.txt", "scan.toml"]);
}

#[test]
fn a_damaged_first_row_is_not_taken_for_a_title() {
    let lab = lab().small(Setting::CONE);
    for first in ["O,0,0,0,-1", "first,0,0,0,-1", "0,0,0,-1", "O,O,O,O,-1"] {
        fs::write(
            lab.path("f.csv"),
            format!("filter,x,y,z,weight\n{first}\n0,1,0,0,1\n1,0,1,0,1\n"),
        )
        .unwrap();
        assert!(lab.refusal("plan scan.toml --filters f.csv").contains("f.csv: line 2"), "{first}");
    }
}

#[test]
fn damaged_projections_leave_an_earlier_volume_alone() {
    let lab = lab().small(Setting::CONE);
    lab.run("reconstruct scan.toml --algorithm fbp -o x.npy");
    let (earlier, whole) = (lab.values("x.npy"), fs::read(lab.path("b.npy")).unwrap());
    let (cut, _) = whole.split_at(whole.len() - 4);
    let with = |value: f32| [cut, &value.to_le_bytes()].concat();
    for (bytes, message) in
        [(cut.to_vec(), "b.npy"), (with(f32::NAN), "NaN"), (with(3e38), "too large")]
    {
        fs::write(lab.path("b.npy"), bytes).unwrap();
        for options in ["", "--algorithm fbp"] {
            let said = lab.refusal(&format!("reconstruct scan.toml {options} -o x.npy"));
            assert!(said.contains(message), "{said}");
            assert_eq!(lab.values("x.npy"), earlier);
        }
    }
}

#[test]
fn divergence_is_reported_and_not_saved() {
    let lab = lab().small(Setting::CONE);
    let command = "pdfw reconstruct scan.toml --schedule s1 --min none --lambda 1e36 --iterations 40 -o x.npy";
    let output = lab.command(command).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("diverged"));
    assert!(!lab.path("x.npy").exists());
}

#[test]
fn a_huge_value_is_found_in_any_row() {
    let lab = lab().scan(Setting::CONE, [4, 40, 6], [5, 5, 5]);
    let mut bytes = fs::read(lab.path("b.npy")).unwrap();
    let in_last_row_but_one = bytes.len() - 4 * 9;
    bytes[in_last_row_but_one..][..4].copy_from_slice(&3e38_f32.to_le_bytes());
    fs::write(lab.path("b.npy"), bytes).unwrap();
    assert!(lab.refusal("reconstruct scan.toml --algorithm fbp -o x.npy").contains("too large"));
}

#[test]
fn computed_projections_never_replace_measured_ones() {
    let lab = lab().small(Setting::CONE);
    lab.run("reconstruct scan.toml --algorithm fbp -o x.npy");
    let commands = ["project x.npy --scan scan.toml -o b.npy", "simulate scan.toml -o b.npy"];
    commands.iter().for_each(|command| drop(lab.run(command)));
    fs::remove_file(lab.path("b.npy.json")).unwrap();
    for command in commands {
        assert!(lab.refusal(command).contains("b.npy: this job also reads"), "{command}");
    }
}

#[test]
fn flags_that_the_algorithm_ignores_are_named() {
    let lab = lab().small(Setting::CONE);
    for (options, unused) in [
        ("--algorithm fbp --lambda 3 --views ::2 --threads 1 --pad", Some("--lambda, --pad\n")),
        ("--algorithm pdcp --lambda 3 --schedule s1", Some("--schedule\n")),
        ("--algorithm fbp", None),
    ] {
        let output = lab.command(&format!("pdfw plan scan.toml -q {options}")).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(said.split_once("makes no use of ").map(|parts| parts.1), unused);
    }
}

#[test]
fn a_detector_on_its_side_needs_a_volume() {
    let views = [[0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0]];
    let geometry = Geometry::from_vectors(Beam::Parallel, DetectorShape::Flat, [4, 5], &views);
    let scan = Scan::from_array(geometry.unwrap(), Array3::zeros((1, 4, 5)).into()).unwrap();
    let error = pdfw::reconstruct(&scan, &Options::default()).err().unwrap();
    assert!(error.to_string().contains("give a [volume]"), "{error}");
}
