//! A and Aᵀ on the CPU.
//!
//! Projection goes tile by tile ([`tiles`]), on padded copies that stay in the cache, and skips the
//! voxels that are 0 where it can. The model's [`Rays`] say which form serves:
//!
//! | Form | For | A vector holds |
//! |---|---|---|
//! | [`thin`] | A few slices, each with a row of its own | A patch of one slice |
//! | [`upright`] | Detectors that stand parallel to the axis | Slices, or rows, of a 2 × 2 block's stacks |
//! | [`levelled`] | Flat detectors within about 3° of that | The same, and then rows to interpolate |
//! | [`tilted`] | Any other view | Slices of one stack |
//! | [`fourier`] | Wide parallel beams with many views, if the plan has room for it | Slices of one frequency |
//!
//! None of them gathers or scatters single lanes where it can be avoided, as most processors do
//! that slowly. Each uses the same weights in both directions, so they are each other's transposes.

mod direct;
mod fourier;
mod levelled;
mod thin;
mod tiles;
mod tilted;
mod upright;

use std::sync::Arc;

use direct::Direct;
pub(crate) use fourier::Fourier;
use levelled::Interpolator;
use pdfw_kernels::footprint::Purpose;
pub(super) use tiles::Piece;
pub(crate) use tiles::TILE;

use super::simd::Instructions;
use super::thread_pool::ThreadPool;
use crate::backend::{Model, Rays};
use crate::error::Result;

pub(super) struct Projector {
    pub model: Arc<Model>,
    direct: Direct,
    /// If the footprints fall on a detector that stands in for the model's own.
    interpolator: Option<Interpolator>,
    fourier: Option<Box<Fourier>>,
}

impl Projector {
    pub fn bytes(model: &Model, threads: usize) -> usize {
        let is_levelled = matches!(model.rays, Rays::Levelled(_));
        Direct::bytes(threads) + if is_levelled { Interpolator::bytes(model) } else { 0 }
    }

    pub fn new(model: &Arc<Model>, instructions: Instructions, threads: usize) -> Result<Self> {
        let direct = Direct::new(model.projected(), instructions, threads);
        let fourier = model.is_fourier.then(|| Fourier::new(model, instructions, threads));
        Ok(Self {
            model: Arc::clone(model),
            direct,
            interpolator: Interpolator::new(model, instructions),
            fourier: fourier.transpose()?.map(Box::new),
        })
    }

    pub fn project(
        &mut self,
        pool: &ThreadPool,
        image: &Piece<&[f32]>,
        data: Piece<&mut [f32]>,
        add: bool,
    ) {
        let serves = |it: &&mut Box<Fourier>| it.serves(image.values.len(), &Purpose::MATCHED);
        if let Some(fourier) = self.fourier.as_mut().filter(serves) {
            return fourier.project(pool, image.values, data, add);
        }
        match &mut self.interpolator {
            Some(it) => it.project(pool, &mut self.direct, image, data, add),
            None => self.direct.project(pool, image, data, add),
        }
    }

    pub fn backproject(
        &mut self,
        pool: &ThreadPool,
        data: &Piece<&[f32]>,
        image: Piece<&mut [f32]>,
        add: bool,
        purpose: &Purpose,
    ) {
        if let Some(it) = self.fourier.as_mut().filter(|it| it.serves(image.values.len(), purpose))
        {
            return it.backproject(pool, data, image.values, add, purpose);
        }
        match &mut self.interpolator {
            Some(it) => it.backproject(pool, &mut self.direct, data, image, add, purpose),
            None => self.direct.backproject(pool, data, image, add, purpose),
        }
    }
}
