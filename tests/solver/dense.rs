//! The problem as dense matrices in double precision, written from its definition.

use clarabel::algebra::CscMatrix;
use clarabel::solver::SupportedConeT::{ExponentialConeT, NonnegativeConeT};
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus};
use ndarray::{Array1, Array2, Axis};
use pdfw::{Differences, Options, Potential, Reconstruction};

use crate::{SHAPE, vector};

/// Steps along x, y and z, each with its weight.
pub type Filter = Vec<([isize; 3], f64)>;

pub fn differences(options: &Options, [dz, dy, dx]: [f64; 3]) -> Vec<Filter> {
    let mut directions = vec![[1, 0, 0], [0, 1, 0]];
    if options.neighbours == 3 {
        directions.push([0, 0, 1]);
    } else {
        directions.extend([[1, 1, 0], [-1, 1, 0]]);
        directions.extend((-1..=1).flat_map(|i| (-1..=1).map(move |j| [i, j, 1])));
    }
    let filter = |[i, j, k]: [isize; 3]| {
        let distance = (i as f64 * dx).hypot(j as f64 * dy).hypot(k as f64 * dz);
        let w = if options.by_distance { dx.min(dy) / distance } else { 1.0 };
        match options.differences {
            Differences::First => vec![([i, j, k], w), ([0; 3], -w)],
            _ => vec![([i, j, k], w * w), ([0; 3], -2.0 * w * w), ([-i, -j, -k], w * w)],
        }
    };
    directions.into_iter().map(filter).collect()
}

/// One row for each place where a filter lies wholly inside the volume.
pub fn matrix(filters: &[Filter]) -> Array2<f64> {
    let [nz, ny, nx] = SHAPE.map(|count| count as isize);
    let mut d = Array2::zeros((0, SHAPE.iter().product()));
    for (filter, (z, y, x)) in filters.iter().flat_map(|filter| {
        ndarray::indices((20, 20, 20)).into_iter().map(move |place| (filter, place))
    }) {
        let column = |&([i, j, k], _): &([isize; 3], f64)| {
            let (x, y, z) = (x as isize - 7 + i, y as isize - 7 + j, z as isize - 7 + k);
            let inside = (0..nx).contains(&x) && (0..ny).contains(&y) && (0..nz).contains(&z);
            inside.then_some(((z * ny + y) * nx + x) as usize)
        };
        if let Some(columns) = filter.iter().map(column).collect::<Option<Vec<_>>>() {
            let mut row = Array1::zeros(d.ncols());
            columns.into_iter().zip(filter).for_each(|(column, tap)| row[column] = tap.1);
            d.push_row(row.view()).unwrap();
        }
    }
    d
}

pub struct Problem {
    pub a: Array2<f64>,
    pub b: Array1<f64>,
    pub w: Array1<f64>,
    pub d: Array2<f64>,
    pub options: Options,
}

impl Problem {
    pub fn cost(&self, x: &Array1<f64>) -> f64 {
        let delta = self.options.delta.unwrap_or(0.0);
        let phi = |t: f64| match self.options.potential {
            Potential::L1 => t,
            Potential::Huber if t <= delta => t * t / (2.0 * delta),
            Potential::Huber => t - delta / 2.0,
            _ => t - delta * (t / delta).ln_1p(),
        };
        0.5 * (self.a.dot(x) - &self.b).pow2().dot(&self.w)
            + self.options.lambda.unwrap() * self.d.dot(x).abs().mapv(phi).sum()
    }

    pub fn clamp(&self, x: Array1<f64>) -> Array1<f64> {
        x.clamp(self.options.min.unwrap_or(f64::MIN), self.options.max.given().unwrap_or(f64::MAX))
    }

    /// AᵀWA.
    pub fn hessian(&self) -> Array2<f64> {
        self.a.t().dot(&(&self.a * &self.w.view().insert_axis(Axis(1))))
    }

    /// ‖[W^½ A; D]‖, from a high power of its Gram matrix.
    pub fn norm(&self) -> f64 {
        let gram = self.hessian() + self.d.t().dot(&self.d);
        let mut power = gram.clone();
        for _ in 0..16 {
            power = power.dot(&power);
            power /= power.diag().sum();
        }
        power.dot(&gram).diag().sum().sqrt()
    }

    /// The least cost, by Clarabel. Each row of D adds the variables p and q, and costs
    ///
    /// - for |·|: q, with q ≥ |Dx|;
    /// - for Huber's potential: q + p²/2δ, with q ≥ |Dx − p|;
    /// - for Fair's: q − δp, with q ≥ |Dx| and exp p ≤ 1 + q/δ.
    pub fn optimum(&self) -> f64 {
        let Options { lambda, delta, potential, min, max, .. } = self.options;
        let (lambda, delta, (rows, n)) = (lambda.unwrap(), delta.unwrap_or(1.0), self.d.dim());
        let (p, q) = (|row| n + row, |row| n + rows + row);
        let upper =
            self.hessian().into_iter().enumerate().map(|(at, value)| (at / n, at % n, value));
        let mut quadratic: Vec<_> = upper.filter(|(row, column, _)| row <= column).collect();
        let mut linear = (-self.a.t().dot(&(&self.w * &self.b))).to_vec();
        linear.extend(vec![if potential == Potential::Fair { -lambda * delta } else { 0.0 }; rows]);
        linear.extend(vec![lambda; rows]);
        if potential != Potential::Fair {
            quadratic.extend((0..rows).map(|row| (p(row), p(row), lambda / delta)));
        }

        // Each of these, a constant plus terms, lies in a cone.
        let mut members: Vec<(f64, Vec<(usize, f64)>)> = Vec::new();
        for (row, sign) in (0..rows).flat_map(|row| [(row, 1.0), (row, -1.0)]) {
            let taps = self.d.row(row).into_iter().map(|tap| sign * tap).enumerate();
            let mut terms: Vec<_> =
                taps.filter(|tap| tap.1 != 0.0).chain([(q(row), 1.0)]).collect();
            terms.extend((potential == Potential::Huber).then_some((p(row), -sign)));
            members.push((0.0, terms));
        }
        for voxel in 0..n {
            members.extend(min.map(|min| (-min, vec![(voxel, 1.0)])));
            members.extend(max.given().map(|max| (max, vec![(voxel, -1.0)])));
        }
        let mut cones = vec![NonnegativeConeT(members.len())];
        for row in (0..rows).filter(|_| potential == Potential::Fair) {
            members.extend([
                (0.0, vec![(p(row), 1.0)]),
                (1.0, vec![]),
                (1.0, vec![(q(row), 1.0 / delta)]),
            ]);
            cones.push(ExponentialConeT());
        }

        let constants: Vec<_> = members.iter().map(|member| member.0).collect();
        let entries = members.iter().enumerate().flat_map(|(row, (_, terms))| {
            terms.iter().map(move |&(column, value)| (row, column, -value))
        });
        let constraints = sparse([members.len(), linear.len()], entries);
        let quadratic = sparse([linear.len(); 2], quadratic);
        let settings = DefaultSettings { verbose: false, ..DefaultSettings::default() };
        let mut solver =
            DefaultSolver::new(&quadratic, &linear, &constraints, &constants, &cones, settings)
                .unwrap();
        solver.solve();
        assert!(matches!(
            solver.solution.status,
            SolverStatus::Solved | SolverStatus::AlmostSolved
        ));
        self.cost(&solver.solution.x[..n].iter().copied().collect())
    }

    /// Asserts that a result is within the bounds, costs what it says, and is within 1e-3 of `optimum`.
    #[track_caller]
    pub fn assert_solved(&self, optimum: f64, result: &Reconstruction, what: &str) {
        let x = vector(&result.volume);
        let (cost, stated) = (self.cost(&x), result.summary.cost.unwrap());
        assert!((self.clamp(x.clone()) - x).iter().all(|excess| excess.abs() < 1e-6), "{what}");
        assert!((stated / cost - 1.0).abs() < 1e-4, "{what}: costs {cost}, but says {stated}");
        assert!((cost / optimum - 1.0).abs() < 1e-3, "{what}: {cost} against {optimum}");
    }
}

pub fn sparse(
    [rows, columns]: [usize; 2],
    entries: impl IntoIterator<Item = (usize, usize, f64)>,
) -> CscMatrix {
    let (at_rows, at_columns, values) = entries.into_iter().collect();
    CscMatrix::new_from_triplets(rows, columns, at_rows, at_columns, values)
}
