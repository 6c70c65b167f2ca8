//! Checks the options once, and turns them into the typed values that the layers below work with.

use std::path::Path;

use pdfw_kernels::rules::Bounds;
use serde_json::{Map, Value, json};

use super::{Algorithm, Highest, OWN_STEPS, Options, Resources};
use crate::backend::{DeviceChoice, Target};
use crate::bytes::Bytes;
use crate::error::{ErrorKind, Result, ensure};
use crate::fbp::Apodisation;
use crate::flags::{Flags, changed};
use crate::formats::Encoding;
use crate::job::{
    Checkpointing, Knowledge, Lambda, Machine, Minimisation, Start, Support, Task, ViewSlice,
};
use crate::journal;
use crate::plan::{Layout, Limits, default_scratch};
use crate::ranks::Ranks;
use crate::solver::regulariser::{Directions, Potential};
use crate::solver::{
    Constraints, Density, Misfit, Objective, OwnSteps, Remedy, Schedule, Screening, Solver,
};
use crate::system::{Free, free_on_host};

const MAX_THREADS: usize = 4096;
/// The options that FBP uses, besides the [`Resources`].
const FOR_FBP: &[&str] =
    &["like", "dtype", "range", "algorithm", "window", "cutoff", "views", "slices", "reference"];
/// The options that only a regulariser uses.
const FOR_REGULARISER: &[&str] = &[
    "lambda",
    "smoothing",
    "prior",
    "prior_weight",
    "isotropic",
    "wedge",
    "neighbours",
    "differences",
    "by_distance",
    "filters",
    "potential",
    "delta",
];
/// The options that may change when a checkpoint is resumed, besides the [`Resources`].
const FREE_ON_RESUMING: &[&str] = &[
    "dtype",
    "range",
    "iterations",
    "tolerance",
    "reference",
    "history",
    "residual",
    "like",
    "checkpoint",
    "checkpoint_every",
    "resume",
];

/// The flags that say what is wanted of one run, besides the [`Resources`].
const NOT_IN_RECIPE: &[&str] = &[
    "like",
    "slices",
    "dtype",
    "range",
    "reference",
    "history",
    "residual",
    "checkpoint",
    "checkpoint-every",
    "resume",
];

impl Options {
    pub(crate) fn validate(&self) -> Result<Task> {
        let objective = self.objective()?;
        let (lambda, solver) = (self.lambda()?, self.solver(&objective)?);
        let Self { iterations, tolerance, .. } = *self;
        self.check_stopping()?;
        let knowledge = self.knowledge();
        let checkpointing = self.checkpointing(&knowledge)?;
        let encoding = Encoding { dtype: self.dtype, range: self.range };
        encoding.check()?;
        self.warn_of_unused();
        Ok(Task {
            views: self.views,
            slices: self.slices,
            pads: self.pad.or(self.slices.map(|_| true)),
            minimisation: solver.map(|solver| Minimisation {
                objective,
                lambda,
                solver,
                iterations,
                tolerance,
                may_go_negative: self.min.map(f64::to_bits) == Some(super::AUTO_MIN.to_bits()),
            }),
            apodisation: self.apodisation()?,
            // Without a regulariser, stopping early is all that keeps the noise out.
            start: match &self.init {
                Start::Fbp if self.is_unregularised() => Start::Zero,
                other => other.clone(),
            },
            reference: self.reference.clone(),
            inputs: self
                .filters
                .iter()
                .chain(&self.like)
                .chain(knowledge.files().map(|(_, path)| path))
                .cloned()
                .collect(),
            knowledge,
            like: None,
            steps: None,
            encoding,
            history: self.history.clone(),
            residual: self.residual.clone(),
            report: None,
            preview: None,
            returns_history: false,
            shows_images: false,
            checkpointing,
            record: self.fields().into(),
            flags: self.flags(),
            repeat: String::new(),
        })
    }

    /// The same, with a caller's steps in place of a schedule.
    pub(crate) fn validate_with_steps(&self, steps: OwnSteps) -> Result<Task> {
        ensure!(
            (self.algorithm, self.schedule) == (Algorithm::Pdfw, Schedule::Auto),
            "steps of your own take the place of PDFW's schedule; leave out `algorithm` and `schedule`"
        );
        // They need the arrays and the norm of S2, in the form that any bounds need.
        let mut task = Self { schedule: Schedule::S2, ..self.clone() }.validate()?;
        if let Some(asked) = &mut task.minimisation {
            asked.solver = Solver::Pdfw { schedule: Schedule::S2, is_constrained: true };
        }
        task.flags.remove("schedule");
        task.flags.insert(OWN_STEPS.into(), "own".into());
        task.record["schedule"] = "own".into();
        Ok(Task { steps: Some(steps), ..task })
    }

    /// Filtered back projection, with those of these options that it uses.
    pub(crate) fn as_fbp(&self) -> Self {
        let Self { views, slices, .. } = *self;
        let (algorithm, resources) = (Algorithm::Fbp, self.resources.clone());
        Self { algorithm, views, slices, resources, ..Self::default() }
    }

    /// Refuses the options that mean something only for a scan.
    pub(crate) fn refuse_scan_options(&self) -> Result<()> {
        let Resources { device, layout, .. } = self.resources;
        for (is_set, what) in [
            (self.algorithm == Algorithm::Fbp, "the algorithm FBP"),
            (self.views != ViewSlice::default(), "`views`"),
            (self.subsets.is_some_and(|count| count > 1), "`subsets`"),
            (self.slices.is_some(), "`slices`"),
            (self.residual.is_some(), "`residual`"),
            (self.like.is_some(), "`like`"),
            (self.pad == Some(true), "`pad`"),
            (self.offsets == Some(true), "`offsets`"),
            (matches!(self.support, Some(Support::Auto | Support::Disc)), "that `support`"),
            (self.wedge.is_some(), "`wedge`"),
            (self.checkpoint.is_some(), "`checkpoint`"),
            (matches!(device, DeviceChoice::Cuda(_)), "a GPU"),
            (!matches!(layout, Layout::Auto | Layout::Resident), "that `layout`"),
        ] {
            ensure!(
                !is_set,
                "{what} works only for a scan; with your own operator, keep the default"
            );
        }
        Ok(())
    }

    fn objective(&self) -> Result<Objective> {
        check_positive("delta", self.delta)?;
        ensure!(
            self.delta.is_none() || self.potential != Potential::L1,
            "--delta belongs to a smooth potential; add --potential huber or --potential fair"
        );
        let (constraints, penalty) = (self.constraints()?, self.penalty()?);
        let (potential, delta, screening) = (self.potential, self.delta, self.screening());
        let (wedge_weight, directions) = (self.wedge_weight()?, Directions::EVEN);
        Ok(Objective {
            penalty,
            wedge_penalty: self.wedge_penalty()?,
            wedge_weight,
            directions,
            potential,
            delta,
            constraints,
            screening,
        })
    }

    /// As far as the algorithm has a use for it.
    fn knowledge(&self) -> Knowledge {
        let iterates = self.algorithm != Algorithm::Fbp;
        Knowledge {
            support: self.support.clone().filter(|_| iterates),
            prior: self.prior.clone().filter(|_| iterates && !self.is_unregularised()),
        }
    }

    fn apodisation(&self) -> Result<Apodisation> {
        let Self { window, cutoff, .. } = *self;
        ensure!(cutoff > 0.0 && cutoff <= 1.0, "--cutoff is {cutoff}; give more than 0, up to 1");
        Ok(if self.algorithm == Algorithm::Fbp {
            Apodisation { window, cutoff, blur: 0.0 }
        } else {
            Apodisation::NONE
        })
    }

    fn screening(&self) -> Screening {
        // The other methods take so long to fit the data that their early residuals say little.
        let is_quick = (self.algorithm, self.schedule) == (Algorithm::Pdfw, Schedule::Auto);
        let unasked = if is_quick { Remedy::WhereNeeded } else { Remedy::Never };
        let huber = match self.misfit {
            Misfit::Auto => unasked,
            Misfit::Squares => Remedy::Never,
            Misfit::Huber => Remedy::Always,
        };
        let offsets = self
            .offsets
            .map_or(unasked, |is_on| if is_on { Remedy::Always } else { Remedy::Never });
        Screening { huber, pixel_offsets: offsets, view_offsets: offsets }
    }

    fn constraints(&self) -> Result<Constraints> {
        for (name, bound) in [("min", self.min), ("max", self.max.given())] {
            if let Some(bound) = bound {
                ensure!(fits(bound), "--{name} is {bound}; give a finite number, or none");
            }
        }
        let (min, max) =
            (self.min.unwrap_or(f64::NEG_INFINITY), self.max.given().unwrap_or(f64::INFINITY));
        ensure!(min <= max, "--min ({min}) is above --max ({max}); lower it, or give --min none");
        let mut bounds = Bounds { min: min as f32 + 0.0, max: max as f32 };
        ensure!(
            self.max != Highest::Auto
                || (self.algorithm, self.schedule) == (Algorithm::Pdfw, Schedule::Auto)
                || self.algorithm == Algorithm::Fbp,
            "--max auto needs the default --algorithm and --schedule; run those once, and give the number that they print"
        );
        if self.algorithm == Algorithm::Cgls {
            ensure!(
                self.max.given().is_none() && self.min.is_none_or(|min| min == 0.0),
                "CGLS cannot keep bounds; leave out --min and --max, or use --algorithm sirt"
            );
            bounds = Bounds::NONE;
        }
        let density = if self.max == Highest::Auto { Density::Bounds } else { Density::Unused };
        Ok(Constraints { bounds, has_support: self.support.is_some(), density })
    }

    fn lambda(&self) -> Result<Lambda> {
        if self.is_unregularised() {
            return Ok(Lambda::Given(0.0));
        }
        let Some(lambda) = self.lambda else {
            check_positive("smoothing", Some(self.smoothing))?;
            return Ok(Lambda::Auto { smoothing: self.smoothing });
        };
        ensure!(fits(lambda) && lambda >= 0.0, "--lambda is {lambda}; give 0 or more, or auto");
        ensure!(
            self.smoothing == 1.0,
            "--smoothing scales the λ that auto finds; leave out either it or --lambda"
        );
        Ok(Lambda::Given(lambda))
    }

    fn check_stopping(&self) -> Result<()> {
        let Self { iterations, tolerance, .. } = *self;
        check_positive("tolerance", tolerance)?;
        ensure!(
            iterations.is_none() || tolerance.is_none(),
            "--tolerance tells --iterations auto when to stop; leave out either it or --iterations"
        );
        Ok(())
    }

    /// `None` for FBP.
    fn solver(&self, objective: &Objective) -> Result<Option<Solver>> {
        ensure!(self.subsets != Some(0), "--subsets is 0; give 1 or more");
        ensure!(
            self.subsets.is_none() || self.algorithm == Algorithm::Lalm,
            "--subsets belongs to LALM; add --algorithm lalm, or leave it out"
        );
        ensure!(
            !self.is_unregularised() || self.misfit != Misfit::Huber && self.offsets != Some(true),
            "SIRT and CGLS solve plain least squares; leave out --misfit and --offsets"
        );
        let is_constrained = !objective.constraints.are_none();
        Ok(match self.algorithm {
            Algorithm::Pdfw => Some(Solver::Pdfw { schedule: self.schedule, is_constrained }),
            Algorithm::Pdcp => Some(Solver::Pdcp),
            Algorithm::Lalm => Some(Solver::Lalm { subsets: self.subsets.unwrap_or(1) }),
            Algorithm::Sirt => Some(Solver::Sirt),
            Algorithm::Cgls => Some(Solver::Cgls),
            Algorithm::Fbp => None,
        })
    }

    fn checkpointing(&self, knowledge: &Knowledge) -> Result<Option<Checkpointing>> {
        let Self { checkpoint_every: every_seconds, resume: resumes, .. } = *self;
        ensure!(
            every_seconds >= 0.0,
            "--checkpoint-every is {every_seconds}; give 0 or more seconds"
        );
        let Some(path) = self.checkpoint.clone() else {
            ensure!(!resumes, "--resume needs the file: add --checkpoint PATH");
            return Ok(None);
        };
        ensure!(
            self.algorithm != Algorithm::Fbp,
            "--algorithm fbp has no iterations to save; leave out --checkpoint"
        );
        let [mut settings, unstated] = [self, &Self::default()].map(Self::checkpoint_settings);
        knowledge.identify(&mut settings)?;
        Ok(Some(Checkpointing { path, every_seconds, resumes, settings, unstated }))
    }

    /// Those that a resumed run must share, as checkpoints store them.
    fn checkpoint_settings(&self) -> Map<String, Value> {
        let mut settings = self.fields_but(FREE_ON_RESUMING);
        settings.insert("pad".into(), (self.pad == Some(true)).into());
        settings.insert("max".into(), self.max.given().into());
        settings.insert("max_auto".into(), (self.max == Highest::Auto).into());
        settings
    }

    /// Names the flags that were given, but mean nothing to the algorithm.
    fn warn_of_unused(&self) {
        let [given, usual] = [self, &Self::default()].map(|options| options.fields_but(&[]));
        let is_unused = |name: &str| match name {
            "pad" if self.pad == Some(false) => false,
            _ if self.algorithm == Algorithm::Fbp => !FOR_FBP.contains(&name),
            "window" | "cutoff" => true,
            "schedule" => self.algorithm != Algorithm::Pdfw,
            _ => self.is_unregularised() && FOR_REGULARISER.contains(&name),
        };
        let unused =
            given.iter().filter(|(name, value)| is_unused(name) && usual[*name] != **value);
        let flags: Vec<_> =
            unused.map(|(name, _)| format!("--{}", name.replace('_', "-"))).collect();
        if !flags.is_empty() {
            journal::warning!("this --algorithm makes no use of {}", flags.join(", "));
        }
    }

    /// Those that shape the image, and differ from their defaults.
    pub(crate) fn flags(&self) -> Flags {
        let (mut flags, machine) = (changed(self), changed(&self.resources));
        flags.retain(|name, _| !NOT_IN_RECIPE.contains(&&**name) && !machine.contains_key(name));
        flags
    }

    /// The options by the names of their flags.
    fn fields(&self) -> Map<String, Value> {
        json!(self).as_object().cloned().unwrap_or_default()
    }

    /// The options by name, without these and without the [`Resources`].
    fn fields_but(&self, left_out: &[&str]) -> Map<String, Value> {
        let (mut fields, resources) = (self.fields(), json!(self.resources));
        fields.retain(|name, _| !left_out.contains(&&**name) && resources.get(name).is_none());
        fields
    }
}

impl Resources {
    /// Chooses the processor. Scratch files go beside the `output`, unless a folder is named.
    pub(crate) fn validate(&self, ranks: Ranks, output: Option<&Path>) -> Result<Machine> {
        if let Some(threads) = self.threads {
            ensure!(
                (1..=MAX_THREADS).contains(&threads),
                "--threads is {threads}; give 1 to {MAX_THREADS}"
            );
        }
        if let Some(folder) = &self.scratch {
            ensure!(folder.is_dir(), "{}: --scratch must be an existing folder", folder.display());
        }
        let scratch = self.scratch.clone().unwrap_or_else(|| default_scratch(output));
        let limits =
            Limits { memory: self.memory, layout: self.layout, scratch, is_elsewhere: false };
        let check = crate::selftest::quick_check;
        let target = Target::choose_checked(self.device, self.threads, ranks, check)?;
        let threads = self.threads.unwrap_or_else(|| target.host_threads());
        Ok(Machine { target, limits, ranks, threads })
    }

    /// The same for a plan, which may be for a GPU or an amount of memory that this machine lacks.
    pub(crate) fn imagine(&self, ranks: Ranks, output: Option<&Path>) -> Result<Machine> {
        let (Some(memory), 1) = (self.memory, ranks.count) else {
            return self.validate(ranks, output);
        };
        let (mut machine, lack) = match self.validate(ranks, output) {
            Err(error) if error.kind() == ErrorKind::Device => {
                let host =
                    Self { device: DeviceChoice::Cpu, ..self.clone() }.validate(ranks, output)?;
                let cause = error.to_string().split(';').next().map(String::from);
                (Machine { target: Target::Elsewhere, ..host }, cause)
            }
            Ok(machine @ Machine { target: Target::Cpu { .. }, .. }) => {
                let Free { bytes, source } = free_on_host(1, machine.threads);
                (
                    machine,
                    (bytes < memory).then(|| format!("only {} is free {source}", Bytes(bytes))),
                )
            }
            other => (other?, None),
        };
        if let Some(lack) = lack {
            crate::journal::warning!("{lack}; this plan is for a machine with {}", Bytes(memory));
            machine.limits.is_elsewhere = true;
        }
        Ok(machine)
    }
}

/// Whether a number is finite in single precision too.
fn fits(value: f64) -> bool {
    (value as f32).is_finite()
}

fn check_positive(name: &str, value: Option<f64>) -> Result<()> {
    if let Some(value) = value {
        ensure!(fits(value) && value as f32 > 0.0, "--{name} is {value}; give a positive number");
    }
    Ok(())
}
