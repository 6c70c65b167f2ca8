//! Sizes in bytes, as people write and read them.

use std::fmt::{self, Display};

use crate::error::{Error, Result};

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

#[cfg(test)]
mod tests {
    use super::*;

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
