//! What the numbers in the frames' names say of their angles.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::angles::{self, span};
use super::description::Description;
use super::preparation::{AngleSource, Preparation};
use super::settings::{Angles, EvenAngles};
use crate::error::Result;
use crate::formats::frame_files;
use crate::formats::numbering::{FileName, counter, distinct, number_columns, series};
use crate::journal;

/// Words that mark the number before or after them as an angle.
const MARKS_BEFORE: &[&str] = &["angle", "ang", "theta", "tilt", "rot", "omega", "phi", "deg"];
const MARKS_AFTER: &[&str] = &["deg", "°"];

/// The angles in the names of frames, such as `tomo_012.50deg.tif` or `run_111.2461_001.tif`.
pub(crate) fn angles_in_names(files: &[PathBuf]) -> Option<Vec<f64>> {
    let names: Vec<_> = files.iter().map(|file| FileName::of(file)).collect();
    let columns = number_columns(&names);
    let are_angles = |values: &[f64]| {
        2 * distinct(values) > values.len() && (10.0..=3600.0).contains(&span(values))
    };
    let is_marked = |at: usize| {
        let (name, place) = (&names[0].text, &names[0].numbers[at].place);
        let parts_words = |letter: char| "_-= ".contains(letter);
        let before = name[..place.start].trim_end_matches(parts_words);
        let word_before =
            before.rsplit(|letter: char| !letter.is_alphabetic()).next().unwrap_or("");
        let after = name[place.end..].trim_start_matches(parts_words);
        // In `rot_0001` and `tilt_0001` the word names the series, and the number counts frames.
        let counts =
            columns[at].windows(2).all(|pair| pair[1] - pair[0] == 1.0) && columns[at][0] >= 0.0;
        (MARKS_BEFORE.contains(&word_before) && !counts)
            || MARKS_AFTER.iter().any(|mark| after.starts_with(mark))
    };
    let has_decimals = |at: usize| names.iter().any(|name| name.numbers[at].has_decimals);
    let only = |is_wanted: &dyn Fn(usize) -> bool| {
        let mut found = (0..columns.len()).filter(|&at| are_angles(&columns[at]) && is_wanted(at));
        found.next().filter(|_| found.next().is_none()).map(|at| columns[at].clone())
    };
    // Oak Ridge writes 12.5° as `012_500`, before the frame's number.
    let in_two_parts = || {
        let [.., whole, thousandths, _] = &columns[..] else { return None };
        let has_three_digits = |name: &FileName| name.numbers[columns.len() - 2].place.len() == 3;
        let angles: Vec<_> = whole.iter().zip(thousandths).map(|(a, b)| a + b / 1e3).collect();
        (names.iter().all(has_three_digits) && are_angles(&angles) && span(whole) >= 90.0)
            .then_some(angles)
    };
    let marked = only(&is_marked);
    let level = if marked.is_some() { log::Level::Info } else { log::Level::Warn };
    let angles =
        marked.or_else(|| only(&has_decimals)).or_else(in_two_parts).filter(|_| files.len() > 3)?;
    log::log!(
        level,
        "the angles are read from the frames' names, such as {}° from {}; --angles gives others",
        angles[1],
        files[1].display()
    );
    Some(angles)
}

/// The frames that are absent from a numbered series.
struct Gaps {
    /// For each frame, how many came before it in the whole series.
    places: Vec<usize>,
    /// The frame before the first gap.
    last_before: PathBuf,
}

impl Gaps {
    fn of(files: &[PathBuf]) -> Option<Self> {
        let numbers = counter(files)?;
        let steps: Vec<_> = numbers.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let step = *steps.iter().min()?;
        // Times and rounded angles are also numbers that rise, but not by one step nearly always.
        let is_counter = steps.iter().all(|other| other % step == 0)
            && 4 * steps.iter().filter(|&&other| other == step).count() >= 3 * steps.len();
        let whole = (numbers[numbers.len() - 1] - numbers[0]) / step + 1;
        if !is_counter || whole == files.len() as i64 || whole > 2 * files.len() as i64 {
            return None;
        }
        let of_others = numbers_of_other_series(&files[0], &numbers);
        let mut places = vec![0];
        for pair in numbers.windows(2) {
            let taken = of_others.range(pair[0]..pair[1]).count();
            let ahead = (((pair[1] - pair[0]) / step) as usize).saturating_sub(taken).max(1);
            places.push(places[places.len() - 1] + ahead);
        }
        let before = places.windows(2).position(|pair| pair[1] > pair[0] + 1)?;
        Some(Self { places, last_before: files[before].clone() })
    }

    /// The length of the whole series.
    fn expected(&self) -> usize {
        self.places[self.places.len() - 1] + 1
    }
}

/// A camera may number flats and projections with one counter, which leaves gaps in both series.
fn numbers_of_other_series(frame: &Path, own: &[i64]) -> BTreeSet<i64> {
    let beside = series(frame_files(&frame.with_file_name("*")).unwrap_or_default());
    let counters = beside.iter().filter_map(|files| counter(files));
    let is_apart = |numbers: &Vec<i64>| numbers.iter().all(|n| own.binary_search(n).is_err());
    counters.filter(is_apart).flatten().collect()
}

/// Where frames are missing from a numbered series, gives each of the others its own angle.
pub(crate) fn skip_missing_frames(
    description: &mut Description,
    preparation: &Preparation,
    files: &[PathBuf],
    frames: usize,
) -> Result<()> {
    let is_one_file_each = files.len() == frames;
    let geometry = &mut description.geometry;
    let Some((gaps, given)) =
        is_one_file_each.then(|| Gaps::of(files)).flatten().zip(geometry.angles.clone())
    else {
        return Ok(());
    };
    let expected = gaps.expected();
    let whole_series = match (given, &preparation.angles) {
        (Angles::Even(even), Some(AngleSource::Range(start, stop))) => {
            Angles::Even(EvenAngles { step: (stop - start) / expected as f64, count: None, ..even })
        }
        (Angles::File(path), _) => {
            let (listed, unit) = angles::read(&path)?;
            let unit = geometry.angle_unit.or(unit);
            if listed.len() != frames {
                geometry.angle_unit =
                    Some(unit.unwrap_or_else(|| angles::guess_unit(&listed, &path)));
            }
            Angles::List(if listed.len() > expected {
                angles::without_spares(listed, expected)
            } else {
                listed
            })
        }
        (given, _) => given,
    };
    let listed = match whole_series {
        Angles::Even(even) => even.listed(Some(expected))?,
        Angles::List(listed) => listed,
        Angles::File(_) => return Ok(()),
    };
    let missing = format!(
        "the numbering has a gap after {}, and {} of {expected} frames are missing",
        gaps.last_before.display(),
        expected - frames
    );
    if listed.len() == expected {
        journal::warning!("{missing}; their angles are left out too");
        geometry.angles =
            Some(Angles::List(gaps.places.iter().map(|&place| listed[place]).collect()));
    } else if listed.len() != frames || matches!(Angles::compact(listed), Angles::Even(_)) {
        journal::warning!(
            "{missing}, but the angles do not allow for that; list one for each of the {expected}"
        );
    }
    Ok(())
}
