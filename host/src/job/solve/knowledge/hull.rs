//! `--support auto`: carves away the voxels that rays through air have crossed.

use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Assign, Combine, Exceeds, Multiply, Penalty};

use crate::error::Result;
use crate::solver::DataTerm;
use crate::solver::arrays::{B, GROUP, SLAB, T, X};
use crate::workspace::{Array, Workspace};

/// A ray has met matter if it reads more than this part of a typical ray through the object.
const MATTER: f64 = 0.03;
/// The columns on each side of such a ray that are spared too, for the faint rim of an outline.
const SPARED: usize = 2;
/// The views that must see air in a voxel: a half, and one more in this many, so that a blank frame
/// or a dead pixel in a long scan carves nothing.
const VIEWS_PER_VOTE: usize = 24;

/// Sets `X` to 1 in the hull, and to 0 outside it. It overwrites `T`.
pub(super) fn draw(space: &mut Workspace, data: &DataTerm) -> Result<()> {
    let (views, one) = (&data.views, Array::constant(1.0));
    let squares = space.squares(B)?;
    let sizes = space.map_all(Penalty { potential: Potential::L1 }, [B])?;
    let threshold = if sizes > 0.0 { (MATTER * squares / sizes) as f32 } else { 0.0 };

    // X ← how much of each voxel the rays cross.
    space.copy(one, T)?;
    space.slabs().try_for_each(|slab| space.backproject(T, views, X, &slab))?;

    // T ← 1 for the rays through air. Those of no weight say nothing.
    let last = space.model.columns - 1;
    let near = (0..=2 * last).map(|tap| f32::from(tap.abs_diff(last) <= SPARED));
    space.set_row_filter(&near.collect::<Vec<_>>())?;
    for group in space.groups(views) {
        space.map(Assign { scale: 1.0 }, [T, B], &group)?;
        space.map(Multiply { scale: 1.0 }, [T, B], &group)?;
        space.map(Exceeds { threshold: threshold * threshold }, [GROUP, T], &group)?;
        space.filter_rows(GROUP, T, &group)?;
        space.map(Assign { scale: -1.0 }, [GROUP, T], &group)?;
        space.map(Exceeds { threshold: -0.5 }, [T, GROUP], &group)?;
        space.map(Exceeds { threshold: 0.0 }, [GROUP, data.weights], &group)?;
        space.map(Multiply { scale: 1.0 }, [T, GROUP], &group)?;
    }

    let votes = 0.5 + (views.len() / VIEWS_PER_VOTE) as f32;
    for slab in space.slabs() {
        space.backproject(T, views, SLAB, &slab)?;
        space.map(Combine { keep: -1.0, gain: votes / views.len() as f32 }, [SLAB, X], &slab)?;
        // A voxel that no ray crosses has no votes against it, and stays.
        space.map(Exceeds { threshold: -f32::MIN_POSITIVE }, [X, SLAB], &slab)?;
    }
    Ok(())
}
