//! Every method reaches the optimum that an interior-point solver finds.

use crate::{Tiny, options};

pub const METHODS: [&str; 4] = [
    "--schedule s2 --iterations 1500",
    "--schedule auto --iterations 300",
    "--algorithm pdcp --iterations 1000",
    "--algorithm lalm --iterations 1000",
];

fn assert_reached(tiny: &Tiny, settings: &str, methods: &[&str]) {
    let problem = tiny.dense(&options(settings));
    let optimum = problem.optimum();
    for method in methods {
        let words = format!("{settings} {method}");
        problem.assert_solved(optimum, &tiny.run(&options(&words)), &words);
    }
}

#[test]
fn with_and_without_bounds() {
    let tiny = Tiny::new();
    for settings in ["--min none", "", "--min 0.125 --max 1.25", "--neighbours 3"] {
        assert_reached(&tiny, &format!("--lambda 0.1 {settings}"), &METHODS);
    }
}

#[test]
fn with_each_potential() {
    let tiny = Tiny::new();
    for potential in ["huber", "fair"] {
        for transform in ["", "--differences second"] {
            let settings = format!("--lambda 0.1 --potential {potential} --delta 0.1 {transform}");
            assert_reached(&tiny, &settings, &METHODS);
        }
    }
}

#[test]
fn with_each_kind_of_difference() {
    let tiny = Tiny::new();
    for settings in [
        "--by-distance",
        "--differences second",
        "--differences second --by-distance --neighbours 3",
    ] {
        assert_reached(&tiny, &format!("--lambda 0.1 {settings}"), &METHODS);
    }
}

#[test]
fn with_no_regulariser_or_a_strong_one() {
    let tiny = Tiny::new();
    // The fixed steps of S2 suit neither extreme, so it gets more iterations.
    let methods = [&["--schedule s2 --iterations 4000"], &METHODS[1..]].concat();
    for settings in ["--lambda 0", "--lambda 0.5"] {
        assert_reached(&tiny, settings, &methods);
    }
}

#[test]
fn with_poisson_weights() {
    let mut tiny = Tiny::in_units(1.0, 0.3);
    tiny.w = tiny.b.mapv(|b| (-b.max(0.0)).exp());
    let problem = tiny.dense(&options("--lambda 0.01"));
    let (scan, optimum) = (tiny.unweighted_scan().with_poisson_weights(), problem.optimum());
    for method in METHODS {
        let result = pdfw::reconstruct(&scan, &options(&format!("--lambda 0.01 {method}")));
        problem.assert_solved(optimum, &result.unwrap(), method);
    }
}
