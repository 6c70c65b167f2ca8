//! Measured scans, against the FBP of all their views and against their makers' own.

use std::io::Write;

use pdfw_test_support::lab::Lab;
use pdfw_test_support::shared_data;

use crate::lab;

/// The harness hides what a passing test prints, but not what it writes to the stream itself.
#[test]
fn the_real_scans_are_there_or_their_absence_is_announced() {
    if shared_data("").is_dir() {
        assert!(shared_data("walnut/scan.toml").is_file(), "../shared/data lacks the walnut");
    } else {
        let notice = "NO MEASURED DATA ARE TESTED: ../shared/data is absent";
        writeln!(std::io::stderr(), "\n{notice}").unwrap();
    }
}

/// Runs `reconstruct` on a real scan, and returns the volume.
fn reconstruct(lab: &Lab, scan: &str, options: &str) -> Vec<f32> {
    let mut command = lab.command(&format!("pdfw reconstruct {options} --json -o x.npy"));
    pdfw_test_support::lab::result(command.arg(shared_data(scan)).output().unwrap());
    lab.values("x.npy")
}

/// The RMS difference inside the field of view, for slices `side` voxels across.
fn rmsd(found: &[f32], expected: &[f32], side: usize) -> f64 {
    let from_middle = |index: usize| (2 * (index % side) + 1) as f64 / side as f64 - 1.0;
    let inside =
        (0..found.len()).filter(|&voxel| from_middle(voxel).hypot(from_middle(voxel / side)) < 1.0);
    let squares: Vec<f64> =
        inside.map(|voxel| f64::from(found[voxel] - expected[voxel]).powi(2)).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

fn gain_over_fbp(scan: &str, side: usize, views: &str, options: &str) -> f64 {
    let lab = lab();
    let all = reconstruct(&lab, scan, "--algorithm fbp");
    let error =
        |options| rmsd(&reconstruct(&lab, scan, &format!("--views {views} {options}")), &all, side);
    20.0 * (error("--algorithm fbp") / error(options)).log10()
}

#[test_with::path(../shared/data)]
#[test]
fn thirty_views_of_the_walnut_gain_six_decibels_with_no_options() {
    let gain = gain_over_fbp("walnut/scan.toml", 256, "::8", "");
    assert!(gain > 6.0, "{gain} dB");
}

#[test_with::path(../shared/data)]
#[test]
fn thirty_views_of_htc2022_gain_seven_decibels_with_no_options() {
    let gain = gain_over_fbp("htc2022/scan.toml", 512, "::24", "");
    assert!(gain > 7.0, "{gain} dB");
}

#[test_with::path(../shared/data)]
#[test]
fn twenty_views_of_htc2022_come_within_a_decibel_of_the_best_lambda() {
    let gain = |options| gain_over_fbp("htc2022/scan.toml", 512, "::36", options);
    let best = ["--lambda 0.003", "--lambda 0.007", "--lambda 0.015"].map(gain);
    let chosen = gain("");
    assert!(best.iter().all(|best| chosen > best - 1.0), "{chosen} dB, beside {best:?}");
}

#[test_with::path(../shared/data)]
#[test]
fn many_views_of_htc2022_come_close_to_the_best_lambda() {
    let (lab, scan) = (lab(), "htc2022/scan.toml");
    let chosen = reconstruct(&lab, scan, "--views ::2");
    // The other views have noise of their own, and so favour no λ.
    let others = reconstruct(&lab, scan, "--views 1::2 --algorithm fbp");
    for lambda in [0.01, 0.15] {
        let given = reconstruct(&lab, scan, &format!("--views ::2 --lambda {lambda}"));
        let ratio = rmsd(&chosen, &others, 512) / rmsd(&given, &others, 512);
        assert!(ratio < 1.02, "{ratio} times the error with λ = {lambda}");
    }
}

#[test_with::path(../shared/data)]
#[test]
fn fbp_of_htc2022_is_its_reference() {
    let lab = lab();
    let found = reconstruct(&lab, "htc2022/scan.toml", "--algorithm fbp");
    let expected = lab.values(shared_data("htc2022/reference_fbp.npy").to_str().unwrap());
    let apart = rmsd(&found, &expected, 512) / rmsd(&vec![0.0; found.len()], &expected, 512);
    assert!(apart < 0.05, "{apart}");
}
