//! The mathematics of pdfw, written once for every processor.
//!
//! **Nothing here allocates, and nothing needs `std`.** A function takes numbers and returns
//! numbers; whoever calls it owns the memory. The same code is therefore a GPU thread, a lane of
//! a CPU's vector unit (see [`Real`]) or a line of a test.
//!
//! ```
//! use pdfw_kernels::rules::{Rule, UpdateT};
//! use pdfw_kernels::schedule::Steps;
//!
//! let steps = Steps::s2(0, 1.0);
//! let mut t_ax_b_w = [0.0, 5.0, 1.0, 1.0];
//! UpdateT { sigma: steps.sigma, threshold: f32::MAX }.apply(&mut t_ax_b_w);
//! assert_eq!(t_ax_b_w[0], 2.0);
//! ```
//!
//! Images are stored `[y][x][z]` and data `[view][column][row]`, so that neighbouring threads or
//! lanes, which work along the rotation axis, touch neighbouring memory.
//!
//! This crate is a part of `pdfw` and changes with it. Programs should depend on `pdfw`.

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
pub mod stencil;

pub use real::Real;
