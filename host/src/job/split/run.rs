//! Solves the parts in turn.

use std::cell::Cell;
use std::ops::Range;

use super::{Others, Split};
use crate::error::Result;
use crate::job::domain::{Part, Region, slices_of};
use crate::job::execute::Sink;
use crate::job::recipe::Recipe;
use crate::job::solve::{Given, Stop, solve};
use crate::job::summary::Summary;
use crate::job::system::{Planned, Runner, Selection, Setup, System, read_output};
use crate::solver::Stopping;
use crate::solver::arrays::X;
use crate::workspace::Workspace;

fn counted_from(first: usize, range: &Range<usize>) -> Range<usize> {
    range.start - first..range.end - first
}

impl Split {
    /// Gives the `sink` each part of the output, and adds to the `summary` how it went.
    pub fn run(
        self,
        runner: &mut Runner,
        (whole, region): (&Setup<Selection>, &Region),
        recipe: Option<&Recipe>,
        sink: &mut impl Sink,
        summary: &mut Summary,
    ) -> Result<()> {
        let setup_of = |part: &Part, planned: &Planned| -> Result<_> {
            let (transform, planned) = (whole.transform.clone(), planned.clone());
            Ok(Setup {
                system: whole.system.within(part)?,
                transform,
                planned,
                norm: Cell::default(),
            })
        };
        let mut others = None;
        if self.is_open && recipe.is_some_and(|it| it.stopping != Stopping::Rehearsed(0)) {
            let scratch = runner.machine.limits.scratch.clone();
            let others = others.insert(Others::new(&whole.system, &whole.planned.plan, scratch)?);
            for (part, planned) in &self.parts {
                let setup = setup_of(part, planned)?;
                setup.run(runner, |space, watch, _| {
                    summary.fbp_seconds += setup.system.timed_estimate(space, watch)?;
                    setup.system.clear_corners(space, X)?;
                    others.add(space, part)
                })?;
            }
        }
        let [first, end] = [0, region.output.nz].map(|it| region.offset[0] + it);
        for (part, planned) in &self.parts {
            let wanted = part.wanted.start.max(first)..part.wanted.end.min(end);
            if wanted.is_empty() {
                continue;
            }
            let (setup, own) = (setup_of(part, planned)?, counted_from(part.slices.start, &wanted));
            let wanted = counted_from(first, &wanted);
            let region = Region {
                output: slices_of(&region.output, &wanted)?,
                offset: [own.start, region.offset[1], region.offset[2]],
                ..Region::exactly(setup.system.grid)
            };
            let mut deliver = |space: &mut Workspace| {
                read_output(space, &region, |[_, j, i], block| {
                    sink.take([wanted.start, j, i], block)
                })
            };
            let Some(recipe) = recipe else {
                setup.run(runner, |space, watch, _| {
                    summary.fbp_seconds += setup.system.timed_estimate(space, watch)?;
                    deliver(space)
                })?;
                continue;
            };
            let mut given = Given { region, ..Given::nothing(region.solved) };
            if let Some(others) = &mut others {
                given.on_start = Some(Box::new(|space| others.subtract(space, part)));
            }
            solve(runner, &setup, recipe, given, |mut driver, space, watch| {
                let stop = driver.iterate(space, watch)?;
                driver.run.check_finite(space)?;
                let rows = counted_from(part.rows.start, &part.own_rows);
                let cost = space.counting([own, rows], |space| driver.cost(space))?;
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
