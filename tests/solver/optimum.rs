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

#[test]
fn in_the_lean_layout() {
    assert_reached(&Tiny::new(), "--lambda 0.1", &["--layout lean --iterations 300"]);
}

/// Huber's misfit of r is the least of (r − s)²/2 + δ|s|. So the result must also minimise the
/// squares against data from which the best s has been taken.
#[test]
fn with_hubers_misfit() {
    let mut tiny = Tiny::new();
    tiny.b.iter_mut().step_by(23).for_each(|value| *value += 9.0);
    for method in METHODS {
        let words = format!("--lambda 0.1 --misfit huber {method}");
        let (problem, result) = (tiny.dense(&options(&words)), tiny.run(&options(&words)));
        let threshold = result.summary.huber_threshold.unwrap();
        let x = crate::vector(&result.volume);
        let excess = (problem.a.dot(&x) - &problem.b).mapv(|r| r - r.clamp(-threshold, threshold));
        assert!(excess.iter().any(|excess| *excess != 0.0), "{words}");
        let linear = threshold * excess.abs().dot(&problem.w);
        let squares = crate::dense::Problem { b: &problem.b + &excess, ..problem };
        let (cost, stated) = (squares.cost(&x), result.summary.cost.unwrap());
        assert!(((cost + linear) / stated - 1.0).abs() < 1e-4, "{words}");
        assert!(cost / squares.optimum() - 1.0 < 1e-3, "{words}");
    }
}
