//! Steps the image slab by slab, for methods that need z both before and after its update.

use super::arrays::SLAB;
use crate::error::Result;
use crate::workspace::{Array, Units, Workspace};

pub(super) const OTHER_SLAB: Array = SLAB.numbered(1);

/// For each slab, `find` sets the array that it is given to a direction, and `descend` follows it.
/// That waits until the next slab's stencil has read this one's last planes.
pub(super) fn sweep(
    space: &mut Workspace,
    find: impl Fn(&mut Workspace, &Units, Array) -> Result<()>,
    descend: impl Fn(&mut Workspace, &Units, Array) -> Result<()>,
) -> Result<()> {
    let mut waiting = None;
    for (slab, direction) in space.slabs().zip([SLAB, OTHER_SLAB].into_iter().cycle()) {
        find(space, &slab, direction)?;
        if let Some((slab, direction)) = waiting.replace((slab, direction)) {
            descend(space, &slab, direction)?;
        }
    }
    waiting.map_or(Ok(()), |(slab, direction)| descend(space, &slab, direction))
}
