//! Every layout gives the resident result.

use pdfw_test_support::lab::{Lab, Setting};

use crate::{SMOOTH, lab, named_budget};

/// The budget that a refusal names, to the byte.
fn exact_bytes(message: &str) -> &str {
    message.rsplit_once(" (").expect(message).1.split(' ').next().unwrap()
}

/// Resident, then streamed in a few pieces, and in the smallest that there are.
#[track_caller]
fn streams_alike(lab: &Lab, command: &str) {
    let resident = lab.run(&format!("{command} -o resident.npy --layout resident"));
    let command = format!("{command} -o streamed.npy --layout streamed");
    let least = lab.refusal(&format!("{command} --memory 1kB"));
    let least = exact_bytes(&least);
    for memory in ["1GB", least] {
        let streamed = lab.run(&format!("{command} --memory {memory}"));
        let apart = lab.difference("streamed.npy", "resident.npy");
        assert!(apart < 1e-4, "{command} in {memory}: {apart}");
        assert_ne!(streamed["plan"]["scratch_bytes"], 0);
        assert_eq!(streamed["iterations"], resident["iterations"]);
        for key in ["cost", "rmsd"] {
            if let Some((found, expected)) = streamed[key].as_f64().zip(resident[key].as_f64()) {
                assert!((found / expected - 1.0).abs() < 1e-3, "{command}: {found}, {expected}");
            }
        }
    }
}

#[test]
fn every_method_streams() {
    let lab = lab().small(Setting::CONE).weighted();
    for method in [
        "--schedule auto",
        "--schedule s1",
        "--schedule s2",
        "--differences second",
        "--algorithm pdcp",
        "--algorithm lalm --subsets 3",
    ] {
        streams_alike(&lab, &format!("{SMOOTH} --iterations 3 {method}"));
    }
    lab.run("reconstruct scan.toml --algorithm fbp --window hann -o prior.npy");
    for method in [
        "--isotropic --prior prior.npy --support auto",
        "--differences second --prior prior.npy --support disc",
        "--algorithm sirt --support auto",
        "--algorithm cgls --support disc",
    ] {
        streams_alike(&lab, &format!("{SMOOTH} --iterations 3 {method}"));
    }
}

#[test]
fn padding_starts_references_and_the_stopping_rule_stream() {
    let lab = lab().small(Setting::TILTED);
    lab.run("reconstruct scan.toml --algorithm fbp -o fbp.npy");
    lab.edit("roll = 4.0", "");
    streams_alike(
        &lab,
        &format!("{SMOOTH} --iterations 2 --pad --init fbp.npy --reference fbp.npy"),
    );
    streams_alike(&lab, &format!("{SMOOTH} --views ::3"));
}

#[test]
fn the_start_from_half_size_streams() {
    let lab = lab().scan(Setting::CONE, [12, 25, 121], [25, 97, 96]).weighted();
    streams_alike(&lab, &format!("{SMOOTH} --iterations 2"));
}

#[test]
fn the_least_budget_is_enough_to_choose_the_same_lambda() {
    let lab = lab().scan(Setting::FAN, [16, 1, 46], [1, 37, 35]);
    let command = "reconstruct scan.toml --device cpu --schedule s1 --potential huber --iterations 1 -o x.npy";
    let least = lab.refusal(&format!("{command} --memory 1kB"));
    let least = exact_bytes(&least);
    let [roomy, tight] = ["1GB", least]
        .map(|memory| lab.run(&format!("{command} --memory {memory}"))["lambda"].as_f64().unwrap());
    assert!((tight / roomy - 1.0).abs() < 0.02, "{tight}, {roomy}");
}

#[test]
fn the_operators_and_fbp_stream() {
    for setting in [Setting::ARC, Setting::OFFSET, Setting::HELIX, Setting::TILTED, Setting::FAN] {
        let lab = lab().small(setting);
        streams_alike(&lab, "reconstruct scan.toml --device cpu --algorithm fbp");
        streams_alike(&lab, "backproject scan.toml --device cpu");
        std::fs::rename(lab.path("resident.npy"), lab.path("x.npy")).unwrap();
        streams_alike(&lab, "project x.npy --scan scan.toml --device cpu");
    }
}

#[test]
fn two_images_give_the_iterates_of_three() {
    let lab = lab().small(Setting::CONE).weighted();
    let s2 = format!("{SMOOTH} --schedule s2 --min none --iterations 12");
    lab.run(&format!("{s2} -o resident.npy"));
    let least = lab.refusal(&format!("{s2} -o lean.npy --layout lean --memory 1kB"));
    for more in ["--history h.csv".into(), format!("--memory {}", named_budget(&least))] {
        lab.run(&format!("{s2} -o lean.npy --layout lean {more}"));
        assert!(lab.difference("lean.npy", "resident.npy") < 1e-4, "{more}");
    }
}

#[test]
fn sixteen_bits_come_as_near_to_the_minimiser_as_floats() {
    let lab = lab().small(Setting::CONE);
    let command = "reconstruct scan.toml --device cpu --lambda 300 --min none";
    lab.run(&format!("{command} --iterations 150 -o best.npy"));
    for (schedule, in_16_bits, in_floats) in
        [("s2", "compact", "lean"), ("auto", "lean", "resident")]
    {
        let rmsd = |layout: &str| {
            let options = format!("--schedule {schedule} --iterations 40 --layout {layout}");
            lab.run(&format!("{command} {options} --reference best.npy -o x.npy"))["rmsd"].as_f64()
        };
        let ratio = rmsd(in_16_bits).unwrap() / rmsd(in_floats).unwrap();
        assert!(ratio < 1.05 && ratio != 1.0, "{schedule}: {ratio}");
    }
}

#[test]
fn a_falling_budget_takes_the_layouts_in_turn() {
    let lab = lab();
    lab.describe(Setting::CONE, [120, 64, 888], [90, 512, 512]);
    let command = "plan scan.toml --device cpu --threads 2 --lambda 1 --schedule s2 --min none";
    for (memory, layout) in [(400, "resident"), (310, "lean"), (260, "compact"), (96, "streamed")] {
        let plan = lab.run(&format!("{command} --memory {memory}MB"));
        assert_eq!(plan["layout"], layout);
        assert!(plan["host_bytes"].as_u64().unwrap() <= memory * 1_000_000);
    }
}
