//! From counts to line integrals: flats, darks and a safe logarithm.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Zip, s};

use super::references::{References, Rejection};
use super::saturation::{self, full_scale};
use super::sources::{Field, FlatGroup, Sources};
use super::stack::Stack;
use crate::correction::Correction;
use crate::error::{Result, ensure};
use crate::journal;
use crate::scan::describe::description::Preprocessing;
use crate::statistics::{median, quantile};

/// The line integral given to a ray that no photon came through: a transmission of 1 in 65,536.
const OPAQUE: f32 = 11.09;
/// The most times at which flats are kept, as each takes a frame of memory.
const MOST_FLAT_GROUPS: usize = 8;

/// What each pixel reads with the beam off, and how much more with it on.
pub(crate) struct Exposure {
    dark: Array2<f32>,
    /// In the usual exposure time, and NaN where the flat does not exceed the dark. Of several
    /// groups of flats, it is the first's.
    gain: Array2<f32>,
    pub mean_gain: f32,
    /// Each view's exposure time over the usual one. Empty if all are the same.
    times: Vec<f32>,
    /// Empty unless flats from several times are used in turn.
    drift: Vec<Drift>,
    /// What a saturated pixel reads, if any are known to.
    pub full_scale: Option<f32>,
    size: (usize, usize),
}

/// How the beam had changed by one view.
struct Drift {
    view: f64,
    /// The logarithm of the gain then over the first gain. One pixel of 0 stands for no change.
    change: Array2<f32>,
}

/// Averages flats and darks, and counts what it leaves out.
struct Averager {
    rejection: Rejection,
    spoilt_frames: usize,
    spot_pixels: usize,
}

impl Averager {
    /// The mean of some or all frames; a level is a frame of one pixel.
    fn mean(&mut self, field: &Field, group: Option<&FlatGroup>) -> Result<Array2<f32>> {
        let stack = match field {
            Field::Level(level) => return Ok(Array2::from_elem((1, 1), *level)),
            Field::Frames(stack) => stack,
        };
        let frames = group.map_or(0..stack.shape()[0], |group| group.frames.clone());
        let average = References::open(stack)?.average(frames, self.rejection)?;
        self.spoilt_frames += average.spoilt_frames;
        self.spot_pixels += average.spot_pixels;
        Ok(average.mean)
    }

    fn corrections(&self) -> impl Iterator<Item = Correction> {
        let Self { spoilt_frames, spot_pixels, .. } = *self;
        let frames = (spoilt_frames > 0).then(|| {
            let text = format!(
                "flats and darks that are unlike the others are left out: {spoilt_frames} in all"
            );
            Correction::new("spoilt-flats", text, "--blank-frames=false")
        });
        let spots = (spot_pixels > 0).then(|| {
            let text = format!(
                "bright spots on {spot_pixels} pixels are left out of the mean flat and dark"
            );
            Correction::new("spots-in-flats", text, "--bright-spots=false")
        });
        frames.into_iter().chain(spots)
    }
}

impl Exposure {
    /// Adds what it corrects to `made`.
    pub fn measure(
        sources: &Sources,
        settings: &Preprocessing,
        made: &mut Vec<Correction>,
    ) -> Result<Self> {
        let [_, rows, columns] = sources.projections.shape();
        let [frames, spots, drifts, unclips] = [
            settings.blank_frames,
            settings.bright_spots,
            settings.flat_drift,
            settings.bad_pixels,
        ]
        .map(|setting| setting == Some(true));
        let rejection = Rejection { frames, spots, beam: None };
        let mut averager = Averager { rejection, spoilt_frames: 0, spot_pixels: 0 };
        let flats = match &sources.flat {
            Some(flat) => flat.clone(),
            None => Field::Level(brightest(&sources.projections)?),
        };
        let usual_time = (!sources.exposures.is_empty())
            .then(|| quantile(sources.exposures.iter().copied(), 0.5));
        let times = sources.exposures.iter().map(|time| time / usual_time.unwrap_or(1.0)).collect();
        // The level of air in the frames themselves has their exposure already.
        let longer = usual_time.filter(|_| sources.flat.is_some()).unwrap_or(1.0);
        let groups = if drifts { flat_groups(sources)? } else { Vec::new() };
        let mut flat = averager.mean(&flats, groups.first())?;

        let beam = Some(bright_level(flat.view()));
        averager.rejection = Rejection { frames, spots, beam };
        let dark = averager.mean(sources.dark.as_ref().unwrap_or(&Field::Level(0.0)), None)?;
        averager.rejection = rejection;

        let full_scale = full_scale(flat.view()).filter(|_| flat.len() > 1);
        if let Some(level) = full_scale {
            made.extend(saturation::mend_flat(&mut flat, level, unclips));
        }
        let gain = gain_of(flat, &dark) * longer;
        let live = || gain.iter().filter(|gain| !gain.is_nan());
        let count = live().count();
        // A beam may well light only a small part of the detector.
        ensure!(
            count * 20 > gain.len(),
            "the flat is no brighter than the dark in {} % of the pixels; check that the two are \
             not swapped, and that the flat was taken with the beam on",
            100 - 100 * count / gain.len()
        );
        let mean_gain = (live().map(|&gain| f64::from(gain)).sum::<f64>() / count as f64) as f32;
        if let Some(Field::Frames(darks)) = &sources.dark {
            // Noise takes a reading below the dark by a few counts, and never by this much.
            let share =
                References::open(&sources.projections)?.share_below(&dark, 0.1 * mean_gain)?;
            ensure!(
                share < 0.01,
                "{}: the darks are far brighter than {:.0} % of the projections' pixels, so they were \
                 taken with the beam on; give others, or their level, with --dark",
                darks.name(),
                100.0 * share
            );
        }

        let mut drift = Vec::new();
        for (index, group) in groups.iter().enumerate() {
            let mut change = Array2::zeros((1, 1));
            if index > 0 {
                change = gain_of(averager.mean(&flats, Some(group))?, &dark) * longer;
                change.zip_mut_with(&gain, |later, first| {
                    *later = Some((*later / first).ln()).filter(|it| it.is_finite()).unwrap_or(0.0);
                });
            }
            drift.push(Drift { view: group.view, change });
        }
        made.extend(averager.corrections());
        made.extend(drift.last().map(|last| last.correction(groups.len())));
        let full_scale = full_scale.filter(|_| unclips);
        Ok(Self { dark, gain, mean_gain, times, drift, full_scale, size: (rows, columns) })
    }

    /// The whole frames that it keeps.
    pub fn frames(&self) -> u64 {
        2 + self.drift.len().saturating_sub(1) as u64
    }

    /// The line integral of half a count, where the values are counts and not fractions.
    pub fn opaque(&self) -> f32 {
        if self.mean_gain > 16.0 { (2.0 * self.mean_gain).ln().min(OPAQUE) } else { OPAQUE }
    }

    /// The flat less the dark, for every pixel.
    pub fn gain(&self) -> ArrayView2<'_, f32> {
        self.whole(&self.gain)
    }

    pub fn dark(&self) -> ArrayView2<'_, f32> {
        self.whole(&self.dark)
    }

    fn whole<'a>(&self, frame: &'a Array2<f32>) -> ArrayView2<'a, f32> {
        frame.broadcast(self.size).expect("a level or a whole frame")
    }

    /// Converts whole rows of a view, from `first_row` on. No counts give +∞, a dead pixel gives
    /// NaN, and a saturated one −∞.
    pub fn take_logarithm(&self, view: usize, first_row: usize, mut counts: ArrayViewMut2<f32>) {
        let rows = s![first_row..first_row + counts.nrows(), ..];
        let full_scale = self.full_scale.unwrap_or(f32::INFINITY);
        let time = self.times.get(view).copied().unwrap_or(1.0);
        Zip::from(&mut counts).and(self.dark().slice(rows)).and(self.gain().slice(rows)).for_each(
            |value, &dark, &gain| {
                let signal = *value - dark;
                let logarithm = (gain * time / if signal <= 0.0 { 0.0 } else { signal }).ln();
                *value = match *value >= full_scale {
                    true if *value == f32::INFINITY => f32::NAN,
                    // A beam that saturates the flat too has next to nothing in its way here.
                    true if logarithm > -0.1 => logarithm.min(0.0),
                    true => f32::NEG_INFINITY,
                    false => logarithm,
                };
            },
        );
        // Interpolating the logarithm is exact for a beam that fades at a steady rate.
        let view = view as f64;
        let mut pairs = self.drift.windows(2);
        if let Some([before, after]) =
            pairs.clone().find(|it| view <= it[1].view).or(pairs.next_back())
        {
            let share = ((view - before.view) / (after.view - before.view)).clamp(0.0, 1.0) as f32;
            counts.scaled_add(1.0 - share, &self.whole(&before.change).slice(rows));
            counts.scaled_add(share, &self.whole(&after.change).slice(rows));
        }
    }
}

impl Drift {
    fn correction(&self, groups: usize) -> Correction {
        let step = self.change.len().div_ceil(4096);
        let typical = quantile(self.change.iter().step_by(step).map(|change| change.abs()), 0.5);
        let text = format!(
            "the flats from {groups} times are used in turn; the first and the last differ by {:.1} %",
            -100.0 * (-typical).exp_m1()
        );
        Correction::new("flat-drift", text, "--flat-drift=false")
            .showing(self.change.view(), "The logarithm of the last flat over the first")
    }
}

/// What the best lit pixels of a frame read.
pub(crate) fn bright_level(frame: ArrayView2<f32>) -> f32 {
    let [rows, columns] = [frame.nrows(), frame.ncols()].map(|count| count.div_ceil(128));
    quantile(frame.slice(s![..;rows, ..;columns]).iter().copied(), 0.98)
}

fn gain_of(flat: Array2<f32>, dark: &Array2<f32>) -> Array2<f32> {
    let gain = if flat.len() < dark.len() { flat[[0, 0]] - dark } else { flat - dark };
    gain.mapv_into(|gain| if gain > 0.0 && gain.is_finite() { gain } else { f32::NAN })
}

/// The times at which the flats were taken: as stated, or as a change halfway through one file shows.
fn flat_groups(sources: &Sources) -> Result<Vec<FlatGroup>> {
    let stated = &sources.flat_groups;
    let Some(Field::Frames(stack)) = &sources.flat else { return Ok(Vec::new()) };
    if !stated.is_empty() {
        let kept = stated.len().min(MOST_FLAT_GROUPS);
        return Ok((0..kept)
            .map(|at| stated[at * (stated.len() - 1) / (kept - 1)].clone())
            .collect());
    }
    // The names of several files need not sort in the order of time.
    if stack.files.len() > 1 || !References::open(stack)?.changes_halfway()? {
        return Ok(Vec::new());
    }
    let (count, views) = (stack.shape()[0], sources.projections.shape()[0] as f64);
    Ok(vec![
        FlatGroup { frames: 0..count / 2, view: -0.5 },
        FlatGroup { frames: count / 2..count, view: views - 0.5 },
    ])
}

/// The level of air, for a scan that has no flat: the median of a few frames' brightest parts.
fn brightest(projections: &Stack) -> Result<f32> {
    let [frames, rows, columns] = projections.shape();
    let mut reader = projections.reader()?;
    let mut frame = vec![0.0; rows * columns];
    let mut levels = Vec::new();
    for index in (0..frames).step_by(frames.div_ceil(9)) {
        let view = ArrayViewMut2::from_shape((rows, columns), &mut frame).expect("sized to fit");
        reader.read(index, 0..rows, view)?;
        frame.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
        let rank = (frame.len() - 1) * 98 / 100;
        levels.push(*frame.select_nth_unstable_by(rank, f32::total_cmp).1);
    }
    let level = median(&mut levels);
    journal::warning!(
        "{} has no flat, so its brightest level, {level}, is taken for air; give --flat FILE or a \
         number if that is wrong, or --values line-integrals if these are not counts",
        projections.name()
    );
    Ok(level)
}
