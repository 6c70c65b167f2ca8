//! An interpreter for the PTX that LLVM emits.
//!
//! Each instruction is decoded once into a closure that works on all 32 lanes of a warp.

mod access;
mod arithmetic;
mod cache;
mod convert;
mod counts;
mod decode;
mod grid;
mod operands;
mod parse;
mod registers;
#[cfg(test)]
mod tests;
mod warp;

use std::ops::Range;
use std::sync::Arc;

pub use grid::Launch;

pub struct Module {
    /// The ISA version, times ten.
    version: u32,
    /// The lowest compute capability, times ten.
    pub target: u32,
    pub kernels: Vec<Arc<Kernel>>,
}

impl Module {
    /// The first CUDA release that reads this version of the ISA: 6.x came with CUDA 9.0 to 10.2,
    /// and each later major version with the CUDA that is four ahead.
    pub fn cuda_version(&self) -> u32 {
        match self.version {
            ..63 => 9000 + 10 * self.version.saturating_sub(60),
            63..70 => 10000 + 10 * (self.version - 63),
            _ => 1000 * (self.version / 10 + 4) + 10 * (self.version % 10),
        }
    }
}

pub struct Kernel {
    pub name: String,
    /// Where each parameter lies among their bytes.
    pub parameters: Vec<Range<usize>>,
    code: Vec<decode::Instruction>,
    /// The line of the module that each instruction is on, counted from 1.
    lines: Vec<usize>,
    /// The first value of every register; immediate operands are registers too.
    registers: Vec<u32>,
    shared_bytes: usize,
    local_bytes: usize,
}
