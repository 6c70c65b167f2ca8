//! What is minimised: the data term plus the regulariser, within the constraints.

use std::rc::Rc;

use pdfw_kernels::rules::{Bounds, Descend};

use super::arrays::{NOWHERE, X};
use super::regulariser::{Differences, NeighbourDifferences, Penalty, Potential};
use super::{DataTerm, Regulariser, Remedy, Screening, StepProfile};
use crate::error::Result;
use crate::workspace::Workspace;

/// The form of the problem: all of it that is known before the data are read.
#[derive(Clone)]
pub(crate) struct Objective {
    pub penalty: Rc<dyn Penalty>,
    pub potential: Potential,
    /// Where a smooth potential turns linear. `None` leaves that to the data's scale.
    pub delta: Option<f64>,
    pub constraints: Constraints,
    pub screening: Screening,
}

impl Objective {
    /// Without whatever is tied to the voxels of one grid.
    pub fn for_any_grid(&self) -> Self {
        let penalty =
            NeighbourDifferences { neighbours: 13, order: Differences::First, by_distance: false };
        Self {
            penalty: Rc::new(penalty),
            potential: Potential::L1,
            delta: None,
            constraints: Constraints { bounds: self.constraints.bounds },
            screening: self.screening.replacing(Remedy::Suggested, Remedy::Never),
        }
    }
}

/// The values that the image may take.
#[derive(Clone)]
pub(crate) struct Constraints {
    pub bounds: Bounds,
}

impl Constraints {
    pub fn are_none(&self) -> bool {
        self.bounds == Bounds::NONE
    }

    /// Moves the image in `X` to the nearest one that is allowed.
    pub fn enforce(&self, space: &mut Workspace) -> Result<()> {
        space.map_all(Descend { tau: 0.0, bounds: self.bounds }, [X, NOWHERE]).map(drop)
    }
}

/// The size of the numbers in a problem, from its data alone. Step sizes follow it, so that results
/// do not depend on the units.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scale {
    /// The value of a typical voxel in the object.
    pub value: f64,
    /// The weight of a typical ray through the object.
    pub weight: f64,
}

/// The problem, on the arrays of a workspace.
#[derive(Clone)]
pub(crate) struct Problem {
    pub data: DataTerm,
    pub regulariser: Regulariser,
    pub constraints: Constraints,
    pub scale: Scale,
    /// The default schedule's step for each voxel, which follows from the geometry.
    pub step_profile: StepProfile,
}

impl Problem {
    /// The cost of the image in `X`.
    pub fn cost(&self, space: &mut Workspace) -> Result<f64> {
        Ok(self.data.value(space)? + self.regulariser.value(space)?)
    }
}
