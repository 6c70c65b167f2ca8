//! Reading finished line integrals and their weights, a frame at a time.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Zip, s};

use super::cleaning::{Cleaner, find};
use super::corrections::Corrections;
use super::metal;
use super::repair::Tally;
use super::shift::Shift;
use super::sources::{Sources, Weighting};
use crate::error::{Error, Result};
use crate::scan::describe::description::Preprocessing;
use crate::scan::describe::layout::Crop;

/// No Poisson weight falls below e to the minus this, so that no ray drops out altogether.
const DARKEST_WEIGHED: f32 = 14.0;

/// Reads any rows of any view. The values do not depend on how the rows are split between calls.
pub(crate) struct FrameReader {
    cleaner: Cleaner,
    poisson: bool,
    corrections: Corrections,
    window: Crop,
    /// See the field of `Calibrated`.
    pub(crate) views_per_frame: usize,
}

impl FrameReader {
    pub(crate) fn new(
        sources: &Sources,
        settings: &Preprocessing,
        corrections: Corrections,
        window: Crop,
    ) -> Result<Self> {
        Ok(Self {
            cleaner: Cleaner::new(sources, settings, &corrections, window.columns.clone())?,
            poisson: matches!(sources.weights, Some(Weighting::Poisson)),
            corrections,
            window,
            views_per_frame: 1,
        })
    }

    /// What was repaired since this was last asked.
    pub(crate) fn take_tally(&mut self) -> Tally {
        std::mem::take(&mut self.cleaner.tally)
    }

    /// Fills `values` with finite line integrals, and `weights` with the diagonal of W.
    pub(crate) fn read(
        &mut self,
        view: usize,
        rows: Range<usize>,
        values: ArrayViewMut2<f32>,
        weights: Option<ArrayViewMut2<f32>>,
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let view = view / self.views_per_frame;
        let Some(shift) = self.corrections.shifts.get(view) else {
            return self.read_in_place(view, rows, values, weights);
        };
        let (bin, count) = (self.window.bin, self.window.rows.len() / self.window.bin[0]);
        let shift =
            Shift { rows: shift.rows / bin[0] as f32, columns: shift.columns / bin[1] as f32 };
        let needed = shift.rows_for(&rows, count);
        let blank = || Array2::zeros((needed.len(), values.ncols()));
        let (mut unmoved, mut unmoved_weights) = (blank(), weights.is_some().then(blank));
        let weights_out = unmoved_weights.as_mut().map(|weights| weights.view_mut());
        self.read_in_place(view, needed, unmoved.view_mut(), weights_out)?;
        shift.apply(unmoved.view(), rows.clone(), count, values);
        if let Some((unmoved, weights)) = unmoved_weights.zip(weights) {
            shift.apply_to_weights(unmoved.view(), rows, count, weights);
        }
        Ok(())
    }

    /// As [`read`](Self::read), without the frame's shift.
    fn read_in_place(
        &mut self,
        view: usize,
        rows: Range<usize>,
        values: ArrayViewMut2<f32>,
        weights: Option<ArrayViewMut2<f32>>,
    ) -> Result<()> {
        let Crop { rows: Range { start, .. }, bin, .. } = self.window;
        let rows = start + rows.start * bin[0]..start + rows.end * bin[0];
        let stand_in = self.corrections.stand_ins.get(&view).copied();
        let filtered = self.without_fringes(stand_in.unwrap_or(view), &rows)?;
        self.correct(stand_in.unwrap_or(view), &rows)?;
        match weights {
            Some(mut weights) if stand_in.is_some() => weights.fill(0.0),
            Some(weights) => self.weigh(view, &rows, weights)?,
            None => {}
        }
        let mut kept = self.cleaner.clean.slice_mut(s![..rows.len(), self.window.columns.clone()]);
        if let Some(filtered) = filtered {
            kept.assign(&filtered);
        }
        if let Some(polynomial) = &self.corrections.hardening {
            kept.mapv_inplace(|value| polynomial.at(value));
        }
        average(kept.view(), bin, values);
        Ok(())
    }

    /// The kept columns of these unbinned rows after the phase filter, if there is one.
    fn without_fringes(&mut self, view: usize, rows: &Range<usize>) -> Result<Option<Array2<f32>>> {
        let Some(filter) = self.corrections.phase.clone() else { return Ok(None) };
        let mut filtered = Array2::zeros((rows.len(), self.window.columns.len()));
        for [given, mut needed] in filter.blocks(rows) {
            // Only the crop is straightened.
            if self.corrections.straightening.is_some() {
                let within = &self.window.rows;
                needed = needed.start.max(within.start)..needed.end.min(within.end);
            }
            self.correct(view, &needed)?;
            let clean = &mut self.cleaner.clean;
            if self.corrections.straightening.is_some() {
                let Range { start, end } = self.window.columns;
                for mut row in clean.rows_mut().into_iter().take(needed.len()) {
                    let (first, last) = (row[start], row[end - 1]);
                    row.slice_mut(s![..start]).fill(first);
                    row.slice_mut(s![end..]).fill(last);
                }
            }
            filter.apply(clean.slice_mut(s![..needed.len(), filter.columns.clone()]));
            let from = |start: usize| given.start - start..given.end - start;
            let block = clean.slice(s![from(needed.start), self.window.columns.clone()]);
            filtered.slice_mut(s![from(rows.start), ..]).assign(&block);
        }
        Ok(Some(filtered))
    }

    /// The rows as stored that these rows are made from.
    fn stored_rows(&self, rows: &Range<usize>) -> Range<usize> {
        self.corrections.straightening.as_ref().map_or(rows.clone(), |it| it.rows_for(rows))
    }

    /// Leaves the line integrals of these unbinned rows at the top of the cleaner's `clean`.
    fn correct(&mut self, view: usize, rows: &Range<usize>) -> Result<()> {
        let stored = self.stored_rows(rows);
        self.cleaner.clean(&self.corrections, view, stored.clone())?;
        let Cleaner { raw, clean, .. } = &mut self.cleaner;
        let mut top = clean.slice_mut(s![..stored.len(), ..]);
        if let Some(&air) = self.corrections.air.get(view) {
            top -= air;
        }
        if let Some(stripes) = &self.corrections.stripes {
            let Crop { rows: Range { start, .. }, columns, .. } = &self.window;
            // The phase filter also reads rows beyond the crop, whose stripes are not known.
            let known = stored.start.max(*start)..stored.end.min(start + stripes.nrows());
            let from = |first: usize| known.start - first..known.end - first;
            let mut kept = top.slice_mut(s![from(stored.start), columns.clone()]);
            kept -= &stripes.slice(s![from(*start), ..columns.len()]);
        }
        if let Some(straightening) = &self.corrections.straightening {
            straightening.apply(clean.view(), rows.clone(), raw.view_mut());
            std::mem::swap(raw, clean);
        }
        Ok(())
    }

    /// Finds the weights of the unbinned rows that were just corrected, and bins them.
    fn weigh(
        &mut self,
        view: usize,
        rows: &Range<usize>,
        mut out: ArrayViewMut2<f32>,
    ) -> Result<()> {
        let (stored, top) = (self.stored_rows(rows), s![..rows.len(), ..]);
        let Corrections { straightening, exposure, starved_beyond, has_metal, .. } =
            &self.corrections;
        let cornerless = straightening.as_ref().filter(|turn| turn.loses_corners());
        match (self.cleaner.trust_and_spare(stored.start), straightening) {
            ((Some(trust), fine), Some(turn)) => turn.apply(trust, rows.clone(), fine),
            ((Some(trust), fine), None) => fine.slice_move(top).assign(&trust.slice(top)),
            ((None, fine), _) if self.poisson || *has_metal || cornerless.is_some() => {
                fine.slice_move(top).fill(1.0)
            }
            ((None, _), _) => {
                out.fill(1.0);
                return Ok(());
            }
        }
        let Cleaner { raw, clean, given_weights, .. } = &mut self.cleaner;
        let (mut fine, clean) = (raw.slice_mut(top), clean.slice(top));
        if let Some(reader) = given_weights
            && let Some((row, column, weight)) = find(fine.view(), |w| !(w >= 0.0 && w.is_finite()))
        {
            let pixel = reader.stack.pixel_name(view, rows.start + row, column);
            return Err(Error::input(format_args!(
                "{pixel} has the weight {weight}; weights must be finite and not negative"
            )));
        }
        if let Some(turn) = cornerless {
            turn.drop_corners(rows.start, fine.view_mut());
        }
        if self.poisson {
            fine.zip_mut_with(&clean, |weight, b| {
                *weight *= (-b.clamp(0.0, DARKEST_WEIGHED)).exp()
            });
            if let Some(exposure) = exposure {
                fine.zip_mut_with(&exposure.gain().slice(s![rows.clone(), ..]), |weight, gain| {
                    *weight *= (gain / exposure.mean_gain).max((-DARKEST_WEIGHED).exp());
                });
            }
        } else if let Some(beyond) = starved_beyond {
            fine.zip_mut_with(&clean, |weight, b| {
                *weight *= if b > beyond { (beyond - b).exp() } else { 1.0 };
            });
        }
        let kept = s![.., self.window.columns.clone()];
        let (mut fine, clean) = (fine.slice_move(kept), clean.slice_move(kept));
        for (mut weights, row) in
            fine.outer_iter_mut().zip(clean.outer_iter()).filter(|_| *has_metal)
        {
            metal::trace(row).for_each(|column| weights[column] *= metal::WEIGHT);
        }
        average(fine.view(), self.window.bin, out);
        Ok(())
    }
}

fn average(fine: ArrayView2<f32>, bin: [usize; 2], mut coarse: ArrayViewMut2<f32>) {
    if bin == [1, 1] {
        return coarse.assign(&fine);
    }
    let share = 1.0 / (bin[0] * bin[1]) as f32;
    Zip::from(coarse).and(fine.exact_chunks(bin)).for_each(|mean, block| {
        *mean = block.fold(0.0, |sum, value| sum + value * share);
    });
}
