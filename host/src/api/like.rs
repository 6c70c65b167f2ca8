//! `--like`: an earlier run's recipe, taken from its record or from what `--json` printed.

use std::path::Path;

use ndarray::{ArcArray, Ix3};
use serde::Deserialize;

use super::ScanOptions;
use crate::error::{Error, Result, ensure};
use crate::flags::Flags;
use crate::formats::read_text;
use crate::job::Verdict;
use crate::options::{OWN_STEPS, Options};
use crate::scan::{HARDENING, PHASE, Reading, Scan};

/// Those parts of a recipe that all the others follow from.
#[derive(Deserialize, serde::Serialize)]
pub(super) struct Earlier {
    pub trials: Option<Verdict>,
    pub options: Flags,
    reading: Reading,
}

#[derive(Deserialize)]
struct Holder {
    recipe: Option<Earlier>,
    result: Option<Box<Holder>>,
}

impl Earlier {
    pub fn read(path: &Path) -> Result<Self> {
        let refusal = |cause: &dyn std::fmt::Display| {
            let cure = "give --like the .json beside a volume of pdfw 0.3 or later, or what --json printed";
            Error::input(format_args!("{cause}; {cure}")).in_file(path)
        };
        let held: Holder =
            serde_json::from_str(&read_text(path)?).map_err(|error| refusal(&error))?;
        held.recipe
            .or(held.result.and_then(|it| it.recipe))
            .ok_or_else(|| refusal(&"this holds no recipe"))
    }

    /// These options, with the earlier run's wherever they have their defaults.
    pub fn under(&self, options: &Options, has_steps: bool) -> Result<Options> {
        ensure!(
            has_steps || !self.options.contains_key(OWN_STEPS),
            "the earlier run had steps of its own, which no record holds; give them again"
        );
        let (mut merged, given) = (options.clone(), options.flags());
        // λ and the end are each given in two ways, and one that is given anew replaces both.
        let is_replaced = |name: &str| {
            let ways = [["lambda", "smoothing"], ["iterations", "tolerance"]];
            let rivals = ways.iter().filter(|pair| pair.contains(&name)).flatten();
            rivals.chain([&name]).any(|rival| given.contains_key(*rival))
        };
        for (name, value) in
            self.options.iter().filter(|(name, _)| !is_replaced(name) && *name != OWN_STEPS)
        {
            merged.set(name, value)?;
        }
        Ok(merged)
    }
}

impl ScanOptions {
    /// [`open`](Self::open), also with the ways of reading that the record of
    /// [`Options::like`] holds, if there is one.
    pub fn open_like(&self, path: impl AsRef<Path>, record: Option<&Path>) -> Result<Scan> {
        let (merged, left_out) = self.like(record, Some(path.as_ref()))?;
        Scan::open_noting(path.as_ref(), &merged.0, &left_out)
    }

    /// The same for [`open_array`](Self::open_array).
    pub fn open_array_like(
        &self,
        rays: &Scan,
        frames: ArcArray<f32, Ix3>,
        record: Option<&Path>,
    ) -> Result<Scan> {
        let (merged, left_out) = self.like(record, None)?;
        rays.holding(frames, &merged.0, &left_out)
    }

    /// These options with the record's, and a line for each of those that is left out.
    fn like(&self, record: Option<&Path>, path: Option<&Path>) -> Result<(Self, Vec<String>)> {
        let Some(record) = record else { return Ok((self.clone(), Vec::new())) };
        let Reading { scan, shared, own, mut found } = Earlier::read(record)?.reading;
        let is_same = scan.is_some() && scan == path.and_then(|it| it.canonicalize().ok());
        // Where the earlier scan showed no such fault, a fit to this one would change its values.
        for (name, none) in [(HARDENING, "1"), (PHASE, "0")] {
            if shared.get(name).is_some_and(|it| it == "auto") {
                found.entry(name.into()).or_insert(none.into());
            }
        }
        let (mut merged, given) = (self.clone(), self.0.flags());
        let left_out = own.keys().filter(|name| !is_same && !given.contains_key(*name));
        let left_out: Vec<_> = left_out
            .map(|name| {
                format!("--{name} belonged to the earlier scan, and is not taken from its recipe")
            })
            .collect();
        for (name, value) in shared.iter().chain(if is_same { &own } else { &found }) {
            if !given.contains_key(name) {
                merged.set(name, value).map_err(|error| error.in_file(record))?;
            }
        }
        Ok((merged, left_out))
    }
}
