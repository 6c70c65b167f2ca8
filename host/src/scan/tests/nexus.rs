use pdfw_test_support::shared_data;

use super::vendors::{assert_is_the_ramp, fixture};
use super::*;
use crate::scan::frames::sources::FlatGroup;

fn entry(name: &str) -> Scan {
    assert_is_the_ramp(&fixture(&format!("entries.nx:/{name}")), "--values line-integrals")
}

fn pitch(scan: &Scan) -> f32 {
    scan.geometry().views[0].u.length() as f32
}

#[test]
fn flips_are_undone_in_each_of_their_conventions() {
    for name in ["flipped", "esrf", "mcstas"] {
        entry(name);
    }
}

#[test]
fn the_pitch_is_that_at_the_sample() {
    assert_eq!([pitch(&entry("lens")), pitch(&entry("narrow"))], [0.65e-3, 6.5e-3 / 25.0]);
}

#[test]
fn a_sample_that_moves_takes_the_rays_with_it() {
    // A third of a micrometre for each degree.
    let helix = entry("helix");
    let heights = [0, 4].map(|view| helix.geometry().views[view].middle.z);
    assert!((heights[1] - heights[0] - 0.03).abs() < 1e-9, "{heights:?}");
    let jitter = Scan::open(fixture("entries.nx:/jitter")).unwrap();
    let shifts = [0, 1, 4].map(|view| jitter.described().description.detector.shift(view));
    assert_eq!(shifts, [[0.0, 0.0], [1.0, 0.0], [-0.5, 0.0]]);
}

#[test]
fn of_several_entries_one_with_projections_is_read_and_another_is_offered() {
    let (scan, log) = logged(|| Scan::open(fixture("entries.nx")));
    assert!(log.contains("there are 7 scans") && log.contains("entries.nx:/flipped"), "{log}");
    assert_eq!(scan.unwrap().geometry().shape(), [8, 2, 5]);
    assert_refused(Scan::open(fixture("entries.nx:/a_darks")), &["image_key 0"]);
}

#[test]
fn flats_keep_their_place_in_the_scan() {
    let scan = Scan::open(fixture("linked.nxs")).unwrap();
    let expected = [FlatGroup { frames: 0..1, view: -0.5 }, FlatGroup { frames: 1..2, view: 7.5 }];
    assert_eq!(scan.described().sources().unwrap().flat_groups, expected);
}

#[test]
fn dxchange_s_pixel_size_is_used() {
    assert_eq!(pitch(&assert_is_the_ramp(&fixture("pixel-size.h5"), "")), 1.3e-3);
    for (size, expected) in [("auto", 1.3e-3), ("0.5", 0.5), ("1", 1.0)] {
        assert_eq!(
            pitch(&assert_is_the_ramp(&fixture("pixel-size.h5"), &format!("--pixel-size {size}"))),
            expected
        );
    }
    assert_refused(
        Scan::open_with(fixture("radians.h5"), &flags("--pixel-size auto")),
        &["no pixel size"],
    );
}

#[test_with::path(../shared/data)]
#[test]
fn diamond_s_diad_file_is_found_behind_its_dangling_links() {
    let scan = Scan::open(shared_data("diad/k11-18014.nxs")).unwrap();
    let (record, degrees) = (scan.record(), scan.described().degrees.as_ref().unwrap());
    let frames = ["frames", "flat_frames", "dark_frames"].map(|key| &record["projections"][key]);
    assert_eq!(frames, ["100:3101", "0:50, 3101:3151", "50:100, 3151:3201"]);
    assert!((degrees[0] - 90.0).abs() < 0.1 && (degrees[3000] - 270.0).abs() < 0.1);
}
