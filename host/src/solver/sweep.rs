//! Steps the image slab by slab, for methods that need z both before and after its update.

use pdfw_kernels::rules::Assign;

use super::arrays::SLAB;
use crate::error::Result;
use crate::workspace::{Array, Extent, Units, Workspace};

pub(super) const WAITING: Array = Array::image("last planes of a slab", Extent::Halo);

/// For each slab, `find` sets the array that it is given to a direction, and `descend` follows it
/// while it is in the cache. The last planes wait until the next slab's stencil has read them.
pub(crate) fn sweep(
    space: &mut Workspace,
    find: impl Fn(&mut Workspace, &Units, Array) -> Result<()>,
    descend: impl Fn(&mut Workspace, &Units, Array) -> Result<()>,
) -> Result<()> {
    let (mut waiting, ny) = (0..0, space.model.ny);
    for slab in space.slabs() {
        find(space, &slab, SLAB)?;
        let ready = if slab.end < ny { space.with_halo(&(slab.end..ny)).start } else { ny };
        for (planes, direction) in [(slab.start..ready, SLAB), (waiting, WAITING)] {
            if !planes.is_empty() {
                descend(space, &planes, direction)?;
            }
        }
        waiting = ready..slab.end;
        if !waiting.is_empty() {
            space.map(Assign { scale: 1.0 }, [WAITING, SLAB], &waiting)?;
        }
    }
    Ok(())
}
