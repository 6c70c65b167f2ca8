//! Output formats and the report, through the command line.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

const SCAN: &str = "[projections]\nfile = 'p.tif'\n\
    [geometry]\nbeam = 'parallel'\nangles = { step = 15.0, count = 12 }\n\
    [detector]\ncolumns = 24\nrows = 6\ncolumn_pitch = 1.0\n\
    [volume]\nnx = 16\nny = 14\nnz = 6\ndx = 1.0\ndy = 1.25\ndz = 1.0\n";

fn pdfw(folder: &Path, line: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pdfw"));
    command.current_dir(folder).args(line.split(' ')).output().unwrap()
}

#[track_caller]
fn succeeds(folder: &Path, line: &str) -> String {
    let output = pdfw(folder, line);
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn simulated() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("scan.toml"), SCAN).unwrap();
    succeeds(folder.path(), "simulate scan.toml --phantom ball -o p.tif");
    folder
}

#[test]
fn a_volume_projects_alike_from_every_format() {
    let scratch = simulated();
    let folder = scratch.path();
    let projections =
        ["npy", "tif", "mha", "mhd", "nii", "nii.gz", "mrc", "h5", "zarr"].map(|extension| {
            succeeds(folder, &format!("backproject scan.toml -o v.{extension}"));
            succeeds(folder, &format!("project v.{extension} --scan scan.toml -o again.npy"));
            fs::read(folder.join("again.npy")).unwrap()
        });
    assert!(projections[0][128..].iter().any(|&byte| byte != 0));
    assert!(projections.iter().all(|bytes| *bytes == projections[0]));
}

#[test]
fn a_report_shows_the_run_and_leaves_the_volume_as_it_was() {
    let scratch = simulated();
    let folder = scratch.path();
    let job = "scan.toml --lambda 0.125 --iterations 4";
    succeeds(folder, &format!("reconstruct {job} -o plain.npy"));
    succeeds(folder, &format!("reconstruct {job} -o a&b.npy --report r.html"));
    let read = |name| fs::read(folder.join(name)).unwrap();
    assert!(read("plain.npy") == read("a&b.npy"));

    let page = String::from_utf8(read("r.html")).unwrap();
    // Three sections of the FBP and of the result, and their difference.
    assert_eq!(page.matches("<img").count(), 7);
    for text in
        ["<h1>a&amp;b.npy</h1>", "after 4 iterations", "<td>0.125</td>", "<td>pictures</td>"]
    {
        assert!(page.contains(text), "{text}");
    }
    assert!(succeeds(folder, &format!("plan {job} --report r.html")).contains("pictures"));
}

#[test]
fn a_bad_place_for_the_report_is_found_before_the_work() {
    let scratch = simulated();
    for report in ["absent/r.html", "scan.toml", "v.npy", "v.npy.json"] {
        let output =
            pdfw(scratch.path(), &format!("reconstruct scan.toml -o v.npy --report {report}"));
        assert_eq!(output.status.code(), Some(2), "{report}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(report));
        assert!(!scratch.path().join("v.npy").exists());
    }
}
