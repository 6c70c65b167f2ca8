//! `--memory` holds from the first file that is opened, and a refusal names a budget that works.

use std::fs::File;
use std::io::{BufWriter, Write};

use pdfw_test_support::lab::{Lab, Setting, output_and_peak};

use crate::lab;

/// A child starts with its parent's peak, so long files are written line by line.
fn write(lab: &Lab, name: &str, lines: impl IntoIterator<Item = String>) {
    let mut file = BufWriter::new(File::create(lab.path(name)).unwrap());
    lines.into_iter().for_each(|line| writeln!(file, "{line}").unwrap());
}

fn scan(views: usize) -> Lab {
    lab().scan(Setting::PARALLEL, [views, 1, 8], [1, 8, 8])
}

fn set_geometry(lab: &Lab, lines: impl IntoIterator<Item = String>) {
    let start = "[projections]\nfile = 'b.npy'\n[volume]\nnx = 8\nny = 8\nnz = 1\ndx = 1\ndy = 1\ndz = 1\n[geometry]\nbeam = 'parallel'";
    write(lab, "scan.toml", [start.into()].into_iter().chain(lines));
}

/// Runs an FBP in this budget, which it must keep to, and returns its messages if it is refused.
#[track_caller]
fn refusal_within(lab: &Lab, megabytes: u64) -> Option<String> {
    let line = format!(
        "pdfw reconstruct scan.toml --algorithm fbp --threads 1 -o v.npy --memory {megabytes}MB"
    );
    let (output, peak) = output_and_peak(lab.command(&line));
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(peak <= megabytes * 1_000_000, "{peak} bytes in {megabytes} MB: {said}");
    assert!(matches!(output.status.code(), Some(0 | 2)), "{said}");
    (!output.status.success()).then_some(said)
}

#[test]
fn listed_vectors_count() {
    let lab = scan(10_000);
    let vectors = (0..10_000).map(|view| {
        let (sin, cos) = (f64::from(view) * 3e-4).sin_cos();
        format!("[{}, {cos}, 0, 0, 0, 0, {cos}, {sin}, 0, 0, 0, 1],", -sin)
    });
    set_geometry(&lab, ["vectors = [".into()].into_iter().chain(vectors).chain(["]".into()]));
    let are_refused = [40, 60, 80, 100, 120].map(|budget| refusal_within(&lab, budget).is_some());
    assert!(are_refused[0] && !are_refused[4], "{are_refused:?}");
}

#[test]
fn a_wide_log_takes_little_more_than_its_text() {
    let lab = scan(6000);
    let heading = (0..400).fold("angle".to_owned(), |line, motor| format!("{line},motor{motor}"));
    let rows =
        (0..6000).map(|view| format!("{}{}", f64::from(view) * 0.03, ",3.12345".repeat(400)));
    write(&lab, "log.csv", [heading].into_iter().chain(rows));
    set_geometry(&lab, ["angles = 'log.csv'\n[detector]\ncolumn_pitch = 1".into()]);
    assert!(refusal_within(&lab, 34).unwrap().contains("log.csv"));
    assert_eq!(refusal_within(&lab, 50), None);
}

#[test]
fn what_a_file_claims_is_refused_before_it_is_made() {
    let lab = scan(4);
    write(&lab, "many.txt", (0..=1 << 22).map(|_| "1".into()));
    write(&lab, "some.txt", (0..1 << 18).map(|_| "1".into()));
    let header =
        "NDims = 3\nDimSize = 4 4 4000000\nElementType = MET_FLOAT\nElementDataFile = f%03d.raw";
    write(&lab, "b.mhd", [header.into()]);
    for (angles, cause) in [
        ("'many.txt'", "more than 4194304 rows"),
        ("'some.txt'", "262144 views"),
        ("{ step = 1, count = 4000000 }", "4000000 views"),
    ] {
        set_geometry(&lab, [format!("angles = {angles}\n[detector]\ncolumn_pitch = 1")]);
        assert!(refusal_within(&lab, 50).unwrap().contains(cause), "{angles}");
    }
    lab.edit("b.npy", "b.mhd");
    assert!(refusal_within(&lab, 40).unwrap().contains("f001.raw"));
}

#[test]
fn the_index_of_many_chunks_does_not_pile_up() {
    const SHAPE: [u64; 3] = [600, 400, 4];
    let lab = lab();
    if let Some(path) = std::env::var_os("PDFW_TEST_CHUNKED_FILE") {
        let file = rust_hdf5::H5File::create(path).unwrap();
        let dataset =
            file.new_dataset::<f32>().shape(SHAPE).chunk(&[1, 1, 4]).create("data").unwrap();
        dataset.write_raw(&vec![0.5_f32; 600 * 400 * 4]).unwrap();
        drop(dataset);
        return file.close().unwrap();
    }
    // Writing it takes more memory than reading may, so another process does that.
    let mut writer = std::process::Command::new(std::env::current_exe().unwrap());
    writer.arg("the_index_of_many_chunks").env("PDFW_TEST_CHUNKED_FILE", lab.path("b.h5"));
    assert!(writer.output().unwrap().status.success());
    lab.describe(Setting::PARALLEL, SHAPE.map(|length| length as usize), [4, 4, 4]);
    lab.edit("b.npy", "b.h5");
    let plan = lab.run("plan scan.toml --algorithm fbp --threads 1");
    assert_eq!(
        refusal_within(&lab, plan["host_bytes"].as_u64().unwrap().div_ceil(1_000_000)),
        None
    );
}

#[test]
fn the_budget_that_a_refusal_names_works() {
    let lab = lab().scan(Setting::PARALLEL, [24, 8, 48], [8, 48, 48]);
    for options in ["--report r.html --align", "--report r.html --slices 2:4 --checkpoint c"] {
        let run =
            format!("reconstruct scan.toml --iterations 2 --threads 1 -o v.npy {options} --memory");
        let said = lab.refusal(&format!("{run} 1MB"));
        let named = said.split_once("works is --memory ").unwrap().1;
        named
            .split([' ', '('])
            .filter(|it| !it.is_empty())
            .take(2)
            .for_each(|budget| drop(lab.run(&format!("{run} {budget}"))));
    }
}

#[test]
fn a_launcher_that_only_numbers_its_processes_is_noticed() {
    let lab = scan(4);
    let run = |alone: &[(&str, &str)]| {
        lab.command("pdfw simulate scan.toml -o c.npy")
            .env("PMIX_RANK", "1")
            .envs(alone.to_vec())
            .output()
            .unwrap()
    };
    assert!(String::from_utf8(run(&[]).stderr).unwrap().contains("one of several ranks"));
    assert!(run(&[("PDFW_ALONE", "1")]).status.success());
}
