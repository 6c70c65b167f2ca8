//! The kernels' own Algorithm 1, which needs no operating system, against the host's.

use ndarray::{Array2, Array3, ArrayView1};
use pdfw::Start;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::schedule::Steps;
use pdfw_kernels::solver::{Buffers, Error, Operator, Problem, Solver};
use pdfw_kernels::stencil::Shape;
use pdfw_test_support::random_array;

use crate::{SHAPE, Tiny, options};

const LAMBDA: f32 = 0.0713;
const STORED: Shape = Shape { counts: [SHAPE[2] as u32, SHAPE[1] as u32, SHAPE[0] as u32] };

struct Matrix(Array2<f32>);

impl Operator for Matrix {
    fn project(&self, x: &[f32], mut take: impl FnMut(usize, f32)) {
        self.0.dot(&ArrayView1::from(x)).indexed_iter().for_each(|(ray, &sum)| take(ray, sum));
    }

    fn backproject(&self, t: &[f32], mut take: impl FnMut(usize, f32)) {
        ArrayView1::from(t).dot(&self.0).indexed_iter().for_each(|(voxel, &sum)| take(voxel, sum));
    }
}

/// From `[z, y, x]` to `[y][x][z]`.
fn stored<T: Copy>(volume: &Array3<T>) -> Vec<T> {
    volume.view().permuted_axes([1, 2, 0]).iter().copied().collect()
}

fn problem(tiny: &Tiny) -> Problem<'_, Matrix> {
    let voxels = stored(&Array3::from_shape_vec(SHAPE, (0..tiny.a.ncols()).collect()).unwrap());
    let matrix = Matrix(tiny.a.select(ndarray::Axis(1), &voxels).mapv(|it| it as f32));
    let problem = Problem::new(matrix, STORED, tiny.b.as_slice().unwrap(), LAMBDA);
    Problem { weights: Some(tiny.w.as_slice().unwrap()), ..problem }
}

#[test]
fn its_iterates_are_the_hosts() {
    let (tiny, start) = (Tiny::new(), random_array(SHAPE, 3) * 1.4 - 0.1);
    type Change = fn(&mut Problem<Matrix>);
    let cases: [(_, Change); 3] = [
        ("--min none --neighbours 3", |_| ()),
        ("--max 1.25", |it| {
            (it.differences, it.bounds.min, it.bounds.max) = ([1.0; 13], 0.0, 1.25)
        }),
        ("--min none --neighbours 3 --potential huber --delta 0.1", |it| {
            it.potential = Potential::huber(0.1)
        }),
    ];
    for (name, schedule) in [("s1", Steps::s1 as fn(_, _) -> _), ("s2", Steps::s2)] {
        for ((settings, change), iterations) in cases.iter().flat_map(|it| [(it, 1), (it, 12)]) {
            let words =
                format!("--schedule {name} --lambda {LAMBDA} --iterations {iterations} {settings}");
            let mut options = options(&words);
            options.init = Start::Array(start.to_shared());
            let host = tiny.run(&options);
            let norm = host.summary.operator_norm.unwrap();

            let mut problem = problem(&tiny);
            change(&mut problem);
            // Whatever the buffers held must not matter.
            let [x, z, x_bar] =
                &mut [stored(&start), vec![9.0; start.len()], vec![9.0; start.len()]];
            let (x_bar, t) =
                ((name == "s2").then_some(&mut x_bar[..]), &mut vec![9.0; tiny.b.len()]);
            let mut solver = Solver::new(problem, Buffers { x, x_bar, z, t }).unwrap();
            if iterations > 1 {
                let ratio = solver.norm_bound() / tiny.dense(&options).norm();
                assert!((1.0..1.5).contains(&ratio), "{words}: the bound is {ratio} of the norm");
            }
            (0..iterations).for_each(|k| solver.step(schedule(k, norm)).unwrap());
            for (found, wanted) in solver.image().iter().zip(stored(&host.volume)) {
                assert!((found - wanted).abs() < 2e-5, "{words}: {found} for {wanted}");
            }
        }
    }
}

#[test]
fn buffers_that_do_not_suit_are_refused() {
    let tiny = Tiny::new();
    let (voxels, rays) = (tiny.a.ncols(), tiny.a.nrows());
    let outcome = |lengths: [usize; 3]| {
        let [x, z, t] = &mut lengths.map(|length| vec![0.0; length]);
        Solver::new(problem(&tiny), Buffers { x, x_bar: None, z, t })?.step(Steps::s2(0, 1.0))
    };
    assert_eq!(outcome([voxels - 1, voxels - 1, rays]), Err(Error::Length("x")));
    assert_eq!(outcome([voxels, 0, rays]), Err(Error::Length("z")));
    assert_eq!(outcome([voxels, voxels, rays + 1]), Err(Error::Length("t")));
    assert_eq!(outcome([voxels, voxels, rays]), Err(Error::NoExtrapolation));
}
