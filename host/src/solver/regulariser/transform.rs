//! The regularising transform D.

use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Assign, Combine, Dot, Penalty, Slope};
use pdfw_kernels::stencil::{Direction, Filter, UpdateZ};

use crate::error::Result;
use crate::geometry::Grid;
use crate::plan::{Need, Use};
use crate::solver::arrays::SLAB;
use crate::workspace::{Array, Extent, Units, Workspace};

/// A slab of one block of Dx, and of the sum over blocks, for transforms with no fused kernel.
const BLOCK: Array = Array::image("slab of Dᵢx", Extent::Piece);
const SUM: Array = Array::image("slab of Dᵀφ′", Extent::Piece);

#[derive(Clone, Debug)]
pub(crate) struct Transform {
    /// The blocks Dᵢ. Their taps start at 0 on each axis.
    pub filters: Vec<Filter>,
    /// If they are first differences, the weight of each of the 13 neighbours.
    pub(super) differences: Option<[f32; 13]>,
    /// For a penalty on the length of a voxel's three differences d: the G in ‖d‖² = dᵀGd.
    pub metric: [[f32; 3]; 3],
}

impl Transform {
    /// D = 0.
    pub const NONE: Self =
        Self { filters: Vec::new(), differences: Some([0.0; 13]), metric: [[0.0; 3]; 3] };

    /// From filters whose taps may start anywhere.
    pub fn new(filters: &[Filter], differences: Option<[f32; 13]>) -> Self {
        Self { filters: filters.iter().map(from_zero).collect(), differences, ..Self::NONE }
    }

    pub fn needs(&self) -> Vec<Need> {
        let arrays = if self.differences.is_some() { &[][..] } else { &[BLOCK, SUM] };
        arrays.iter().map(|&array| Need::new(array, Use::Updated)).collect()
    }

    /// The planes that a filter reaches beyond its first.
    pub fn halo(&self) -> usize {
        self.filters.iter().flatten().map(|tap| tap.offset[1] as usize).max().unwrap_or(0)
    }

    /// The slices that Dᵀφ′(Dx) reaches on each side.
    pub fn ghosts(&self) -> usize {
        let reach = |filter: &Filter| {
            let steps = || filter.iter().map(|tap| tap.offset[2]);
            steps().fold(0, i32::max).abs_diff(steps().fold(0, i32::min)) as usize
        };
        self.filters.iter().map(reach).max().unwrap_or(0)
    }

    /// The largest element that Dᵀy can have for |y| ≤ 1.
    pub fn absolute_sum(&self) -> f32 {
        self.filters.iter().map(absolute_sum).sum()
    }

    /// An upper bound on ‖D‖².
    pub fn norm_squared_bound(&self) -> f64 {
        self.filters.iter().map(|filter| f64::from(absolute_sum(filter)).powi(2)).sum()
    }

    /// One slab's part of Σ φ(Dx).
    pub fn penalty(
        &self,
        space: &mut Workspace,
        potential: Potential,
        x: Array,
        slab: &Units,
    ) -> Result<f64> {
        // Σ |Dx| = ⟨x, Dᵀ sign(Dx)⟩, which takes one sweep and not one for each filter.
        if self.differences.is_some() && potential == Potential::L1 {
            self.add_gradient(space, potential, x, Combine { keep: 0.0, gain: 1.0 }, SLAB, slab)?;
            return space.map(Dot { scale: 1.0 }, [SLAB, x], slab);
        }
        let (mut sum, around) = (0.0, space.with_halo(slab));
        for filter in &self.filters {
            space.convolve(filter, Direction::Forward, x.on(&around), SLAB.on(slab))?;
            sum += space.map(Penalty { potential }, [SLAB], slab)?;
        }
        Ok(sum)
    }

    /// `out ← keep out + gain Σ Dᵢᵀ φ′(Dᵢ x)` on one slab.
    pub fn add_gradient(
        &self,
        space: &mut Workspace,
        potential: Potential,
        x: Array,
        blend: Combine,
        out: Array,
        slab: &Units,
    ) -> Result<()> {
        let Combine { keep, gain } = blend;
        if let Some(weights) = self.differences {
            return space.update_z(&UpdateZ { weights, potential, keep, gain }, x, out, slab);
        }
        let around = space.with_halo(slab);
        let touching = around.start..slab.end;
        space.map(Assign { scale: 0.0 }, [SUM, Array::constant(0.0)], slab)?;
        for filter in &self.filters {
            space.convolve(filter, Direction::Forward, x.on(&around), BLOCK.on(&touching))?;
            space.map(Slope { potential }, [BLOCK], &touching)?;
            space.convolve(filter, Direction::Transposed, BLOCK.on(&touching), SUM.on(slab))?;
        }
        space.map(blend, [out, SUM], slab).map(drop)
    }
}

/// Moves the taps to start at 0 on each axis, which changes only how Dx is numbered.
fn from_zero(taps: &Filter) -> Filter {
    let mut filter = taps.clone();
    for axis in 0..3 {
        let lowest = taps.iter().map(|tap| tap.offset[axis]).min().unwrap_or(0);
        filter.iter_mut().for_each(|tap| tap.offset[axis] -= lowest);
    }
    filter
}

/// Whether the filter has room in the grid.
pub(super) fn fits(filter: &Filter, grid: &Grid) -> bool {
    let counts = [grid.nx, grid.ny, grid.nz];
    from_zero(filter)
        .iter()
        .all(|tap| (0..3).all(|axis| (tap.offset[axis] as usize) < counts[axis]))
}

pub(in crate::solver) fn absolute_sum(filter: &Filter) -> f32 {
    filter.iter().map(|tap| tap.weight.abs()).sum()
}
