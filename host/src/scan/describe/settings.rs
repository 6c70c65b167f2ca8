//! The values in a scan file that can be written in more than one way.

use std::fmt::{self, Display};
use std::ops::Range;
use std::path::PathBuf;
use std::str::FromStr;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::Value;

use crate::error::{Result, ensure};

/// A value, or `"auto"` to have the data decide it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Auto<T> {
    Auto,
    #[serde(untagged)]
    Given(T),
}

impl<T> Auto<T> {
    pub fn given(self) -> Option<T> {
        match self {
            Self::Auto => None,
            Self::Given(value) => Some(value),
        }
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Auto<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(word) if word.eq_ignore_ascii_case("auto") => Ok(Self::Auto),
            value => value.try_into().map(Self::Given).map_err(|error: toml::de::Error| {
                D::Error::custom(format_args!("{} or \"auto\"", error.message()))
            }),
        }
    }
}

impl<T: FromStr<Err: Display>> FromStr for Auto<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        text.parse().map(Self::Given).map_err(|error| format!("{error}, and not `auto` either"))
    }
}

/// The factors of b, b², b³ and so on in a polynomial of the line integrals b.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub(crate) struct Coefficients(pub Vec<f64>);

impl TryFrom<Vec<f64>> for Coefficients {
    type Error = &'static str;

    fn try_from(factors: Vec<f64>) -> Result<Self, Self::Error> {
        let are_finite = factors.iter().all(|&factor| (factor as f32).is_finite());
        match factors.first() {
            Some(&first) if first > 0.0 && are_finite && factors.len() <= 8 => Ok(Self(factors)),
            _ => Err(
                "give up to 8 finite factors of b, b², b³ and so on, the first of them positive",
            ),
        }
    }
}

impl FromStr for Coefficients {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let factors =
            text.split(',').map(|word| word.trim().parse().ok()).collect::<Option<Vec<_>>>();
        factors.ok_or("these are not numbers between commas, such as 1,0.1")?.try_into()
    }
}

impl Display for Coefficients {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self.0.iter().map(|factor| format!("{factor:?}")).collect::<Vec<_>>().join(","),
        )
    }
}

/// A flat or a dark: one level for all pixels, or frames to average.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "give a number, the name of a file, or a list of names")]
pub(crate) enum Reference {
    Level(f64),
    File(PathBuf),
    Files(Vec<PathBuf>),
}

impl FromStr for Reference {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(text.parse().map_or_else(|_| Self::File(text.into()), Self::Level))
    }
}

/// A number for all views, or one for each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "give a number, or a list with one for each view")]
pub(crate) enum Exposures {
    Same(f64),
    Each(Vec<f64>),
}

impl Exposures {
    /// The views' `times` over that of the flats, unless they are unknown or change nothing.
    pub fn relative(times: &[f64], flat: f64) -> Option<Self> {
        // Clocks read back a little differently from frame to frame, and less than noise shows.
        let are_alike = |a: f64, b: f64| (a / b - 1.0).abs() < 1e-3;
        let ratios: Vec<_> = times.iter().map(|time| time / flat).collect();
        let first = *ratios.first()?;
        if !ratios.iter().all(|&ratio| ratio > 0.0 && (ratio as f32).is_normal()) {
            None
        } else if ratios.iter().all(|&ratio| are_alike(ratio, first)) {
            (!are_alike(first, 1.0)).then_some(Self::Same(first))
        } else {
            Some(Self::Each(ratios))
        }
    }

    /// What is left of it for flats of unknown exposure: only how the views differ.
    pub fn without_flats(self) -> Option<Self> {
        let Self::Each(ratios) = self else { return None };
        Self::relative(&ratios, ratios.iter().sum::<f64>() / ratios.len() as f64)
    }

    pub fn of_each(&self, views: usize) -> Result<Vec<f32>> {
        let ratios = match self {
            Self::Same(ratio) => vec![*ratio as f32; views],
            Self::Each(ratios) => ratios.iter().map(|&ratio| ratio as f32).collect(),
        };
        ensure!(
            ratios.len() == views && ratios.iter().all(|ratio| (1e-6..1e6).contains(ratio)),
            "relative_exposure must be a number from 1e-6 to 1e6, or one for each of the {views} views"
        );
        Ok(ratios)
    }
}

/// The diagonal of W.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", from = "String")]
pub(crate) enum Weights {
    Poisson,
    #[serde(untagged)]
    File(PathBuf),
}

impl From<String> for Weights {
    fn from(text: String) -> Self {
        if text.eq_ignore_ascii_case("poisson") { Self::Poisson } else { Self::File(text.into()) }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "give { start = 0.0, step = 1.0, count = 360 }, a list of numbers or a file's name"
)]
pub(crate) enum Angles {
    // A list comes first, because serde also reads three numbers as a struct.
    List(Vec<f64>),
    File(PathBuf),
    Even(EvenAngles),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct EvenAngles {
    #[serde(default)]
    pub start: f64,
    pub step: f64,
    /// As many as there are frames, if not given.
    pub count: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "give a file's name, or a list of 12 numbers for each view")]
pub(crate) enum Vectors {
    List(Vec<Vec<f64>>),
    File(PathBuf),
}

/// How many pixels are merged into one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "give a whole number, or [rows, columns]")]
pub(crate) enum Bin {
    Square(usize),
    Oblong([usize; 2]),
}

impl Bin {
    pub fn factors(self) -> [usize; 2] {
        match self {
            Self::Square(factor) => [factor; 2],
            Self::Oblong(factors) => factors,
        }
    }
}

impl FromStr for Bin {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text.split_once([',', 'x']) {
            Some((rows, columns)) => Self::Oblong([rows.trim().parse()?, columns.trim().parse()?]),
            None => Self::Square(text.trim().parse()?),
        })
    }
}

/// Runs of 0-based indices, such as `"0:10, 101:"`. As in Python, each stop is left out.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Spans(pub Vec<(usize, Option<usize>)>);

impl Spans {
    pub fn of(indices: impl IntoIterator<Item = usize>) -> Self {
        let mut spans: Vec<(usize, Option<usize>)> = Vec::new();
        for index in indices {
            match spans.last_mut() {
                Some((_, Some(stop))) if *stop == index => *stop += 1,
                _ => spans.push((index, Some(index + 1))),
            }
        }
        Self(spans)
    }

    /// The runs, each checked to lie among `count` things. `key` names the setting.
    pub fn within(&self, count: usize, key: &str) -> Result<Vec<Range<usize>>> {
        let runs: Vec<_> =
            self.0.iter().map(|&(start, stop)| start..stop.unwrap_or(count)).collect();
        ensure!(
            runs.iter().all(|run| run.start < run.end && run.end <= count)
                && runs.iter().map(Range::len).sum::<usize>() <= count,
            "{key} is \"{self}\", but there are only {count}; give START:STOP within 0:{count}"
        );
        Ok(runs)
    }
}

impl TryFrom<String> for Spans {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let index = |word: &str| match word.trim() {
            "" => Some(None),
            digits => digits.parse().ok().map(Some),
        };
        let span = |word: &str| {
            let (start, stop) = word.split_once(':')?;
            Some((index(start)?.unwrap_or(0), index(stop)?))
        };
        let spans = text.split(',').map(span).collect::<Option<_>>();
        spans.map(Self).ok_or(format!("\"{text}\" is not START:STOP, such as \"10:200\""))
    }
}

impl Display for Spans {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (start, stop)) in self.0.iter().enumerate() {
            let stop = stop.map(|stop| stop.to_string()).unwrap_or_default();
            write!(f, "{}{start}:{stop}", if index > 0 { ", " } else { "" })?;
        }
        Ok(())
    }
}

impl Serialize for Spans {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
