use std::fs;
use std::path::Path;

use ndarray::{Array3, Axis, s};
use serde_json::json;

use super::{assert_refused, load, ramp, whole};
use crate::formats::encoding::{Dtype, Encoding, Image};
use crate::formats::tiff::TiffStack;
use crate::formats::{ArrayWriter, AtomicFile, Axes, Number, open_array, open_volume};
use crate::geometry::Grid;

const NAMES: [&str; 13] = [
    "v.nxs",
    "v.ome.tif",
    "v.btf",
    "v.ome.btf",
    "v.mrc",
    "v.h5",
    "v.zarr",
    "v.npy",
    "v.tif",
    "v.mha",
    "LIST 5%d é.mhd",
    "v.nii",
    "v.nii.gz",
];

const RTK: Axes = Axes { are_rtk: true, ..Axes::OURS };

fn grid() -> Grid {
    Grid { centre: [1.0, 2.0, 3.0], ..Grid::new([3, 5, 4], [2.0, 0.3, 0.5]).unwrap() }
}

/// Writes as the solver does: a few y at a time, from an array held as [y][x][z].
fn write(path: &Path, values: &Array3<f32>, axes: Axes) {
    let held = values.view().permuted_axes([1, 2, 0]).as_standard_layout().into_owned();
    let mut writer = ArrayWriter::volume(path, &grid(), axes).unwrap();
    for (index, block) in held.axis_chunks_iter(Axis(0), 2).enumerate().rev() {
        writer.write([0, 2 * index, 0], block.permuted_axes([2, 0, 1])).unwrap();
    }
    writer.finish(&json!({ "lambda": 0.5 })).unwrap();
}

fn listing(folder: &Path) -> Vec<std::path::PathBuf> {
    let mut files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

#[test]
fn every_format_keeps_values_and_positions() {
    let values = ramp(grid().shape());
    let turned = values.slice(s![.., ..;-1, ..]).permuted_axes([1, 0, 2]);
    for (axes, stored, spacing, origin) in [
        (Axes::OURS, values.view(), [0.5, 0.3, 2.0], [0.25, 1.4, 1.0]),
        (RTK, turned, [0.5, 2.0, 0.3], [0.25, 1.0, -2.6]),
    ] {
        for name in NAMES {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join(name);
            write(&path, &values, axes);
            assert_eq!(load(&path).unwrap(), stored, "{name}");
            assert_eq!(whole(&mut *open_volume(&path, &grid(), axes).unwrap()).unwrap(), values);
            if name != "v.npy" {
                let found = open_array(&path).unwrap().placement().unwrap();
                let pairs = found.spacing.into_iter().zip(spacing);
                let mut pairs = pairs.chain(found.origin.into_iter().zip(origin));
                assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-6), "{name}: {found:?}");
            }
            let mut files = ArrayWriter::files(&path);
            assert!(fs::read_to_string(&files[1]).unwrap().contains("\"lambda\": 0.5"));
            assert!(crate::formats::is_result(&path), "{name}");
            files.sort();
            assert_eq!(listing(folder.path()), files);
        }
    }
}

#[test]
fn an_unfinished_writer_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let values = ramp(grid().shape());
    for name in NAMES {
        let path = folder.path().join(name);
        write(&path, &values, Axes::OURS);
        let before = listing(folder.path());
        let mut writer = ArrayWriter::volume(&path, &grid(), Axes::OURS).unwrap();
        writer.write([0; 3], (-&values).view()).unwrap();
        assert_refused(writer.write([1, 0, 0], values.view()), &["outside"]);
        drop(writer);
        assert_eq!((load(&path).unwrap(), listing(folder.path())), (values.clone(), before));
    }
    let other = Grid::new([3, 4, 5], [1.0; 3]).unwrap();
    assert_refused(open_volume(&folder.path().join("v.npy"), &other, Axes::OURS), &["[3, 5, 4]"]);
}

#[test]
fn a_bad_target_is_refused_at_once() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("folder.npy")).unwrap();
    for (name, shape, cause) in [
        ("folder.npy", [1; 3], "is a folder"),
        ("new.npy/", [1; 3], "is a folder"),
        ("absent/v.npy", [1; 3], "does not exist"),
        ("v.png", [1; 3], "extension"),
        ("v.nii", [1, 1, 40_000], "use .mha"),
        ("v.tif", [1, 40_000, 40_000], "use .mha"),
        ("v.npy", [1 << 20; 3], "no room"),
    ] {
        assert_refused(ArrayWriter::projections(&folder.path().join(name), shape), &[name, cause]);
    }
    assert_eq!(listing(folder.path()).len(), 1);
}

#[cfg(unix)]
#[test]
fn links_and_permissions_are_kept() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let [link, target, usual] = ["link", "target", "usual"].map(|name| folder.path().join(name));
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    let save = |text: &str| {
        let mut file = AtomicFile::create(&link)?;
        file.write_all(text.as_bytes())?;
        file.commit()
    };
    symlink("target", &link).unwrap();
    fs::write(&usual, "").unwrap();
    save("first").unwrap();
    assert_eq!(mode(&target), mode(&usual));

    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    save("second").unwrap();
    assert!(link.is_symlink() && mode(&target) == 0o640);
    fs::set_permissions(&target, fs::Permissions::from_mode(0o440)).unwrap();
    assert_refused(save("third"), &["read-only"]);
    assert_eq!(fs::read_to_string(&target).unwrap(), "second");
}

#[cfg(unix)]
#[test]
fn a_tiff_beyond_4_gb_is_one_run_after_one_directory() {
    use std::os::unix::fs::FileExt;

    let shape = [1100, 1000, 1000];
    let stack = TiffStack::imagej(&Image::new(shape, None, Number::F32)).unwrap();
    assert_eq!(stack.trailer().count(), 0);
    // The file is sparse.
    let file = tempfile::Builder::new().suffix(".tif").tempfile().unwrap();
    let header = stack.header();
    file.as_file().write_all_at(&header, 0).unwrap();
    let last = header.len() as u64 + 4_400_000_000 - 4;
    file.as_file().write_all_at(&7_f32.to_le_bytes(), last).unwrap();

    let (mut reader, mut corner) = (open_array(file.path()).unwrap(), Array3::zeros([1, 1, 2]));
    reader.read([1099, 999, 998], corner.view_mut()).unwrap();
    assert_eq!((reader.shape(), corner.as_slice().unwrap()), (shape, &[0.0, 7.0][..]));
}

#[test]
fn integers_read_back_as_the_values_that_they_stand_for() {
    let values = ramp(grid().shape()) * 0.01 - 0.2;
    for name in NAMES.into_iter().chain(["slices/"]) {
        for (dtype, range, step) in
            [(Dtype::U16, "auto", 0.59 / 65535.0), (Dtype::U8, "0:0.255", 0.001)]
        {
            let folder = tempfile::tempdir().unwrap();
            let (path, encoding) =
                (folder.path().join(name), Encoding { dtype, range: range.parse().ok() });
            let mut writer =
                ArrayWriter::encoded_volume(&path, &grid(), Axes::OURS, encoding).unwrap();
            writer.write([0; 3], values.view()).unwrap();
            writer.finish(&json!({})).unwrap();
            let expected = if range == "auto" { values.clone() } else { values.clamp(0.0, 0.255) };
            let errors = (load(&path).unwrap() - expected).abs();
            assert!(errors.iter().all(|&error| error <= 0.51 * step), "{name}, {range}: {errors}");
        }
    }
}

#[test]
fn a_folder_of_slices_replaces_only_an_earlier_one() {
    let (folder, values) = (tempfile::tempdir().unwrap(), ramp(grid().shape()));
    let path = folder.path().join("slices/");
    write(&path, &-&values, RTK);
    write(&path, &values, Axes::OURS);
    assert_eq!((load(&path).unwrap(), listing(&path).len()), (values, 3));
    fs::write(path.join("notes.txt"), "mine").unwrap();
    assert_refused(ArrayWriter::check(&path), &["notes.txt", "did not write"]);
}
