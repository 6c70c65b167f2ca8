//! A seeded mutation fuzzer for every parser, run among the library's unit tests.
//!
//! A damaged file must be refused or give finite values, and never cause a panic. A scan is also
//! reconstructed.
//! `PDFW_FUZZ_ROUNDS` sets the mutations of each file, and `PDFW_FUZZ_SEED` picks others.

mod mutate;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs, panic};

use ndarray::{Array2, Array3};
use pdfw_test_support::scanners::{Txrm, fei_stack};
use tempfile::TempDir;

use self::mutate::Mutator;
use crate::error::{ErrorKind, Result};
use crate::formats::open_array;
use crate::phantom::Phantom;
use crate::scan::{Inspection, Preparation};
use crate::{Grid, Job, Layout, Options, Scan};

/// Readers that state more working memory are not run, as the memory plan would refuse them.
const BUDGET_BYTES: u64 = 64 << 20;
/// Beside the program's code, enough for the seeds, and too little for a job that would take long.
const SOLVING_BYTES: u64 = 20 << 20;
const ARRAYS: &str = "tests/formats/fixtures";

fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| text.parse().expect("a whole number"))
}

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// A scratch copy of a folder's files, with some array files added under new names.
fn stage(source: &str, arrays: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::Builder::new().prefix("pdfw-fuzz-").tempdir().unwrap();
    for entry in in_project(source).read_dir().unwrap().map(Result::unwrap) {
        if entry.path().is_file() {
            fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
        }
    }
    for (array, name) in arrays {
        fs::copy(in_project(ARRAYS).join(array), folder.path().join(name)).unwrap();
    }
    folder
}

/// Each case is a file to `check`, or `damaged>checked` where one file leads to the other.
fn fuzz(folder: TempDir, cases: &[&str], check: fn(&Path) -> Result<()>) {
    let first = setting("PDFW_FUZZ_SEED", 0) << 32;
    let mut faults = BTreeMap::new();
    for case in cases {
        let whole_file = case.split(':').next().unwrap();
        let (damaged, checked) = case.split_once('>').unwrap_or((whole_file, case));
        let (damaged, checked) = (folder.path().join(damaged), folder.path().join(checked));
        check(&checked).expect("a seed must be valid");
        let original = fs::read(&damaged).unwrap();
        for round in first..first + setting("PDFW_FUZZ_ROUNDS", 100) {
            let bytes = Mutator::new(round).mutated(&original);
            fs::write(&damaged, &bytes).unwrap();
            let fault = match panic::catch_unwind(|| check(&checked)) {
                Ok(Err(error)) if error.kind() == ErrorKind::System => error.to_string(),
                Ok(_) => continue,
                Err(panic) => panic.downcast_ref::<String>().cloned().unwrap_or("a panic".into()),
            };
            faults.entry(fault.replace(char::is_numeric, "")).or_insert_with(|| {
                let kept = damaged.with_extension(format!("{round}.found"));
                fs::write(&kept, bytes).unwrap();
                format!("{}: {fault}", kept.display())
            });
        }
        fs::write(&damaged, original).unwrap();
    }
    if !faults.is_empty() {
        let faults: Vec<_> = faults.into_values().collect();
        panic!("the inputs are kept in {}\n{}", folder.keep().display(), faults.join("\n"));
    }
}

fn read_array(path: &Path) -> Result<()> {
    let mut reader = open_array(path)?;
    let shape = reader.shape();
    let mut block = Array3::zeros(shape.map(|length| length.min(20)));
    if reader.buffer_bytes() <= BUDGET_BYTES {
        reader.read([0; 3], block.view_mut())?;
        reader.read([0, 1, 2].map(|axis| shape[axis] - block.shape()[axis]), block.view_mut())?;
    }
    Ok(())
}

fn read_scan(path: &Path) -> Result<()> {
    if let Ok(inspection) = Inspection::of(path, &Preparation::default()) {
        assert!(!inspection.summary().is_empty());
        inspection.scan_file(path.parent().unwrap())?;
    }
    let scan = Scan::open(path)?;
    assert!(scan.record().is_object());
    if scan.reading_bytes() > BUDGET_BYTES {
        return Ok(());
    }
    let scan = scan.calibrated()?;
    let [views, rows, columns] = scan.geometry().shape();
    let (mut frames, mut values) = (scan.frames()?, Array2::zeros((rows, columns)));
    for view in [0, views - 1] {
        frames.read(view, 0..rows, values.view_mut(), None)?;
        assert!(values.iter().all(|value| value.is_finite()), "a line integral is not finite");
    }
    // Absurd lengths pass a parser, and show only in the projector.
    let mut options = Options { iterations: Some(1), lambda: Some(0.01), ..Options::default() };
    options.resources.threads = Some(1);
    options.resources.layout = Layout::Resident;
    options.resources.memory =
        Some(SOLVING_BYTES + crate::system::code_bytes().unwrap_or(10_000_000));
    let volume = Job::new(&scan, &options).run()?.volume;
    assert!(volume.iter().all(|value| value.is_finite()), "a voxel is not finite");
    Ok(())
}

fn read_phantom(path: &Path) -> Result<()> {
    let phantom = Phantom::named_or_file(&path.to_string_lossy())?;
    let scan = Scan::open(path.with_file_name("vectors.toml"))?;
    let (mut frame, mut voxels) = (Array2::zeros((4, 5)), Array3::zeros([3; 3]));
    phantom.project(scan.geometry(), 1, frame.view_mut());
    phantom.voxelise(&Grid::new([3; 3], [1.0; 3])?, [0; 3], voxels.view_mut());
    assert!(frame.iter().chain(&voxels).all(|value| value.is_finite()), "a value is not finite");
    Ok(())
}

fn scan_files() -> TempDir {
    let arrays = [("big-f4.npy", "values.npy"), ("u1.npy", "small.npy"), ("lzw.tif", "counts.tif")];
    stage("tests/fuzz/seeds/scan", &arrays)
}

#[test]
fn npy_and_nifti() {
    let cases =
        ["fortran-3d.npy", "version-3.npy", "turned.nii", "scaled.nii", "compressed.nii.gz"];
    fuzz(stage(ARRAYS, &[]), &cases, read_array);
}

#[test]
fn metaimage() {
    let cases = ["turned.mha", "compressed.mhd", "from-end.mhd", "list.mhd", "pattern.mhd"];
    fuzz(stage(ARRAYS, &[]), &cases, read_array);
}

#[test]
fn tiff() {
    let cases = [
        "bigtiff.tif",
        "deflate.tif",
        "lzw.tif",
        "tiled.tif",
        "imagej-large.tif",
        "tiled-lzw.tif",
        "zstd.tif",
        "packbits.tif",
        "orientation-6.tif",
        "channels.ome.tif",
    ];
    fuzz(stage(ARRAYS, &[]), &cases, read_array);
}

#[test]
fn png() {
    fuzz(stage(ARRAYS, &[]), &["u2.png", "grey-p.png"], read_array);
}

#[test]
fn hdf5() {
    let cases = [
        "earliest.h5:/group/gzip",
        "earliest.h5:/group/lzf",
        "earliest.h5:/group/blosc",
        "links.nx:/entry/virtual",
    ];
    fuzz(stage(ARRAYS, &[]), &cases, read_array);
}

#[test]
fn scan_files_and_their_tables() {
    let cases = ["cone.toml", "counts.toml", "angles.txt>counts.toml", "vectors.txt>vectors.toml"];
    fuzz(scan_files(), &cases, read_scan);
}

#[test]
fn rtk() {
    let cases = ["rtk.xml", "frames.mhd"];
    fuzz(stage("tests/fuzz/seeds/rtk", &[("turned.raw", "frames.raw")]), &cases, read_scan);
}

#[test]
fn nikon() {
    let frames = ["nikon_0001.tif", "nikon_0002.tif", "nikon_0003.tif"].map(|n| ("frame.tif", n));
    for (used, unused) in [("_ctdata.txt", "nikon.ang"), ("nikon.ang", "_ctdata.txt")] {
        let folder = stage("tests/fuzz/seeds/nikon", &frames);
        fs::remove_file(folder.path().join(unused)).unwrap();
        fuzz(folder, &["nikon.xtekct", &format!("{used}>nikon.xtekct")], read_scan);
    }
}

#[test]
fn skyscan() {
    let frames = ["sky0000.tif", "sky0001.tif", "sky0002.tif"].map(|n| ("frame.tif", n));
    fuzz(stage("tests/fuzz/seeds/skyscan", &frames), &["sky.log"], read_scan);
}

#[test]
fn phoenix() {
    let frames = ["ge00001.tif", "ge00002.tif", "ge00003.tif"].map(|n| ("frame.tif", n));
    fuzz(stage("tests/fuzz/seeds/phoenix", &frames), &["ge.pca", "ge.pcp>ge.pca"], read_scan);
}

#[test]
fn tescan() {
    let frames = ["scan_000000.tif", "scan_000001.tif", "scan_000002.tif", "io000000.tif"];
    let folder = stage("tests/fuzz/seeds/tescan", &frames.map(|n| ("frame.tif", n)));
    fuzz(folder, &["Acquisition settings XRE.txt", "scan settings.txt"], read_scan);
}

#[test]
fn zeiss() {
    let folder = tempfile::tempdir().unwrap();
    let mut file =
        Txrm::create(&folder.path().join("z.txrm"), &Array3::from_elem([3, 4, 5], 900.0));
    file.floats("ImageInfo/Angles", [0.0, 60.0, 120.0]).floats("ImageInfo/PixelSize", [50.0]);
    file.floats("ImageInfo/StoRADistance", [-20.0, -21.0, -20.0])
        .floats("ImageInfo/DtoRADistance", [30.0; 3]);
    file.floats("Alignment/X-Shifts", [0.5, -1.0, 0.0]).reference([1000.0; 20]);
    drop(file);
    fuzz(folder, &["z.txrm"], read_scan);
}

#[test]
fn tilt_series() {
    let folder = stage("tests/fuzz/seeds/tilt-series", &[("little-f4.mrc", "serial.mrc")]);
    let frames = Array3::from_shape_fn([3, 4, 5], |(_, row, _)| 100.0 * row as f64 - 32000.0);
    fs::write(folder.path().join("fei.mrc"), fei_stack(&frames, &[-60.0, 0.0, 60.0], 3e-9))
        .unwrap();
    fuzz(folder, &["fei.mrc", "serial.mrc", "serial.mrc.mdoc"], read_scan);
}

#[test]
fn zarr() {
    for (store, file) in
        [("blosc.zarr", ".zarray"), ("blosc.zarr", "0.0.0"), ("version-3.zarr", "zarr.json")]
    {
        fuzz(stage(&format!("{ARRAYS}/{store}"), &[]), &[&format!("{file}>.")], read_array);
    }
}

#[test]
fn dxchange_and_nxtomo() {
    fuzz(
        stage("tests/scans/fixtures", &[]),
        &["radians.h5", "linked.nxs", "pixel-size.h5", "entries.nx:/helix"],
        read_scan,
    );
}

#[test]
fn phantom_files() {
    fuzz(scan_files(), &["phantom.toml"], read_phantom);
}

/// One voxel's shadow would cover millions of rows, and the projector would walk them all.
#[test]
fn an_absurd_magnification_is_refused() {
    let folder = scan_files();
    let path = folder.path().join("cone.toml");
    fs::write(&path, fs::read_to_string(&path).unwrap().replace("= 90.0", "= 1e9")).unwrap();
    assert!(read_scan(&path).unwrap_err().to_string().contains("pixels across"));
}
