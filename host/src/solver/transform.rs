//! The regularising transform D.

use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Assign, Combine, Penalty, Slope};
use pdfw_kernels::stencil::{Direction, Filter, NEIGHBOURS, Offset, Tap, UpdateZ};

use super::arrays::SLAB;
use super::filter_file;
use crate::error::{Result, ensure};
use crate::geometry::Grid;
use crate::options::{Differences, Options};
use crate::plan::{Need, Use};
use crate::workspace::{Array, Extent, Units, Workspace};

/// A slab of one block of Dx, and of the sum over blocks, for transforms with no fused kernel.
const BLOCK: Array = Array::image("slab of Dᵢx", Extent::Piece);
const SUM: Array = Array::image("slab of Dᵀφ′", Extent::Piece);

#[derive(Clone, Debug)]
pub(crate) struct Transform {
    /// The blocks Dᵢ. Their taps start at 0 on each axis.
    pub filters: Vec<Filter>,
    /// If they are first differences, the weight of each of [`NEIGHBOURS`].
    differences: Option<[f32; 13]>,
}

impl Transform {
    /// D = 0.
    pub const NONE: Self = Self { filters: Vec::new(), differences: Some([0.0; 13]) };

    /// The transform that the options ask for. Directions that the grid is too thin for are left out.
    pub fn new(options: &Options, grid: &Grid) -> Result<Self> {
        let counts = [grid.nx, grid.ny, grid.nz];
        let fits = |filter: &Filter| {
            filter.iter().all(|tap| (0..3).all(|axis| (tap.offset[axis] as usize) < counts[axis]))
        };
        if let Some(path) = &options.filters {
            let mut filters: Vec<_> = filter_file::read(path)?.iter().map(filter).collect();
            let (listed, [nx, ny, nz]) = (filters.len(), counts);
            filters.retain(fits);
            ensure!(
                filters.len() == listed,
                "{}: {} of its {listed} filters are larger than the volume, which has {nx} × {ny} × {nz} \
                 voxels along x, y and z; remove them, or check the order of the axes",
                path.display(),
                listed - filters.len()
            );
            return Ok(Self { filters, differences: None });
        }

        let (coefficients, order) = match options.differences {
            Differences::First => (&[-1.0, 1.0][..], 1),
            Differences::Second => (&[1.0, -2.0, 1.0][..], 2),
        };
        let along = |offset: Offset, scale: f32| {
            let tap = |(step, weight): (i32, &f32)| Tap {
                offset: offset.map(|unit| unit * step),
                weight: scale * weight,
            };
            filter(&(0..).zip(coefficients).map(tap).collect::<Filter>())
        };
        let distance = |[i, j, k]: Offset| {
            (f64::from(i) * grid.dx).hypot(f64::from(j) * grid.dy).hypot(f64::from(k) * grid.dz)
        };
        let neighbours = NEIGHBOURS.into_iter().enumerate().take(options.neighbours);
        let (mut filters, mut weights) = (Vec::new(), [0.0; 13]);
        for (index, offset) in neighbours.filter(|&(_, offset)| fits(&along(offset, 1.0))) {
            let nearness =
                if options.by_distance { grid.dx.min(grid.dy) / distance(offset) } else { 1.0 };
            weights[index] = nearness.powi(order) as f32;
            filters.push(along(offset, weights[index]));
        }
        Ok(Self { filters, differences: (order == 1).then_some(weights) })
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

/// Moves the taps to start at 0 on each axis, which changes only how Dx is numbered.
fn filter(taps: &Filter) -> Filter {
    let mut filter = taps.clone();
    for axis in 0..3 {
        let lowest = taps.iter().map(|tap| tap.offset[axis]).min().unwrap_or(0);
        filter.iter_mut().for_each(|tap| tap.offset[axis] -= lowest);
    }
    filter
}

pub(super) fn absolute_sum(filter: &Filter) -> f32 {
    filter.iter().map(|tap| tap.weight.abs()).sum()
}
