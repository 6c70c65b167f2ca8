//! The mathematics of pdfw, written once for every processor.
//!
//! **Nothing here allocates, and nothing needs `std`.** Whoever calls a function owns the
//! memory. The same code is therefore a GPU thread, a lane of
//! a CPU's vector unit (see [`Real`]) or a line of a test.
//!
//! [`solver`] runs Algorithm 1 in the caller's buffers and with the caller's operator, for programs
//! with no operating system. Here A is the identity, so it removes noise from four pixels:
//!
//! ```
//! use pdfw_kernels::schedule::Steps;
//! use pdfw_kernels::solver::{Buffers, Operator, Problem, Solver};
//! use pdfw_kernels::stencil::Shape;
//!
//! struct Identity;
//!
//! impl Operator for Identity {
//!     fn project(&self, x: &[f32], mut take: impl FnMut(usize, f32)) {
//!         x.iter().enumerate().for_each(|(index, &value)| take(index, value));
//!     }
//!     fn backproject(&self, t: &[f32], take: impl FnMut(usize, f32)) {
//!         self.project(t, take);
//!     }
//! }
//!
//! let problem = Problem::new(Identity, Shape { counts: [4, 1, 1] }, &[0.1, -0.1, 2.1, 1.9], 0.5);
//! let [x, x_bar, z, t] = &mut [[0.0; 4]; 4];
//! let mut solver = Solver::new(problem, Buffers { x, x_bar: Some(x_bar), z, t })?;
//! let norm = solver.norm_bound();
//! for k in 0..2000 {
//!     solver.step(Steps::s2(k, norm))?;
//! }
//! for (found, wanted) in solver.image().iter().zip([0.25, 0.25, 1.75, 1.75]) {
//!     assert!((found - wanted).abs() < 0.01);
//! }
//! # Ok::<(), pdfw_kernels::solver::Error>(())
//! ```
//!
//! Images are stored `[y][x][z]` and data `[view][column][row]`, so that neighbouring threads or
//! lanes, which work along the rotation axis, touch neighbouring memory.
//!
//! [`solver`], and the items that this page and the example `fan_beam` use with it, stay compatible
//! from release to release. The rest serves `pdfw`, and changes with it.

#![no_std]
#![cfg_attr(
    target_arch = "nvptx64",
    feature(abi_ptx, asm_experimental_arch, core_intrinsics, link_llvm_intrinsics, stdarch_nvptx),
    allow(internal_features)
)]

pub mod fixed;
pub mod footprint;
pub mod gpu;
pub mod isotropic;
pub mod mask;
pub mod potential;
mod real;
pub mod rules;
pub mod schedule;
pub mod solver;
pub mod stencil;

pub use real::Real;
