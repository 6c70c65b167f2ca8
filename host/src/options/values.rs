//! Option values that have a syntax of their own.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::str::FromStr;

use ndarray::{ArcArray, Ix3};
use serde::{Serialize, Serializer};

use crate::error::{Error, Result, ensure};

pub(super) fn auto_or<T: FromStr>(text: &str) -> Result<Option<T>, &'static str> {
    word_or("auto", text).ok_or("give a number of the right kind, or auto")
}

pub(super) fn none_or(text: &str) -> Result<Option<f64>, &'static str> {
    word_or("none", text).ok_or("give a number, or none")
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

/// A size such as `300MB` or `2GiB`. A bare letter is binary, as batch systems have it.
pub(crate) fn parse_bytes(text: &str) -> Result<u64> {
    let lower = text.trim().to_ascii_lowercase();
    let (number, unit) =
        lower.split_at(lower.trim_end_matches(|c: char| c.is_ascii_alphabetic()).len());
    let scale = match unit.split_at_checked(1) {
        None | Some(("b", "")) => Some(1.0),
        Some((prefix, rest @ ("" | "b" | "ib"))) => {
            let base: f64 = if rest == "b" { 1000.0 } else { 1024.0 };
            "kmgtp".find(prefix).map(|power| base.powi(power as i32 + 1))
        }
        Some(_) => None,
    };
    let bytes = number.trim().parse::<f64>().ok().zip(scale).map(|(number, scale)| number * scale);
    bytes.filter(|bytes| *bytes >= 0.0).map(|bytes| bytes.round() as u64).ok_or_else(|| {
        Error::input(format_args!("\"{text}\" is not a size; write it like 300MB or 2GiB"))
    })
}

/// Shows a size in decimal units, rounded up so that it can be given back as a budget.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bytes(pub u64);

impl Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, scale, decimals) = match self.0 {
            ..1_000_000 => ("kB", 1_000, 0),
            1_000_000..1_000_000_000 => ("MB", 100_000, 1),
            1_000_000_000..1_000_000_000_000 => ("GB", 10_000_000, 2),
            _ => ("TB", 10_000_000_000, 2),
        };
        let number = self.0.div_ceil(scale) as f64 / 10_f64.powi(decimals as i32);
        f.pad(&format!("{number:.decimals$}{unit}"))
    }
}

/// Which processor computes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceChoice {
    /// A GPU if there is one that works, and the CPU otherwise.
    #[default]
    Auto,
    /// The CPU.
    Cpu,
    /// The NVIDIA GPU with this number.
    Cuda(u32),
}

impl FromStr for DeviceChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "auto" => Some(Self::Auto),
            "cpu" => Some(Self::Cpu),
            "cuda" => Some(Self::Cuda(0)),
            other => {
                other.strip_prefix("cuda:").and_then(|number| number.parse().ok()).map(Self::Cuda)
            }
        }
        .ok_or_else(|| {
            Error::input(format_args!("\"{text}\" is no device; give auto, cpu, cuda or cuda:N"))
        })
    }
}

impl Serialize for DeviceChoice {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Auto => serializer.serialize_str("auto"),
            Self::Cpu => serializer.serialize_str("cpu"),
            Self::Cuda(number) => serializer.collect_str(&format_args!("cuda:{number}")),
        }
    }
}

/// The image that the iterations start from.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Start {
    /// The filtered back projection.
    #[default]
    Fbp,
    /// Zeros.
    Zero,
    /// A volume in a file.
    File(PathBuf),
    /// A volume in memory, indexed `[z, y, x]`.
    Array(ArcArray<f32, Ix3>),
}

impl From<std::ffi::OsString> for Start {
    fn from(text: std::ffi::OsString) -> Self {
        match text.to_ascii_lowercase().to_str() {
            Some("fbp" | "fdk") => Self::Fbp,
            Some("zero") => Self::Zero,
            _ => Self::File(text.into()),
        }
    }
}

impl Serialize for Start {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Fbp => serializer.serialize_str("fbp"),
            Self::Zero => serializer.serialize_str("zero"),
            Self::File(path) => serializer.collect_str(&path.display()),
            Self::Array(_) => serializer.serialize_str("an array"),
        }
    }
}

/// A Python-style slice of the views, parsed from text such as `"::8"`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ViewSlice([Option<i64>; 3]);

impl ViewSlice {
    /// The views that it picks from `count`.
    pub(crate) fn pick(&self, count: usize) -> Result<Vec<usize>> {
        let [start, stop, step] = self.0;
        let (count, step) = (count as i64, step.unwrap_or(1));
        let (least, most) = if step > 0 { (0, count) } else { (-1, count - 1) };
        let place = |index: i64| (if index < 0 { index + count } else { index }).clamp(least, most);
        let stride = step.unsigned_abs() as usize;
        let views: Vec<i64> = if step > 0 {
            (start.map_or(least, place)..stop.map_or(most, place)).step_by(stride).collect()
        } else {
            (stop.map_or(least, place) + 1..=start.map_or(most, place))
                .rev()
                .step_by(stride)
                .collect()
        };
        ensure!(!views.is_empty(), "--views {self} picks none of the scan's {count} views");
        Ok(views.into_iter().map(|view| view as usize).collect())
    }
}

impl FromStr for ViewSlice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let wrong = || {
            Error::input(format_args!(
                "\"{text}\" is no slice; write START:STOP:STEP, such as ::8 or 0:120"
            ))
        };
        let parts: Vec<&str> = text.split(':').map(str::trim).collect();
        if !(2..=3).contains(&parts.len()) {
            return Err(wrong());
        }
        let mut numbers = [None; 3];
        for (number, part) in numbers.iter_mut().zip(parts).filter(|(_, part)| !part.is_empty()) {
            *number = Some(part.parse().map_err(|_| wrong())?);
        }
        ensure!(numbers[2] != Some(0), "the step of \"{text}\" is 0; give 1 or more");
        Ok(Self(numbers))
    }
}

impl Display for ViewSlice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self.0.map(|part| part.map(|number| number.to_string()).unwrap_or_default()).join(":"),
        )
    }
}

impl Serialize for ViewSlice {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_pick_what_python_picks() {
        for (text, expected) in [
            ("::4", &[0, 4, 8][..]),
            ("7:", &[7, 8, 9]),
            ("-3:99:2", &[7, 9]),
            (":-8", &[0, 1]),
            ("::-4", &[9, 5, 1]),
            ("5:2:-1", &[5, 4, 3]),
            ("2:-99:-1", &[2, 1, 0]),
        ] {
            assert_eq!(text.parse::<ViewSlice>().unwrap().pick(10).unwrap(), expected, "{text}");
        }
        assert!("5:5".parse::<ViewSlice>().unwrap().pick(10).is_err());
        assert!(
            ["8", "::0", "a:b", "1:2:3:4"].iter().all(|text| text.parse::<ViewSlice>().is_err())
        );
    }

    #[test]
    fn sizes_are_decimal_or_binary() {
        for (text, bytes) in [
            ("300MB", 300_000_000),
            ("2GiB", 2 << 30),
            ("0.31 gb", 310_000_000),
            ("4G", 4 << 30),
            ("1e6", 1_000_000),
        ] {
            assert_eq!(parse_bytes(text).unwrap(), bytes, "{text}");
        }
        assert!(
            ["", "MB", "-1GB", "3 apples", "nan", "5é"]
                .iter()
                .all(|text| parse_bytes(text).is_err())
        );
    }

    #[test]
    fn a_shown_size_is_never_too_small_a_budget() {
        for bytes in [1, 999_999, 12_340_001, 1_000_000_001, 7_654_321_000_000] {
            let again = parse_bytes(&Bytes(bytes).to_string()).unwrap();
            assert!((bytes..bytes + bytes / 50 + 1000).contains(&again), "{bytes}");
        }
    }
}
