use std::path::Path;

use pdfw_test_support::shared_data;

use super::*;
use crate::scan::Inspection;

pub(super) fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/scans/fixtures").join(name)
}

/// Checks the frames and angles that every fixture holds, and that its scan file gives them too.
pub(super) fn assert_is_the_ramp(path: &Path, line: &str) -> Scan {
    let (folder, preparation) = (Folder::new(), flags(&format!("--centre 2 {line}")));
    let text = Inspection::of(path, &preparation).unwrap().scan_file(folder.0.path()).unwrap();
    let scans = [Scan::open_with(path, &preparation).unwrap(), folder.open(&text).unwrap()];
    for scan in &scans {
        assert_close(&read(scan).unwrap(), &ramp([8, 2, 5]), 1e-5);
        let mut degrees = scan.described().degrees.iter().flatten().zip(0..);
        assert!(
            degrees.all(|(angle, view)| (angle - 22.5 * f64::from(view)).abs() < 1e-9),
            "{text}"
        );
    }
    assert_eq!(scans[0].geometry(), scans[1].geometry());
    scans[0].clone()
}

#[test]
fn dxchange_in_sinogram_order_with_unmarked_radians() {
    let (_, log) = logged(|| assert_is_the_ramp(&fixture("radians.h5"), ""));
    assert!(log.contains("read as radians"), "{log}");
    assert_is_the_ramp(&fixture("radians.h5"), "--angle-unit radians");
}

#[test]
fn dxchange_without_angles_flats_or_darks() {
    assert_refused(Scan::open(fixture("no-angles.h5")), &["no-angles.h5", "--angles 0:180"]);
    assert_is_the_ramp(&fixture("no-angles.h5"), "--angles 0:180");
    let partial = Inspection::of(&fixture("no-angles.h5"), &flags("")).unwrap();
    assert!(partial.scan_file("".as_ref()).unwrap().contains("# angles ="));
}

#[test]
fn a_dangling_link_to_the_frames_is_named() {
    assert_refused(Scan::open(fixture("dangling.h5")), &["dangling link", "gone.h5"]);
}

#[test]
fn nxtomo_behind_links_with_an_invalid_frame() {
    let scan = assert_is_the_ramp(&fixture("linked.nxs"), "--flat-drift=false");
    assert!((scan.geometry().views[0].u.length() - 0.0065).abs() < 1e-12);
}

#[test]
fn a_folder_gives_up_its_flats_darks_and_angles() {
    let folder = Folder::new();
    for (frame, number) in ramp([8, 2, 5]).outer_iter().zip(5..) {
        folder
            .npy(&format!("tomo/Reflex {number}.npy"), &frame.mapv(|b| 10.0 + 900.0 * (-b).exp()));
    }
    for (name, level) in [("Flat_before_1", 900.0), ("Flat_later_1", 920.0), ("darks/img1", 10.0)] {
        folder.npy(&format!("{name}.npy"), &Array3::from_elem([1, 2, 5], level));
    }
    folder.write("Angles.csv", "0;22,5;45;67,5;90;112,5;135;157,5");
    assert_is_the_ramp(folder.0.path(), "--flat-drift=false");
    folder.npy("other scan/flat.npy", &Array3::from_elem([1, 2, 5], 1.0));
    assert_is_the_ramp(&folder.0.path().join("tomo"), "--flat-drift=false");

    // A folder with a name of its own is a scan of its own, and borrows nothing from above.
    fs::rename(folder.0.path().join("tomo"), folder.0.path().join("bone")).unwrap();
    assert_refused(Scan::open(folder.0.path().join("bone")), &["angles are missing"]);
}

#[test]
fn projections_are_told_from_their_flat_whatever_they_are_called() {
    for (prefix, flat) in [("", "flat"), ("img_", "img_flat"), ("white_rat_", "flat")] {
        let folder = Folder::new();
        for (frame, number) in ramp([8, 2, 5]).outer_iter().zip(5..) {
            folder.npy(&format!("{prefix}{number}.npy"), &frame.mapv(|b| 900.0 * (-b).exp()));
        }
        folder.npy(&format!("{flat}.npy"), &Array3::from_elem([1, 2, 5], 900.0));
        for path in [folder.0.path().into(), folder.0.path().join(format!("{prefix}7.npy"))] {
            assert_is_the_ramp(&path, "--angles 0:180");
        }
    }
}

#[test]
fn bare_frames_are_told_to_be_counts_or_line_integrals() {
    let folder = Folder::new();
    let detector = crate::Detector::new(2, 64, 1.0);
    let whole =
        project(&Geometry::new(&crate::Orbit::parallel(vec![0.0, 90.0]), &detector).unwrap());
    for truth in [whole.clone(), whole.slice_move(s![.., .., 28..])] {
        for (frames, values) in [
            (truth.clone(), "line-integrals"),
            (&truth * 50_000.0, "line-integrals"),
            (truth.mapv(|b| (-b).exp()), "counts"),
            (truth.mapv(|b| 4000.0 * (-b).exp()), "counts"),
        ] {
            folder.npy("p.npy", &frames);
            let scan =
                Scan::open_with(folder.0.path(), &flags("--angles 0:180 --centre 9")).unwrap();
            assert_eq!(scan.calibrated().unwrap().record()["projections"]["values"], values);
        }
    }
}

/// An RTK scan of two frames of 3 rows and 4 columns, with these lines in the image's header.
fn rtk_scan(folder: &Folder, header: &str, tilt: f64) -> Result<Scan> {
    let header = format!(
        "NDims = 3\nDimSize = 4 3 2\nElementType = MET_FLOAT\n{header}\nElementDataFile = LOCAL\n"
    );
    let values = ramp([2, 3, 4]).into_iter().flat_map(f32::to_le_bytes);
    folder.write("p.mha", header.bytes().chain(values).collect::<Vec<_>>());
    Scan::open(folder.write(
        "g.xml",
        format!(
            "<RTKThreeDCircularGeometry version=\"3\"><InPlaneAngle>{tilt}</InPlaneAngle>\
             <SourceToIsocenterDistance>100</SourceToIsocenterDistance>\
             <SourceToDetectorDistance>150</SourceToDetectorDistance>\
             <Projection><GantryAngle>0</GantryAngle><ProjectionOffsetX>7</ProjectionOffsetX></Projection>\
             <Projection><GantryAngle>90</GantryAngle></Projection></RTKThreeDCircularGeometry>"
        ),
    ))
}

#[test]
fn a_transformed_metaimage_stands_upright_with_each_value_on_its_ray() {
    let folder = Folder::new();
    for [a, b, c, d] in
        [[1.0, 0.0, 0.0, 1.0], [1.0, 0.0, 0.0, -1.0], [-1.0, 0.0, 0.0, -1.0], [0.0, -1.0, 1.0, 0.0]]
    {
        let header = format!(
            "ElementSpacing = 2 3 1\nOffset = 5 -4 0\nTransformMatrix = {a} {b} 0 {c} {d} 0 0 0 1"
        );
        let scan = rtk_scan(&folder, &header, 0.01).unwrap();
        assert!(scan.axes().are_rtk);
        assert!(
            scan.geometry()
                .views
                .iter()
                .all(|view| view.v.normalize().abs_diff_eq(Vector::Z, 1e-12))
        );
        let values = read(&scan).unwrap();
        for ((_, j, i), value) in ramp([2, 3, 4]).indexed_iter().filter(|(at, _)| at.0 == 1) {
            let ((_, row, column), _) =
                values.indexed_iter().find(|(_, found)| *found == value).unwrap();
            let (i, j) = (2.0 * i as f64, 3.0 * j as f64);
            let pixel = Vector::new(-50.0, 7.0 + 5.0 + a * i + c * j, -4.0 + b * i + d * j);
            let (source, direction) = scan.geometry().ray(1, row as f64, column as f64);
            assert!(direction.abs_diff_eq((pixel - source).normalize(), 1e-9), "{header}");
        }
    }
}

#[test]
fn rtk_s_unsigned_projections_are_counts() {
    let folder = Folder::new();
    rtk_scan(&folder, "", 0.0).unwrap();
    for (kind, are_counts) in [("MET_USHORT", true), ("MET_SHORT", false)] {
        let header =
            format!("NDims = 3\nDimSize = 4 3 2\nElementType = {kind}\nElementDataFile = LOCAL\n");
        let scan = Scan::open(folder.write("p.mha", header + &"a".repeat(48))).unwrap();
        assert_eq!(scan.described().description.holds_counts(), are_counts);
    }
}

#[test]
fn a_format_that_is_not_read_is_named() {
    let folder = Folder::new();
    for (name, contents, words) in [
        ("scan.dm4", &b"\0\0\0\x04\0"[..], "Gatan"),
        ("scan.nrrd", b"NRRD0004\ntype: float\n", "NRRD"),
        ("scan.cfg", b"Distance: 7\n", "format is not one that is read"),
        ("scan.txt", b"[geometry]\nbeam = cone\n", "line 2"),
    ] {
        assert_refused(Scan::open(folder.write(name, contents)), &[name, words]);
    }
    folder.write("frames/a_1.edf", "{");
    assert_refused(Scan::open(folder.0.path().join("frames")), &["a_1.edf", "nxtomomill"]);
}

#[test_with::path(../shared/data)]
#[test]
fn rtk_rays_land_where_rtk_s_own_matrices_put_them() {
    for name in ["offsets_tilts", "parallel", "helical_cylindrical", "walnut"] {
        let (folder, xml) = (
            Folder::new(),
            fs::read_to_string(shared_data(&format!("rtk/{name}_geometry.xml"))).unwrap(),
        );
        let matrices: Vec<Vec<f64>> = (xml.split("<Matrix>").skip(1))
            .map(|text| {
                text.split_whitespace().take(12).map(|word| word.parse().unwrap()).collect()
            })
            .collect();
        let header = format!(
            "NDims = 3\nDimSize = 41 31 {}\nElementSpacing = 4 2 1\nOffset = -70 -20 0\n\
             ElementType = MET_UCHAR\nElementDataFile = LOCAL\n",
            matrices.len()
        );
        folder.write("g.xml", &xml);
        let scan =
            Scan::open(folder.write("p.mha", header + &"a".repeat(41 * 31 * matrices.len())))
                .unwrap();
        for (view, matrix) in matrices.iter().enumerate() {
            let (point, direction) = scan.geometry().ray(view, 30.0, 40.0);
            let on_ray = point + direction * 123.0;
            let rtk = [on_ray.x, on_ray.z, -on_ray.y, 1.0];
            let [u, v, w] =
                [0, 4, 8].map(|row| (0..4).map(|at| matrix[row + at] * rtk[at]).sum::<f64>());
            // The matrix is that of the plane that touches a cylinder.
            let turn = if name.contains("cylindrical") { 90.0 / 1085.6 } else { 1e-9_f64 };
            let expected = [90.0 * turn.tan() / turn, 40.0 / turn.cos()];
            assert!((u / w - expected[0]).hypot(v / w - expected[1]) < 1e-6, "{name}, view {view}");
        }
    }
}

#[test_with::path(../shared/data)]
#[test]
fn real_headers_are_understood_without_their_frames() {
    let open = |name: &str| Scan::open(shared_data(name)).unwrap();
    let lego = open("nikon/Lego_alignment test_1.xtekct");
    assert_eq!(lego.geometry().shape(), [1570, 1000, 1000]);
    let degrees = lego.described().degrees.as_ref().unwrap();
    assert!((degrees[1569] - (40.20631 + 360.8379 - 0.0342)).abs() < 1e-9);
    assert_refused(lego.frames(), &["Lego_alignment test_1_*.tif"]);
    // The angle file beside this header belongs to the other scan.
    assert_eq!(open("nikon/settings.xtekct").geometry().shape(), [3142, 2000, 2000]);

    let (skyscan, log) = logged(|| open("skyscan"));
    assert!(log.contains("2 connected parts"), "{log}");
    assert_eq!(skyscan.geometry().shape(), [471, 896, 1075]);
    // The log's own "Cone-beam Angle Horiz.(deg)".
    let [left, right] = [-0.5, 1074.5].map(|column| skyscan.geometry().ray(0, 527.5, column).1);
    assert!((left.angle_between(right).to_degrees() - 6.069781).abs() < 1e-4);
}
