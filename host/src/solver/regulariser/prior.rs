//! Prior-image constrained compressed sensing (Chen, Tang and Leng, Med. Phys. 35, 2008):
//! `(1 − w) R(x) + w R(x − prior)`, for any other penalty R.

use std::rc::Rc;

use pdfw_kernels::rules::{Assign, Combine};

use super::{Directions, Penalty, Regulariser, Transform};
use crate::error::Result;
use crate::geometry::Grid;
use crate::plan::{Need, Use};
use crate::workspace::{Array, Extent, Units, Workspace};

/// The earlier image.
pub(crate) const PRIOR: Array = Array::image("prior", Extent::Whole);
const CHANGE: Array = Array::image("slab of x − prior", Extent::Piece);

pub(crate) struct WithPrior {
    pub plain: Rc<dyn Penalty>,
    /// w, from 0 to 1.
    pub weight: f32,
}

impl Penalty for WithPrior {
    fn transform(&self, grid: &Grid, directions: Directions) -> Result<Transform> {
        self.plain.transform(grid, directions)
    }

    /// The difference from the prior has less detail than the object, and so bears more.
    fn relative_lambda(&self, directions: Directions) -> f64 {
        (1.0 + 2.0 * f64::from(self.weight)) * self.plain.relative_lambda(directions)
    }

    fn without_prior(&self) -> Option<Rc<dyn Penalty>> {
        Some(Rc::clone(&self.plain))
    }

    fn needs(&self, transform: &Transform) -> Vec<Need> {
        let own = vec![Need::new(PRIOR, Use::Read), Need::new(CHANGE, Use::Updated)];
        [self.plain.needs(transform), own].concat()
    }

    fn value(
        &self,
        space: &mut Workspace,
        of: &Regulariser,
        x: Array,
        slab: &Units,
    ) -> Result<f64> {
        find_change(space, x, slab)?;
        let weight = f64::from(self.weight);
        Ok((1.0 - weight) * self.plain.value(space, of, x, slab)?
            + weight * self.plain.value(space, of, CHANGE, slab)?)
    }

    fn add_subgradient(
        &self,
        space: &mut Workspace,
        of: &Regulariser,
        x: Array,
        Combine { keep, gain }: Combine,
        slab: &Units,
    ) -> Result<()> {
        find_change(space, x, slab)?;
        let (plain, weight) = (&self.plain, self.weight);
        plain.add_subgradient(space, of, x, Combine { keep, gain: (1.0 - weight) * gain }, slab)?;
        plain.add_subgradient(space, of, CHANGE, Combine { keep: 1.0, gain: weight * gain }, slab)
    }
}

/// Sets [`CHANGE`] on the slab and on the planes around it that the penalty reads.
fn find_change(space: &mut Workspace, x: Array, slab: &Units) -> Result<()> {
    let planes = space.with_halo(slab);
    space.map(Assign { scale: -1.0 }, [CHANGE, PRIOR], &planes)?;
    space.map(Combine { keep: 1.0, gain: 1.0 }, [CHANGE, x], &planes).map(drop)
}
