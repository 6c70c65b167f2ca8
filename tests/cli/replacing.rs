//! One rule for what may be replaced, in every command and in the library.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use pdfw::{Algorithm, Job, Options, Scan};
use pdfw_test_support::lab::{Lab, Setting};

const FBP: &str = "reconstruct scan.toml --algorithm fbp --threads 1";
const NOTES: &str = r#"{"voltage": 80, "options": {"pdfw": "0.1.0"}}"#;

fn lab() -> Lab {
    crate::lab().scan(Setting::CONE, [10, 4, 12], [4, 12, 12])
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let files = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| match path.is_dir() {
        true => contents(&path),
        false => [(path.clone(), fs::read(path).unwrap())].into(),
    };
    files.flat_map(read).collect()
}

/// The command must be refused for this cause, and change no file.
#[track_caller]
fn assert_kept(lab: &Lab, command: &str, cause: &str) {
    let before = contents(&lab.path(""));
    let said = lab.refusal(command);
    assert!(said.contains(cause), "{command}: {said}");
    assert!(contents(&lab.path("")) == before, "{command}");
}

/// Puts the projections under another name, as if a scanner had written them.
fn measure(lab: &Lab, written: &str, named: &str) {
    lab.run(&format!("simulate scan.toml -o {written}"));
    fs::remove_file(lab.path(&format!("{}.json", written.trim_end_matches('/')))).unwrap();
    lab.edit("b.npy", named);
}

fn copy_fixture(lab: &Lab, name: &str) {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests");
    fs::copy(tests.join(name), lab.path(name.rsplit('/').next().unwrap())).unwrap();
}

#[test]
fn no_command_replaces_what_it_reads_however_that_is_reached() {
    for (written, named, outputs) in [
        ("p.zarr", "p.zarr/0", &["p.zarr", "p.zarr/0/v.npy"][..]),
        ("p/", "p/slice_*.tif", &["p/", "p/slice_0003.tif"]),
        ("p.h5", "p.h5:/data", &["p.h5", "./p.h5"]),
        ("p.mhd", "p.mhd", &["p.mhd"]),
    ] {
        let lab = lab();
        lab.run(&format!("{FBP} -o v.npy"));
        measure(&lab, written, named);
        let commands =
            [FBP, "backproject scan.toml", "simulate scan.toml", "project v.npy --scan scan.toml"];
        for output in outputs {
            for command in commands {
                assert_kept(&lab, &format!("{command} -o {output}"), "also reads");
            }
        }
    }
    let lab = lab();
    measure(&lab, "p.mhd", "p.mhd");
    lab.run(&format!("{FBP} -o v.mhd"));
    for command in [
        "reconstruct scan.toml -o x.npy --history p.raw",
        "reconstruct scan.toml -o x.npy --checkpoint p.raw",
        "reconstruct scan.toml -o x.npy --init v.mhd --report v.raw",
        "reconstruct scan.toml -o v.mhd --init v.mhd",
        "project v.mhd --scan scan.toml -o v.mhd",
        "inspect scan.toml -o p.raw",
    ] {
        assert_kept(&lab, command, "also reads");
    }
}

#[cfg(unix)]
#[test]
fn links_lead_to_the_same_file() {
    let lab = lab();
    std::os::unix::fs::symlink("b.npy", lab.path("soft.npy")).unwrap();
    fs::hard_link(lab.path("b.npy"), lab.path("hard.npy")).unwrap();
    assert_kept(&lab, &format!("{FBP} -o soft.npy"), "also reads");
    assert_kept(&lab, &format!("{FBP} -o hard.npy"), "also reads");
    lab.edit("b.npy", "soft.npy");
    assert_kept(&lab, &format!("{FBP} -o b.npy"), "also reads");
}

#[test]
fn a_file_on_the_way_to_the_frames_is_read_too() {
    let lab = lab();
    ["scans/fixtures/linked.nxs", "scans/fixtures/frames.h5"]
        .iter()
        .for_each(|it| copy_fixture(&lab, it));
    for output in ["linked.nxs", "frames.h5"] {
        assert_kept(&lab, &format!("reconstruct linked.nxs -o {output}"), "also reads");
    }
}

#[test]
fn a_named_file_is_replaced_unless_it_holds_a_scan() {
    let lab = lab();
    for name in ["mine.npy", "mine.h5", "mine.tif", "mine.mrc"] {
        lab.run(&format!("{FBP} -o {name}"));
        fs::remove_file(lab.path(&format!("{name}.json"))).unwrap();
        lab.run(&format!("{FBP} -o {name} --dtype u8"));
    }
    copy_fixture(&lab, "scans/fixtures/radians.h5");
    lab.run("simulate scan.toml -o frames/");
    lab.run("simulate scan.toml -o tilts.mrc");
    lab.run("simulate scan.toml -o other.npy");
    for record in ["frames.json", "tilts.mrc.json", "other.npy.json"] {
        fs::remove_file(lab.path(record)).unwrap();
    }
    fs::write(lab.path("tilts.rawtlt"), "0\n").unwrap();
    let text = fs::read_to_string(lab.path("scan.toml")).unwrap();
    fs::write(lab.path("other.toml"), text.replace("b.npy", "other.npy")).unwrap();
    for output in [
        "radians.h5",
        "frames/slice_0002.tif",
        "tilts.mrc",
        "other.npy",
        "x.npy --report other.toml",
    ] {
        assert_kept(&lab, &format!("{FBP} -o {output}"), "holds a scan");
    }
}

#[test]
fn what_was_not_named_is_replaced_only_if_pdfw_wrote_it() {
    let lab = lab();
    for (output, unnamed) in [
        ("v.mhd", "v.raw"),
        ("v.npy", "v.npy.json"),
        ("v/", "v.json"),
        ("w/", "w/slice_0000.tif"),
        ("v.zarr", "v.zarr/.zattrs"),
        ("w.zarr", "w.zarr/0/notes"),
    ] {
        let command = format!("{FBP} -o {output}");
        lab.run(&command);
        lab.run(&format!("{command} --dtype u16"));
        fs::write(lab.path(unnamed), NOTES).unwrap();
        assert_kept(&lab, &command, "which pdfw did not write");
    }
    // A record is proof of itself, from any release and without its volume.
    fs::write(lab.path("old.tif.json"), r#"{"options": {}, "pdfw": "0.1.0"}"#).unwrap();
    lab.run(&format!("{FBP} -o old.tif"));
}

#[test]
fn a_record_does_not_vouch_for_a_file_that_took_its_outputs_place() {
    let lab = lab();
    lab.run("simulate scan.toml --phantom ball -o measured.npy");
    fs::copy(lab.path("measured.npy"), lab.path("b.npy")).unwrap();
    assert_kept(&lab, "simulate scan.toml -o b.npy", "also reads");
}

#[test]
fn a_file_that_arrives_during_the_run_is_kept_and_so_is_the_result() {
    let lab = lab();
    let scan = Scan::open(lab.path("scan.toml")).unwrap();
    let mut iterating = Options::default();
    iterating.set("lambda", 1).unwrap().set("iterations", 1).unwrap();
    let job = Job::new(&scan, &iterating).on_image(|_, _| {
        fs::write(lab.path("v.raw"), NOTES).unwrap();
        std::ops::ControlFlow::Continue(())
    });
    let said = job.write(lab.path("v.mhd")).unwrap_err().to_string();
    let kept = Path::new(said.split_once("is kept in ").unwrap().1);
    assert_eq!(kept.join("v.raw").metadata().unwrap().len(), 4 * 4 * 12 * 12);
    assert_eq!(fs::read_to_string(lab.path("v.raw")).unwrap(), NOTES);
}

#[test]
fn the_demo_replaces_only_an_earlier_demo() {
    let lab = crate::lab();
    let demo = "demo --algorithm fbp -o .";
    for name in ["volume.npy", "demo.png", "projections.npy.json"] {
        fs::write(lab.path(name), NOTES).unwrap();
        assert_kept(&lab, demo, name);
        fs::remove_file(lab.path(name)).unwrap();
    }
    lab.run(demo);
    lab.run(demo);
    assert_kept(&lab, &format!("{demo} --reference volume.npy"), "also reads");
    fs::write(lab.path("volume.npy"), NOTES).unwrap();
    assert_kept(&lab, demo, "volume.npy");
}

#[test]
fn inspect_rewrites_only_the_scan_file_that_it_was_given() {
    let lab = lab();
    lab.run("inspect scan.toml -o copy.toml");
    lab.run("inspect scan.toml -o copy.toml");
    assert_kept(&lab, "inspect scan.toml --bin 2 -o copy.toml", "holds a scan");
    lab.run("inspect scan.toml --bin 2 -o scan.toml");
    assert!(fs::read_to_string(lab.path("scan.toml")).unwrap().contains("bin = "));
}

#[test]
fn a_checkpoint_is_never_replaced_by_less_work() {
    let lab = lab();
    let run = "reconstruct scan.toml --lambda 1 --threads 1 -o v.npy";
    lab.run(&format!("{run} --checkpoint state --iterations 900"));
    assert_kept(&lab, &format!("{run} --checkpoint state --iterations 2"), "add --resume");
    assert_kept(&lab, &format!("{run} --history state"), "is a checkpoint");
    // How far this run will go is not known at its start.
    let saved = fs::read(lab.path("state")).unwrap();
    let done = lab.run(&format!("{run} --checkpoint state --tolerance 0.5"))["iterations"].as_u64();
    assert!(done.unwrap() < 900 && fs::read(lab.path("state")).unwrap() == saved);
    lab.run(&format!("{run} --checkpoint state --iterations 901"));
    assert!(fs::read(lab.path("state")).unwrap() != saved);
}

#[test]
fn our_own_output_is_never_read_as_frames() {
    let lab = lab();
    measure(&lab, "p/", "p/*");
    lab.run(&format!("{FBP} -o first.npy"));
    for output in ["p/v.tif", "p/v.tif", "v/"] {
        lab.run(&format!("{FBP} -o {output}"));
    }
    lab.run(&format!("{FBP} -o second.npy"));
    assert_eq!(lab.values("first.npy"), lab.values("second.npy"));
    assert_kept(&lab, "preview scan.toml -o p/look.png", "taken for one of");
    for result in ["v", "p/v.tif"] {
        assert_kept(
            &lab,
            &format!("reconstruct {result} --angles 0:180 -o x.npy"),
            "a volume that pdfw wrote",
        );
    }
}

#[test]
fn jobs_side_by_side_leave_one_whole_output() {
    let lab = lab();
    let scan = Scan::open(lab.path("scan.toml")).unwrap();
    let mut options = Options::default();
    options.algorithm = Algorithm::Fbp;
    options.resources.threads = Some(1);
    for _ in 0..20 {
        std::thread::scope(|threads| {
            for slices in 1..=4 {
                let scan =
                    scan.clone().with_grid(pdfw::Grid::new([slices, 8, 8], [20.0; 3]).unwrap());
                let (options, path) = (&options, lab.path("v.mhd"));
                threads.spawn(move || Job::new(&scan, options).write(path).unwrap());
            }
        });
        let slices = lab.path("v.raw").metadata().unwrap().len() / (4 * 8 * 8);
        let header = fs::read_to_string(lab.path("v.mhd")).unwrap();
        assert!(header.contains(&format!("DimSize = 8 8 {slices}\n")), "{header}");
    }
    assert_eq!(lab.files(), ["b.npy", "b.npy.json", "scan.toml", "v.mhd", "v.mhd.json", "v.raw"]);
}

#[cfg(unix)]
#[test]
fn the_volume_is_saved_before_any_extra() {
    let lab = lab();
    let line =
        "reconstruct scan.toml --lambda 1 --iterations 1500 --threads 1 -o v.npy --history h.csv";
    let mut command = lab.command("sh -c");
    command.arg(format!("ulimit -f 32; exec \"$0\" {line}")).arg(env!("CARGO_BIN_EXE_pdfw"));
    let said = String::from_utf8(command.output().unwrap().stderr).unwrap();
    assert!(said.contains("h.csv") && said.contains("the volume is saved in v.npy"), "{said}");
    assert_eq!(lab.values("v.npy").len(), 4 * 12 * 12);
}

#[test]
fn pages_name_no_folder_above_the_scans() {
    let lab = lab();
    lab.run(&format!("{FBP} -o start.npy"));
    let folder = lab.path("");
    for (command, page) in [
        (
            "reconstruct @scan.toml -o @v.npy --init @start.npy --scratch @ --iterations 1 --report @r.html",
            "r.html",
        ),
        ("preview @scan.toml -o @p.html", "p.html"),
    ] {
        let words = command.split(' ').map(|word| word.replace('@', &folder.to_string_lossy()));
        assert!(lab.command("pdfw").args(words).output().unwrap().status.success());
        let page = fs::read_to_string(lab.path(page)).unwrap();
        assert!(page.contains("scan.toml") && !page.contains(env!("CARGO_TARGET_TMPDIR")));
    }
}
