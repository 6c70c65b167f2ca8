//! What is particular to PDCP and LALM.

use pdfw::{Grid, Job};
use pdfw_test_support::relative_error;

use crate::{SHAPE, Tiny, options, vector};

const RIVALS: [&str; 3] = ["--algorithm pdcp", "--algorithm lalm", "--algorithm lalm --subsets 3"];

#[test]
fn the_arrays_are_those_of_the_papers_table_1() {
    let tiny = Tiny::new();
    let (image, data) = (4 * SHAPE.iter().product::<usize>() as u64, 4 * tiny.b.len() as u64);
    for (method, images, transforms) in [
        ("--algorithm lalm", 4, 2),
        ("--algorithm pdcp", 2, 1),
        ("--schedule s2", 3, 0),
        ("--schedule s1", 2, 0),
    ] {
        let options = options(&format!("--lambda 1 --iterations 1 {method}"));
        let plan = Job::new(&tiny.unweighted_scan(), &options).plan_write().unwrap();
        let arrays = plan.buffers.iter().take_while(|buffer| buffer.name != "group of views");
        let bytes: u64 =
            arrays.filter(|buffer| buffer.name != "slab").map(|buffer| buffer.bytes).sum();
        assert_eq!(bytes, (images + 13 * transforms) * image + 2 * data, "{method}: {plan}");
    }
}

#[test]
fn the_iterates_do_not_depend_on_the_units() {
    let (tiny, scaled) = (Tiny::new(), Tiny::in_units(1e-3, 5e4));
    for rival in RIVALS {
        let run = |tiny: &Tiny, lambda: f64| {
            tiny.run(&options(&format!("{rival} --iterations 15 --lambda {lambda}"))).volume
        };
        let error = relative_error(&(run(&scaled, 0.1 * 5e4 * 1e-6) / 5e4), &run(&tiny, 0.1));
        assert!(error < 1e-4, "{rival}: {error}");
    }
}

#[test]
fn streaming_changes_nothing() {
    // Enough planes for several slabs.
    let grid = Grid::new([3, 40, 5], [1.5, 0.15, 1.1]).unwrap();
    let scan = Tiny::new().scan().with_grid(grid);
    for method in RIVALS.into_iter().chain(["--schedule s2 --potential huber"]) {
        for differences in ["first", "second"] {
            let [resident, streamed] = ["resident", "streamed"].map(|layout| {
                let settings = format!("--lambda 0.01 --iterations 10 --differences {differences}");
                pdfw::reconstruct(
                    &scan,
                    &options(&format!("{method} {settings} --layout {layout}")),
                )
                .unwrap()
            });
            assert!(streamed.summary.plan.slab_planes < resident.summary.plan.slab_planes);
            let error = relative_error(&streamed.volume, &resident.volume);
            assert!(error < 1e-4, "{method}, {differences}: {error}");
        }
    }
}

#[test]
fn subsets_speed_lalm_up_and_end_near_the_optimum() {
    let tiny = Tiny::new();
    let problem = tiny.dense(&options("--lambda 0.1"));
    let optimum = problem.optimum();
    let excess = |subsets: usize, iterations: usize| {
        let words = format!(
            "--lambda 0.1 --algorithm lalm --init zero --subsets {subsets} --iterations {iterations}"
        );
        problem.cost(&vector(&tiny.run(&options(&words)).volume)) / optimum - 1.0
    };
    let (plain, early, late) = (excess(1, 5), excess(2, 5), excess(2, 300));
    assert!(early < 0.5 * plain && late < 0.05, "{plain}, {early}, {late}");
}

#[test]
fn no_data_give_zeros() {
    let mut tiny = Tiny::new();
    tiny.b.fill(0.0);
    for rival in RIVALS {
        let result = tiny.run(&options(&format!("{rival} --lambda 0.1")));
        assert!(result.volume.iter().all(|value| *value == 0.0), "{rival}");
    }
}

#[test]
fn settings_that_do_not_apply_are_refused() {
    let scan = Tiny::new().scan();
    for (words, cause) in [
        ("--algorithm pdcp --subsets 2", "belongs to LALM"),
        ("--algorithm lalm --subsets 0", "give 1 or more"),
        ("--algorithm lalm --layout compact", "needs PDFW"),
        ("--filters bank.txt --by-distance", "replaces the differences"),
    ] {
        let error = pdfw::reconstruct(&scan, &options(&format!("--lambda 1 {words}"))).unwrap_err();
        assert!(error.to_string().contains(cause), "{words}: {error}");
    }
}
