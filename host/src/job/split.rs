//! Solves a volume that does not fit part by part along z, and lets each go when it is written.
//!
//! After the few passes that plenty of views need, a slice has felt only its nearest neighbours.
//! So each part is solved with a margin, and nothing is ever kept whole.

use super::domain::{NEIGHBOURS, Part, Reaches, Region, slices_of};
use super::execute::Sink;
use super::recipe::Recipe;
use super::request::Task;
use super::solve::{Given, Stop, solve};
use super::summary::Summary;
use super::system::{Demands, Planned, Runner, Selection, Setup, System, read_output};
use crate::error::{ErrorKind, Result};
use crate::plan::Layout;
use crate::ranges::split;
use crate::workspace::Workspace;

/// Beyond this many times the volume's slices in all parts, streaming is the quicker.
const MOST_WORK: usize = 2;
/// The parts' thickness falls in steps of this, which fill the CPU's vectors.
const STEP: usize = 8;

/// The parts, each with its plan.
pub(super) struct Split(Vec<(Part, Planned)>);

impl Split {
    /// Whether the task needs none of the volume while it solves for the rest.
    pub fn suits(task: &Task, recipe: Option<&Recipe>, region: &Region) -> bool {
        let outputs = [task.checkpointing.is_some(), task.residual.is_some(), task.keeps_history()];
        let is_watched = outputs.contains(&true) || task.preview.is_some();
        let is_stated = region.enlarged.is_none() && task.reference.is_none();
        is_stated && !is_watched && recipe.is_none_or(|it| it.is_dense)
    }

    /// The setup of the `whole`, or one that stands for its parts if those are the quicker.
    pub fn plan(
        runner: &Runner,
        whole: Selection,
        region: &Region,
        demands: Demands,
    ) -> Result<(Setup<Selection>, Option<Self>)> {
        let unsplit = Setup::new(runner, whole.clone(), demands.clone());
        let is_slow = match &unsplit {
            Ok(Setup { planned, .. }) => {
                matches!(planned.plan.layout, Layout::Compact | Layout::Streamed)
            }
            Err(error) => error.kind() == ErrorKind::Memory && error.least_budget.is_none(),
        };
        let is_cramped = unsplit.as_ref().is_ok_and(|it| it.planned.allocation.is_cramped);
        let is_free = demands.limits.layout == Layout::Auto && runner.machine.ranks.count == 1;
        if !is_free || !is_slow && !is_cramped {
            return Ok((unsplit?, None));
        }
        let wanted = region.offset[0]..region.offset[0] + region.output.nz;
        let (reaches, mut found) = (Reaches::new(&whole.geometry, &whole.grid), None);
        // FBP needs them only to interpolate between rows.
        let is_alone = demands.recipe.is_none() && reaches.level(wanted.clone()).is_some();
        let per_row = (whole.geometry.pitch_at_axis()[0] / whole.grid.dz).round().max(1.0);
        let is_stack = whole.geometry.has_a_slice_per_row(&whole.grid);
        let neighbours =
            NEIGHBOURS * usize::from(!is_alone) * if is_stack { 1 } else { per_row as usize };
        let thinner = |it: &usize| Some((it * 7 / 8).min(it.checked_sub(STEP)?) / STEP * STEP);
        for each in std::iter::successors(Some(wanted.len()), thinner).skip(1) {
            let parts = split(&wanted, each.max(1)).map(|it| reaches.part(it, neighbours));
            let Some(parts) = parts.collect::<Option<Vec<_>>>().filter(|_| each > 0) else { break };
            if parts.iter().map(|it| it.slices.len()).sum::<usize>() > MOST_WORK * whole.grid.nz {
                break;
            }
            let Some((largest, split)) = Self::of(runner, &whole, parts, &demands) else {
                continue;
            };
            let has_room = !largest.planned.allocation.is_cramped;
            if has_room || is_slow && found.is_none() {
                found = Some((largest, split));
            }
            if has_room {
                break;
            }
        }
        let Some((Setup { system, transform, mut planned }, split)) = found else {
            return Ok((unsplit?, None));
        };
        let plan = &mut planned.plan;
        (plan.solved_shape, plan.data_shape) = (whole.grid.shape(), whole.geometry.shape());
        plan.parts = split.0.len();
        plan.reason = format!("the volume is solved in {} parts along z", plan.parts);
        let system = whole.part(system.views, 0, whole.window.rows.clone(), whole.grid)?;
        Ok((Setup { system, transform, planned }, Some(split)))
    }

    /// With the setup that takes most memory, if all fit.
    fn of(
        runner: &Runner,
        whole: &Selection,
        parts: Vec<Part>,
        demands: &Demands,
    ) -> Option<(Setup<Selection>, Self)> {
        let (mut plans, mut largest) = (Vec::new(), None::<Setup<Selection>>);
        for part in parts {
            let demands = Demands { layouts: &[Layout::Resident], ..demands.clone() };
            let setup = Setup::new(runner, whole.within(&part).ok()?, demands).ok()?;
            plans.push((part, setup.planned.clone()));
            let bytes = |Setup { planned: Planned { plan, allocation }, .. }: &Setup<_>| {
                (plan.device_bytes + plan.host_bytes, allocation.is_cramped)
            };
            largest = largest.into_iter().chain([setup]).max_by_key(bytes);
        }
        Some((largest?, Self(plans)))
    }

    /// The slices of all parts together.
    pub fn slices(&self) -> usize {
        self.0.iter().map(|(part, _)| part.slices.len()).sum()
    }

    /// Gives the `sink` each part of the output, and adds to the `summary` how it went.
    pub fn run(
        self,
        runner: &mut Runner,
        (whole, region): (&Setup<Selection>, &Region),
        recipe: Option<&Recipe>,
        sink: &mut impl Sink,
        summary: &mut Summary,
    ) -> Result<()> {
        for (part, planned) in self.0 {
            let system = whole.system.within(&part)?;
            let from =
                |range: &std::ops::Range<usize>, first| range.start - first..range.end - first;
            let (wanted, own) =
                (from(&part.wanted, region.offset[0]), from(&part.wanted, part.slices.start));
            let region = Region {
                output: slices_of(&region.output, &wanted)?,
                offset: [own.start, region.offset[1], region.offset[2]],
                ..Region::exactly(system.grid)
            };
            let mut deliver = |space: &mut Workspace| {
                read_output(space, &region, |[_, j, i], block| {
                    sink.take([wanted.start, j, i], block)
                })
            };
            let setup = Setup { system, transform: whole.transform.clone(), planned };
            let Some(recipe) = recipe else {
                setup.run(runner, |space, watch, _| {
                    summary.fbp_seconds += setup.system.timed_estimate(space, watch)?;
                    deliver(space)
                })?;
                continue;
            };
            let given = Given { region, ..Given::nothing(region.solved) };
            solve(runner, &setup, recipe, given, |mut driver, space, watch| {
                let stop = driver.iterate(space, watch)?;
                driver.run.check_finite(space)?;
                let rows = from(&part.own_rows, part.rows.start);
                let cost = space.counting([own, rows], |space| driver.problem.cost(space))?;
                recipe.complete(space, &setup.system, &driver.problem, watch)?;

                summary.stop = if summary.stop == Stop::Limit { Stop::Limit } else { stop };
                summary.lambda = Some(recipe.lambda);
                summary.cost = Some(cost + summary.cost.unwrap_or(0.0));
                summary.iterations = summary.iterations.max(driver.run.iterations);
                summary.huber_threshold =
                    summary.huber_threshold.or(driver.run.faults.threshold.map(f64::from));
                summary.iteration_seconds += driver.run.seconds;
                summary.fbp_seconds += driver.fbp_seconds;
                for mut made in driver.corrections {
                    made.description += &format!(", in slices {}:{}", wanted.start, wanted.end);
                    made.announce();
                    summary.corrections.push(made);
                }
                deliver(space)
            })?;
        }
        Ok(())
    }
}
