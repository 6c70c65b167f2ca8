//! The command line, as users meet it.

mod corrections;
mod defaults;
mod half_size;
mod layers;
mod previews;
mod real_scans;
mod recipe;
mod referee;
mod refusals;
mod replacing;
mod sound;
mod untidy;

use pdfw_test_support::lab::{Lab, Setting};

fn lab() -> Lab {
    Lab::new(env!("CARGO_BIN_EXE_pdfw"), env!("CARGO_TARGET_TMPDIR"))
}

#[test]
fn the_demo_needs_no_files_and_leaves_a_scan_and_a_picture() {
    let lab = lab();
    let summary = lab.run("demo --iterations 3 --lambda 4096");
    assert_eq!((&summary["iterations"], &summary["device"]), (&3.into(), &"cpu".into()));
    assert!(std::fs::read(lab.path("demo/demo.png")).unwrap().starts_with(b"\x89PNG"));
    lab.run("reconstruct demo/scan.toml --iterations 3 --lambda 4096 -o again.npy");
    assert_eq!(lab.values("again.npy"), lab.values("demo/volume.npy"));
}

#[test]
fn the_demo_does_not_replace_a_users_scan() {
    let lab = lab().small(Setting::CONE);
    let before = lab.values("b.npy");
    assert!(lab.refusal("demo -o .").contains("scan.toml: is not from a demo"));
    assert_eq!(lab.values("b.npy"), before);
}

#[test]
fn a_result_does_not_depend_on_the_threads() {
    let lab = lab().small(Setting::ARC).weighted();
    for options in ["", "--schedule s2 --lambda 4096 --iterations 5"] {
        for threads in [1, 3] {
            lab.run(&format!(
                "reconstruct scan.toml {options} --threads {threads} -o {threads}.npy"
            ));
        }
        assert_eq!(lab.values("1.npy"), lab.values("3.npy"), "{options}");
    }
}

#[test]
fn project_and_backproject_are_transposes_through_files() {
    let lab = lab().small(Setting::HELIX);
    lab.run("backproject scan.toml -o back.npy");
    lab.edit("[projections]\nfile = 'b.npy'", "");
    lab.run("project back.npy --scan scan.toml -o forth.npy");
    let dot = |a: &str, b: &str| -> f64 {
        lab.values(a).into_iter().zip(lab.values(b)).map(|(a, b)| f64::from(a) * f64::from(b)).sum()
    };
    assert!((dot("forth.npy", "b.npy") / dot("back.npy", "back.npy") - 1.0).abs() < 1e-5);
}

#[test]
fn project_finds_an_axis_that_is_left_to_the_data() {
    let setting = Setting(Setting::CONE.0, "centre_column = 34.0");
    let lab = lab().scan(setting, [60, 6, 64], [6, 30, 30]);
    lab.run("reconstruct scan.toml --algorithm fbp -o x.npy");
    lab.run("project x.npy --scan scan.toml -o given.npy");
    lab.edit("= 34.0", "= 'auto'");
    lab.run("project x.npy --scan scan.toml -o found.npy");
    assert!(lab.difference("found.npy", "given.npy") < 0.02);
}

#[test]
fn fbp_of_an_offset_detector_bridges_a_few_missing_views_and_refuses_many() {
    let lab = lab().scan(Setting::OFFSET, [120, 4, 46], [2, 30, 30]);
    lab.run("reconstruct scan.toml --algorithm fbp -o all.npy");
    lab.run("reconstruct scan.toml --algorithm fbp --views :-3 -o most.npy");
    assert!(lab.difference("most.npy", "all.npy") < 0.05);
    let refusal = lab.refusal("reconstruct scan.toml --algorithm fbp --views :80 -o x.npy");
    assert!(refusal.contains("needs a full turn"), "{refusal}");
}

#[test]
fn noise_follows_its_seed() {
    let lab = lab().small(Setting::FAN);
    for (name, seed) in [("first", 1), ("same", 1), ("other", 2)] {
        lab.run(&format!("simulate scan.toml --photons 1e5 --seed {seed} -o {name}.npy"));
    }
    assert_eq!(lab.values("first.npy"), lab.values("same.npy"));
    assert!((1e-4..0.05).contains(&lab.difference("other.npy", "first.npy")));
}

#[test]
fn a_plan_needs_no_projections() {
    let lab = lab();
    lab.describe(Setting::CONE, [120, 64, 888], [90, 512, 512]);
    let plan = lab.run("plan scan.toml --schedule s2 --memory 1GB");
    let images =
        plan["buffers"].as_array().unwrap().iter().filter(|it| it["bytes"] == 4 * 90 * 512 * 512);
    assert_eq!(images.count(), 3);
    assert_eq!(plan["device_bytes"], 0);
}
