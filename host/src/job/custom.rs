//! The same solvers, for an operator that is not a CT scan.

use std::sync::Arc;

use ndarray::ArrayView3;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Assign, Combine, Distance, Dot, Multiply, Penalty};

use super::domain::Region;
use super::execute::Prepared;
use super::recipe::{Measurements, Recipe, RecipeRecord};
use super::request::{Destination, Lambda, Task};
use super::solve::Given;
use super::summary::Reconstruction;
use super::system::{Demands, Loaded, Runner, Setup, System, zeros};
use crate::backend::{Custom, LinearOperator, Model};
use crate::error::{Result, ensure};
use crate::formats::Axes;
use crate::geometry::Grid;
use crate::plan::{Buffer, Layout, Plan};
use crate::progress::Watch;
use crate::solver::arrays::{B, GROUP, NOWHERE, T, W, X};
use crate::solver::{Remedy, Scale, Screening};
use crate::workspace::{Array, Workspace};

/// A user's operator with its data.
#[derive(Clone)]
pub(crate) struct CustomSystem<'a> {
    model: Arc<Model>,
    grid: Grid,
    data: ArrayView3<'a, f32>,
    weights: Option<ArrayView3<'a, f32>>,
}

impl<'a> CustomSystem<'a> {
    pub fn new(
        operator: impl LinearOperator + 'static,
        data: ArrayView3<'a, f32>,
        weights: Option<ArrayView3<'a, f32>>,
    ) -> Result<Self> {
        check_arrays(operator.data_shape(), data, weights)?;
        let grid = Grid::new(operator.image_shape(), [1.0; 3])?;
        Ok(Self { model: Arc::new(Custom::new(operator).model()), grid, data, weights })
    }

    pub fn plan(&self, runner: &Runner, task: &Task) -> Result<Plan> {
        Ok(self.prepare(runner, task)?.setup.planned.plan)
    }

    pub fn solve(&self, runner: &mut Runner, task: &Task) -> Result<Reconstruction> {
        ensure!(
            matches!(task.minimisation.as_ref().map(|it| it.lambda), Some(Lambda::Given(_))),
            "λ can be chosen only for a scan; set `lambda` in the options"
        );
        let prepared = self.prepare(runner, task)?;
        let recipe = RecipeRecord::new(prepared.recipe.as_ref(), None, &task.flags, None);
        let mut volume = zeros(self.grid.shape())?;
        let summary = prepared.execute(runner, task, &mut volume, |it| it.recipe = recipe)?;
        Ok(Reconstruction { volume, summary })
    }

    fn prepare<'caller>(&self, runner: &Runner, task: &Task) -> Result<Prepared<'caller, Self>> {
        let (region, scratch) = (Region::exactly(self.grid), &runner.machine.limits.scratch);
        let given = Given::open(task, region, Axes::OURS, None, scratch)?;
        let mut extras = given.buffers(task, Destination::Memory);
        let elements = self.data.len() + self.weights.map_or(0, |weights| weights.len());
        extras.push(Buffer::on_host("the caller's arrays", 4 * elements as u64));
        let decide = |asked| Recipe::decide(task, asked, &Measurements::default());
        let mut recipe = task.minimisation.as_ref().map(decide);
        if let Some(Recipe { objective, .. }) = &mut recipe {
            // Without a detector there are no stripes, and no telling an outlier from an edge.
            let is_asked = objective.screening.huber == Remedy::Always;
            let huber = if is_asked { Remedy::Always } else { Remedy::Never };
            objective.screening = Screening { huber, ..Screening::NONE };
        }
        let demands = Demands {
            recipe: recipe.as_ref(),
            layouts: &[Layout::Resident],
            limits: &runner.machine.limits,
            has_reference: task.reference.is_some(),
            extras,
        };
        let setup = Setup::new(runner, self.clone(), demands)?;
        Ok(Prepared { setup, recipe, given })
    }
}

impl System for CustomSystem<'_> {
    fn model(&self) -> &Arc<Model> {
        &self.model
    }

    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn weights(&self) -> Array {
        if self.weights.is_some() { W } else { Array::constant(1.0) }
    }

    fn load(&self, space: &mut Workspace, weights: Array, _: &mut Watch) -> Result<Loaded> {
        space.write_views([B, weights], &space.views(), |_, frames| {
            let sources = [Some(self.data), self.weights].into_iter().flatten();
            for (mut frame, values) in frames.into_iter().zip(sources) {
                frame.iter_mut().zip(values).for_each(|(to, from)| *to = *from);
            }
            Ok(())
        })?;
        let scale = Scale { value: fit_transposed(space, weights)?, weight: 1.0 };
        Ok(Loaded { scale, checksum: 0 })
    }

    fn estimate(&self, space: &mut Workspace, _: &mut Watch) -> Result<()> {
        fit_transposed(space, self.weights()).map(drop)
    }
}

fn check_arrays(
    shape: [usize; 3],
    data: ArrayView3<f32>,
    weights: Option<ArrayView3<f32>>,
) -> Result<()> {
    for (name, found) in
        [("data", data.dim()), ("weights", weights.map_or(data.dim(), |weights| weights.dim()))]
    {
        let found: [usize; 3] = found.into();
        ensure!(
            found == shape,
            "the {name} have the shape {found:?}, but the operator's is {shape:?}"
        );
    }
    ensure!(!data.is_empty(), "the data are empty");
    ensure!(
        data.iter().all(|value| value.is_finite()),
        "the data hold NaN or infinity; replace those values, and give them the weight 0"
    );
    ensure!(
        weights.iter().flatten().all(|weight| weight.is_finite() && *weight >= 0.0),
        "a weight is negative, NaN or infinite; weights must be finite and not negative"
    );
    Ok(())
}

/// Sets `X` to the multiple of AᵀWb that fits best, and returns the size of its typical value.
fn fit_transposed(space: &mut Workspace, weights: Array) -> Result<f64> {
    let (views, planes, _one) = (space.views(), 0..space.model.ny, Array::constant(1.0));
    space.map(Assign { scale: 1.0 }, [T, B], &views)?;
    space.map(Multiply { scale: 1.0 }, [T, weights], &views)?;
    space.backproject(T, &views, X, &planes)?;
    space.project(X, GROUP, &views)?;
    let squares = space.squares(X)?;
    let projected = space.map_all(Distance { scale: 1.0 }, [GROUP, NOWHERE, weights])?;
    ensure!(
        (squares + projected).is_finite(),
        "the operator gives NaN, or values too large to square in single precision; check it, or scale it down"
    );
    // ⟨Ax, Wb⟩ = ⟨x, AᵀWb⟩, and x is AᵀWb.
    let by_data = space.map_all(Dot { scale: 1.0 }, [GROUP, T])?;
    if (by_data - squares).abs() > 0.01 * squares {
        crate::journal::warning!(
            "apply_transposed is not the transpose of apply, so the result will not be the minimiser"
        );
    }
    let scale = if projected > 0.0 { squares / projected } else { 0.0 };
    let sizes = space.map_all(Penalty { potential: Potential::L1 }, [X])?;
    space.map_all(Combine { keep: scale as f32, gain: 0.0 }, [X, NOWHERE])?;
    Ok(Some(scale * squares / sizes).filter(|value| value.is_normal()).unwrap_or(1.0))
}
