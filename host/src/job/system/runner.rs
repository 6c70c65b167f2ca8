//! The one way that work is done: plan its memory, open its workspace, and run it.

use std::sync::Arc;
use std::time::Instant;

use super::run::ImageCallback;
use crate::backend::{Device, Model, Target};
use crate::error::Result;
use crate::plan::{Allocation, Buffer, Candidate, Limits, Plan, Request, check_reading};
use crate::progress::{Progress, Stage, Watch};
use crate::ranks::Ranks;
use crate::scan::Scan;
use crate::workspace::Workspace;

/// Where work is done, and within what limits.
pub(crate) struct Machine {
    pub target: Target,
    pub limits: Limits,
    pub ranks: Ranks,
    /// For work on the host, also where a GPU computes.
    pub threads: usize,
}

impl Machine {
    pub(crate) fn open(&self) -> Result<Device> {
        self.target.open(&self.limits.scratch)
    }

    /// To be called before a scan's pixels are read. It fails if that would exceed the budget, and
    /// sends the scan's working copies to the scratch folder.
    pub(crate) fn admit(&self, scan: &Scan) -> Result<()> {
        scan.use_scratch(&self.limits.scratch);
        let bytes =
            if scan.has_projections() { scan.reading_bytes() + scan.held_bytes() } else { 0 };
        check_reading(bytes, &self.limits, !matches!(self.target, Target::Cpu { .. }), self.ranks)
    }
}

/// A plan, with what is needed to open its workspace.
#[derive(Clone)]
pub(crate) struct Planned {
    pub plan: Plan,
    pub allocation: Allocation,
}

pub(crate) struct Runner<'a> {
    pub machine: Machine,
    pub watch: Watch<'a>,
    /// Is shown each image of the main solve.
    pub on_image: Option<ImageCallback<'a>>,
    pub(crate) began: Instant,
    /// Opened on first use, so that planning alone starts no threads and allocates nothing.
    device: Option<Device>,
}

impl<'a> Runner<'a> {
    pub fn new(machine: Machine, watch: Watch<'a>) -> Self {
        Self { machine, watch, on_image: None, began: Instant::now(), device: None }
    }

    /// Does `work`, and again on the CPU if a GPU that nobody asked for had no room for it.
    pub fn where_it_fits<T>(&mut self, work: impl Fn(&mut Self) -> Result<T>) -> Result<T> {
        match work(self) {
            Err(error) if self.machine.target.give_way(&error, self.machine.limits.memory) => {
                self.device = None;
                work(self)
            }
            outcome => outcome,
        }
    }

    /// The first of the candidates that fits within `limits`. `halo` is the planes that the
    /// regulariser reaches, and `extras` what the host holds besides the workspace.
    pub(crate) fn plan(
        &self,
        model: &Model,
        halo: usize,
        candidates: &[Candidate],
        limits: &Limits,
        extras: Vec<Buffer>,
    ) -> Result<Planned> {
        let Machine { target, ranks, .. } = &self.machine;
        let library_bytes = ranks.library_bytes;
        let request = Request { model, target, limits, library_bytes, halo, extras };
        let (plan, allocation) = request.plan(candidates)?;
        Ok(Planned { plan, allocation })
    }

    /// Reports all of `work` as one stage, unless it is already a part of one.
    pub(crate) fn within<T>(&mut self, stage: Stage, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.watch.within;
        self.watch.within =
            outer.or(Some(Progress { stage, done: 0, total: None, thousandths: None }));
        let outcome = work(self);
        self.watch.within = self.watch.within.filter(|_| outer.is_some());
        outcome
    }

    /// Allocates what was planned, in place of the last work's arrays, and runs `work` in it.
    pub(crate) fn run<T>(
        &mut self,
        model: &Arc<Model>,
        planned: &Planned,
        work: impl FnOnce(&mut Workspace, &mut Watch) -> Result<T>,
    ) -> Result<T> {
        let device = match &mut self.device {
            Some(device) => device,
            closed => closed.insert(self.machine.open()?),
        };
        let Allocation { residencies, pieces, .. } = &planned.allocation;
        let mut space = Workspace::new(device, model, residencies, *pieces)?;
        space.meter = self.watch.meter.clone();
        work(&mut space, &mut self.watch)
    }
}
