//! Projection onto a model's own pixels, shared out among the threads.

use pdfw_kernels::footprint::Purpose;

use super::tiles::{DetectorColumns, Piece, Projections, TILE, Tile, TileMut};
use super::{thin, tilted, upright};
use crate::backend::cpu::simd::{Instructions, vectorised};
use crate::backend::cpu::thread_pool::ThreadPool;
use crate::backend::{Model, Rays};

pub(super) struct Direct {
    model: Model,
    instructions: Instructions,
    scratch: Vec<Scratch>,
}

/// One thread's working memory, for the code that suits the model.
enum Scratch {
    Thin(Box<thin::Scratch>),
    Upright(Box<upright::Scratch>),
    Tilted(Box<tilted::Scratch>),
}

impl Direct {
    pub fn bytes(threads: usize) -> usize {
        let each = size_of::<upright::Scratch>().max(size_of::<thin::Scratch>());
        threads * each.max(size_of::<tilted::Scratch>())
    }

    pub fn new(model: Model, instructions: Instructions, threads: usize) -> Self {
        let scratch = |_| match model.rays {
            Rays::Upright(_) if thin::suits(&model) => Scratch::Thin(bytemuck::zeroed_box()),
            Rays::Upright(_) | Rays::Levelled(_) => Scratch::Upright(bytemuck::zeroed_box()),
            Rays::Tilted(_) => Scratch::Tilted(bytemuck::zeroed_box()),
        };
        Self { scratch: (0..threads).map(scratch).collect(), model, instructions }
    }

    fn is_thin(&self) -> bool {
        matches!(self.scratch[0], Scratch::Thin(_))
    }

    fn tile_width(&self) -> usize {
        if self.is_thin() { thin::WIDTH } else { TILE }
    }

    pub fn project(
        &mut self,
        pool: &ThreadPool,
        image: &Piece<&[f32]>,
        data: Piece<&mut [f32]>,
        add: bool,
    ) {
        let (model, instructions, width) = (&self.model, self.instructions, self.tile_width());
        let views = data.values.len() / model.view_len();
        // The thin projector's order of summing would depend on where a view was cut.
        let each = if self.is_thin() {
            views.div_ceil(pool.size()) * model.columns
        } else {
            (views * model.columns).div_ceil(pool.size())
        };
        let effort = image.values.len().saturating_mul(views);
        let tasks = DetectorColumns::all(model, data, each);
        pool.share(effort, tasks, &mut self.scratch, &|mut output, scratch| {
            if !add {
                output.values.fill(0.0);
            }
            let mut tiles = Tile::all(model, image, width).peekable();
            while let Some(tile) = tiles.next() {
                let output = &mut output;
                match (&model.rays, &mut *scratch) {
                    (Rays::Upright(views), Scratch::Thin(scratch)) => {
                        vectorised!(instructions, simd => thin::project(simd, views, &tile, output, scratch));
                    }
                    (Rays::Upright(views), Scratch::Upright(scratch)) => {
                        let next = tiles.peek();
                        vectorised!(instructions, simd => {
                            upright::project(simd, model, views, &tile, next, output, scratch);
                        });
                    }
                    (Rays::Tilted(views), Scratch::Tilted(scratch)) => {
                        vectorised!(instructions, simd => tilted::project(simd, model, views, &tile, output, scratch));
                    }
                    _ => unreachable!("the scratch was made for these rays"),
                }
            }
        });
    }

    pub fn backproject(
        &mut self,
        pool: &ThreadPool,
        data: &Piece<&[f32]>,
        image: Piece<&mut [f32]>,
        add: bool,
        purpose: &Purpose,
    ) {
        let (model, instructions) = (&self.model, self.instructions);
        let effort = image.values.len().saturating_mul(data.values.len() / model.view_len());
        let width = self.tile_width();
        let tasks = TileMut::all(model, image, width);
        pool.share(effort, tasks, &mut self.scratch, &|mut tile, scratch| {
            let tile = &mut tile;
            match (&model.rays, scratch) {
                (Rays::Upright(views), Scratch::Thin(scratch)) => {
                    let input = Projections::new(model, purpose, views, data);
                    vectorised!(instructions, simd => thin::backproject(simd, &input, tile, add, scratch));
                }
                (Rays::Upright(views), Scratch::Upright(scratch)) => {
                    let input = Projections::new(model, purpose, views, data);
                    vectorised!(instructions, simd => upright::backproject(simd, &input, tile, add, scratch));
                }
                (Rays::Tilted(views), Scratch::Tilted(scratch)) => {
                    if !add {
                        tile.planes().for_each(|plane| plane.fill(0.0));
                    }
                    let input = Projections::new(model, purpose, views, data);
                    vectorised!(instructions, simd => tilted::backproject(simd, &input, tile, scratch));
                }
                _ => unreachable!("the scratch was made for these rays"),
            }
        });
    }
}
