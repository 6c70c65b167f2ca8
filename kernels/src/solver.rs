//! Algorithm 1 of Ongie, Murthy, Balzano and Fessler, "A memory-efficient algorithm for
//! large-scale sparsity regularized image reconstruction", CT Meeting 2018, in the caller's memory.
//!
//! It takes two images and one copy of the data, besides b, and a third image if θ is not 0.

use core::fmt;

use crate::potential::Potential;
use crate::rules::{Bounds, Rule, UpdateT, UpdateX};
use crate::schedule::Steps;
use crate::stencil::{Shape, UpdateZ};

/// A linear map A from images to data.
///
/// Each product is handed over one element at a time, so it needs no buffer. Every element must be
/// given once, with its index, in any order.
pub trait Operator {
    /// Calls `take` with each element of Ax.
    fn project(&self, x: &[f32], take: impl FnMut(usize, f32));

    /// Calls `take` with each element of Aᵀt.
    fn backproject(&self, t: &[f32], take: impl FnMut(usize, f32));
}

/// Minimise ½ Σ w (Ax − b)² + λ Σ φ(Dx) within the bounds.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, A> {
    /// A.
    pub operator: A,
    /// Of the image, which is stored `[y][x][z]`.
    pub shape: Shape,
    /// The data.
    pub b: &'a [f32],
    /// Their weights w, if those are not all 1.
    pub weights: Option<&'a [f32]>,
    /// λ.
    pub lambda: f32,
    /// What D multiplies the difference to each of [`NEIGHBOURS`](crate::stencil::NEIGHBOURS) by.
    pub differences: [f32; 13],
    /// φ.
    pub potential: Potential,
    /// The limits on x.
    pub bounds: Bounds,
}

impl<'a, A: Operator> Problem<'a, A> {
    /// With total variation along the axes, and neither weights nor bounds.
    pub fn new(operator: A, shape: Shape, b: &'a [f32], lambda: f32) -> Self {
        let differences =
            core::array::from_fn(|pair| f32::from(pair < 3 && shape.counts[pair] > 1));
        let (potential, bounds) = (Potential::L1, Bounds::NONE);
        Self { operator, shape, b, weights: None, lambda, differences, potential, bounds }
    }

    fn weight(&self, index: usize) -> f32 {
        self.weights.map_or(1.0, |weights| weights[index])
    }
}

/// All the memory of the algorithm, under the paper's names.
#[derive(Debug)]
pub struct Buffers<'a> {
    /// The image, which holds the start.
    pub x: &'a mut [f32],
    /// The extrapolated image. Steps with θ = 0, such as [`Steps::s1`], need none.
    pub x_bar: Option<&'a mut [f32]>,
    /// The regulariser's dual, as large as the image.
    pub z: &'a mut [f32],
    /// The data's dual, as large as b.
    pub t: &'a mut [f32],
}

/// Why the solver refuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The array of this name does not have as many elements as the image, or as b.
    Length(&'static str),
    /// A step has a θ that is not 0, and there is no `x_bar`.
    NoExtrapolation,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Length(name) => write!(f, "{name} has the wrong length for this problem"),
            Self::NoExtrapolation => f.write_str("θ is not 0; give a buffer for x_bar, or use S1"),
        }
    }
}

impl core::error::Error for Error {}

/// A problem with the state of its iteration.
#[derive(Debug)]
pub struct Solver<'a, A> {
    problem: Problem<'a, A>,
    buffers: Buffers<'a>,
}

impl<'a, A: Operator> Solver<'a, A> {
    /// Moves x within the bounds, and overwrites the other buffers.
    pub fn new(problem: Problem<'a, A>, mut buffers: Buffers<'a>) -> Result<Self, Error> {
        let Buffers { x, x_bar, z, t } = &mut buffers;
        let voxels =
            problem.shape.counts.iter().try_fold(1, |all: usize, &it| all.checked_mul(it as usize));
        for (name, fits) in [
            ("x", Some(x.len()) == voxels),
            ("x_bar", x_bar.as_ref().is_none_or(|it| it.len() == x.len())),
            ("z", z.len() == x.len()),
            ("t", t.len() == problem.b.len()),
            ("weights", problem.weights.is_none_or(|it| it.len() == t.len())),
        ] {
            fits.then_some(()).ok_or(Error::Length(name))?;
        }
        x.iter_mut().for_each(|x| *x = problem.bounds.project(*x));
        if let Some(x_bar) = x_bar {
            x_bar.copy_from_slice(x);
        }
        z.fill(0.0);
        t.fill(0.0);
        Ok(Self { problem, buffers })
    }

    /// An upper bound on the schedules' L, for an A with no negative element. It is the largest row
    /// sum of AᵀWA, with that of |DᵀD|. The duals z and t start again from 0.
    pub fn norm_bound(&mut self) -> f64 {
        let (problem, Buffers { z, t, .. }) = (&self.problem, &mut self.buffers);
        let mut largest = 0.0;
        z.fill(1.0);
        problem.operator.project(z, |index, ax| t[index] = problem.weight(index) * ax);
        problem.operator.backproject(t, |_, sum| largest = sum.max(largest));
        z.fill(0.0);
        t.fill(0.0);
        let differences: f32 = problem.differences.iter().map(|it| 4.0 * it * it).sum();
        libm::sqrt(f64::from(largest + differences))
    }

    /// One iteration.
    pub fn step(&mut self, Steps { tau, sigma, alpha, theta }: Steps) -> Result<(), Error> {
        let (problem, Buffers { x, x_bar, z, t }) = (&self.problem, &mut self.buffers);
        let Problem { operator, shape, b, lambda, differences, potential, bounds, .. } = problem;
        if theta != 0.0 && x_bar.is_none() {
            return Err(Error::NoExtrapolation);
        }
        let ahead = x_bar.as_deref().unwrap_or(x);

        // t ← (t + σ W (Ax̄ − b)) / (1 + σ)
        operator.project(ahead, |index, ax| {
            let mut elements = [t[index], ax, b[index], problem.weight(index)];
            UpdateT { sigma, threshold: f32::MAX }.apply(&mut elements);
            t[index] = elements[0];
        });
        // z ← (1 − α) z + α λ Σ Dᵢᵀ sign(Dᵢ x̄)
        let update = UpdateZ {
            weights: *differences,
            potential: *potential,
            keep: 1.0 - alpha,
            gain: alpha * lambda,
        };
        let [nx, _, nz] = shape.counts.map(|count| count as usize);
        for (index, z) in z.iter_mut().enumerate() {
            let at = [index / nz % nx, index / nz / nx, index % nz].map(|it| it as u32);
            let near = |offset| ahead[index.wrapping_add_signed(shape.stride(offset) as isize)];
            *z = update.blend(*z, update.gradient(shape, at, near));
        }
        // x⁺ ← x − τ (Aᵀt + z), and x̄ ← x⁺ + θ (x⁺ − x)
        operator.backproject(t, |index, at_t| {
            let mut elements = [x[index], 0.0, at_t, z[index]];
            UpdateX { tau, theta, bounds: *bounds }.apply(&mut elements);
            x[index] = elements[0];
            if let Some(x_bar) = x_bar {
                x_bar[index] = elements[1];
            }
        });
        Ok(())
    }

    /// x, as it is now.
    pub fn image(&self) -> &[f32] {
        self.buffers.x
    }
}
