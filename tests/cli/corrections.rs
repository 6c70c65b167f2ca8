//! Corrections as a run reports them, and those that need a reconstruction.

use pdfw_test_support::lab::{Lab, Setting};

use crate::lab;

/// Replaces each value of `b.npy` with what `change` makes of all the values and its index.
fn rewrite(lab: &Lab, change: impl Fn(&[f32], usize) -> f32) {
    let (values, mut bytes) = (lab.values("b.npy"), std::fs::read(lab.path("b.npy")).unwrap());
    let start = bytes.len() - 4 * values.len();
    for (index, word) in bytes[start..].chunks_mut(4).enumerate() {
        word.copy_from_slice(&change(&values, index).to_le_bytes());
    }
    std::fs::write(lab.path("b.npy"), bytes).unwrap();
}

fn messages(lab: &Lab, options: &str) -> String {
    let output = lab.command(&format!("pdfw reconstruct scan.toml -o x.npy {options}")).output();
    String::from_utf8(output.unwrap().stderr).unwrap()
}

#[test]
fn frames_with_no_beam_count_for_nothing_and_are_reported() {
    let lab = lab().scan(Setting::CONE, [40, 6, 46], [6, 30, 30]);
    let largest = lab.values("b.npy").into_iter().fold(0.0, f32::max);
    rewrite(&lab, |values, at| 1e4 * (-2.0 * values[at] / largest).exp());
    lab.edit("[projections]", "[projections]\nflat = 1e4");
    let solve = "reconstruct scan.toml --lambda 30 --iterations 60";
    lab.run(&format!("{solve} --views 2: -o without.npy"));
    rewrite(&lab, |values, at| if at < 2 * 6 * 46 { 3.0 } else { values[at] });
    let summary = lab.run(&format!("{solve} --report r.html -o x.npy"));
    assert!(lab.difference("x.npy", "without.npy") < 0.02);

    let correction = &summary["corrections"][0];
    assert_eq!(correction["name"], "blank-frames");
    let page = std::fs::read_to_string(lab.path("r.html")).unwrap();
    assert!(page.contains(correction["description"].as_str().unwrap()));
    // Kept, they are views of nothing once their level is subtracted as air.
    let off = correction["off"].as_str().unwrap();
    lab.run(&format!("{solve} {off} -o kept.npy"));
    assert!(lab.difference("kept.npy", "without.npy") > 0.04);
    let plan = lab.run("plan scan.toml --lambda 30 --iterations 60");
    assert!(plan["buffers"].as_array().unwrap().iter().any(|buffer| buffer["name"] == "W"));
}

#[test]
fn negative_contrast_is_not_clipped_in_silence() {
    let lab = lab().small(Setting::FAN);
    let warns =
        |options: &str| messages(&lab, &format!("--iterations 1 {options}")).contains("--min none");
    assert!(!warns(""));
    rewrite(&lab, |values, at| if at % 46 < 20 { -values[at] } else { values[at] });
    assert!(warns("--min 0") && warns("--lambda 1") && !warns(""));
    assert!(lab.values("x.npy").iter().any(|&value| value < 0.0));
}

#[test]
fn aligning_finds_the_lean_of_a_tilt_series() {
    let lab = lab();
    lab.describe(Setting(Setting::PARALLEL.0, "roll = 3.0"), [31, 40, 48], [8, 24, 24]);
    lab.edit(&format!("step = {:?}", 360.0 / 31.0), "start = -60, step = 4");
    lab.edit("row_pitch = 5.0", "row_pitch = 15.0");
    lab.edit("dz = 13.75", "dz = 60.0");
    lab.run("simulate scan.toml --phantom shepp-logan -o b.npy");
    lab.edit("roll = 3.0", "");
    let summary = lab.run("reconstruct scan.toml --algorithm fbp --align -o x.npy");
    let geometry = &summary["recipe"]["geometry"];
    let roll = geometry.to_string().split(['"', ' ', '=']).find_map(|it| it.parse::<f64>().ok());
    assert!((roll.unwrap() - 3.0).abs() < 0.3, "{geometry}");
}

#[test]
fn frames_that_jump_about_are_aligned() {
    const SHAPE: [usize; 3] = [48, 24, 56];
    // In so wide a cone, matter does not keep its row, and the first estimate leaves a slow wobble.
    for (setting, left) in [(Setting::PARALLEL, 0.1), (Setting::CONE, 0.25)] {
        let lab = lab().scan(setting, SHAPE, [12, 40, 40]);
        lab.run("reconstruct scan.toml --algorithm fbp -o still.npy");
        // Whole pixels need no interpolation here, and these jumps have no mean and no sinusoid.
        rewrite(&lab, |values, at| {
            let [_, rows, columns] = SHAPE;
            let (view, row, column) = (at / (rows * columns), at / columns % rows, at % columns);
            let row = row.saturating_add_signed([1, -1, 0][view % 3]).min(rows - 1);
            let column = column.saturating_add_signed([2, -3, 0, 1][view % 4]).min(columns - 1);
            values[(view * rows + row) * columns + column]
        });
        lab.run("reconstruct scan.toml --algorithm fbp --calibrate=false -o blurred.npy");
        let summary = lab.run("reconstruct scan.toml --algorithm fbp --align -o aligned.npy");
        assert_eq!(summary["corrections"][0]["name"], "align");
        let [blurred, aligned] =
            ["blurred.npy", "aligned.npy"].map(|it| lab.difference(it, "still.npy"));
        assert!(aligned < left * blurred, "{aligned} beside {blurred} for {setting:?}");
    }
}
