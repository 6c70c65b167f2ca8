//! The CUDA back end. Its kernels are `pdfw_kernels::gpu`, compiled by `cargo ptx`.

mod context;
mod driver;
mod event;
mod gpu;
mod grids;
mod history;
mod memory;
mod parts;
mod projection;
mod session;
mod status;
mod stores;
mod streams;

use std::ops::Range;
use std::sync::Arc;

#[cfg(not(gpu = "by_patch"))]
use ::cust;
use context::Restore;
#[cfg(gpu = "by_patch")]
use cust_switch as cust;
pub(crate) use gpu::Gpu;
use grids::Grid;
use memory::Own;
use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::gpu::{
    Array, BLOCK, COLUMNS_PER_THREAD, ELEMENTS_PER_THREAD, Map, Neighbours, PLANES_PER_THREAD,
    RowFilter, Stencil, Taps,
};
use pdfw_kernels::isotropic::Isotropic;
use pdfw_kernels::rules::{Access, Rule};
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};
use session::Session;

use super::{Backend, Counted, Model, Operand, Span};
use crate::error::Result;

pub(crate) struct Cuda {
    gpu: Gpu,
    session: Option<Session>,
}

impl Cuda {
    /// The GPU's context is current for as long as the second part is kept.
    fn session(&mut self) -> Result<(&mut Session, Restore)> {
        let session = self.session.as_mut().expect("a back end is prepared before it is used");
        Ok((session, self.gpu.loaded.enter()?))
    }
}

impl Drop for Cuda {
    fn drop(&mut self) {
        let _restore = self.gpu.loaded.enter();
        self.session = None;
    }
}

impl Backend for Cuda {
    fn prepare(&mut self, model: &Arc<Model>, buffers: &[u64], stores: &[u64]) -> Result<()> {
        let _restore = self.gpu.loaded.enter()?;
        self.session = None;
        self.session = Some(Session::new(&self.gpu, model, buffers, stores)?);
        Ok(())
    }

    fn synchronise(&mut self) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.finish()
    }

    fn write(&mut self, to: Span, bytes: &[u8]) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.write(session.memory.writing(to), bytes)
    }

    fn read(&mut self, from: Span, bytes: &mut [u8]) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.read(session.memory.reading(from), bytes)
    }

    fn load(&mut self, to: Span, store: usize, at: u64) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.stream(session.memory.writing(to), store, at)
    }

    fn save(&mut self, from: Span, store: usize, at: u64) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.stream(session.memory.reading(from), store, at)
    }

    fn project(&mut self, image: Span, data: Span, add: bool) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.project(image, data, add)
    }

    fn backproject(&mut self, data: Span, image: Span, add: bool, purpose: &Purpose) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.backproject(data, image, add, purpose)
    }

    fn map<R: Rule<N>, const N: usize>(
        &mut self,
        rule: &R,
        operands: [Operand; N],
        counted: Counted,
    ) -> Result<f64> {
        let (session, _restore) = self.session()?;
        let (mut touches, mut len) = (heapless::Vec::<_, N>::new(), 0);
        for (operand, access) in operands.into_iter().zip(R::ACCESS) {
            if let Operand::Span(span) | Operand::Repeated(span) = operand {
                let touch = session.memory.reading(span);
                touches.extend([history::Touch { writes: access != Access::Read, ..touch }]);
            }
            if let Operand::Span(span) = operand {
                assert!(len == 0 || len == span.elements().len(), "the spans are equally long");
                len = span.elements().len();
            }
        }
        let sum = session.memory.own(Own::Sum);
        if R::SUMS {
            session.clear(sum.clone())?;
        }
        let each = (session.effort.0 / counted.line).max(1) * counted.line;
        for skipped in (0..len).step_by(each) {
            let len = each.min(len - skipped);
            let arrays = operands.map(|operand| match operand {
                Operand::Span(span) => session.memory.array(span, skipped),
                Operand::Repeated(span) => Array {
                    first: (skipped % span.unit) as u32,
                    period: span.unit as u32,
                    ..session.memory.array(span, 0)
                },
                Operand::Constant(constant) => Array { constant, ..bytemuck::Zeroable::zeroed() },
            });
            let map = Map {
                arrays,
                sum: sum.addresses.start,
                len: len as u32,
                line: counted.line as u32,
                counted: [counted.start as u32, counted.end as u32],
                rule: *rule,
            };
            let threads = len.div_ceil((BLOCK * ELEMENTS_PER_THREAD) as usize) * BLOCK as usize;
            let grid = Grid::new(context::kernel_of::<R>(), threads, 1, 1);
            // SAFETY: it is this rule's kernel, and every span has `len` more elements.
            unsafe { session.launch(grid, map, &touches) }?;
        }
        let mut total = 0.0;
        if R::SUMS {
            session.read(sum, bytemuck::bytes_of_mut(&mut total))?;
        }
        Ok(total)
    }

    fn update_z(&mut self, update: &UpdateZ, x: Span, z: Span) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.check_reach(x, z, -1..=1);
        let shape = session.model.shape();
        let step = |planes: &Range<usize>| Neighbours::new(update, &shape, planes.end as u32);
        // SAFETY: it is this kernel's argument, and the reach has been checked.
        unsafe { session.stencil("update_z", PLANES_PER_THREAD, step, x, z) }
    }

    fn update_z_isotropic(&mut self, update: &Isotropic, x: Span, z: Span) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.check_reach(x, z, -1..=1);
        // SAFETY: it is this kernel's argument, and the reach has been checked.
        unsafe { session.stencil("update_z_isotropic", 1, |_| *update, x, z) }
    }

    fn apply_mask(&mut self, mask: Span, image: Span) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.check_reach(mask, image, 0..=0);
        // SAFETY: it is this kernel's argument, and the reach has been checked.
        unsafe { session.stencil("apply_mask", 1, |_| mask.unit as u32, mask, image) }
    }

    fn convolve(
        &mut self,
        taps: &[Tap],
        direction: Direction,
        input: Span,
        output: Span,
    ) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.check_reach(input, output, taps.iter().map(|tap| tap.towards(direction)[1]));
        let table = session.memory.own(Own::StencilTaps);
        let (address, transposed) = (table.addresses.start, direction == Direction::Transposed);
        session.write(table, bytemuck::cast_slice(taps))?;
        let taps = Taps { address, count: taps.len() as u32, transposed: transposed.into() };
        // SAFETY: it is this kernel's argument, and the reach has been checked.
        unsafe { session.stencil("convolve", 1, |_| taps, input, output) }
    }

    fn set_row_filter(&mut self, taps: &[f32]) -> Result<()> {
        let (session, _restore) = self.session()?;
        let first = Own::middle_row_tap(&session.model) + 1 - session.model.columns;
        let table = session.memory.own(Own::RowTaps).part(4 * first..4 * (first + taps.len()));
        session.write(table, bytemuck::cast_slice(taps))
    }

    fn filter_rows(&mut self, input: Span, output: Span) -> Result<()> {
        let (session, _restore) = self.session()?;
        let touches = [session.memory.reading(input), session.memory.writing(output)];
        let Model { columns, rows, .. } = *session.model;
        assert!(input.unit == columns * rows && input.elements().len() == output.elements().len());
        let middle_tap = Own::middle_row_tap(&session.model);
        let threads = columns.div_ceil(COLUMNS_PER_THREAD as usize) * rows;
        for views in session.effort.runs(0..input.count, (threads * columns / 4).max(input.unit)) {
            let filter = RowFilter {
                input: session.memory.unit(input, input.first + views.start),
                output: session.memory.unit(output, output.first + views.start),
                taps: session.memory.own(Own::RowTaps).addresses.start + 4 * middle_tap as u64,
                columns: columns as u32,
                rows: rows as u32,
            };
            let grid = Grid::new("filter_rows", threads, views.len(), 1);
            // SAFETY: both spans hold these views, and the taps are the back end's own.
            unsafe { session.launch(grid, filter, &touches) }?;
        }
        Ok(())
    }
}

impl Session {
    /// Runs a stencil whose threads each take `planes_per_thread` planes. `step` gives the rest of
    /// the argument for the planes of a launch.
    ///
    /// # Safety
    /// The kernel takes a `Stencil<S>`, and `input` has every plane that it reads.
    unsafe fn stencil<S: Copy>(
        &mut self,
        kernel: &'static str,
        planes_per_thread: u32,
        step: impl Fn(&Range<usize>) -> S,
        input: Span,
        output: Span,
    ) -> Result<()> {
        assert!(output.unit == self.model.plane_len());
        let touches = [self.memory.reading(input), self.memory.writing(output)];
        for planes in self.effort.runs(output.units(), 2 * output.unit) {
            // A filter that reaches only one way may start outside its input.
            let ahead = (planes.start as i64 - input.first as i64) * 4 * input.unit as i64;
            let stencil = Stencil {
                input: touches[0].addresses.start.wrapping_add_signed(ahead),
                output: self.memory.array(output, (planes.start - output.first) * output.unit),
                shape: self.model.shape(),
                first_plane: planes.start as u32,
                step: step(&planes),
            };
            let groups = planes.len().div_ceil(planes_per_thread as usize);
            // SAFETY: the caller's promise, and the output holds these planes.
            unsafe { self.launch(Grid::new(kernel, output.unit, groups, 1), stencil, &touches) }?;
        }
        Ok(())
    }

    /// Panics unless `input` has the planes of the image at these offsets from those of `output`.
    fn check_reach(&self, input: Span, output: Span, offsets: impl Iterator<Item = i32>) {
        for offset in offsets {
            let moved =
                |plane: usize| plane.saturating_add_signed(offset as isize).min(self.model.ny);
            let read = moved(output.first)..moved(output.units().end);
            let is_held = input.first <= read.start && read.end <= input.units().end;
            assert!(read.is_empty() || is_held, "a stencil's input has the planes that it reads");
        }
    }
}
