use ndarray::{Axis, s};

use super::*;
use crate::geometry::{Detector, DetectorShape, Geometry, Grid, Orbit};
use crate::scan::describe::file;

const FULL: &str = r#"version = 1

[projections]
file = "projections.npy"
values = "line-integrals"

[geometry]
beam = "cone"
source_to_axis = 541
source_to_detector = 949.075
angles = { start = 5.0, step = 3, count = 4 }
feed = 40.0

[detector]
shape = "arc"
columns = 8
rows = 6
column_pitch = 1.0239
row_pitch = 1.096436
centre_column = 3.75
centre_row = 2

[volume]
nx = 5
ny = 4
nz = 3
dx = 0.9
dy = 0.8
dz = 0.625
"#;

#[test]
fn every_key_reaches_the_geometry_before_the_projections_exist() {
    let scan = Folder::new().open(FULL).unwrap();
    let orbit = Orbit { feed: 40.0, ..Orbit::cone(541.0, 949.075, vec![5.0, 8.0, 11.0, 14.0]) };
    let detector = Detector {
        shape: DetectorShape::Arc,
        row_pitch: 1.096436,
        centre_column: 3.75,
        centre_row: 2.0,
        ..Detector::new(6, 8, 1.0239)
    };
    assert_eq!(scan.geometry(), &Geometry::new(&orbit, &detector).unwrap());
    assert_eq!(scan.grid(), Some(Grid::new([3, 4, 5], [0.625, 0.8, 0.9]).unwrap()));
    assert_refused(scan.frames(), &["projections.npy", "no such file"]);
}

#[test]
fn a_written_scan_file_says_the_same() {
    let more = "[preprocessing]\nbin = [1, 2]\ncrop_rows = '1:'\nrings = 'auto'\nair = 0.5\n";
    let text =
        FULL.replace("values =", "weights = 'poisson'\nflat = 3\ndark = 'd.tif'\nvalues =") + more;
    let description = file::parse(&text).unwrap();
    let written = file::write(&description, "".as_ref()).unwrap();
    assert_eq!(file::parse(&written).unwrap(), description, "{written}");
}

#[test]
fn each_mistake_is_named() {
    let folder = Folder::new();
    folder.npy("projections.npy", &ramp([4, 6, 8]));
    for (right, wrong, words) in [
        ("source_to_axis", "source_to_axs", &["scan.toml", "did you mean `source_to_axis`"][..]),
        ("centre_row", "Center_Row", &["did you mean `centre_row`"]),
        ("[detector]", "[detecter]", &["did you mean `detector`"]),
        ("step", "stp", &["did you mean `step`"]),
        ("feed", "row_pitch", &["belongs under [detector]"]),
        ("version = 1", "version = 2", &["only version = 1"]),
        ("\"cone\"", "\"conic\"", &["line 8", "`cone`"]),
        ("1.0239", "1,0239", &["line 18", "not a comma"]),
        ("1.0239", "nan", &["column_pitch"]),
        ("3.75", "\"middle\"", &["line 20", "auto"]),
        ("= 541", "= 1541", &["swap"]),
        ("source_to_axis = 541", "", &["`source_to_axis` is missing"]),
        ("nz = 3", "", &["nz"]),
        ("count = 4", "count = 5", &["4 views", "5 angles"]),
        ("count = 4", "count = 99999999999", &["count"]),
        ("columns = 8", "columns = 9", &["8 columns", "9 columns"]),
        ("columns = 8\nrows = 6", "columns = 6\nrows = 8", &[r#"["view", "column", "row"]"#]),
        ("\"projections.npy\"", r#""data\projections.npy""#, &["single quotes"]),
        ("\"projections.npy\"", r#""data\new.npy""#, &["single quotes"]),
        ("values =", "flat = 100\nvalues =", &["counts"]),
        ("values =", "axes = ['row', 'row', 'view']\nvalues =", &["once"]),
    ] {
        assert_refused(folder.open(&FULL.replacen(right, wrong, 1)), words);
    }
}

#[test]
fn any_axis_order_and_flips_give_the_same_frames() {
    let (folder, truth) = (Folder::new(), ramp([3, 4, 5]));
    let flipped = truth.slice(s![.., ..;-1, ..;-1]);
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        folder.npy("p.npy", &flipped.permuted_axes(order).to_owned());
        let axes = order.map(|axis| ["view", "row", "column"][axis]);
        let keys =
            format!("axes = {axes:?}\nflip_rows = true\nflip_columns = true\nweights = 'p.npy'");
        let [values, weights] = read_in_bands(&folder.parallel(&keys).unwrap(), 3).unwrap();
        assert_eq!((&values, &weights), (&truth, &truth));
    }
}

#[test]
fn a_sinogram_needs_no_row_axis() {
    let (folder, truth) = (Folder::new(), ramp([3, 1, 5]));
    let sinogram = truth.index_axis(Axis(1), 0).to_owned();
    folder.npy("p.npy", &sinogram);
    assert_eq!(read(&folder.parallel("").unwrap()).unwrap(), truth);
    folder.npy("p.npy", &sinogram.reversed_axes());
    assert_eq!(read(&folder.parallel("axes = ['column', 'view']").unwrap()).unwrap(), truth);
}

#[test]
fn frames_come_in_natural_order_from_a_windows_path() {
    let (folder, truth) = (Folder::new(), ramp([3, 2, 4]));
    for (frame, number) in truth.outer_iter().zip([1, 2, 10]) {
        folder.npy(&format!("données brutes/f{number}.npy"), &frame.to_owned());
    }
    let text =
        format!("{PARALLEL}angles = [0, 60, 120]\n[projections]\nfile = 'données brutes\\f*.npy'");
    let scan = folder.open(&text).unwrap();
    assert_eq!(read(&scan).unwrap(), truth);
    assert!(scan.reads().paths().any(|file| file.ends_with("f10.npy")));
}

#[test]
fn vectors_are_read_from_a_file_or_a_list() {
    let folder = Folder::new();
    let row = [0.0, -50.0, 0.0, 0.5, 25.0, 0.0, 1.5, 0.0, 0.0, 0.0, 0.0, 2.0];
    let detector =
        Detector { row_pitch: 2.0, centre_column: 1.5 - 1.0 / 3.0, ..Detector::new(2, 4, 1.5) };
    let expected = Geometry::new(&Orbit::cone(50.0, 75.0, vec![0.0]), &detector).unwrap();
    folder.write(
        "v.txt",
        format!("# source, middle, u, v\n{}\n", row.map(|x| x.to_string()).join(" ")),
    );
    let open = |vectors: &str| {
        folder.open(&format!(
            "[detector]\nrows = 2\ncolumns = 4\n[geometry]\nbeam = 'cone'\nvectors = {vectors}"
        ))
    };
    for vectors in ["'v.txt'", &format!("[{row:?}]")] {
        let (found, expected) =
            (open(vectors).unwrap().geometry().ray(0, 1.0, 3.0), expected.ray(0, 1.0, 3.0));
        assert!(found.0.abs_diff_eq(expected.0, 1e-12) && found.1.abs_diff_eq(expected.1, 1e-12));
    }
    assert_refused(open("[[1, 2, 3]]"), &["12"]);
}

#[test]
fn counts_become_line_integrals() {
    let (folder, truth) = (Folder::new(), ramp([3, 4, 5]));
    let dark = ramp([1, 4, 5]) * 100.0;
    let gain = ramp([1, 4, 5]) * 9000.0;
    let upside_down = |array: Array3<f32>| array.slice(s![.., ..;-1, ..]).to_owned();
    folder.npy("p.npy", &upside_down(truth.mapv(|b| (-b).exp()) * &gain + &dark));
    let flats = ndarray::concatenate![Axis(0), &gain * 0.9 + &dark, &gain * 1.1 + &dark];
    folder.npy("flat.npy", &upside_down(flats));
    folder.npy("dark.npy", &upside_down(dark).remove_axis(Axis(0)));
    let keys = "values = 'counts'\nflat = 'flat.npy'\ndark = 'dark.npy'\nflip_rows = true\nweights = 'poisson'";
    let [values, weights] = read_in_bands(&folder.parallel(keys).unwrap(), 1).unwrap();
    assert_close(&values, &truth, 1e-5);
    assert_close(&weights, &(truth.mapv(|b| (-b).exp()) * &gain / gain.mean().unwrap()), 1e-5);
    assert_refused(
        read(&folder.parallel("flat = 'dark.npy'\ndark = 'flat.npy'").unwrap()),
        &["swapped"],
    );
}
