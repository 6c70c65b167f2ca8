//! The CUDA back end. Its kernels are `pdfw_kernels::gpu`, compiled by `cargo ptx`.

mod context;
mod driver;
mod event;
mod gpu;
mod grids;
mod history;
mod memory;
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
    Array, BLOCK, COLUMNS_PER_THREAD, ELEMENTS_PER_THREAD, Map, Projection, RowFilter, Stencil,
    Taps,
};
use pdfw_kernels::rules::{Access, Rule};
use pdfw_kernels::stencil::{Direction, Tap, UpdateZ};
use session::Session;

use super::{Backend, Counted, Model, Operand, Rays, Span};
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
        let touches = [session.memory.reading(image), session.memory.writing(data)];
        if !add && matches!(session.model.rays, Rays::Tilted(_)) {
            session.clear(session.memory.writing(data))?;
        }
        for [planes, views] in session.effort.pairs(&session.model, image, data) {
            let add = add || planes.start > image.first;
            let job = session.projection((image, &planes), (data, &views), add);
            let grid = grids::forward(&session.model, planes.len(), views.len());
            // SAFETY: `projection` has checked that the spans hold these planes and views.
            unsafe { session.launch(grid, job, &touches) }?;
        }
        Ok(())
    }

    fn backproject(&mut self, data: Span, image: Span, add: bool, purpose: &Purpose) -> Result<()> {
        let (session, _restore) = self.session()?;
        let touches = [session.memory.reading(data), session.memory.writing(image)];
        for [views, planes] in session.effort.pairs(&session.model, data, image) {
            let add = add || views.start > data.first;
            let job = session.projection((image, &planes), (data, &views), add);
            let job = Projection { purpose: *purpose, ..job };
            let grid = grids::back(&session.model, planes.len());
            // SAFETY: `projection` has checked that the spans hold these planes and views.
            unsafe { session.launch(grid, job, &touches) }?;
        }
        Ok(())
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
            if let Operand::Span(span) = operand {
                let touch = session.memory.reading(span);
                touches.extend([history::Touch { writes: access != Access::Read, ..touch }]);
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
        session.stencil("update_z", *update, x, z)
    }

    fn convolve(
        &mut self,
        taps: &[Tap],
        direction: Direction,
        input: Span,
        output: Span,
    ) -> Result<()> {
        let (session, _restore) = self.session()?;
        let table = session.memory.own(Own::StencilTaps);
        let (address, transposed) = (table.addresses.start, direction == Direction::Transposed);
        session.write(table, bytemuck::cast_slice(taps))?;
        let taps = Taps { address, count: taps.len() as u32, transposed: transposed.into() };
        session.stencil("convolve", taps, input, output)
    }

    fn set_row_filter(&mut self, taps: &[f32]) -> Result<()> {
        let (session, _restore) = self.session()?;
        session.write(session.memory.own(Own::RowTaps), bytemuck::cast_slice(taps))
    }

    fn filter_rows(&mut self, input: Span, output: Span) -> Result<()> {
        let (session, _restore) = self.session()?;
        let touches = [session.memory.reading(input), session.memory.writing(output)];
        let Model { columns, rows, .. } = *session.model;
        assert!(input.unit == columns * rows && input.elements().len() == output.elements().len());
        let threads = columns.div_ceil(COLUMNS_PER_THREAD as usize) * rows;
        for views in session.effort.runs(0..input.count, (threads * columns / 8).max(input.unit)) {
            let filter = RowFilter {
                input: session.memory.unit(input, input.first + views.start),
                output: session.memory.unit(output, output.first + views.start),
                taps: session.memory.own(Own::RowTaps).addresses.start,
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

/// Some of the planes or views of a span.
type Part<'a> = (Span, &'a Range<usize>);

impl Session {
    fn projection(&self, (image, planes): Part, (data, views): Part, add: bool) -> Projection {
        let model = &*self.model;
        assert!(image.unit == model.plane_len() && data.unit == model.view_len());
        assert!(planes.end <= image.units().end && views.end <= data.units().end.min(model.views));
        let earlier_views = model.table().len() / model.views * views.start;
        Projection {
            image: self.memory.unit(image, planes.start),
            data: self.memory.unit(data, views.start),
            table: self.memory.own(Own::Views).addresses.start + earlier_views as u64,
            first_plane: planes.start as u32,
            planes: planes.len() as u32,
            views: views.len() as u32,
            nx: model.nx as u32,
            nz: model.nz as u32,
            slices: [model.slices.start as u32, model.slices.end as u32],
            columns: model.columns as u32,
            rows: model.rows as u32,
            add: add.into(),
            purpose: Purpose::MATCHED,
        }
    }

    fn stencil<S: Copy>(
        &mut self,
        name: &'static str,
        step: S,
        input: Span,
        output: Span,
    ) -> Result<()> {
        let touches = [self.memory.reading(input), self.memory.writing(output)];
        for planes in self.effort.runs(output.units(), 4 * output.unit) {
            // A filter that reaches only one way may start outside its input.
            let ahead = (planes.start as i64 - input.first as i64) * 4 * input.unit as i64;
            let stencil = Stencil {
                input: touches[0].addresses.start.wrapping_add_signed(ahead),
                output: self.memory.array(output, (planes.start - output.first) * output.unit),
                shape: self.model.shape(),
                first_plane: planes.start as u32,
                step,
            };
            let grid = Grid::new(name, output.unit, planes.len(), 1);
            // SAFETY: the output holds these planes, and by `Backend`'s contract the input holds
            // those that they depend on.
            unsafe { self.launch(grid, stencil, &touches) }?;
        }
        Ok(())
    }
}
