//! S1 and S2 are Algorithm 1, as printed.

use ndarray::Array1;
use pdfw::{Schedule, Start};
use pdfw_test_support::random_array;

use crate::dense::Problem;
use crate::{SHAPE, Tiny, options, vector};

fn algorithm_1(problem: &Problem, start: Array1<f64>, norm: f64) -> Array1<f64> {
    let Problem { a, b, w, d, options } = problem;
    let sign = |value: f64| if value == 0.0 { 0.0 } else { value.signum() };
    let mut x = problem.clamp(start);
    let (mut x_bar, mut z, mut t) = (x.clone(), Array1::zeros(x.len()), Array1::zeros(b.len()));
    for k in 0..options.iterations.unwrap() {
        let falling = 2.0 / (2.0 + k as f64);
        let (tau, sigma, alpha, theta) = match options.schedule {
            Schedule::S1 => (falling, 1.0 / (norm * norm * falling), falling.powf(0.49), 0.0),
            _ => (1.0 / norm, 1.0 / norm, falling, 1.0),
        };
        t = t / (1.0 + sigma) + sigma / (1.0 + sigma) * w * (a.dot(&x_bar) - b);
        z = (1.0 - alpha) * z
            + alpha * options.lambda.unwrap() * d.t().dot(&d.dot(&x_bar).mapv(sign));
        let next = problem.clamp(&x - tau * (a.t().dot(&t) + &z));
        x_bar = &next + theta * (&next - &x);
        x = next;
    }
    x
}

#[test]
fn the_iterates_are_those_of_a_dense_algorithm_1() {
    let (tiny, start) = (Tiny::new(), random_array(SHAPE, 3) * 1.4 - 0.1);
    for schedule in ["s1", "s2"] {
        for settings in [
            "--min none",
            "--min none --neighbours 3",
            "--min 0 --max 1.25",
            "--neighbours 3",
            "--min none --by-distance",
            "--min none --differences second --layout streamed",
            "--min none --layout lean",
            "--min none --layout lean --differences second",
        ] {
            if schedule == "s1" && settings.contains("lean") {
                continue;
            }
            for iterations in [1, 2, 12] {
                let words = format!(
                    "--schedule {schedule} --lambda 0.0713 --iterations {iterations} {settings}"
                );
                let mut options = options(&words);
                options.init = Start::Array(start.to_shared());
                let result = tiny.run(&options);
                let norm = result.summary.operator_norm.unwrap();
                let expected = algorithm_1(&tiny.dense(&options), vector(&start), norm);
                let worst = (vector(&result.volume) - expected)
                    .abs()
                    .fold(0.0, |most, error| error.max(most));
                assert!(worst < 2e-5, "{words}: off by {worst}");
            }
        }
    }
}

#[test]
fn the_operator_norm_is_just_above_the_true_one() {
    // From lengths in which A dominates to those in which D does.
    for length in [30.0, 1.0, 0.5, 1e-3] {
        let tiny = Tiny::in_units(length, 1.0);
        for settings in ["--schedule s1", "--neighbours 3", "--differences second", "--layout lean"]
        {
            let options =
                options(&format!("--schedule s2 --min none --lambda 0 --iterations 0 {settings}"));
            let ratio =
                tiny.run(&options).summary.operator_norm.unwrap() / tiny.dense(&options).norm();
            assert!((1.0..1.02).contains(&ratio), "{settings} at {length}: {ratio}");
        }
    }
}
