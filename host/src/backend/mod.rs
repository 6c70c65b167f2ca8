//! The processors that the work runs on.
//!
//! A back end owns numbered buffers and runs kernels on [`Span`]s of them. It knows nothing of
//! solvers, and never decides what to allocate.

mod choice;
pub(crate) mod cpu;
#[cfg_attr(not(gpu), path = "cuda/absent.rs")]
pub(crate) mod cuda;
mod device;
mod model;
mod operator;
mod rays;
mod share;
mod specification;

use std::ops::Range;
use std::sync::Arc;

pub use choice::DeviceChoice;
pub(crate) use device::{Device, DeviceMemory, Target};
pub(crate) use model::Model;
pub(crate) use operator::Custom;
pub use operator::LinearOperator;
use pdfw_kernels::fixed::Fixed;
use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::isotropic::Isotropic;
use pdfw_kernels::rules::{AdvanceU, Rule};
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};
pub(crate) use rays::Rays;
pub(crate) use share::Share;
pub(crate) use specification::{Cost, Specification};

use crate::error::Result;

/// Consecutive units of one array, as they lie in a buffer. A unit is a plane `[x][z]` of an
/// image, or a view `[column][row]` of the data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub buffer: usize,
    /// The elements in the buffer before the span.
    pub offset: usize,
    /// Which plane or view of the whole array comes first.
    pub first: usize,
    pub count: usize,
    /// The elements in a unit.
    pub unit: usize,
    /// The coding of a 16-bit array. All others are `f32`.
    pub fixed: Option<Fixed>,
}

impl Span {
    pub fn units(&self) -> Range<usize> {
        self.first..self.first + self.count
    }

    /// Where it lies in the buffer, in elements.
    pub fn elements(&self) -> Range<usize> {
        self.offset..self.offset + self.count * self.unit
    }

    /// Where it lies in the buffer, in bytes.
    pub fn bytes(&self) -> Range<usize> {
        let size = if self.fixed.is_some() { size_of::<i16>() } else { size_of::<f32>() };
        self.elements().start * size..self.elements().end * size
    }
}

/// What a rule is applied to.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Operand {
    Span(Span),
    /// One unit of floats, which is read in the place of each. It is never written.
    Repeated(Span),
    /// Reads as this value everywhere, and forgets what is written.
    Constant(f32),
}

/// The elements that count in a sum: of every `line` in a row, those from `start` up to `end`.
/// The others are copies of another process's slices or rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Counted {
    pub line: usize,
    pub start: usize,
    pub end: usize,
}

/// The default schedule's step of u, and then its step of z.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DualStep {
    pub advance_u: AdvanceU,
    pub update_z: UpdateZ,
}

/// A processor with its memory.
///
/// Calls take effect in order, but may return before their work is done. The spans of one call
/// lie in different buffers.
pub(crate) trait Backend {
    /// Frees what it held, then allocates zeroed buffers and stores of these sizes in bytes.
    /// Nothing is allocated after this.
    ///
    /// A store backs an array that does not fit in the buffers. It is a scratch file for the CPU
    /// and host memory for a GPU.
    fn prepare(&mut self, model: &Arc<Model>, buffers: &[u64], stores: &[u64]) -> Result<()>;

    /// Waits for the work of all earlier calls, as whoever takes a time must.
    fn synchronise(&mut self) -> Result<()> {
        Ok(())
    }

    /// Copies from the host.
    fn write(&mut self, to: Span, bytes: &[u8]) -> Result<()>;
    /// Copies to the host.
    fn read(&mut self, from: Span, bytes: &mut [u8]) -> Result<()>;
    /// Copies from a store, starting `at` bytes into it.
    fn load(&mut self, to: Span, store: usize, at: u64) -> Result<()>;
    /// Copies to a store, starting `at` bytes into it.
    fn save(&mut self, from: Span, store: usize, at: u64) -> Result<()>;

    /// Sets `data` to what these planes of the image give in its views, or adds that to it.
    fn project(&mut self, image: Span, data: Span, add: bool) -> Result<()>;
    /// Sets `image` to what these views give in its planes, or adds that to it.
    fn backproject(&mut self, data: Span, image: Span, add: bool, purpose: &Purpose) -> Result<()>;

    /// Applies a rule to every element, and returns its sum if it has one. The spans are equally
    /// long, and there is at least one.
    fn map<R: Rule<N>, const N: usize>(
        &mut self,
        rule: &R,
        operands: [Operand; N],
        counted: Counted,
    ) -> Result<f64>;

    /// Updates `z`. `x` has its planes and, where the image has them, one more on each side.
    fn update_z(&mut self, update: &UpdateZ, x: Span, z: Span) -> Result<()>;
    /// The same for isotropic total variation.
    fn update_z_isotropic(&mut self, update: &Isotropic, x: Span, z: Span) -> Result<()>;
    /// Sets the voxels of `image` to 0 whose bits in the same planes of `mask` are 0.
    fn apply_mask(&mut self, mask: Span, image: Span) -> Result<()>;
    /// Takes both steps. `arrays` are those of [`AdvanceU`], and `x` is as for
    /// [`update_z`](Self::update_z). A back end may do both in one sweep, to the same result.
    fn advance_duals(&mut self, step: &DualStep, x: Span, arrays: [Span; 3]) -> Result<()> {
        let all = Counted { line: 1, start: 0, end: 1 };
        self.map(&step.advance_u, arrays.map(Operand::Span), all)?;
        self.update_z(&step.update_z, x, arrays[2])
    }
    /// Applies one block of D or of Dᵀ. `input` has every plane of the image that this reads.
    fn convolve(
        &mut self,
        taps: &[Tap],
        direction: Direction,
        input: Span,
        output: Span,
    ) -> Result<()>;

    /// Sets the `2 columns − 1` taps of [`filter_rows`](Self::filter_rows).
    fn set_row_filter(&mut self, taps: &[f32]) -> Result<()>;
    /// Along each detector row, `output[c] = Σ taps[c − n + columns − 1] input[n]`.
    fn filter_rows(&mut self, input: Span, output: Span) -> Result<()>;
}
