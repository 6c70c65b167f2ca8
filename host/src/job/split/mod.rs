//! Solves a volume that does not fit part by part along z, and lets each go when it is written.
//!
//! After the few passes that plenty of views need, a slice has felt only its nearest neighbours.
//! So each part is solved with a margin, and no image is ever kept whole.

mod others;
mod run;

use others::Others;

use super::domain::{NEIGHBOURS, Part, Reaches, Region};
use super::recipe::Recipe;
use super::request::Task;
use super::system::{Demands, Planned, Runner, Selection, Setup};
use crate::error::{ErrorKind, Result};
use crate::geometry::Beam;
use crate::plan::Layout;
use crate::ranges::split;

/// Beyond this many times the slices, or the rows, in all parts, streaming is the quicker.
const MOST_WORK: [usize; 2] = [2, 8];
/// The parts' thickness falls in steps of this, which fill the CPU's vectors.
const STEP: usize = 8;

type Parts = Vec<(Part, Planned)>;

pub(super) struct Split {
    parts: Parts,
    /// Whether their rays cross slices that they do not hold.
    is_open: bool,
}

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
        // FBP needs no slice but its own.
        let is_cone = whole.geometry.beam == Beam::Cone;
        let kinds = [
            ((false, Layout::Resident), !is_cone || demands.recipe.is_some()),
            ((true, Layout::Resident), is_cone),
            ((true, Layout::Streamed), is_cone && is_slow),
        ];
        let mut kinds = kinds.into_iter().filter(|it| it.1 && is_free && (is_slow || is_cramped));
        let scratch = unsplit.as_ref().map_or(u64::MAX, |it| it.planned.plan.scratch_bytes);
        let found = kinds.find_map(|((is_open, layout), _)| {
            let demands = Demands { layouts: &[layout], ..demands.clone() };
            let found = Self::thickest(runner, &whole, region, demands, is_open)?;
            let Planned { plan, allocation } = &found.0.planned;
            let is_better = layout == Layout::Resident || 2 * plan.scratch_bytes < scratch;
            (is_better && (is_slow || !allocation.is_cramped)).then_some(found)
        });
        let Some((Setup { system, transform, mut planned, norm }, split)) = found else {
            return Ok((unsplit?, None));
        };
        let plan = &mut planned.plan;
        (plan.solved_shape, plan.data_shape) = (whole.grid.shape(), whole.geometry.shape());
        plan.parts = split.parts.len();
        plan.reason = format!("the volume is solved in {} parts along z", plan.parts);
        let system = whole.part(system.views, 0, whole.window.rows.clone(), whole.grid)?;
        Ok((Setup { system, transform, planned, norm }, Some(split)))
    }

    /// The thickest parts that have room for the quickest projector, or else that fit at all. Of parts
    /// that are streamed, the thinnest, as they need the least scratch.
    fn thickest(
        runner: &Runner,
        whole: &Selection,
        region: &Region,
        mut demands: Demands,
        is_open: bool,
    ) -> Option<(Setup<Selection>, Self)> {
        let (iterates, streams) = (demands.recipe.is_some(), demands.layouts == [Layout::Streamed]);
        let mut wanted = region.offset[0]..region.offset[0] + region.output.nz;
        let reaches = Reaches::new(&whole.geometry, &whole.grid);
        // FBP needs them only to interpolate between rows.
        let is_alone = !iterates && reaches.level(wanted.clone()).is_some();
        let per_row = (whole.geometry.pitch_at_axis()[0] / whole.grid.dz).round().max(1.0);
        let is_stack = whole.geometry.has_a_slice_per_row(&whole.grid);
        let mut neighbours =
            NEIGHBOURS * usize::from(!is_alone) * if is_stack { 1 } else { per_row as usize };
        if is_open && iterates {
            demands.extras.extend(Others::buffers(whole));
            (wanted, neighbours) = (0..whole.grid.nz, 2 * neighbours);
        }
        let thinner = |it: &usize| Some((it * 7 / 8).min(it.checked_sub(STEP)?) / STEP * STEP);
        let thicknesses = std::iter::successors(Some(wanted.len()), thinner).skip(1);
        let mut found = None;
        for each in thicknesses.take_while(|each| *each > 0) {
            let part = if is_open { Reaches::open_part } else { Reaches::part };
            let parts = split(&wanted, each).map(|it| part(&reaches, it, neighbours));
            let parts = parts.collect::<Option<Vec<_>>>()?;
            let sum = |of: fn(&Part) -> usize| parts.iter().map(of).sum::<usize>();
            if sum(|it| it.slices.len()) > MOST_WORK[0] * whole.grid.nz
                || sum(|it| it.rows.len()) > MOST_WORK[1] * whole.model.rows
            {
                break;
            }
            let Some((largest, parts)) = Self::planned(runner, whole, parts, &demands) else {
                continue;
            };
            let is_cramped = largest.planned.allocation.is_cramped;
            let own = Some((largest, Self { parts, is_open: is_open && iterates }));
            if !is_cramped && !streams {
                return own;
            }
            found = if streams { own } else { found.or(own) };
        }
        found
    }

    /// With the setup that takes most memory, if all fit.
    fn planned(
        runner: &Runner,
        whole: &Selection,
        parts: Vec<Part>,
        demands: &Demands,
    ) -> Option<(Setup<Selection>, Parts)> {
        let (mut plans, mut largest) = (Vec::new(), None::<Setup<Selection>>);
        for part in parts {
            let setup = Setup::new(runner, whole.within(&part).ok()?, demands.clone()).ok()?;
            plans.push((part, setup.planned.clone()));
            let bytes = |Setup { planned: Planned { plan, allocation }, .. }: &Setup<_>| {
                (plan.device_bytes + plan.host_bytes + plan.scratch_bytes, allocation.is_cramped)
            };
            largest = largest.into_iter().chain([setup]).max_by_key(bytes);
        }
        Some((largest?, plans))
    }

    /// The slices of all parts together.
    pub fn slices(&self) -> usize {
        self.parts.iter().map(|(part, _)| part.slices.len()).sum()
    }
}
