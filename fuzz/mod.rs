//! A seeded mutation fuzzer for every parser, run among the library's unit tests.
//!
//! A damaged file must be read or refused as bad input, and never cause a panic.
//! `PDFW_FUZZ_ROUNDS` sets the mutations of each file, and `PDFW_FUZZ_SEED` picks others.

mod mutate;

use std::collections::BTreeMap;
use std::path::Path;
use std::{env, fs, panic};

use ndarray::{Array2, Array3};

use self::mutate::Mutator;
use crate::error::{ErrorKind, Result};
use crate::formats::open_array;
use crate::phantom::Phantom;
use crate::{Grid, Scan};

/// Readers that state more working memory are not run, as the memory plan would refuse them.
const BUDGET_BYTES: u64 = 64 << 20;

fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| text.parse().expect("a whole number"))
}

/// A scratch folder with the seeds, the array files, and the frames that the seeds name.
fn stage() -> tempfile::TempDir {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let folder = tempfile::Builder::new().prefix("pdfw-fuzz-").tempdir().unwrap();
    for source in ["fuzz/seeds", "tests/formats/fixtures"] {
        for entry in root.join(source).read_dir().unwrap().map(Result::unwrap) {
            if entry.path().is_file() {
                fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
            }
        }
    }
    for name in ["nikon_0001", "nikon_0002", "nikon_0003", "sky0000", "sky0001", "sky0002"] {
        fs::copy(folder.path().join("frame.tif"), folder.path().join(format!("{name}.tif")))
            .unwrap();
    }
    folder
}

/// Each case is a file to `check`, or `damaged>checked` where one file names the other.
fn fuzz(cases: &[&str], check: fn(&Path) -> Result<()>) {
    let folder = stage();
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
                Ok(Err(error)) if error.kind() != ErrorKind::Input => error.to_string(),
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
    let scan = Scan::open(path)?;
    assert!(scan.record().is_object());
    if !scan.has_projections() || scan.reading_bytes() > BUDGET_BYTES {
        return Ok(());
    }
    let scan = scan.calibrated()?;
    let [views, rows, columns] = scan.geometry().shape();
    let (mut frames, mut values) = (scan.frames()?, Array2::zeros((rows, columns)));
    for view in [0, views - 1] {
        frames.read(view, 0..rows, values.view_mut(), None)?;
        assert!(values.iter().all(|value| value.is_finite()), "a line integral is not finite");
    }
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

#[test]
fn npy_and_nifti() {
    fuzz(
        &["fortran-3d.npy", "version-3.npy", "turned.nii", "scaled.nii", "compressed.nii.gz"],
        read_array,
    );
}

#[test]
fn metaimage() {
    fuzz(&["turned.mha", "compressed.mhd", "from-end.mhd", "list.mhd", "pattern.mhd"], read_array);
}

#[test]
fn tiff() {
    fuzz(&["bigtiff.tif", "deflate.tif", "lzw.tif", "tiled.tif", "imagej-large.tif"], read_array);
}

#[test]
fn hdf5() {
    fuzz(
        &["earliest.h5:/group/gzip", "earliest.h5:/group/lzf", "links.nx:/entry/virtual"],
        read_array,
    );
}

#[test]
fn scan_files_and_their_tables() {
    let tables = ["angles.txt>counts.toml", "vectors.txt>vectors.toml"];
    fuzz(&[["cone.toml", "counts.toml"], tables].concat(), read_scan);
}

#[test]
fn phantom_files() {
    fuzz(&["phantom.toml"], read_phantom);
}
