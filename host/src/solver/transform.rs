//! The regularising transform D.

use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Assign, Combine, Penalty, Slope};
use pdfw_kernels::stencil::{Direction, Filter, NEIGHBOURS, Tap, UpdateZ};

use super::arrays::SLAB;
use crate::error::Result;
use crate::geometry::Grid;
use crate::options::Options;
use crate::plan::{Need, Use};
use crate::workspace::{Array, Extent, Units, Workspace};

/// A slab of one block of Dx, and of the sum over blocks, for transforms with no fused kernel.
const BLOCK: Array = Array::image("slab of Dᵢx", Extent::Piece);
const SUM: Array = Array::image("slab of Dᵀφ′", Extent::Piece);

#[derive(Clone, Debug)]
pub(crate) struct Transform {
    /// The blocks Dᵢ. Their taps start at y = 0.
    pub filters: Vec<Filter>,
    /// If they are first differences, the weight of each of [`NEIGHBOURS`].
    differences: Option<[f32; 13]>,
}

impl Transform {
    pub fn new(options: &Options, grid: &Grid) -> Result<Self> {
        let counts = [grid.nx, grid.ny, grid.nz];
        let mut weights = [0.0; 13];
        let mut filters = Vec::new();
        for (weight, offset) in weights.iter_mut().zip(NEIGHBOURS).take(options.neighbours) {
            if (0..3).all(|axis| offset[axis] == 0 || counts[axis] > 1) {
                *weight = 1.0;
                filters.push(filter([
                    Tap { offset, weight: *weight },
                    Tap { offset: [0; 3], weight: -*weight },
                ]));
            }
        }
        Ok(Self { filters, differences: Some(weights) })
    }

    pub fn needs(&self) -> Vec<Need> {
        let arrays = if self.differences.is_some() { &[][..] } else { &[BLOCK, SUM] };
        arrays.iter().map(|&array| Need::new(array, Use::Updated)).collect()
    }

    /// The planes that a filter reaches beyond its first.
    pub fn halo(&self) -> usize {
        self.filters.iter().flatten().map(|tap| tap.offset[1] as usize).max().unwrap_or(0)
    }

    /// The largest element that Dᵀy can have for |y| ≤ 1.
    pub fn absolute_sum(&self) -> f32 {
        self.filters.iter().map(absolute_sum).sum()
    }

    /// An upper bound on ‖D‖².
    pub fn norm_squared_bound(&self) -> f64 {
        self.filters.iter().map(|filter| f64::from(absolute_sum(filter)).powi(2)).sum()
    }

    /// Σ φ(Dx).
    pub fn penalty(&self, space: &mut Workspace, potential: Potential, x: Array) -> Result<f64> {
        let mut sum = 0.0;
        for slab in space.slabs() {
            for filter in &self.filters {
                space.convolve(
                    filter,
                    Direction::Forward,
                    (x, &space.with_halo(&slab)),
                    (SLAB, &slab),
                )?;
                sum += space.map(Penalty { potential }, [SLAB], &slab)?;
            }
        }
        Ok(sum)
    }

    /// `out ← keep out + gain Σ Dᵢᵀ φ′(Dᵢ x)` on one slab.
    pub fn add_gradient(
        &self,
        space: &mut Workspace,
        potential: Potential,
        x: Array,
        [keep, gain]: [f32; 2],
        out: Array,
        slab: &Units,
    ) -> Result<()> {
        if let Some(weights) = self.differences {
            return space.update_z(&UpdateZ { weights, potential, keep, gain }, x, out, slab);
        }
        let around = space.with_halo(slab);
        let touching = around.start..slab.end;
        space.map(Assign { scale: 0.0 }, [SUM, Array::constant(0.0)], slab)?;
        for filter in &self.filters {
            space.convolve(filter, Direction::Forward, (x, &around), (BLOCK, &touching))?;
            space.map(Slope { potential }, [BLOCK], &touching)?;
            space.convolve(filter, Direction::Transposed, (BLOCK, &touching), (SUM, slab))?;
        }
        space.map(Combine { keep, gain }, [out, SUM], slab).map(drop)
    }
}

/// Moves the taps to start at y = 0, which changes only how the elements of Dx are numbered.
fn filter(taps: impl IntoIterator<Item = Tap>) -> Filter {
    let mut filter: Filter = taps.into_iter().collect();
    let lowest = filter.iter().map(|tap| tap.offset[1]).min().unwrap_or(0);
    filter.iter_mut().for_each(|tap| tap.offset[1] -= lowest);
    filter
}

fn absolute_sum(filter: &Filter) -> f32 {
    filter.iter().map(|tap| tap.weight.abs()).sum()
}
