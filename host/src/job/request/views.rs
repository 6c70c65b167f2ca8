//! Which of a scan's views are used.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::error::{Error, Result, ensure};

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
}
