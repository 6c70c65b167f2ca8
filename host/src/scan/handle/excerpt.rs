//! Parts of a scan, so that a quick look at a large one does not have to read all of it.

use std::ops::Range;

use super::scan::{Scan, Stage};
use crate::error::{Error, Result};
use crate::scan::calibrate::{HARDENING, PHASE, TRANSPOSED, central_rows, is_to_be_checked};
use crate::scan::describe::description::{Description, Direction, Provenance, Values};
use crate::scan::describe::layout::{self, Views};
use crate::scan::describe::settings::{Auto, Spans};
use crate::scan::frames::described::Described;

/// A scan of more pixels than this takes many seconds to calibrate, so a sample stands for it.
const MOST_PIXELS: u64 = 1 << 26;
/// A sample has about this many views at least, to find the axis and to show the object.
const FEWEST_VIEWS: usize = 120;

impl Scan {
    /// The [`sample`](Self::sample) has one view in this many.
    pub(crate) fn sample_step(&self) -> usize {
        let Stage::Described(Described { geometry, window, sources, .. }, outcomes) = self.stage()
        else {
            return 1;
        };
        if sources.is_err() || outcomes.iter().any(|it| it.get().is_some()) {
            return 1;
        }
        let views = geometry.views.len();
        let pixels = [views, window.rows.len(), window.columns.len()].map(|count| count as u64);
        let step = pixels.iter().product::<u64>().div_ceil(MOST_PIXELS) as usize;
        step.min(views / FEWEST_VIEWS).max(1)
    }

    /// The scan itself if it is small, and else evenly spaced views of it, yet to be calibrated.
    pub(crate) fn sample(&self) -> Self {
        let step = self.sample_step();
        if step == 1 {
            return self.clone();
        }
        let mut sample = self.clone();
        let state = sample.edit();
        state.geometry = state.geometry.select((0..state.geometry.views.len()).step_by(step));
        state.degrees = state.degrees.take().map(|all| all.into_iter().step_by(step).collect());
        let Description { geometry, detector, .. } = &mut state.description;
        for per_view in [&mut geometry.distances, &mut detector.shifts].into_iter().flatten() {
            *per_view = per_view.iter().copied().step_by(step).collect();
        }
        state.sources.iter_mut().for_each(|sources| sources.keep_one_view_in(step));
        sample
    }

    /// The scan with the axis, the roll, the direction, the beam hardening and the kind of values
    /// that it leaves to the data taken from a calibrated `sample`.
    pub(crate) fn aligned_as(&self, sample: &Self) -> Result<Self> {
        let (mut scan, found) = (self.clone(), &sample.described().description);
        if sample.corrections().iter().any(|correction| correction.name == TRANSPOSED) {
            scan.edit().transpose()?;
        }
        let state = scan.edit();
        let was_open = state.description.geometry.direction.is_none_or(|it| it == Direction::Auto);
        if let Some(amendment) = &found.notes.amendment {
            // What is typed stays, as in a trial of several values.
            let (mut amendment, notes) = (amendment.clone(), &state.description.notes);
            amendment.axis.take_if(|_| notes.axis == Provenance::CommandLine);
            amendment.span.take_if(|_| notes.has_typed_angles);
            amendment.distance.take_if(|_| notes.has_typed_distance);
            amendment.reverses &= notes.direction != Provenance::CommandLine;
            state.amend(&amendment)?;
        }
        let Described { description, degrees, geometry, window, frame_size, settled, .. } = state;
        description.notes.keeps_geometry = true;
        let adopted = sample
            .corrections()
            .iter()
            .filter(|it| [TRANSPOSED, PHASE, HARDENING].contains(&it.name));
        *settled = adopted
            .filter_map(|it| it.repeat.clone())
            .chain(sample.described().settled.clone())
            .collect();
        let detector = &mut description.detector;
        for (own, found) in [
            (&mut detector.centre_column, found.detector.centre_column),
            (&mut detector.roll, found.detector.roll),
        ] {
            *own = if own.is_none_or(|own| own == Auto::Auto) { found } else { *own };
        }
        detector.yaw = found.detector.yaw;
        if detector.shift_factors == Some(Auto::Auto) {
            detector.shift_factors = found.detector.shift_factors;
        }
        if description.preprocessing.phase == Some(Auto::Auto) {
            description.preprocessing.phase =
                found.preprocessing.phase.filter(|it| *it != Auto::Auto);
        }
        if description.preprocessing.beam_hardening == Some(Auto::Auto) {
            let found = found.preprocessing.beam_hardening.clone();
            description.preprocessing.beam_hardening = found.filter(|it| *it != Auto::Auto);
        }
        if was_open {
            description.geometry.direction = found.geometry.direction;
        }
        if let Some((own, found)) = description.projections.as_mut().zip(found.projections.as_ref())
            && own.values.is_none_or(|it| it == Values::Auto)
        {
            own.values = found.values;
        }
        if let Some(degrees) = degrees.clone() {
            let whole = layout::geometry(description, &Views::Degrees(degrees), *frame_size)?;
            *geometry = window.applied_to(&whole);
        }
        Ok(scan)
    }

    /// Whether it leaves to the data what a few rows cannot show.
    pub(crate) fn needs_all_rows(&self) -> bool {
        self.has_open_geometry()
            || self.described().description.preprocessing.phase == Some(Auto::Auto)
            || self.described().description.preprocessing.beam_hardening == Some(Auto::Auto)
    }

    /// The part of the [`sample`](Self::sample) that its geometry is checked on, if it is to be.
    pub(crate) fn checked_part(&self) -> Option<Self> {
        let state = Some(self.described()).filter(|state| is_to_be_checked(state))?;
        let is_tilted = state.description.geometry.tilt.is_some();
        let rows = if is_tilted { 0..state.window.rows.len() } else { central_rows(state) };
        let bin = state.window.bin[0];
        Some(self.sample().cropped(rows.start / bin..rows.end.div_ceil(bin)).only_viewed())
    }

    /// The same scan, which is not refused for its geometry.
    pub(crate) fn only_viewed(mut self) -> Self {
        self.edit().description.notes.is_only_viewed = true;
        self
    }

    /// Fails if the geometry of its calibrated `part` is reason to refuse it.
    pub(crate) fn heed(&self, part: &Self) -> Result<()> {
        let refusal = part.described().description.notes.refusal.as_ref();
        let refusal = refusal.filter(|_| !self.described().description.notes.is_only_viewed);
        refusal.map_or(Ok(()), |text| Err(Error::input(text)))
    }

    /// A scan that plans as this one would once calibrated, given its `sample`. Each view reads as
    /// the nearest earlier one of the sample, so it must not be reconstructed.
    pub(crate) fn stand_in(&self, sample: &Self) -> Result<Self> {
        let step = self.sample_step();
        if step == 1 {
            return Ok(sample.clone());
        }
        let mut stand_in = sample.to_calibrated()?;
        stand_in.described.geometry = self.aligned_as(sample)?.geometry().clone();
        stand_in.views_per_frame = step;
        Ok(Self::of(stand_in))
    }

    /// Only these of its rows, which will be calibrated afresh.
    pub(crate) fn cropped(self, rows: Range<usize>) -> Self {
        let mut described = self.described().clone();
        let Described { description, geometry, window, .. } = &mut described;
        *geometry = geometry.window(rows.clone(), 0..geometry.columns, [1, 1]);
        let [start, end] =
            [rows.start, rows.end].map(|row| window.rows.start + row * window.bin[0]);
        window.rows = start..end;
        description.preprocessing.crop_rows = Some(Spans::of(start..end));
        Self::awaiting(described)
    }

    /// With `bin` = [rows, columns] of its pixels merged into one. It stays calibrated.
    pub(crate) fn binned(mut self, bin: [usize; 2]) -> Self {
        let Described { geometry, window, .. } = self.edit();
        *geometry = geometry.window(0..geometry.rows, 0..geometry.columns, bin);
        window.bin = [window.bin[0] * bin[0], window.bin[1] * bin[1]];
        self
    }

    /// The rows and the columns that are merged into one pixel.
    pub(crate) fn bin(&self) -> [usize; 2] {
        self.described().window.bin
    }

    /// How many rows away a pixel may come from, where the frames are straightened.
    pub(crate) fn straightening_reach(&self) -> usize {
        let roll = self.described().description.straightened_roll().unwrap_or(0.0);
        (2.0 * layout::corner_shift(roll, self.described().frame_size)).ceil() as usize
            / self.described().window.bin[0]
    }

    /// The column that `--centre` would name, and how many such columns make one pixel.
    pub(crate) fn centre_and_bin(&self) -> (f64, usize) {
        let Described { description, frame_size, window, .. } = self.described();
        let given = description.detector.centre_column.and_then(Auto::given);
        (given.unwrap_or((frame_size[1] as f64 - 1.0) / 2.0), window.bin[1])
    }
}
