//! Scans with plenty of views: solved in parts, and through the Fourier plane.

use pdfw_test_support::lab::{Lab, Setting, with_peak};
use serde_json::Value;

use crate::lab;

/// A parallel beam whose voxels are as large as its pixels.
fn level(views: usize, rows: usize, columns: usize) -> Lab {
    let lab = lab();
    let text = format!(
        "version = 1\n[projections]\nfile = 'b.npy'\n[geometry]\nbeam = 'parallel'\n\
         angles = {{ step = {:?}, count = {views} }}\n\
         [detector]\nrows = {rows}\ncolumns = {columns}\ncolumn_pitch = 1.0\n",
        180.0 / views as f64
    );
    std::fs::write(lab.path("scan.toml"), text).unwrap();
    lab.run("simulate scan.toml --phantom shepp-logan --photons 1e5 -o b.npy");
    lab
}

fn holds(plan: &Value, buffer: &str) -> bool {
    plan["buffers"].as_array().unwrap().iter().any(|it| it["name"] == buffer)
}

#[test]
fn parts_give_the_whole_volume_and_its_cost_with_no_scratch_files() {
    let cone = lab().scan(Setting::CONE, [120, 160, 64], [160, 64, 64]);
    cone.edit(
        "source_to_axis = 500.0\nsource_to_detector = 900.0",
        "source_to_axis = 5e3\nsource_to_detector = 9e3",
    );
    cone.run("simulate scan.toml -o b.npy");
    for (lab, tolerance) in [(level(120, 160, 64), 2e-3), (cone, 0.02)] {
        for (options, tolerance) in [("--algorithm fbp", 1e-4), ("--iterations 3", tolerance)] {
            let job = format!("reconstruct scan.toml --device cpu --threads 1 {options}");
            let whole = lab.run(&format!("{job} -o whole.npy"));
            let plan = &whole["plan"];
            let arrays =
                plan["buffers"].as_array().unwrap().iter().filter(|it| it["name"] != "program");
            let arrays: u64 = arrays.map(|it| it["bytes"].as_u64().unwrap()).sum();
            let budget = plan["host_bytes"].as_u64().unwrap() - arrays * 4 / 10;
            let split = format!("pdfw {job} --memory {budget} -o parts.npy --json");
            let (parts, peak) = with_peak(lab.command(&split));
            assert!(parts["plan"]["parts"].as_u64() > Some(1), "{options}: {}", parts["plan"]);
            assert!(parts["plan"]["scratch_bytes"] == 0 && peak <= budget, "{options}: {peak}");
            let apart = lab.difference("parts.npy", "whole.npy");
            let [cost, of_whole] = [&parts, &whole].map(|it| it["cost"].as_f64().unwrap_or(1.0));
            assert!(
                apart < tolerance && (cost / of_whole - 1.0).abs() < 0.05,
                "{options}: {apart}, {cost}"
            );
        }
    }
}

#[test]
fn a_wide_cone_is_solved_in_parts_with_scratch_for_its_data_alone() {
    let lab = lab().scan(Setting::CONE, [120, 192, 48], [192, 40, 40]);
    let options = "scan.toml --device cpu --threads 1 --iterations 2";
    let (job, data) = (format!("reconstruct {options}"), 4 * 120 * 192 * 48);
    let whole = lab.run(&format!("{job} -o whole.npy"))["plan"]["host_bytes"].as_u64().unwrap();
    let needs_scratch =
        |budget: &u64| lab.run(&format!("plan {options} --memory {budget}"))["scratch_bytes"] != 0;
    let budget = (1..).map(|less| whole - less * 500_000).find(needs_scratch).unwrap();
    let (parts, peak) =
        with_peak(lab.command(&format!("pdfw {job} --memory {budget} -o parts.npy --json")));
    let plan = &parts["plan"];
    assert!(plan["parts"].as_u64() > Some(1) && plan["scratch_bytes"] == data, "{plan}");
    let apart = lab.difference("parts.npy", "whole.npy");
    assert!(apart < 0.04 && peak <= budget, "{apart}, {peak}");
}

#[test]
fn fbp_has_no_seams_where_slices_lie_between_rows() {
    let lab = lab().scan(Setting::PARALLEL, [30, 250, 44], [330, 44, 44]);
    let job = "reconstruct scan.toml --device cpu --threads 1 --algorithm fbp";
    let budget = lab.run(&format!("{job} -o whole.npy"))["plan"]["host_bytes"].as_u64().unwrap();
    let parts = lab.run(&format!("{job} --memory {} -o parts.npy", budget - 1_400_000));
    assert!(parts["plan"]["parts"].as_u64() > Some(1));
    assert!(lab.difference("parts.npy", "whole.npy") < 1e-4);
}

#[test]
fn the_fourier_plane_is_planned_for_and_gives_the_direct_image() {
    let lab = level(200, 7, 192);
    for (options, tolerance) in
        [("--algorithm fbp", 0.01), ("--lambda 30 --iterations 4 --potential huber", 0.01)]
    {
        let job = format!("reconstruct scan.toml --device cpu {options}");
        let (quick, peak) = with_peak(lab.command(&format!("pdfw {job} -o quick.npy --json")));
        let direct = lab.run(&format!("{job} --layout streamed -o direct.npy"));
        assert!(
            holds(&quick["plan"], "the Fourier plane")
                && !holds(&direct["plan"], "the Fourier plane")
        );
        assert!(quick["plan"]["host_bytes"].as_u64() >= Some(peak));
        let apart = lab.difference("quick.npy", "direct.npy");
        assert!(apart < tolerance, "{options}: {apart}");
        lab.run(&format!("{job} --threads 3 -o again.npy"));
        assert_eq!(lab.values("again.npy"), lab.values("quick.npy"));
    }
}

#[test]
fn a_plan_tells_the_time_here_and_the_memory_anywhere() {
    let lab = level(120, 8, 64);
    let [few, many] =
        [2, 200].map(|count| lab.run(&format!("plan scan.toml --lambda 1 --iterations {count}")));
    assert!(few["seconds"].as_f64() > Some(0.0) && many["iterations"] == 200);

    std::fs::remove_file(lab.path("b.npy")).unwrap();
    lab.edit("rows = 8\ncolumns = 64", "rows = 2048\ncolumns = 2048");
    lab.edit("step = 1.5, count = 120", "step = 0.1, count = 1800");
    let small = lab.run("plan scan.toml --pad=false --device cuda:99 --memory 6GB");
    assert!(small["device_bytes"].as_u64().is_some_and(|it| (1..=6_000_000_000).contains(&it)));
    assert!(small["parts"].as_u64() > Some(1) && small["seconds"].is_null());
    let large = lab.run("plan scan.toml --pad=false --device cpu --memory 90000GB");
    assert!(large["parts"] == 1 && large["layout"] == "resident");
}
