//! The CPU back end.
//!
//! The kernels' mathematics is run on vectors ([`simd`]) by a pool of threads ([`thread_pool`]).
//! Each thread owns a part of the output and sums it in a fixed order, so results do not depend on
//! how many there are. A and Aᵀ are in [`projector`].
//!
//! The regulariser's stencils are in [`stencil`] and [`differences`], and [`duals`] fuses the
//! commonest with the step before it.

mod buffer;
mod differences;
mod duals;
mod elementwise;
mod mask;
mod prefetch;
mod projector;
mod row_filter;
mod signals;
mod simd;
mod stencil;
mod store;
#[cfg(test)]
mod tests;
mod thread_pool;

use std::path::PathBuf;
use std::sync::Arc;

use buffer::Buffer;
use elementwise::Part;
use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::isotropic::Isotropic;
use pdfw_kernels::rules::Rule;
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};
pub(crate) use projector::{Fourier, TILE};
use projector::{Piece, Projector};
use row_filter::RowFilter;
pub(crate) use simd::Instructions;
use stencil::{Planes, Stencil};
use store::ScratchFile;
use thread_pool::ThreadPool;

use super::{Backend, Counted, DualStep, Model, Operand, Span};
use crate::error::Result;

/// The bytes that a thread copies at a time.
const COPIED: usize = 128 << 10;

pub(crate) struct Cpu {
    pool: ThreadPool,
    instructions: Instructions,
    scratch_folder: PathBuf,
    buffers: Buffers,
    stores: Vec<ScratchFile>,
    operators: Option<(Projector, RowFilter)>,
}

impl Cpu {
    pub fn new(
        threads: usize,
        instructions: Instructions,
        scratch_folder: PathBuf,
    ) -> Result<Self> {
        let pool = ThreadPool::new(threads)?;
        let buffers = Buffers(Vec::new());
        Ok(Self {
            pool,
            instructions,
            scratch_folder,
            buffers,
            stores: Vec::new(),
            operators: None,
        })
    }

    /// What [`Backend::prepare`] allocates besides the buffers that it is asked for.
    pub fn working_bytes(model: &Model, threads: usize) -> u64 {
        (Projector::bytes(model, threads) + RowFilter::bytes(model.columns, threads)) as u64
    }

    fn stencil(&mut self, stencil: Stencil, input: Span, output: Span) {
        let (projector, _) = prepared(&mut self.operators);
        let (values, written) = self.buffers.pair(input, output);
        let input = Planes { values, first: input.first, shape: projector.model.shape() };
        stencil::apply(
            &self.pool,
            self.instructions,
            stencil,
            input,
            part(written, output),
            output.units(),
        );
    }
}

fn prepared<T>(operators: &mut Option<T>) -> &mut T {
    operators.as_mut().expect("a back end is prepared before it is used")
}

struct Buffers(Vec<Buffer>);

impl Buffers {
    fn bytes(&mut self, span: Span) -> &mut [u8] {
        &mut bytemuck::cast_slice_mut(&mut self.0[span.buffer][..])[span.bytes()]
    }

    /// The elements of `input`, and the whole buffer of `output`.
    fn pair(&mut self, input: Span, output: Span) -> (&[f32], &mut [f32]) {
        let pair = self.0.get_disjoint_mut([input.buffer, output.buffer]);
        let [read, written] = pair.expect("the spans of a call lie in different buffers");
        (&read[input.elements()], written)
    }
}

fn part(buffer: &mut [f32], span: Span) -> Part<'_> {
    match span.fixed {
        Some(fixed) => Part::Fixed(
            &mut bytemuck::cast_slice_mut(buffer)[span.elements()],
            fixed,
            span.first * span.unit,
        ),
        None => Part::Floats(&mut buffer[span.elements()]),
    }
}

impl Backend for Cpu {
    fn prepare(&mut self, model: &Arc<Model>, buffers: &[u64], stores: &[u64]) -> Result<()> {
        (self.buffers, self.stores, self.operators) = (Buffers(Vec::new()), Vec::new(), None);
        let store = |&bytes| ScratchFile::new(&self.scratch_folder, bytes);
        self.stores = stores.iter().map(store).collect::<Result<_>>()?;
        self.buffers = Buffers(buffers.iter().copied().map(Buffer::zeroed).collect::<Result<_>>()?);
        let threads = self.pool.size();
        let projector = Projector::new(model, self.instructions, threads)?;
        let filter = RowFilter::new(model.rows, model.columns, self.instructions, threads)?;
        self.operators = Some((projector, filter));
        Ok(())
    }

    fn write(&mut self, to: Span, bytes: &[u8]) -> Result<()> {
        // The system supplies a page when it is first written, which is slow enough to share.
        let pieces = self.buffers.bytes(to).chunks_mut(COPIED).zip(bytes.chunks(COPIED));
        self.pool.share_simply(bytes.len(), pieces, &|(to, from)| to.copy_from_slice(from));
        Ok(())
    }

    fn read(&mut self, from: Span, bytes: &mut [u8]) -> Result<()> {
        bytes.copy_from_slice(self.buffers.bytes(from));
        Ok(())
    }

    fn load(&mut self, to: Span, store: usize, at: u64) -> Result<()> {
        self.stores[store].read(&self.pool, at, self.buffers.bytes(to))
    }

    fn save(&mut self, from: Span, store: usize, at: u64) -> Result<()> {
        self.stores[store].write(at, self.buffers.bytes(from))
    }

    fn project(&mut self, image: Span, data: Span, add: bool) -> Result<()> {
        let (projector, _) = prepared(&mut self.operators);
        let (read, written) = self.buffers.pair(image, data);
        if let Some(custom) = &projector.model.custom {
            custom.apply(read, written);
            return Ok(());
        }
        let image = Piece { values: read, first: image.first };
        let data = Piece { values: &mut written[data.elements()], first: data.first };
        projector.project(&self.pool, &image, data, add);
        Ok(())
    }

    fn backproject(&mut self, data: Span, image: Span, add: bool, purpose: &Purpose) -> Result<()> {
        let (projector, _) = prepared(&mut self.operators);
        let (read, written) = self.buffers.pair(data, image);
        if let Some(custom) = &projector.model.custom {
            custom.apply_transposed(read, written);
            return Ok(());
        }
        let data = Piece { values: read, first: data.first };
        let image = Piece { values: &mut written[image.elements()], first: image.first };
        projector.backproject(&self.pool, &data, image, add, purpose);
        Ok(())
    }

    fn map<R: Rule<N>, const N: usize>(
        &mut self,
        rule: &R,
        operands: [Operand; N],
        counted: Counted,
    ) -> Result<f64> {
        let mut parts = operands.map(|operand| match operand {
            Operand::Constant(value) => Part::Constant(value),
            Operand::Span(_) | Operand::Repeated(_) => Part::Floats(&mut []),
        });
        let mut len = 0;
        for (index, buffer) in self.buffers.0.iter_mut().enumerate() {
            for (operand, slot) in operands.into_iter().zip(&mut parts) {
                *slot = match operand {
                    Operand::Span(span) if span.buffer == index => {
                        len = span.elements().len();
                        part(buffer, span)
                    }
                    Operand::Repeated(span) if span.buffer == index => {
                        Part::Repeated(&buffer[span.elements()], 0)
                    }
                    _ => continue,
                };
                break;
            }
        }
        Ok(elementwise::map(&self.pool, self.instructions, rule, parts, len, counted))
    }

    fn update_z(&mut self, update: &UpdateZ, x: Span, z: Span) -> Result<()> {
        self.stencil(Stencil::Differences(update), x, z);
        Ok(())
    }

    fn advance_duals(&mut self, step: &DualStep, x: Span, arrays: [Span; 3]) -> Result<()> {
        let shape = prepared(&mut self.operators).0.model.shape();
        let [u, direction, z] = arrays;
        let buffers = self.buffers.0.get_disjoint_mut([x, u, direction, z].map(|span| span.buffer));
        let [values, us, directions, zs] =
            buffers.expect("the spans of a call lie in different buffers");
        let input = Planes { values: &values[x.elements()], first: x.first, shape };
        let parts = [part(us, u), part(directions, direction), part(zs, z)];
        duals::advance(&self.pool, self.instructions, step, input, parts, z.units());
        Ok(())
    }

    fn update_z_isotropic(&mut self, update: &Isotropic, x: Span, z: Span) -> Result<()> {
        self.stencil(Stencil::Isotropic(update), x, z);
        Ok(())
    }

    fn apply_mask(&mut self, mask: Span, image: Span) -> Result<()> {
        let (words, values) = self.buffers.pair(mask, image);
        let planes = words.chunks(mask.unit).zip(values[image.elements()].chunks_mut(image.unit));
        self.pool.share_simply(image.elements().len(), planes, &|(words, voxels)| {
            mask::apply(bytemuck::cast_slice(words), voxels)
        });
        Ok(())
    }

    fn convolve(
        &mut self,
        taps: &[Tap],
        direction: Direction,
        input: Span,
        output: Span,
    ) -> Result<()> {
        self.stencil(Stencil::Filter(taps, direction), input, output);
        Ok(())
    }

    fn set_row_filter(&mut self, taps: &[f32]) -> Result<()> {
        prepared(&mut self.operators).1.set(taps);
        Ok(())
    }

    fn filter_rows(&mut self, input: Span, output: Span) -> Result<()> {
        let (read, written) = self.buffers.pair(input, output);
        prepared(&mut self.operators).1.apply(&self.pool, read, &mut written[output.elements()]);
        Ok(())
    }
}
