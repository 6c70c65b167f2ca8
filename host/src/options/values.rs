//! Option values that have a syntax of their own.

use std::path::PathBuf;
use std::str::FromStr;

use serde::{Serialize, Serializer};

pub(super) fn auto_or<T: FromStr>(text: &str) -> Result<Option<T>, &'static str> {
    word_or("auto", text).ok_or("give a number of the right kind, or auto")
}

fn none_or(text: &str) -> Result<Option<f64>, &'static str> {
    word_or("none", text).ok_or("give a number, or none")
}

/// `--min auto`. It equals the 0 that it usually comes to, and its sign tells it from a typed 0.
pub(super) const AUTO_MIN: f64 = -0.0;

pub(super) fn lowest(text: &str) -> Result<Option<f64>, &'static str> {
    if text.eq_ignore_ascii_case("auto") {
        return Ok(Some(AUTO_MIN));
    }
    none_or(text).or(Err("give a number, auto or none"))
}

/// The highest value that a voxel may take.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Highest {
    /// The density of an object of one material, found from the data.
    Auto,
    /// Any.
    #[serde(untagged)]
    None,
    /// This one.
    #[serde(untagged)]
    Given(f64),
}

impl Highest {
    /// The number, if one is given.
    pub fn given(self) -> Option<f64> {
        if let Self::Given(value) = self { Some(value) } else { None }
    }
}

impl FromStr for Highest {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        let given = none_or(text).or(Err("give a number, auto or none"))?;
        Ok(given.map_or(Self::None, Self::Given))
    }
}

fn word_or<T: FromStr>(word: &str, text: &str) -> Option<Option<T>> {
    if text.eq_ignore_ascii_case(word) { Some(None) } else { text.trim().parse().ok().map(Some) }
}

/// JSON has no way to hold a name that is not Unicode.
pub(super) fn path_as_text<S: Serializer>(
    path: &Option<PathBuf>,
    to: S,
) -> Result<S::Ok, S::Error> {
    path.as_ref().map(|path| path.to_string_lossy()).serialize(to)
}
