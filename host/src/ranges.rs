//! Runs of planes, views or pixels.

use std::ops::Range;

/// A run of planes or of views.
pub(crate) type Units = Range<usize>;

/// `units` in runs of at most `each`.
pub(crate) fn split(units: &Units, each: usize) -> impl Iterator<Item = Units> + use<> {
    let end = units.end;
    units.clone().step_by(each.max(1)).map(move |first| first..end.min(first + each))
}
