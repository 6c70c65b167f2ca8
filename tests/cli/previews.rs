//! `pdfw preview`, `--try` and `--slices`.

use std::fs;

use pdfw_test_support::lab::{Lab, Setting};
use serde_json::json;

use crate::lab;

/// How far the slices in `part.npy` are from those of `whole.npy` that start at `first`.
fn apart(lab: &Lab, first: usize, slice_len: usize) -> f32 {
    let (part, whole) = (lab.values("part.npy"), lab.values("whole.npy"));
    let pairs = || part.iter().zip(&whole[first * slice_len..]);
    let squares: f32 = pairs().map(|(found, expected)| (found - expected).powi(2)).sum();
    (squares / pairs().map(|(_, expected)| expected * expected).sum::<f32>()).sqrt()
}

#[test]
fn slices_are_those_of_the_whole_volume() {
    for setting in [Setting::CONE, Setting::PARALLEL, Setting::FAN, Setting::HELIX] {
        let lab = lab().small(setting);
        // FBP of a slice depends on no other. The solves differ in how they model the rest.
        for (options, tolerance) in
            [("--algorithm fbp", 1e-4), ("--lambda 300 --iterations 60 --pad", 0.05)]
        {
            let whole = lab.run(&format!("reconstruct scan.toml {options} -o whole.npy"));
            let part =
                lab.run(&format!("reconstruct scan.toml {options} --slices 8:10 -o part.npy"));
            let dz = whole["grid"]["dz"].as_f64().unwrap();
            assert_eq!(part["grid"]["nz"], 2);
            assert!((part["grid"]["centre"][2].as_f64().unwrap() - 2.0 * dz).abs() < 1e-9);
            let apart = apart(&lab, 8, 37 * 35);
            assert!(apart < tolerance, "{setting:?} {options}: {apart}");
        }
    }
}

#[test]
fn a_preview_is_a_page_or_a_picture_with_the_plan_of_the_whole_run() {
    let lab = lab().small(Setting::CONE);
    let found = lab.run("preview scan.toml --memory 500MB -o look.html");
    assert_eq!(found["plan"]["buffers"], lab.run("plan scan.toml --memory 500MB")["buffers"]);
    assert!(found["estimated_seconds"].as_f64().unwrap() > 0.0);
    let page = fs::read_to_string(lab.path("look.html")).unwrap();
    assert_eq!(page.matches("src=\"data:image/png;base64,iVBOR").count(), 5);
    assert!(page.contains("26 views of 46 × 14 pixels in a cone beam"));

    lab.run("preview scan.toml --history h.csv --checkpoint state -o look.PNG");
    assert!(fs::read(lab.path("look.PNG")).unwrap().starts_with(b"\x89PNG"));
    assert!(!lab.path("h.csv").exists() && !lab.path("state").exists());
}

#[test]
fn a_preview_repeats_the_warnings_on_its_page() {
    let lab =
        lab().scan(Setting(Setting::CONE.0, "centre_column = 36.0"), [60, 6, 64], [6, 30, 30]);
    lab.run("preview scan.toml --centre 31.5");
    let page = fs::read_to_string(lab.path("preview.html")).unwrap();
    let parts: Vec<_> = page.split("Warning: the data fit a rotation axis near column ").collect();
    let column: f64 = parts[1].split(' ').next().unwrap().parse().unwrap();
    assert!(parts.len() == 2 && (column - 36.0).abs() < 0.2, "{column}");
}

#[test]
fn each_slice_of_a_trial_is_labelled_with_an_option_that_works() {
    let lab = lab().small(Setting::CONE);
    for (what, count, label) in [
        ("centre", 9, "--centre 22.5"),
        ("smoothing=1,3 --iterations 2 --slices 3", 2, "--smoothing 3"),
        ("rings=true,false", 2, "--rings=false"),
    ] {
        let tried = &lab.run(&format!("preview scan.toml --try {what} -o try.html"))["tried"];
        assert_eq!(tried.as_array().unwrap().len(), count);
        assert!(tried.as_array().unwrap().contains(&json!(label)), "{tried}");
        let page = fs::read_to_string(lab.path("try.html")).unwrap();
        assert!(page.contains(&format!("<figcaption>{label}</figcaption>")));
        lab.run(&format!("plan scan.toml {label}"));
    }
}

#[test]
fn what_cannot_be_previewed_is_refused() {
    let lab = lab().small(Setting::CONE);
    for (arguments, cause) in [
        ("preview scan.toml -o look.tif", ".html or .png"),
        ("preview scan.toml --try center-of-mass", "no option --center-of-mass"),
        ("preview scan.toml --try roll", "needs values"),
        ("preview scan.toml --try smoothing=1,-1", "--smoothing is -1"),
        ("preview scan.toml --try centre --slices 14", "has 14 slices"),
        ("reconstruct scan.toml --slices 9:3 -o x.npy", "within 0:14"),
    ] {
        let message = lab.refusal(arguments);
        assert!(message.contains(cause), "{arguments}: {message}");
    }
    assert!(!lab.path("preview.html").exists());
}
