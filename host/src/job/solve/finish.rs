//! What follows the iterations: softer edges and the residual's FBP, or FBP in their place.

use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Assign, Combine, Exceeds, Multiply};
use pdfw_kernels::stencil::UpdateZ;

use crate::error::Result;
use crate::fbp::{Apodisation, Fbp};
use crate::geometry::Grid;
use crate::job::recipe::{Finish, Recipe};
use crate::job::system::{Selection, System};
use crate::progress::Watch;
use crate::solver::arrays::{B, GROUP, SLAB, T, X, Z};
use crate::solver::{Problem, sweep};
use crate::workspace::{Array, Units, Workspace};

/// One step of diffusion adds at most this variance along each axis. With more, it would turn the
/// finest pattern over by more than half.
pub(crate) const STEP_VARIANCE: f64 = 0.25;
/// The most blur of FBP along z, in slices. A trial's slab is too thin to judge more.
const MOST_ALONG: f64 = 2.0;

impl Recipe {
    /// Makes the result from the last iterate in `X`, and overwrites `T` and `Z`.
    pub fn complete(
        &self,
        space: &mut Workspace,
        of: &Selection,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<()> {
        self.finish.apply(space, of, problem, watch)?;
        if self.deringing > 0.0 {
            add_stencil(space, within_slices(&of.grid, self.deringing))?;
        }
        if self.across_rows > 0.0 {
            let cubes = Grid { dx: of.grid.dz, dy: of.grid.dz, ..of.grid };
            // The blur interpolates linearly between the rows, and the sharpening makes that cubic.
            for variance in [self.across_rows, -self.across_rows / 2.0] {
                add_stencil(space, diffusion(&cubes, [false, false, true], variance))?;
            }
        }
        if self.deringing + self.across_rows > 0.0 {
            problem.constraints.enforce(space)
        } else {
            Ok(())
        }
    }
}

impl Finish {
    /// Changes the image in `X`, and overwrites `T` and `Z`.
    pub fn apply(
        self,
        space: &mut Workspace,
        of: &Selection,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<()> {
        match self {
            Self::None => return Ok(()),
            Self::Restore { soften, gain, blur } => {
                diffuse(space, &of.grid, [true; 3], soften * soften)?;
                if gain > 0.0 {
                    add_residual(space, of, problem, blur, (X, gain), watch)?;
                    of.clear_corners(space, X)?;
                }
            }
            Self::Fbp { blur } => blurred_fbp(space, of, of.fitted(), blur, watch)?,
        }
        problem.constraints.enforce(space)
    }
}

/// Adds a multiple of the FBP of b − Ax to an image, where `X` is above its lower bound. What the
/// bound holds back is not the regulariser's doing. It overwrites `T` and `Z`.
pub(crate) fn add_residual(
    space: &mut Workspace,
    of: &Selection,
    problem: &Problem,
    blur: f64,
    (image, gain): (Array, f64),
    watch: &mut Watch,
) -> Result<()> {
    let (threshold, gain) = (problem.constraints.bounds.min, gain as f32);
    space.set_coding(Z, 1.0, 0);
    space.map_all(Exceeds { threshold }, [Z, X])?;
    with_residual(space, of, problem, blur, watch, |fbp, space, data, watch| {
        fbp.in_parts(space, data, None, watch, &|space, slab| {
            space.map(Multiply { scale: 1.0 }, [SLAB, Z], slab)?;
            space.map(Combine { keep: 1.0, gain }, [image, SLAB], slab).map(drop)
        })
    })
}

/// Replaces `X` with the FBP of b − Ax, and overwrites `T`.
pub(crate) fn fbp_of_residual(
    space: &mut Workspace,
    of: &Selection,
    problem: &Problem,
    watch: &mut Watch,
) -> Result<()> {
    with_residual(space, of, problem, 0.0, watch, |fbp, space, data, watch| {
        fbp.run(space, data, X, watch)
    })
}

/// `work` is given an FBP, and the arrays that hold the residual and will hold it filtered.
fn with_residual(
    space: &mut Workspace,
    of: &Selection,
    problem: &Problem,
    blur: f64,
    watch: &mut Watch,
    work: impl FnOnce(&Fbp, &mut Workspace, [Array; 2], &mut Watch) -> Result<()>,
) -> Result<()> {
    let fbp = with_blur(of, of.fitted(), blur, false);
    // There is no third array of data, so b makes way and is read again.
    let residual = if fbp.rereads() { B } else { T };
    for group in space.groups(&problem.data.views) {
        problem.data.residual(space, problem.scale, GROUP, &group)?;
        space.map(Assign { scale: -1.0 }, [residual, GROUP], &group)?;
    }
    work(&fbp, space, [residual, T], watch)?;
    if residual == B {
        of.load(space, of.weights(), watch)?;
    }
    Ok(())
}

/// Sets `X` to the FBP of the first `views` under a Gaussian of this many voxels. It overwrites `T`.
pub(crate) fn blurred_fbp(
    space: &mut Workspace,
    of: &Selection,
    views: usize,
    blur: f64,
    watch: &mut Watch,
) -> Result<()> {
    with_blur(of, views, blur, of.is_truncated).run(space, [B, T], X, watch)?;
    diffuse(space, &of.grid, [false, false, true], blur.min(MOST_ALONG).powi(2))?;
    of.clear_corners(space, X)
}

/// A Gaussian along the detector's rows is the same Gaussian within each slice.
fn with_blur(of: &Selection, views: usize, voxels: f64, is_truncated: bool) -> Fbp {
    let blur = voxels * of.grid.dx / of.geometry.pitch_at_axis()[1];
    let apodisation = Apodisation { blur, ..Apodisation::NONE };
    Fbp::new(&of.geometry, views, &of.grid, is_truncated, apodisation)
}

/// The stencil that gives what a blur of this `variance` adds to an image, along those of x, y and
/// z that are wanted. The variance is in the smallest voxel side squared.
pub(crate) fn diffusion(grid: &Grid, axes: [bool; 3], variance: f64) -> UpdateZ {
    let (mut weights, least) = ([0.0; 13], grid.dx.min(grid.dy).min(grid.dz));
    let sides = [(grid.nx, grid.dx), (grid.ny, grid.dy), (grid.nz, grid.dz)];
    for (axis, (count, side)) in sides.into_iter().enumerate() {
        weights[axis] = if axes[axis] && count > 1 { (least / side) as f32 } else { 0.0 };
    }
    UpdateZ { weights, potential: Potential::QUADRATIC, keep: 0.0, gain: -0.5 * variance as f32 }
}

/// The same within each slice, with the variance in voxels squared.
pub(crate) fn within_slices(grid: &Grid, variance: f64) -> UpdateZ {
    diffusion(&Grid { dx: 1.0, dy: 1.0, dz: 1.0, ..*grid }, [true, true, false], variance)
}

/// Blurs `X` in place.
fn diffuse(space: &mut Workspace, grid: &Grid, axes: [bool; 3], variance: f64) -> Result<()> {
    let steps = (variance / STEP_VARIANCE - 1e-9).ceil();
    (0..steps as usize)
        .try_for_each(|_| add_stencil(space, diffusion(grid, axes, variance / steps)))
}

fn add_stencil(space: &mut Workspace, stencil: UpdateZ) -> Result<()> {
    let find = |space: &mut Workspace, slab: &Units, step| space.update_z(&stencil, X, step, slab);
    let follow = |space: &mut Workspace, slab: &Units, step| {
        space.map(Combine { keep: 1.0, gain: 1.0 }, [X, step], slab).map(drop)
    };
    sweep(space, find, follow)
}
