//! The values that the image may take. Every method applies them through [`Constraints::step`].

use pdfw_kernels::rules::{Access, Bounds, Descend, Rule};

use super::Density;
use super::arrays::{NOWHERE, X};
use crate::error::Result;
use crate::plan::{Need, Use};
use crate::workspace::{Array, Extent, Units, Workspace};

/// The voxels that may differ from 0.
pub(crate) const SUPPORT: Array = Array::mask("support, a bit for each voxel");

#[derive(Clone)]
pub(crate) struct Constraints {
    pub bounds: Bounds,
    /// Whether the image is 0 outside [`SUPPORT`], whatever the bounds are.
    pub has_support: bool,
    pub density: Density,
}

impl Constraints {
    pub fn are_none(&self) -> bool {
        self.bounds == Bounds::NONE && !self.has_support && self.density != Density::Bounds
    }

    pub fn needs(&self) -> Option<Need> {
        self.has_support.then(|| Need::new(SUPPORT, Use::Read))
    }

    /// Moves the image in `X` to the nearest one that is allowed.
    pub fn enforce(&self, space: &mut Workspace) -> Result<()> {
        let stay = |bounds| Descend { tau: 0.0, bounds };
        space.slabs().try_for_each(|slab| self.step(space, stay, [X, NOWHERE], &slab))
    }

    /// Updates some planes of the image by a rule, which is given the bounds to keep. Every array
    /// that the rule writes is then confined to the support.
    pub fn step<R: Rule<N>, const N: usize>(
        &self,
        space: &mut Workspace,
        rule: impl FnOnce(Bounds) -> R,
        arrays: [Array; N],
        planes: &Units,
    ) -> Result<()> {
        space.map(rule(self.bounds), arrays, planes)?;
        for (array, access) in arrays.into_iter().zip(R::ACCESS) {
            if access != Access::Read && !matches!(array.extent, Extent::Constant(_)) {
                self.confine(space, array, planes)?;
            }
        }
        Ok(())
    }

    /// Sets some planes of an image to 0 outside the support.
    pub fn confine(&self, space: &mut Workspace, image: Array, planes: &Units) -> Result<()> {
        if self.has_support { space.apply_mask(SUPPORT, image, planes) } else { Ok(()) }
    }
}
