//! Isotropic total variation, a prior image, a support and directional weights, against the optimum
//! of a second-order cone program.

use clarabel::solver::SupportedConeT::{NonnegativeConeT, SecondOrderConeT, ZeroConeT};
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus};
use ndarray::{Array1, Array2, Array3, Axis};
use pdfw::{Options, Support};
use pdfw_test_support::random_array;

use crate::optimum::METHODS;
use crate::{SHAPE, SPACING, Tiny, dense, npy, options, vector};

/// The data term of `plain`, plus `λ Σ weight ‖rows (x − from)‖`, with 0 outside the support.
struct Problem {
    plain: dense::Problem,
    norms: Vec<Norm>,
    support: Array3<f32>,
}

struct Norm {
    weight: f64,
    rows: Array2<f64>,
    from: Array1<f64>,
}

/// For each voxel, `weights` times its forward differences along x, y and z.
fn gradients(weights: &Array2<f64>) -> Vec<Array2<f64>> {
    let [nz, ny, nx] = SHAPE;
    let of_voxel = |(k, j, i)| {
        let (here, mut rows) = ((k * ny + j) * nx + i, Array2::zeros((3, nz * ny * nx)));
        let steps = [(i + 1 < nx, 1), (j + 1 < ny, nx), (k + 1 < nz, nx * ny)];
        for (axis, (_, stride)) in steps.into_iter().enumerate().filter(|(_, step)| step.0) {
            (rows[[axis, here + stride]], rows[[axis, here]]) = (1.0, -1.0);
        }
        weights.dot(&rows)
    };
    ndarray::indices((nz, ny, nx)).into_iter().map(of_voxel).collect()
}

fn each_row(d: &Array2<f64>) -> Vec<Array2<f64>> {
    d.axis_chunks_iter(Axis(0), 1).map(|row| row.to_owned()).collect()
}

impl Problem {
    fn new(plain: dense::Problem, groups: Vec<Array2<f64>>) -> Self {
        let norm =
            |rows: Array2<f64>| Norm { weight: 1.0, from: Array1::zeros(rows.ncols()), rows };
        Self { plain, norms: groups.into_iter().map(norm).collect(), support: Array3::ones(SHAPE) }
    }

    fn with_prior(mut self, prior: &Array3<f32>, weight: f64) -> Self {
        let changes = self.norms.iter().map(|it| it.rows.clone());
        let changes: Vec<_> =
            changes.map(|rows| Norm { weight, rows, from: vector(prior) }).collect();
        self.norms.iter_mut().for_each(|norm| norm.weight = 1.0 - weight);
        self.norms.extend(changes);
        self
    }

    fn cost(&self, x: &Array1<f64>) -> f64 {
        let dense::Problem { a, b, w, options, .. } = &self.plain;
        let size = |it: &Norm| it.weight * it.rows.dot(&(x - &it.from)).pow2().sum().sqrt();
        0.5 * (a.dot(x) - b).pow2().dot(w)
            + options.lambda.unwrap() * self.norms.iter().map(size).sum::<f64>()
    }

    /// Each norm adds a variable that bounds it.
    fn optimum(&self) -> f64 {
        let dense::Problem { a, b, w, options, .. } = &self.plain;
        let n = a.ncols();
        let mut linear = (-a.t().dot(&(w * b))).to_vec();
        linear.extend(self.norms.iter().map(|norm| options.lambda.unwrap() * norm.weight));
        // Each constant, less its row of the matrix times the variables, lies in a cone.
        let (mut constants, mut entries, mut cones) = (Vec::new(), Vec::new(), Vec::new());
        for (voxel, &inside) in self.support.iter().enumerate() {
            entries.push((voxel, voxel, -1.0));
            constants.push(0.0);
            cones.push(if inside == 0.0 { ZeroConeT(1) } else { NonnegativeConeT(1) });
        }
        for (index, Norm { rows, from, .. }) in self.norms.iter().enumerate() {
            let first = constants.len();
            entries.push((first, n + index, -1.0));
            let taps = rows.indexed_iter().filter(|(_, tap)| **tap != 0.0);
            entries.extend(taps.map(|((row, column), tap)| (first + 1 + row, column, *tap)));
            constants.extend([0.0].into_iter().chain(rows.dot(from)));
            cones.push(SecondOrderConeT(1 + rows.nrows()));
        }
        let hessian = self.plain.hessian();
        let upper = hessian.indexed_iter().filter(|((row, column), _)| row <= column);
        let upper = upper.map(|((row, column), value)| (row, column, *value));
        let quadratic = dense::sparse([linear.len(); 2], upper);
        let matrix = dense::sparse([constants.len(), linear.len()], entries);
        let settings = DefaultSettings { verbose: false, ..DefaultSettings::default() };
        let mut solver =
            DefaultSolver::new(&quadratic, &linear, &matrix, &constants, &cones, settings).unwrap();
        solver.solve();
        assert_eq!(solver.solution.status, SolverStatus::Solved);
        self.cost(&solver.solution.x[..n].iter().copied().collect())
    }

    #[track_caller]
    fn assert_reached(
        &self,
        tiny: &Tiny,
        words: &str,
        methods: &[&str],
        edit: impl Fn(&mut Options),
    ) {
        let optimum = self.optimum();
        for method in methods {
            let mut options = options(&format!("{words} {method}"));
            edit(&mut options);
            let result = tiny.run(&options);
            let (cost, stated) = (self.cost(&vector(&result.volume)), result.summary.cost.unwrap());
            let mut voxels = result.volume.iter().zip(&self.support);
            assert!(voxels.all(|(x, inside)| *x == 0.0 || *x > 0.0 && *inside != 0.0), "{method}");
            assert!(
                (stated / cost - 1.0).abs() < 1e-4,
                "{method}: costs {cost}, but says {stated}"
            );
            assert!((cost / optimum - 1.0).abs() < 1e-3, "{words} {method}: {cost} for {optimum}");
        }
    }
}

const OF_PDFW: [&str; 3] = [METHODS[0], METHODS[1], "--layout compact --iterations 2000"];

#[test]
fn isotropic_total_variation_reaches_its_optimum() {
    let (tiny, [dz, dy, dx]) = (Tiny::new(), SPACING);
    for (words, scales) in [("", [1.0; 3]), ("--by-distance", [dy / dx, 1.0, dy / dz])] {
        let words = format!("--lambda 0.3 --isotropic {words}");
        let groups = gradients(&Array2::from_diag(&ndarray::arr1(&scales)));
        let problem = Problem::new(tiny.dense(&options(&words)), groups);
        problem.assert_reached(&tiny, &words, &OF_PDFW, |_| ());
    }
}

#[test]
fn weights_across_a_wedge_reach_their_optimum() {
    // The middle ray of this arc is at 30°.
    let tiny = Tiny::with_angles((0..8).map(|view| 2.0 + 8.0 * f64::from(view)).collect());
    let (sin, cos) = 30_f64.to_radians().sin_cos();
    let weights = ndarray::array![[cos, sin, 0.0], [0.25 * sin, -0.25 * cos, 0.0], [0.0, 0.0, 1.0]];
    let words = "--lambda 0.3 --isotropic --wedge 0.25";
    let problem = Problem::new(tiny.dense(&options(words)), gradients(&weights));
    problem.assert_reached(&tiny, words, &["--iterations 1500"], |_| ());
}

#[test]
fn a_prior_reaches_its_optimum_with_either_total_variation() {
    let (tiny, folder) = (Tiny::new(), tempfile::tempdir().unwrap());
    let (prior, path) = (random_array(SHAPE, 5), folder.path().join("prior.npy"));
    std::fs::write(&path, npy(&prior)).unwrap();
    for (words, weight) in [("--neighbours 3", 0.5), ("--isotropic --prior-weight 0.8", 0.8)] {
        let words = format!("--lambda 0.2 {words}");
        let plain = tiny.dense(&options(&words));
        let groups =
            if plain.options.isotropic { gradients(&Array2::eye(3)) } else { each_row(&plain.d) };
        let problem = Problem::new(plain, groups).with_prior(&prior, weight);
        problem.assert_reached(&tiny, &words, &OF_PDFW, |it| it.prior = Some(path.clone()));
    }
}

#[test]
fn every_method_reaches_the_optimum_within_a_support() {
    let (tiny, folder) = (Tiny::new(), tempfile::tempdir().unwrap());
    // Any value but 0 is inside.
    let support = random_array(SHAPE, 6).mapv(|it| if it < 0.15 { 0.0 } else { 9.0 * (it - 0.5) });
    let (words, path) = ("--lambda 0.1 --neighbours 3", folder.path().join("mask.npy"));
    std::fs::write(&path, npy(&support)).unwrap();
    let plain = tiny.dense(&options(words));
    let groups = each_row(&plain.d);
    let problem = Problem { support, ..Problem::new(plain, groups) };
    let methods = [&METHODS[..], &["--layout lean --iterations 2000"]].concat();
    problem.assert_reached(&tiny, words, &methods, |it| {
        it.support = Some(Support::File(path.clone()))
    });
}
