//! What is minimised: the data term plus the regulariser, within the constraints.

use std::rc::Rc;

use super::regulariser::{Differences, Directions, NeighbourDifferences, Penalty, Potential};
use super::{
    Constraints, DataTerm, Density, Regulariser, Remedy, Screening, StepProfile, Transform,
};
use crate::error::Result;
use crate::geometry::Grid;
use crate::workspace::{Units, Workspace};

/// The form of the problem: all of it that is known before the data are read.
#[derive(Clone)]
pub(crate) struct Objective {
    pub penalty: Rc<dyn Penalty>,
    /// What takes the place of `penalty` if a wedge of angles is missing.
    pub wedge_penalty: Option<Rc<dyn Penalty>>,
    /// The weight of differences across a missing wedge. `None` leaves it to the geometry.
    pub wedge_weight: Option<f64>,
    pub directions: Directions,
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
            constraints: Constraints {
                has_support: false,
                density: Density::Unused,
                ..self.constraints
            },
            wedge_penalty: None,
            wedge_weight: self.wedge_weight,
            directions: self.directions,
            screening: self.screening.replacing(Remedy::Suggested, Remedy::Never),
        }
    }

    /// The factor on the λ that suits the default regulariser and views from all round. The
    /// regulariser alone decides what a missing wedge holds, and fills it with streaks if strong.
    pub fn relative_lambda(&self) -> f64 {
        self.penalty.relative_lambda(self.directions) * self.directions.weight.powf(0.7)
    }

    /// D on this grid.
    pub fn transform(&self, grid: &Grid) -> Result<Transform> {
        self.penalty.transform(grid, self.directions)
    }
}

/// The size of the numbers in a problem, from its data alone. Step sizes follow it, so that results
/// do not depend on the units.
#[derive(Clone, Copy, Debug, Default)]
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
    pub beginning: Beginning,
}

/// What the starting image is like.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Beginning {
    /// It may have the streaks of FBP from few views, or be anything.
    Streaked,
    /// It comes from half size, and lacks only the finest detail.
    Near,
    /// It is the FBP of plenty of views.
    Dense,
}

impl Problem {
    /// The cost of the image in `X`.
    pub fn cost(&self, space: &mut Workspace) -> Result<f64> {
        self.cost_by(space, &self.data.views)
    }

    /// The same, with these views standing for all.
    pub fn cost_by(&self, space: &mut Workspace, views: &Units) -> Result<f64> {
        let times = self.data.views.len() as f64 / views.len() as f64;
        Ok(times * self.data.value(space, views)? + self.regulariser.value(space)?)
    }
}
