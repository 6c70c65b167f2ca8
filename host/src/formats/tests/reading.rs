use std::collections::BTreeMap;
use std::fs;

use ndarray::{Array3, Axis, ShapeBuilder, s};
use pdfw_test_support::shared_data;

use super::{assert_refused, fixture, load, ramp, whole};
use crate::formats::tiling::tiles;
use crate::formats::{
    ArrayWriter, Axes, MemoryReader, Placement, Remark, frame_files, npy, open_array, open_volume,
};

#[derive(serde::Deserialize)]
struct Answer {
    shape: Vec<usize>,
    first: f32,
    step: f32,
    placement: Option<serde_json::Value>,
}

fn answers() -> BTreeMap<String, Answer> {
    serde_json::from_slice(&fs::read(fixture("expected.json")).unwrap()).unwrap()
}

fn numbers(value: &serde_json::Value) -> Vec<f64> {
    match value.as_array() {
        Some(list) => list.iter().flat_map(numbers).collect(),
        None => vec![value.as_f64().unwrap()],
    }
}

#[test]
fn every_fixture_reads_as_its_writer_meant() {
    for (name, answer) in answers() {
        let mut reader = open_array(&fixture(&name)).unwrap();
        let shape = reader.shape();
        let dimensions = answer.shape.len().min(3);
        assert_eq!(reader.dimensions(), dimensions, "{name}");
        assert_eq!(
            shape[3 - dimensions..],
            answer.shape[answer.shape.len() - dimensions..],
            "{name}"
        );
        assert!(reader.files().iter().all(|file| file.exists()) && !reader.files().is_empty());

        let expected = ramp(shape) * answer.step + answer.first;
        assert_eq!(whole(&mut *reader).unwrap(), expected, "{name}");
        for step in [[1, 3, 17], [2, 1, 2], [3, 17, 1]] {
            let mut values = Array3::zeros(shape.f());
            values.invert_axis(Axis(1));
            for ([k, j, i], [nz, ny, nx]) in
                tiles(shape, step).collect::<Vec<_>>().into_iter().rev()
            {
                reader
                    .read([k, j, i], values.slice_mut(s![k..k + nz, j..j + ny, i..i + nx]))
                    .unwrap();
            }
            assert_eq!(values, expected, "{name} in blocks of {step:?}");
        }
        assert_refused(reader.read([0, 0, 1], expected.clone().view_mut()), &["outside"]);

        let placement = serde_json::to_value(reader.placement()).unwrap();
        for (key, expected) in answer.placement.iter().flat_map(|p| p.as_object().unwrap()) {
            let mut pairs = numbers(&placement[key]).into_iter().zip(numbers(expected));
            assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-6), "{name}: {key} in {placement}");
        }
    }
}

#[test]
fn a_cut_file_is_found_on_opening() {
    let folder = tempfile::tempdir().unwrap();
    let names =
        ["big-f4.npy", "frame.tif", "lzw.tif", "imagej-large.tif", "turned.mha", "compressed.mha"];
    for name in names.into_iter().chain(["turned.nii", "single.h5"]) {
        let (bytes, path) = (fs::read(fixture(name)).unwrap(), folder.path().join(name));
        for kept in [0, 9, bytes.len() / 2, bytes.len() - 1] {
            fs::write(&path, &bytes[..kept]).unwrap();
            assert_refused(open_array(&path), &[name]);
        }
    }
}

#[test]
fn damage_inside_a_compressed_stream_is_found_on_reading() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["compressed.mha", "compressed.nii.gz"] {
        let (mut bytes, path) = (fs::read(fixture(name)).unwrap(), folder.path().join(name));
        let near_end = bytes.len() - 20;
        bytes[near_end] ^= 1;
        fs::write(&path, bytes).unwrap();
        assert_refused(load(&path), &[name]);
    }
}

#[test]
fn what_cannot_be_read_is_named() {
    for (name, cause) in [
        ("complex.npy", "astype"),
        ("colour.tif", "grey"),
        ("palette.tif", "palette"),
        ("imagej-curve.tif", "32-bit"),
        ("jpeg.tif", "compression 7 (JPEG)"),
        ("skip.raw", "MetaImage header"),
        ("expected.json", "no known format"),
        ("absent.npy", "no such file"),
        ("frames/x*.tif", "no array file"),
        ("", "more than one series"),
    ] {
        assert_refused(open_array(&fixture(name)), &[name, cause]);
    }
    assert_refused(open_array(&fixture("t*.tif")), &["pixels"]);
}

#[test]
fn a_header_s_remarks_are_passed_on() {
    let remarks = |name| open_array(&fixture(name)).unwrap().remarks();
    let is_mixed = |it: &Remark| matches!(it, Remark::Mixed(text) if text.contains("2 channels"));
    assert!(["hyperstack.tif", "channels.ome.tif"].iter().all(|name| is_mixed(&remarks(name)[0])));
    for name in ["orientation-4.tif", "white-plain.tif", "top-first.mrc"] {
        assert!(matches!(remarks(name)[..], [Remark::Applied(_)]), "{name}");
    }
    assert!(remarks("imagej-signed.tif").is_empty() && remarks("imagej-white.tif").is_empty());
}

#[test]
fn colour_is_refused_when_it_is_met() {
    assert_refused(load(&fixture("colour.png")), &["colour.png", "grey"]);
}

#[test]
fn a_volume_is_turned_as_its_header_says() {
    let folder = tempfile::tempdir().unwrap();
    let (path, values) = (folder.path().join("v.mha"), ramp([2, 3, 4]));
    let grid = crate::Grid::new([2, 3, 4], [1.0; 3]).unwrap();
    for (matrix, stored) in [
        ("-1 0 0 0 -1 0 0 0 1", values.slice(s![.., ..;-1, ..;-1])),
        // The fastest index runs down z, the next along x, and the slowest along y.
        ("0 0 -1 1 0 0 0 1 0", values.slice(s![..;-1, .., ..]).permuted_axes([1, 2, 0])),
        ("0.8 0.6 0 -0.6 0.8 0 0 0 1", values.view()),
    ] {
        let (nz, ny, nx) = stored.dim();
        let header = format!(
            "DimSize = {nx} {ny} {nz}\nOffset = 1 1 1\nTransformMatrix = {matrix}\n\
             ElementType = MET_FLOAT\nElementDataFile = LOCAL\n"
        );
        let numbers = stored.iter().flat_map(|value| value.to_le_bytes());
        fs::write(&path, header.bytes().chain(numbers).collect::<Vec<_>>()).unwrap();
        let opened = open_volume(&path, &grid, Axes::OURS);
        if matrix.starts_with("0.8") {
            assert_refused(opened, &["v.mha", "askew"]);
        } else {
            assert_eq!(whole(&mut *opened.unwrap()).unwrap(), values, "{matrix}");
        }
    }
}

#[test]
fn a_header_is_not_believed_beyond_the_limits_or_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("claim.npy");
    for (shape, cause) in [([1 << 20; 3], "limits"), ([1 << 13; 3], "cut short"), ([0; 3], "empty")]
    {
        fs::write(&path, npy::header(shape, crate::formats::Number::F32)).unwrap();
        assert_refused(open_array(&path), &[cause]);
    }
}

#[test]
fn a_header_typed_on_windows_reads_like_a_clean_one() {
    let folder = tempfile::tempdir().unwrap();
    fs::copy(fixture("skip.raw"), folder.path().join("Noix séchée.RAW")).unwrap();
    let text = "\u{feff}# by hand\r\n\r\nndims=3\r\n DIMSIZE\t= 5, 4, 3\r\nElementSpacing = 0,5 1 2\r\n\
                elementtype = met_ushort\r\nElementDataFile = \"D:\\scans\\noix séchée.raw\" \r\n\
                HeaderSize = 17\r\nElementByteOrderMSB = TRUE";
    let path = folder.path().join("typed.MHD");
    fs::write(&path, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    assert_eq!(load(&path).unwrap(), load(&fixture("skip.mhd")).unwrap());
    let placement = Placement { spacing: [0.5, 1.0, 2.0], ..Placement::default() };
    assert_eq!(open_array(&path).unwrap().placement(), Some(placement));
}

#[test]
fn frames_come_in_natural_order_without_hidden_files() {
    let folder = tempfile::Builder::new().prefix("scan [1] é").tempdir().unwrap();
    let names = ["f_1.tif", "f_002.tif", "F_10.TIF", "f_0011.tif", "f_100.tif"];
    for name in names.iter().chain(&["._f_1.tif", "notes.txt"]) {
        fs::write(folder.path().join(name), "").unwrap();
    }
    for path in [folder.path(), &folder.path().join("*.tif")] {
        assert_eq!(frame_files(path).unwrap(), names.map(|name| folder.path().join(name)));
    }
}

#[test]
fn a_large_file_gives_planes_across_any_axis() {
    let folder = tempfile::tempdir().unwrap();
    let values = ramp([37, 45, 410]);
    let path = folder.path().join("large.npy");
    let mut writer = ArrayWriter::projections(&path, values.dim().into()).unwrap();
    writer.write([0; 3], values.view()).unwrap();
    writer.finish(&serde_json::Value::Null).unwrap();
    let memory = Box::new(MemoryReader(values.clone().into()));
    for mut reader in [open_array(&path).unwrap(), memory] {
        for axis in [2, 1, 0] {
            for (index, plane) in values.axis_chunks_iter(Axis(axis), 1).enumerate() {
                let (mut origin, mut read) = ([0; 3], Array3::zeros(plane.dim()));
                origin[axis] = index;
                reader.read(origin, read.view_mut()).unwrap();
                assert_eq!(read, plane);
            }
        }
    }
}

#[test_with::path(../shared/data)]
#[test]
fn real_files_have_the_sums_that_their_own_libraries_give() {
    for (name, shape, sum) in [
        ("tooth/tooth.h5:/exchange/data", [181, 2, 640], 4749233396.5),
        ("diamond/scan.nx:/entry0000/instrument/detector/data", [93, 135, 160], 44660941355.0),
        ("diamond/tiffs", [91, 135, 160], 43855413871.0),
        ("diamond/flat_00001.tiff", [1, 135, 160], 803416747.0),
        ("tilt-series/HAADF.mrc", [77, 256, 256], -139521390188.0),
        ("tilt-series/serialem/test_001.mrc", [2, 1024, 1024], 8569026937.0),
        ("zeiss/txrm_test_chip_tomo.txrm", [7, 256, 256], 39490161.0),
        ("head/head.mha", [93, 64, 64], 193392317.0),
        ("rtk/walnut_rtk_fdk.mhd", [128, 128, 128], 18913.692033),
    ] {
        let values = load(&shared_data(name)).unwrap();
        assert_eq!(values.shape(), shape, "{name}");
        let found: f64 = values.iter().map(|&value| f64::from(value)).sum();
        assert!((found / sum - 1.0).abs() < 1e-9, "{name}: {found}");
    }
}
