//! SIRT and CGLS give the iterates of their textbook forms.

use ndarray::{Array1, Axis};

use crate::{Tiny, dense, options, vector};

#[track_caller]
fn assert_same(tiny: &Tiny, words: &str, expected: &Array1<f64>) {
    let apart = (vector(&tiny.run(&options(words)).volume) - expected).pow2().sum();
    assert!(apart < 1e-8 * expected.pow2().sum(), "{words}: {apart}");
}

#[test]
fn sirt_follows_its_definition_within_the_bounds() {
    let (tiny, words) = (Tiny::new(), "--algorithm sirt --iterations 12 --max 1.1");
    let problem = tiny.dense(&options(words));
    let dense::Problem { a, b, w, .. } = &problem;
    let rows = a.sum_axis(Axis(1)).mapv(|sum| if sum > 0.0 { sum.recip() } else { 0.0 }) * w;
    let mut x = Array1::zeros(a.ncols());
    for _ in 0..12 {
        x = problem.clamp(&x + a.t().dot(&(&rows * (b - a.dot(&x)))) / a.t().dot(w));
    }
    assert_same(&tiny, words, &x);
}

#[test]
fn cgls_follows_conjugate_gradients_on_the_normal_equations() {
    let (tiny, words) = (Tiny::new(), "--algorithm cgls --iterations 5");
    let problem = tiny.dense(&options(words));
    let (hessian, mut x) = (problem.hessian(), Array1::zeros(problem.a.ncols()));
    let mut residual = problem.a.t().dot(&(&problem.w * &problem.b));
    let mut direction = residual.clone();
    for _ in 0..5 {
        let (before, bent) = (residual.dot(&residual), hessian.dot(&direction));
        let step = before / direction.dot(&bent);
        x.scaled_add(step, &direction);
        residual.scaled_add(-step, &bent);
        direction = &residual + direction * (residual.dot(&residual) / before);
    }
    assert_same(&tiny, words, &x);
}
