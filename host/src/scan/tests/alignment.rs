use ndarray::Axis;

use super::*;
use crate::geometry::DetectorShape;

/// A scan file for 160 columns that just cover the test object, with more lines for each table.
fn scan_file(beam: &str, [step, count]: [f64; 2], geometry: &str, detector: &str) -> String {
    let pitch = if beam == "parallel" { 0.4 } else { 0.8 };
    format!(
        "[projections]\nfile = 'p.npy'\n[geometry]\nbeam = '{beam}'\nsource_to_axis = 150\n\
         source_to_detector = 300\nangles = {{ start = 17, step = {step}, count = {count} }}\n{geometry}\n\
         [detector]\ncolumns = 160\ncolumn_pitch = {pitch}\n{detector}"
    )
}

/// Noisy projections made by one scan file, then calibrated under another.
fn calibrated(truth: &str, stated: &str) -> (Scan, String) {
    let folder = Folder::new();
    folder.npy("p.npy", &noisy(project(folder.open(truth).unwrap().geometry()), 0.01));
    logged(|| folder.open(stated).unwrap().calibrated().unwrap())
}

fn found(scan: &Scan, key: &str) -> f64 {
    scan.record()["detector"][key].as_f64().unwrap_or(0.0)
}

#[test]
fn the_axis_and_the_direction_are_found() {
    for (beam, angles, centre, shape) in [
        ("parallel", [1.0, 180.0], 88.3, DetectorShape::Flat),
        ("parallel", [2.0, 91.0], 70.75, DetectorShape::Flat),
        ("parallel", [6.0, 30.0], 83.1, DetectorShape::Flat),
        ("parallel", [0.15, 1200.0], 40.4, DetectorShape::Flat),
        ("parallel", [3.0, 120.0], 12.6, DetectorShape::Flat),
        ("fan", [2.0, 180.0], 74.2, DetectorShape::Arc),
        ("fan", [2.0, 90.0], 81.4, DetectorShape::Flat),
        ("cone", [12.0, 30.0], 85.9, DetectorShape::Flat),
        ("cone", [0.8, 236.0], 77.3, DetectorShape::Flat),
        ("cone", [2.0, 181.0], 141.35, DetectorShape::Flat),
    ] {
        for direction in ["forward", "reversed"] {
            let file = |direction: &str, centre: &str| {
                let shape = format!("{shape:?}").to_lowercase();
                let detector = format!("rows = 3\nshape = '{shape}'\ncentre_column = {centre}");
                scan_file(beam, angles, &format!("direction = '{direction}'"), &detector)
            };
            let (scan, log) =
                calibrated(&file(direction, &centre.to_string()), &file("auto", "'auto'"));
            let case = format!("{beam} {angles:?} {direction} at {centre}: {log}");
            assert!((found(&scan, "centre_column") - centre).abs() < 0.3, "{case}");
            assert!(
                beam == "parallel" || scan.record()["geometry"]["direction"] == direction,
                "{case}"
            );
        }
    }
}

#[test]
fn shuffled_views_show_the_same_axis() {
    let folder = Folder::new();
    let file = |angles: &[f64], centre: &str| {
        let detector = format!("rows = 1\ncentre_column = {centre}");
        let even = scan_file("fan", [3.0, 120.0], "", &detector);
        even.replace("{ start = 17, step = 3, count = 120 }", &format!("{angles:?}"))
    };
    let angles: Vec<_> = (0..120).map(|view| f64::from(view * 49 % 120) * 3.0 - 180.0).collect();
    let frames = project(folder.open(&file(&angles, "84.4")).unwrap().geometry());
    folder.npy("p.npy", &frames.remove_axis(Axis(1)));
    let scan = folder.open(&file(&angles, "'auto'")).unwrap().calibrated().unwrap();
    assert!((found(&scan, "centre_column") - 84.4).abs() < 0.1);
}

#[test]
fn a_roll_is_found_with_its_sign() {
    for roll in [-0.7, 0.0, 0.4, 2.0] {
        let file = |more: &str| scan_file("cone", [6.0, 60.0], "", &format!("rows = 100\n{more}"));
        let truth = file(&format!("roll = {roll}\ncentre_column = 77"));
        let (scan, log) = calibrated(&truth, &file("roll = 'auto'\ncentre_column = 'auto'"));
        assert!((found(&scan, "roll") - roll).abs() < 0.05, "{log}");
        assert!((found(&scan, "centre_column") - 77.0).abs() < 0.1, "{log}");
    }
}

#[test]
fn a_short_arc_shows_its_axis_or_says_that_it_does_not() {
    let axis = |views: f64| {
        let file = |centre: &str| {
            scan_file("parallel", [2.0, views], "", &format!("rows = 1\ncentre_column = {centre}"))
        };
        let (scan, log) = calibrated(&file("75"), &file("'auto'"));
        (found(&scan, "centre_column"), log)
    };
    let (column, log) = axis(75.0);
    // With no opposite rays, it is known to a third of a cell of the slice, which has 48.
    assert!((column - 75.0).abs() < 160.0 / 48.0 / 3.0, "{log}");
    let (column, log) = axis(30.0);
    assert!(column == 79.5 && log.contains("WARN: the rotation axis cannot"), "{log}");
}

#[test]
fn a_sound_geometry_is_left_alone() {
    for beam in ["parallel", "cone"] {
        for angles in [[3.0, 120.0], [2.0, 105.0], [15.0, 24.0], [7.0, 30.0], [2.0, 60.0]] {
            for centre in [81.25, 30.0] {
                let truth =
                    scan_file(beam, angles, "", &format!("rows = 4\ncentre_column = {centre}"));
                assert_eq!(calibrated(&truth, &truth).1, "", "{truth}");
            }
        }
    }
}

/// How far the rays are from those of the scan file `truth` within the object, in pixels.
fn misplacement(scan: &Scan, truth: &str) -> f64 {
    let truth = Folder::new().open(truth).unwrap();
    let (found, truth) = (scan.geometry(), truth.geometry());
    let pitch = truth.pitch_at_axis()[1];
    let apart = |view: usize, column: f64| {
        let [(point, along), (own, _)] = [truth, found].map(|it| it.ray(view, 0.0, column));
        let direction = found.ray(view, 0.0, column).1.normalize();
        // Where the true ray passes the axis.
        let along = along.normalize();
        let nearest = point - along * point.truncate().dot(along.truncate());
        (nearest - own).cross(direction).length() + 20.0 * along.cross(direction).length()
    };
    let rays = (0..truth.views.len()).flat_map(|view| [40.0, 120.0].map(|it| apart(view, it)));
    rays.fold(0.0, f64::max) / pitch
}

#[test]
fn a_file_is_corrected_where_the_data_contradict_it() {
    let file = |beam, angles, more: &str, centre: f64| {
        scan_file(beam, angles, more, &format!("rows = 4\ncentre_column = {centre}"))
    };
    let cone = file("cone", [3.0, 120.0], "direction = 'forward'", 81.25);
    let half = file("parallel", [2.0, 90.0], "", 81.25);
    for (truth, right, wrong, words) in [
        (&cone, "'forward'", "'reversed'", "opposite direction"),
        (&cone, "step = 3", "step = 1.5", "span 360° far better than 180°"),
        (&cone, "step = 3", "step = 2.88", "far better than 345.6°"),
        (&cone, "detector = 300", "detector = 160", "source_to_detector near"),
        (&cone, "81.25", "56", "axis near column 81"),
        (&half, "81.25", "76", "axis near column 81"),
    ] {
        let (scan, log) = calibrated(truth, &truth.replace(right, wrong));
        assert!(log.lines().count() == 1 && log.contains(words), "{wrong}: {log}");
        let error = misplacement(&scan, truth);
        assert!(error < 0.7, "{wrong}: {error} pixels; {log}");
        assert_eq!(scan.settled_options().len(), 1);
    }
}

#[test]
fn an_offset_detector_is_corrected_though_it_measures_few_rays_twice() {
    let truth =
        scan_file("fan", [3.0, 120.0], "direction = 'forward'", "rows = 1\ncentre_column = 14.3");
    for (axis, direction) in [
        ("9", "forward"),
        ("22", "forward"),
        ("79.5", "forward"),
        ("144.7", "forward"),
        ("14.3", "reversed"),
        ("19", "reversed"),
    ] {
        let (scan, log) =
            calibrated(&truth, &truth.replace("14.3", axis).replace("forward", direction));
        let error = misplacement(&scan, &truth);
        assert!(
            log.lines().count() == 1 && error < 0.5,
            "{axis}, {direction}: {error} pixels; {log}"
        );
    }
}

#[test]
fn stripes_and_noise_on_a_plain_object_change_no_geometry() {
    for seed in 0..24_u32 {
        let (beam, centre) =
            (["parallel", "fan"][seed as usize % 2], [81.25, 40.0, 120.5][seed as usize % 3]);
        let file = scan_file(
            beam,
            [9.0, 40.0],
            "direction = 'forward'",
            &format!("rows = 1\ncentre_column = {centre}"),
        );
        let folder = Folder::new();
        let geometry = folder.open(&file).unwrap().geometry().clone();
        let (radius, sigma) = (30.0 + 1.5 * f64::from(seed), [0.002, 0.05][seed as usize / 12]);
        let rod = Array3::from_shape_fn(geometry.shape(), |(view, _, column)| {
            let (point, along) = geometry.ray(view, 0.0, column as f64);
            let aside = point.cross(along.normalize()).z / radius;
            let stripe = 0.07 * pdfw_kernels::fixed::noise(column as u32, seed);
            1.6 * (1.0 - aside * aside).max(0.0).sqrt() as f32 + stripe
        });
        folder.npy("p.npy", &noisy(rod, sigma));
        let scan = folder.open(&file).unwrap().calibrated().unwrap();
        assert_eq!(scan.geometry(), &geometry, "{seed}");
    }
}

#[test]
fn a_cone_that_is_taken_for_parallel_is_found_with_its_direction() {
    let detector = "rows = 4\ncentre_column = 81.25";
    let truth = scan_file("cone", [3.0, 120.0], "direction = 'reversed'", detector);
    let (scan, log) = calibrated(&truth, &scan_file("parallel", [3.0, 120.0], "", detector));
    let error = misplacement(&scan, &truth);
    assert!(log.contains("a cone beam") && error < 0.5, "{error} pixels; {log}");
}

#[test]
fn what_is_typed_or_to_be_kept_is_never_changed() {
    let folder = Folder::new();
    let truth = scan_file("cone", [3.0, 120.0], "", "rows = 4\ncentre_column = 81.25");
    folder.npy("p.npy", &noisy(project(folder.open(&truth).unwrap().geometry()), 0.01));
    let path = folder.write("scan.toml", &truth);
    let open = |line: &str| Scan::open_with(&path, &flags(line)).unwrap();
    let kept = |scan: Scan, mode| {
        let (after, log) = logged(|| scan.calibrated_as(mode, 1, &mut Default::default()));
        assert_eq!(after.unwrap().geometry(), scan.geometry());
        log
    };
    use crate::scan::Mode::{AsStated, Automatic};
    assert!(kept(open("--centre 78"), Automatic).contains("give --centre 81.2"));
    assert_refused(open("--angles 0:180").calibrated(), &["--angles 0:360", "--calibrate=false"]);
    assert!(kept(open("--angles 0:180").only_viewed(), Automatic).contains("--angles 0:360"));
    assert_eq!(kept(open("--angles 0:180 --calibrate=false"), Automatic), "");

    folder.write("scan.toml", truth.replace("step = 3", "step = 1.5"));
    assert!(kept(open(""), AsStated).starts_with("WARN: the data fit angles that span 360°"));
    // Rows that are cut out get the geometry of the whole.
    let whole = open("").calibrated().unwrap();
    let part = open("").aligned_as(&open("").checked_part().unwrap().calibrated().unwrap());
    assert_eq!(part.unwrap().geometry(), whole.geometry());
}

#[test]
fn frames_that_drift_are_aligned() {
    let detector = "rows = 4\ncentre_column = 81.25";
    let shifts: Vec<_> = (0..120).map(|view| [f64::from(view - 60) / 20.0, 0.0]).collect();
    let file = |detector: &str| scan_file("cone", [3.0, 120.0], "", detector);
    let (scan, log) =
        calibrated(&file(&format!("{detector}\nshifts = {shifts:?}")), &file(detector));
    assert!(scan.awaits_alignment() && scan.settled_options() == ["--align"], "{log}");
}

#[test]
fn what_a_sample_decided_is_stated_for_the_rows_that_are_cut_out() {
    let file = |centre: &str| {
        scan_file("parallel", [1.0, 180.0], "", &format!("rows = 3\ncentre_column = {centre}"))
    };
    let folder = Folder::new();
    folder.npy("p.npy", &project(folder.open(&file("88.3")).unwrap().geometry()));
    let scan = folder.open(&file("'auto'")).unwrap();
    let aligned = scan.aligned_as(&scan.sample().calibrated().unwrap()).unwrap();
    let rows = aligned.cropped(1..2).calibrated().unwrap();
    let [option] = rows.settled_options() else { panic!("{:?}", rows.settled_options()) };
    let centre: f64 = option.strip_prefix("--centre ").unwrap().parse().unwrap();
    assert!((centre - 88.3).abs() < 0.3, "{option}");
}

#[test]
fn lost_and_repeated_frames_get_their_own_angles() {
    let lost = |at: &usize| !(40..47).contains(at);
    for (beam, span, taken) in [
        ("cone", 360.0, Vec::from_iter((0..120).filter(lost))),
        ("parallel", 180.0, Vec::from_iter((0..120).filter(lost))),
        ("fan", 360.0, (0..30).chain([29; 4]).chain(30..120).collect()),
        ("parallel", 180.0, [0; 6].into_iter().chain(0..120).collect()),
    ] {
        let count = taken.len() as f64;
        let stated = scan_file(beam, [span / count, count], "", "rows = 2\ncentre_column = 81.25");
        let angles: Vec<_> = taken.iter().map(|&at| 17.0 + span * at as f64 / 120.0).collect();
        let even = format!("{{ start = 17, step = {}, count = {count} }}", span / count);
        let truth = stated.replace(&even, &format!("{angles:?}"));
        let (scan, log) = calibrated(&truth, &stated);
        let error = misplacement(&scan, &truth);
        assert!(log.contains("lost or repeated") && error < 1.5, "{beam}: {error} pixels; {log}");
    }
}

#[test]
fn half_a_turn_shows_its_span() {
    for (real, stated) in [(190.0, 180.0), (180.0, 360.0)] {
        let file = |span: f64| {
            scan_file("parallel", [span / 90.0, 90.0], "", "rows = 2\ncentre_column = 81.25")
        };
        let (scan, log) = calibrated(&file(real), &file(stated));
        assert!(misplacement(&scan, &file(real)) < 0.7, "{real}° as {stated}°: {log}");
    }
}

#[test]
fn frames_in_another_order_are_refused() {
    let folder = Folder::new();
    let file = scan_file("cone", [3.0, 120.0], "", "rows = 2\ncentre_column = 81.25");
    let frames = noisy(project(folder.open(&file).unwrap().geometry()), 0.01);
    let mut by_name: Vec<usize> = (0..120).collect();
    by_name.sort_by_key(usize::to_string);
    for order in [by_name, (0..120).map(|at| at * 47 % 120).collect()] {
        folder.npy("p.npy", &frames.select(Axis(0), &order));
        assert_refused(
            folder.open(&file).unwrap().calibrated(),
            &["--angles", "--calibrate=false"],
        );
    }
}

#[test]
fn a_sample_that_slips_once_is_aligned() {
    let file = |more: &str| scan_file("cone", [3.0, 120.0], "", &format!("rows = 60\n{more}"));
    for slip in [[4.0, 0.0], [0.0, 3.0]] {
        let shifts: Vec<_> = (0..120).map(|view| if view < 50 { [0.0; 2] } else { slip }).collect();
        let (scan, log) = calibrated(&file(&format!("shifts = {shifts:?}")), &file(""));
        assert!(scan.awaits_alignment(), "{slip:?}: {log}");
    }
}

#[test]
fn an_unstated_roll_is_found_beside_a_stated_axis() {
    let file = |more: &str| {
        scan_file("cone", [6.0, 60.0], "", &format!("rows = 100\ncentre_column = 77\n{more}"))
    };
    let (scan, log) = calibrated(&file("roll = 1.5"), &file(""));
    assert!((found(&scan, "roll") - 1.5).abs() < 0.05, "{log}");
}

/// Exact line integrals of a layer of balls, which reaches this far from the axis.
fn layer_of_balls(geometry: &Geometry, reach: f64) -> Array3<f32> {
    let ball = |at: u32| {
        let (turn, part) = (2.4 * f64::from(at), (0.618 * f64::from(at)).fract());
        (
            Vector::new(turn.cos(), turn.sin(), 0.0) * 6.0 * f64::from(at).sqrt() + part * 6.0,
            1.5 + part,
        )
    };
    let balls: Vec<_> = (1..).map(ball).take_while(|it| it.0.length() < reach).collect();
    Array3::from_shape_fn(geometry.shape(), |(view, row, column)| {
        let (point, along) = geometry.ray(view, row as f64, column as f64);
        let chord = |&(centre, radius): &(Vector, f64)| {
            (radius * radius - (centre - point).cross(along).length_squared()).max(0.0).sqrt()
        };
        0.1 * balls.iter().map(chord).sum::<f64>() as f32
    })
}

#[test]
fn laminography_shows_its_axis_and_its_direction() {
    let folder = Folder::new();
    for (beam, reach) in [("parallel", 26.0), ("cone", 26.0), ("parallel", 80.0), ("cone", 80.0)] {
        let file = |direction: &str, centre: &str| {
            let orbit = format!("tilt = 35\ndirection = '{direction}'");
            scan_file(beam, [10.0, 36.0], &orbit, &format!("rows = 110\ncentre_column = {centre}"))
        };
        let truth = file("forward", "85.4");
        let exact = layer_of_balls(folder.open(&truth).unwrap().geometry(), reach);
        folder.npy("p.npy", &noisy(exact, 0.01));
        let calibrated = |file: &str| logged(|| folder.open(file).unwrap().calibrated().unwrap());
        assert_eq!(calibrated(&truth).1, "", "{beam} {reach}");
        for stated in [file("forward", "79.5"), file("reversed", "85.4"), file("forward", "'auto'")]
        {
            let (scan, log) = calibrated(&stated);
            let is_forward = scan.record()["geometry"]["direction"] == "forward";
            let error = (found(&scan, "centre_column") - 85.4).abs();
            assert!(is_forward && error < 0.5, "{beam} {reach}: {error}; {log}");
        }
    }
}
