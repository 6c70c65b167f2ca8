//! Filtered back projection after the iterations: of what they leave unexplained, or in their place.

use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Assign, Combine};
use pdfw_kernels::stencil::UpdateZ;

use crate::error::Result;
use crate::fbp::{Apodisation, Fbp};
use crate::job::recipe::Finish;
use crate::job::system::{Selection, System};
use crate::progress::Watch;
use crate::solver::Problem;
use crate::solver::arrays::{B, GROUP, SLAB, T, X};
use crate::workspace::{Array, Workspace};

/// One step of diffusion adds at most this variance. More would overshoot at the finest scale.
const STEP_VARIANCE: f64 = 0.5;
/// The most blur along z, in slices. A trial's slab is too thin to judge more.
const MOST_ALONG: f64 = 3.0;

impl Finish {
    /// Changes the image in `X`, and overwrites `T`.
    pub fn apply(
        self,
        space: &mut Workspace,
        of: &Selection,
        problem: &Problem,
        watch: &mut Watch,
    ) -> Result<()> {
        match self {
            Self::None => return Ok(()),
            Self::Restore { gain, blur } => {
                fbp_of_residual(space, of, problem, blur, X, Some(gain as f32), watch)?;
            }
            Self::Fbp { blur } => blurred_fbp(space, of, blur, watch)?,
        }
        problem.constraints.enforce(space)
    }
}

/// Sets `image` to the FBP of b − Ax, or with a `gain` adds that multiple. It overwrites `T`.
pub(crate) fn fbp_of_residual(
    space: &mut Workspace,
    of: &Selection,
    problem: &Problem,
    blur: f64,
    image: Array,
    gain: Option<f32>,
    watch: &mut Watch,
) -> Result<()> {
    let fbp = with_blur(of, blur, false);
    // There is no third array of data, so b makes way and is read again.
    let residual = if fbp.rereads() { B } else { T };
    for group in space.groups(&problem.data.views) {
        problem.data.residual(space, problem.scale, GROUP, &group)?;
        space.map(Assign { scale: -1.0 }, [residual, GROUP], &group)?;
    }
    fbp.run(space, [residual, T], image, gain, watch)?;
    if residual == B {
        of.load(space, of.weights(), watch)?;
    }
    of.clear_corners(space, image)
}

/// Sets `X` to the FBP under a Gaussian of this many voxels, and overwrites `T`.
pub(crate) fn blurred_fbp(
    space: &mut Workspace,
    of: &Selection,
    blur: f64,
    watch: &mut Watch,
) -> Result<()> {
    with_blur(of, blur, of.is_truncated).run(space, [B, T], X, None, watch)?;
    let variance = (blur * of.grid.dx / of.grid.dz).min(MOST_ALONG).powi(2);
    let steps = if of.grid.nz > 1 { (variance / STEP_VARIANCE).ceil() } else { 0.0 };
    let mut weights = [0.0; 13];
    weights[2] = 1.0;
    let gain = (-0.5 * variance / steps) as f32;
    let diffusion = UpdateZ { weights, potential: Potential::QUADRATIC, keep: 0.0, gain };
    for _ in 0..steps as usize {
        for slab in space.slabs() {
            space.update_z(&diffusion, X, SLAB, &slab)?;
            space.map(Combine { keep: 1.0, gain: 1.0 }, [X, SLAB], &slab)?;
        }
    }
    of.clear_corners(space, X)
}

/// A Gaussian along the detector's rows is the same Gaussian within each slice.
fn with_blur(of: &Selection, voxels: f64, is_truncated: bool) -> Fbp {
    let blur = voxels * of.grid.dx / of.geometry.pitch_at_axis()[1];
    let apodisation = Apodisation { blur, ..Apodisation::NONE };
    Fbp::new(&of.geometry, of.fitted(), &of.grid, is_truncated, apodisation)
}
