//! Shares projection out among the threads, and picks the code that suits the rays.

use std::sync::Arc;

use pdfw_kernels::footprint::Purpose;

use super::simd::{Instructions, vectorised};
use super::thread_pool::ThreadPool;
use super::tiles::{Lines, Tile, TileMut};
use super::{thin, tilted, upright};
use crate::backend::{Model, Rays};

pub(super) struct Projector {
    pub model: Arc<Model>,
    instructions: Instructions,
    is_thin: bool,
    scratch: Vec<Box<upright::Scratch>>,
}

impl Projector {
    pub fn bytes(threads: usize) -> usize {
        threads * size_of::<upright::Scratch>()
    }

    pub fn new(model: &Arc<Model>, instructions: Instructions, threads: usize) -> Self {
        let scratch = (0..threads).map(|_| bytemuck::zeroed_box()).collect();
        Self { model: Arc::clone(model), instructions, is_thin: thin::suits(model), scratch }
    }

    /// Each slice comes with the index of its first plane or view.
    pub fn project(
        &mut self,
        pool: &ThreadPool,
        image: (&[f32], usize),
        data: (&mut [f32], usize),
        add: bool,
    ) {
        let Self { ref model, instructions, is_thin, .. } = *self;
        let effort = image.0.len().saturating_mul(data.0.len() / model.view_len());
        let views = data.0.len() / model.view_len();
        // The thin projector's order of summing would depend on where a view was cut.
        let each = if is_thin {
            views.div_ceil(pool.size()) * model.columns
        } else {
            (views * model.columns).div_ceil(pool.size())
        };
        let tasks = Lines::all(model, data.0, data.1, each);
        pool.share(effort, tasks, &mut self.scratch, &|mut lines, scratch| {
            if !add {
                lines.values.fill(0.0);
            }
            let mut tiles = Tile::all(model, image.0, image.1).peekable();
            while let Some(tile) = tiles.next() {
                match &model.rays {
                    Rays::Upright(views) if is_thin => {
                        vectorised!(instructions, simd => thin::project(simd, views, &tile, &mut lines));
                    }
                    Rays::Upright(views) => vectorised!(instructions, simd => {
                        upright::project(simd, (model, views), (&tile, tiles.peek()), &mut lines, scratch);
                    }),
                    Rays::Tilted(views) => vectorised!(instructions, simd => {
                        tilted::project(simd, model, views, &tile, &mut lines);
                    }),
                }
            }
        });
    }

    pub fn backproject(
        &mut self,
        pool: &ThreadPool,
        (data, first): (&[f32], usize),
        image: (&mut [f32], usize),
        add: bool,
        purpose: &Purpose,
    ) {
        let Self { ref model, instructions, is_thin, .. } = *self;
        let effort = image.0.len().saturating_mul(data.len() / model.view_len());
        let tasks = TileMut::all(model, image.0, image.1);
        pool.share(effort, tasks, &mut self.scratch, &|mut tile, scratch| {
            if !add {
                tile.planes().for_each(|plane| plane.fill(0.0));
            }
            match &model.rays {
                Rays::Upright(views) if is_thin => vectorised!(instructions, simd => {
                    thin::backproject(simd, (model, &views[first..], purpose), data, &mut tile);
                }),
                Rays::Upright(views) => vectorised!(instructions, simd => {
                    upright::backproject(simd, (model, &views[first..], purpose), data, &mut tile, scratch);
                }),
                Rays::Tilted(views) => vectorised!(instructions, simd => {
                    tilted::backproject(simd, (model, &views[first..], purpose), data, &mut tile);
                }),
            }
        });
    }
}
