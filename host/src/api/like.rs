//! `--like`: an earlier run's recipe, taken from its record or from what `--json` printed.

use std::path::Path;

use serde::Deserialize;

use super::ScanOptions;
use crate::error::{Error, Result};
use crate::flags::Flags;
use crate::formats::read_text;
use crate::job::Verdict;
use crate::options::Options;
use crate::scan::{Reading, Scan};

/// Those parts of a recipe that all the others follow from.
#[derive(Deserialize)]
pub(super) struct Earlier {
    pub trials: Option<Verdict>,
    options: Flags,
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
    pub fn under(&self, options: &Options) -> Result<Options> {
        let (mut merged, given) = (options.clone(), options.flags());
        // λ and the end are each given in two ways, and one that is given anew replaces both.
        let is_replaced = |name: &str| {
            let ways = [["lambda", "smoothing"], ["iterations", "tolerance"]];
            let rivals = ways.iter().filter(|pair| pair.contains(&name)).flatten();
            rivals.chain([&name]).any(|rival| given.contains_key(*rival))
        };
        for (name, value) in self.options.iter().filter(|(name, _)| !is_replaced(name)) {
            merged.set(name, value)?;
        }
        Ok(merged)
    }
}

impl ScanOptions {
    /// [`open`](Self::open), also with the ways of reading that the record of
    /// [`Options::like`] holds, if there is one.
    pub fn open_like(&self, path: impl AsRef<Path>, record: Option<&Path>) -> Result<Scan> {
        let Some(record) = record else { return self.open(path) };
        let Reading { scan, shared, own, found } = Earlier::read(record)?.reading;
        let is_same = scan.is_some() && scan == path.as_ref().canonicalize().ok();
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
        Scan::open_noting(path.as_ref(), &merged.0, &left_out)
    }
}
