//! The one pass over all frames, which finds the blank ones, the level of air and the stripes, and
//! counts what has to be repaired.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use ndarray::{Array2, ArrayView2};

use super::air::{self, Margins};
use super::blank::{self, Brightness};
use super::underway::Calibration;
use crate::correction::Correction;
use crate::error::Result;
use crate::journal;
use crate::progress::Stage;
use crate::scan::describe::description::Preprocessing;
use crate::scan::describe::settings::Auto;
use crate::scan::frames::described::Described;
use crate::scan::frames::reader::FrameReader;
use crate::scan::frames::repair::Tally;
use crate::stripes::{SECTORS, Sectors, Shared};

/// A second thread reads half of the views, if its reader takes no more memory than this.
const MOST_BYTES_FOR_A_THREAD: u64 = 64 << 20;
/// Below this share of the pixels, filling them in does as well as giving them no weight.
const WORTH_WEIGHTS: f64 = 1e-3;
/// Where rays are starved, those with fewer counts than this lose weight in proportion.
const ENOUGH_COUNTS: f32 = 50.0;

/// What one frame shows.
struct Findings {
    view: usize,
    margins: Option<Margins>,
    brightness: Brightness,
    tally: Tally,
}

/// The survey of half of the views.
struct Half {
    /// Each view, with its place in `sums`.
    views: Vec<(usize, usize)>,
    reader: FrameReader,
    findings: Vec<Findings>,
    /// The sum and the count of the frames in each of its sectors, if stripes are looked for.
    sums: Vec<(Array2<f32>, usize)>,
}

impl Half {
    /// `lit` holds each row's lit columns. `go_on` is told how many views are done.
    fn read(
        &mut self,
        size: (usize, usize),
        lit: &[Range<usize>],
        mut go_on: impl FnMut(usize) -> Result<bool>,
    ) -> Result<()> {
        let mut frame = Array2::zeros(size);
        for (done, &(view, sector)) in self.views.iter().enumerate() {
            if !go_on(done)? {
                break;
            }
            self.reader.read(view, 0..size.0, frame.view_mut(), None)?;
            if let Some((sum, count)) = self.sums.get_mut(sector) {
                *sum += &frame;
                *count += 1;
            }
            let tally = self.reader.take_tally();
            let brightness = Brightness::of(frame.view(), lit, tally.dead + tally.starved);
            self.findings.push(Findings {
                view,
                margins: Margins::of(frame.view(), lit, brightness.mean),
                brightness,
                tally,
            });
        }
        Ok(())
    }

    /// The sums without the `blank` views.
    fn sums_without(mut self, blank: &[usize]) -> Result<Vec<(Array2<f32>, usize)>> {
        for (view, sector) in self.views.into_iter().filter(|(view, _)| blank.contains(view)) {
            let Some((sum, count)) = self.sums.get_mut(sector) else { break };
            let mut frame = Array2::zeros(sum.dim());
            self.reader.read(view, 0..sum.nrows(), frame.view_mut(), None)?;
            *sum -= &frame;
            *count -= 1;
        }
        Ok(self.sums)
    }
}

fn looks_for_stripes(settings: &Preprocessing) -> bool {
    settings.rings != Some(Auto::Given(false))
}

fn is_needed(settings: &Preprocessing) -> bool {
    let Preprocessing { dead_pixels, hot_pixels, bright_spots, bad_pixels, blank_frames, .. } =
        *settings;
    [dead_pixels, hot_pixels, bright_spots, bad_pixels, blank_frames].contains(&Some(true))
        || settings.air == Some(Auto::Auto)
        || looks_for_stripes(settings)
}

/// What a second thread holds, if there may be one.
fn second_thread_bytes(state: &Described) -> Option<u64> {
    Some(state.reader_bytes(false) + state.frame_bytes())
        .filter(|&bytes| bytes <= MOST_BYTES_FOR_A_THREAD)
}

pub(super) fn working_bytes(state: &Described) -> u64 {
    let settings = state.description.preprocessing_in_force();
    // One frame to read into, and the sums.
    let frames = 1 + SECTORS as u64 * u64::from(looks_for_stripes(&settings));
    let bytes = frames * state.frame_bytes() + second_thread_bytes(state).unwrap_or(0);
    if is_needed(&settings) { bytes } else { 0 }
}

/// What it leaves until the axis is known.
pub(super) fn left_bytes(state: &Described) -> u64 {
    let is_kept = looks_for_stripes(&state.description.preprocessing_in_force());
    u64::from(is_kept) * Shared::FRAMES * state.frame_bytes()
}

pub(super) fn run(calibration: &mut Calibration) -> Result<()> {
    let (settings, views) = (calibration.settings(), calibration.views());
    if let Some(Auto::Given(level)) = settings.air {
        calibration.corrections.air = vec![level as f32; views];
    }
    if !is_needed(&settings) {
        return Ok(());
    }
    let angles = calibration.state.geometry.views.iter().map(|view| view.u.y.atan2(view.u.x));
    let sectors = Sectors::new(angles).filter(|_| looks_for_stripes(&settings));
    let mut halves = read_halves(calibration, sectors.as_ref())?;
    let mut findings: Vec<_> = halves.iter_mut().flat_map(|half| half.findings.drain(..)).collect();
    findings.sort_unstable_by_key(|found| found.view);

    let mut blank = Vec::new();
    if settings.blank_frames == Some(true) {
        let rows = calibration.frame_size().0 as u64;
        let brightness = findings.iter().map(|found| match 2 * found.tally.borrowed_rows > rows {
            true => Brightness::NONE,
            false => found.brightness,
        });
        blank = blank::ignore(calibration, &brightness.collect::<Vec<_>>());
    }
    let is_sound = |view: &usize| blank.binary_search(view).is_err();
    note_repairs(calibration, (0..views).filter(is_sound).map(|view| findings[view].tally).sum());
    if settings.air == Some(Auto::Auto) {
        let margins = (0..views).map(|view| findings[view].margins.filter(|_| is_sound(&view)));
        air::settle(calibration, &margins.collect::<Vec<_>>());
    }
    let [first, second] = halves.map(|half| half.sums_without(&blank));
    let sums: Vec<_> = first?.into_iter().chain(second?).collect();
    calibration.shared = sectors.and_then(|sectors| sectors.shared(&sums));
    Ok(())
}

/// Each half is summed apart and in order, so a second thread changes no bit of the result.
fn read_halves(calibration: &mut Calibration, sectors: Option<&Sectors>) -> Result<[Half; 2]> {
    let (views, size, lit) =
        (calibration.views(), calibration.frame_size(), lit_columns(calibration));
    const EACH: usize = SECTORS / 2;
    let sector = |view: usize| sectors.map_or(view * SECTORS / views, |it| it.of_view[view]);
    let [first, second] = [0, 1].map(|half| {
        let own = (0..views).filter(|&view| sector(view) / EACH == half);
        let views = own.map(|view| (view, sector(view) % EACH)).collect();
        let sums = sectors.iter().flat_map(|_| [(); EACH].map(|()| (Array2::zeros(size), 0)));
        let sums = sums.collect();
        calibration.reader().map(|reader| Half { views, reader, findings: Vec::new(), sums })
    });
    let (mut first, mut second) = (first?, second?);
    let is_shared = calibration.threads > 1 && second_thread_bytes(&calibration.state).is_some();
    let mut report =
        |done| calibration.watch.report(Stage::Calibrating, done, Some(views)).map(|()| true);
    if !is_shared {
        first.read(size, &lit, &mut report)?;
        // The buffers of the first reader serve the second half too.
        std::mem::swap(&mut first.reader, &mut second.reader);
        second.read(size, &lit, |done| report(first.views.len() + done))?;
        return Ok([first, second]);
    }
    let has_failed = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let other =
            scope.spawn(|| second.read(size, &lit, |_| Ok(!has_failed.load(Ordering::Relaxed))));
        let own = first.read(size, &lit, |done| report(2 * done));
        has_failed.store(own.is_err(), Ordering::Relaxed);
        own.and(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })?;
    Ok([first, second])
}

/// For each row of the cropped frame, the columns from its first good pixel to its last.
fn lit_columns(calibration: &Calibration) -> Vec<Range<usize>> {
    let ((rows, columns), window) = (calibration.frame_size(), &calibration.state.window);
    let Some(bad) = &calibration.corrections.bad_pixels else { return vec![0..columns; rows] };
    let bad: ArrayView2<bool> = bad.slice(ndarray::s![window.rows.clone(), window.columns.clone()]);
    let spans = bad.rows().into_iter().map(|row| {
        let first = row.iter().position(|&is_bad| !is_bad);
        first
            .zip(row.iter().rposition(|&is_bad| !is_bad))
            .map_or(0..0, |(first, last)| first..last + 1)
    });
    spans.collect()
}

/// Reports what was repaired in all, and decides whether the solve needs weights for it.
fn note_repairs(calibration: &mut Calibration, tally: Tally) {
    let Tally { dead, hot, spots, starved, saturated, borrowed_rows } = tally;
    let [rows, columns] = [calibration.frame_size().0, calibration.state.frame_size[1]];
    let share = |count: u64| count as f64 / (calibration.views() * rows * columns) as f64;
    let weighs = calibration.settings().bad_pixels == Some(true);
    let bad = calibration.corrections.bad_pixels.as_ref();
    let bad = bad.map_or(0.0, |bad| bad.iter().filter(|&&it| it).count() as f64 / bad.len() as f64);
    let lost = bad + share(dead + spots + saturated + borrowed_rows * columns as u64);
    let is_starved = weighs && starved >= 8 && share(starved) > 0.1 * WORTH_WEIGHTS;
    if share(saturated) > 0.01 {
        journal::warning!(
            "{:.0} % of the pixels are saturated and cannot be used; a shorter exposure cures that",
            100.0 * share(saturated)
        );
    }

    let corrections = &mut calibration.corrections;
    corrections.needs_weights |= is_starved || weighs && lost > WORTH_WEIGHTS;
    if let Some(exposure) = corrections.exposure.as_ref().filter(|_| is_starved) {
        corrections.starved_beyond =
            Some((exposure.opaque() - (2.0 * ENOUGH_COUNTS).ln()).max(0.0));
    }
    let (dead, starved) = if is_starved { (dead, starved) } else { (dead + starved, 0) };
    let filled = "are filled from their neighbours";
    for (count, name, what, off) in [
        (
            dead,
            "dead-pixels",
            format!("dead pixels (NaN, no counts, or flat ≤ dark) {filled}"),
            "--dead-pixels=false",
        ),
        (
            borrowed_rows,
            "blank-rows",
            "rows with no counts are taken from the next view".into(),
            "--dead-pixels=false",
        ),
        (hot, "hot-pixels", format!("hot pixels {filled}"), "--hot-pixels=false"),
        (spots, "bright-spots", format!("pixels in bright spots {filled}"), "--bright-spots=false"),
        (saturated, "saturated-pixels", format!("saturated pixels {filled}"), "--bad-pixels=false"),
        (
            starved,
            "starved-rays",
            "rays with no photons are ignored, and those with few count for less".into(),
            "--bad-pixels=false",
        ),
    ] {
        if count > 0 {
            calibration.note(Correction::new(name, format_args!("{count} {what}"), off));
        }
    }
}
