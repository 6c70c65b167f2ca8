//! What a scan does not say, and its frames or its angles show.

use super::*;
use crate::progress::Watch;
use crate::scan::Mode;
use crate::{Detector, Orbit};

const FAN: &str = "[projections]\nfile = 'p.npy'\n[geometry]\nbeam = 'fan'\nsource_to_axis = 100\n\
                   source_to_detector = 200\nangles = { step = 4 }\n[detector]\ncolumn_pitch = 2\n";

/// Half a turn in steps of 1°, on 64 columns that see this `width` of an object 42 wide.
fn half_turn(width: usize) -> Array3<f32> {
    let orbit = Orbit::parallel((0..180).map(f64::from).collect());
    project(&Geometry::new(&orbit, &Detector::new(2, 64, width as f64 / 64.0)).unwrap())
}

fn as_stated(scan: &Scan) -> Result<Scan> {
    scan.calibrated_as(Mode::AsStated, 1, &mut Watch::default())
}

#[test]
fn an_unstated_axis_and_direction_are_found_and_stated_ones_are_kept() {
    let folder = Folder::new();
    for (axis, direction) in
        [(31.5, "forward"), (35.0, "forward"), (31.5, "reversed"), (28.0, "reversed")]
    {
        folder.npy("p.npy", &Array3::zeros([90, 2, 64]));
        let real = flags(&format!("--centre {axis} --direction {direction}"));
        let real = Scan::open_with(folder.write("scan.toml", FAN), &real).unwrap();
        folder.npy("p.npy", &noisy(project(real.geometry()), 0.005));

        let scan = folder.open(FAN).unwrap();
        let found = scan.calibrated().unwrap();
        let [own, right] = [&found, &real].map(|it| it.geometry().views[7].middle);
        assert!(own.distance(right) < 0.4, "{axis}, {direction}: {own} for {right}");
        assert_eq!(found.geometry() == scan.geometry(), (axis, direction) == (31.5, "forward"));
        assert_eq!(as_stated(&scan).unwrap().geometry(), scan.geometry());
        let typed = flags("--centre 31.5 --direction forward");
        let typed = Scan::open_with(folder.write("scan.toml", FAN), &typed).unwrap();
        match typed.calibrated() {
            Ok(kept) if (axis, direction) == (31.5, "forward") || direction == "reversed" => {
                assert_eq!(kept.geometry(), scan.geometry())
            }
            refused => assert_refused(refused, &["--calibrate=false"]),
        }
    }
}

#[test]
fn counts_are_not_taken_for_line_integrals() {
    let (folder, truth) = (Folder::new(), half_turn(64));
    folder.npy("p.npy", &truth.mapv(|b| 9000.0 * (-b).exp()));
    let scan = folder.parallel("[preprocessing]\nrings = false\nhot_pixels = false").unwrap();
    assert_close(&read(&scan).unwrap(), &truth, 1e-4);
    assert_refused(as_stated(&scan), &["--values counts"]);
    assert_eq!(
        read(&folder.parallel("values = 'line-integrals'").unwrap()).unwrap()[[0; 3]],
        9000.0
    );
}

#[test]
fn counts_without_a_flat_need_some_air() {
    let folder = Folder::new();
    for (width, has_air) in [(24, false), (44, true), (50, true), (64, true)] {
        folder.npy("p.npy", &noisy(half_turn(width), 0.003).mapv(|b| 9000.0 * (-b).exp()));
        let outcome = folder.parallel("values = 'counts'").unwrap().calibrated();
        if has_air {
            outcome.unwrap();
        } else {
            assert_refused(outcome, &["--flat"]);
        }
    }
}

#[test]
fn air_far_from_zero_is_subtracted_and_an_object_that_fills_the_view_is_not() {
    let folder = Folder::new();
    for (width, level) in [(64, 0.7), (64, 3.0), (64, -0.4), (64, 0.0), (32, 0.0)] {
        let truth = noisy(half_turn(width), 0.01);
        folder.npy("p.npy", &(&truth + level));
        let scan = folder.parallel("").unwrap();
        assert_close(&read(&scan).unwrap(), &truth, if level == 0.0 { 0.0 } else { 0.005 });
        assert_close(&read(&as_stated(&scan).unwrap()).unwrap(), &(truth + level), 0.0);
    }
}

#[test]
fn lit_darks_and_the_marks_of_gaps_do_not_count() {
    let (folder, truth) = (Folder::new(), half_turn(64));
    let mut frames = truth.mapv(|b| 100.0 + 9000.0 * (-b).exp());
    let mut flats = Array3::from_elem([1, 2, 64], 9100.0);
    for array in [&mut frames, &mut flats] {
        array.slice_mut(s![.., .., 2..4]).fill(u32::MAX as f32);
    }
    folder.npy("p.npy", &frames);
    folder.npy("f.npy", &flats);
    let keys = "flat = 'f.npy'\ndark = 'd.npy'\n[preprocessing]\nrings = false\nhot_pixels = false";
    let darks = |levels: [f32; 4]| Array3::from_shape_fn([4, 2, 64], |(at, _, _)| levels[at]);
    folder.npy("d.npy", &darks([9100.0, 3000.0, 100.0, 100.0]));
    assert_close(&read(&folder.parallel(keys).unwrap()).unwrap(), &truth, 1e-4);
    folder.npy("d.npy", &darks([8000.0; 4]));
    assert_refused(read(&folder.parallel(keys).unwrap()), &["d.npy", "beam on", "--dark"]);
}

#[test]
fn angles_in_radians_or_wrapped_are_mended_and_still_ones_are_refused() {
    let folder = Folder::new();
    folder.npy("p.npy", &ramp([12, 2, 5]));
    let open =
        |keys: &str| folder.open(&format!("{PARALLEL}{keys}\n[projections]\nfile = 'p.npy'"));
    let last = |keys: &str| open(keys).unwrap().described().degrees.as_ref().unwrap()[11];
    assert!((last("angles = { step = 0.2617993878 }") - 165.0).abs() < 1e-6);
    assert_eq!(last("angles = { step = 0.2 }"), 0.2 * 11.0);
    let wrapped = format!("angles = {:?}", Vec::from_iter((0..12).map(|view| view * 90 % 360)));
    assert_eq!([last(&wrapped), last(&format!("{wrapped}\nfeed = 2"))], [270.0, 990.0]);
    assert_refused(open("angles = { start = 5, step = 0 }"), &["angle 5°", "--angles"]);
    let typed = Scan::open_with(folder.0.path().join("p.npy"), &flags("--angles 0:3.1416"));
    assert_refused(typed, &["--angle-unit"]);
}
