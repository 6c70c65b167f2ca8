//! Which of the volume's slices are wanted.

use std::fmt::{self, Display};
use std::ops::Range;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::error::{Error, Result, ensure};

/// Consecutive slices across z, parsed from text such as `"100:110"`, `"-5:"` or `"64"`. As in
/// Python, the stop is left out and a negative index counts from the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slices {
    start: Option<i64>,
    stop: Option<i64>,
}

impl Slices {
    pub(crate) fn within(self, count: usize) -> Result<Range<usize>> {
        let place = |index: i64| if index < 0 { index + count as i64 } else { index };
        let (start, stop) = (self.start.map_or(0, place), self.stop.map_or(count as i64, place));
        ensure!(
            0 <= start && start < stop && stop <= count as i64,
            "--slices is {self}, but the volume has {count} slices; give START:STOP within 0:{count}"
        );
        Ok(start as usize..stop as usize)
    }
}

impl From<Range<usize>> for Slices {
    fn from(range: Range<usize>) -> Self {
        let index = |index| Some(i64::try_from(index).unwrap_or(i64::MAX));
        Self { start: index(range.start), stop: index(range.end) }
    }
}

impl FromStr for Slices {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let index = |word: &str| match word.trim() {
            "" => Some(None),
            digits => digits.parse().ok().map(Some),
        };
        let ends = match text.split_once(':') {
            Some((start, stop)) => index(start).zip(index(stop)),
            None => index(text).flatten().map(|only: i64| {
                (Some(only), Some(only.saturating_add(1)).filter(|&stop| stop != 0))
            }),
        };
        ends.map(|(start, stop)| Self { start, stop }).ok_or_else(|| {
            Error::input(format_args!(
                "\"{text}\" is not START:STOP, such as 100:110, nor one index"
            ))
        })
    }
}

impl Display for Slices {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |index: Option<i64>| index.map(|index| index.to_string()).unwrap_or_default();
        write!(f, "{}:{}", text(self.start), text(self.stop))
    }
}

impl Serialize for Slices {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_count_as_in_python_and_must_exist() {
        let within = |text: &str| text.parse::<Slices>().and_then(|it| it.within(10)).ok();
        let good = [("2:5", 2..5), (":", 0..10), ("-3:", 7..10), (" 4", 4..5), ("-1", 9..10)];
        good.into_iter().for_each(|(text, range)| assert_eq!(within(text), Some(range), "{text}"));
        for text in ["5:5", "6:2", "0:11", "10", "-11:", "", "1:5:2", "a"] {
            assert_eq!(within(text), None, "{text}");
        }
    }
}
