//! Files that RTK wrote.

use ndarray::s;
use pdfw_test_support::shared_data;

use crate::{Desk, Image, relative_error};

#[test_with::path(../shared/data)]
#[test]
fn the_walnut_is_rtk_s_fdk_in_rtk_s_coordinates() {
    let desk = Desk::new();
    let theirs = Image::read(&shared_data("rtk/walnut_rtk_fdk.mhd"));
    let ours =
        desk.fbp(desk.scan_file(shared_data("rtk/walnut_projections.mha"), [128; 3], 0.3), "");
    for (a, b) in [(&ours.origin, &theirs.origin), (&ours.spacing, &theirs.spacing)] {
        assert!(a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-9), "{a:?} and {b:?}");
    }
    let seen = s![20..108, 10..118, 20..108];
    let error = relative_error(ours.values.slice(seen), theirs.values.slice(seen));
    assert!(error < 0.02, "{error}");

    let from = |name: &str| desk.run("inspect", shared_data(name), "").0["geometry"].clone();
    assert_eq!(from("rtk/walnut_geometry.xml"), from("rtk/walnut_projections.mha"));
}

#[test_with::path(../shared/data)]
#[test]
fn the_ellipsoid_comes_back_in_its_place_under_offsets_and_tilts() {
    let desk = Desk::new();
    let scan = desk.scan_file(shared_data("rtk/offsets_tilts_geometry.xml"), [40; 3], 4.0);
    let image = desk.fbp(scan, "");
    let inside: Vec<_> = image.values.indexed_iter().filter(|(_, value)| **value > 0.01).collect();
    let mean = |of: &dyn Fn([f64; 3]) -> f64| {
        inside.iter().map(|(at, _)| of(image.position(*at))).sum::<f64>() / inside.len() as f64
    };
    for (axis, (centre, semi_axis)) in
        [(10.0, 60.0), (-20.0, 40.0), (15.0, 30.0)].into_iter().enumerate()
    {
        let found = mean(&|position| position[axis]);
        let reach = (5.0 * mean(&|position| (position[axis] - found).powi(2))).sqrt();
        assert!(
            (found - centre).abs() < 1.0 && (reach - semi_axis).abs() < 2.0,
            "{found} ± {reach}"
        );
    }
    let core = image.values.slice(s![21..26, 12..18, 18..27]).mean().unwrap();
    assert!((core - 0.02).abs() < 0.001, "{core}");
}

#[test_with::path(../shared/data)]
#[test]
fn a_geometry_without_its_image_can_be_inspected() {
    for (name, beam) in [("parallel", "parallel"), ("helical_cylindrical", "cone")] {
        let xml = shared_data(&format!("rtk/{name}_geometry.xml"));
        let (record, messages) = Desk::new().run("inspect", xml, "");
        assert!(
            record["geometry"]["beam"] == beam && messages.contains("no MetaImage"),
            "{messages}"
        );
    }
}
