//! A and Aᵀ, as launches.

use std::ops::Range;

use pdfw_kernels::footprint::Purpose;
use pdfw_kernels::gpu::{Frames, Levelled, Projection};

use super::grids::{self, Grid};
use super::history::Touch;
use super::memory::Own;
use super::parts::{self, Part};
use super::session::Session;
use crate::backend::{Model, Rays, Span};
use crate::error::Result;
use crate::ranges::split;

/// The effort of spreading one pixel. Interpolating it takes less.
const SPREADING_EFFORT: usize = 8;

impl Session {
    pub fn project(&mut self, image: Span, data: Span, add: bool) -> Result<()> {
        if !matches!(self.model.rays, Rays::Levelled(_)) {
            return self.project_directly(image, data, add);
        }
        for views in split(&data.units(), Own::upright_frames(&self.model)) {
            let frames = self.memory.frames(&self.projected, &views);
            self.project_directly(image, frames, false)?;
            let (job, touch) = (self.levelled(add, &Purpose::MATCHED), self.memory.writing(data));
            self.resample("interpolate", job, [data, frames], data.unit, touch)?;
        }
        Ok(())
    }

    pub fn backproject(
        &mut self,
        data: Span,
        image: Span,
        add: bool,
        purpose: &Purpose,
    ) -> Result<()> {
        if !matches!(self.model.rays, Rays::Levelled(_)) {
            return self.backproject_directly(data, image, add, purpose);
        }
        for views in split(&data.units(), Own::upright_frames(&self.model)) {
            let frames = self.memory.frames(&self.projected, &views);
            let (job, touch) = (self.levelled(false, purpose), self.memory.reading(data));
            self.resample("spread", job, [data, frames], frames.unit, touch)?;
            self.backproject_directly(frames, image, add || views.start > data.first, purpose)?;
        }
        Ok(())
    }

    fn project_directly(&mut self, image: Span, data: Span, mut add: bool) -> Result<()> {
        let touches = [self.memory.reading(image), self.memory.writing(data)];
        let (model, whole) = (self.projected.clone(), self.whole(image, data));
        let pillar = parts::pillar(&model, &whole, &self.gpu.specification);
        // Neither of these writes every pixel.
        if !add && (matches!(model.rays, Rays::Tilted(_)) || pillar[0] < model.nx) {
            self.clear(touches[1].clone())?;
            add = true;
        }
        for part in parts::forward(self.effort, &model, whole, pillar) {
            let mut job =
                self.projection(image, data, &part, add || part.planes.start > image.first);
            if part.stacks.len() < model.nx {
                job.reach = parts::reach(&model, &part, &job);
            }
            let grid = grids::forward(&model, &job);
            // SAFETY: `projection` has checked that the spans hold these planes and views.
            unsafe { self.launch(grid, job, &touches) }?;
        }
        Ok(())
    }

    fn backproject_directly(
        &mut self,
        data: Span,
        image: Span,
        add: bool,
        purpose: &Purpose,
    ) -> Result<()> {
        let touches = [self.memory.reading(data), self.memory.writing(image)];
        for part in parts::back(self.effort, &self.projected, self.whole(image, data)) {
            let job = self.projection(image, data, &part, add || part.views.start > data.first);
            let job = Projection { purpose: *purpose, ..job };
            let grid = grids::back(&self.projected, &job, &part.views);
            // SAFETY: `projection` has checked that the spans hold these planes and views.
            unsafe { self.launch(grid, job, &touches) }?;
        }
        Ok(())
    }

    fn whole(&self, image: Span, data: Span) -> Part {
        Part { stacks: 0..self.model.nx, planes: image.units(), views: data.units() }
    }

    /// The argument for some stacks of `image` and some views of `data`.
    fn projection(&self, image: Span, data: Span, part: &Part, add: bool) -> Projection {
        let (model, Part { stacks, planes, views }) = (&self.projected, part);
        assert!(image.unit == model.plane_len() && data.unit == model.view_len());
        assert!(planes.end <= image.units().end && views.end <= data.units().end.min(model.views));
        Projection {
            image: self.memory.unit(image, planes.start),
            data: self.memory.unit(data, views.start),
            table: self.entry(Own::Views, views),
            first_plane: planes.start as u32,
            planes: planes.len() as u32,
            views: views.len() as u32,
            nx: model.nx as u32,
            stacks: [stacks.start as u32, stacks.end as u32],
            reach: f32::MAX,
            nz: model.nz as u32,
            slices: [model.slices.start as u32, model.slices.end as u32],
            columns: model.columns as u32,
            rows: model.rows as u32,
            add: add.into(),
            purpose: Purpose::MATCHED,
        }
    }

    /// The address of the first of these views in a table.
    fn entry(&self, table: Own, views: &Range<usize>) -> u64 {
        let table = self.memory.own(table);
        table.addresses.start + (table.len() / self.model.views * views.start) as u64
    }

    /// An argument for [`resample`](Self::resample), which fills in the addresses.
    fn levelled(&self, add: bool, purpose: &Purpose) -> Levelled {
        let frames =
            |it: &Model| Frames { address: 0, columns: it.columns as u32, rows: it.rows as u32 };
        let (tilted, upright) = (frames(&self.model), frames(&self.projected));
        Levelled { tilted, upright, table: 0, add: add.into(), purpose: *purpose }
    }

    /// Runs a kernel between the upright `frames` and the same views of `data`, which it uses as
    /// `touch` says. It writes frames of so many `pixels`.
    fn resample(
        &mut self,
        kernel: &'static str,
        mut job: Levelled,
        [data, frames]: [Span; 2],
        pixels: usize,
        touch: Touch,
    ) -> Result<()> {
        assert!(data.unit == self.model.view_len() && frames.units().end <= self.model.views);
        for views in self.effort.runs(frames.units(), SPREADING_EFFORT * pixels) {
            job.tilted.address = self.memory.unit(data, views.start);
            job.upright.address = self.memory.unit(frames, views.start);
            job.table = self.entry(Own::Levellings, &views);
            let grid = Grid::new(kernel, pixels, views.len(), 1);
            // SAFETY: both spans hold these views, and the upright frames have their margin.
            unsafe { self.launch(grid, job, std::slice::from_ref(&touch)) }?;
        }
        Ok(())
    }
}
